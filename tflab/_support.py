"""The private helpers that tflab's own explorers and reports may use beside the public names.

They import nothing else that is private, and a test checks this. Other programs must not rely on this module.
"""

import importlib
from typing import TYPE_CHECKING

from tflab._core import checks
from tflab._core.cached import cached_property
from tflab._core.input_settings import ExcludeSettings, MarkSettings, RecordingSettings, ScoringSettings
from tflab._core.parallel import count_workers, watch_progress
from tflab._core.result import Result, listing
from tflab._core.settings import FilePath, Parameter, ParameterValue, Settings
from tflab._core.storage import as_path, atomic_write, check_header, check_output, checksum, make_header
from tflab._core.typed_text import check_setting, parse_options, parse_setting
from tflab._core.types import (
    Array,
    ArrayLike,
    EventsLike,
    Figure,
    Parameters,
    PathLike,
    SignalLike,
)

if TYPE_CHECKING:
    from tflab._core.sleep_statistics import STATISTICS
    from tflab.io._scorings.files import scoring_files
    from tflab.sleep._repeated_search import RepeatedSearch

# These need pandas, so they load on first use.
_LATER = {
    "RepeatedSearch": "tflab.sleep._repeated_search",
    "STATISTICS": "tflab._core.sleep_statistics",
    "scoring_files": "tflab.io._scorings.files",
}

__all__ = [
    "STATISTICS",
    "Array",
    "ArrayLike",
    "EventsLike",
    "ExcludeSettings",
    "Figure",
    "FilePath",
    "MarkSettings",
    "Parameter",
    "ParameterValue",
    "Parameters",
    "PathLike",
    "RecordingSettings",
    "RepeatedSearch",
    "Result",
    "ScoringSettings",
    "Settings",
    "SignalLike",
    "as_path",
    "atomic_write",
    "cached_property",
    "check_header",
    "check_output",
    "check_setting",
    "checks",
    "checksum",
    "count_workers",
    "listing",
    "make_header",
    "parse_options",
    "parse_setting",
    "scoring_files",
    "watch_progress",
]


def __getattr__(name: str) -> object:
    if name not in _LATER:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LATER[name]), name)
