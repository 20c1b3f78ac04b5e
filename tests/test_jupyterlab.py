"""One notebook in JupyterLab, with no network: figures with no set-up, and then an explorer in each front."""

import os

import nbformat
from nbconvert import HTMLExporter

from benchmarks.browser import await_change, handle_of, serving, settle

SETUP = """import tflab
night = tflab.simulate.sleep_night(240, channels=["C3", "C4"])
part = night.recording.pick("C3").crop(100, 120)"""
FIGURES = [
    "night.recording.plot(events=night.spindles, hypnogram=night.hypnogram)",
    "night.hypnogram.plot()",
    "tflab.matching_pursuit(part).plot()",
    "tflab.analyse_sleep(night.recording, hypnogram=night.hypnogram).plot()",
    "tflab.cwt(part).plot()",
    "tflab.extract_rhythms(part).plot()",
    "part.plot() * tflab.plots.trace(part.data[0] / 2, part.fs, color='red') + tflab.cwt(part).plot()",
]
# These changes all come before the browser is ready. Panel alone would send them in any order.
CHANGED_EARLY = """import asyncio, tflab_widgets
explorer = tflab_widgets.mesaclip()
while explorer._task and not explorer._task.done():
    await asyncio.sleep(0.1)
display(explorer)
for number in range(10):
    explorer.widgets["k"].label = f"Change {number}"
    await asyncio.sleep(0.009)"""
EXPLORERS = [CHANGED_EARLY, "tflab_widgets.artifacts(front='ipywidgets')"]
WIDTHS = "images => images.map(image => image.naturalWidth)"


def run_cells(page, count):
    for _ in range(count):
        page.keyboard.press("Shift+Enter")


def check_figures(page):
    page.set_viewport_size({"width": 1440, "height": 5000})  # JupyterLab draws only the cells in view
    page.locator(".jp-Cell .cm-content").first.click()
    run_cells(page, 1 + len(FIGURES))
    images = page.locator(".jp-OutputArea-output img")
    failure = page.locator(".jp-OutputArea-output", has_text="Traceback")
    images.nth(len(FIGURES) - 1).or_(failure).first.wait_for()
    assert failure.all_inner_texts() == []
    assert min(images.evaluate_all(WIDTHS)) > 900
    with page.expect_response(lambda reply: reply.request.method == "PUT" and "a.ipynb" in reply.url):
        page.keyboard.press("ControlOrMeta+s")


def check_panel_explorer(page):
    page.set_viewport_size({"width": 1440, "height": 790})
    run_cells(page, 1)
    page.locator(".bk-Figure").nth(2).wait_for()
    page.get_by_text("Change 9").wait_for(timeout=30_000)
    settle(page)
    await_change(page, lambda: handle_of(page, "k").press("End"))
    page.get_by_text("k=12").wait_for()
    assert page.get_by_text("Change 9").is_visible()
    slider, clipped = handle_of(page, "k").bounding_box(), page.locator(".bk-Figure").nth(2).bounding_box()
    assert clipped["y"] + clipped["height"] - slider["y"] < 790 - 130  # less JupyterLab's own bars


def check_ipywidgets_explorer(page):
    page.locator(".jp-Cell .cm-content", has_text="ipywidgets").click()
    run_cells(page, 1)
    page.get_by_text("k_a=0.6").wait_for()
    picture = page.locator("img.widget-image").get_attribute("src")
    page.locator(".widget-slider", has_text="kA").locator(".noUi-handle").press("Home")
    page.get_by_text("k_a=0.05").wait_for()
    assert page.locator("img.widget-image").get_attribute("src") != picture


def test_figures_and_explorers_work_in_a_notebook_and_figures_in_its_export(page, tmp_path):
    cells = [nbformat.v4.new_code_cell(source) for source in (SETUP, *FIGURES, *EXPLORERS)]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), tmp_path / "a.ipynb")
    private = dict.fromkeys(("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR"), str(tmp_path / "home"))
    options = ["--allow-root", "--IdentityProvider.token=test", f"--ServerApp.root_dir={tmp_path}"]
    with serving("lab", *options, env=os.environ | private, cwd=tmp_path) as served:
        page.set_default_timeout(240_000)  # the first run compiles
        page.goto(f"{served}/lab/tree/a.ipynb?token=test")
        page.get_by_text("| Idle").wait_for()
        check_figures(page)
        saved = nbformat.read(tmp_path / "a.ipynb", 4)
        check_panel_explorer(page)
        check_ipywidgets_explorer(page)
        page.goto("about:blank")

    # VS Code and GitHub show a PNG as it is. They would prefer HTML, whose scripts they may not run.
    assert [set(cell.outputs[-1].data) for cell in saved.cells[1 : 1 + len(FIGURES)]] == [
        {"image/png", "text/plain"}
    ] * len(FIGURES)
    page.set_content(HTMLExporter(template_name="basic").from_notebook_node(saved)[0])
    assert [width > 900 for width in page.locator("img").evaluate_all(WIDTHS)] == [True] * len(FIGURES)
