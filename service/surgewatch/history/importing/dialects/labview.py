"""LabVIEW measurement files (.lvm): segments, each with a header that has a column for each channel."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import takewhile

from surgewatch.core.timestamps import to_datetime
from surgewatch.errors import InputError
from surgewatch.history.importing.options import CellError, LogOptions
from surgewatch.history.importing.tables import Chunk, Row, Table
from surgewatch.history.importing.timestamps import parse_stamps
from surgewatch.history.importing.zones import parse_time

_END_OF_HEADER, _X = "***End_of_Header***", "X_Value"
_NUMBER = re.compile(r"[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d\d?)?")
# Absolute X values count from 1904 in UTC.
_FROM_1904, _LEAST_ABSOLUTE = 2_082_844_800, 2.5e9


def begins(views: Sequence[Table]) -> bool:
    return _find(views) is not None


def _find(views: Sequence[Table]) -> tuple[Table, int] | None:
    """The view that splits it, and the row with the channels' names."""
    for view in views:
        firsts = [cells[0].strip() for _, cells in takewhile(lambda row: not _is_data(row[1]), view.head)]
        if _END_OF_HEADER in firsts and _X in firsts and len(view.head[firsts.index(_X)][1]) > 1:
            return view, firsts.index(_X)
    return None


def _is_data(cells: Sequence[str]) -> bool:
    return bool(_NUMBER.fullmatch(cells[0].strip() or "".join(cells[1:2]).strip()))


def _number(cell: str, default: float = 0.0) -> float:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell.strip()) else default


class Segments:
    """A segment's date and time are those of its first row, unless they only repeat those of the segment before."""

    def __init__(self, options: LogOptions) -> None:
        self._options = options
        self._stamp: int | None = None
        self._origin = 0.0
        self._shift: timedelta | None = None

    def plain(self, views: Sequence[Table]) -> tuple[Table, LogOptions] | None:
        if (found := _find(views)) is None:
            return None
        view, at = found
        line, names = view.head[at][0], [cell.strip() for cell in view.head[at][1]]
        said = {cells[0].strip(): [*cells, *[""] * len(names)] for _, cells in view.head[:at]}
        xs = [column for column, name in enumerate(names) if name == _X]
        channels = [column for column, name in enumerate(names) if name not in (_X, "Comment", "")]

        def of(key: str, column: int) -> str:
            return said[key][column].strip() if key in said else ""

        if not channels or of("X_Dimension", 1) not in ("Time", ""):
            raise InputError("holds no channel over time", place=view.place(line))
        data = list(takewhile(lambda row: _is_data(row[1]) or not row[1][0].strip(), view.head[at + 1 :]))
        steps = {_number(of("Delta_X", column), 1.0) for column in channels}
        if data and not data[0][1][0].strip() and len(steps) > 1:
            raise InputError("has channels of different Delta_X, and no column of X values", place=view.place(line))
        first_x = _number(of("X0", 1))
        stamps = [self._parse(view, line, of("Date", x + 1), of("Time", x + 1)) for x in xs]
        lags = [((stamp or 0) - (stamps[0] or 0)) / 1e6 if stamp else 0.0 for stamp in stamps]
        lags = [lag and lag - _number(of("X0", x + 1)) + first_x for lag, x in zip(lags, xs, strict=True)]
        options = replace(self._options, time_unit="s", time_column=_X)
        if any("," in of(key, 1) for key in ("X0", "Delta_X", "Decimal_Separator")):
            options = replace(options, decimal=options.decimal or "comma")
        if data and _number(data[0][1][0]) > _LEAST_ABSOLUTE:
            lags = [-float(_FROM_1904)] * len(xs)
        elif stamps[0] is not None:
            options = self._started(options, stamps[0], first_x, view.place(line))

        def timed(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
            count = 0
            for chunk in chunks:
                columns = list(chunk.columns)
                if data and not data[0][1][0].strip():
                    columns[0] = list(columns[0])
                    for row, cells in enumerate(zip(*columns, strict=True)):
                        if not cells[0].strip() and any(map(str.strip, cells)):
                            columns[0][row], count = f"{first_x + count * min(steps):.7f}e0", count + 1
                for x, lag in zip(xs, lags, strict=True):
                    if lag:
                        columns[x] = [f"{_number(c) + lag:.6f}e0" if _NUMBER.fullmatch(c) else c for c in columns[x]]
                yield replace(chunk, columns=columns)

        units = [f"[{of('Y_Unit_Label', column)}]" if column in channels else "" for column in range(len(names))]
        first = next(timed(iter([Chunk.of(data, len(names))])))
        rows: list[Row] = [(int(n), list(cells)) for n, *cells in zip(first.lines, *first.columns[:-1], strict=True)]
        head = [(line, names), (line, [unit if unit != "[]" else "" for unit in units]), *rows]
        table = replace(view, head=head, tail=list, chunks=lambda start, width: timed(view.chunks(start, width)))
        return table, options

    def _started(self, options: LogOptions, stamp: int, first_x: float, place: str) -> LogOptions:
        if stamp != self._stamp:
            self._origin = 0.0 if self._stamp is None else -first_x
            self._stamp = stamp
        try:
            wall = parse_time(place, to_datetime(stamp).replace(tzinfo=None).isoformat(), options.timezone)
        except InputError:
            if options.start is None:
                raise InputError(
                    "its time falls in a clock change; give --timezone as an offset", place=place
                ) from None
            wall = to_datetime(stamp)
        start = (wall or to_datetime(stamp)) + timedelta(seconds=self._origin)
        if self._shift is None:
            self._shift = options.start - start if options.start else timedelta()
        return replace(options, start=start + self._shift)

    def _parse(self, view: Table, line: int, date: str, time: str) -> int | None:
        if not date or not time:
            return None
        try:
            return int(parse_stamps([f"{date} {time[:15]}"], None, self._options.timezone, dated=True)[0][0])
        except CellError as error:
            raise InputError(f"in the header above, {error.cause}", place=view.place(line)) from None
