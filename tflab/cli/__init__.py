"""The `tflab` command. Each module in `commands` adds itself through `register(app)`."""

import contextlib
import gc
import importlib
import pkgutil
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from tflab import __version__
from tflab.cli import commands
from tflab.errors import TflabError, TflabWarning


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tflab {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Time-frequency analysis of neural recordings."""


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    typer.echo(f"note: {message}", err=True)


def _speed_up_imports() -> None:
    """Settings for a process that is tflab's own, and not a user's notebook or program."""
    gc.set_threshold(50_000, 20, 100)  # imports make many objects and no garbage
    # Under Jupyter, jsonschema would spend seconds on this optional checker, which nothing uses.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 2 for bad input, 130 after an interrupt."""
    if arguments is None:
        _speed_up_imports()
        with contextlib.suppress(ValueError):  # which is raised outside the main thread
            signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that temporary files are removed
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a legacy console cannot show λ or every name
    with warnings.catch_warnings():
        warnings.simplefilter("default", TflabWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="tflab")
        except TflabError as error:
            typer.echo(f"error: {' '.join(str(error).split())}", err=True)
            return 2
        except MemoryError:
            typer.echo("error: There is not enough memory. Take fewer channels or a shorter part.", err=True)
            return 2
        except SystemExit as done:
            return int(done.code or 0)
    return 0
