"""Moving closed periods to Parquet, and retention.

A file is complete on disk before any block points to it, and is deleted only after the last one has stopped, so a
crash at any moment leaves at worst a spare file. The caller holds the housekeeping lock.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from surgewatch.history.store import rollups
from surgewatch.history.store.blocks import BLOCK_SIZE, Block, checksum
from surgewatch.history.store.pending import unite
from surgewatch.history.store.series import Series, between, join
from surgewatch.history.store.tables import Tables
from surgewatch.site.samples import Samples

_log = logging.getLogger(__name__)

_HOUR_US = 3_600_000_000
_FILE_SIZE = 4 * BLOCK_SIZE
_EXPIRED_AT_ONCE = 200
_UNSETTLED = "NOT kept AND settled IS NULL"


class _Move(NamedTuple):
    """Neighbouring blocks on their way to becoming one block of a new file."""

    blocks: list[Block]
    samples: Samples
    rollup: bytes


def archive_closed(tables: Tables, now_us: int) -> None:
    """Past hours move as soon as they fill a file, and at the latest when their day is over."""
    closed = now_us - now_us % _HOUR_US
    with tables.transaction():
        query = f"SELECT series, sum(count), min(last) FROM blocks INDEXED BY blocks_by_age WHERE {_UNSETTLED}"
        found = tables.connection.execute(f"{query} AND last < ? GROUP BY series", (closed,)).fetchall()
    today = now_us - now_us % (24 * _HOUR_US)
    if sum(size for _, size, _ in found) >= _FILE_SIZE or any(oldest < today for _, _, oldest in found):
        groups = (group for key, _, oldest in found for group in _neighbours(tables, key, oldest, closed))
        _move(tables, groups, now_us)


def rewrite_worn(tables: Tables, now_us: int) -> None:
    """Files that have lost blocks to late samples or to retention are written again without them."""
    with tables.transaction():
        worn = list(tables.blocks.where("file IN (SELECT name FROM files WHERE worn) ORDER BY series, last"))
    _move(tables, ([block] for block in worn), now_us)


def expire(tables: Tables, before_us: int) -> None:
    condition = f"""NOT kept AND settled < ?1 AND last < ?1 AND NOT EXISTS (
        SELECT 1 FROM changes WHERE series = blocks.series AND last >= blocks.first AND first <= blocks.last)
        LIMIT {_EXPIRED_AT_ONCE}"""
    while True:
        with tables.transaction(write=True):
            expired = list(tables.blocks.where(condition, before_us))
            for block in expired:
                _cut_out_waveforms(tables, block)
        if len(expired) < _EXPIRED_AT_ONCE:
            return


def roll_up_again(tables: Tables, series: Series) -> None:
    """For the blocks whose raw samples are still there, since the valid range may have changed. Needs no lock."""
    with tables.transaction():
        rolled_up = list(tables.blocks.where("series = ? AND NOT kept AND rollup IS NOT NULL", series.key))
    for block in rolled_up:
        with tables.transaction():
            if not _unchanged(tables, [block]):
                continue
            rollup = _rollup(tables, replace(series, scaling=block.scaling), tables.blocks.load(block, block.scaling))
        if rollup != block.rollup:
            with tables.transaction(write=True):
                tables.connection.execute("UPDATE blocks SET rollup = ? WHERE id = ?", (rollup, block.id))


def sweep(tables: Tables) -> None:
    """Delete the files that no block points to, and give up the blocks whose file was taken away."""
    present = {path.name for path in tables.archive.folder.glob("*.parquet")}
    with tables.transaction(write=True):
        tables.connection.execute("DELETE FROM files WHERE NOT EXISTS (SELECT 1 FROM blocks WHERE file = name)")
        listed = {name for (name,) in tables.connection.execute("SELECT name FROM files")}
        # Without the folder, a disk is more likely unmounted than every file gone.
        for name in listed - present if tables.archive.folder.is_dir() else ():
            _log.warning("%s is gone; only the roll-ups of its samples remain", tables.archive.folder / name)
            for block in list(tables.blocks.where("file = ?", name)):
                _leave_rollup(tables, block)
    # Files of another database, such as one that was damaged and moved away, may be all that is left of their samples.
    for name in present - listed:
        if tables.archive.owns(name):
            (tables.archive.folder / name).unlink(missing_ok=True)


def _neighbours(tables: Tables, key: str, start: int, closed: int) -> Iterator[list[Block]]:
    with tables.transaction():
        blocks = list(tables.blocks.where("series = ? AND last >= ? AND last < ? ORDER BY last", key, start, closed))
    group: list[Block] = []
    size = 0
    for block in blocks:
        if group and (block.rollup is not None or block.scaling != group[0].scaling or size + block.size > BLOCK_SIZE):
            yield group
            group, size = [], 0
        if block.rollup is None:
            group.append(block)
            size += block.size
    if group:
        yield group


def _move(tables: Tables, groups: Iterator[list[Block]], now_us: int) -> None:
    moves: list[_Move] = []
    size = 0
    for group in groups:
        key, scaling, rollup = group[0].series, group[0].scaling, group[0].rollup
        with tables.transaction():
            if not _unchanged(tables, group):
                continue
            samples = join(key, [tables.blocks.load(block, scaling) for block in group])
            if rollup is None:
                rollup = _rollup(tables, tables.with_valid_range(Series(key, scaling)), samples)
        moves.append(_Move(group, samples, rollup))
        size += len(samples)
        if size >= _FILE_SIZE:
            _write_file(tables, moves, now_us)
            moves, size = [], 0
    if moves:
        _write_file(tables, moves, now_us)


def _rollup(tables: Tables, series: Series, samples: Samples) -> bytes:
    return rollups.pack(rollups.roll_up(series, rollups.uncounted(tables.connection, samples), tables.interval_us))


def _write_file(tables: Tables, moves: list[_Move], now_us: int) -> None:
    name = tables.archive.write([(move.samples, move.blocks[0].scaling) for move in moves])
    position = 0
    with tables.transaction(write=True):
        tables.connection.execute("INSERT INTO files (name) VALUES (?)", (name,))
        for blocks, samples, rollup in moves:
            if _unchanged(tables, blocks):
                for block in blocks:
                    tables.blocks.delete(block)
                extent = (samples.tag, blocks[0].first, blocks[-1].last, len(samples), *blocks[0].scaling)
                tables.connection.execute(
                    "INSERT INTO blocks (series, first, last, count, factor, shift, file, position, checksum, settled,"
                    " rollup) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    (*extent, name, position, checksum(samples), blocks[0].settled or now_us, rollup),
                )
            else:
                tables.connection.execute("UPDATE files SET worn = 1 WHERE name = ?", (name,))
            position += len(samples)


def _unchanged(tables: Tables, group: list[Block]) -> bool:
    """Late samples may land at any moment, also from another process."""
    return tables.blocks.overlapping(group[0].series, group[0].first, group[-1].last) == group


def _cut_out_waveforms(tables: Tables, block: Block) -> None:
    query = "SELECT first, last FROM keeps WHERE series = ? AND last >= ? AND first <= ?"
    keeps = unite(tables.connection.execute(query, (block.series, block.first, block.last)), gap=0)
    samples = tables.blocks.load(block, block.scaling) if keeps else join(block.series, [])
    _leave_rollup(tables, block)
    for first, last in keeps:
        tables.blocks.insert(Series(block.series, block.scaling), between(samples, first, last), kept=True)


def _leave_rollup(tables: Tables, block: Block) -> None:
    if block.rollup:
        row = (block.series, block.first, block.last, block.rollup)
        tables.connection.execute("INSERT INTO rollups VALUES (?, ?, ?, ?)", row)
    tables.blocks.delete(block)
