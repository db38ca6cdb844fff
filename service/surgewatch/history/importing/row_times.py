"""The time of each row, from whichever columns hold it."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.core.timestamps import to_datetime, to_microseconds
from surgewatch.errors import InputError
from surgewatch.history.importing.layout import Layout
from surgewatch.history.importing.numbers import NumberReader, decimal_marks
from surgewatch.history.importing.options import CellError, quoted
from surgewatch.history.importing.sections import is_datum
from surgewatch.history.importing.stated_zones import resolve_zone, zone_in_header
from surgewatch.history.importing.tables import Chunk
from surgewatch.history.importing.timestamps import (
    DAY_US,
    SECOND_US,
    UnsettledDateError,
    parse_stamps,
    settle_date_order,
    stamp_parts,
)
from surgewatch.history.importing.zones import utc_offsets

_UNIT_US = {"ns": 1e-3, "us": 1.0, "ms": 1e3, "s": 1e6, "min": 6e7, "h": 3.6e9, "d": 8.64e10, "excel": 8.64e10}
_UNIT_WORDS = {
    "ns": "ns|nanoseconds?",
    "us": "us|µs|μs|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
    "excel": "excel|serial",
}
_EXCEL_1970 = 25_569
_YEAR_1980_US, _YEAR_2200_US = 3_652 * DAY_US, 84_006 * DAY_US


class RowTimes(NamedTuple):
    times_us: Ints
    repeat_us: Ints
    """In a repeated hour, how much later the time is if it belongs to the second pass; else 0."""


class Clock:
    """Reads the chunks of one table in order. `scan` yields them all again, and is called only in doubt."""

    def __init__(self, layout: Layout, scan: Callable[[], Iterator[Chunk]]) -> None:
        self._layout, self._options, self._scan = layout, layout.options, scan
        self._name = " ".join(layout.names[column] + " " + layout.units[column] for column in layout.time)
        self._zone, self._doubt = self._options.timezone, None
        try:
            self._zone = self._stated_zone()
        except InputError as error:
            self._doubt = error  # which matters only for times without an offset of their own
        self._order = self._options.date_order
        self.zones: dict[str, None] = {}
        """Those in which times have been read."""
        self.counts_from_start = False
        self._read: Callable[[Sequence[str]], tuple[Ints, Bools]] | None = None

    @property
    def is_assumed(self) -> bool:
        """Whether times were read in the site's zone because nothing named another."""
        layout, options = self._layout, self._options
        is_stated = options.zone_is_given or layout.zone is not None or layout.stated.zones()
        return bool(self.zones) and not is_stated and not zone_in_header(self._name, options.timezone)

    def read(self, chunk: Chunk) -> RowTimes:
        if not self._layout.time:
            times = np.full(len(chunk.lines), self._start("there is no time column"))
            return RowTimes(times, np.zeros_like(times))
        cells = self._cells(chunk)
        self._read = self._read or self._choose(cells)
        times, local = self._read(cells)
        if self._layout.milliseconds is not None:
            extra = self._numbers(chunk.columns[self._layout.milliseconds])
            times = times + np.where(times % SECOND_US == 0, np.rint(extra.clip(0, 1000) * 1000), 0).astype(np.int64)
        before, after = np.zeros_like(times), np.zeros_like(times)
        for zone, rows in self._zones(chunk, local) if local.any() else ():
            self.zones[str(zone)] = None
            before[rows], after[rows] = utc_offsets(times[rows], zone)
            if (skipped := before < after).any():
                cause = f"does not exist in {zone}, where the clocks went forward; if the logger's clock did not,"
                raise CellError(
                    skipped.argmax(), f"{quoted(cells[skipped.argmax()])} {cause} give its offset with --timezone"
                )
        return RowTimes(times - before, before - after)

    def _stated_zone(self) -> tzinfo:
        """The time column's own outranks --timezone, which outranks a title's, which outranks the site's."""
        options = self._options
        if named := zone_in_header(self._name, options.timezone):
            return self._resolved(named)
        zones = [] if options.zone_is_given else list(map(self._resolved, self._layout.stated.zones()))
        if len(set(zones)) > 1:
            raise InputError(f"names the time zones {zones[0]} and {zones[-1]}; give the right one with --timezone")
        return next(iter(zones), options.timezone)

    def _resolved(self, text: str) -> tzinfo:
        try:
            return resolve_zone(text, self._options.timezone)
        except InputError:
            if self._options.zone_is_given:
                return self._options.timezone
            raise

    def _zones(self, chunk: Chunk, local: Bools) -> Iterator[tuple[tzinfo, Bools]]:
        cells = [""] if self._layout.zone is None else chunk.columns[self._layout.zone]
        for cell in dict.fromkeys(cells):
            rows = local if len(cells) == 1 else local & (np.array(cells, object) == cell)
            try:
                if not cell.strip() and self._doubt:
                    raise self._doubt
                if rows.any():
                    yield self._resolved(cell) if cell.strip() else self._zone, rows
            except InputError as error:
                raise CellError(rows.argmax(), error.cause) from None

    def _cells(self, chunk: Chunk) -> list[str]:
        columns = [chunk.columns[column] for column in self._layout.time]
        if len(columns) == 1:
            return columns[0]
        if re.fullmatch(r"\s*\d{5}(?:[.,]0+(?:e0)?)?\s*", columns[0][0]):
            columns[0] = np.datetime_as_string(self._serials(columns[0])[0].astype("M8[us]"), "D").tolist()
        marks = "-- ::" if self._layout.names[self._layout.time[0]].lower().startswith("year") else " ::"
        return list(map("".join(["{}", *(mark + "{}" for mark in marks[: len(columns) - 1])]).format, *columns))

    def _choose(self, cells: Sequence[str]) -> Callable[[Sequence[str]], tuple[Ints, Bools]]:
        dated, clock = stamp_parts(cells[0])
        if (dated or not is_datum(cells[0])) and not self._options.time_unit:
            return self._dates
        if clock and not dated:
            return _TimesOfDay(self._start(f"{quoted(cells[0])} has no date"), cells[0], self._zone).read
        first = float(self._numbers(cells[:1])[0])
        unit = self._options.time_unit or self._named_unit()
        if unit is None and not self._options.start and re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cells[0].strip()):
            return lambda cells: self._dates([f"{cell} 00" for cell in cells])
        for unix in [unit] if self._options.time_unit else ["s", "ms", "us", "ns"]:
            if unix in ("s", "ms", "us", "ns") and _YEAR_1980_US <= first * _UNIT_US[unix] < _YEAR_2200_US:
                return lambda cells: self._counted(cells, _UNIT_US[unix], 0)
        if unit == "excel" or (unit is None and self._options.start is None and self._looks_serial(first, cells)):
            return self._serials
        start = self._start(f"{quoted(cells[0])} counts from an unknown start (or is a date: --time-unit excel)")
        return lambda cells: self._counted(cells, _UNIT_US[unit or "s"], start)

    def _named_unit(self) -> str | None:
        words = re.findall(r"[^\W\d_]+", self._name.lower())
        return next((unit for word in words for unit, form in _UNIT_WORDS.items() if re.fullmatch(form, word)), None)

    def _looks_serial(self, first: float, cells: Sequence[str]) -> bool:
        """Seconds that count from midnight can be as large as a spreadsheet's days, but come in round steps."""
        if not 29_221 <= first < 73_051 or "elapsed" in self._name.lower():
            return False
        return bool(re.search("dat|stamp", self._name.lower())) or any(
            re.search(r"[.,]\d{4}0*[1-9]", cell) for cell in cells[:50]
        )

    def _start(self, cause: str) -> int:
        if self._options.start is None:
            raise CellError(0, f"{cause}; give the time of the start with --start")
        self.counts_from_start = True
        return to_microseconds(self._options.start)

    def _dates(self, cells: Sequence[str]) -> tuple[Ints, Bools]:
        try:
            return parse_stamps(cells, self._order, self._zone, dated=True)
        except UnsettledDateError:
            self._order = settle_date_order(chunk.columns[self._layout.time[0]] for chunk in self._scan())
            return parse_stamps(cells, self._order, self._zone, dated=True)

    def _serials(self, cells: Sequence[str]) -> tuple[Ints, Bools]:
        times, _ = self._counted(cells, _UNIT_US["excel"], -_EXCEL_1970 * DAY_US)
        return (times + 500) // 1000 * 1000, np.ones(len(times), bool)

    def _counted(self, cells: Sequence[str], unit_us: float, origin_us: int) -> tuple[Ints, Bools]:
        numbers = self._numbers(cells)
        with np.errstate(over="ignore"):
            counted = np.rint(numbers * unit_us)
        if (wild := np.abs(counted + origin_us) >= _YEAR_2200_US).any():
            raise CellError(wild.argmax(), f"{quoted(cells[wild.argmax()])} is not a possible time (see --time-unit)")
        return counted.astype(np.int64) + origin_us, np.zeros(len(cells), bool)

    def _numbers(self, cells: Sequence[str]) -> Floats:
        sample = (row[column] for row in self._layout.sample for column in self._layout.time)
        marks = iter([decimal_marks(sample) or decimal_marks(cells[:500])])
        numbers, _ = NumberReader(self._options, self._layout.table.separator, marks).read(cells)
        if (missing := ~np.isfinite(numbers)).any():
            raise CellError(missing.argmax(), "the time is missing")
        return numbers


class _TimesOfDay:
    """Clock readings without a date: of a stopwatch if they begin within its first hour, else of the start's day."""

    def __init__(self, start_us: int, first: str, zone: tzinfo) -> None:
        self._zone = zone
        self._last = int(parse_stamps([first], None, zone, dated=False)[0][0])
        wall = start_us + (to_datetime(start_us).astimezone(zone).utcoffset() or timedelta()) // timedelta(
            microseconds=1
        )
        self._stopwatch = self._last < min(DAY_US // 24, wall % DAY_US)
        self._origin = start_us if self._stopwatch else wall - wall % DAY_US

    def read(self, cells: Sequence[str]) -> tuple[Ints, Bools]:
        clock, local = parse_stamps(cells, None, self._zone, dated=False)
        midnights = (np.diff(clock, prepend=self._last) < -DAY_US // 2).cumsum()
        times = self._origin + clock + midnights * DAY_US
        self._last, self._origin = int(clock[-1]), self._origin + int(midnights[-1]) * DAY_US
        return times, local & (not self._stopwatch)
