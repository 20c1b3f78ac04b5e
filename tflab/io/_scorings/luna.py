"""Luna's .annot files."""

import re
from pathlib import Path

import numpy as np

from tflab._core.clock import DAY, Clock
from tflab._core.types import Array
from tflab.errors import InputError, notify
from tflab.events import event_frame
from tflab.io._scorings.request import Request, Scoring
from tflab.io._scorings.times import clock_onsets
from tflab.io._text import clock_times
from tflab.io._text.dialect import Dialect, is_content

_FORMS = {
    3: ("class", "start", "stop"),
    4: ("class", "instance", "start", "stop"),
    6: ("class", "instance", "channel", "start", "stop", "meta"),
}
_EPOCH = re.compile(r"e:(\d+)(?::(\d+(?:\.\d*)?))?(?::(\d+(?:\.\d*)?))?")
_UNTIL_NEXT = ("...", "-")
_DAY_NUMBER = re.compile(r"d(\d{1,4})[- ]")
_CARRIERS = ("SleepStage", "edf_annot")  # classes whose instance holds the label
# The header of a file that Luna wrote is repeated as annotations with these classes.
_HEADER_CLASSES = ("start_hms", "duration_hms", "duration_sec", "epoch_sec")


def _cells(line: str) -> list[str]:
    delimiter = "\t" if "\t" in line else ";" if re.match(r"\S+;", line) and " " not in line else " "
    if delimiter == " " and len(line.split()) == 1:
        delimiter = ","
    return Dialect(delimiter, ".").split(line.strip())


def is_luna(path: Path, lines: list[str], request: Request) -> bool:
    if request.columns is not None:
        return False
    rows = [_cells(line) for line in lines[:200] if is_content(line)]
    if path.suffix.lower() == ".annot" or (rows and tuple(map(str.lower, rows[0])) in (_FORMS[4], _FORMS[6])):
        return True
    stops = [cells[_FORMS[len(cells)].index("stop")] for cells in rows if len(cells) in _FORMS]
    has_notation = any(re.fullmatch(r"\+[\d.]+|\.\.\.|e:[\d:.]+", stop) for stop in stops)
    return has_notation and len(stops) == len(rows) and all(cells[0][:1].isalpha() for cells in rows)


def read_luna(lines: list[str], request: Request) -> Scoring:
    """Times are seconds, clock times, 0+hh:mm:ss or epochs. A stop may also be +duration, or ... or a dot."""
    request.note_unused("a Luna file", "delimiter", "decimal", "fs", "run")
    rows = _with_epoch_numbers_first(_rows(lines))
    onset, end = (np.array([_seconds(row, side) for row in rows], dtype=float) for side in ("start", "stop"))
    clock = _fill_clock_times(rows, onset, end, request)
    for place, row in enumerate(rows):
        if row["stop"].startswith("+"):
            end[place] += onset[place]
        elif row["stop"] in _UNTIL_NEXT:
            end[place] = onset[place + 1] if row is not rows[-1] else _last_end(onset[place], clock, request)
        elif row["stop"] == ".":
            end[place] = _epoch_edge(row["start"], "stop") if _EPOCH.fullmatch(row["start"]) else onset[place]
        if not end[place] >= onset[place]:
            raise InputError(f"The mark on line {row['line']} ends before it starts.")
    labels = [row.get("instance", ".") if row["class"] in _CARRIERS else row["class"] for row in rows]
    channels = [re.sub(r"^\.$", "", row.get("channel", "")) for row in rows]
    marks = event_frame(onset, end - onset, np.array(channels, object), label=np.array(labels, object))
    return Scoring(marks, clock, scheme={"L": "unscored"})  # Luna's stage for lights on


def _rows(lines: list[str]) -> list[dict[str, str]]:
    rows = []
    for number, line in enumerate(lines, 1):
        cells = _cells(line) if is_content(line) else []
        if not any(cells) or cells[0].lower() == "class" or cells[0] in _HEADER_CLASSES:
            continue
        if (form := _FORMS.get(min(len(cells), 6))) is None:  # further cells are more meta-data
            raise InputError(f"Line {number} has {len(cells)} cells, and a Luna file has 3, 4, or 6 or more.")
        row = dict(zip(form, cells, strict=False)) | {"line": str(number)}
        rows.append(row | {"start": "0"} if row["start"] == row["stop"] == "." else row)
    return rows


