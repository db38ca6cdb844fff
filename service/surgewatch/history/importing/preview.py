"""The series that a file holds, for a site that has no tags yet."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from surgewatch.errors import InputError
from surgewatch.history.importing import column_names as names
from surgewatch.history.importing.column_names import Matcher, has_role, pressure_mark, split_unit
from surgewatch.history.importing.columns import describes_values, is_counter, unit_column
from surgewatch.history.importing.dialects import Dialects
from surgewatch.history.importing.layout import Layout, NoTableError, find_layout
from surgewatch.history.importing.numbers import NumberReader, decimal_marks, is_quantity, is_state, unit_after
from surgewatch.history.importing.options import CellError, LogOptions
from surgewatch.history.importing.rows import Ending, data_chunks
from surgewatch.history.importing.tables import Table, open_tables
from surgewatch.history.importing.unit_names import canonical, is_unit

_MOST_VALUES = 300
_MOST_CHUNKS = 200


@dataclass(frozen=True)
class Series:
    name: str
    """A tag of this name is found without --map."""
    unit: str
    """As the file states it, with a mark if it is absolute; or empty."""
    values: list[float] = field(default_factory=list)
    """The first few hundred."""


def preview(path: Path, encoding: str | None = None) -> list[Series]:
    """Its times need not be readable. Of a very long file, only the first hundred megabytes or so are searched."""
    options = LogOptions(encoding=encoding, start=datetime.now(UTC), rate=1.0)
    found: dict[str, Series] = {}
    try:
        for views in open_tables(path, options):
            with suppress(NoTableError):
                for series in _in_sheet(views, Matcher({}, options), options):
                    known = found.setdefault(series.name, Series(series.name, series.unit))
                    if series.unit == known.unit:
                        known.values.extend(series.values[: _MOST_VALUES - len(known.values)])
    except InputError as error:
        raise InputError(error.cause, path, error.place) from None
    if not found:
        raise InputError("holds no table of values", path)
    return list(found.values())


def _in_sheet(views: Sequence[Table], matcher: Matcher, options: LogOptions) -> Iterator[Series]:
    dialects, chunks = Dialects(matcher, options), 0
    while True:
        plain, own = dialects.plain(views)
        layout, ending = find_layout(plain, matcher, own), Ending()
        tag, values = _columns(layout)
        for chunk in data_chunks(layout, ending):
            for value in values:
                yield from _in_column(layout, chunk.columns, tag, value, len(values))
            if tag is None or (chunks := chunks + 1) > _MOST_CHUNKS:
                break
        if ending.next_section is None or (chunks := chunks + 1) > _MOST_CHUNKS:
            return
        views = views[0].rest(ending.next_section)


def _columns(layout: Layout) -> tuple[int | None, list[int]]:
    """That which names each row's series, if any, and those of values."""
    header, taken = layout.names, {*layout.time, layout.milliseconds, layout.zone}
    free = [index for index, name in enumerate(header) if name and index not in taken]
    free = [index for index in free if not describes_values(layout, index) and not is_counter(header[index])]
    filled = [index for index in free if any(is_quantity(cell) or is_state(cell) for cell in layout.cells(index))]
    named = [index for index in filled if has_role(names.VALUE, header[index])]
    keys = [index for index in free if has_role(names.TAG, header[index]) or has_role(names.SOURCE, header[index])]
    others = [index for index in free if index not in filled and not has_role(names.TIME, header[index])]
    if named and (candidates := [index for index in (*keys, *others) if index not in named]):

        def rank(index: int) -> tuple[bool, bool, bool]:
            return len(set(layout.cells(index))) > 1, has_role(names.TAG, header[index]), header[index] != "_field"

        return max(candidates, key=rank), named[:1]
    return None, [index for index in filled if index not in keys and not has_role(names.TIME, header[index])]


def _in_column(layout: Layout, columns: list[list[str]], tag: int | None, value: int, count: int) -> Iterator[Series]:
    header = layout.names[value]
    units = unit_column(layout, value, None, count)
    rows = defaultdict(list)
    for row, name in enumerate([header] * min(len(columns[value]), _MOST_VALUES) if tag is None else columns[tag]):
        rows[name.strip()].append(row)
    for name, own in rows.items():
        cells = [columns[value][row] for row in own[:_MOST_VALUES]]
        stated = [said.value for said in layout.stated.found if said.kind == "unit"]
        places = (
            *map(unit_after, cells[:10]),
            "" if units is None else columns[units][own[0]].strip(),
            *(split_unit(text)[1] for text in (name, header)),
            layout.units[value],
            *(stated if len(stated) == 1 else ()),
        )
        unit = next((text for text in places if is_unit(text)), "")
        marks = (
            pressure_mark(name),
            pressure_mark(header),
            any(said.value == "absolute" for said in layout.stated.found),
        )
        if name:
            plain = split_unit(name)[0] if is_unit(split_unit(name)[1]) else name
            yield Series(plain, canonical(unit, absolute=any(marks)), _numbers(layout, cells, unit))


def _numbers(layout: Layout, cells: list[str], unit: str) -> list[float]:
    reader, numbers = NumberReader(layout.options, layout.table.separator, iter([decimal_marks(cells)])), []
    for cell in cells:
        with suppress(CellError):
            numbers += [number for number in reader.read([cell], unit, states=True)[0].tolist() if number == number]
    return numbers
