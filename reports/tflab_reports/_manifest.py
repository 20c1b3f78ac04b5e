"""What a manifest's columns mean to a report: parameters, or facts about each recording such as its group."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tflab._support import as_path, listing, parse_setting
from tflab.batch import Job
from tflab.errors import InputError, notify
from tflab_reports import catalogue, runner
from tflab_reports._provenance import name_if_absolute

_ALIASES = {"channel": "channels"}
_MISSING = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan")  # as R, BIDS, Excel and pandas write an empty cell
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,11})(\.\d+)?")


def job_parameters(name: str, job: Job) -> dict[str, Any]:
    """The parameters in a job's row. A bad value stops the batch, but a missing file fails only its job."""
    known = catalogue.parameters(name)
    cells = {_ALIASES.get(key, key): text for key, text in job.cells.items() if text not in _MISSING}
    try:
        values = {
            key: parse_setting(key, text, known[key].annotation, job.decimal)
            for key, text in cells.items()
            if key in known
        }
        values = runner.plain_parameters(name, values)
    except InputError as error:
        raise InputError(f"In the manifest's row of {job.name}: {error}") from error
    paths = {key: str(path) for key, path in catalogue.input_paths(values).items()}
    paths |= {"checkpoint": values["checkpoint"]} if values.get("checkpoint") else {}
    located = {key: job.base / as_path(text.replace("\\", "/")) for key, text in paths.items()}
    return values | {key: str(path.absolute()) for key, path in (located | {"file": job.path}).items()}


def own_columns(name: str, jobs: Sequence[Job]) -> pd.DataFrame:
    """The columns that are no parameters, by recording. A misspelt parameter is refused."""
    known = [*catalogue.parameters(name), *_ALIASES]
    headings = {heading.casefold(): heading for job in jobs for heading in job.headings}
    own = {key: heading for key, heading in headings.items() if key not in known}
    if files := [own.pop(key) for key in catalogue.PATHS if key in own]:
        notify(f"The {name} report takes no {listing(files)}, so that column of the manifest has no effect.")
    for key, heading in own.items():
        _refuse_near_miss(name, key, heading, known)
    if own:
        notify(
            f"These columns of the manifest are no parameters of the {name} report, and were only copied "
            f"into the combined tables: {listing(list(own.values()))}."
        )
    columns = {heading: _column(key, jobs) for key, heading in own.items()}
    return pd.DataFrame(columns, index=[job.name for job in jobs])


def _refuse_near_miss(name: str, key: str, heading: str, known: list[str]) -> None:
    # A heading such as "High pass (Hz)" or "hypnogram file" is a parameter in other words.
    bare = re.sub(r"[(\[].*|[\W_]+(file|path|hz|s)$|[\W_]", "", key[:200])
    for parameter in known:
        if _is_near(bare, parameter.replace("_", "")):
            raise InputError(
                f"The manifest's column {heading!r} is no parameter of the {name} report. "
                f"Did you mean {parameter!r}? If it is a column of your own, give it another name."
            )
    if key not in ("origin", "run") and (hint := catalogue.reading_hint(name, key)):
        raise InputError(f"The manifest's column {heading!r} is no parameter of the {name} report. {hint}")


def _is_near(word: str, parameter: str) -> bool:
    """Whether two words differ by a wrong, missing or swapped letter. Short words must be equal."""
    if min(len(word), len(parameter)) < 4 or len(word) > 50:
        return word == parameter
    if len(word) == len(parameter):
        wrong = [index for index, letter in enumerate(word) if letter != parameter[index]]
        is_swap = len(wrong) == 2 and wrong[1] - wrong[0] == 1 and sorted(word) == sorted(parameter)
        if len(wrong) == 1 or is_swap:
            return True
    return difflib.SequenceMatcher(None, word, parameter).ratio() >= 0.85


def _column(key: str, jobs: Sequence[Job]) -> list[Any]:
    """Numbers if every cell is one, and otherwise the cells as they are typed, such as the code 007."""
    cells = [job.cells.get(key) for job in jobs]
    numbers = [
        cell.replace(",", ".") if cell and job.decimal == "," else cell
        for cell, job in zip(cells, jobs, strict=True)
    ]
    numbers = [None if cell in _MISSING else cell for cell in numbers]
    if any(numbers) and all(cell is None or _NUMBER.fullmatch(cell) for cell in numbers):
        return [float(cell or "nan") for cell in numbers]
    return [cell and name_if_absolute(cell) for cell in cells]


def names_as_given(job: Job, parameters: dict[str, Any]) -> dict[Path, str]:
    """Each of a job's input files as the user wrote it, or by its name alone if that was a full path."""
    typed = job.cells | {"file": job.given}
    return {
        path: name_if_absolute(typed.get(key) or path.name)
        for key, path in catalogue.input_paths(parameters).items()
    }
