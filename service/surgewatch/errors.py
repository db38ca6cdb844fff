"""Errors that are meant for the user's eyes."""

import difflib
from collections.abc import Iterable
from pathlib import Path


class SurgewatchError(Exception):
    """A failure that one message explains. The command line prints it and exits with 1."""


class InputError(SurgewatchError):
    """Something that the user gave is wrong. The command line prints it and exits with 2.

    >>> print(InputError("must be positive", file="site.toml", place="tags.PT1.scale"))
    site.toml: tags.PT1.scale: must be positive
    """

    def __init__(self, cause: str, file: Path | str | None = None, place: str | None = None) -> None:
        super().__init__(cause, file, place)
        self.cause, self.file, self.place = cause, file, place

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.place, self.cause) if part)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name; empty when nothing known is like it.

    >>> did_you_mean("J12", ["J-12", "R1"])
    ' (did you mean "J-12"?)'
    """
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f' (did you mean "{by_folded[close[0]]}"?)' if close else ""
