import json
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import tflab
from benchmarks.browser import DIGEST, MODELS, await_change, handle_of, open_app, open_tab, serving, settle
from tflab_widgets import models

RANGES = f"""() => {MODELS}
    .filter(model => model.type == "Figure" && model.x_range.start > 100)
    .map(figure => [figure.x_range.start, figure.x_range.end])"""


@pytest.fixture(scope="module")
def address():
    with serving("explore") as served:
        yield served


def open_explorer(page, address, name):
    page.set_viewport_size({"width": 1440, "height": 790})
    open_app(page, address)
    open_tab(page, name)


def drag(page, figure, first, last):
    box = page.locator(".bk-Figure").nth(figure).bounding_box()
    page.mouse.move(box["x"] + first * box["width"], box["y"] + 0.6 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + last * box["width"], box["y"] + 0.5 * box["height"], steps=8)
    page.mouse.up()
    return box


OUTPUT = f"""() => [({DIGEST})(), ...{MODELS}.filter(model => model.type == "bokeh.models.dom.HTML")
    .map(model => String(model.html)).filter(html => html.startsWith("<code"))].join()"""
# On the examples these may leave every figure as it is. They must change at least the printed call.
NOT_DRAWN = {
    *("duration", "auto_frequency", "auto_amplitude", "melt", "theta_lambda"),
    *("m", "keep_ripples", "stimulation", "functional", "upper"),
}
# Any other slider goes to its start.
KEYS = dict.fromkeys(("window", "map_to", "theta_lambda"), "ArrowLeft") | {
    "map_from": "ArrowRight",
    "theta_prune": "End",
    "beta_p": "PageUp",
}
# The kind of each control on the page, or null if it is disabled.
KINDS = """boxes => Object.fromEntries(boxes.map(box => {
  const part = box.shadowRoot.querySelector("select, input, .noUi-target");
  return [box.className.match(/control-(\\w+)/)[1], part.hasAttribute("disabled") ? null : part.tagName];
}))"""


def move(page, control, kind):
    box = page.locator(f".control-{control}")
    if kind == "SELECT":
        box.scroll_into_view_if_needed()
        place = box.locator("select").evaluate("menu => (menu.selectedIndex + 1) % menu.length")
        box.locator("select").select_option(index=place)
    elif kind == "INPUT":
        box.locator("input").first.click()
    else:
        handle = handle_of(page, control)
        is_lowest = handle.evaluate("handle => handle.ariaValueNow == handle.ariaValueMin")
        handle.press(KEYS.get(control, "End" if is_lowest else "Home"))


def move_every_control(page, name):
    """Each enabled control changes the output, and is in sight with the trace. Returns the others."""
    model = models.MODELS[name]
    left = [*model.controls, *model.view_controls, "channel", "start", "window"]
    assert all(page.locator("select").evaluate_all("menus => menus.map(menu => menu.value)"))  # none is blank
    while True:
        kinds = page.locator("[class*=control-]").evaluate_all(KINDS)
        if not (enabled := [control for control in left if kinds[control]]):
            return left
        control = min(enabled, key=lambda own: own in ("preset", "auto_frequency"))  # these disable others
        left.remove(control)
        print("Moving", control)
        await_change(
            page, partial(move, page, control, kinds[control]), OUTPUT if control in NOT_DRAWN else DIGEST
        )
        for box in (page.locator(f".control-{control}"), page.locator(".bk-Figure").nth(1)):
            place = box.bounding_box()
            assert 0 <= place["y"] < place["y"] + place["height"] <= 790, control
        assert page.get_by_text("could not be computed").count() == 0


def test_pursuit_answers_a_zoom_clicks_and_each_control_and_visitors_share_nothing(page, browser, address):
    open_explorer(page, address, "pursuit")
    untouched = page.evaluate(DIGEST)
    drag(page, 1, 0.3, 0.5)
    page.wait_for_function(f"({RANGES})().every(span => span[1] - span[0] < 6)")
    await_change(page, lambda: handle_of(page, "n_iter").press("PageDown"))
    ranges = page.evaluate(RANGES)
    assert len(ranges) == 3
    assert all(span == ranges[0] and span[1] - span[0] < 6 for span in ranges)
    other = browser.new_page()
    open_explorer(other, address, "pursuit")
    assert other.evaluate(DIGEST) == pytest.approx(untouched)
    other.close()

    page.locator(".bk-Figure").nth(2).click()
    page.get_by_text("In red, atom").wait_for()
    page.locator(".bk-Figure").first.click(position={"x": 600, "y": 45})
    page.wait_for_function(f"({RANGES})().some(span => span[0] > 700)")
    with page.expect_download() as download:
        page.get_by_text("settings.json").click()
    assert json.loads(download.value.path().read_text())["parameters"]["frequency"] == [11, 16]

    settle(page)
    assert move_every_control(page, "pursuit") == ["stages"]
    assert page.get_by_text("There is no hypnogram.").is_visible()


