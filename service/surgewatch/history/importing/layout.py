"""Finding the table in a file: its separator, header, units and time columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

from surgewatch.errors import InputError, did_you_mean
from surgewatch.history.importing import column_names as names
from surgewatch.history.importing.column_names import Matcher, has_role
from surgewatch.history.importing.numbers import is_number, is_quantity
from surgewatch.history.importing.options import LogOptions
from surgewatch.history.importing.sections import first_section, has_table, is_datum, is_header, names_values
from surgewatch.history.importing.statements import Statements
from surgewatch.history.importing.tables import Row, Table
from surgewatch.history.importing.timestamps import stamp_parts
from surgewatch.history.importing.unit_names import is_unit

_ROLES = (names.TIME, names.TAG, names.VALUE, names.QUALITY)
_RUN = 8
_ABOUT_COLUMNS = re.compile(
    "^#|range|min|max|scale|offset|gain|serial|channel|rate|unit|elevation|descr", re.IGNORECASE
)
_READING = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T,;]\d\d?:[\d:.]+Z?[\s,;|]+[-+]?\d+(?:[.,]\d+)?(?![-/.:\d])")
_TIME_PARTS = ("year", "month", "day", "hour", "min(?:ute)?", "sec(?:ond)?")


class NoTableError(InputError):
    """Nothing here can be imported, which is no fault in one sheet among several."""


@dataclass(frozen=True)
class Layout:
    table: Table
    matcher: Matcher
    options: LogOptions
    names: list[str]
    units: list[str]
    """From a row of units; empty without one."""
    stated: Statements
    has_title: bool
    first_line: int
    sample: list[list[str]]
    """The first rows of data."""
    time: tuple[int, ...]
    """One column, or a date and a time, or their fields from the year down."""
    milliseconds: int | None
    zone: int | None
    """A column that gives each row's time zone."""

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.sample]

    @property
    def file_names(self) -> list[str]:
        """The header as it stands in the file, of which `names` may be a part or a rewriting."""
        return self.table.header or self.names

    def after(self, earlier: "Layout") -> "Layout":
        """A further page, or a header without a title of its own, keeps what was said before it."""
        is_repeat = self.names == earlier.names
        units = earlier.units if is_repeat and not any(self.units) and not self.stated.found else self.units
        stated = self.stated.otherwise(earlier.stated) if is_repeat or not self.has_title else self.stated
        return replace(self, units=units, stated=stated)


def find_layout(views: Sequence[Table], matcher: Matcher, options: LogOptions) -> Layout:
    """Of the ways to split a file, the one with a header that gives the most numbers and times."""
    best = max(first_section(views, matcher), key=lambda table: _fit(table, matcher))
    rows = best.head
    if (anchor := _anchor(rows)) is None:
        raise NoTableError("holds no rows of times and values")
    is_data = [anchor < len(cells) and is_datum(cells[anchor]) for _, cells in rows]
    last = max(index for index, data in enumerate(is_data) if data)
    body = next(index for index in range(last + 1) if all(is_data[index : min(index + _RUN, last + 1)]))
    above = [index for index in range(body) if not is_data[index]]
    if not above:
        raise NoTableError("has no header; add a line that names the columns", place=best.place(rows[0][0]))
    width = max(_filled_width(cells) for _, cells in rows[body : body + _RUN])
    scores = {index: _header_score(rows[index][1], width, matcher) for index in above}
    # A download without rows leaves its header above that of the next.
    whole = [
        at for at in above if scores[at][0] and is_header(rows[at][1], matcher) and names_values(rows[at][1], matcher)
    ]
    timed = [at for at in whole if any(has_role(names.TIME, cell) for cell in rows[at][1])]
    at = timed[-1] if timed else max(above, key=scores.__getitem__)
    if len(stray := [line for line, cells in rows[:at] if _READING.match(" ".join(cells[:5]))]) > 1:
        raise InputError("has rows of data above its header; give them one too", place=best.place(stray[0]))
    header = [cell.strip() for cell in rows[at][1][: max(_filled_width(rows[at][1]), anchor + 1)]]
    header += [""] * (anchor + 1 - len(header))
    first = next(index for index in range(at + 1, len(rows)) if is_data[index] or _is_broken(rows[index][1], anchor))
    sample = [_padded(rows[index][1], len(header)) for index in range(first, len(rows)) if is_data[index]]
    time, milliseconds = _time_columns(header, sample, matcher, options)
    zone = next((column for column, name in enumerate(header) if has_role(names.ZONE, name)), None)
    titles, between = [rows[index] for index in range(at) if index not in timed], rows[at + 1 : first]
    of_units = _units_below(between, len(header), anchor) or _units_above(rows[:at], len(header), anchor)
    units = [
        cell.strip() if cell.strip("-= ") else "" for cell in _padded(of_units[1] if of_units else [], len(header))
    ]
    stated = Statements.read((row for row in (*titles, *between) if row is not of_units), matcher, best.separator)
    stated = stated.otherwise(Statements.read(_footer(best, anchor), matcher, best.separator))
    return Layout(
        best, matcher, options, header, units, stated, at > 0, rows[first][0], sample, time, milliseconds, zone
    )


