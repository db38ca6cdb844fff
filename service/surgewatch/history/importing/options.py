"""The options of an import, for what cannot be told from the file itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Literal, SupportsInt

from surgewatch.network.model import Model

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"]
DecimalMark = Literal["point", "comma"]
RepeatedHour = Literal["first", "second"]


@dataclass(frozen=True)
class LogOptions:
    """A field is the `import` flag of the same name, unless it says otherwise. None means that the file decides."""

    timezone: tzinfo = UTC
    start: datetime | None = None
    map: Mapping[str, str] = field(default_factory=dict)
    """Column to tag; an empty tag skips the column."""
    unit: Mapping[str, str] = field(default_factory=dict)
    """Column or tag to unit."""
    tag: str | None = None
    time_column: str | None = None
    time_unit: TimeUnit | None = None
    date_order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None
    rate: float | None = None
    decimal: DecimalMark | None = None
    good: tuple[str, ...] = ()
    encoding: str | None = None
    sheet: str | None = None
    zone_is_given: bool = False
    """`timezone` comes from the flag, and not from the site."""
    model: Model | None = None
    """For files that are in the units of the network's .inp."""
    default_units: Mapping[str, str] | None = None
    """By what is measured, for a kind of file that is never in the tags' own units."""


class CellError(Exception):
    """A fault in one of a list of cells. Whoever knows the file and the line turns it into an `InputError`."""

    def __init__(self, index: SupportsInt, cause: str) -> None:
        super().__init__(cause)
        self.index, self.cause = int(index), cause


def quoted(text: str) -> str:
    """A user's text, short and printable, for a message."""
    shown = "".join(character if character.isprintable() else "?" for character in text.strip()[:60])
    return f'"{shown}"'
