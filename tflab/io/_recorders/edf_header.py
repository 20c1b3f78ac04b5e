"""The header of an EDF or BDF file, read with an eye for what recorders really write in it."""

import contextlib
import datetime
import math
import re
from dataclasses import dataclass
from pathlib import Path

from tflab.errors import FileError
from tflab.io._stream import truncated
from tflab.io._text.dialect import decode_label

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_LARGEST_COUNT = 10**9  # beyond a field's eight digits, though it may be written as 1e9

# The fields of the signals, in order, with their widths. Each is stored for all signals before the next.
_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "count": 8,
}


@dataclass(frozen=True)
class Signal:
    label: str
    unit: str
    physical: tuple[float, float]  # NaN where a field is no number
    digital: tuple[float, float]
    count: int  # samples in a record

    @property
    def is_annotations(self) -> bool:
        return self.label.casefold() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    signals: list[Signal]
    width: int  # bytes in a sample
    size: int  # bytes before the first record
    n_records: int  # as claimed; -1 if the recorder never came back to fill it in
    duration: float  # seconds in a record
    is_continuous: bool
    start: datetime.datetime | None


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        head = file.read(256)
        if not re.fullmatch(rb"[ \0]*0(\.0*)?[ \0]*|\xffBIOSEMI", head[:8]):
            raise FileError(f"{path.name} is not an EDF or BDF file: it does not start as one.")
        n_signals = _count(path, head[252:256], "number of signals", least=1) if len(head) == 256 else 0
        size = 256 * (1 + n_signals)
        head += file.read(min(size - 256, path.stat().st_size))
    if len(head) < size:
        truncated(path, f"its header alone needs {size} bytes, and the file has {len(head)}")
    signals = [_signal(path, head, index, n_signals) for index in range(n_signals)]
    width = 3 if head[0] == 255 else 2
    record = width * sum(signal.count for signal in signals)
    if not record:
        raise FileError(f"{path.name} is damaged: its records are said to hold no samples.")
    # The stated size of the header is often wrong. It counts only where the file's own size bears it out.
    stated, total, claimed = _number(head[184:192]), path.stat().st_size, _number(head[236:244])
    if stated > size and stated + claimed * record == total:
        size = int(stated)
    return Header(
        signals,
        width,
        size,
        int(claimed) if claimed >= 0 else -1,
        _duration(path, head[244:252], [signal.count for signal in signals if not signal.is_annotations]),
        head[195:197].upper() != b"+D",
        _start(head),
    )


def _text(field: bytes) -> str:
    return decode_label(field.lstrip(b"\0").partition(b"\0")[0]).strip()


def _number(field: bytes) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(_text(field).replace(",", "."))):
            return value
    return math.nan


def _count(path: Path, field: bytes, what: str, least: int = 0) -> int:
    if not ((value := _number(field)) >= least and value.is_integer() and value <= _LARGEST_COUNT):
        raise FileError(f"{path.name} is damaged: its {what} is {_text(field)!r}.")
    return int(value)


def _signal(path: Path, head: bytes, index: int, n_signals: int) -> Signal:
    fields, first = {}, 256
    for name, width in _FIELDS.items():
        fields[name] = head[first + index * width :][:width]
        first += n_signals * width
    # The micro sign in the old IBM code page and in Shift JIS, and the Cyrillic µV and mV in Windows-1251.
    unit = re.sub(rb"\xe6V|\x83\xcaV|\xec\xea\xc2", b"uV", fields["unit"]).replace(b"\xec\xc2", b"mV")
    return Signal(
        _text(fields["label"]),
        _text(unit),
        (_number(fields["physical_min"]), _number(fields["physical_max"])),
        (_number(fields["digital_min"]), _number(fields["digital_max"])),
        _count(path, fields["count"], f"number of samples in a record of signal {index + 1}"),
    )


def _duration(path: Path, field: bytes, counts: list[int]) -> float:
    duration = _number(field)
    if not counts:
        return duration if duration > 0 else 1.0  # a file of annotations alone needs none
    if not duration > 0:
        raise FileError(f"{path.name} is damaged: its records are said to last {_text(field)!r} s.")
    # Eight characters cannot hold a third of a second, or 1/256 s. A whole rate that fits them is meant.
    rate = round(max(counts) / duration)
    if rate and re.fullmatch(rb"\d[.,]\d{6}", field) and abs(max(counts) / rate - duration) < 1e-6:
        return max(counts) / rate
    return duration


def _start(head: bytes) -> datetime.datetime | None:
    """None if it is malformed or anonymised. EDF+ has the whole year in its recording field."""
    date, clock = (re.findall(r"\d+", _text(field)) for field in (head[168:176], head[176:184]))
    recording = _text(head[88:168]).upper()
    with contextlib.suppress(ValueError):
        hour, minute, second = map(int, clock)
        if whole := re.match(rf"STARTDATE (\d\d?)-({'|'.join(MONTHS)})-(\d{{4}})", recording):
            day, month, year = int(whole[1]), MONTHS.index(whole[2]) + 1, int(whole[3])
        elif recording.startswith("STARTDATE X") and date == ["01", "01", "85"]:
            return None
        else:
            day, month, year = map(int, date)
            year += 1900 if year >= 85 else 2000
        return datetime.datetime(year, month, day, hour, minute, second)
    return None
