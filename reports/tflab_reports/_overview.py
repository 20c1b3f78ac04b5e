"""What a cohort's reports add up to: combined tables, and an index page with each one's findings."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from tflab.errors import InputError, collect_notices, notify
from tflab.io.write_tables import plain_text
from tflab_reports import catalogue
from tflab_reports._document import paragraphs
from tflab_reports._shell import notes_in, paragraphs_in, write_page
from tflab_reports.page import CohortPage, counted

# These columns hold names, also where every name looks like a number.
_TEXT_COLUMNS = dict.fromkeys(("channel", "label", "stage"), str)


def overview_files(name: str) -> list[str]:
    """Every file that a cohort of the report may write at the top of its folder."""
    report = catalogue.definition(name)
    own = [file for file in report.files if file.endswith(".csv") or report.cohort]
    return ["index.html", "status.csv", "report_notes.csv", *own]


def write_overview(
    name: str,
    reports: Path,
    folder: Path,
    status: pd.DataFrame,
    made: dict[str, list[str]],
    columns: pd.DataFrame,
) -> None:
    """Write the index and the combined tables into `folder`.

    `made` has the files of each finished recording's report in `reports`, and `columns` the manifest's own
    columns by recording.
    """
    tables = _stacked_tables(reports, made)
    taken = {"note", *status.columns, *(column for table in tables.values() for column in table.columns)}
    if clashes := {column: f"manifest_{column}" for column in columns if column in taken}:
        renamed = ", ".join(f"{old} is called {new}" for old, new in clashes.items())
        notify(f"The report has columns with the same names as the manifest's, so the manifest's {renamed}.")
    columns = columns.rename(columns=clashes)
    page = CohortPage(
        folder, {key: _with_columns(table, columns) for key, table in tables.items()}, [*columns]
    )
    for key, table in page.tables.items():
        page.save_table(table, key)

    findings, notes = {}, {}
    for recording in made:
        text = (reports / recording / "report.html").read_text("utf-8")
        findings[recording] = paragraphs_in(text, "findings")
        notes[recording] = notes_in(text)
    listed = [(recording, note) for recording, own_notes in notes.items() for note in own_notes]
    page.save_table(pd.DataFrame(listed, columns=["recording", "note"]), "report_notes")
    page.save_table(status.join(columns, on="recording"), "status")

    own_part = _own_part(name, page) if made else ""
    links = [f'<a href="{quote(file.name)}">{escape(file.name)}</a>' for file in sorted(folder.glob("*.csv"))]
    rows = [
        _row(row.recording, row.file, row.cause, findings.get(row.recording), notes.get(row.recording, []))
        for row in status.itertuples()
    ]
    summary = f"{len(made)} of {len(status)} recordings have a report. {len(status) - len(made)} failed."
    body = (
        f"<h1>Cohort: {name}</h1>{paragraphs([summary], 'findings')}"
        f"<p>Tables of all recordings: {', '.join(links)}.</p>{own_part}"
        '<table class="cohort"><thead><tr><th>Recording</th><th>Findings</th></tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table>"
    )
    write_page(folder / "index.html", name, body)


def _own_part(name: str, page: CohortPage) -> str:
    """What the report adds to the index. If it cannot, the index says why and still lists the recordings."""
    if (show_cohort := catalogue.definition(name).cohort) is None:
        return ""
    with collect_notices() as notices:
        try:
            show_cohort(page)
        except InputError as error:
            notices.append(f"The summary of the cohort is incomplete. {error}")
    page.heading("Recordings")
    notes = [f"Note: {notice}" for notice in dict.fromkeys(notices)]
    return (paragraphs(notes, "notes") if notes else "") + "".join(page._parts)


def _stacked_tables(reports: Path, made: dict[str, list[str]]) -> dict[str, pd.DataFrame]:
    """Each of the report's tables for all recordings, under a column `recording`."""
    parts: dict[str, dict[str, pd.DataFrame]] = {}
    for recording, files in made.items():
        for file in (file for file in files if file.endswith(".csv")):
            path = reports / recording / file
            table = pd.read_csv(path, dtype=_TEXT_COLUMNS, keep_default_na=False, na_values=[""])
            for column in table.columns.drop(table.select_dtypes(["number", "bool"]).columns):
                table[column] = table[column].map(
                    lambda cell: plain_text(cell) if isinstance(cell, str) else cell
                )
            parts.setdefault(path.stem, {})[recording] = table.rename(columns=plain_text)
    stacked = {}
    for key, tables in parts.items():
        with_rows = {recording: table for recording, table in tables.items() if len(table)} or tables
        table = pd.concat(with_rows, names=["recording"]).reset_index(level=0)
        stacked[key] = table.reset_index(drop=True)
    return stacked


def _with_columns(table: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    return table.join(columns, on="recording")[["recording", *columns, *table.columns[1:]]]


def _row(recording: str, file: str, cause: str, findings: Sequence[str] | None, notes: Sequence[str]) -> str:
    if findings is None:
        outcome = f"<b>Failed:</b> {escape(cause)}"
    else:
        outcome = (
            f'{escape(" ".join(findings[:2]))} <a href="reports/{quote(recording)}/report.html">Report</a>'
        )
    if notes:
        listed = "".join(f"<li>{escape(note)}</li>" for note in notes)
        outcome += f"<details><summary>{counted(len(notes), 'note')}</summary><ul>{listed}</ul></details>"
    source = f'{escape(recording)}<br><span class="source">{escape(file)}</span>'
    return f"<tr><td>{source}</td><td>{outcome}</td></tr>"
