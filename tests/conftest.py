import gc
import importlib
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.browser import QUIET
from tests.reports.undrawn import leave_out_figures
from tflab.cli import _speed_up_imports, main

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")
_speed_up_imports()


def pytest_collection_finish():
    gc.freeze()  # so that no collection looks through the imported modules


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings. A file missing from it fails the test that needs it."""
    if not os.environ.get("TFLAB_DATA"):
        pytest.skip("TFLAB_DATA does not name a folder of real recordings")
    return Path(os.environ["TFLAB_DATA"]).resolve()


@pytest.fixture
def pyedflib():
    """An independent EDF library. The dev extra has it wherever it needs no compiler."""
    if sys.version_info >= (3, 13):
        return pytest.importorskip("pyedflib")
    return importlib.import_module("pyedflib")


@pytest.fixture
def undrawn(monkeypatch):
    """Reports that run in this process have no figures."""
    leave_out_figures(monkeypatch)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process. Returns its status, standard output and standard error."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None and not os.environ.get("CI"):
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def page(browser):
    """A laptop-sized page. The test fails if it logs an error or asks for anything outside this computer."""
    page, faults = browser.new_page(viewport={"width": 1440, "height": 900}), []

    def refuse(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    page.route(re.compile(r"^https?://(?!(localhost|127\.0\.0\.1)[:/])"), refuse)
    page.on(
        "console",
        lambda message: message.type == "error" and faults.append(f"{message.text} {message.location}"),
    )
    page.on("pageerror", lambda error: faults.append(str(error)))
    yield page
    page.close()
    assert not faults, "\n".join(faults)
