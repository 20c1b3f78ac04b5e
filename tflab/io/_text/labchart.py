"""LabChart's text exports. Each block has its own header, and becomes a sweep."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tflab._core.timeline import place_arrays
from tflab._core.types import Array
from tflab.errors import InputError
from tflab.events import event_frame, sweep_marks
from tflab.io._stream import Stream
from tflab.io._text.body import filled_cells, read_body, without_blank_rows
from tflab.io._text.dialect import Dialect, is_content
from tflab.units import UNKNOWN, UNSTATED, seconds_per

_OPENING = "Interval="


@dataclass(frozen=True)
class _Block:
    samples: Array
    fs: float
    names: list[str]
    units: list[str]
    comments: list[tuple[int, str]]  # each with its sample


def is_labchart(lines: list[str]) -> bool:
    return any(line.startswith(_OPENING) for line in lines[:20])


def read_labchart(lines: list[str], dialect: Dialect) -> Stream:
    dialect = Dialect("\t", dialect.decimal) if "\t" in "".join(lines[:20]) else dialect
    opens = [row for row, line in enumerate(lines) if line.startswith(_OPENING)]
    blocks = [_block(lines, *span, dialect) for span in zip(opens, [*opens[1:], len(lines)], strict=True)]
    fs, names, units = blocks[0].fs, blocks[0].names, blocks[0].units
    if any((block.fs, block.names, block.units) != (fs, names, units) for block in blocks):
        raise InputError("Its blocks differ in rate, channels or units. Export them one at a time.")
    pieces = place_arrays([block.samples for block in blocks])
    onsets = [
        start + at for start, block in zip(pieces.starts, blocks, strict=True) for at, _ in block.comments
    ]
    texts = np.array([text for block in blocks for _, text in block.comments], dtype=object)
    sweeps = sweep_marks(pieces.starts / fs, pieces.lengths / fs, "block")
    marks = pd.concat([sweeps, event_frame(np.divide(onsets, fs), 0.0, label=texts)])
    return Stream(pieces, fs, names, units, marks.sort_values("onset", kind="stable"), pieces.starts)


def _block(lines: list[str], first: int, last: int, dialect: Dialect) -> _Block:
    """The block in lines [first, last), from which the comments are taken out."""
    header = {}
    while first < last and (not is_content(lines[first]) or re.match(r"\w+=", lines[first])):
        key, *cells = dialect.split(lines[first].replace("=", "", 1))
        header[key], first = cells, first + 1
    if first == last:
        raise InputError(f"The block that ends on line {last} has no samples.")
    comments = []
    for index, row in enumerate([row for row in range(first, last) if is_content(lines[row])]):
        lines[row], *notes = re.split(r"\s#(?:\*|\d+) ?", lines[row])
        comments += [(index, note.strip()) for note in notes]
    width = len(filled_cells(lines[first], dialect))
    names = [name for name in header.get("ChannelTitle", []) if name] or [""] * max(width - 1, 1)
    if len(names) > width:
        raise InputError(f"Line {first + 1} has {width} values for {len(names)} channels.")
    samples = without_blank_rows(read_body(lines, first, last, dialect, width).values).T[-len(names) :]
    ranges = [cell.split()[-1] if cell else UNKNOWN for cell in header.get("Range", [])]
    chosen = header.get("UnitName", ["*"] * len(ranges))
    units = [plain if unit == "*" else unit for unit, plain in zip(chosen, ranges, strict=False)]
    units = (units + [UNSTATED] * len(names))[: len(names)]
    return _Block(samples, _rate(" ".join(header.get("Interval", []))), names, units, comments)


def _rate(interval: str) -> float:
    """The sampling rate, from an interval such as "0,5 ms"."""
    number, unit, *_ = [*interval.split(), "", ""]
    seconds = (Dialect("\t", ".").number(number.replace(",", ".")) or 0) * (seconds_per(unit) or 1)
    if not (unit and seconds > 0):
        raise InputError(f"Its interval is {interval.strip()!r:.40}, which is no length of time.")
    return float(f"{1 / seconds:.10g}")
