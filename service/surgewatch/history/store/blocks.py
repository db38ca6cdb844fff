"""Blocks: sorted runs of one series that never overlap, held in SQLite or in a Parquet file."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Ints
from surgewatch.core.timestamps import EARLIEST
from surgewatch.history.store.codec import pack_samples, unpack_samples
from surgewatch.history.store.parquet import Archive, ArchiveError
from surgewatch.history.store.series import Series, between, join, rescale, select, tidy
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Scaling

# `settled` is when maintenance first saw the block, `checksum` guards its copy in Parquet, and a `kept` block is
# what retention has left of one.
SCHEMA = """
CREATE TABLE IF NOT EXISTS blocks (
    id INTEGER PRIMARY KEY AUTOINCREMENT, series TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,
    count INTEGER NOT NULL, factor REAL NOT NULL, shift REAL NOT NULL, file TEXT, position INTEGER, checksum INTEGER,
    settled INTEGER, kept INTEGER NOT NULL DEFAULT 0, rollup BLOB, data BLOB);
CREATE UNIQUE INDEX IF NOT EXISTS blocks_in_time ON blocks (series, last);
CREATE INDEX IF NOT EXISTS blocks_in_file ON blocks (file) WHERE file IS NOT NULL;
CREATE INDEX IF NOT EXISTS blocks_by_age ON blocks (settled) WHERE NOT kept;
CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, worn INTEGER NOT NULL DEFAULT 0);
"""
BLOCK_SIZE = 2**18


class Block(NamedTuple):
    id: int
    series: str
    first: int
    last: int
    size: int
    factor: float
    shift: float
    file: str | None
    position: int
    checksum: int
    settled: int | None
    rollup: bytes | None

    @property
    def scaling(self) -> Scaling:
        return Scaling(self.factor, self.shift)


def in_blocks(samples: Samples) -> Iterator[Samples]:
    """Cut evenly, so that a late sample in a full block leaves no crumb."""
    parts = -(-len(samples) // BLOCK_SIZE)
    for part in range(parts):
        yield select(samples, slice(part * len(samples) // parts, (part + 1) * len(samples) // parts))


def checksum(samples: Samples) -> int:
    values = np.where(np.isnan(samples.values), np.nan, samples.values)
    return zlib.crc32(samples.times_us.tobytes() + values.tobytes() + samples.quality.tobytes())


class Blocks:
    """Every method runs inside the caller's transaction."""

    def __init__(self, connection: sqlite3.Connection, archive: Archive) -> None:
        self._connection, self._archive = connection, archive

    def where(self, condition: str, *parameters: object) -> Iterator[Block]:
        columns = "id, series, first, last, count, factor, shift, file, position, checksum, settled, rollup"
        return map(Block._make, self._connection.execute(f"SELECT {columns} FROM blocks WHERE {condition}", parameters))

    def overlapping(self, key: str, first: int, last: int, limit: int = -1) -> list[Block]:
        condition = """series = ?1 AND last >= ?2 AND first <= ?3
            AND last <= coalesce((SELECT min(last) FROM blocks WHERE series = ?1 AND last >= ?3), ?3)
            ORDER BY last LIMIT ?4"""
        return list(self.where(condition, key, first, last, limit))

    def ends(self) -> dict[str, int]:
        """The last time in the blocks of each series of the journal. In one row, since each row gives up the GIL."""
        query = """SELECT json_group_object(series, (SELECT max(last) FROM blocks WHERE series = known.series))
            FROM (SELECT DISTINCT series FROM scalings) AS known"""
        (found,) = self._connection.execute(query).fetchone()
        return {key: EARLIEST - 1 if last is None else last for key, last in json.loads(found).items()}

    def load(self, block: Block, scaling: Scaling) -> Samples:
        if block.file is None:
            (data,) = self._connection.execute("SELECT data FROM blocks WHERE id = ?", (block.id,)).fetchone()
            samples = unpack_samples(block.series, data)
        else:
            samples = self._archive.read(block.series, block.file, block.position, block.size)
            if checksum(samples) != block.checksum:
                raise ArchiveError(f"{self._archive.folder / block.file}: is damaged; restore a backup")
        return rescale(samples, block.scaling, scaling)

    def insert(self, series: Series, samples: Samples, *, kept: bool = False) -> None:
        for part in in_blocks(samples):
            self.insert_packed(series, part, pack_samples(part), kept=kept)

    def insert_packed(self, series: Series, samples: Samples, packed: bytes, *, kept: bool = False) -> None:
        first, last = int(samples.times_us[0]), int(samples.times_us[-1])
        self._connection.execute(
            "INSERT INTO blocks (series, first, last, count, factor, shift, kept, rollup, data)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (series.key, first, last, len(samples), *series.scaling, kept, b"" if kept else None, packed),
        )

    def delete(self, block: Block) -> None:
        self._connection.execute("DELETE FROM blocks WHERE id = ?", (block.id,))
        if block.file is not None:
            self._connection.execute("UPDATE files SET worn = 1 WHERE name = ?", (block.file,))

    def are_new(self, series: Series, samples: Samples) -> Bools:
        """Which of these tidy samples have a time that is free, or a better quality than the one stored."""
        new = np.ones(len(samples), bool)
        for block, rows in self.pieces(series.key, samples.times_us):
            if block is not None:
                stored = self.load(block, block.scaling)
                old = select(stored, stored.times_us.searchsorted(samples.times_us[rows]))
                new[rows] = (old.times_us != samples.times_us[rows]) | (samples.quality[rows] < old.quality)
        return new

    def merge(self, series: Series, samples: Samples) -> Bools:
        """Store those of these tidy samples that are new, and say which they were."""
        new = self.are_new(series, samples)
        self.rewrite(series, samples.times_us[new], select(samples, new))
        return new

    def rewrite(self, series: Series, times: Ints, samples: Samples) -> None:
        """Remove what is stored at these sorted times, and store the samples, whose times are among them."""
        for block, rows in self.pieces(series.key, times):
            part = between(samples, int(times[rows][0]), int(times[rows][-1]))
            if block is None:
                self.insert(series, part)
                continue
            own, stored = Series(series.key, block.scaling), self.load(block, block.scaling)
            stored = select(stored, ~np.isin(stored.times_us, times[rows]))
            self.delete(block)
            if not len(part) or own.scaling == series.scaling:
                self.insert(own, tidy(join(series.key, [stored, part])))
                continue
            # A conversion costs the last digit, so the samples on either side stay in their own unit.
            start, stop = stored.times_us.searchsorted(part.times_us[[0, -1]])
            among = rescale(select(stored, slice(start, stop)), own.scaling, series.scaling)
            self.insert(own, select(stored, slice(start)))
            self.insert(series, tidy(join(series.key, [among, part])))
            self.insert(own, select(stored, slice(stop, None)))

    def pieces(self, key: str, times: Ints) -> Iterator[tuple[Block | None, slice]]:
        """Cuts sorted times into those inside a block and those between two."""
        done = 0
        for block in self.overlapping(key, int(times[0]), int(times[-1])) if len(times) else ():
            start, stop = times.searchsorted((block.first, block.last + 1))
            if start > done:
                yield None, slice(done, start)
            if stop > start:
                yield block, slice(start, stop)
            done = stop
        if done < len(times):
            yield None, slice(done, None)
