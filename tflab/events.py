"""Event frames: pandas tables with `onset` and `duration` in seconds, and `channel`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tflab._core.clock import Clock, clock_of, with_clock
from tflab._core.types import Array, ArrayLike
from tflab._core.types import EventsLike as EventsLike
from tflab.errors import InputError

if TYPE_CHECKING:
    import mne


def event_frame(
    onset: ArrayLike = (), duration: ArrayLike = (), channel: ArrayLike = "", **columns: ArrayLike
) -> pd.DataFrame:
    """Build an event frame. A single value is repeated for every event.

    Parameters
    ----------
    onset, duration : array_like
        Each event's start and length in seconds.
    channel : str or array_like
        Each event's channel. An empty name means every channel.
    **columns : array_like
        Further columns, such as `label`. To keep their types with no events, give typed arrays.

    Returns
    -------
    pandas.DataFrame
        One row per event: `onset`, `duration`, `channel` and the further columns.

    Examples
    --------
    >>> event_frame([1.0, 4.0], 0.5, "C3", label="spindle").shape
    (2, 4)
    """
    try:
        onsets, durations = np.atleast_1d(np.asarray(onset, dtype=float)), np.asarray(duration, dtype=float)
    except (TypeError, ValueError):
        raise InputError("onset and duration must be numbers of seconds.") from None
    if onsets.ndim > 1:
        raise InputError(f"onset must be a list of times, not of shape {onsets.shape}.")
    table: dict[str, ArrayLike] = {"onset": onsets}
    for name, values in {"duration": durations, "channel": channel, **columns}.items():
        given = np.asarray(values)
        if given.shape not in ((), (1,), onsets.shape):
            raise InputError(f"There are {len(onsets)} onsets but {given.size} values of {name}.")
        column = np.broadcast_to(given, onsets.shape)
        is_text = name == "channel" or column.dtype.kind in "UO"
        table[name] = pd.Series(column.astype(object), dtype=str) if is_text else column
    return pd.DataFrame(table)


def as_events(events: EventsLike, name: str = "events") -> pd.DataFrame:
    """Check events in any form, and make an event frame of them.

    Parameters
    ----------
    events : pandas.DataFrame, dict, mne.Annotations or array_like
        A table with `onset` and `duration` in seconds, or (onset, duration) pairs.
    name : str
        What to call the events in an error.

    Returns
    -------
    pandas.DataFrame
        A copy with finite `onset` and `duration`, and with `channel` as text.
    """
    if isinstance(events, pd.DataFrame):
        frame = events.reset_index(drop=True)
    elif isinstance(events, Mapping):
        frame = event_frame(**events)
    elif hasattr(events, "orig_time"):
        frame = with_clock(marks_of(events), Clock("mne", events.orig_time))
    else:
        try:
            pairs = np.asarray(events, dtype=float)
            frame = pd.DataFrame(pairs if pairs.size else np.empty((0, 2)), columns=["onset", "duration"])
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be a table with onset and duration in seconds, or (onset, duration) pairs."
            ) from None
    for column in ("onset", "duration"):
        if column not in frame:
            found = ", ".join(map(str, frame.columns)) or "none"
            raise InputError(f"{name} needs a column {column!r} in seconds. Its columns are: {found}.")
        given = frame[column]
        stored = given.dtype
        if stored.kind == "M":
            raise InputError(
                f"The {column} of {name} holds dates. Subtract the recording's start, or give seconds."
            )
        if stored.kind == "m":
            given = given.dt.total_seconds()
        values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float)
        bad = np.flatnonzero(~np.isfinite(values) | ((values < 0) & (column == "duration")))
        if len(bad):
            raise InputError(f"Row {bad[0] + 1} of {name} has an impossible {column}: {given[bad[0]]}.")
        if stored != np.float64:  # setting a column is slow, and most frames need none set
            frame[column] = values
    if "channel" not in frame:
        frame["channel"] = ""
    elif (channels := frame["channel"]).dtype != "str" or channels.hasnans:
        frame["channel"] = channels.fillna("").astype(str)
    if isinstance(events, pd.DataFrame) and frame.attrs:
        clock = clock_of(frame.set_axis(events.index))  # the rows' former numbers show how far they moved
        if clock != clock_of(frame):
            with_clock(frame, clock)
    return frame


def event_spans(events: pd.DataFrame) -> Array:
    """Give the start and stop of each event.

    Parameters
    ----------
    events : pandas.DataFrame
        An event frame.

    Returns
    -------
    numpy.ndarray
        (start, stop) rows in seconds, in the frame's order.
    """
    onset = events["onset"].to_numpy(dtype=float)
    return np.column_stack([onset, onset + events["duration"].to_numpy(dtype=float)])


def events_within(events: pd.DataFrame, duration: float) -> pd.DataFrame:
    """Keep the events that reach into a recording, and cut them off at its ends.

    Parameters
    ----------
    events : pandas.DataFrame
        An event frame.
    duration : float
        The recording's length in seconds.

    Returns
    -------
    pandas.DataFrame
        The events that are left, with all their columns.
    """
    if events.empty:  # the usual annotations of a recording, for which this would take most of a crop's time
        return events.reset_index(drop=True)
    onset, end = events["onset"], events["onset"] + events["duration"]
    cut = events.assign(onset=onset.clip(lower=0))
    cut["duration"] = events["duration"].where(
        (onset >= 0) & (end <= duration), end.clip(upper=duration) - cut["onset"]
    )
    return cut[(onset < duration) & ((end > 0) | (onset >= 0))].reset_index(drop=True)


def events_from_spans(spans: ArrayLike, channel: ArrayLike = "", **columns: ArrayLike) -> pd.DataFrame:
    """Build an event frame from spans.

    Parameters
    ----------
    spans : array_like
        (start, stop) rows in seconds.
    channel : str or array_like
        Each event's channel. An empty name means every channel.
    **columns : array_like
        Further columns, such as `label`. To keep their types with no events, give typed arrays.

    Returns
    -------
    pandas.DataFrame
        One row per event: `onset`, `duration`, `channel` and the further columns.
    """
    pairs = np.asarray(spans, dtype=float).reshape(-1, 2)
    return event_frame(pairs[:, 0], pairs[:, 1] - pairs[:, 0], channel, **columns)


def marks_of(annotations: "mne.Annotations") -> pd.DataFrame:
    """Build an event frame from MNE's annotations.

    Parameters
    ----------
    annotations : mne.Annotations
        The annotations. Their onsets are taken as they are.

    Returns
    -------
    pandas.DataFrame
        An event frame with `label`, and with a row for each channel that an annotation names.
    """
    counts = [max(1, len(names)) for names in annotations.ch_names]
    return event_frame(
        np.repeat(annotations.onset, counts),
        np.repeat(annotations.duration, counts),
        np.array([name for names in annotations.ch_names for name in names or [""]], dtype=object),
        label=np.repeat(np.array(list(annotations.description), dtype=object), counts),
    )


def sweep_marks(onsets: Array, durations: Array, word: str = "sweep") -> pd.DataFrame:
    """Make an annotation for each sweep, numbered from 1. A lone sweep needs none.

    Parameters
    ----------
    onsets, durations : numpy.ndarray
        Each sweep's start and length in seconds.
    word : str
        What a sweep is called in its label.

    Returns
    -------
    pandas.DataFrame
        An event frame with `label`.
    """
    labels = np.array([f"{word} {number + 1}" for number in range(len(onsets))])
    marks = event_frame(onsets, durations, label=labels)
    return marks if len(marks) > 1 else marks.iloc[:0]
