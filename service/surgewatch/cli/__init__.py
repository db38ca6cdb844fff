"""The command line. Each module in `commands` is one command and imports its work only when it runs."""

import atexit
import gc
import importlib
import io
import logging
import os
import pkgutil
import sys
from typing import Annotated

import typer

from surgewatch import __version__
from surgewatch.cli import commands
from surgewatch.cli.common import speak_of
from surgewatch.core.plain_names import PlainNames
from surgewatch.errors import InputError, SurgewatchError

GC_THRESHOLD = 20_000


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"surgewatch {__version__}")
        raise typer.Exit


def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Water-hammer advice for pipelines and water networks."""
    speak_of(PlainNames())


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_before_any_command)
    for found in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{found.name}").command
        name = found.name.rstrip("_")
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    # Searching the libraries' objects for cycles, while they load and again at the end, is a third of a short command.
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An accented id must not end a command whose terminal cannot show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("surgewatch").setLevel(logging.INFO)
    try:
        build_app()(prog_name="surgewatch")
    except SurgewatchError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        print(f"{error.filename}: {error.strerror}" if error.filename else error, file=sys.stderr)
        sys.exit(1)
