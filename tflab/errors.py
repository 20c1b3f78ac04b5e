"""The errors and the warning that tflab raises. Each message names the cause and the remedy."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("notices", default=None)
_LONGEST = 1500  # characters in a message


def _shortened(message: str) -> str:
    """A message may quote a damaged file at any length. Its cause comes first and its remedy last."""
    kept = _LONGEST // 3
    return message if len(message) <= _LONGEST else f"{message[: 2 * kept]} ... {message[-kept:]}"


class TflabError(Exception):
    """Root of every error that tflab raises on purpose."""

    def __str__(self) -> str:
        return _shortened(super().__str__())


class InputError(TflabError, ValueError):
    """A signal, table or option that cannot be used as given."""


class RateError(InputError):
    """The sampling rate is missing or impossible."""


class UnitError(InputError):
    """The unit is unknown, or the values do not fit it."""


class FileError(TflabError):
    """A file cannot be read or written."""


class TflabWarning(UserWarning):
    """The result stands, but something was left out or assumed."""


def notify(message: str) -> None:
    """Tell the user what was left out or assumed. The command line prints it as a note."""
    if (collected := _collector.get()) is None:
        warnings.warn(_shortened(message), TflabWarning, stacklevel=_depth_of_caller())
    else:
        collected.append(_shortened(message))


def _depth_of_caller() -> int:
    """A warning names the user's own line. Python would show one from inside tflab only once."""
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "tflab",
        "tflab_reports",
        "contextlib",
    ):
        frame, depth = frame.f_back, depth + 1
    return depth


@contextmanager
def collect_notices() -> Iterator[list[str]]:
    """Gather this thread's notices in a list, in place of warnings."""
    notices: list[str] = []
    token = _collector.set(notices)
    try:
        yield notices
    finally:
        _collector.reset(token)
