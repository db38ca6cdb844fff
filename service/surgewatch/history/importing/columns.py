"""Which columns hold the values, units and quality flags of which tags."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from surgewatch.errors import InputError
from surgewatch.history.importing import column_names as names
from surgewatch.history.importing.column_names import Target, folded, has_role, split_unit
from surgewatch.history.importing.layout import Layout, NoTableError
from surgewatch.history.importing.numbers import is_number, is_quality, is_quantity
from surgewatch.history.importing.options import quoted
from surgewatch.history.importing.rows import data_chunks
from surgewatch.history.importing.sections import is_datum
from surgewatch.history.importing.unit_names import is_kin, is_unit, quantities, suits

_COUNTER = re.compile(r"|no|nr|n|index|row|record|sample|scan|line")
_MOST_SENSORS = 300
_OF_THE_QUERY = ("result", "table")


@dataclass(frozen=True)
class ValueColumn:
    index: int
    target: Target | None
    """None where each row names its own tag."""
    unit: str
    """As its header, or a row of units, has it."""
    unit_column: int | None
    units_in_cells: bool
    quality: int | None


@dataclass(frozen=True)
class Columns:
    values: list[ValueColumn]
    tag: int | None
    doubt: int | None
    """A column that flags questionable values."""
    keys: list[int]
    """Further columns that may tell one sensor's rows from another's."""
    skipped: list[str]


def assign_columns(path: Path, layout: Layout) -> Columns:
    header, matcher = layout.names, layout.matcher
    taken = {*layout.time, layout.milliseconds, layout.zone}
    free = [index for index, name in enumerate(header) if index not in taken and not matcher.is_skipped(name)]
    targets = _named_after_tags(layout, free)
    free = [index for index in free if index not in targets]
    flags = [index for index in free if _is_quality(layout, index)]
    doubt = next((index for index in free if has_role(names.DOUBT, header[index])), None)
    rest = [index for index in free if not describes_values(layout, index)]
    tag = None
    if not targets:
        only = Target(layout.options.tag, "") if layout.options.tag else matcher.find(path.stem)
        tag = _tag_column(layout, rest)
        value = _value_column(layout, [index for index in rest if index != tag], only)
        if value is None or (tag is None and only is None):
            raise NoTableError(no_match([header[index] for index in free]))
        if tag is not None and layout.options.tag and len(set(layout.cells(tag))) == 1:
            tag = None
        targets[value] = only if tag is None else None
    values = [
        ValueColumn(
            index,
            target,
            _unit(layout, index, target),
            unit_column(layout, index, target, len(targets)),
            _has_units_in_cells(layout.cells(index)),
            _quality_for(layout, index, target, flags),
        )
        for index, target in targets.items()
    ]
    used = {*targets, tag, doubt, *(index for column in values for index in (column.quality, column.unit_column))}
    keys = [index for index in rest if index not in used and _is_key(layout, index, values)]
    return Columns(values, tag, doubt, keys, [header[index] for index in free if index not in used and header[index]])


def no_match(found: list[str]) -> str:
    shown = ", ".join(map(quoted, found[:8])) + (" and more" if len(found) > 8 else "")
    return (
        f"nothing in it is named after a tag (it has {shown or 'only times'}); say which is which with --map NAME=TAG"
    )


def describes_values(layout: Layout, index: int) -> bool:
    """Whether a column holds the units or the flags of another."""
    return _is_quality(layout, index) or _holds_units(layout.names[index]) or has_role(names.DOUBT, layout.names[index])


def is_counter(header: str) -> bool:
    return bool(_COUNTER.fullmatch(folded(header)))


@lru_cache(maxsize=4096)
def _holds_units(header: str) -> bool:
    """A spreadsheet tells several apart as "Unit", "Unit.1" and so on."""
    return has_role(names.UNIT, re.sub(r"\.\d+$", "", header)) or bool(_owner(header, names.UNIT))


def _named_after_tags(layout: Layout, free: list[int]) -> dict[int, Target | None]:
    found = {index: target for index in free if (target := layout.matcher.find(layout.names[index]))}
    direct = {target.tag for target in found.values() if not target.indirect}
    found = {index: target for index, target in found.items() if not (target.indirect and target.tag in direct)}
    seen: dict[str, int] = {}
    for index, target in found.items():
        if (other := seen.setdefault(target.tag, index)) != index:
            both = f"{quoted(layout.names[other])} and {quoted(layout.names[index])}"
            raise InputError(f"the columns {both} both stand for {target.tag}; rename one, or skip it with --map NAME=")
    return {**found}


def _tag_column(layout: Layout, free: list[int]) -> int | None:
    def holding(cells: list[str]) -> bool:
        return any(map(layout.matcher.find, set(cells)))

    header, first = layout.names, layout.sample[0]
    named = [index for index in free if has_role(names.TAG, header[index])]
    named = [index for index in named if not is_number(first[index]) or "tag" in header[index].lower()]
    others = [index for index in free if index not in named and not has_role(names.VALUE, header[index])]
    if (found := next((index for index in (*named, *others) if holding(layout.cells(index))), None)) is not None:
        return found
    # An export that is sorted by series may begin with thousands of rows of one that is not wanted.
    texts = [*named, *(index for index in others if first[index].strip() and not is_datum(first[index]))]
    for chunk in data_chunks(layout) if texts != named[:1] and not layout.options.tag else ():
        if (found := next((index for index in texts if holding(chunk.columns[index])), None)) is not None:
            return found
    return next(iter(named), None)


def _value_column(layout: Layout, free: list[int], only: Target | None) -> int | None:
    header = layout.names
    numeric = [index for index in free if any(map(is_quantity, layout.cells(index)))]
    named = [index for index in free if has_role(names.VALUE, header[index])]
    if len(named) > 1:  # "measurement" may also name the quantity
        named = [index for index in named if index in numeric or folded(header[index]) != "measurement"]
    found = named or numeric
    if len(found) > 1 and only:
        # A logger's temperature and its count of rows are no rivals for its pressure.
        tag = layout.matcher.tags[only.tag]

        def could_be(index: int) -> bool:
            if unit := split_unit(header[index])[1] or layout.units[index]:
                return suits(tag, unit)
            about = quantities(header[index])
            return is_kin(about[-1], tag) if about else not is_counter(header[index])

        found = list(filter(could_be, found))
    return found[0] if len(found) == 1 else None


def _unit(layout: Layout, index: int, target: Target | None) -> str:
    if target and target.unit:
        return target.unit
    is_own_name = target and (target.indirect or folded(layout.names[index]) == folded(target.tag))
    return ("" if is_own_name else split_unit(layout.names[index])[1]) or layout.units[index]


def _owner(header: str, role: re.Pattern[str]) -> str | None:
    """The first part of a name such as "PT1 unit"."""
    owner, _, last = folded(header).rpartition(" ")
    return owner if owner and role.fullmatch(last) else None


def _names_of(layout: Layout, value: int, target: Target | None) -> set[str]:
    own = {folded(layout.names[value]), folded(split_unit(layout.names[value])[0])}
    return own | ({folded(target.tag)} if target else set())


def unit_column(layout: Layout, value: int, target: Target | None, count: int) -> int | None:
    """The one named after the column, or else the only one, or else the one beside it."""
    header, matcher = layout.names, layout.matcher
    units = [
        at
        for at, name in enumerate(header)
        if _holds_units(name) and not (matcher.is_skipped(name) or matcher.find(name))
    ]
    if named := [index for index in units if _owner(header[index], names.UNIT) in _names_of(layout, value, target)]:
        return named[0]
    tag = layout.matcher.tags[target.tag] if target else None

    def is_about_it(index: int) -> bool:
        owner = None if has_role(names.UNIT, header[index]) else _owner(header[index], names.UNIT)
        return owner is None or any(tag is None or is_kin(quantity, tag) for quantity in quantities(owner))

    def is_value(index: int) -> bool:
        return index not in layout.time and any(map(is_number, layout.cells(index))) and not _is_quality(layout, index)

    general = list(filter(is_about_it, units))
    values = [index for index in range(len(header)) if index == value or is_value(index)] if general else []
    if len(general) > 1:
        lead = len(values) == len(general) and general[0] < values[0]
        beside = [index for index in general if (index < value) == lead]
        nearest = min(beside, key=lambda index: abs(index - value), default=value)
        return (
            None
            if any(min(nearest, value) < index < max(nearest, value) for index in values) or not beside
            else nearest
        )
    if not general or tag is None or general[0] == value + 1:
        return next(iter(general), None)
    cells = {cell.strip() for cell in layout.cells(general[0])} - {""}
    is_anothers = general[0] < value and general[0] - 1 in values and not is_counter(header[general[0] - 1])
    is_sole = count == len(values) == 1
    return general[0] if not is_anothers and (is_sole or any(is_unit(c) and suits(tag, c) for c in cells)) else None


def _has_units_in_cells(cells: list[str]) -> bool:
    return any(map(is_quantity, cells)) and not any(map(is_number, cells))


def _is_key(layout: Layout, index: int, values: list[ValueColumn]) -> bool:
    name, cells = layout.names[index], layout.cells(index)
    if len(set(cells)) == len(cells) and (len(cells) > _MOST_SENSORS or folded(name) == "id"):
        return False  # It tells rows apart, not sensors.
    if has_role(names.TAG, name) or has_role(names.SOURCE, name):
        return True
    if is_datum(cells[0]) or name in _OF_THE_QUERY or has_role(names.TIME, name):
        return False
    if "_time" in layout.names and "_value" in layout.names:  # Every other column of InfluxDB is a tag of the series.
        return True
    # Under any other name: a few words that take turns, beside values that do not say whose they are.
    turns = sum(one != other for one, other in pairwise(cells))
    is_unnamed = all(
        column.target and folded(layout.names[column.index]) != folded(column.target.tag) for column in values
    )
    return (
        is_unnamed
        and all(map(str.strip, cells))
        and turns >= max(2, len(cells) / 2)
        and len(set(cells)) <= len(cells) / 2
    )


def _is_quality(layout: Layout, index: int) -> bool:
    name = folded(layout.names[index])
    last = name.rpartition(" ")[2]
    if names.QUALITY.fullmatch(name) or names.QUALITY.fullmatch(last):
        return True
    return bool(names.VAGUE_QUALITY.fullmatch(last)) and is_quality(layout.cells(index))


def _quality_for(layout: Layout, value: int, target: Target | None, flags: list[int]) -> int | None:
    """The flags named after the column, or else the only general ones, or else those right after it."""
    own, general = _names_of(layout, value, target), []
    for index in flags:
        name = folded(layout.names[index])
        if name.rpartition(" ")[0] in own:
            return index
        if names.QUALITY.fullmatch(name) or names.VAGUE_QUALITY.fullmatch(name):
            general.append(index)
    if len(general) == 1:
        return general[0]
    return value + 1 if value + 1 in general else None
