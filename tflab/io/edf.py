"""EDF, EDF+ and BDF.

The records are mapped here, a block at a time. The libraries for the format load BDF whole, keep every page
of an EDF resident once it is touched, or do not give the record times of EDF+D.
"""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from tflab._core.timeline import apply_marks, place_stamped
from tflab._core.types import Array
from tflab.errors import FileError, collect_notices, notify
from tflab.events import event_frame
from tflab.io._recorders.edf_header import Header, Signal, read_header
from tflab.io._stream import LARGEST_GAIN, Stream, truncated
from tflab.io._text.dialect import decode_label
from tflab.io._triggers import code_marks, in_order
from tflab.units import UNKNOWN

CHANNEL_SEPARATOR = "@@"  # MNE's way to tie an annotation to a channel
_TIME = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?|\.\d+|))?")


@dataclass(frozen=True)
class _File:
    path: Path
    header: Header
    n_records: int
    edges: Array  # where each signal starts in a record, in bytes

    def raw(self, index: int, first: int, last: int) -> Array:
        size = int(self.edges[-1])
        records = np.memmap(self.path, np.uint8, "r", self.header.size + first * size, (last - first, size))
        return np.array(records[:, self.edges[index] : self.edges[index + 1]])

    def digital(self, index: int, start: int, stop: int) -> Array:
        signal, width = self.header.signals[index], self.header.width
        raw = self.raw(index, start // signal.count, -(-stop // signal.count)).reshape(-1, width)
        if width == 3:
            values = np.pad(raw, ((0, 0), (1, 0))).view("<i4") >> 8
        else:
            # The format has signed numbers, but a range such as 0 to 65535 can only be of unsigned ones.
            values = raw.view("<u2" if min(signal.digital) >= 0 and max(signal.digital) > 32768 else "<i2")
        return values[start % signal.count :][: stop - start, 0]


def _open(path: Path, allow_truncated: bool | None) -> _File:
    header = read_header(path)
    edges = np.cumsum([0, *(signal.count * header.width for signal in header.signals)])
    claimed, (held, rest) = header.n_records, divmod(path.stat().st_size - header.size, int(edges[-1]))
    if held < claimed or not held:
        detail = f"its header claims {claimed} records, and it holds {held}"
        truncated(path, detail, allow_truncated if held else None)
    elif 0 < claimed < held and _is_padding(path, header.size + claimed * int(edges[-1])):
        held = claimed
    elif 0 <= claimed < held:
        notify(f"The header claims {claimed} records, and the file holds {held}. All of them were read.")
    elif claimed < 0 and rest:
        notify("The recording was never closed. Its last record is not whole, and was left out.")
    return _File(path, header, held, edges)


def _is_padding(path: Path, offset: int) -> bool:
    with path.open("rb") as file:
        file.seek(offset)
        return not any(block.strip(b"\0") for block in iter(lambda: file.read(2**20), b""))


def _timekeeping(file: _File) -> tuple[Array, pd.DataFrame]:
    """Each record's onset from the header's start time, and the annotations from the first record's."""
    stamps, rows = [], []
    carriers = [index for index, signal in enumerate(file.header.signals) if signal.is_annotations]
    step = max(1, 2**23 // int(file.edges[-1]))
    for signal in carriers:
        for first in range(0, file.n_records, step):
            for record in file.raw(signal, first, min(first + step, file.n_records)):
                lists = _annotation_lists(record.tobytes())
                if signal == carriers[0]:
                    stamps.append(lists[0][0] if lists else np.nan)
                rows += [(onset, duration, text) for onset, duration, texts in lists for text in texts]
    times = _record_times(file, np.array(stamps))
    texts = [text.partition(CHANNEL_SEPARATOR) for _, _, text in rows]
    marks = event_frame(
        np.array([row[0] for row in rows]) - times[0],
        [row[1] for row in rows],
        np.array([channel for _, _, channel in texts], dtype=object),
        label=np.array([label for label, _, _ in texts], dtype=object),
    )
    return times, marks.sort_values("onset", kind="stable", ignore_index=True)


def _record_times(file: _File, stamps: Array) -> Array:
    header = file.header
    if len(stamps) and not header.is_continuous:
        if (missing := np.isnan(stamps)).any():
            raise FileError(f"{file.path.name} is damaged: record {missing.argmax() + 1} has no time stamp.")
        return stamps
    has_signals = not all(signal.is_annotations for signal in header.signals)
    times = np.nan_to_num(stamps[:1]).sum() + np.arange(file.n_records) * header.duration
    if (
        len(stamps)
        and has_signals
        and (astray := np.abs(stamps - times) > max(header.duration / 2, 0.5)).any()
    ):
        notify(
            f"It says that it is continuous and was read so, but record {astray.argmax() + 1} is stamped "
            f"{stamps[astray][0]:g} s instead of {times[astray][0]:g} s. Later annotations may be misplaced."
        )
    return np.asarray(times)


def _annotation_lists(record: bytes) -> list[tuple[float, float, list[str]]]:
    lists: list[tuple[float, float, list[str]]] = []
    for entry in record.rstrip(b"\0").split(b"\0"):
        fields = entry.rstrip(b"\x14").split(b"\x14")
        for place, text in enumerate(fields):
            # Nihon Kohden runs its lists together, and so leaves time stamps among the texts.
            is_stamp = not place or (place < len(fields) - 1 and re.fullmatch(rb"\+\d+\.\d{6}", text))
            if is_stamp and (time := _TIME.fullmatch(text.replace(b",", b".").replace(b" ", b""))):
                lists.append((float(time[1]), float(time[2] or 0), []))
            elif text and lists:
                lists[-1][2].append(decode_label(text))
    return lists


def read_edf_marks(path: Path) -> pd.DataFrame:
    """The annotations and triggers of an EDF or BDF file, which need not hold a signal."""
    file = _open(path, None)
    times, marks = _timekeeping(file)
    return in_order(marks, _triggers(file, times))


def read_edf_start(path: Path) -> datetime.datetime | None:
    """The moment from which the annotations of an EDF or BDF file count. None if it states none."""
    with collect_notices():
        first_record = replace(_open(path, True), n_records=1)
        return _start_time(first_record, _timekeeping(first_record)[0])


def _start_time(file: _File, times: Array) -> datetime.datetime | None:
    return file.header.start and file.header.start + datetime.timedelta(seconds=float(times[0]))


def _triggers(file: _File, times: Array) -> pd.DataFrame:
    """The codes in a Status or Trigger channel. BioSemi keeps the amplifier's state above the 16th bit."""

    def codes(index: int, signal: Signal) -> pd.DataFrame:
        fs = _rate(file, signal)
        source = place_stamped(lambda _, *span: file.digital(index, *span)[None], times * fs, signal.count, 1)
        return code_marks(source, 0, fs, signal.label, mask=0xFFFF)

    # A channel of an EDF file holds the codes themselves only if it is not scaled.
    return in_order(
        *(
            codes(index, signal)
            for index, signal in enumerate(file.header.signals)
            if signal.count
            and signal.label.casefold() in ("status", "trigger")
            and (file.header.width == 3 or signal.physical == signal.digital)
        )
    )


def _rate(file: _File, signal: Signal) -> float:
    return float(f"{signal.count / file.header.duration:.12g}")


def read_edf(path: Path, allow_truncated: bool = False) -> list[Stream]:
    """The signals of an EDF or BDF file, with a stream for each rate."""
    file = _open(path, allow_truncated)
    times, marks = _timekeeping(file)
    marks = in_order(marks, _triggers(file, times))
    groups: dict[int, list[int]] = {}
    for index, signal in enumerate(file.header.signals):
        if signal.count and not signal.is_annotations:
            groups.setdefault(signal.count, []).append(index)
    return [_stream(file, members, times, marks) for members in groups.values()]


def _stream(file: _File, members: list[int], times: Array, marks: pd.DataFrame) -> Stream:
    signals = [file.header.signals[index] for index in members]
    count, names = signals[0].count, [signal.label for signal in signals]
    fs = _rate(file, signals[0])
    gains, offsets, units = zip(*map(_calibration, signals), strict=True)

    def read(rows: Sequence[int], start: int, stop: int) -> Array:
        return np.array([file.digital(members[row], start, stop) * gains[row] + offsets[row] for row in rows])

    source, rest, breaks = apply_marks(place_stamped(read, times * fs, count, len(members)), marks, names, fs)
    return Stream(source, fs, names, list(units), rest, breaks, _start_time(file, times))


def _calibration(signal: Signal) -> tuple[float, float, str]:
    """Gain, offset and unit."""
    (low, high), (least, most) = signal.physical, signal.digital
    gain = (high - low) / (most - least) if most != least else 0.0
    if 0 < abs(gain) < LARGEST_GAIN and max(abs(low), abs(least)) < LARGEST_GAIN:
        return gain, low - gain * least, signal.unit or UNKNOWN
    notify(f"The range of {signal.label} is empty or unreadable, so it keeps its raw numbers, with no unit.")
    return 1.0, 0.0, UNKNOWN
