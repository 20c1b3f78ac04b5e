"""`tflab batch`."""

from pathlib import Path
from typing import Annotated

import typer

from tflab._core.storage import as_path
from tflab.cli import options
from tflab.cli.commands import report


def batch(
    source: options.RecordingSettings,
    scoring: options.ScoringSettings,
    spans: options.ExcludeSettings,
    marked: options.MarkSettings,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The report; tflab report --list shows them.")],
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUTS", help="Files, folders, or a CSV manifest.")
    ],
    out: report.Folder = None,
    parameter: report.Parameters = None,
    settings: report.Settings = None,
    overwrite: report.Overwrite = False,
    kernel: report.Kernel = True,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    workers: options.Workers = None,
) -> None:
    """Run a report over many recordings. Finished work is kept. Exits with 1 if any recording fails."""
    import tflab_reports
    from tflab.batch import connect

    folder = out or Path(f"{name}-cohort")
    values = report.report_parameters(name, parameter, source, scoring, spans, marked)
    with connect(scheduler) as client:
        table = tflab_reports.run_batch(
            name,
            inputs,
            out=folder,
            client=client,
            settings=settings,
            workers=workers,
            overwrite=overwrite,
            kernel=kernel,
            **values,
        )
    finished = table["recording"][table["status"] != "failed"]
    report.print_shared_notes([as_path(folder) / "reports" / key / "report.html" for key in finished])
    for failure in table[table["status"] == "failed"].itertuples():
        typer.echo(f"failed: {failure.recording}: {failure.cause}", err=True)
    counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
    typer.echo(f"{counts}. Wrote {folder / 'index.html'}")
    raise typer.Exit(int((table["status"] == "failed").any()))


def register(app: typer.Typer) -> None:
    app.command(cls=report.PairsCommand)(options.with_settings(batch, without=["file"]))
