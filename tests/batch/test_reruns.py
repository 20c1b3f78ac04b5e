"""What a second run into a cohort's folder keeps, redoes, removes and refuses."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import tflab
import tflab_reports
from tests.reports.helpers import contents, text_of, visible, write_night
from tflab_reports import runner
from tflab_reports._shell import in_shell


@pytest.fixture
def batch(levels, tmp_path, monkeypatch):
    """Run the cohort of some files in the working folder, which has a.npz and b.npz. Returns each status."""
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("ab"):
        write_night(f"{name}.npz", seed)
    return lambda *files, **more: list(
        tflab_reports.run_batch(levels, files, out="out", kernel=False, **more)["status"]
    )


def test_only_whole_results_of_the_same_input_and_parameters_are_kept(batch, tmp_path):
    assert batch("a.npz", "b.npz") == ["done", "done"]
    write_night("b.npz", seed=5)
    assert batch("a.npz", "b.npz") == ["kept", "done"]
    (tmp_path / "out/reports/a/report.html").write_text("<html>cut sho")
    with pytest.warns(tflab.TflabWarning, match="changed after tflab wrote them"):
        assert batch("a.npz", "b.npz") == ["done", "kept"]
    (tmp_path / "out/reports/b/summary.csv").unlink()
    assert batch("a.npz", "b.npz") == ["kept", "done"]
    assert batch("a.npz", "b.npz", threshold=2) == ["done", "done"]


def test_a_changed_companion_file_is_redone(batch, tmp_path):
    (tmp_path / "x.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=samples.dat\n"
        "MarkerFile=x.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\n"
        "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=C3,,1,uV\n"
    )
    (tmp_path / "x.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\n[Marker Infos]\n"
    )
    for size, status in [(10, "done"), (10, "kept"), (20, "done")]:
        np.tile([size, -size], 500).astype("<f4").tofile("samples.dat")
        assert batch("x.vhdr") == [status]
        assert pd.read_csv("out/summary.csv")["sd"][0] == pytest.approx(size)
    assert "SHA-256 of samples.dat" in text_of("out/reports/x/report.html")


def test_a_second_cohort_leaves_only_its_own_files_and_the_users(batch, tmp_path):
    (tmp_path / "marks.csv").write_text("onset,duration\n1,2\n")
    batch("a.npz", "b.npz", marks="marks.csv")
    (tmp_path / "out/reports/b/mine.txt").write_text("mine")
    with pytest.warns(tflab.TflabWarning, match="no longer among the inputs: b"):
        batch("a.npz")
    assert visible(tmp_path / "out") == {
        *("index.html", "status.csv", "report_notes.csv", "summary.csv", "means.csv", "reports/b/mine.txt"),
        *(f"reports/a/{name}" for name in ("report.html", "summary.csv", "finished.json")),
    }


def test_a_mistyped_input_loses_no_report(batch, tmp_path):
    batch("a.npz", "b.npz")
    before = contents(tmp_path / "out/reports")
    with pytest.warns(tflab.TflabWarning, match=r"inputs: a, b\. Their reports were moved"):
        assert batch("nihgts") == ["failed"]
    assert batch("a.npz", "b.npz") == ["kept", "kept"]
    assert contents(tmp_path / "out/reports") == before
    assert not (tmp_path / "out/.former-reports").exists()


def test_the_users_own_things_among_the_reports_stay(batch, tmp_path):
    batch("a.npz")
    shutil.copytree(tmp_path / "out/reports/a", tmp_path / "out/reports/a-first-try")
    (own := tmp_path / "out/reports/a/decomposition").mkdir()
    (own / "book.parquet").write_text("mine")
    before = contents(tmp_path / "out/reports")
    (own / f"{'0' * 32}.parquet").write_text("a block")
    assert batch("a.npz") == ["kept"]
    assert contents(tmp_path / "out/reports") == before


def test_an_edited_table_of_one_report_is_kept_under_another_name(batch, tmp_path):
    batch("a.npz")
    for name in ("summary.edited.csv", "summary.edited-2.csv"):
        (tmp_path / "out/reports/a/summary.csv").write_text(name)
        with pytest.warns(tflab.TflabWarning, match=f"kept as reports/a/{name}"):
            assert batch("a.npz") == ["done"]
        assert (tmp_path / "out/reports/a" / name).read_text() == name
    assert "sd" in pd.read_csv("out/summary.csv")


def test_a_table_that_another_recording_reads_is_not_replaced(batch, tmp_path):
    (tmp_path / "marks.csv").write_text("onset,duration\n1,2\n")
    batch("a.npz", marks="marks.csv")
    (tmp_path / "list.csv").write_text("file,exclude\na.npz,\nb.npz,out/reports/a/agreement.csv\n")
    with pytest.raises(tflab.FileError, match="also the input"):
        batch("list.csv")


@pytest.mark.parametrize("name", ["index.html", "summary.csv", "reports/b/summary.csv"])
def test_a_users_file_stops_the_batch_before_it_starts(name, batch, tmp_path):
    (own := tmp_path / "out" / name).parent.mkdir(parents=True)
    own.write_text("mine")
    with pytest.raises(tflab.FileError, match="which tflab did not write"):
        batch("a.npz", "b.npz")
    assert contents(tmp_path / "out") == {name: b"mine"}
    assert batch("a.npz", "b.npz", overwrite=True) == ["done", "done"]


def test_a_cohort_of_the_former_release_is_recognised(batch, tmp_path):
    former = {"index.html": in_shell("spindles", ""), "status.csv": "", "spindles.csv": "recording,onset\n"}
    (tmp_path / "out/.locks").mkdir(parents=True)
    for name in ("a", "gone"):
        former[f".locks/{name}"] = ""
        (tmp_path / "out/reports" / name).mkdir(parents=True)
        former[f"reports/{name}/report.html"] = in_shell("spindles", "")
        former[f"reports/{name}/spindles.csv"] = "onset\n"
        former[f"reports/{name}/finished.json"] = '{"fingerprint": "0", "files": {}}'
    for name, text in (former | {"course.csv": "mine\n"}).items():
        (tmp_path / "out" / name).write_text(text)
    with pytest.warns(tflab.TflabWarning, match="inputs: gone"):
        assert batch("a.npz") == ["done"]
    assert [name for name in visible(tmp_path / "out") if "spindles" in name or "gone" in name] == []
    assert (tmp_path / "out/course.csv").read_text() == "mine\n"


def test_no_page_or_table_holds_a_full_path(batch, tmp_path):
    (tmp_path / "broken.edf").write_text("0" * 300)
    rows = ["s01/night.edf,", f"{tmp_path / 'gone.edf'},", "broken.edf,", "a.npz,s01/stages.txt", "b.npz,"]
    (tmp_path / "list.csv").write_text("\n".join(["file,hypnogram", *rows]))
    assert batch(tmp_path / "list.csv") == ["failed"] * 4 + ["done"]
    causes = pd.read_csv("out/status.csv")["cause"]
    assert causes[[0, 1, 3]].tolist() == [
        f"There is no file {name}." for name in ("s01/night.edf", "gone.edf", "s01/stages.txt")
    ]
    assert [name for name, text in contents(tmp_path / "out").items() if tmp_path.name.encode() in text] == []


def test_a_full_disk_is_named_and_loses_nothing(batch, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    batch("a.npz")
    before = contents(tmp_path / "out")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(tflab.FileError, match=r"No space left.*reports are kept \(1 of 2\)"):
            batch("a.npz", "b.npz")
    assert contents(tmp_path / "out") == before | {".locks/b": b""}
    assert batch("a.npz", "b.npz") == ["kept", "done"]


def test_a_second_run_waits_for_the_first_and_keeps_its_work(batch, monkeypatch):
    run = runner._run_in_process
    monkeypatch.setattr(runner, "_run_in_process", lambda *arguments: time.sleep(0.3) or run(*arguments))
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(batch, ["a.npz"] * 2)) == [["done"], ["kept"]]
    assert pd.read_csv("out/summary.csv")["recording"].tolist() == ["a", "a"]


def test_the_commands_print_a_reports_notes_and_those_that_a_cohort_shares(batch, levels, cli, tmp_path):
    (tmp_path / "stages.txt").write_text("W\nN2\nN2\nN2\n")
    (tmp_path / "list.csv").write_text("file,hypnogram\na.npz,\nb.npz,stages.txt\n")
    note, options = "note: scheme has no effect", ("--no-kernel", "--scheme", "rk")
    assert cli("report", levels, "a.npz", "-o", "one", *options)[2].count(note) == 1
    assert cli("batch", levels, "a.npz", "b.npz", "-o", "out", *options)[2].count(note) == 1
    assert cli("batch", levels, "list.csv", "-o", "out", *options)[::2] == (0, "")
