"""A table of marks or stages, from text or a workbook: its cells, and what each column is for."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from tflab._core import checks
from tflab._core.columns import LONGEST_HEADING, split_unit
from tflab._core.result import listing
from tflab.errors import InputError, notify
from tflab.io._scorings.request import Columns, Request
from tflab.io._text.dialect import Dialect, is_content, sniff
from tflab.io._text.header import spaced_readings, with_units

Row = tuple[int, list[str]]  # a line's number and its cells

# Each role's headings, in order of preference.
ROLES = {
    "onset": [
        r"(recording |event )?onset( ?time)?",
        r"(t ?|event |epoch )?(start|begin(ning)?)( ?time)?|from|tmin",
        r"(clock )?time|latency",
        r"time ?stamp|date ?time",
    ],
    "duration": [r"(event )?duration|dur|length"],
    "end": [r"(t ?|event |epoch )?(end|stop|offset|finish)( ?time)?|to|tmax"],
    "label": [
        r"label",
        r"trial type",
        r"description|annotation|event( ?(type|name))?|type|class",
        r"name|text|value|comment",
    ],
    "stage": [r"(sleep ?)?stages?|hypno(gram)?"],
    "channel": [r"channels?|chan|ch names|electrode"],
    "epoch": [r"epochs?( ?(no|number|#))?"],
    "date": [r"date"],
    "run": [r"(run|session|night|recording|subject|participant|animal|file|scorer|rater)( ?(id|no|name))?"],
}


@dataclass(frozen=True)
class Table:
    """Cells as text, under their headings if there are any."""

    headings: list[str] | None
    rows: list[Row]
    dialect: Dialect
    title: str = ""
    known_roles: dict[str, int] | None = None  # those that the file's format defines
    is_time_of_day: bool = False  # whether the format's clock times are known not to be elapsed times
    is_text: bool = False  # whether the headings are as in the file, and not the keys of JSON records

    def roles(self, request: Request) -> dict[str, int]:
        """Each role's column, from the user, or else from the format or the headings."""
        named = named_columns(request)
        if request.columns is not None and not named:
            return _ordered_columns(request.columns)
        chosen = {role: self._index(name) for role, name in named.items()}
        found = heading_roles(self.headings or []) if self.known_roles is None else self.known_roles
        if "end" in chosen or "epoch" in chosen:
            found = {r: n for r, n in found.items() if r != ("duration" if "end" in chosen else "onset")}
        return {role: index for role, index in found.items() if index not in chosen.values()} | chosen

    def _index(self, name: str | int) -> int:
        headings = self.headings or []
        for spellings in (headings, [_name_and_unit(heading)[0] for heading in headings]):
            if _same_name(name) in (names := list(map(_same_name, spellings))):
                return names.index(_same_name(name))
        if str(name).isdecimal() and 1 <= int(name) <= max((len(cells) for _, cells in self.rows), default=0):
            return int(name) - 1
        raise InputError(f"It has no column {name!r:.60}. {self.listed()}")

    def listed(self) -> str:
        """A sentence that names the columns."""
        if not self.headings:
            return "Its columns have no headings."
        return f"Its columns are: {listing([name[:40] for name in self.headings if name], 20)}."

    def column(self, index: int) -> list[str]:
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def unit(self, index: int) -> str:
        """The unit in a column's heading, known or not."""
        return _name_and_unit(self.headings[index])[1] if self.headings and index < len(self.headings) else ""


def _name_and_unit(heading: str) -> tuple[str, str]:
    name, unit = split_unit(heading)
    bracketed = not unit and len(name) <= LONGEST_HEADING and re.fullmatch(r"(.+?) ?[(\[](.*)[)\]]", name)
    return (bracketed[1], bracketed[2]) if bracketed else (name, unit)


@functools.lru_cache(maxsize=1024)
def _role_of(heading: str) -> tuple[str, int] | None:
    """The role that a heading names, and its place among that role's headings."""
    name = re.sub(r"[_.]", " ", _name_and_unit(heading)[0].casefold()).strip()
    for role, patterns in ROLES.items():
        for rank, pattern in enumerate(patterns):
            # A name such as event_sample has a unit, and so it holds numbers.
            if re.fullmatch(pattern, name) and not (role == "label" and split_unit(heading)[1]):
                return role, rank
    return None


def heading_roles(headings: Sequence[str]) -> dict[str, int]:
    """For each role that some headings name, the column of the best of them."""
    named = [(*found, index) for index, found in enumerate(map(_role_of, headings)) if found]
    best = {role: index for role, _, index in sorted(named, reverse=True)}
    return {role: best[role] for role in ROLES if role in best}


