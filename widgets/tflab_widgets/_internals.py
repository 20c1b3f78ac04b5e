"""Every use of Panel's and HoloViews' internals by the explorers.

Each use has a test, and pyproject.toml has upper bounds for both libraries.
"""

import base64
from typing import Any

import holoviews as hv
import panel as pn
from bokeh.models import ImportedStyleSheet
from holoviews.core.data import disable_pipeline
from panel.io.notebook import push_on_root
from panel.io.resources import CDN_DIST, DIST_DIR

_NOT_LIVE = "embedded"  # Panel sends no changes to a root with this tag


def answer_promptly(widget: Any) -> Any:
    """Spare a widget Panel's wait of 50 ms for more changes, and its bookkeeping of busy sessions.

    The explorer skips stale positions, and says when it is busy, by itself.
    """
    widget._priority_changes, widget._busy__ignore = ["value"], ["value", "value_throttled"]
    return widget


def is_extension_loaded() -> bool:
    """Whether Panel's scripts are in the notebook. If Panel no longer says, they are loaded again."""
    return bool(getattr(pn.extension, "_loaded", False))


def embed_stylesheets() -> None:
    """From now on, embed the style sheets that Panel links from the network even when told to inline."""
    hooks = getattr(pn.viewable.Viewable, "_preprocessing_hooks", [])
    if _embed_stylesheets not in hooks:
        hooks.append(_embed_stylesheets)


def _embed_stylesheets(view: Any, root: Any) -> None:
    for sheet in root.select({"type": ImportedStyleSheet}):
        if sheet.url.startswith(CDN_DIST):
            text = (DIST_DIR / sheet.url.removeprefix(CDN_DIST).partition("?")[0]).read_bytes()
            sheet.url = f"data:text/css;base64,{base64.b64encode(text).decode()}"


def notebook_output(layout: Any, **options: Any) -> Any:
    """What a notebook shows of a layout. Changes to it are kept until the browser has drawn it.

    Panel would send such early changes in any order, and the browser drops those that come too soon.
    """
    earlier = set(layout._comms)
    output = layout._repr_mimebundle_(**options)
    for ref in layout._comms.keys() - earlier:  # there is none in VS Code, which goes through ipywidgets
        _hold_until_first_message(layout._models[ref][0], layout._comms[ref][1])
    return output


def _hold_until_first_message(root: Any, from_browser: Any) -> None:
    """The browser sends the sizes of the figures as soon as it has laid them out."""
    handle = from_browser._on_msg
    root.tags.append(_NOT_LIVE)

    def release(message: Any) -> None:
        from_browser._on_msg = handle
        root.tags.remove(_NOT_LIVE)
        push_on_root(root.ref["id"])  # first, since handling a message discards the changes that were kept
        handle(message)

    from_browser._on_msg = release


def options_of(figure: Any, group: str = "plot") -> dict[str, Any]:
    """The Bokeh options in one group that were set on this element or overlay itself."""
    return dict(hv.Store.lookup_options("bokeh", figure, group, defaults=False).kwargs)


class DrawnLayer:
    """One element of a figure that HoloViews has drawn, with the Bokeh models that show it."""

    def __init__(self, plot: Any) -> None:
        self._plot = plot
        self.source, self.color_mapper = plot.handles["source"], plot.handles.get("color_mapper")

    def columns_of(self, element: Any) -> dict[str, Any]:
        """The data of another element of the same structure, as `source` takes them."""
        with disable_pipeline():  # HoloViews' record of each call costs more than the call
            if not isinstance(element, hv.Image):
                return dict(self._plot.get_data(element, self._plot.current_ranges or {}, {})[0])
            # HoloViews would also work out the image's palette again.
            left, bottom, right, top = element.bounds.lbrt()
            place = {"x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}
            return place | {"image": [element.dimension_values(2, flat=False)]}


def draw(view: Any) -> tuple[Any, list[DrawnLayer]]:
    """The Bokeh figure of an element or an overlay, and those of its layers that have data."""
    plot = hv.renderer("bokeh").get_plot(view)
    with_data = plot.traverse(specs=[lambda part: "source" in getattr(part, "handles", {})])
    return plot.state, [DrawnLayer(part) for part in with_data]


def points_of(curve: hv.Curve) -> Any:
    """A curve's (x, y) rows, without HoloViews' slow record of the call."""
    with disable_pipeline():
        return curve.array([0, 1])
