"""Every report as its user gets it: from a real kernel, in a real browser."""

import asyncio
import contextlib
import hashlib
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import edfio
import numpy as np
import pandas as pd
import pytest

import tflab
import tflab_reports
from tests.reports.helpers import contents, text_of, visible, write_night
from tflab_reports import _kernel, runner

# These keep the simulated reports short.
SMALLER = {
    "artifacts": ["-p", "draws", "1"],
    "night": ["--channel", "C3"],
    "spindles": ["--channel", "C3", "--channel", "Pz"],
    "topography": ["-p", "channels", '["Fz", "C3", "C4", "Pz"]'],
}


def open_report(page, folder):
    """The report's visible text, once the browser has drawn every figure."""
    page.goto((folder / "report.html").as_uri())
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 100)")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    return page.inner_text("body")


@pytest.fixture(scope="module")
def kernel():
    """One kernel for all reports, since starting one takes as long as a report."""
    with _kernel.Kernel("spindles", 1) as shared:
        yield shared


@pytest.mark.parametrize("name", tflab_reports.names())
def test_each_report_on_simulated_data(name, kernel, cli, page, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel, "_name", name)
    monkeypatch.setattr(runner, "Kernel", lambda *arguments: contextlib.nullcontext(kernel))
    out = tmp_path / "{out}"
    status, _, error = cli("report", name, "-o", out, *SMALLER.get(name, []))
    assert status == 0, error
    text = open_report(page, out)
    assert all(words in text for words in ("simulated data", "Methods", f"tflab {tflab.__version__}"))
    assert "import " not in text
    assert "nan" not in text.split()
    assert "no effect" not in text
    assert page.locator("img").count() == len(list(out.glob("figures/*.png"))) > 0
    assert list(out.glob("*.csv"))
    assert "report.ipynb" in visible(out) <= set(runner.report_files(name))


@pytest.mark.usefixtures("undrawn")
def test_real_recording_with_stages_and_marks(data, cli, tmp_path):
    folder = data / "sleep/dreams"
    more = ["--hypnogram", folder / "Hypnogram_excerpt3.txt", "--scheme", "dreams", "--channel", "C3"]
    more += ["-p", "marks", folder / "Visual_scoring2_excerpt3.txt", "-p", "frequency", "11,16"]
    assert cli("report", "spindles", folder / "excerpt3.edf", "-o", tmp_path, "--no-kernel", *more)[0] == 0
    text = text_of(tmp_path / "report.html")
    assert hashlib.sha256((folder / "excerpt3.edf").read_bytes()).hexdigest() in text
    assert f"C3-A1 has {len(pd.read_csv(tmp_path / 'spindles.csv'))} spindles" in text
    assert pd.read_csv(tmp_path / "agreement.csv")["f1"][0] > 0.65
    assert str(folder) not in text


@pytest.mark.parametrize("name", ["spindles", "topography"])
def test_no_events_awkward_names_and_patient_fields(name, page, tmp_path):
    path = tmp_path / "&lt;{night}$1$.edf"
    noise = 15 * tflab.simulate.power_law_noise(60, 100, exponent=2, knee=1)
    signal = edfio.EdfSignal(noise, 100, label="=<b>$\\x$", physical_dimension="uV")
    edfio.Edf([signal], patient=edfio.Patient(name="Secret_Name")).write(path)
    out = tflab_reports.run(name, path, out=tmp_path / "out", kernel=False).parent
    text = open_report(page, out)
    assert all(words in text for words in ("No spindles were found", path.name, "=<b>$\\x$"))
    assert not any(b"Secret" in content for content in contents(out).values())
    assert "\n'=<b>" in (out / "summary.csv").read_text("utf-8")
    assert {"onset", "duration", "channel", "frequency", "amplitude"} < set(pd.read_csv(out / "spindles.csv"))


def test_an_error_in_the_kernel_keeps_its_kind_also_with_a_long_temporary_folder(tmp_path, monkeypatch):
    (long := tmp_path / ("t" * 106)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(long))
    assert _kernel._connection(str(long)) == {}
    with pytest.raises(tflab.InputError, match="no channel 'Oz'"):
        tflab_reports.run("spindles", write_night(tmp_path / "a.npz"), out=tmp_path / "out", channels="Oz")
    assert not (tmp_path / "out").exists()


def test_a_cohort_reuses_its_kernel_and_no_recording_leaves_a_trace_in_the_next(tmp_path, monkeypatch):
    started, new_manager = [], _kernel._new_manager
    monkeypatch.setattr(_kernel, "_new_manager", lambda home: started.append(home) or new_manager(home))
    x = tflab.simulate.impulse_train(6, 100, rate=5)
    gapped = np.where(np.arange(len(x)) == 300, np.nan, x)
    for name, samples in {"a": gapped, "b": x, "c": x[:3], "d": x}.items():
        tflab.io.write_recording(tflab.Recording(samples, 100), tmp_path / "in" / f"{name}.npz")
    status = tflab_reports.run_batch("mesaclip", tmp_path / "in", out=tmp_path / "out")
    assert list(status["status"]) == ["done", "done", "failed", "done"]
    assert len(started) == 2
    assert not any(Path(home).exists() for home in started)
    reports = tmp_path / "out" / "reports"
    assert ["gaps" in text_of(reports / name / "report.html") for name in "ab"] == [True, False]
    used, fresh = (contents(reports / name) for name in "bd")
    assert (results := [name for name in fresh if name.endswith((".csv", ".png"))])
    assert all(used[name] == fresh[name] for name in results)


def test_a_kernel_can_start_before_the_slow_imports():
    code = "import sys, tflab.cli.commands.report, tflab_reports.runner; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    assert not {"pandas", "numba", "IPython"} & set(loaded.split())


def test_plain_papermill_runs_a_template(tmp_path):
    command = [sys.executable, "-m", "papermill", tflab_reports.template("spindles"), "out.ipynb"]
    command += ["-p", "file", write_night(tmp_path / "night.npz"), "-p", "channels", "C3"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert set(pd.read_csv(tmp_path / "summary.csv")["channel"]) == {"C3"}


def test_list_shows_names_and_parameters(cli):
    listing = cli("report", "--list")[1]
    assert all(name in listing for name in [*tflab_reports.names(), "preset='default'", "highpass=None"])


def test_an_interrupt_leaves_no_task_waiting_for_the_kernel(monkeypatch, tmp_path):
    from nbclient.util import run_sync

    tasks = []

    async def start_cell():
        tasks.append(asyncio.ensure_future(asyncio.Event().wait()))

    def interrupted(*arguments, **options):
        run_sync(start_cell)()
        raise KeyboardInterrupt

    monkeypatch.setattr("papermill.execute_notebook", interrupted)
    kernel = _kernel.Kernel("night", 1)
    kernel._manager, kernel._call = SimpleNamespace(clients=[]), str
    with pytest.raises(KeyboardInterrupt):
        kernel.run({}, tmp_path)
    assert tasks[0].cancelled()
