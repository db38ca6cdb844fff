"""The dated record of where each series was measured. Everything here runs inside the caller's transaction.

Only a process that stores samples adds to the record, so trying out a move in the site file leaves no trace. Until
then, a reader sees a tag whose element has changed as having moved just after its last sample.
"""

import json
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from surgewatch.core.timestamps import EARLIEST, LATEST, to_datetime
from surgewatch.history.placements import Placement, place_of
from surgewatch.history.store import corrections, queries
from surgewatch.history.store.record import Stretch, microseconds
from surgewatch.history.store.series import Series, name_and_unit
from surgewatch.history.store.tables import Tables
from surgewatch.site.tags import SI, Measure, Tag

_OF_THE_CONNECTION = {"source", "address", "health", "value_path", "time_path", "quality_path"}
_LIKELY: dict[str, Measure] = {
    "Pa": "pressure", "m": "level", "m^3/s": "flow", "": "running", "rad/s": "speed", "K": "temperature",
    "m^3": "air_volume",
}  # fmt: skip
_CLOCK_LEAD_US = 300_000_000
_STORED = "SELECT series FROM scalings UNION ALL SELECT series FROM blocks UNION ALL SELECT series FROM rollups"
UNPLACED = f"SELECT NOT EXISTS (SELECT 1 FROM placements) AND EXISTS ({_STORED})"


class Row(NamedTuple):
    """It holds until the next of its series."""

    since: int
    settings: Tag
    confirmed: bool = False


def pack_settings(tag: Tag) -> str:
    return tag.model_dump_json(exclude_defaults=True, exclude=_OF_THE_CONNECTION)


@lru_cache(maxsize=256)
def unpack_settings(packed: str) -> Tag:
    return Tag.model_validate({key: value for key, value in json.loads(packed).items() if key in Tag.model_fields})


def adopt(tables: Tables) -> None:
    """Gives the series of a store from before this record the places that the site file names now."""
    if not tables.connection.execute(UNPLACED).fetchone()[0]:
        return
    present = {tables.series[name].key: tag for name, tag in tables.tags.items()}
    for (key,) in tables.connection.execute(f"SELECT DISTINCT series FROM ({_STORED})").fetchall():
        unit = name_and_unit(key)[1]
        _write(tables, key, [Row(EARLIEST, present.get(key) or Tag(measures=_LIKELY[unit], element="", unit=unit))])


def note(tables: Tables, key: str, tag: Tag) -> None:
    """Call it before storing samples that were taken with these settings."""
    rows = _rows(tables, key)
    if _has_new_height(rows, tag) and (span := _span(tables, key, rows[-1].since)):
        corrections.note(tables, "moved", key, [span])
    _write(tables, key, _continued(tables, key, rows, tag))


def with_new_heights(tables: Tables) -> dict[str, Tag]:
    """By key, the tags whose `elevation` has been corrected since they were last noted."""
    present = {tables.series[name].key: tag for name, tag in tables.tags.items()}
    return {
        key: present[key] for key, rows in _load(tables, present).items() if _has_new_height(rows, present.get(key))
    }


def _has_new_height(rows: Sequence[Row], tag: Tag | None) -> bool:
    then = rows[-1].settings if rows else None
    return bool(tag and then and then.element == tag.element and then.elevation != tag.elevation)


def set_place(tables: Tables, key: str, present: Tag | None, settings: Tag, first: int, last: int) -> None:
    """A person's word on where the series was measured from `first` to `last`."""
    old = _continued(tables, key, _rows(tables, key), present)
    before = [row for row in old if row.since < first]
    if len(before) > 1 and not before[-1].confirmed and place_of(before[-1].settings) == place_of(settings):
        before.pop()  # The move there was dated by a guess, and too early.
    after = [_at(old, last + 1)._replace(since=last + 1), *(row for row in old if row.since > last + 1)]
    new = _merged([*before, Row(first, settings, confirmed=True), *(after if last < LATEST else ())])
    _write(tables, key, new)
    edges = sorted({row.since for row in (*old, *new)})
    for since, until in zip(edges, [*edges[1:], LATEST + 1], strict=True):
        moved = place_of(_at(old, since).settings) != place_of(_at(new, since).settings)
        if moved and (span := _span(tables, key, since, until - 1)):
            # Naming a place that was unknown contradicts nothing that was worked out before.
            corrections.note(tables, "moved" if _at(old, since).settings.element else "again", key, [span])


def _rows(tables: Tables, key: str) -> list[Row]:
    query = "SELECT since, settings, confirmed FROM placements WHERE series = ? ORDER BY since"
    found = tables.connection.execute(query, (key,))
    return [Row(since, unpack_settings(settings), bool(confirmed)) for since, settings, confirmed in found]


def _write(tables: Tables, key: str, rows: Sequence[Row]) -> None:
    packed = [(key, row.since, row.settings.measures, pack_settings(row.settings), row.confirmed) for row in rows]
    columns = "series, since, measures, settings, confirmed"
    query = f"SELECT {columns} FROM placements WHERE series = ? ORDER BY since"
    if tables.connection.execute(query, (key,)).fetchall() != packed:
        tables.connection.execute("DELETE FROM placements WHERE series = ?", (key,))
        tables.connection.executemany(f"INSERT INTO placements ({columns}) VALUES (?, ?, ?, ?, ?)", packed)


def _at(rows: Sequence[Row], time_us: int) -> Row:
    return [row for row in rows if row.since <= time_us][-1]


def _span(tables: Tables, key: str, first: int = EARLIEST, last: int = LATEST) -> tuple[int, int] | None:
    return queries.span(tables, Series(key, SI), first, last, with_rollups=True)


