"""The app's inputs and tabs, without a browser."""

import asyncio
import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import tflab
import tflab_reports
from tests.widgets.test_pages import text
from tflab_widgets._inputs import Inputs
from tflab_widgets._review.files import load_upload
from tflab_widgets._visitors import Visitors
from tflab_widgets.app import App

NOISE = 20 * np.random.default_rng(0).standard_normal((3, 12_000))
NIGHT = tflab.Recording(NOISE, 100, channels=["EOG1", "Fp1", "C3-A2"], units="uV")


def drop(app, box, files):
    app._drawer.droppers[box].value = files
    return app._drawer._message.object


@pytest.mark.parametrize(
    ("fs", "channels", "method", "channel"),
    [
        (100, NIGHT.channels, "pursuit", "C3-A2"),
        (100, ["ECG", "EMG", "O1"], "pursuit", "O1"),
        (30_000, None, "artifacts", "ch1"),
        (1000, ["EMG 1", "EMG 2", "EMG 3"], "mesaclip", "EMG 1"),
        (10, None, "rhythms", "ch1"),
    ],
)
def test_it_opens_on_a_fitting_method_and_channel(fs, channels, method, channel):
    inputs = Inputs(tflab.Recording(NOISE, fs, channels=channels))
    assert (inputs.first_method(), inputs.first_channel()) == (method, channel)


def test_the_channel_and_the_position_carry_between_tabs():
    app = App(NIGHT)
    app._shown.go_to(40, "Fp1")
    for app._chooser.value in ("patterns", "review"):
        assert (app._shown.model.channel, app._shown.model.start) == ("Fp1", 40)
    app._shown.go_to(60, "C3-A2")
    app._chooser.value = "pursuit"
    assert (app._shown.model.channel, app._shown.model.start) == ("C3-A2", 60)


def test_a_scoring_is_read_with_its_options_and_saved_settings_bring_all_back(tmp_path):
    app = App(NIGHT)
    app._shown.model.param.update(threshold=1.1, amplitude=(15, 200), channel="Fp1")
    stages = "Première;Zweite\n7;7\n7;8\n8;8\n8;8\n".encode("cp1252")
    assert "alert" in drop(app, "hypnogram", {"stages.csv": stages})
    app._drawer.fields["scheme"].value = "7=W,8=N2"
    app._drawer.fields["hypnogram_options"].value = "columns=stage=Première; encoding=cp1252"
    assert app._shown.model.hypnogram.stage_at([45, 75]).tolist() == ["W", "N2"]
    assert (app._shown.model.threshold, app._shown.model.channel) == (1.1, "Fp1")
    app._shown.save(tmp_path)
    saved = {path.name: path.read_bytes() for path in tmp_path.glob("settings*")}
    other = App(NIGHT)
    assert "also need settings-hypnogram.csv" in drop(
        other, "saved", {"settings.json": saved["settings.json"]}
    )
    drop(other, "saved", saved)
    assert other._shown.code == app._shown.code
    assert other._shown.model.hypnogram.stage_at([45, 75]).tolist() == ["W", "N2"]


@pytest.mark.usefixtures("undrawn")
def test_the_report_holds_the_spindles_of_the_sliders_and_its_settings(monkeypatch):
    monkeypatch.setattr(tflab_reports, "run", partial(tflab_reports.run, kernel=False))
    app = App(tflab.simulate.sleep_night(240, channels=["Cz"]).recording)
    app._shown.model.frequency = (13, 16)
    with ThreadPoolExecutor() as pool:  # another test's browser may hold this thread's loop
        archive = zipfile.ZipFile(pool.submit(asyncio.run, app._write_report()).result())
    spindles = pd.read_csv(archive.open("report/spindles.csv"))
    np.testing.assert_allclose(spindles["onset"], app._shown.result.spindles["onset"])
    assert spindles["frequency"].min() >= 13
    assert json.loads(archive.read("settings/settings.json"))["parameters"]["frequency"] == [13, 16]


def test_the_review_loads_the_table_of_an_explorer():
    app = App(tflab.simulate.sleep_night(240, channels=["Cz"]).recording)
    app._shown.model.frequency = (13, 16)
    table = app._shown.model.file("table.csv")
    app._chooser.value = "review"
    detected = len(app._shown.result)
    load_upload(app._shown.model, "table.csv", table.encode())
    assert 0 < len(app._shown.result) < detected
    np.testing.assert_allclose(app._shown.result["onset"], pd.read_csv(io.StringIO(table))["onset"])


def test_uploaded_settings_open_only_uploaded_files(tmp_path):
    (elsewhere := tmp_path / "marks.csv").write_text("onset,duration\n1,1\n")
    app = App(NIGHT)
    stored = json.loads(app._shown.model.file("settings.json"))
    stored["parameters"]["marks"] = str(elsewhere)
    assert "also need marks.csv" in drop(app, "saved", {"settings.json": json.dumps(stored)})
    assert app._shown.model.given_marks is None


def test_a_detector_opens_on_its_tab(tmp_path):
    rodent = tflab.simulate.rodent_eeg(200.0)
    detector = tflab.PatternDetector().fit(rodent.recording, marks=rodent.spindles)
    app = App(rodent.recording)
    drop(app, "saved", {"mine.json": detector.save(tmp_path / "mine.json").read_bytes()})
    assert f"{len(detector.detect(rodent.recording))} detections" in text(app.layout)


def test_a_visitor_is_known_by_its_key_alone_and_is_forgotten(monkeypatch):
    monkeypatch.setattr("tflab_widgets._visitors._KEPT_SECONDS", 0.05)
    visitors = Visitors(Inputs())
    first = visitors.arrive(None)
    folder = first.new_folder()
    assert visitors.arrive("unknown").key not in (first.key, "unknown")
    assert visitors.arrive(first.key) is first
    visitors.leave(first)
    assert not visitors._timers
    visitors.leave(first)
    visitors._timers[first.key].join()
    assert not folder.exists()
    assert visitors.arrive(first.key) is not first
