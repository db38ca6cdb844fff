"""The rows of a table without the comments, repeated headers and footers among them, up to the next download."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from surgewatch.errors import InputError
from surgewatch.history.importing import dialects
from surgewatch.history.importing.layout import Layout
from surgewatch.history.importing.options import quoted
from surgewatch.history.importing.sections import begins_section, is_datum
from surgewatch.history.importing.statements import Statement, Statements
from surgewatch.history.importing.tables import Chunk, Row
from surgewatch.history.importing.timestamps import stamp_parts

_FOOTER_ROWS = 30
_COMMENT = ("#", "//")
_NO_DIGIT_FIRST = re.compile(r"\n(?! ?[-+]?\d)")


@dataclass
class Ending:
    """What follows a table's data."""

    footer: list[int] = field(default_factory=list)
    next_section: int | None = None
    """The line on which another download begins."""


def data_chunks(layout: Layout, ending: Ending | None = None) -> Iterator[Chunk]:
    """Chunks that are never empty. `ending` is filled in on the way."""
    ending = ending or Ending()
    held: Chunk | None = None
    for chunk in layout.table.chunks(layout.first_line, len(layout.names)):
        chunk, ending.next_section = _without_asides(layout, chunk)
        if held is not None and min(len(chunk.lines), len(held.lines)) <= _FOOTER_ROWS and len(held.lines) < 10**5:
            columns = [mine + theirs for mine, theirs in zip(held.columns, chunk.columns, strict=True)]
            chunk = Chunk(np.concatenate([held.lines, chunk.lines]), columns, chunk.share)
        elif held is not None and len(held.lines):
            yield _within_header(layout, held)
        held = chunk
        if ending.next_section:
            break
    if held is not None:
        rows = _rows_before_footer(layout, held)
        ending.footer.extend(held.lines[rows:].tolist())
        _refuse_news(layout, [_row(held, row) for row in range(rows, len(held.lines))])
        if rows:
            yield _within_header(layout, held if rows == len(held.lines) else held.take(range(rows)))


def _without_asides(layout: Layout, chunk: Chunk) -> tuple[Chunk, int | None]:
    """Also the line on which the next download begins, if it does in this chunk."""
    key = layout.time[0] if layout.time else 0
    times = chunk.columns[key]
    # Looking for one character first is far quicker.
    text = "\n" + "\n".join(chunk.columns[0])
    has_comments = key and any(mark[0] in text and f"\n{mark}" in text for mark in _COMMENT)
    if not has_comments and not _NO_DIGIT_FIRST.search("\n" + "\n".join(times) if key else text):
        return chunk, None
    stamped = any(stamp_parts(layout.sample[0][key]))
    is_data = {time: any(stamp_parts(time)) if stamped else is_datum(time) for time in set(times)}
    kept: list[int] = []
    may_end = True
    for holds_data, group in groupby(range(len(times)), lambda row: is_data[times[row]]):
        run = list(group)
        if holds_data:
            kept += run
            continue
        rows = {row: found for row in run if any((found := _row(chunk, row))[1])}
        strange = [row for row, (_, cells) in rows.items() if not _is_aside(layout, cells)]
        remarks = [found for row, found in rows.items() if row not in strange and found[1][0].startswith(_COMMENT)]
        if may_end and (strange or _news(layout, remarks)):
            if _is_followed_by_another(layout, line := int(chunk.lines[run[0]])):
                return chunk.take(kept), line
            may_end = False  # Rows that end nothing are a fault or the footer, so one look ahead is enough.
        _refuse_news(layout, remarks)
        kept += strange
    return chunk if len(kept) == len(times) else chunk.take(kept), None


def _row(chunk: Chunk, row: int) -> Row:
    return int(chunk.lines[row]), [column[row].strip() for column in chunk.columns]


def _is_aside(layout: Layout, cells: list[str]) -> bool:
    """A repeated header or row of units, or a comment. A header whose first name is "#" is no comment."""
    if cells in ([*layout.names, ""], [*layout.units, ""]):
        return True
    return cells[0].startswith(_COMMENT) and not (cells[0] == layout.names[0] == "#")


def _is_followed_by_another(layout: Layout, line: int) -> bool:
    views = layout.table.rest(line)
    return dialects.begins(views) or begins_section(views, layout.matcher, layout.file_names, layout.table.separator)


def _news(layout: Layout, rows: list[Row]) -> list[Statement]:
    said = Statements.read(rows, layout.matcher, layout.table.separator).found
    return [statement for statement in said if statement not in layout.stated.found]


def _refuse_news(layout: Layout, rows: list[Row]) -> None:
    """A statement among the rows, with no header after it, may be meant for those before it or those after."""
    for row in rows:
        for said in _news(layout, [row]):
            flag = "--timezone" if said.kind == "zone" else "--unit"
            if not (layout.options.zone_is_given if said.kind == "zone" else layout.matcher.gives_units):
                cause = f"says {quoted(said.value)}, and it is unclear of which rows; split the file, or give {flag}"
                raise InputError(cause, place=layout.table.place(row[0]))


def _rows_before_footer(layout: Layout, chunk: Chunk) -> int:
    times = [chunk.columns[column] for column in layout.time or (0,)]
    rows = len(chunk.lines)
    while rows > max(0, len(chunk.lines) - _FOOTER_ROWS) and all(_is_footer(cells[rows - 1]) for cells in times):
        rows -= 1
    return rows


def _is_footer(time: str) -> bool:
    """Words such as "Total" or "1440 rows", but not a mangled time."""
    return not is_datum(time) and (not re.search(r"\d", time) or bool(re.search(r"[^\W\d]{3}", time)))


def _within_header(layout: Layout, chunk: Chunk) -> Chunk:
    if "".join(chunk.columns[-1]).strip():
        line = next(line for line, beyond in zip(chunk.lines, chunk.columns[-1], strict=True) if beyond.strip())
        hint = "; a decimal comma needs quotes or another separator" if layout.table.separator == "," else ""
        raise InputError(f"has more cells than the header has names{hint}", place=layout.table.place(line))
    return chunk
