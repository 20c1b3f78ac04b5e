"""Each lesson runs offline from top to bottom, its hidden solutions hold, and its links lead somewhere."""

import os
import re
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
SOLUTION = re.compile(r"<summary>Solution</summary>\s+```python\n(.*?)```", re.DOTALL)
FALLBACK = "TflabWarning: A SIMULATED recording is used"

# Run before the lessons: reaching for the network is an error.
OFFLINE = """
import sys

def refuse(event, arguments):
    if event == "socket.getaddrinfo" and arguments[0] not in (None, "localhost", "127.0.0.1"):
        raise RuntimeError(f"The notebook asked for {arguments[0]}")

sys.addaudithook(refuse)
"""
# Figures are images until an explorer is shown. They stay so here, where the lessons share a kernel.
AS_IMAGES = """
import holoviews as hv
from tflab.plots.static import notebook_image

formatter = get_ipython().display_formatter.mimebundle_formatter
for kind in (hv.Element, hv.Overlay, hv.NdOverlay, hv.Layout):
    formatter.for_type(kind, notebook_image)
"""
# The reports' figures have tests of their own. Frozen, the modules do not slow down each `%reset`.
QUICKER = """
import gc, tflab.cli

tflab.cli._speed_up_imports()
import tflab_reports, tflab_widgets

tflab_reports.Page.figure = lambda *arguments: None
gc.freeze()
"""
# Run after each lesson. Linux gives the peak so far in kB. Not ru_maxrss, which is inherited from pytest.
WITHIN_MEMORY = """
import sys

if sys.platform == "linux":
    peak = next(int(row.split()[1]) for row in open("/proc/self/status") if "VmHWM" in row)
    assert peak < 1.5e6, peak
"""


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    """A cache that holds the real examples, or None if TFLAB_DATA does not name a folder of recordings."""
    if not os.environ.get("TFLAB_DATA"):
        return None
    cache = tmp_path_factory.mktemp("downloads")
    for pattern in ("sleep/staged/*.csv", "sleep/yasa/*.fif", "ecg/100.*", "eeg/n170/*.csv", "emg/*.txt"):
        for file in Path(os.environ["TFLAB_DATA"]).glob(pattern):
            shutil.copyfile(file, cache / file.name)
    return cache


@pytest.fixture(scope="module")
def run():
    """Runs cells in one kernel for all lessons, since importing the libraries takes as long as a lesson."""
    client = NotebookClient(new_notebook(), timeout=600, kernel_name="python3")
    # nbclient's imitation of Output widgets writes to the kernel while a cell runs, and can then hang
    # (jupyter/nbclient#312). Without it, what such a widget shows is among the cell's own outputs.
    client.widget_registry.clear()

    def run(cells):
        client.nb.cells = cells
        client.reset_execution_trackers()
        for index, cell in enumerate(cells):
            client.execute_cell(cell, index)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PREFER_ENV_PATH", "1")  # this environment's kernel, not the user's
        with client.setup_kernel(env=os.environ | {"TFLAB_OFFLINE": "1"}):
            run([new_code_cell(source) for source in (OFFLINE, QUICKER, AS_IMAGES)])
            yield run


def text_of(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def links(notebook):
    return re.findall(r"\]\(([^)]+)\)", SOLUTION.sub("", text_of(notebook)))


def code_of(cells):
    """New code cells for the code and the hidden solutions among `cells`."""
    sources = [[cell.source] if cell.cell_type == "code" else SOLUTION.findall(cell.source) for cell in cells]
    return [new_code_cell(source) for found in sources for source in found]


def outputs_of(cells):
    return [output for cell in cells for output in cell.get("outputs", [])]


def printed(outputs):
    return "".join(output.get("text", "") for output in outputs)


def test_the_start_page_and_the_manual_list_the_course():
    names = [path.name for path in NOTEBOOKS]
    assert links(nbformat.read(NOTEBOOKS[0], 4))[:-1] == names[1:]
    manual = (FOLDER.parent / "docs" / "teaching.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\S+\.ipynb)`", manual, re.MULTILINE) == names


@pytest.mark.parametrize("path", NOTEBOOKS[1:], ids=lambda path: path.stem)
def test_each_exercise_has_a_solution_that_checks_its_answer(path):
    exercises = text_of(nbformat.read(path, 4)).partition("## Exercises")[2]
    solutions = SOLUTION.findall(exercises)
    assert len(solutions) == len(re.findall(r"^\*\*\d+\.\*\*", exercises, re.MULTILINE)) >= 3
    assert all("assert " in solution for solution in solutions)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_lesson_runs_with_its_solutions(path, downloads, run, tmp_path):
    """The lesson runs with no real recording. The cells that would use one then run again with it."""
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    targets = links(notebook)
    tagged = [cell for cell in notebook.cells if "real-recording" in cell.metadata.get("tags", [])]
    offline, real = code_of(notebook.cells), code_of(tagged) if downloads else []
    start = new_code_cell(f"%reset -f\n__import__('os').chdir({str(tmp_path)!r})")
    empty_cache, fill_cache = (
        new_code_cell(f"%env TFLAB_DATASETS={folder}") for folder in (tmp_path / "empty", downloads)
    )
    run([start, empty_cache, *offline, fill_cache, *real, new_code_cell(WITHIN_MEMORY)])

    # A figure that fails to draw, or an error under a widget, does not stop the notebook.
    outputs = outputs_of(offline + real)
    assert [output for output in outputs if output["output_type"] == "error"] == []
    assert not re.search(r"WARNING|Warning|Traceback", printed(outputs).replace(FALLBACK, ""))
    assert ("SIMULATED" in printed(outputs_of(offline))) == bool(tagged)
    assert not re.search("SIMULATED|could not be downloaded", printed(outputs_of(real)))
    assert [link for link in targets if not ((FOLDER / link).exists() or (tmp_path / link).exists())] == []
