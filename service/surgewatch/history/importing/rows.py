"""The rows of a table without the comments, repeated headers and footers among them."""

import re
from collections.abc import Iterator

import numpy as np

from surgewatch.errors import InputError
from surgewatch.history.importing.layout import Layout, is_datum
from surgewatch.history.importing.tables import Chunk

_FOOTER_ROWS = 30
_COMMENT = ("#", "//")


def data_chunks(layout: Layout, footer: list[int] | None = None) -> Iterator[Chunk]:
    """Chunks that are never empty. The line numbers of a footer are added to `footer`."""
    held: Chunk | None = None
    for chunk in layout.table.chunks(layout.first_line, len(layout.names)):
        chunk = _without_asides(layout, chunk)
        if held is not None and min(len(chunk.lines), len(held.lines)) <= _FOOTER_ROWS and len(held.lines) < 10**5:
            columns = [mine + theirs for mine, theirs in zip(held.columns, chunk.columns, strict=True)]
            chunk = Chunk(np.concatenate([held.lines, chunk.lines]), columns, chunk.share)
        elif held is not None:
            yield _within_header(layout, held)
        held = chunk
    if held is not None and (rows := _rows_before_footer(layout, held)):
        if footer is not None:
            footer.extend(held.lines[rows:].tolist())
        yield _within_header(layout, held if rows == len(held.lines) else held.take(range(rows)))


def _without_asides(layout: Layout, chunk: Chunk) -> Chunk:
    key = layout.time[0] if layout.time else 0
    times, repeated = chunk.columns[key], {layout.names[key], layout.units[key]} - {""}
    text = "\n" + "\n".join(chunk.columns[0])
    if (
        all(map(str.strip, times))
        # Looking for one character first is far quicker.
        and not any(mark[0] in text and f"\n{mark}" in text for mark in _COMMENT)
        and not any((key or name[0] in text) and name in times for name in repeated)
    ):
        return chunk
    return chunk.take(
        [
            row
            for row, (first, time) in enumerate(zip(chunk.columns[0], times, strict=True))
            if not (first.startswith(_COMMENT) and not (key and is_datum(time)))
            and time not in repeated
            and (time.strip() or _is_orphan(layout, [column[row].strip() for column in chunk.columns[:-1]]))
        ]
    )


def _is_orphan(layout: Layout, cells: list[str]) -> bool:
    return any(cells) and cells != layout.units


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
