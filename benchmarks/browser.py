"""Driving the explorers in Chromium, for their benchmark and their tests."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]

_PATIENCE = 90  # seconds
# Text that only this tab shows, and only once it is drawn.
_SIGNS = {
    "pursuit": "tflab.detect_spindles(",
    "rhythms": "tflab.extract_rhythms(",
    "artifacts": "tflab.remove_artifacts(",
    "mesaclip": "tflab.mesaclip(",
    "patterns": "tflab.PatternDetector(",
    "review": " unreviewed, ",
}

# The models in the page. A document's `all_models` also keeps those of an explorer that was left.
MODELS = "(window.Bokeh?.documents ?? []).flatMap(doc => doc.roots()).flatMap(root => [...root.references()])"

# A number that changes with any data of any figure in the page.
DIGEST = """() => {
  const sum = value => {
    if (typeof value == "number") return isFinite(value) ? Math.abs(value) : 0;
    if (!value?.length || typeof value == "string") return 0;
    let total = 0;
    for (let index = 0; index < value.length; index++) total += sum(value[index]);
    return total;
  };
  const sources = MODELS.filter(model => model.type == "ColumnDataSource");
  return sum(sources.map(source => Object.values(source.data)));
}""".replace("MODELS", MODELS)


@contextmanager
def serving(*arguments: Any, **options: Any) -> Iterator[str]:
    """Run a tflab command that takes --port, on loopback. Yields its address."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with subprocess.Popen(
        [sys.executable, "-m", "tflab", *arguments, "--no-browser", f"--port={port}"], **options
    ) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0 or server.poll() is not None:
                        break
                time.sleep(0.2)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()


def open_app(page: Any, address: str) -> None:
    page.set_default_timeout(1000 * _PATIENCE)
    page.goto(address)
    page.locator(".bk-Figure").first.wait_for()


def open_tab(page: Any, name: str) -> None:
    """Go to a tab of the app, and wait for its final answer."""
    page.get_by_role("button", name=name.capitalize(), exact=True).click()
    page.get_by_text(_SIGNS[name]).wait_for()
    page.locator(".bk-Figure").nth(1).wait_for()
    settle(page)


def settle(page: Any) -> None:
    """Wait until the page shows its final answer."""
    # Playwright's own wait looks less and less often, and so would add up to half a second.
    deadline = time.monotonic() + _PATIENCE
    while page.locator("progress").count():
        if time.monotonic() > deadline:
            raise TimeoutError(f"The page is still busy after {_PATIENCE} s.")
        page.wait_for_timeout(50)


def await_change(page: Any, action: Callable[[], object], output: str = DIGEST) -> None:
    """Act, and wait until the script `output` gives something new and the page shows its final answer."""
    before = page.evaluate(output)
    action()
    page.wait_for_function(f"before => ({output})() != before", arg=before, polling=100)
    settle(page)


def handle_of(page: Any, control: str) -> Any:
    return page.locator(f".control-{control} .noUi-handle").first
