"""The text that BIOPAC's AcqKnowledge and Student Lab save with a header."""

import datetime
import re
from pathlib import Path

import numpy as np

from tflab._core.types import Array
from tflab.errors import InputError, notify
from tflab.io._stream import Stream
from tflab.io._text.body import filled_cells, read_body
from tflab.io._text.dialect import Dialect, read_lines, sniff
from tflab.io._text.headset import first_sample_line, line_with
from tflab.units import UNKNOWN, seconds_per

_INTERVAL = r"(?<!\d)(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) *([^\W\d]{0,6}sec)/sample"
_PADDING = ' \t,;|"'


def read_biopac(
    path: Path, encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None
) -> list[Stream]:
    lines = read_lines(path, encoding)
    timing, counted = line_with(lines, _INTERVAL), line_with(lines, r"^\W*\d+ channel")
    # A channel's own name may be CH1 too, and the line of names is the last of its kind.
    pattern = re.compile(r"\W*(\w+\W+)?(CH ?\d+\W*)+", re.IGNORECASE)
    headings = [row for row, line in enumerate(lines[:400]) if len(line) < 2000 and pattern.fullmatch(line)]
    if timing is None or counted is None or not headings:
        raise InputError("It lacks the header that BIOPAC's software writes.")
    n_channels = int(re.findall(r"\d+", lines[counted])[0])
    about = [line.strip(_PADDING) for line in lines[counted + 1 : headings[-1]]]
    about = about if len(about) == 2 * n_channels else [line for line in about if line]
    if len(about) != 2 * n_channels:
        raise InputError(f"Its header does not give a name and a unit for each of its {n_channels} channels.")
    if (count := len(re.findall(r"CH ?\d+", lines[headings[-1]], re.IGNORECASE))) != n_channels:
        raise InputError(f"Its header lists {n_channels} channels, and its table has {count}.")
    first = first_sample_line(lines, headings[-1] + 1)
    dialect = sniff(lines[first_sample_line(lines, first + 1) :], delimiter, decimal)
    samples = _samples(lines, first, dialect, n_channels)
    number, unit = re.findall(_INTERVAL, lines[timing], re.IGNORECASE)[0]
    if not (interval := float(number.replace(",", ".")) * (seconds_per(re.sub("^micro", "u", unit)) or 0)):
        raise InputError(f"Its sampling interval is {number} {unit}.")
    began = re.search(r"Recording on: *(\d{4}-\d\d-\d\d \d\d:\d\d:[\d.]+)", "\n".join(lines[:counted]))
    start_time = datetime.datetime.fromisoformat(began[1]) if began else None
    units = [unit or UNKNOWN for unit in about[1::2]]
    return [Stream(samples, float(f"{1 / interval:.6g}"), about[::2], units, start_time=start_time)]


def _samples(lines: list[str], first: int, dialect: Dialect, n_channels: int) -> Array:
    """The channels' values, without a column of times, and without the line that counts their samples."""
    cells, second = filled_cells(lines[first], dialect), first_sample_line(lines, first + 1)
    width = len(filled_cells(lines[second], dialect))
    if width not in (n_channels, n_channels + 1):
        raise InputError(f"Line {second + 1} has {width} values for {n_channels} channels.")
    counts = [int(match[1]) for cell in cells if (match := re.fullmatch(r"(\d+)( samples)?", cell))]
    values = _values(lines, second, len(lines), dialect, width)
    # Whole numbers are the first sample only among other whole numbers, and if they do not count them.
    is_counts = len(counts) == n_channels == sum(map(bool, cells)) and (
        width > n_channels
        or "samples" in lines[first]
        or max(counts) == len(values)
        or np.any(values % 1 > 0)
    )
    if not is_counts:
        values = np.vstack([_values(lines, first, first + 1, dialect, width), values])
    elif max(counts) != len(values):
        notify(f"Its header counts {max(counts)} samples, and it holds {len(values)}.")
    return values.T[-n_channels:]


def _values(lines: list[str], first: int, last: int, dialect: Dialect, width: int) -> Array:
    body = read_body(lines, first, last, dialect, width)
    if words := [cells[0] for cells in body.words.values()]:
        raise InputError(f"Line {first + 1} has {words[0][:60]!r}, which is not a number.")
    return np.asarray(body.values[~np.isnan(body.values).all(axis=1)])
