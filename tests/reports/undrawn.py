"""Reports without figures, for tests of other things, in which drawing would take most of the time.

`python -m tests.reports.undrawn` is the `tflab` command with such reports, and Dask can preload this module.
"""

import importlib.util
import sys
import time

import pytest

import tflab
from tflab import cli
from tflab_reports import Page

HOLD = "hold"  # while a file of this name is in its folder or above it, a report waits at its first figure


def _skip_figure(page, figure, name, caption):
    while any((folder / HOLD).exists() for folder in page.folder.parents):
        time.sleep(0.02)
    page.text(caption)


def leave_out_figures(patch):
    """The plotting libraries are then not even imported, unless a report calls a result's own `plot`."""
    for name in tflab.plots.__all__:
        if not importlib.util.find_spec(f"tflab.plots.{name}"):  # or it is a module
            patch.setitem(vars(tflab.plots), name, lambda *arguments, **options: None)
    patch.setattr(Page, "figure", _skip_figure)


def dask_setup(worker):
    leave_out_figures(pytest.MonkeyPatch())


if __name__ == "__main__":
    leave_out_figures(pytest.MonkeyPatch())
    sys.exit(cli.main())