def side_by_side(layout: Layout) -> list[Layout]:
    """The parts of a table in which each tag, or group of tags, follows a time column of its own; else nothing."""
    header, matcher = layout.names, layout.matcher
    tagged = [matcher.find(name) is not None for name in header]
    starts = [
        column
        for column, name in enumerate(header)
        if not tagged[column]
        and (any(stamp_parts(cell)[0] for cell in layout.cells(column)[:3]) or name == header[min(layout.time or [0])])
    ]
    spans = [span for span in pairwise([*starts, len(header)]) if any(tagged[slice(*span)])]
    # The only tag among several series still has its own times, if their columns are all called alike.
    is_alike = len(starts) > 1 and len({names.folded(header[start]).rpartition(" ")[2] for start in starts}) == 1
    if len(spans) < 2 - is_alike or any(tagged[: spans[0][0]]):
        return []
    parts = {span: find_layout([layout.table.part(*span, header)], matcher, layout.options) for span in spans}
    return [
        replace(part, units=layout.units[start : start + len(part.names)], stated=layout.stated)
        for (start, _), part in parts.items()
    ]


def _fit(table: Table, matcher: Matcher) -> tuple[bool, bool, float]:
    data = sum(is_quantity(cell) or is_datum(cell) for _, cells in table.head[-30:] for cell in cells[:20])
    widths = Counter(_filled_width(cells) for _, cells in table.head[-30:]).most_common(1)
    headed = bool(widths) and any(
        len(cells) >= widths[0][0] and any(_is_known(cell, matcher) for cell in cells[:20]) for _, cells in table.head
    )
    # Spaces also stand within times and around other separators.
    return has_table(table, matcher), headed and data > 0, data * (0.6 if table.separator == " " else 1)


def _anchor(rows: Sequence[Row]) -> int | None:
    """The column that tells data from other rows: the first that mostly holds dates, or else numbers."""
    tail = [cells[:50] for _, cells in rows[-60:]]
    counts = Counter(column for cells in tail for column, cell in enumerate(cells) if is_datum(cell))
    stamps = Counter(column for cells in tail for column, cell in enumerate(cells) if any(stamp_parts(cell)))
    half = max(counts.values(), default=0) / 2
    # In a short file, titles and totals may outnumber the data.
    headed = {
        column for cells in tail for column in stamps if has_role(names.TIME, "".join(cells[column : column + 1]))
    }
    valued = {
        column for cells in tail if any(map(is_quantity, cells)) for column in headed if _has_stamp(cells, column)
    }
    dated = [column for column, count in stamps.items() if count > half or column in valued]
    return min(dated or [column for column, count in counts.items() if count > half], default=None)


def _has_stamp(cells: list[str], column: int) -> bool:
    return column < len(cells) and any(stamp_parts(cells[column]))


def _is_known(cell: str, matcher: Matcher) -> bool:
    return matcher.find(cell) is not None or any(has_role(role, cell) for role in _ROLES)


def _header_score(cells: list[str], width: int, matcher: Matcher) -> tuple[bool, int, int]:
    known = [_is_known(cell, matcher) for cell in cells]
    data = sum(is_datum(cell) for cell, is_known in zip(cells, known, strict=True) if not is_known)
    filled = _filled_width(cells)
    return filled >= width and sum(known) > data, sum(known) - data, -abs(filled - width)


def _is_broken(cells: list[str], anchor: int) -> bool:
    """A first row of data whose time is mangled or missing must be reported, not passed over like a row of units."""
    time = cells[anchor].strip() if anchor < len(cells) else ""
    return time[:1].isdigit() or (any(map(is_number, cells)) and not _ABOUT_COLUMNS.search(cells[0]))


def _filled_width(cells: list[str]) -> int:
    return next((index + 1 for index in reversed(range(len(cells))) if cells[index].strip()), 0)


def _padded(cells: list[str], width: int) -> list[str]:
    return [*cells[:width], *[""] * (width - len(cells))]


