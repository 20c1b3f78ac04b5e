"""Aligning hypnograms, marks and excluded spans to a recording."""

import importlib
import math
import re
from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from tflab import intervals
from tflab._core import checks
from tflab._core.clock import (
    Clock,
    Timed,
    clock_of,
    with_clock,
)
from tflab._core.result import listing
from tflab._core.stages import is_dated_series
from tflab._core.time_shift import shift_to_recording
from tflab._core.timeline import BREAK_LABEL, GAP_LABEL
from tflab._core.types import Array, EventsLike, HypnogramLike
from tflab.channels import electrode_name, find_channels
from tflab.convert import as_recording
from tflab.errors import InputError, notify
from tflab.events import as_events, event_frame, event_spans, events_within
from tflab.hypnogram import STAGES, Hypnogram, as_hypnogram, epoch_filling, stage_name
from tflab.recording import Recording, file_duration

Exclude = EventsLike | Literal["auto", "bad"] | None
CountedFrom = Literal["file", "recording"] | None

_ALL_CHANNELS = ("", "all", "*", ".", "eeg")
_CHECKED = "tflab_checked_exclusions"  # in a frame's attrs, so that its notices are given only once


@overload
def align(
    scoring: Hypnogram, recording: Timed, *, counted_from: CountedFrom = None, clip: bool = False
) -> Hypnogram: ...
@overload
def align(
    scoring: EventsLike, recording: Timed, *, counted_from: CountedFrom = None, clip: bool = False
) -> pd.DataFrame: ...
def align(
    scoring: Hypnogram | EventsLike, recording: Timed, *, counted_from: CountedFrom = None, clip: bool = False
) -> Hypnogram | pd.DataFrame:
    """Make a hypnogram or marks count from a recording's first sample.

    Every method does this with its `hypnogram`, `marks` and `exclude`. The result remembers the recording.
    Aligning it again changes nothing, and aligning it to another part of the same file is exact.

    If the scoring and the recording both state when they start, those times are used. Otherwise a scoring
    that was read from a file counts from the start of the recording's file, and a hypnogram that you have
    shifted counts from the recording as it is. Any other case is decided by where the times fit, and a
    notice says what was assumed.

    Parameters
    ----------
    scoring : Hypnogram, pandas.DataFrame, mne.Annotations or yasa.Hypnogram
        The stages or the marks. Marks may also be (onset, duration) pairs in seconds.
    recording : Recording, Book or mne.io.Raw
        What to align them to.
    counted_from : {"file", "recording"}, optional
        Say that the times count from the start of the recording's file, or from the first sample of this
        part of it. Any start time that the scoring states is then ignored.
    clip : bool
        Whether to cut off what lies outside the recording.

    Returns
    -------
    Hypnogram or pandas.DataFrame
        A hypnogram for a hypnogram, and an event frame for marks.

    Examples
    --------
    >>> part = Recording(np.zeros(9000), 100).crop(30)
    >>> align(Hypnogram.from_epochs(["W", "N1", "N2"]), part).stage_at([0, 45]).tolist()
    ['N1', 'N2']
    """
    if hasattr(recording, "first_samp"):
        recording = as_recording(recording)
    if not hasattr(recording, "offset"):
        raise InputError(f"Stages and marks are aligned to a Recording, not a {type(recording).__name__}.")
    if counted_from is not None:
        checks.choice("counted_from", counted_from, ("file", "recording"))
    if isinstance(scoring, Hypnogram) or hasattr(scoring, "hypno"):
        hypnogram = as_hypnogram(scoring, recording.duration)
        table, clock, is_stages = hypnogram.table, hypnogram.clock, True
    else:
        table = as_events(scoring, "marks")
        clock, is_stages = clock_of(table), False
    if counted_from is None:
        shift = shift_to_recording(clock, event_spans(table), recording, is_stages)
    else:
        shift = -recording.offset if counted_from == "file" else 0.0
    table = table.assign(onset=table["onset"] + shift)
    if is_stages and clock.basis != "recording":
        _check_stages(event_spans(table), recording)
    if clip:
        table = events_within(table, recording.duration)
    if is_stages:
        return replace(hypnogram, table=table, clock=Clock.of(recording))
    return with_clock(table, Clock.of(recording))