def run_columns(headings: Sequence[str]) -> list[int]:
    """Every column that may tell one recording or scoring from another."""
    return [index for index, heading in enumerate(headings) if "run" in heading_roles([heading])]


def _count_roles(cells: Sequence[str]) -> int:
    """How many of the cells head a time or a name. Words such as Date also stand in titles."""
    return len(heading_roles(cells).keys() - {"date", "run"})


def named_columns(request: Request) -> dict[str, str | int]:
    """The roles that the user has given to columns by their headings, or by their numbers from 1."""
    columns = request.columns
    if isinstance(columns, str) and "=" in columns:
        parts = [part.partition("=") for part in re.split(r"[,;](?= *\w+ *=)", columns)]
        columns = {role.strip(): name.strip() for role, _, name in parts}
    elif isinstance(columns, str) and "," not in columns and columns not in ROLES:
        columns = {"stage" if request.wanted == "stages" else "label": columns}
    if not isinstance(columns, Mapping):
        return {}
    return {checks.choice("Each role in columns", role, ROLES): name for role, name in columns.items()}


def _ordered_columns(columns: Columns) -> dict[str, int]:
    names = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(names, Iterable):
        raise InputError(f"columns must name the columns, as in 'onset,duration,label', not {columns!r:.60}.")
    roles = [str(name).strip() for name in names]
    return {
        checks.choice("Each of columns", role, ROLES): index
        for index, role in enumerate(roles)
        if role.lower() not in ("", "none", "-", "_")
    }


def _same_name(name: object) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFC", str(name))).casefold()


def parse_table(lines: list[str], request: Request) -> Table:
    """The cells of some lines, and the heading among them."""
    if request.is_workbook:
        dialect = Dialect("\t", request.decimal or ".")
        rows = [(number, dialect.split(line)) for number, line in enumerate(lines, 1) if line]
    else:
        lines = _rejoined(list(lines))
        dialect = sniff(lines, request.delimiter, request.decimal)
        rows = _text_rows(lines, dialect)
    asked = {_same_name(name) for name in named_columns(request).values() if not str(name).isdecimal()}
    title = ""
    for place, (number, cells) in enumerate(rows[:50]):
        below = rows[place + 1 :]
        names = _spaced_names(lines[number - 1], dialect) if dialect.delimiter == " " else cells
        if (asked and asked <= set(map(_same_name, names))) or _is_heading(names, below, dialect):
            body = [row for row in below if row[1] != cells]  # files that were joined repeat it
            if body and (named := with_units(names, body[0][1])):
                names, body = named, body[1:]
            return Table(names, body, dialect, title, is_text=True)
        if label := re.fullmatch(r"\[(.*)\]", " ".join(filter(None, cells))):
            title = label[1]
    return Table(None, rows, dialect, title)


def _text_rows(lines: list[str], dialect: Dialect) -> list[Row]:
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        cells = dialect.split(line if is_content(line) else line.lstrip("# "))
        if is_content(line):
            if any(cells) or line.strip() == '""':  # which is how a lone empty cell is written
                rows.append((number, cells))
        elif _count_roles(cells) > 1:  # a comment may be the heading, as in MNE's files
            rows.append((number, cells))
        elif rows and 1 < len(cells) == len(rows[-1][1]) and sum(map(dialect.is_value, cells)) > 1:
            notify(f"Line {number} starts like a comment, and was left out: {line[:60]!r}.")
    return rows


def _spaced_names(line: str, dialect: Dialect) -> list[str]:
    """The reading of a line in which most names are known."""
    readings = spaced_readings(line.lstrip("# "), dialect)
    return max(readings, key=lambda names: (_count_roles(names), -len(names)))


def _is_heading(cells: list[str], below: list[Row], dialect: Dialect) -> bool:
    count = _count_roles(cells)
    if count > 1 and "" in (rest := cells[max(heading_roles(cells).values()) :]):
        cells = cells[: len(cells) - len(rest) + rest.index("")]  # notes may stand beside the table
    filled = [cell for cell in cells if cell]
    if not count or any(map(dialect.is_value, filled)):
        return False
    if count > 1:
        return True
    fits = len(filled) <= 2 or (dialect.delimiter != " " and bool(below) and len(below[0][1]) == len(cells))
    return fits and not any(_count_roles(other) > 1 for _, other in below[:8])


def _rejoined(lines: list[str]) -> list[str]:
    """Put a quoted cell that runs over several lines back on its first, and keep the lines' numbers."""
    for row, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*(""[^"]*)*$', line):
            following = range(row + 1, min(row + 20, len(lines)))
            last = next((n for n in following if lines[n].count('"') % 2), row)
            lines[row : last + 1] = ["\n".join(lines[row : last + 1])] + [""] * (last - row)
    return lines
