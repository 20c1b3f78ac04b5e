"""Cohorts of the spindle report in real processes: killed, on a cluster, and short of disk space."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import tflab
import tflab_reports
from tests.reports.helpers import contents
from tests.reports.undrawn import HOLD
from tflab.batch import find_jobs

pytestmark = pytest.mark.usefixtures("undrawn")
BATCH = [sys.executable, "-m", "tests.reports.undrawn", "batch", "spindles"]
ROOT = Path(__file__).parents[2]
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # on Windows, SIGTERM kills outright


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def under_way(out):
    return [work.parent.name for work in out.glob("reports/night*/.partial-*/")]


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    """Two simulated nights of one name, one with a hypnogram, and a broken file."""
    folder = tmp_path_factory.mktemp("cohort")
    for seed, site in enumerate(["a", "b"]):
        night = tflab.simulate.sleep_night(180, channels=["Fz", "Pz"], seed=seed)
        tflab.io.write_recording(night.recording, folder / site / "night.edf")
    tflab.io.write_table(night.hypnogram.table, folder / "stages.csv")
    (folder / "&lt;broken.edf").write_bytes((folder / "a/night.edf").read_bytes()[:5000])
    (folder / "list.csv").write_text(
        'File;hypnogram\na/night.edf;\n"&lt;broken.edf";\nb\\night.edf;stages.csv\n'
    )
    return folder / "list.csv"


def assert_spindles_are_pythons(out, manifest, **criteria):
    events = pd.read_csv(out / "spindles.csv").groupby("recording", sort=False)
    hypnograms = [None, tflab.read_hypnogram(manifest.parent / "stages.csv")]
    for (_, found), site, hypnogram in zip(events, "ab", hypnograms, strict=True):
        night = tflab.read(manifest.parent / site / "night.edf")
        expected = tflab.analyse_sleep(night, hypnogram=hypnogram, spindles=criteria).spindles
        np.testing.assert_allclose(found[["onset", "amplitude"]], expected[["onset", "amplitude"]])


def test_a_killed_run_resumes_and_a_bad_file_is_listed(manifest, cli, page, tmp_path):
    done, _, held = (tmp_path / "reports" / job.name for job in find_jobs(manifest))
    held.mkdir(parents=True)
    (held / HOLD).touch()
    with subprocess.Popen([*BATCH, manifest, "-o", tmp_path, "--no-kernel"], cwd=ROOT) as first:
        wait_for(lambda: (done / "finished.json").exists() and under_way(tmp_path) == [held.name])
        first.kill()
    (held / HOLD).unlink()
    status, _, error = cli("batch", "spindles", manifest, "-o", tmp_path, "--no-kernel")
    assert (status, "truncated" in error) == (1, True)
    assert list(pd.read_csv(tmp_path / "status.csv")["status"]) == ["kept", "failed", "done"]
    assert list(tmp_path.rglob("*.partial-*")) == []
    assert_spindles_are_pythons(tmp_path, manifest)
    page.goto((tmp_path / "index.html").as_uri())
    assert "&lt;broken.edf" in page.inner_text("body")
    assert "in 2 channels" in page.locator("tbody tr").first.inner_text()
    page.get_by_role("link", name="Report", exact=True).last.click()
    assert page.inner_text("h1") == "Sleep spindles"


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without asking it")
def test_a_run_that_is_asked_to_end_leaves_no_unfinished_files(manifest, tmp_path):
    (tmp_path / HOLD).touch()
    with subprocess.Popen([*BATCH, manifest, "-o", tmp_path, "--no-kernel"], cwd=ROOT) as command:
        wait_for(lambda: list(tmp_path.glob("reports/*/.partial-*/new/*.csv")))
        command.terminate()
    assert (command.returncode, under_way(tmp_path)) == (130, [])


@pytest.fixture(scope="module")
def client():
    options = {"dashboard_address": None, "preload": "tests.reports.undrawn"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


on_a_cluster = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning", "ignore:Port 8787"
)


@on_a_cluster
def test_work_that_outlives_a_killed_command_is_not_repeated(client, manifest, cli, tmp_path):
    arguments = [manifest, "-o", tmp_path, "--no-kernel", "--scheduler", client.scheduler.address]
    (tmp_path / HOLD).touch()
    with subprocess.Popen([*BATCH, *arguments], cwd=ROOT) as first:
        wait_for(lambda: under_way(tmp_path))
        begun = under_way(tmp_path)
        first.kill()
    (tmp_path / HOLD).unlink()
    assert cli("batch", "spindles", *arguments)[0] == 1
    assert set(pd.read_csv(tmp_path / "status.csv", index_col="recording")["status"][begun]) == {"kept"}
    assert_spindles_are_pythons(tmp_path, manifest)


@on_a_cluster
def test_a_cluster_shares_out_channels_and_survives_a_lost_worker(client, manifest, tmp_path):
    client.run(lambda: setattr(__import__("tflab_reports.cohort").cohort, "_LONG", 0))
    victim = next(iter(client.run(os.getpid).values()))
    shared = []

    def kill_one():
        wait_for(lambda: under_way(tmp_path))
        shared.extend(tmp_path.glob("reports/*/decomposition/*.parquet"))
        os.kill(victim, KILL)
        (tmp_path / HOLD).unlink()

    (tmp_path / HOLD).touch()
    (killer := threading.Thread(target=kill_one)).start()
    options = {"client": client, "kernel": False, "preset": "published"}
    table = tflab_reports.run_batch("spindles", manifest, out=tmp_path, **options)
    killer.join()
    assert list(table["status"] == "failed") == [False, True, False]
    assert len(shared) == 4
    assert_spindles_are_pythons(tmp_path, manifest, preset="published")


def test_writes_that_fail_in_the_kernel_are_named_and_leave_the_earlier_report(
    manifest, tmp_path, monkeypatch
):
    resource = pytest.importorskip("resource")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python would keep a cache file that was cut short
    night, folder = manifest.parent / "a/night.edf", tmp_path / "reports/night"
    tflab_reports.run_batch("spindles", night, out=tmp_path, kernel=False, channels="Fz")
    before = contents(folder)
    limit = f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, (20_000, 20_000))"
    command = [sys.executable, "-c", f"{limit}; import tflab.cli; exit(tflab.cli.main())", "batch"]
    done = subprocess.run([*command, "spindles", night, "-o", tmp_path], capture_output=True, text=True)
    assert done.returncode == 1
    assert re.fullmatch(r"failed: night: Cannot write (into )?reports.night.*File too large\.\n", done.stderr)
    assert contents(folder) == before


def test_the_index_and_a_table_carry_each_reports_notes_as_text(tmp_path, page):
    night = tflab.simulate.sleep_night(60, channels=["C3"]).recording
    pd.DataFrame({"C3": night.data[0], "<b>C4</b>&": 0.0}).to_csv(tmp_path / "a.csv", index=False)
    tflab_reports.run_batch("spindles", tmp_path / "a.csv", out=tmp_path / "out", fs=night.fs, kernel=False)
    notes = pd.read_csv(tmp_path / "out/report_notes.csv")
    (note,) = notes["note"][notes["note"].str.contains("Constant")]
    assert note == "Constant channels were skipped: <b>C4</b>&."
    page.goto((tmp_path / "out/index.html").as_uri())
    page.locator("summary").click()
    assert note in page.inner_text("tbody")