def test_rhythms_artifacts_and_mesaclip_answer_each_control(page, address):
    open_explorer(page, address, "mesaclip")
    assert move_every_control(page, "mesaclip") == ["channel"]
    open_tab(page, "artifacts")
    assert move_every_control(page, "artifacts") == ["across_channels", "channel"]
    assert page.get_by_text("There is only one channel.").count() == 2
    open_tab(page, "rhythms")
    assert move_every_control(page, "rhythms") == ["channel"]
    page.get_by_role("button", name="θλ × βP").click()  # a grid of figures, which must not collapse
    page.wait_for_function(
        """[...Bokeh.index.all_views()].filter(view => view.model.type == "Figure")
            .filter(view => view.frame.bbox.width > 120 && view.frame.bbox.height > 100).length >= 6"""
    )
    assert page.get_by_role("alert").count() == 0


def test_patterns_keep_a_mark_over_a_reload_and_answer_paging_a_zoom_and_each_control(page, address):
    open_explorer(page, address, "patterns")
    count = int(re.search(r"Marks: (\d+)", page.get_by_text("Marks: ").inner_text())[1])
    box = drag(page, 1, 0.76, 0.8)
    page.get_by_text(f"Marks: {count + 1},").wait_for()
    page.reload()
    page.get_by_text(f"Marks: {count + 1},").wait_for()
    page.locator(".bk-Figure").nth(2).wait_for()
    settle(page)
    page.mouse.click(box["x"] + 0.78 * box["width"], box["y"] + 0.5 * box["height"])
    page.get_by_text(f"Marks: {count},").wait_for()

    page.get_by_role("button", name="Next").click()
    page.wait_for_function(f"String(({RANGES})()) == '160,190,160,190'")
    await_change(page, lambda: drag(page, 2, 0.3, 0.4))  # a zoom fetches finer traces
    page.locator(".go-to input").fill("400")
    page.locator(".go-to input").press("Enter")
    page.wait_for_function(f"String(({RANGES})()) == '400,430,400,430'")
    settle(page)
    assert set(move_every_control(page, "patterns")) <= {"upper", "channel"}
    assert page.get_by_role("alert").count() == 0


def test_an_upload_asks_for_its_rate_and_then_opens(page, address, tmp_path):
    path = tmp_path / "&lt;my night.txt"
    np.savetxt(
        path,
        tflab.simulate.sleep_night(120, channels=["Cz"]).recording.data[0],
        header="[<b>Cz]",
        comments="",
    )
    open_explorer(page, address, "pursuit")
    page.get_by_role("button", name="Open a file").click()
    page.locator(".upload-file input[type=file]").set_input_files(path)
    page.get_by_text("rate is missing").wait_for()
    field = page.get_by_label("Rate (Hz)")
    field.fill("100")
    field.press("Enter")
    page.get_by_text("recording.pick('<b>Cz')").wait_for()
    page.get_by_text(f"In use: {path.name}").wait_for()
    (stages := tmp_path / "stages.txt").write_text("7\n8\n8\n8\n")
    page.get_by_label("Codes").fill("7=W,8=N2")
    page.get_by_label("Codes").press("Enter")
    page.locator(".upload-hypnogram input[type=file]").set_input_files(stages)
    page.get_by_text("hypnogram=hypnogram").wait_for()
    settle(page)
    with page.expect_download() as download:
        page.get_by_text("table.csv").click()
    spindles = pd.read_csv(download.value.path())
    assert set(spindles["stage"]) == {"N2"}
    assert page.get_by_text(f"Whole recording: {len(spindles)} spindles").is_visible()


def test_a_saved_figure_needs_no_other_file(page, tmp_path):
    path = tflab.plots.save(tflab.plots.trace(np.arange(5.0), 1), tmp_path / "&lt;figure.html")
    page.goto(path.as_uri())
    page.locator(".bk-Figure").wait_for()
    assert (page.title(), page.evaluate(DIGEST)) == ("&lt;figure", 20)