def _with_epoch_numbers_first(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    """Luna's manual writes the second epoch of 20 s as e:2:20, and its program reads it as e:20:2.

    The number that changes from row to row is the epoch's.
    """
    places = [
        (row, side)
        for row in rows
        for side in ("start", "stop")
        if _EPOCH.fullmatch(row[side]) and row[side].count(":") > 1
    ]
    numbers = [row[side].split(":")[1:] for row, side in places]
    firsts, lasts = ({cell[end] for cell in numbers} for end in (0, -1))
    if len(firsts) == 1 < len(lasts) and all(map(str.isdecimal, lasts)):
        for (row, side), (*lengths, number) in zip(places, numbers, strict=True):
            row[side] = ":".join(["e", number, *lengths])
    elif places and not len(lasts) == 1 < len(firsts):
        notify(
            f"In e:{':'.join(numbers[0]):.40}, the first number was taken for the epoch's, as in Luna's "
            "manual. Luna itself takes the last. To leave no doubt, write the times in seconds."
        )
    return rows


def _clock_text(cell: str) -> str | None:
    text = clock_times.tidy(_DAY_NUMBER.sub("", cell, count=1))
    return text if clock_times.CLOCK.fullmatch(text) else None


def _epoch_edge(cell: str, side: str) -> float:
    number, length, step = (_EPOCH.findall(cell))[0]
    length = float(length or 30)
    return (float(number) - 1) * float(step or length) + (length if side == "stop" else 0)


def _seconds(row: dict[str, str], side: str) -> float:
    """A time that needs no other to be known. NaN for one that does."""
    cell = row[side]
    if _EPOCH.fullmatch(cell):
        return _epoch_edge(cell, side)
    if re.fullmatch(r"\+?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d\d?)?", cell):
        return float(cell.replace(",", "."))
    if re.match(r"0\+|\+" if side == "stop" else r"0\+", cell) and (
        text := _clock_text(cell.partition("+")[2])
    ):
        return float(clock_times.lengths([text])[0])
    if _clock_text(cell) or (side == "stop" and cell in (".", *_UNTIL_NEXT)):
        return np.nan
    raise InputError(f"Line {row['line']} has {cell!r:.40} where a time should be.")


def _fill_clock_times(rows: list[dict[str, str]], onset: Array, end: Array, request: Request) -> Clock:
    """Put the clock times among the onsets and ends in seconds."""
    places = [(n, side) for n, row in enumerate(rows) for side in ("start", "stop") if _clock_text(row[side])]
    if not places:
        return Clock("file")
    texts = [_clock_text(rows[n][side]) or "" for n, side in places]
    is_mixed = not np.isnan(onset).all() or any(_DAY_NUMBER.match(rows[n][side]) for n, side in places)
    is_mixed = is_mixed or any(row["stop"][:1].isdigit() and not _clock_text(row["stop"]) for row in rows)
    runs_to_end = rows[-1]["stop"] in _UNTIL_NEXT and request.file_start is not None
    seconds, clock = clock_onsets(texts, request, is_time_of_day=True, need_recording=is_mixed or runs_to_end)
    for (n, side), text, time in zip(places, texts, seconds, strict=True):
        if day := _DAY_NUMBER.match(rows[n][side]):  # day 1 is that on which the recording starts
            of_day = clock_times.lengths([text])[0]
            time = (int(day[1]) - 1) * DAY + of_day - (of_day - time) % DAY
        (onset if side == "start" else end)[n] = time
    return clock


def _last_end(onset: float, clock: Clock, request: Request) -> float:
    """The last mark's ... runs to the end of the recording."""
    if request.file_duration is not None and clock.basis == "file":
        return max(request.file_duration, onset)
    notify("Its last entry runs to the end of the recording, which is not known here, so it was cut short.")
    return onset
