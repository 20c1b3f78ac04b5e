"""`tflab report` and `tflab demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from tflab._core.settings import Settings as SettingsGroup
from tflab.cli import options
from tflab.errors import InputError

Folder = Annotated[Path | None, typer.Option("--out", "-o", metavar="DIR", help="The folder to write into.")]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--parameter", "-p", metavar="KEY VALUE", help="A parameter of the report. Repeatable."),
]
Overwrite = Annotated[
    bool,
    typer.Option("--overwrite", help="Replace files in DIR that tflab did not write, or that were edited."),
]
Kernel = Annotated[
    bool, typer.Option(help="Run the notebook in a Jupyter kernel. Without one, no report.ipynb is written.")
]
Settings = Annotated[
    Path | None, typer.Option("--settings", metavar="FILE", help="Settings saved from an explorer.")
]


class PairsCommand(TyperCommand):
    """Takes `-p KEY VALUE`, as papermill does. Typer has no repeatable option of two values."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        joined, rest = [], list(args)
        while rest:
            joined.append(rest.pop(0))
            if joined[-1] in ("-p", "--parameter") and len(rest) > 1 and "=" not in rest[0]:
                joined.append(f"{rest.pop(0)}={rest.pop(0)}")
        return super().parse_args(ctx, joined)


def report_parameters(name: str, pairs: list[str] | None, *groups: SettingsGroup) -> dict[str, Any]:
    """The parameters of the report `name`, from the shared flags that were given and then from -p."""
    from tflab_reports.catalogue import from_text

    values = {key: value for group in groups for key, value in group.given().items()}
    for pair in pairs or []:
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"-p {key} needs a value: -p KEY VALUE.")
        values[key] = from_text(key, text, name)
    return values


@options.with_settings
def report(
    source: options.RecordingSettings,
    scoring: options.ScoringSettings,
    spans: options.ExcludeSettings,
    marked: options.MarkSettings,
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The report; --list shows them.")] = None,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The recording. Without it, simulated data.")
    ] = None,
    out: Folder = None,
    parameter: Parameters = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    kernel: Kernel = True,
    workers: options.Workers = None,
    show_list: Annotated[bool, typer.Option("--list", help="Show the reports and their parameters.")] = False,
) -> None:
    """Write a report: DIR/report.html, the executed notebook, CSV tables and figures."""
    import tflab_reports

    if show_list:
        _list_parameters([name] if name else tflab_reports.names())
        return
    if name is None:
        raise InputError(f"Name a report: {', '.join(tflab_reports.names())}.")
    page = tflab_reports.run(
        name,
        out=out or Path(f"{name}-report"),
        settings=settings,
        workers=workers,
        overwrite=overwrite,
        kernel=kernel,
        **report_parameters(name, parameter, source, scoring, spans, marked),
    )
    print_shared_notes([page])
    typer.echo(f"Wrote {page}")


def print_shared_notes(pages: list[Path]) -> None:
    """Print the notes that all of some reports have, such as one on an option that has no effect."""
    from tflab_reports._shell import notes_in

    notes = [notes_in(page.read_text("utf-8")) for page in pages]
    for note in notes[0] if notes else ():
        if all(note in own for own in notes):
            typer.echo(f"note: {note}", err=True)


def _list_parameters(names: list[str]) -> None:
    import tflab_reports

    for name in names:
        entries = tflab_reports.parameters(name)
        typer.echo(name)
        for key, entry in entries.items():
            if key != "output_dir":
                typer.echo(f"  {key + '=' + repr(entry.default):<25} {entry.help}")


def demo(out: Folder = None, overwrite: Overwrite = False) -> None:
    """Write a spindle report of a simulated sleep recording (default: tflab-demo/report.html)."""
    import tflab_reports

    typer.echo(
        "Simulating half an hour of sleep. The first run also compiles the kernels, which takes a minute.",
        err=True,
    )
    typer.echo(f"Wrote {tflab_reports.run('spindles', out=out or 'tflab-demo', overwrite=overwrite)}")


def register(app: typer.Typer) -> None:
    app.command(cls=PairsCommand)(report)
    app.command()(demo)
