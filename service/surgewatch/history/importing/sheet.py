"""Reading one table into samples."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.errors import InputError
from surgewatch.history.importing import unheeded
from surgewatch.history.importing.column_names import Target, folded, pressure_mark
from surgewatch.history.importing.columns import Columns, ValueColumn
from surgewatch.history.importing.layout import Layout
from surgewatch.history.importing.numbers import (
    NumberReader,
    QualityReader,
    are_set,
    decimal_marks,
    is_number,
    unit_after,
)
from surgewatch.history.importing.options import CellError, quoted
from surgewatch.history.importing.origins import Origins
from surgewatch.history.importing.row_times import Clock, RowTimes
from surgewatch.history.importing.rows import Ending, data_chunks
from surgewatch.history.importing.statements import tag_in
from surgewatch.history.importing.tables import Chunk
from surgewatch.history.importing.timeline import Piece, Timeline
from surgewatch.history.importing.unit_names import scaling_for, spelled
from surgewatch.history.store.series import flag_missing, run_starts, select
from surgewatch.site.coding import Coding
from surgewatch.site.samples import Quality, Samples
from surgewatch.site.tags import SI, Scaling

_EXPORTED_CSV = (["time", "value", "quality"], ["time", "tag", "value", "quality"])
_EXPORTED_PARQUET = ["time", "tag", "value", "unit", "quality"]
_EXPORTED_TIME = re.compile(r"[\d-]{10}T[\d:]{8}\.\d{6}Z")
_MOST_UNKNOWN_STATES = 20
_VALIDITY = re.compile("valid|good", re.IGNORECASE)


class _Group(NamedTuple):
    """Rows of one column that have the same name and unit."""

    name: str
    target: Target
    unit: str
    rows: Ints | None
    """None is all of them."""

    def cells(self, chunk: Chunk, column: int) -> Sequence[str]:
        cells = chunk.columns[column]
        return cells if self.rows is None else list(map(cells.__getitem__, self.rows.tolist()))


class SheetReader:
    def __init__(self, layout: Layout, columns: Columns, origins: Origins) -> None:
        self._layout, self._columns, self._origins = layout, columns, origins
        self._matcher, self._tags, options = layout.matcher, layout.matcher.tags, layout.options
        self.clock = Clock(layout, partial(data_chunks, layout))
        self._numbers = {
            column.index: NumberReader(options, layout.table.separator, self._decimal_evidence(column.index))
            for column in columns.values
        }
        self._flags = {
            index: QualityReader(options, bool(_VALIDITY.search(layout.names[index])), partial(self._scan, index))
            for index in {column.quality for column in columns.values}
            if index is not None
        }
        self._targets: dict[str, Target | None] = {}
        self._last_units: dict[tuple[int, str], str] = {}
        self._scalings: dict[tuple[str, str, str], tuple[str, Scaling]] = {}
        self.timeline = Timeline(layout.table, options)
        self.ending = Ending()
        self.share = 0.0
        self.units: dict[str, dict[str, None]] = defaultdict(dict)
        """Those in which each tag has been read."""
        self.unknown_states: dict[str, set[str]] = defaultdict(set)
        """Some of the cells of each tag that its bit or states give no meaning."""
        self.decoded_already: set[str] = set()
        self.doubts: dict[str, list[str]] = defaultdict(list)

    @property
    def names_rows(self) -> bool:
        return self._columns.tag is not None

    @property
    def skipped(self) -> list[str]:
        return self._columns.skipped + [name for name, target in self._targets.items() if name and not target]

    def __iter__(self) -> Iterator[Piece]:
        for chunk in data_chunks(self._layout, self.ending):
            if not len((chunk := self._wanted(chunk)).lines):
                continue
            with self._located(chunk.lines, self._layout.time[0] if self._layout.time else None):
                times = self.clock.read(chunk)
            self.timeline.note_rows(chunk.lines, *times)
            for column in self._columns.values:
                for group in self._groups(chunk, column, times.times_us):
                    samples, scaling = self._read(chunk, times, column, group)
                    if len(samples):
                        yield samples, scaling
            self.share = chunk.share
        yield from self.timeline.finish()

    def _wanted(self, chunk: Chunk) -> Chunk:
        """Without the rows of sensors that --map leaves out."""
        for key in self._columns.keys:
            if skipped := set(filter(self._matcher.is_skipped, set(chunk.columns[key]))):
                chunk = chunk.take([row for row, cell in enumerate(chunk.columns[key]) if cell not in skipped])
        return chunk

    def _groups(self, chunk: Chunk, column: ValueColumn, times: Ints) -> list[_Group]:
        header, tag = self._layout.names[column.index], self._columns.tag
        if column.target and column.unit_column is None and not column.units_in_cells:
            return self._checked(chunk, column, times, [_Group(header, column.target, column.unit, None)])
        blank = [""] * len(chunk.lines)
        names, units = (blank if index is None else chunk.columns[index] for index in (tag, column.unit_column))
        if column.units_in_cells:
            own = {cell: unit_after(cell) for cell in set(chunk.columns[column.index])}
            units = [own[cell] or unit for cell, unit in zip(chunk.columns[column.index], units, strict=True)]
        keys = list(zip(names, units, strict=True))
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        codes = np.fromiter(map(numbers.__getitem__, keys), np.int64, len(keys))
        order, groups = np.argsort(codes, kind="stable"), []
        for (name, unit), rows in zip(numbers, np.split(order, run_starts(codes[order])[1:]), strict=True):
            if not column.target and name not in self._targets:
                self._targets[name] = self._matcher.find(name)
            if not column.units_in_cells:  # A column of units may give each only once.
                unit = self._last_units[column.index, name] = unit.strip() or self._last_units.get(
                    (column.index, name), ""
                )
            if target := column.target or self._targets[name]:
                groups.append(_Group(name or header, target, unit.strip() or target.unit or column.unit, rows))
        return self._checked(chunk, column, times, groups)

    def _checked(self, chunk: Chunk, column: ValueColumn, times: Ints, groups: list[_Group]) -> list[_Group]:
        keys = [key for key in (self._columns.tag, *self._columns.keys) if key is not None]
        for group in groups:
            which, tag = slice(None) if group.rows is None else group.rows, group.target.tag
            # Where the file itself names the tag, a change of logger or serial number is no change of sensor.
            is_named = folded(tag) in folded(group.name)
            for key in keys:
                with self._located(chunk.lines[which], key):
                    name, in_turn = self._layout.names[key], is_named or key == self._columns.tag
                    self._origins.note(tag, name, group.cells(chunk, key), times[which], in_turn=in_turn)
            if column.units_in_cells and not group.unit and self._tags[tag].unit:
                with self._located(chunk.lines[which], column.index):
                    for row, cell in enumerate(group.cells(chunk, column.index)):
                        if is_number(cell) and re.search("[1-9]", cell):
                            raise CellError(row, f"{quoted(cell)} lacks the unit that the other values have")
        return groups

    def _read(self, chunk: Chunk, times: RowTimes, column: ValueColumn, group: _Group) -> Piece:
        which, name = slice(None) if group.rows is None else group.rows, group.target.tag
        lines, repeat_us, tag = chunk.lines[which], times.repeat_us[which], self._tags[name]
        if coding := tag.coding:
            unit, scaling = "", tag.scaling
            values, blank = self._decode(name, coding, column.index, group.cells(chunk, column.index))
        else:
            unit, scaling = self._scaling(column, group)
            with self._located(lines, column.index):
                cells = group.cells(chunk, column.index)
                values, blank = self._numbers[column.index].read(cells, unit, states=not tag.unit)
        if not np.isnan(values).all():
            is_absolute = tag.si_unit in ("Pa", "m") and scaling.offset and not spelled(unit)[1]
            self.units[name][f"{unit} abs" if is_absolute else unit] = None
        quality = np.zeros(len(values), np.uint8)
        if column.quality is not None:
            with self._located(lines, column.quality):
                quality = self._flags[column.quality].read(group.cells(chunk, column.quality))
        if self._columns.doubt is not None:
            quality = np.maximum(
                quality, are_set(group.cells(chunk, self._columns.doubt)) * np.uint8(Quality.UNCERTAIN)
            )
        samples = flag_missing(Samples(name, times.times_us[which], values, quality))
        # A blank is no sample, unless a flag of its own says that one failed.
        own_flags = len(self._columns.values) == 1 or column.quality == column.index + 1
        if (absent := blank & ((quality == Quality.GOOD) | (not own_flags))).all():
            return select(samples, ~absent), scaling
        if absent.any():
            samples, lines, repeat_us = select(samples, ~absent), lines[~absent], repeat_us[~absent]
        certain = self.timeline.add(samples, scaling, lines, repeat_us)
        if self.clock.counts_from_start and len(certain) == len(lines):
            with self._located(lines, None):
                self._origins.note_elapsed(name, certain.times_us)
        return certain, scaling

    def _decode(self, tag: str, coding: Coding, column: int, cells: Sequence[str]) -> tuple[Floats, Bools]:
        if _is_export(self._layout):
            self.decoded_already.add(tag)
            coding = Coding(None, {repr(meaning): meaning for meaning in coding.meanings})
        values, blank = self._numbers[column].read_coded(cells, coding)
        for row in np.flatnonzero(np.isnan(values) & ~blank).tolist():
            if len(self.unknown_states[tag]) < _MOST_UNKNOWN_STATES:
                self.unknown_states[tag].add(cells[row].strip())
        return values, blank

    def _scaling(self, column: ValueColumn, group: _Group) -> tuple[str, Scaling]:
        if (key := (group.name, group.target.tag, group.unit)) not in self._scalings:
            name, header = group.target.tag, self._layout.names[column.index]
            unit = self._matcher.given_unit(group.name, name) or group.unit or self._unit_otherwise(column, name)
            absolute = None
            if self._tags[name].measures == "pressure" and spelled(unit)[1] is None:
                # A tag knows best what its own name means.
                names = (
                    text
                    for text in (group.name, header, self._layout.units[column.index])
                    if folded(text) != folded(name)
                )
                marks = (spelled(group.unit)[1], *map(pressure_mark, names))
                absolute = next((mark for mark in marks if mark is not None), None)
                absolute = self._layout.stated.absolute(name, self._matcher) if absolute is None else absolute
            try:
                scaling = SI if unit == "SI" else scaling_for(self._tags[name], unit, absolute)
            except InputError as error:
                cause = f"{error.cause}; give the unit with --unit {name}=UNIT"
                raise InputError(cause, place=f"column {quoted(group.name)}") from None
            self._scalings[key] = unit or self._tags[name].unit, scaling
            self.doubts[name] += self._unheeded(column, group, unit, scaling)
        return self._scalings[key]

    def _unheeded(self, column: ValueColumn, group: _Group, unit: str, scaling: Scaling) -> Iterator[str]:
        name, titles, header = group.target.tag, self._layout.stated.lines, self._layout.names[column.index]
        if self._tags[name].measures in ("pressure", "head") and not self._matcher.given_unit(group.name, name):
            lines = [line for line in (*titles, header) if folded(line) != folded(name)]
            lines = [line for line in lines if tag_in(line, self._matcher) in (None, name)]
            yield from unheeded.about_values(lines, name, self._tags[name], scaling, has_unit=bool(unit))
        if column.target and not self._matcher.find(header):
            yield from unheeded.about_sensor(titles, header, name, self._matcher)
            yield from self._origins.note_logger(name, unheeded.identity(titles))

    def _unit_otherwise(self, column: ValueColumn, name: str) -> str:
        """For a column that has none of its own. Empty is the tag's."""
        alone, defaults = bool(column.target) and len(self._columns.values) == 1, self._layout.options.default_units
        if (unit := self._layout.stated.unit(name, self._matcher, alone=alone)) or defaults is None:
            return unit
        if self._tags[name].measures not in defaults:
            raise InputError(f"does not say in which unit {name} is; give it with --unit {name}=UNIT")
        return defaults[self._tags[name].measures]

    def _scan(self, index: int) -> Iterator[list[str]]:
        return (chunk.columns[index] for chunk in data_chunks(self._layout))

    def _decimal_evidence(self, index: int) -> Iterator[set[str]]:
        layout = self._layout
        others = [column.index for column in self._columns.values[:30]]
        yield decimal_marks(layout.cells(index)) or decimal_marks(row[c] for row in layout.sample[:20] for c in others)
        yield from map(decimal_marks, self._scan(index))
        yield decimal_marks(row[column].rpartition(":")[2] for row in layout.sample for column in layout.time) & {","}

    @contextmanager
    def _located(self, lines: Ints, column: int | None) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            name = f", column {quoted(self._layout.names[column])}" if column is not None else ""
            raise InputError(error.cause, place=self._layout.table.place(lines[error.index]) + name) from None


def _is_export(layout: Layout) -> bool:
    """Whether `surgewatch export` wrote the table. Decoding its statuses a second time would turn them round."""
    if not layout.table.separator:
        return layout.names == _EXPORTED_PARQUET
    return layout.names in _EXPORTED_CSV and all(map(_EXPORTED_TIME.fullmatch, layout.cells(0)))