def _units_below(between: Sequence[Row], width: int, anchor: int) -> Row | None:
    for row in between:
        if (_is_label_of_units(row[1][0]) and len(row[1]) > 1) or any(map(is_unit, row[1])):
            return row
    # A lone row under the header with nothing but a unit of time in its time column holds units, known or not.
    time = _padded(between[0][1], width)[anchor] if len(between) == 1 else "none"
    is_lone = re.fullmatch(r"\W*(?:m?s|sec|min|h|utc)?\W*", time, re.IGNORECASE)
    return between[0] if is_lone and not between[0][1][0].startswith("#") else None


def _units_above(titles: Sequence[Row], width: int, anchor: int) -> Row | None:
    """A row whose units stand over their columns. "Unit, kPa" is no such row, but speaks of all."""
    for row in reversed(titles):
        cells = _padded(row[1], width)
        over_time = names.split_unit(cells[anchor].strip("[] "))[1]
        if _filled_width(row[1]) > width or is_unit(over_time):
            continue
        is_labelled = _is_label_of_units(cells[0])
        filled = [at for at, cell in enumerate(cells) if cell.strip() and at != anchor and (at or not is_labelled)]
        known = [at for at in filled if is_unit(cells[at])]
        stands_over = len(filled) > 1 or (filled and not cells[filled[0] - 1].strip())
        if known and stands_over and (is_labelled or known == filled):
            return row
    return None


def _is_label_of_units(cell: str) -> bool:
    return bool(names.UNIT.fullmatch(names.folded(cell.strip("#: "))))


def _footer(table: Table, anchor: int) -> list[Row]:
    return list(takewhile(lambda row: not any(map(is_datum, row[1][anchor : anchor + 1])), reversed(table.tail())))[:30]


def _rank(name: str, cells: list[str]) -> tuple[bool, bool, bool]:
    """A time that never changes is that of the query or the export. UTC knows no clock changes."""
    is_bound = re.search(r"start|stop|end|export|creat|insert|receiv", name, re.IGNORECASE)
    return len(set(cells)) > 1, not is_bound, "utc" in name.lower()


def _time_columns(
    header: list[str], sample: list[list[str]], matcher: Matcher, options: LogOptions
) -> tuple[tuple[int, ...], int | None]:
    free = [column for column, name in enumerate(header) if not matcher.find(name) and not matcher.is_skipped(name)]
    free = [column for column in free if not has_role(names.ZONE, header[column])]
    parts = {column: [stamp_parts(row[column]) for row in sample[:20] + sample[-20:]] for column in free}
    most = min(len(sample), 20)
    dates = [column for column in free if sum(date for date, _ in parts[column]) >= most]
    clocks = [column for column in free if sum(clock and not date for date, clock in parts[column]) >= most]
    counts = [column for column in free if has_role(names.TIME, header[column]) and is_number(sample[0][column])]
    if options.time_column is not None:
        wanted = [names.folded(name) for name in header]
        if names.folded(options.time_column) not in wanted:
            cause = f'there is no column "{options.time_column}"{did_you_mean(options.time_column, header)}'
            raise NoTableError(cause, place="--time-column")
        chosen = wanted.index(names.folded(options.time_column))
        dates, clocks, counts = [chosen] * (chosen in dates), clocks * (chosen in dates), [chosen]
    milliseconds = next((column for column in free if has_role(names.MILLISECONDS, header[column])), None)
    timed = [column for column in dates if any(clock for _, clock in parts[column])]
    if timed:
        return (max(timed, key=lambda column: _rank(header[column], [row[column] for row in sample])),), milliseconds
    fields = [
        next((column for column in free if re.fullmatch(f"{part}s?", header[column].lower())), -1)
        for part in _TIME_PARTS
    ]
    if options.time_column is None and not clocks:
        spelled_out = tuple(takewhile(lambda column: column >= 0, [*dates[:1], *fields[3 * bool(dates) :]]))
        if len(spelled_out) >= (2 if dates else 3):
            return spelled_out, milliseconds
    if clocks and not dates:
        dates = [column for column in counts if re.search("dat|day", header[column].lower())]
    if dates or clocks:
        return (*dates[:1], *clocks[:1]), milliseconds
    if counts:
        return (counts[0],), None
    if options.rate:
        return (), None
    if free[:1] == [0] and is_number(sample[0][0]) and re.match(r"1\d{9}", sample[0][0].strip()):
        return (0,), None
    raise NoTableError("has no time column; name it with --time-column, or give --start and --rate")