def aligned_hypnogram(hypnogram: HypnogramLike, recording: Timed, *, clip: bool = False) -> Hypnogram:
    """Whatever a method was given as `hypnogram=`, aligned to its recording.

    Parameters
    ----------
    hypnogram : Hypnogram, pandas.DataFrame, mne.Annotations, yasa.Hypnogram or list of str
        The stages. A list must fill the recording, or the file that it was cropped from.
    recording : Recording or Book
        What to align them to.
    clip : bool
        Whether to cut off what lies outside the recording.

    Returns
    -------
    Hypnogram
        The stages, counted from the recording's first sample.
    """
    given: Any = hypnogram
    is_list = isinstance(given, list | tuple | np.ndarray | pd.Series) and np.ndim(given) == 1
    if not is_list or is_dated_series(given):
        return align(as_hypnogram(given, recording.duration), recording, clip=clip)
    whole = file_duration(recording) or recording.duration
    fs = _recorded_rate(recording)
    own, of_file = (_list_epoch(len(given), length, fs) for length in (recording.duration, whole))
    # 960 stages fill 8 h at 30 s and half of it at 15 s, so the more usual reading is taken.
    if of_file is None or (own not in (None, of_file) and of_file != 30):
        stages = Hypnogram.from_epochs(given, own) if own else as_hypnogram(given, recording.duration)
        return align(stages, recording, counted_from="recording", clip=clip)
    if own and recording.offset:
        notify(
            "The list of stages fills both this part of the recording and its whole file. It was taken for "
            "the file's. If it is the part's, give tflab.Hypnogram.from_epochs(stages, epoch).shift(0)."
        )
    return align(Hypnogram.from_epochs(given, of_file), recording, counted_from="file", clip=clip)


def _recorded_rate(recording: Timed) -> float:
    """The rate of the file's samples. A Book may have been made at another."""
    return float(getattr(recording, "recorded_fs", None) or getattr(recording, "fs", None) or 0.0)


def _list_epoch(count: int, duration: float, fs: float) -> float | None:
    """The seconds per entry with which a list fills a length: one sample, or a usual epoch."""
    return 1 / fs if abs(count - duration * fs) < 1 else epoch_filling(count, duration)


def _check_stages(spans: Array, recording: Timed) -> None:
    if not len(spans):
        return
    first, last = spans.min(), spans.max()
    whole = file_duration(recording) or (math.inf if recording.offset else recording.duration)
    if last <= 0 or first >= recording.duration:
        notify(
            f"No stage lies within the recording: the hypnogram runs from {first:g} to {last:g} s, and the "
            f"recording from 0 to {recording.duration:g} s. Check that they belong together, and the offset."
        )
    elif last - max(first, -recording.offset) > 1.5 * whole + 60:
        notify(
            f"The hypnogram runs to {last + recording.offset:g} s and the recording to {whole:g} s. "
            "Check its epoch length and offset."
        )


def own_events(events: pd.DataFrame, recording: Timed) -> pd.DataFrame:
    """Note in an event frame that it counts from a recording's first sample, as a method's results do.

    Parameters
    ----------
    events : pandas.DataFrame
        An event frame. Only its `attrs` change.
    recording : Recording or Book
        What the events were found in.

    Returns
    -------
    pandas.DataFrame
        The same frame, which `align` can now move to any other part of the file with no guess.
    """
    return with_clock(events, Clock.of(recording))


def excluded_spans(
    exclude: Exclude | list[Exclude], recording: Timed, *, hypnogram: Hypnogram | None = None
) -> dict[str, Array]:
    """Whatever a method was given as `exclude=`, as spans for each channel.

    Parameters
    ----------
    exclude : pandas.DataFrame, mne.Annotations, "auto", "bad", None, or a list of those
        Marks of the spans to leave out, or (onset, duration) pairs in seconds. A mark with a channel is for
        that channel alone. "bad" stands for the recording's annotations whose label starts with BAD.
        "auto" stands for those and for what `tflab.find_artifacts` finds.
    recording : Recording or Book
        What the spans are for. "auto" and "bad" need a Recording.
    hypnogram : Hypnogram, optional
        The stages, for `tflab.find_artifacts`.

    Returns
    -------
    dict of str to numpy.ndarray
        For each channel, sorted and disjoint (start, stop) rows, in seconds from the first sample.
    """
    marks = excluded_marks(exclude, recording, hypnogram=hypnogram)
    owners = {name: _channels_meant(name, recording.channels) for name in marks["channel"].unique()}
    if strangers := [name for name, channels in owners.items() if not channels]:
        notify(f"Spans to exclude on channels that are not analysed were not used: {listing(strangers)}.")
    spans = np.clip(event_spans(marks), 0, recording.duration)
    return {
        channel: intervals.merge(
            spans[marks["channel"].isin([name for name in owners if channel in owners[name]]).to_numpy()]
        )
        for channel in recording.channels
    }


