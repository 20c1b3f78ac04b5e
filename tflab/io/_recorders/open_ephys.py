"""Open Ephys's binary format, and the way in to its older one.

Neo's readers take whole folders under their original names only, and hide lost samples.
"""

import datetime
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tflab._core import checks
from tflab._core.timeline import counted_runs, place
from tflab._core.types import Array
from tflab.errors import FileError, InputError, notify
from tflab.events import event_frame, sweep_marks
from tflab.io._formats import signal_files, visible
from tflab.io._recorders.open_ephys_continuous import default_unit, pulses, read_continuous
from tflab.io._stream import Stream, checked_gain, truncated
from tflab.io._triggers import in_order


@dataclass(frozen=True)
class _Part:
    """One stream of one recording, in the binary format."""

    entry: dict[str, Any]  # in structure.oebin
    file: Path
    onsets: Array  # the sample number at which each unbroken run starts
    lengths: Array
    events: pd.DataFrame  # from its first sample
    files: list[Path]


def read_open_ephys(path: Path, allow_truncated: bool = False) -> list[Stream]:
    files = signal_files(path, "open_ephys")
    structures = [file for file in files if file.suffix.lower() == ".oebin"]
    if not structures:
        return read_continuous(files, allow_truncated)
    experiments = {file.parent.parent.name for file in structures}
    if len(experiments) > 1:
        raise FileError(
            f"{path.name} holds several experiments. Give the folder of one, or a structure.oebin file."
        )
    streams: dict[tuple[Path, str], list[_Part]] = {}
    for file in structures:
        for part in _parts(file, allow_truncated):
            streams.setdefault((file.parent.parent, part.entry["folder_name"]), []).append(part)
    return [_joined(parts, _start_time(structures[0].parent)) for parts in streams.values()]


def _read_structure(file: Path) -> dict[str, Any]:
    """The contents of a structure.oebin file, with every field that is used checked."""

    def field(entry: Any, name: str, kind: type) -> Any:
        if not (isinstance(entry, dict) and isinstance(entry.get(name), kind)):
            raise InputError(f"{file.name} is damaged: it has no usable {name!r}.")
        return entry[name]

    listed = json.loads(file.read_text("utf-8-sig"))
    streams = field(listed, "continuous", list)
    events = field(listed, "events", list) if "events" in listed else []
    for entry in streams + events:
        field(entry, "folder_name", str)
        checks.number("sample_rate", entry.get("sample_rate"), low=0)
    for entry in streams:
        for channel in field(entry, "channels", list):
            field(channel, "channel_name", str)
            if channel.get("units"):
                field(channel, "units", str)
            checked_gain("bit_volts", channel.get("bit_volts"))
    return dict(listed)


def _parts(structure: Path, allow_truncated: bool) -> list[_Part]:
    listed = _read_structure(structure)
    found = []
    for entry in listed["continuous"]:
        file = structure.parent / "continuous" / entry["folder_name"] / "continuous.dat"
        if not file.parent.is_dir() and len(listed["continuous"]) > 1:
            notify(f"The folder of stream {file.parent.name} is missing, so it was left out.")
        elif file.stat().st_size:
            found.append((entry, file, *_runs(file, len(entry["channels"]), allow_truncated)))
    parts = []
    for entry, file, onsets, lengths in found:
        frames = [event_frame(label="")]
        for source in listed.get("events", []):
            # Events count the samples of the stream that they came with.
            own = [runs for other, _, runs, _ in found if _is_of_stream(source, other)]
            origin = own[0][0] / source["sample_rate"] if own else onsets[0] / entry["sample_rate"]
            frames += _events(
                structure.parent / "events" / source["folder_name"], source["sample_rate"], origin
            )
        folders = [
            file.parent,
            *(structure.parent / "events" / e["folder_name"] for e in listed.get("events", [])),
        ]
        arrays = visible(array for folder in folders for array in folder.glob("*.npy"))
        used = [structure, file, *arrays, *structure.parent.glob("sync_messages.txt")]
        parts.append(_Part(entry, file, onsets, lengths, pd.concat(frames), used))
    return parts


def _is_of_stream(source: dict[str, Any], stream: dict[str, Any]) -> bool:
    if "stream_name" in source:
        return bool(source["stream_name"] == stream.get("stream_name"))
    return bool(source["folder_name"].startswith(stream["folder_name"]))


