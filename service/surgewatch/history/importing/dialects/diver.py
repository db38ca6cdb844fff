"""The .MON and .CSV files of Diver loggers: sections of settings, then rows with or without a header."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from surgewatch.errors import InputError
from surgewatch.history.importing.column_names import Matcher, split_unit
from surgewatch.history.importing.numbers import is_number
from surgewatch.history.importing.options import LogOptions
from surgewatch.history.importing.tables import Chunk, Table
from surgewatch.history.importing.unit_names import quantities

_SECTION = re.compile(r"\W*\[(?:logger settings|series settings|channel \d+)", re.IGNORECASE)
_DATA = re.compile(r"\W*\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\W+\d\d?:\d\d")
_SETTING = re.compile(r"\W*(\w[\w. /]*?)\s*[=:]\s*(.*?)[\s,;\"]*")


def begins(views: Sequence[Table]) -> bool:
    return any(map(_SECTION.match, _preamble(views)))


def _preamble(views: Sequence[Table]) -> list[str]:
    lines = (" ".join(cells) for _, cells in views[0].head)
    return list(takewhile(lambda line: not _DATA.match(line), lines))


def plain(views: Sequence[Table], matcher: Matcher, options: LogOptions) -> tuple[Table, LogOptions] | None:
    lines = _preamble(views)
    if not begins(views) or len(lines) == len(views[0].head):
        return None
    settings, channels = _settings(lines)
    start = views[0].head[len(lines)][0]

    def rows_of(view: Table) -> list[tuple[int, list[str]]]:
        return list(takewhile(lambda row: _DATA.match(" ".join(row[1])), (row for row in view.head if row[0] >= start)))

    view = max(views, key=lambda view: sum(is_number(cell) for _, cells in rows_of(view)[:20] for cell in cells))
    line, names = [row for row in view.head if row[0] < start][-1]
    is_headed = len(names) > 1 and "[" in "".join(names[1:])
    if not is_headed:
        names = ["Date", "Time"] if view.separator == " " else ["Date/time"]
        if not all("identification" in channel for channel in channels.values()) or not channels:
            raise InputError("does not say what its channels measure", place=view.place(start))
        names += [f"{channel['identification']} [{_unit(channel)}]" for _, channel in sorted(channels.items())]
    # A Diver is sealed, so its pressure holds the atmosphere's. Diver-Office calls a compensated one water head.
    if not settings.get("comp.status", "").lower().startswith("done"):
        names = [_as_absolute(name) for name in names]
    zone = re.search(r"UTC\s*(?:[-+]\s*[\d:.]+)?", settings.get("instrument number", ""))
    if options.tag is None and not any(map(matcher.find, names)) and (at := matcher.find(settings.get("location", ""))):
        options = replace(options, tag=at.tag)

    def chunks(first_line: int, width: int) -> Iterator[Chunk]:
        for chunk in view.chunks(first_line, width):
            # Between spaces a missing value leaves no gap, and the next would take its place.
            for row, last in enumerate(chunk.columns[-2]) if view.separator == " " else ():
                if not last and _DATA.match(f"{chunk.columns[0][row]} {chunk.columns[1][row]}"):
                    for column in chunk.columns[2:-1]:
                        column[row] = "NaN"
            yield chunk

    head = [*([(line, [f"Time zone: {zone[0]}"])] if zone else []), (line, names), *rows_of(view)]
    return replace(view, head=head, chunks=chunks, tail=list), options


def _settings(lines: Sequence[str]) -> tuple[dict[str, str], dict[int, dict[str, str]]]:
    """Those of the series follow those of the logger, and overrule them."""
    general: dict[str, str] = {}
    channels: dict[int, dict[str, str]] = {}
    section = general
    for line in lines:
        if re.match(r"\W*\[", line):
            number = re.search(r"channel (\d+)", line, re.IGNORECASE)
            section = channels.setdefault(int(number[1]), {}) if number else general
        elif (setting := _SETTING.fullmatch(line)) and setting[2]:
            section[" ".join(setting[1].lower().split())] = setting[2]
    return general, channels


def _unit(channel: dict[str, str]) -> str:
    written = channel.get("unit") or channel.get("range") or channel.get("reference level") or ""
    # Without a unit the import stops and asks for one, since the tag's is unlikely to be centimetres.
    return re.sub(r"^[-+\d.,\s]+", "", written) or "not stated"


def _as_absolute(header: str) -> str:
    name, unit = split_unit(header)
    return f"{name} [{unit} abs]" if quantities(name) == ["pressure"] and unit != "not stated" else header
