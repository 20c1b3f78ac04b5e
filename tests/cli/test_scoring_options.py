"""Commands and manifests can say all that read_hypnogram and read_marks can."""

import openpyxl
import pandas as pd
import pytest

import tflab
import tflab_reports
from tests.io import scoring_files as made

OPTIONS = ["sheet=Night 2", "columns=stage=Scorer 2,onset=Uhr", "run=b", "origin=23:54:30"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Two minutes from 23:55:00. By the options above, the second half minute alone is wake."""
    monkeypatch.chdir(tmp_path)
    night = tflab.simulate.sleep_night(600, channels=["C3"]).recording.crop(200, 320)
    tflab.io.write_recording(night.replace(start_time=made.START, annotations=None), "night.edf")
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Night 2")
    sheet.append(["Session", "Uhr", "Scorer 1", "Scorer 2"])
    for run, codes in (("a", [8, 8, 8]), ("b", [7, 8, 8])):
        for number, code in enumerate(codes):
            sheet.append([run, made.clock(30 * number), 7, code])
    book.save("stages.xlsx")
    return tmp_path


def test_a_command_takes_the_recordings_start_and_every_option(cli, folder):
    (folder / "domino.txt").write_text(
        made.domino().replace("; W", "; N2").replace("55:30,000; N2", "55:30,000; W")
    )
    (folder / "spans.csv").write_text("Начало,label\n0,x", "cp1251")
    own = ["--scheme", "7=W,8=N2", *(word for option in OPTIONS for word in ("--hypnogram-option", option))]
    spans = [
        "--exclude",
        "spans.csv",
        "--exclude-option",
        "encoding=cp1251",
        "--exclude-option",
        "columns=onset=Начало",
    ]
    assert cli("spindles", "night.edf", "--hypnogram", "domino.txt", "-o", "a.csv")[0] == 0
    assert cli("spindles", "night.edf", "--hypnogram", "stages.xlsx", *own, *spans, "-o", "b.csv")[0] == 0
    found = pd.read_csv("a.csv")
    assert len(found)
    assert not found["time"].between(30, 60).any()
    assert pd.read_csv("b.csv")["time"].tolist() == pytest.approx(found["time"].tolist(), abs=0.2)


@pytest.mark.usefixtures("undrawn")
def test_a_manifest_takes_them_too(folder):
    row = {
        "file": "night.edf",
        "hypnogram": "stages.xlsx",
        "scheme": "7=W,8=N2",
        "hypnogram_options": "; ".join(OPTIONS),
    }
    pd.DataFrame([row]).to_csv("manifest.csv", index=False)
    status = tflab_reports.run_batch("spindles", "manifest.csv", out="cohort", workers=1, kernel=False)
    assert status["status"].tolist() == ["done"]
    assert pd.read_csv("cohort/summary.csv")["minutes"].tolist() == [1.5]