def excluded_marks(
    exclude: Exclude | list[Exclude], recording: Timed, *, hypnogram: Hypnogram | None = None
) -> pd.DataFrame:
    """Whatever a method was given as `exclude=`, as one aligned event frame.

    Use it to settle "auto" once, before the recording is decomposed or cut into parts.

    Parameters
    ----------
    exclude : pandas.DataFrame, mne.Annotations, "auto", "bad", None, or a list of those
        As for `excluded_spans`.
    recording : Recording or Book
        What the spans are for. "auto" and "bad" need a Recording.
    hypnogram : Hypnogram, optional
        The stages, for `tflab.find_artifacts`.

    Returns
    -------
    pandas.DataFrame
        An event frame with `label`, which can itself be given as `exclude=`.
    """
    if exclude is None and isinstance(recording, Recording) and len(bad := _marked_bad(recording)):
        notify(
            f"The recording has {intervals.total(event_spans(bad)):g} s marked as bad, which were analysed "
            "like the rest. To leave them out, set exclude to 'bad' or 'auto'."
        )
    is_several = isinstance(exclude, list | tuple) and any(
        isinstance(part, str | pd.DataFrame) or hasattr(part, "orig_time") for part in exclude
    )
    parts: Any = exclude if is_several else [exclude]
    frames = [_marks_to_exclude(part, recording, hypnogram) for part in parts if part is not None]
    marks = event_frame(label="")
    if frames:
        marks = pd.concat([marks, *frames], ignore_index=True)
        marks = marks.assign(label=marks["label"].fillna("")).sort_values("onset", ignore_index=True)
    marks.attrs[_CHECKED] = True
    return with_clock(marks, Clock.of(recording))


def _marks_to_exclude(exclude: Any, recording: Timed, hypnogram: Hypnogram | None) -> pd.DataFrame:
    if not isinstance(exclude, str) and not hasattr(exclude, "__fspath__"):
        given = as_events(exclude, "exclude")
        marks = align(given, recording)
        if not given.attrs.get(_CHECKED):
            _check_exclusions(marks, recording)
        return marks
    if exclude not in ("auto", "bad"):
        raise InputError(
            f"exclude must be marks, 'auto' or 'bad', not {str(exclude)!r}. tflab.read_marks reads a file."
        )
    if not isinstance(recording, Recording):
        raise InputError(
            f"exclude={exclude!r} needs the recording, and a {type(recording).__name__} does not hold it. "
            "Give exclude=tflab.find_artifacts(recording)."
        )
    if exclude == "bad":
        return _marked_bad(recording)
    return pd.concat([_marked_bad(recording), _found_artifacts(recording, hypnogram)])


def _found_artifacts(recording: Recording, hypnogram: Hypnogram | None) -> pd.DataFrame:
    """The detector lies above this module, so it is imported only when it is needed."""
    return importlib.import_module("tflab.quality").find_artifacts(recording, hypnogram=hypnogram)


def _marked_bad(recording: Recording) -> pd.DataFrame:
    marks = recording.annotations
    if marks.empty:
        return marks
    labels = marks["label"].astype(str)
    is_bad = labels.str.match(r"(?i)bad(?![a-z])") & ~labels.isin([GAP_LABEL, BREAK_LABEL])
    return marks[is_bad & (marks["duration"] > 0)]


def _check_exclusions(marks: pd.DataFrame, recording: Timed) -> None:
    """Name the spans that can exclude nothing, and those that were probably not meant to."""
    spans, labels = event_spans(marks), marks["label"].unique() if "label" in marks else []
    if len({stage_name(label) for label in labels} & set(STAGES[:-1])) > 1:
        notify("The spans to exclude include sleep stages. To keep one kind of mark, read them with a label.")
    if points := np.count_nonzero(spans[:, 1] == spans[:, 0]):
        notify(f"{points} of the {len(spans)} spans to exclude have no duration, so they exclude nothing.")
    whole = file_duration(recording) or (math.inf if recording.offset else recording.duration)
    in_file = spans + recording.offset
    if not (late := np.count_nonzero(in_file[:, 0] >= whole)):
        return
    message = f"{late} of the {len(spans)} spans to exclude lie past the end of the recording ({whole:g} s)."
    fs = _recorded_rate(recording)
    if in_file.max() <= fs * whole and np.allclose(in_file, np.rint(in_file), rtol=0, atol=1e-6):
        message += (
            " Their times look like samples. If so, write '(samples)' in their headings, or read them with "
            f"fs={fs:g} (--exclude-option on the command line, exclude_options in a report or a manifest)."
        )
    notify(message)


def _channels_meant(name: str, channels: list[str]) -> list[str]:
    """The channels that a mark's channel stands for: itself, and those derived from that electrode."""
    if name in channels:
        named = [name]
    elif name.strip().casefold() in _ALL_CHANNELS:
        return channels
    elif len(parts := re.split(r"[,;|]", name)) > 1:
        return [channel for part in parts if part.strip() for channel in _channels_meant(part, channels)]
    else:
        named = [channel for channel in channels if _finds(name, channel) or _finds(channel, name)]
    name = re.sub(r"(?i)-(ref|le)$", "", name.strip())  # against the amplifier's own reference
    if "-" in name or not (electrode := electrode_name(name)):
        return named
    return named + [label for label in channels if electrode in map(electrode_name, re.split("[-+]", label))]


def _finds(name: str, label: str) -> bool:
    try:
        return bool(find_channels([label], name))
    except InputError:
        return False
