"""The list of periods whose samples were changed after they had been stored. Whatever derives from them follows it.

A correction is noted in the transaction that makes it, together with the work that it leaves for the analysis.
"""

import time
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from surgewatch.core.arrays import Ints
from surgewatch.core.timestamps import to_datetime
from surgewatch.history.store import pending, rollups
from surgewatch.history.store.series import Series, name_and_unit
from surgewatch.history.store.tables import Tables

Kind = Literal["replaced", "struck", "undone", "moved", "again"]
"""The last two change no sample, only how it is judged: at another place, or with other settings."""


@dataclass(frozen=True)
class Correction:
    id: int
    """The microsecond of its making, so that ids still grow in a database that replaces a damaged one."""
    kind: Kind
    tag: str
    si_unit: str
    start: datetime
    end: datetime
    """The first time after it."""
    entry: int | None
    """The import or strike that made it, or that was undone."""

    @property
    def made(self) -> datetime:
        return to_datetime(self.id)

    @property
    def changes_samples(self) -> bool:
        return self.kind not in ("moved", "again")


def last(tables: Tables) -> int:
    return int(tables.connection.execute("SELECT coalesce(max(id), 0) FROM corrections").fetchone()[0])


def after(tables: Tables, number: int) -> list[Correction]:
    query = "SELECT id, kind, series, first, last, entry FROM corrections WHERE id > ? ORDER BY id"
    return [
        Correction(own, kind, *name_and_unit(key), to_datetime(first), to_datetime(final + 1), entry)
        for own, kind, key, first, final, entry in tables.connection.execute(query, (number,))
    ]


def note(tables: Tables, kind: Kind, key: str, ranges: list[tuple[int, int]], entry: int | None = None) -> None:
    start = max(time.time_ns() // 1000, last(tables) + 1)
    rows = [(number, kind, key, first, final, entry) for number, (first, final) in enumerate(ranges, start)]
    tables.connection.executemany("INSERT INTO corrections VALUES (?, ?, ?, ?, ?, ?)", rows)
    reopen(tables, key, ranges)


def reopen(tables: Tables, key: str, ranges: list[tuple[int, int]]) -> None:
    """Has these ranges analysed, if the series is a pressure or a head."""
    if ranges and tables.was_analysed(key):
        pending.note(tables.connection, key, tables.journal.next_revision(), ranges)


def note_change(tables: Tables, kind: Kind, key: str, times: Ints, dropped: rollups.Buckets, entry: int) -> None:
    """For samples at these sorted times, and for roll-ups that have been dropped.

    No range reaches across a roll-up that lasts, since what derives from its samples could not be worked out again.
    """
    ends = dropped["first"] + dropped["width"]
    times = np.unique(np.concatenate((times, dropped["first"], ends)))
    if not len(times):
        return
    lasting = rollups.lasting(tables.connection, key, int(times[0]), int(times[-1]))
    parts = np.split(times, np.unique(times.searchsorted(lasting["first"])))
    ranges = [found for part in parts for found in pending.ranges_of(part)]
    wide = dropped["width"] > 0
    ranges += zip(dropped["first"][wide].tolist(), ends[wide].tolist(), strict=True)
    note(tables, kind, key, pending.unite(ranges, gap=0), entry)


def drop_rollups(tables: Tables, key: str, buckets: rollups.Buckets) -> None:
    """Raw samples in their time, which had not been counted beside them, count from now on."""
    if not len(buckets):
        return
    rollups.drop(tables.connection, key, buckets)
    first, ends = buckets["first"], buckets["first"] + buckets["width"]
    for block in tables.blocks.overlapping(key, int(first.min()), int(ends.max())):
        if block.rollup is not None and ((first <= block.last) & (ends >= block.first)).any():
            samples = tables.blocks.load(block, block.scaling)
            tables.blocks.delete(block)
            tables.blocks.insert(Series(key, block.scaling), samples)
