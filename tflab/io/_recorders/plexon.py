"""Plexon's .plx, by Neo's layout of its headers.

Neo's reader itself ignores the blocks' time stamps, misplaces samples once blocks differ in size, and scales
continuous channels by the resolution of the spikes.
"""

import contextlib
import datetime
import mmap
import struct
from array import array
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from neo.rawio import plexonrawio as layout

from tflab._core.timeline import Pieces, place_stamped, side_by_side
from tflab._core.types import Array
from tflab.errors import FileError
from tflab.events import event_frame
from tflab.io._stream import Stream, truncated
from tflab.io._text.dialect import decode_label
from tflab.units import UNKNOWN

_BLOCK = struct.Struct("<HHIHHHH")
_SPIKE, _EVENT, _SIGNAL = 1, 4, 5
_STROBED = 257  # the event channel whose blocks carry a code


def read_plexon(path: Path, allow_truncated: bool = False) -> list[Stream]:
    with path.open("rb") as file:
        if file.read(4) != b"PLEX":
            raise FileError(f"{path.name} is not a Plexon .plx file: it does not start as one.")
        file.seek(0)

        def headers(fields: Any, count: int) -> Array:
            if not 0 <= int(count) * np.dtype(fields).itemsize <= path.stat().st_size - file.tell():
                truncated(path, "it ends within its header")
            return np.fromfile(file, fields, count)

        header = headers(layout.GlobalHeader, 1)[0]
        headers(layout.DspChannelHeader, header["NumDSPChannels"])
        sources = headers(layout.EventChannelHeader, header["NumEventChannels"])
        channels = headers(layout.SlowChannelHeader, header["NumSlowChannels"])
        blocks = _blocks(path, file.tell(), allow_truncated)
    if header["ADFrequency"] <= 0:
        raise FileError(f"{path.name} is damaged: its clock is said to run at {header['ADFrequency']} Hz.")
    tick = 1 / float(header["ADFrequency"])
    marks = [event_frame(label="")]
    for source in sources:
        if (found := blocks.get((_EVENT, source["Channel"]))) is not None:
            label = found[:, 3].astype(str) if source["Channel"] == _STROBED else _name(source)
            marks.append(event_frame(found[:, 0] * tick, 0.0, label=label))
    events = pd.concat(marks).sort_values("onset", kind="stable")
    groups = defaultdict(list)
    for channel in channels:
        if (_SIGNAL, channel["Channel"]) in blocks:
            groups[float(channel["ADFreq"])].append(channel)
    streams = []
    for fs, members in groups.items():
        tables = [blocks[_SIGNAL, channel["Channel"]] for channel in members]
        gains = [_millivolts(header, channel) for channel in members]
        origin = min(table[0, 0] for table in tables) * tick
        source = side_by_side(
            [_signal(path, table, tick * fs, gain or 1.0) for table, gain in zip(tables, gains, strict=True)],
            [round((table[0, 0] * tick - origin) * fs) for table in tables],
        )
        names, units = [_name(channel) for channel in members], ["mV" if gain else UNKNOWN for gain in gains]
        own = events.assign(onset=events["onset"] - origin)
        streams.append(Stream(source, fs, names, units, own, (), _start_time(header, origin)))
    return streams


def _name(channel: Any) -> str:
    return decode_label(channel["Name"].partition(b"\0")[0])


def _blocks(path: Path, position: int, allow_truncated: bool) -> dict[tuple[int, int], Array]:
    """For each kind of block and channel, rows of time stamp, position of the samples, their number, code."""
    found: dict[tuple[int, int], array[int]] = defaultdict(lambda: array("q"))
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        size = len(data)
        while position + _BLOCK.size <= size:
            kind, upper, lower, channel, code, waveforms, words = _BLOCK.unpack_from(data, position)
            if kind not in (_SPIKE, _EVENT, _SIGNAL):
                raise FileError(f"{path.name} is damaged: there is no data block at byte {position}.")
            first, count = position + _BLOCK.size, waveforms * words
            position = first + 2 * count
            if position <= size and (kind == _EVENT or (kind == _SIGNAL and count)):
                found[kind, channel].extend((upper << 32 | lower, first, count, code))
    if position != size:
        truncated(path, "it ends in the middle of a block", allow_truncated)
    return {key: np.array(rows).reshape(-1, 4) for key, rows in found.items()}


def _millivolts(header: Any, channel: Any) -> float | None:
    """The mV in one step of a continuous channel. None if the header lacks a gain."""
    version = header["Version"]
    gain = float(channel["Gain"]) * (float(channel["PreampGain"]) if version >= 102 else 1000)
    peak, bits = (header["SlowMaxMagnitudeMV"], header["BitsPerSlowSample"]) if version >= 103 else (5000, 12)
    return float(peak) / 2 ** (int(bits) - 1) / gain if gain and peak and bits else None


def _signal(path: Path, table: Array, samples_per_tick: float, gain: float) -> Pieces:
    stamps, positions, counts = table[:, :3].T
    ends = np.cumsum(counts)

    def read(rows: Sequence[int], start: int, stop: int) -> Array:
        first, last = np.searchsorted(ends, [start, stop - 1], side="right")
        sizes = counts[first : last + 1]
        # Every block starts on an even byte, so the whole file can be taken as 16-bit words.
        shifts = np.repeat(positions[first : last + 1] // 2 - (ends[first : last + 1] - sizes), sizes)
        skipped = start - (ends[first] - sizes[0])
        words = np.memmap(path, "<i2", "r", shape=(positions[last] // 2 + sizes[-1],))
        return np.asarray(words[None, np.arange(start, stop) + shifts[skipped:][: stop - start]] * gain)

    return place_stamped(read, stamps * samples_per_tick, counts, 1)


def _start_time(header: Any, origin: float) -> datetime.datetime | None:
    with contextlib.suppress(ValueError):
        fields = (header[name] for name in ("Year", "Month", "Day", "Hour", "Minute", "Second"))
        return datetime.datetime(*fields) + datetime.timedelta(seconds=origin)
    return None
