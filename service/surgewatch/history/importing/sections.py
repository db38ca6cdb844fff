"""Where one download ends and the next begins, in a file that was joined from several."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, islice

from surgewatch.history.importing import column_names as names
from surgewatch.history.importing.column_names import Matcher, folded, has_role, split_unit
from surgewatch.history.importing.numbers import is_number, is_quantity, is_state
from surgewatch.history.importing.tables import Row, Table
from surgewatch.history.importing.timestamps import stamp_parts

_LONGEST_TITLE = 150
_MOST_RUNS = 40


def is_datum(cell: str) -> bool:
    return is_number(cell) or any(stamp_parts(cell))


def is_header(cells: Sequence[str], matcher: Matcher) -> bool:
    """A name for the time beside other names, or nothing but the names of tags."""
    filled = [cell for cell in cells if cell.strip()]
    if not filled or filled[0][:4].isdigit() or any(is_datum(cell) and not matcher.find(cell) for cell in filled[:30]):
        return False
    if any(has_role(names.TIME, cell) and not has_role(names.ZONE, cell.rstrip(": ")) for cell in filled[:30]):
        return len(filled) > 1
    return all(matcher.find(cell) and not is_number(cell) for cell in filled)


def names_values(cells: Sequence[str], matcher: Matcher) -> bool:
    return any(matcher.find(cell) or has_role(names.VALUE, cell) for cell in cells)


def has_table(view: Table, matcher: Matcher) -> bool:
    return _first_table(view.head, matcher, math.inf) is not None


def first_section(views: Sequence[Table], matcher: Matcher) -> Sequence[Table]:
    """With their heads cut off before a second header, so that the first download is not taken for a title."""
    starts = [(start, view) for view in views if (start := _first_table(view.head, matcher, math.inf))]
    if not starts:
        return views
    (first, header), view = min(starts, key=lambda found: found[0][0])
    rows = [(line, _is_data(header, cells)) for line, cells in view.head if line >= first]
    for holds_data, run in islice(groupby(rows, lambda row: row[1]), _MOST_RUNS):
        lines = [line for line, _ in run]
        for other in () if holds_data else views:
            second = _first_table([row for row in other.head if row[0] >= lines[0]], matcher, lines[-1] + 1)
            # A little table in the title, such as one of start times, has no tag and another kind of time.
            if second and (names_values(header, matcher) or _times(header) == _times(second[1])):
                return [replace(each, head=[row for row in each.head if row[0] < lines[0]]) for each in views]
    return views


def begins_section(views: Sequence[Table], matcher: Matcher, header: Sequence[str], separator: str) -> bool:
    """Whether a header with data under it comes before any more data under the present `header`."""
    own = next((view for view in views if view.separator == separator), views[0])
    resumes = next((line for line, cells in own.head if _is_data(header, cells)), math.inf)
    return any(_first_table(view.head, matcher, resumes) for view in views)


def _first_table(rows: Sequence[Row], matcher: Matcher, before: float) -> tuple[int, list[str]] | None:
    """The first line of data under a header that stands before a line, and that header."""
    header = None
    for line, cells in rows[:_LONGEST_TITLE]:
        if header and _is_data(header, cells):
            return line, header
        if line >= before and not header:
            break
        if line < before and is_header(cells, matcher) and (header is None or names_values(cells, matcher)):
            header = cells
    return None


def _times(header: Sequence[str]) -> list[str]:
    return [folded(split_unit(name)[0]) for name in header if has_role(names.TIME, name)]


def _is_data(header: Sequence[str], cells: Sequence[str]) -> bool:
    """It has a time under the header's, and a value elsewhere."""
    times = [column for column, name in enumerate(header[:30]) if has_role(names.TIME, name)]
    if not times:
        return bool(cells) and is_number(cells[0])
    others = (cell for column, cell in enumerate(cells[:100]) if column not in times)
    timed = any(is_datum(cell) for column in times for cell in cells[column : column + 1])
    return timed and any(is_quantity(cell) or is_state(cell) for cell in others)