def _array(file: Path) -> Array:
    try:
        return np.asarray(np.load(file, mmap_mode="r"))
    except (ValueError, OverflowError, EOFError) as error:
        raise InputError(f"{file.parent.name}/{file.name} is damaged or cut short: {error}") from error


def _sample_numbers(folder: Path) -> Array:
    """Before version 0.6 they were kept in timestamps.npy, which now has seconds."""
    for file in (folder / "sample_numbers.npy", folder / "timestamps.npy"):
        if file.exists() and (numbers := _array(file)).dtype.kind in "iu":
            return numbers.ravel()
    return np.empty(0, dtype=np.int64)


def _runs(file: Path, n_channels: int, allow_truncated: bool) -> tuple[Array, Array]:
    if not n_channels:
        raise InputError(f"Its structure.oebin lists no channels for {file.parent.name}.")
    held, rest = divmod(file.stat().st_size, 2 * n_channels)
    numbers = _sample_numbers(file.parent)
    if rest or held < len(numbers):
        detail = f"it holds {held} whole samples of {max(len(numbers), held + 1)}"
        truncated(file, detail, allow_truncated if held else None)
    if not len(numbers):
        notify(f"{file.parent.name} has no sample numbers, so gaps and the times of events are unknown.")
        return np.zeros(1, dtype=np.int64), np.array([held])
    onsets, lengths = counted_runs(numbers[:held])
    lengths[-1] += held - lengths.sum()  # after a crash, the numbers stop before the samples do
    return onsets, lengths


def _events(folder: Path, fs: float, origin: float) -> list[pd.DataFrame]:
    """Messages, or each pulse of a TTL line under that line's number."""
    times = _sample_numbers(folder) / fs - origin
    if not len(times):
        return []
    if (folder / "text.npy").exists():
        texts = [text.decode("utf-8", "replace").strip() for text in _array(folder / "text.npy")]
        return [event_frame(times, 0.0, label=texts)]
    file = next(
        (file for name in ("states", "channel_states") if (file := folder / f"{name}.npy").exists()), None
    )
    if file is None:
        return [event_frame(times, 0.0, label=folder.name)]
    if (states := _array(file)).shape != times.shape:
        raise InputError(f"The events in {folder.name} have {len(times)} times and {states.size} states.")
    return [pulses(times, states)]


def _joined(parts: list[_Part], start_time: datetime.datetime | None) -> Stream:
    """One stream's recordings, on the clock that ran on between them."""
    fs, channels = checks.rate(parts[0].entry["sample_rate"]), parts[0].entry["channels"]
    names = [channel["channel_name"] for channel in channels]
    if any([channel["channel_name"] for channel in part.entry["channels"]] != names for part in parts):
        raise InputError("Its recordings differ in their channels. Give the structure.oebin file of one.")
    gains = np.array([channel["bit_volts"] for channel in channels], dtype=float)
    runs = [(part.file, int(first)) for part in parts for first in np.cumsum(part.lengths) - part.lengths]

    def read(run: int, rows: Sequence[int], start: int, stop: int) -> Array:
        file, first = runs[run]
        block = np.fromfile(file, "<i2", (stop - start) * len(names), offset=2 * (first + start) * len(names))
        return np.asarray(block.reshape(stop - start, -1).T[list(rows)] * gains[list(rows), None])

    lengths, onsets = np.concatenate([p.lengths for p in parts]), np.concatenate([p.onsets for p in parts])
    pieces = place(read, lengths, len(names), onsets)
    edges = np.cumsum([0, *(len(part.lengths) for part in parts)])
    opens, closes = pieces.starts[edges[:-1]] / fs, (pieces.starts + lengths)[edges[1:] - 1] / fs
    events = [p.events.assign(onset=p.events["onset"] + start) for p, start in zip(parts, opens, strict=True)]
    marks = pd.concat([sweep_marks(opens, closes - opens, "recording"), *events])
    units = [channel.get("units") or default_unit(channel["channel_name"]) for channel in channels]
    files = [file for part in parts for file in part.files]
    return Stream(pieces, fs, names, units, in_order(marks), pieces.starts, start_time, files)


def _start_time(folder: Path) -> datetime.datetime | None:
    file = folder / "sync_messages.txt"
    found = re.search(r"1970 UTC\): (\d+)", file.read_text("latin-1")) if file.exists() else None
    return datetime.datetime.fromtimestamp(int(found[1]) / 1000, datetime.UTC) if found else None
