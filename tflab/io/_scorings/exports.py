"""The text that scoring programs export, each recognised by its content.

Each reader returns None for a file that is not its own. Lines above the table, which may name the patient,
are not kept.
"""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from tflab._core.clock import Clock
from tflab._core.stages import SCHEMES, stage_code, stage_name
from tflab.errors import InputError, notify
from tflab.events import event_frame
from tflab.io._scorings.companions import companion
from tflab.io._scorings.request import Request, Scoring
from tflab.io._scorings.selection import table_scoring
from tflab.io._scorings.table import Row, Table, heading_roles, parse_table
from tflab.io._text import clock_times
from tflab.io._text.dialect import Dialect, is_content, read_lines, sniff

_HEAD = 200  # lines in which a format's heading must lie
# The legend that Sirenia stores in a new scoring. 0 is an artifact, and 128 is added for a stage with an X.
_SIRENIA_CODES = {0: "?", 1: "W", 2: "NREM", 3: "REM", 129: "W", 130: "NREM", 131: "REM", 255: "?"}


def _find(lines: list[str], pattern: str) -> int | None:
    """The first line near the top that matches."""
    search = re.compile(pattern, re.IGNORECASE).search
    return next((n for n, line in enumerate(lines[:_HEAD]) if search(line[:1000])), None)


def _table_at(lines: list[str], top: int, request: Request) -> Table:
    """The table whose heading is on line `top`, counted from 0."""
    delimiter = max("\t;,|", key=lines[top].count)
    if delimiter not in lines[top]:
        lines, delimiter = [re.sub(" {2,}", "\t", line) for line in lines], "\t"
    delimiter = sniff(lines[top:], request.delimiter or delimiter, ".").delimiter
    split = Dialect(delimiter, ".").split
    headings = split(lines[top])
    rows = [(n, split(line)) for n, line in enumerate(lines[top + 1 :], top + 2) if is_content(line)]
    rows = [row for row in rows if any(row[1]) and row[1] != headings]
    has_comma = any(re.fullmatch(r"\d+,\d+", cell) for _, cells in rows for cell in cells)
    decimal = request.decimal or ("," if has_comma else ".")
    return Table(headings, rows, sniff(lines[top:], delimiter, decimal), is_time_of_day=True)


def _column(table: Table, pattern: str) -> int | None:
    return next((n for n, name in enumerate(table.headings or []) if re.search(pattern, name, re.I)), None)


def _with_roles(table: Table, **roles: int | None) -> Table:
    return replace(table, known_roles={role: n for role, n in roles.items() if n is not None})


def remlogic(path: Path, lines: list[str], request: Request) -> Scoring | None:
    """Embla RemLogic. Stages are events like any other. Its stage column only says where each event lies."""
    top = _find(lines, r"^(?=.*\[hh:mm:ss).*\[s\]")
    if top is None or _find(lines, r"remlogic|\bSLEEP-(S\d|REM|UNSCORED)") is None:
        return None
    table = _table_at(lines, top, request)
    onset, duration = _column(table, r"\[hh:mm:ss"), _column(table, r"\[s\]")
    label = _column(table, r"^(event|[eé]v[eéè]nement|ereignis|evento)$")
    if label is None:
        return None
    channel = _column(table, r"^(location|emplacement|ort)$")
    return table_scoring(
        _with_roles(table, onset=onset, duration=duration, label=label, channel=channel), request
    )


def nox(path: Path, lines: list[str], request: Request) -> Scoring | None:
    """Noxturnal. Its headings are in the lab's language, above a line of units in brackets."""
    units = _find(lines, r'^"?\[\]"?[,;\t]"?\[\w*\]')
    top = next((n for n in reversed(range(units or 0)) if lines[n].strip()), None)
    if units is None or top is None:
        return None
    table = _table_at(lines, top, request)
    (_, brackets), *rows = table.rows
    if not rows:
        return Scoring(event_frame(label=""))
    first = rows[0][1]
    clocks = [n for n, cell in enumerate(first) if clock_times.CLOCK.fullmatch(clock_times.tidy(cell))]
    words = [n for n, cell in enumerate(first) if n not in clocks and table.dialect.number(cell) is None]
    found = {
        **dict(zip(("onset", "end"), clocks, strict=False)),
        **dict(zip(("label",), words, strict=False)),
        **heading_roles(table.headings or []),
    }
    if "[s]" in brackets and "end" not in found:
        found["duration"] = brackets.index("[s]")
    roles = {role: found.get(role) for role in ("onset", "end", "label")}
    duration = None if "end" in found else found.get("duration")  # it is rounded, and the times are not
    return table_scoring(_with_roles(replace(table, rows=rows), duration=duration, **roles), request)


