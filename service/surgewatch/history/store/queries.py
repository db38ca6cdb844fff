"""Queries over the journal, the blocks and the roll-ups together. Each runs inside the caller's transaction."""

import numpy as np

from surgewatch.core.arrays import Ints
from surgewatch.core.timestamps import EARLIEST, LATEST
from surgewatch.history.store import pending, rollups
from surgewatch.history.store.blocks import BLOCK_SIZE
from surgewatch.history.store.series import Series, between, join, select, tidy, winners
from surgewatch.history.store.tables import Tables
from surgewatch.site.samples import Samples

_BLOCKS_A_CHUNK = 256


def recent(tables: Tables, series: Series) -> Samples:
    tables.journal.refresh()
    return tidy(tables.journal.arrivals(series).samples)


def chunk(tables: Tables, series: Series, first: int, last: int) -> tuple[Samples, int]:
    """The samples from `first` on, as many as are handy, and the time up to which they are complete."""
    parts: list[Samples] = []
    size = 0
    for block in tables.blocks.overlapping(series.key, first, last, _BLOCKS_A_CHUNK + 1):
        size += block.size
        if parts and (size > BLOCK_SIZE or len(parts) == _BLOCKS_A_CHUNK):
            last = block.first - 1
            break
        parts.append(between(tables.blocks.load(block, series.scaling), first, last))
    parts.append(between(recent(tables, series), first, last))
    return tidy(join(series.key, parts)), last


def latest(tables: Tables, series: Series, last: int) -> Samples:
    found = [
        *tables.blocks.where("series = ? AND last < ? ORDER BY last DESC LIMIT 1", series.key, last),
        *tables.blocks.overlapping(series.key, last, last),
    ][-1:]
    newest = select(between(recent(tables, series), EARLIEST, last), slice(-1, None))
    parts = [
        between(tables.blocks.load(block, series.scaling), EARLIEST, last)
        for block in found
        if not len(newest) or block.last >= newest.times_us[0]
    ]
    return select(tidy(join(series.key, [*parts, newest])), slice(-1, None))


def span(
    tables: Tables, series: Series, first: int = EARLIEST, last: int = LATEST, *, with_rollups: bool
) -> tuple[int, int] | None:
    """The times of the first and last sample from `first` to `last`."""
    ends = _ends(between(recent(tables, series), first, last).times_us)
    condition, extent = "series = ? AND last >= ? AND first <= ?", (series.key, first, last)
    for order in ("ASC", "DESC"):
        for block in list(tables.blocks.where(f"{condition} ORDER BY last {order} LIMIT 1", *extent)):
            if first <= block.first and block.last <= last:
                ends += block.first, block.last
            else:
                ends += _ends(between(tables.blocks.load(block, block.scaling), first, last).times_us)
    if with_rollups:
        query = f"SELECT min(first), max(last) FROM rollups WHERE {condition} AND first >= ? AND last <= ?"
        ends += [end for end in tables.connection.execute(query, (*extent, first, last)).fetchone() if end is not None]
        query = f"SELECT data FROM rollups WHERE {condition} AND (first < ? OR last > ?)"
        cut = rollups.unpack(data for (data,) in tables.connection.execute(query, (*extent, first, last)))
        times = np.sort(np.concatenate((cut["first"], cut["first"] + cut["width"])))
        ends += _ends(times[(times >= first) & (times <= last)])
    return (min(ends), max(ends)) if ends else None


def _ends(times: Ints) -> list[int]:
    return [*times[:1].tolist(), *times[-1:].tolist()]


def unanalysed(tables: Tables, series: Series) -> list[tuple[int, int]]:
    tables.journal.refresh()
    arrived, revisions = tables.journal.arrivals(series)
    order = winners(arrived)
    unseen = select(select(arrived, order), revisions[order] > pending.analysed_revision(tables.connection, series.key))
    times = unseen.times_us[tables.blocks.are_new(series, unseen)]
    return pending.unite(pending.noted(tables.connection, series.key) + pending.ranges_of(times))


def add_to_trend(tables: Tables, builder: rollups.TrendBuilder, series: Series, since: int, until: int) -> None:
    first, last, step_us = max(since, builder.first), min(until, builder.last), builder.step
    if first > last:
        return
    lasting = rollups.lasting(tables.connection, series.key, first, last)
    builder.add(lasting[lasting["first"] >= since])

    def add_raw(samples: Samples) -> None:
        samples = rollups.uncounted(tables.connection, between(samples, first, last))
        builder.add(rollups.roll_up(series, samples, step_us, builder.first))

    fresh = between(recent(tables, series), first, last)
    placed = np.zeros(len(fresh), bool)
    packed = []
    for block in tables.blocks.overlapping(series.key, first, last):
        late = slice(*fresh.times_us.searchsorted((block.first, block.last + 1))) if len(fresh) else slice(0, 0)
        whole = first <= block.first and block.last <= last and late.start == late.stop
        if block.rollup is not None and whole and step_us >= tables.interval_us:
            packed.append(block.rollup)
        else:
            add_raw(tidy(join(series.key, [tables.blocks.load(block, series.scaling), select(fresh, late)])))
            placed[late] = True
    add_raw(select(fresh, ~placed))
    builder.add(rollups.unpack(packed))
