"""The Panel and HoloViews front."""

import asyncio
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import param

from tflab.errors import TflabError
from tflab.plots.style import bokeh_only
from tflab_widgets._html import BUSY, code_html, help_html, status_html, totals_html, words_html
from tflab_widgets._html_pane import HtmlPane
from tflab_widgets._internals import answer_promptly, notebook_output
from tflab_widgets._sliders import FADED_IF_DISABLED, SteppedSlider
from tflab_widgets.canvas import Canvas, TimeAxis
from tflab_widgets.front import _PAGES, Explorer
from tflab_widgets.models.base import Model, Scene
from tflab_widgets.offline import load_into_notebook

_SIDE = 290
_ON_TOP = {"channel": 130, "start": 190, "window": 150}  # the controls above the figures, and their widths
# The other controls stay in sight, and scroll by themselves, so any figure can be seen beside any slider.
_IN_SIGHT = {"position": "sticky", "top": "0", "overflow": "hidden auto"}
_APP_BAR, _NOTEBOOK_BARS = 45, 150  # pixels of the window's height that are not the explorer's


class PanelExplorer(Explorer):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._document = pn.state.curdoc
        self._totals = HtmlPane(BUSY, sizing_mode="stretch_width", min_height=20, margin=(0, 10))
        self._status = HtmlPane(sizing_mode="stretch_width", min_height=20, margin=(0, 10))
        self._help = {
            name: HtmlPane(
                help_html(model.param[name].doc), width=_SIDE, min_height=14, margin=(1, 10, 4, 10)
            )
            for name in model.shown_controls()
            if name not in _ON_TOP
        }
        self._reasons = HtmlPane(width=170, margin=(8, 0, 0, 0))  # of the disabled controls on top
        self._code = HtmlPane(width=_SIDE, margin=(5, 10))
        axis = TimeAxis(model.zoom_to)
        taps, drags = (
            {view: getattr(model, method) for view, method in methods.items()}
            for methods in (model.taps, model.drags)
        )
        self._canvases = {name: Canvas(axis, taps.get(name), drags.get(name)) for name in model.views}
        self._detail = Canvas(axis)
        self.widgets = {name: answer_promptly(self._control(name)) for name in model.shown_controls()}
        chooser = pn.widgets.RadioButtonGroup.from_param(
            model.param.detail, margin=(4, 10), visible=len(model.details) > 1
        )
        boxes = [canvas.box for canvas in self._canvases.values()]
        main = [self._top(), self._totals.pane, self._status.pane, *boxes, chooser, self._detail.box]
        height = {"max-height": f"calc(100vh - {_APP_BAR if self._is_served() else _NOTEBOOK_BARS}px)"}
        self.layout = pn.Row(
            pn.Column(*self._side(), self._code.pane, width=_SIDE + 35, styles=_IN_SIGHT | height),
            pn.Column(*main, sizing_mode="stretch_width"),
            sizing_mode="stretch_width",
        )
        if self._is_served():
            pn.state.onload(self._refresh)  # what is sent before the page has loaded can get lost
            return
        self._show(scene := self._prepare())
        if scene.jobs:
            self._refresh()

    def _repr_mimebundle_(self, **options: Any) -> Any:
        load_into_notebook()
        return notebook_output(self.layout, **options)

    def _is_served(self) -> bool:
        return bool(self._document and self._document.session_context)

    def _top(self) -> Any:
        """Where to look. A slider alone is too coarse to find a place in a night."""
        back, on = (_button(label, partial(self.model.turn_page, by)) for label, by in _PAGES.items())
        field = pn.widgets.FloatInput.from_param(
            self.model.param.start, label="", description=None, width=90, margin=3, css_classes=["go-to"]
        )
        self._pager = back, field, on
        pager = pn.Row(*self._pager, margin=(14, 0, 0, 0))
        channel, start, window = (self.widgets[name] for name in _ON_TOP)
        return pn.FlexBox(channel, pager, start, window, self._reasons.pane, margin=(0, 0, 4, 0))

    def _side(self) -> list[Any]:
        """The method's controls, the buttons and the downloads, and last what changes only the maps."""
        model = self.model
        side = self._with_help(model.controls)
        if model.actions:
            buttons = [_button(label, getattr(model, method)) for label, method in model.actions.items()]
            side.append(pn.GridBox(*buttons, ncols=3, margin=(0, 7)))
        side.append(pn.FlexBox(*map(self._download, model.file_names()), margin=(0, 7, 6, 7)))
        return side + self._with_help(model.view_controls)

    def _with_help(self, names: tuple[str, ...]) -> list[Any]:
        """Controls, each over its line of help."""
        parts: list[Any] = []
        for name in names:
            if isinstance(self.widgets[name], pn.widgets.CheckBoxGroup):  # which shows no label of its own
                parts.append(pn.pane.HTML(self.model.param[name].label, margin=(2, 10, 0, 10)))
            parts += [self.widgets[name], self._help[name].pane]
        return parts

    def _control(self, name: str) -> Any:
        spec = self.model.param[name]
        shared = {
            "width": _ON_TOP.get(name, _SIDE),
            "margin": (2, 10, 0, 10),
            "css_classes": [f"control-{name}"],
            "stylesheets": [FADED_IF_DISABLED],
        }
        if self.model.stops_of(name):
            return self._stepped_slider(name, shared)
        if isinstance(spec, param.ListSelector):
            return pn.widgets.CheckBoxGroup.from_param(spec, inline=True, **shared)
        if isinstance(spec, param.Selector) and None in spec.objects:
            return self._menu_of_labels(name, shared)
        if isinstance(spec, param.Selector):
            return pn.widgets.Select.from_param(spec, description=None, **shared)
        kinds = {
            param.Boolean: pn.widgets.Checkbox,
            param.Range: pn.widgets.RangeSlider,
            param.Integer: pn.widgets.IntSlider,
        }
        return kinds.get(type(spec), pn.widgets.FloatSlider).from_param(spec, **shared)

    def _menu_of_labels(self, name: str, shared: dict[str, Any]) -> Any:
        """Panel leaves a menu blank if it opens on the value None, so this one holds the labels."""
        model, spec = self.model, self.model.param[name]
        values = spec.get_range()
        labels = {value: label for label, value in values.items()}
        menu = pn.widgets.Select(
            label=spec.label, options=list(values), value=labels[getattr(model, name)], **shared
        )
        menu.param.watch(lambda change: setattr(model, name, values[change.new]), "value")
        model.param.watch(lambda change: setattr(menu, "value", labels[change.new]), name)
        return menu

    def _stepped_slider(self, name: str, shared: dict[str, Any]) -> Any:
        model = self.model
        slider = SteppedSlider(
            self._stops(name), getattr(model, name), label=model.param[name].label, **shared
        )
        slider.param.watch(lambda change: setattr(model, name, change.new), "value")
        model.param.watch(lambda change: setattr(slider, "value", change.new), name)
        return slider

    def _download(self, name: str) -> Any:
        async def contents() -> io.StringIO:
            try:
                return io.StringIO(await asyncio.to_thread(self.model.file, name))
            except TflabError as error:
                self._on_page(partial(self._status.show, words_html(str(error))))
                raise

        return pn.widgets.FileDownload(callback=contents, filename=name, label=f"↓ {name}", margin=3)

    def _prepare(self) -> Scene:
        with bokeh_only():
            scene: Scene = super()._prepare()
        return scene

    def _on_page(self, update: Callable[[], None]) -> None:
        if self._is_served():
            self._document.add_next_tick_callback(update)  # only such a callback holds the document's lock
        else:
            update()

    def _show_totals(self, html: str) -> None:
        self._totals.show(html)

    def _show(self, scene: Scene) -> None:
        with self.model.steps.for_page(), pn.io.hold(self._document if self._is_served() else None):
            said = {scene.status}  # one fault often stops every view, and is said once
            canvases = (*self._canvases.values(), self._detail)
            for canvas, view in zip(canvases, (*scene.views.values(), scene.detail), strict=True):
                if view is None:  # the figure stays until the next one is ready
                    continue
                canvas.show(view, scene.frame)
                canvas.box.visible = not (isinstance(view, str) and view in said)
                if isinstance(view, str):
                    said.add(view)
            self._totals.show(totals_html(self.model, scene))
            self._status.show(status_html(scene))
            self._code.show(code_html(scene.code))
            self._disable(scene.disabled)

    def _disable(self, reasons: dict[str, str]) -> None:
        for name, widget in self.widgets.items():
            widget.disabled = name in reasons
        for widget in self._pager:
            widget.disabled = "start" in reasons
        for name, line in self._help.items():
            line.show(help_html(self.model.param[name].doc, reasons.get(name)))
        self._reasons.show(help_html("", " ".join(reasons[name] for name in _ON_TOP if name in reasons)))


def _button(label: str, action: Callable[[], None]) -> Any:
    return pn.widgets.Button(label=label, on_click=lambda _: action(), margin=3)