def sirenia(path: Path, lines: list[str], request: Request) -> Scoring | None:
    """Pinnacle's Sirenia Sleep. An X after a stage flags an artifact in that epoch."""
    top = _find(lines, r"^(?=.*start time).*score #|time from start.*numeric")
    if top is None:
        return None
    table = _table_at(lines, top, request)
    scorers = {name: n for n, name in enumerate(table.headings or []) if name.lower().endswith("numeric")}
    if scorers:
        chosen = 0 if request.columns is not None else request.chosen_run(list(scorers), "scorers")
        codes, request = list(scorers.values())[chosen], replace(request, run=None)
        onset, date = _column(table, "^time$"), _column(table, "^date$")
        scoring = table_scoring(_with_roles(table, onset=onset, date=date, stage=codes), request)
        return replace(scoring, scheme=_SIRENIA_CODES)
    onset, end, stage = (_column(table, name) for name in ("^start time", "^end time", "^score$"))
    scoring = table_scoring(_with_roles(table, onset=onset, end=end, stage=stage), request)
    return replace(scoring, scheme={"Wake X": "W", "Non REM X": "NREM", "REM X": "REM"})


def domino(path: Path, lines: list[str], request: Request) -> Scoring | None:
    """Somnomedics Domino. A line is a time and a stage, or a span of time, its length and a name."""
    if _find(lines, r"^\W*Signal ID:") is None or (line := _find(lines, r"^\W*Start Time:")) is None:
        return None
    request.note_unused("a Domino export", "columns", "delimiter", "decimal", "fs", "run")
    start = clock_times.tidy(lines[line].partition(":")[2].strip(' \t;,"'))
    if not clock_times.CLOCK.fullmatch(start):
        raise InputError(f"Its start time, on line {line + 1}, is no date and time.")
    rate = re.search(r"(?im)^[^\w\n]*Rate:\s*(\d+(?:\.\d*)?) ?(m?)s", "\n".join(lines[:_HEAD]))
    epoch = float(rate[1]) / (1000 if rate[2] else 1) if rate else 0.0
    rows = _domino_rows(lines)
    starts, ends, labels = ([cells[n] for _, cells in rows] for n in range(3))
    is_dated = clock_times.are_dated(starts)
    if starts and is_dated:  # the header has its date as Windows writes it, and the rows have the day first
        start = clock_times.in_order_of(starts, start)
    onset = clock_times.since(starts, start if is_dated else clock_times.undated(start))
    duration = np.nan_to_num(clock_times.between(starts, ends), nan=epoch)
    return Scoring(
        event_frame(onset, duration, label=np.array(labels, dtype=object)),
        Clock("wall", clock_times.as_start(start, request.file_start, among=starts)),
        scheme={"A": "unscored"},  # an artifact
        are_stages=rate is not None,
    )


def _domino_rows(lines: list[str]) -> list[Row]:
    time = r"(?:[\d./-]{8,10} )?\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: ?[AP]M)?"
    stage = r"(?:[;\t][^;\t:]*)?"  # an export "with sleep profile" adds the stage in which an event lies
    entry = re.compile(rf"({time})(?: ?- ?({time}))? *[;\t](?:[ \d.,]*[;\t])*([^;\t]*){stage}")
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        text = line.replace('"', "").strip().rstrip(";,\t")
        if match := entry.fullmatch(text if re.search("[;\t]", text) else f"{text};"):
            times = [clock_times.tidy(match[group] or "") for group in (1, 2)]
            rows.append((number, [*times, match[3].strip()]))
        elif text[:1].isdigit() or (rows and is_content(text)):
            raise InputError(f"Line {number} is not a time and a name, as a Domino export has them.")
    return rows


