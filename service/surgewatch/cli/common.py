"""Arguments and output that the commands share."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated

import typer

from surgewatch.core.plain_names import PlainNames
from surgewatch.core.units import parse_quantity
from surgewatch.errors import InputError

ModelArgument = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file, a bare .inp or a site file.")]
SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="A site file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, in SI units.")]
_NAMES = ContextVar[PlainNames | None]("names", default=None)


def quantity_option(flag: str, text: str | None, unit: str) -> float | None:
    """The value of a flag that holds a positive quantity, or None when it was not given."""
    if text is None:
        return None
    try:
        value = parse_quantity(text, unit)
    except InputError as error:
        raise InputError(error.cause, place=flag) from None
    if value <= 0:
        raise InputError("must be greater than zero", place=flag)
    return value


def speak_of(names: PlainNames) -> None:
    """What this command prints from now on uses the model's plain names."""
    _NAMES.set(names)


def _names() -> PlainNames:
    return _NAMES.get() or PlainNames()


def named(sentence: str) -> str:
    return _names().say(sentence)


def say(*sentences: str, sep: str = " ", end: str = "\n") -> None:
    print(*map(named, sentences), sep=sep, end=end)


def print_json(document: object) -> None:
    print(json.dumps(_names().in_json(document), allow_nan=False))


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print cells as plain text: names from users' files may look like markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(title=Text(title), title_justify="left", box=box.SIMPLE_HEAD)
    for header in headers:
        table.add_column(Text(header), overflow="fold")
    for row in rows:
        table.add_row(*(Text(named(cell) if " " in cell else cell) for cell in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. The bar shows on standard error, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(escape(label), total=1.0)
        yield lambda share: progress.update(task, completed=share)