def _continued(tables: Tables, key: str, rows: Sequence[Row], tag: Tag | None) -> list[Row]:
    """The rows, brought into line with the site file. Another element is a move; any other change, a correction."""
    if tag is None:
        return list(rows)
    if not rows or rows[-1].settings.element in (tag.element, ""):
        rows = [*rows[:-1], rows[-1]._replace(settings=tag) if rows else Row(EARLIEST, tag)]
    # One sample with a stamp far ahead must not keep the tag at its old place until then.
    elif span := _span(tables, key, rows[-1].since, time.time_ns() // 1000 + _CLOCK_LEAD_US):
        rows = [*rows, Row(span[1] + 1, tag)]
    else:
        rows = [*rows[:-1], Row(rows[-1].since, tag)]
    # A place stays when its samples are taken back, since they may be imported again.
    return _merged(rows)


def _merged(rows: Sequence[Row]) -> list[Row]:
    merged: list[Row] = []
    for row in rows:
        if merged and place_of(merged[-1].settings) == place_of(row.settings):
            merged[-1] = Row(merged[-1].since, row.settings, merged[-1].confirmed or row.confirmed)
        else:
            merged.append(row)
    return merged


class Places:
    """Reads the record, and keeps it in memory until some process changes it."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._loaded: tuple[object, object] | None = None
        self._rows: dict[str, list[Row]] = {}
        self._present: dict[str, Tag] = {}
        self._changed: dict[str, list[str]] = {}
        """By element, the series that have stood there and have been moved or retired."""
        self._retired: dict[str, str] = {}

    def retired(self) -> dict[str, tuple[str, Tag]]:
        """The key and last settings of each series that has no tag any more, by its name or else its key."""
        self._refresh()
        return {name: (key, self._rows[key][-1].settings) for name, key in self._retired.items()}

    def keys(self) -> list[str]:
        self._refresh()
        return [*self._present, *self._retired.values()]

    def of(self, key: str) -> list[Placement]:
        """Oldest first. A retired series that holds nothing has none."""
        self._refresh()
        tag = self._present.get(key)
        rows, end = _continued(self._tables, key, self._rows.get(key, []), tag), None
        if tag is None:
            if (span := _span(self._tables, key)) is None:
                return []
            rows, end = [row for row in rows if row.since <= span[1]], to_datetime(span[1] + 1)
        elif len(rows) > 1:
            # It is the same instrument, so a valid range that is given later holds for its earlier places too.
            rows = [row._replace(settings=_placed_like(tag, row.settings)) for row in rows]
        starts = [None if row.since == EARLIEST else to_datetime(row.since) for row in rows]
        return [
            Placement(name_and_unit(key)[0], row.settings, since, until, tag is None, row.confirmed)
            for row, since, until in zip(rows, starts, [*starts[1:], end], strict=True)
        ]

    def measured_at(self, series: Series, tag: Tag) -> list[Stretch]:
        """What was measured at a tag's place: by the tag itself, and at other times by tags that have left it."""
        self._refresh()
        others = [key for key in self._changed.get(tag.element, ()) if key != series.key]
        if not others and _stands_still(self._rows.get(series.key, []), tag):
            return [Stretch(series)]
        own = list(self._stretches(series.key, series, tag, ended=False))
        for key in others:
            if name_and_unit(key)[1] == name_and_unit(series.key)[1]:
                for stretch in self._stretches(key, series, tag, ended=True):
                    own += _outside(stretch, own)
        return sorted(own, key=lambda stretch: stretch.first)

    def _stretches(self, key: str, like: Series, tag: Tag, *, ended: bool) -> Iterator[Stretch]:
        for placement in self.of(key):
            if place_of(placement.settings) != place_of(tag) or (ended and placement.is_present):
                continue
            if span := _span(self._tables, key, *microseconds(placement.since, placement.until)):
                last = LATEST if placement.is_present else span[1]
                yield Stretch(Series(key, like.scaling, like.valid_si), span[0], last)

    def _refresh(self) -> None:
        tables = self._tables
        state = tables.connection.execute("SELECT max(id) FROM placements").fetchone(), tables.series
        if self._loaded and state[0] == self._loaded[0] and state[1] is self._loaded[1]:
            return
        self._present = {tables.series[name].key: tag for name, tag in tables.tags.items()}
        self._rows = _load(tables, self._present)
        self._changed, self._retired = defaultdict(list), {}
        for key, rows in self._rows.items():
            if (tag := self._present.get(key)) is None:
                name = name_and_unit(key)[0]
                self._retired[key if name in tables.tags or name in self._retired else name] = key
            if tag is None or not _stands_still(rows, tag):
                for element in {row.settings.element for row in rows}:
                    self._changed[element].append(key)
        self._loaded = state


def _load(tables: Tables, present: Mapping[str, Tag]) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    query = "SELECT series, since, settings, confirmed FROM placements ORDER BY series, since"
    for key, since, packed, confirmed in tables.connection.execute(query):
        tag = present.get(key)
        settings = tag if tag and pack_settings(tag) == packed else unpack_settings(packed)
        rows.setdefault(key, []).append(Row(since, settings, bool(confirmed)))
    return rows


def _placed_like(tag: Tag, then: Tag) -> Tag:
    return tag.model_copy(update={"measures": then.measures, "element": then.element, "elevation": then.elevation})


def _stands_still(rows: Sequence[Row], tag: Tag) -> bool:
    return len(rows) <= 1 and all(row.settings.element in (tag.element, "") for row in rows)


def _outside(stretch: Stretch, taken: Sequence[Stretch]) -> list[Stretch]:
    left = [stretch]
    for _, first, last in taken:
        cut = (part for s, a, b in left for part in (Stretch(s, a, min(b, first - 1)), Stretch(s, max(a, last + 1), b)))
        left = [part for part in cut if part.first <= part.last]
    return left