def visbrain(path: Path, lines: list[str], request: Request) -> Scoring | None:
    """Visbrain Sleep. Each stage has the time at which it ends. Or the codes are in a file beside it."""
    if (description := companion(path)) and description.suffix == ".txt":
        pairs = dict(line.split() for line in read_lines(description, None) if len(line.split()) == 2)
        if "time" in pairs:
            scoring = table_scoring(parse_table(lines, request), request)
            epoch = float(pairs.pop("time"))
            notify(f"Its codes and its epoch of {epoch:g} s are in {description.name}.")
            return replace(scoring, scheme={code: name for name, code in pairs.items()}, epoch=epoch)
    if _find(lines, r'^"?\*(Duration_sec|Datafile)') is None:
        return None
    if request.wanted == "marks":
        raise InputError("It is a Visbrain hypnogram, which holds stages and no marks.")
    table = parse_table(["" if line.lstrip('"').startswith("*") else line for line in lines], request)
    return table_scoring(_with_roles(table, stage=0, end=1), request)


def elan(path: Path, lines: list[str], request: Request) -> Scoring | None:
    """The .hyp files of ELAN, which Visbrain also writes: the seconds per entry, and then R&K codes."""
    base, top = re.fullmatch(r"time_base\s+([0-9]+(?:\.[0-9]*)?)\s*", lines[0]), _find(lines, "^epoch_list")
    if base is None or top is None or request.wanted == "marks":
        return None
    codes = {**SCHEMES["rk"], -1: "unscored", -2: "unscored"}
    return Scoring(" ".join(lines[top + 1 :]).split(), scheme=codes, epoch=float(base[1]))


def zurich(path: Path, lines: list[str], request: Request) -> Scoring | None:
    """The .vis files of the Zurich sleep laboratories, which are named and not read."""
    rows = [line.split() for line in lines[:_HEAD] if line.strip()]
    if path.suffix.lower() == ".vis" and rows and len(rows[0]) == 1 and any(len(row) > 1 for row in rows):
        raise InputError(
            "It is a Zurich .vis scoring, which tflab does not read, because the file does not state its "
            "epoch length. Export one stage for each epoch as text."
        )
    return None


def bids(path: Path, lines: list[str], request: Request) -> Scoring | None:
    """A BIDS events file: tabs, then onset and duration in seconds, and trial_type as the label."""
    is_named, headings = path.name.lower().endswith("events.tsv"), lines[0].split("\t")
    # The specification has these two columns first, but not every writer of events.tsv does.
    places = [n for n, name in enumerate(headings) if name in ("onset", "duration")]
    if request.delimiter or not (headings[:2] == ["onset", "duration"] or (is_named and len(places) == 2)):
        return None
    times = ["\t".join(cell for n, cell in enumerate(line.split("\t")) if n in places) for line in lines]
    decimal = sniff(times, "\t", request.decimal).decimal
    table = parse_table(lines, replace(request, delimiter="\t", decimal=decimal))
    roles = heading_roles(table.headings or [])
    if "onset" not in roles:
        raise InputError("Its first line holds numbers beside the headings. Is a line break missing?")
    if is_named or "trial_type" in (table.headings or []):
        roles.pop("end", None)  # a column called offset is the author's own
    if is_named and (label := _column(table, "^trial_type$")) is not None:
        roles["label"] = label
    rows = [row for row in table.rows if row[1][roles["onset"] :][:1] != ["n/a"]]
    if len(rows) < len(table.rows):
        notify(f"Rows whose onset is n/a were left out: {len(table.rows) - len(rows)}.")
    scoring = table_scoring(replace(table, rows=rows, known_roles=roles), request)
    if is_named and request.wanted == "stages" and request.scheme is None:
        return replace(scoring, scheme=_bids_levels(path))
    return scoring


def _bids_levels(path: Path) -> dict[str, str] | None:
    """The meanings of numbered stages, if the JSON file beside the events gives one set of them."""
    if (sidecar := companion(path)) is None:
        return None
    try:
        described = [column.get("Levels", {}) for column in json.loads(sidecar.read_bytes()).values()]
        named = [{code: stage_name(name) for code, name in levels.items()} for levels in described]
    except (ValueError, AttributeError, RecursionError):
        return None
    codes = [
        {c: stage for c, stage in levels.items() if stage and stage_code(c) is not None} for levels in named
    ]
    schemes = [scheme for scheme in codes if "W" in scheme.values()]
    if not schemes or any(scheme != schemes[0] for scheme in schemes):
        return None
    notify(f"Its codes are in {sidecar.name}: {', '.join(map('='.join, schemes[0].items()))}.")
    return schemes[0]


EXPORTS: tuple[Callable[[Path, list[str], Request], Scoring | None], ...] = (
    bids,
    domino,
    remlogic,
    sirenia,
    nox,
    visbrain,
    elan,
    zurich,
)
