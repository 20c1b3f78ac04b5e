"""Open Ephys's older format, by Neo's layout of its records: a .continuous file for each channel.

Each time acquisition is restarted, a new set of files begins, with _2, _3 and so on after their names.
"""

import contextlib
import datetime
import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from neo.rawio import openephysrawio as layout

from tflab._core import checks
from tflab._core.timeline import place_stamped
from tflab._core.types import Array
from tflab.errors import FileError, notify
from tflab.events import event_frame
from tflab.io._segments import join_segments
from tflab.io._stream import Stream, checked_gain, truncated
from tflab.io._text.dialect import decode_label
from tflab.io._triggers import in_order

_TTL = 3  # a type of event
_CLOCK_MESSAGE = re.compile(r"Software time|Processor:.*start time|Start time for", re.IGNORECASE)


def default_unit(name: str) -> str:
    return "V" if re.search(r"AUX|ADC", name.upper()) else "uV"


def pulses(times: Array, states: Array) -> pd.DataFrame:
    """Each TTL pulse under the number of its line. A state is that number, negative where the line falls."""
    frames = []
    for line in np.unique(states[states > 0]):
        rises, falls = times[states == line], np.r_[times[states == -line], np.nan]
        ends = falls[np.searchsorted(np.flatnonzero(states == -line), np.flatnonzero(states == line))]
        frames.append(event_frame(rises, np.nan_to_num(ends - rises).clip(0), label=str(line)))
    return in_order(*frames)


def read_continuous(files: list[Path], allow_truncated: bool) -> list[Stream]:
    channels: dict[str, list[tuple[Stream, list[datetime.datetime]]]] = defaultdict(list)
    for file in files:
        name, stream, starts = _channel(file, allow_truncated)
        channels[name].append((stream, starts))
    return [join_segments([stream for stream, _ in parts], _onsets(parts)) for parts in channels.values()]


def _onsets(parts: list[tuple[Stream, list[datetime.datetime]]]) -> list[float]:
    """The sample numbers start again in each file, so only the times in the headers relate the files."""
    onsets, origins = [0.0], parts[0][1]
    for (before, _), (_, starts) in itertools.pairwise(parts):
        end = onsets[-1] + before.data.shape[1] / (before.fs or 1)
        fitting = {t for a in origins for b in starts if (t := (b - a).total_seconds()) > end - 1}
        if len(fitting) != 1:
            notify("The length of a pause between its files is not known, so they were joined with no gap.")
        onsets.append(max(fitting.pop(), end) if len(fitting) == 1 else end)
    return onsets


def _start_times(created: str) -> list[datetime.datetime]:
    """Each reading of a date. Older versions write no leading zeros: 20447 is 20:44:07 or 20:04:47."""
    date, _, clock = created.strip("'").partition(" ")
    digits, found = clock.replace(":", ""), set()
    for first, second in itertools.product((1, 2), repeat=2):
        fields = [digits[:first], digits[first : first + second], digits[first + second :]]
        if len(digits) == 6 or not any(re.match(r"0\d", field) for field in fields):
            with contextlib.suppress(ValueError):
                found.add(datetime.datetime.strptime(f"{date} {':'.join(fields)}", "%d-%b-%Y %H:%M:%S"))
    return sorted(found)


def _channel(path: Path, allow_truncated: bool) -> tuple[str, Stream, list[datetime.datetime]]:
    """A file's name without the number of its restart, its stream, and the times at which it may start."""
    record, offset, size = np.dtype(layout.continuous_dtype), layout.HEADER_SIZE, layout.RECORD_SIZE
    count, rest = divmod(path.stat().st_size - offset, record.itemsize)
    if rest or count < 1:
        truncated(path, "it ends in the middle of a record", allow_truncated if count > 0 else None)
    header = layout.read_file_header(path)
    if missing := [key for key in ("channel", "sampleRate", "bitVolts") if key not in header]:
        raise FileError(f"{path.name} is damaged: its header states no {missing[0]}.")
    name, gain = header["channel"].strip("'"), checked_gain("bitVolts", header["bitVolts"])
    fs = checks.number("sampleRate", header["sampleRate"], above=0)

    def records(first: int, last: int) -> Array:
        return np.fromfile(path, record, min(last, count) - first, offset=offset + first * record.itemsize)

    def read(rows: Sequence[int], start: int, stop: int) -> Array:
        samples = records(start // size, -(-stop // size))["samples"].ravel()
        return np.asarray(samples[None, start % size : start % size + stop - start] * gain)

    stamps = np.concatenate([records(at, at + 4096)["timestamp"].copy() for at in range(0, count, 4096)])
    pieces = place_stamped(read, stamps, size, 1)
    numbered = None if path.stem.endswith(f"_{name}") else re.fullmatch(r"(.+_.+)(_\d+)", path.stem)
    stem, restart = numbered.groups() if numbered else (path.stem, "")
    # From version 0.6 on, each stream has its own file of events.
    names = dict.fromkeys(["all_channels", stem.removesuffix(f"_{name}"), "messages"])
    events = [file for n in names if (file := path.with_name(f"{n}{restart}.events")).is_file()]
    marks = in_order(*(_events(file, int(stamps[0]), fs) for file in events))
    starts = _start_times(header.get("date_created", ""))
    start_time = starts[0] if len(starts) == 1 else None
    files = [path, *events]
    return (
        stem,
        Stream(pieces, fs, [name], [default_unit(name)], marks, pieces.starts, start_time, files),
        starts,
    )


def _events(file: Path, origin: int, fs: float) -> pd.DataFrame:
    if file.name.startswith("messages"):
        found = re.findall(
            r"^(\d+),? +(.*\S)", decode_label(file.read_bytes().replace(b"\0", b"")), re.MULTILINE
        )
        kept = [(stamp, text) for stamp, text in found if not _CLOCK_MESSAGE.match(text)]
        texts = np.array([text for _, text in kept], dtype=object)
        return event_frame([(int(stamp) - origin) / fs for stamp, _ in kept], 0.0, label=texts)
    record = np.dtype(layout.events_dtype)
    count = max(file.stat().st_size - layout.HEADER_SIZE, 0) // record.itemsize
    events = np.fromfile(file, record, count, offset=layout.HEADER_SIZE if count else 0)
    events = events[events["event_type"] == _TTL]
    lines = events["chan_id"].astype(int) + 1  # as the program shows them
    return pulses((events["timestamp"] - float(origin)) / fs, np.where(events["event_id"], lines, -lines))
