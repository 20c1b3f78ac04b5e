"""What the tables of wireless headsets share: stamps of arrival, a counter, markers and other columns."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tflab._core import checks
from tflab._core.arrival_times import in_seconds, places_of_arrivals, rate_of_arrivals
from tflab._core.columns import split_unit
from tflab._core.result import listing
from tflab._core.timeline import on_grid
from tflab._core.types import Array
from tflab.errors import InputError, RateError, notify
from tflab.events import event_frame
from tflab.io._stream import Stream
from tflab.io._text.body import filled_cells, read_body
from tflab.io._text.dialect import Dialect, is_content
from tflab.io._triggers import code_marks, in_order
from tflab.units import MICROVOLT, seconds_per

_UNIX_SECONDS = (1e9, 4e9)  # from 2001 to 2096
_FASTEST = 1e6  # Hz, far above any headset's rate


@dataclass(frozen=True)
class Table:
    names: list[str]  # without their units
    units: list[str]
    values: Array  # (samples, columns), with clock times as seconds from the first
    words: dict[int, list[str]]  # the columns of text
    clocks: dict[int, str]  # the columns of clock times, each with its first cell

    def find(self, pattern: str) -> list[int]:
        """The columns whose whole name fits a pattern."""
        return [column for column, name in enumerate(self.names) if re.fullmatch(pattern, name, re.I)]


def line_with(lines: list[str], pattern: str) -> int | None:
    """The first of the opening lines in which a pattern is found."""
    return next((row for row, line in enumerate(lines[:100]) if re.search(pattern, line, re.I)), None)


def first_sample_line(lines: list[str], after: int) -> int:
    for row in range(after, len(lines)):
        if is_content(lines[row]) and re.search(r"\d", lines[row]):
            return row
    raise InputError("It holds no samples.")


def read_table(lines: list[str], after: int, headings: list[str], dialect: Dialect) -> Table:
    """The samples from line `after` on. A last line that the recorder did not finish is left out."""
    first, last = first_sample_line(lines, after), len(lines)
    cells = dialect.split(lines[first])
    width = min(len(headings), len(cells))
    if lines[-1].strip() and last - 1 > first and len(dialect.split(lines[-1])) < width:
        notify("Its last line is not whole, and was left out.")
        last -= 1
    if (count := len(filled_cells(lines[first], dialect))) > len(headings):
        raise InputError(f"Line {first + 1} has {count} values for {len(headings)} names.")
    body = read_body(lines, first, last, dialect, width)
    kept = ~np.isnan(body.values).all(axis=1)
    if not kept.any():
        raise InputError("It holds no samples.")
    named = [split_unit(heading) for heading in headings[:width]]
    return Table(
        [name for name, _ in named],
        [unit for _, unit in named],
        body.values if kept.all() else body.values[kept],
        {column: np.array(words, dtype=object)[kept].tolist() for column, words in body.words.items()},
        {column: cells[column] for column in body.clocks},
    )


def headset_streams(
    table: Table,
    eeg: dict[int, str],
    fs: float | None,
    stated: float | None = None,
    *,
    counter: int | None = None,
    markers: Sequence[int] = (),
    notes: Sequence[tuple[int, str]] = (),
) -> list[Stream]:
    """The EEG, whose columns and names are in `eeg`, and an auxiliary stream of the other columns.

    `notes` are annotations, each with the number of its sample.
    """
    if not eeg:
        raise InputError("It holds no columns of raw EEG.")
    stamps = sorted({*table.clocks, *table.find(r"(original)?time ?stamps?")})
    if worded := [column for column in (*eeg, *stamps) if column in table.words]:
        cell = table.words[worded[0]][0][:60]
        raise InputError(f"Column {table.names[worded[0]]} has {cell!r}, which is not a number or a time.")
    times, start_time = _times(table, stamps)
    stated = checks.number("The rate that it states", stated, above=0, high=_FASTEST) if stated else None
    if times is not None:
        rate = rate_of_arrivals(times, None if stated else fs, stated)
    elif not (rate := stated or fs or 0):
        raise RateError("The sampling rate is missing. Give it in Hz with fs= (--fs on the command line).")
    counts = np.arange(len(table.values)) if counter is None else table.values[:, counter]
    places = places_of_arrivals(times, rate, counts)
    places -= places[0]
    at = places[[min(sample, len(places) - 1) for sample, _ in notes]] / rate
    marks = in_order(
        *(_marks(table, column, places, rate) for column in markers),
        event_frame(at, 0.0, label=np.array([text for _, text in notes], dtype=object)),
    )

    def stream(names: dict[int, str], unit: str, is_auxiliary: bool) -> Stream:
        data, units = on_grid(table.values[:, list(names)].T, places), [table.units[c] or unit for c in names]
        return Stream(
            data, rate, list(names.values()), units, marks, (), start_time, is_auxiliary=is_auxiliary
        )

    used = {*eeg, *stamps, *table.words}
    others = {column: name for column, name in enumerate(table.names) if column not in used}
    measured = [
        c for c in others if c not in (counter, *markers) and pd.Series(table.values[:, c]).nunique() > 1
    ]
    if measured:
        names = listing([others[column] for column in measured])
        notify(f"Columns that are not EEG are read only if they are asked for by name: {names}.")
    if texts := [table.names[column] for column in table.words if column not in markers]:
        notify(f"Columns of text were left out: {listing(texts)}.")
    return [stream(eeg, MICROVOLT, False), *([stream(others, "a.u.", True)] if others else [])]


def _marks(table: Table, column: int, places: Array, fs: float) -> pd.DataFrame:
    if column in table.words:
        texts = np.array(table.words[column], dtype=object)
        is_new = (texts != "") & (texts != np.r_[[""], texts[:-1]])
        return event_frame(places[is_new] / fs, 0.0, label=texts[is_new])
    return code_marks(on_grid(table.values[None, :, column], places), 0, fs, table.names[column])


def _times(table: Table, stamps: list[int]) -> tuple[Array | None, datetime.datetime | None]:
    """The samples' times in seconds and the start, from numbers if a column has them, else from a clock."""
    written = next(iter(table.clocks.values()), "").replace(",", ".")
    start = datetime.datetime.fromisoformat(written) if re.match(r"\d{4}-\d\d-\d\d.\d\d:", written) else None
    # A spreadsheet may have rounded the stamps until they no longer advance.
    advancing = [column for column in stamps if len(np.unique(table.values[:5000, column])) > 2]
    if not advancing:
        return None, start
    column = min(advancing, key=lambda column: column in table.clocks)
    times = in_seconds(
        table.values[:, column], 1.0 if column in table.clocks else seconds_per(table.units[column])
    )
    if start is None and _UNIX_SECONDS[0] < times[0] < _UNIX_SECONDS[1]:
        start = _in_local_zone(datetime.datetime.fromtimestamp(round(times[0], 6), datetime.UTC), written)
    return times, start


def _in_local_zone(start: datetime.datetime, written: str) -> datetime.datetime:
    """The same moment, in the time zone in which it is also written as a time of day."""
    if not (clock := re.match(r"(\d\d?):(\d\d):", written)):
        return start
    ahead = 60 * (int(clock[1]) - start.hour) + int(clock[2]) - start.minute
    minutes = 15 * round(((ahead + 660) % 1440 - 660) / 15)
    return start.astimezone(datetime.timezone(datetime.timedelta(minutes=minutes)))
