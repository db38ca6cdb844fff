"""The store's SQLite file, with the lock and the transactions that guard it."""

import sqlite3
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from surgewatch.core.database import StorageError, open_database, storage_errors
from surgewatch.history.store import blocks, journal, pending, rollups
from surgewatch.history.store.parquet import Archive, ArchiveError
from surgewatch.history.store.series import Series, join, name_and_unit, select, winners
from surgewatch.site.file import Site

FORMAT_VERSION = 2
DATABASE_NAME = "samples.sqlite"
ARCHIVE_NAME = "samples"
_OWN = """
CREATE TABLE IF NOT EXISTS keeps (
    series TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL, PRIMARY KEY (series, last, first)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS identity AS SELECT lower(hex(randomblob(4))) AS name;
"""
# Format 2 adds these, and changes nothing else. `landed` is the last piece of an import that has reached the store.
_CHANGES = """
CREATE TABLE IF NOT EXISTS placements (
    id INTEGER PRIMARY KEY AUTOINCREMENT, series TEXT NOT NULL, since INTEGER NOT NULL, measures TEXT NOT NULL,
    settings TEXT NOT NULL, confirmed INTEGER NOT NULL, UNIQUE (series, since));
CREATE TABLE IF NOT EXISTS entries (
    id INTEGER PRIMARY KEY AUTOINCREMENT, token TEXT NOT NULL UNIQUE, kind TEXT NOT NULL, made INTEGER NOT NULL,
    replaces INTEGER NOT NULL, files TEXT NOT NULL, reason TEXT NOT NULL, state TEXT NOT NULL, landed INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS extents (
    entry INTEGER NOT NULL, series TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL, added INTEGER NOT NULL,
    repeated INTEGER NOT NULL, replaced INTEGER NOT NULL, differing INTEGER NOT NULL, lost INTEGER NOT NULL,
    UNIQUE (series, entry));
CREATE TABLE IF NOT EXISTS claims (
    id INTEGER PRIMARY KEY AUTOINCREMENT, entry INTEGER NOT NULL, series TEXT NOT NULL, first INTEGER NOT NULL,
    last INTEGER NOT NULL, factor REAL NOT NULL, shift REAL NOT NULL, data BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS claims_by_entry ON claims (entry);
CREATE INDEX IF NOT EXISTS claims_in_time ON claims (series, last);
CREATE TABLE IF NOT EXISTS corrections (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, series TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,
    entry INTEGER);
"""
_SCHEMA = journal.SCHEMA + blocks.SCHEMA + rollups.SCHEMA + pending.SCHEMA + _OWN + _CHANGES
_STEP_SECONDS = 1.0
_CACHE_KIB = 2000  # Emptying the journal touches a page for each tag.


def has_history(site: Site) -> bool:
    """Whether there is a store that opening would neither create nor migrate."""
    path = site.data / DATABASE_NAME
    if not path.is_file():
        return False
    with storage_errors(path), closing(sqlite3.connect(path)) as connection:
        return bool(connection.execute("PRAGMA user_version").fetchone()[0] >= FORMAT_VERSION)


class Tables:
    def __init__(self, site: Site) -> None:
        self.path = site.data / DATABASE_NAME
        self.connection = open_database(self.path, _SCHEMA, FORMAT_VERSION, _CACHE_KIB)
        with storage_errors(self.path):
            (identity,) = self.connection.execute("SELECT name FROM identity").fetchone()
        self.archive = Archive(site.data / ARCHIVE_NAME, identity)
        self.journal = journal.Journal(self.connection)
        self.blocks = blocks.Blocks(self.connection, self.archive)
        self._lock = threading.Lock()
        self.use(site)

    def use(self, site: Site) -> None:
        series = {name: Series.of(name, tag) for name, tag in site.tags.items()}
        analysed = {series[name].key for name, tag in site.tags.items() if tag.measures in pending.ANALYSED_MEASURES}
        with self._lock:
            self.tags, self.series, self.analysed = site.tags, series, analysed
            self.interval_us = round(site.history.rollup_interval * 1e6)

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[None]:
        with self._lock, storage_errors(self.path):
            try:
                with self.connection:
                    self.connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                    yield
            except BaseException as error:
                self.journal.forget()
                if isinstance(error, zlib.error):
                    raise StorageError(f"{self.path}: is damaged; restore a backup") from error
                raise

    def in_steps(self, steps: Iterator[None]) -> None:
        """Runs long work in short write transactions, which end where it yields, so that the service gets its turn."""
        while True:
            with self.transaction(write=True):
                self.empty_journal()
                deadline = time.monotonic() + _STEP_SECONDS
                if not any(time.monotonic() >= deadline for _ in steps):
                    return
            time.sleep(0.12)  # SQLite has no queue: a waiting writer tries again every 0.1 s

    def was_analysed(self, key: str) -> bool:
        """Whether a series has ever been a pressure or a head, whatever the site file says now."""
        query = "SELECT 1 FROM placements WHERE series = ? AND measures IN (?, ?)"
        return bool(self.connection.execute(query, (key, *pending.ANALYSED_MEASURES)).fetchone())

    def with_valid_range(self, series: Series) -> Series:
        known = self.series.get(name_and_unit(series.key)[0])
        return replace(series, valid_si=known.valid_si) if known and known.key == series.key else series

    def empty_journal(self) -> None:
        """Sort the journal into blocks, inside the caller's write transaction."""
        self.journal.refresh()
        if self.journal.is_empty():
            return
        waiting, ends = [], self.blocks.ends()
        query = "SELECT series FROM placements WHERE measures IN (?, ?)"
        analysed = self.analysed | {key for (key,) in self.connection.execute(query, pending.ANALYSED_MEASURES)}
        for series in self.journal.series():
            arrived, revisions = self.journal.arrivals(series)
            if not len(arrived):
                continue
            order = winners(arrived)
            samples, revisions = select(arrived, order), revisions[order]
            new = np.ones(len(samples), bool)
            try:
                if samples.times_us[0] <= ends[series.key]:
                    new = self.blocks.merge(series, samples)
                else:
                    self.blocks.insert(series, samples)
            except ArchiveError:
                # A late sample for a damaged file must not stop all the others.
                waiting.append((series, samples))
            if series.key in analysed:
                unseen = new & (revisions > pending.analysed_revision(self.connection, series.key))
                ranges = pending.ranges_of(samples.times_us[unseen])
                pending.note(self.connection, series.key, int(revisions.max()), ranges)
        self.journal.clear()
        if waiting:
            parts = [samples for _, samples in waiting]
            self.journal.write([series for series, _ in waiting], list(map(len, parts)), join("", parts))

    def shrink(self) -> None:
        """Give free pages back to the file system, a few at a time so that writers get their turn."""
        with storage_errors(self.path):
            for _ in range(1000):
                with self._lock:
                    self.connection.executescript("PRAGMA incremental_vacuum(4096)")
                    if not self.connection.execute("PRAGMA freelist_count").fetchone()[0]:
                        return

    def close(self) -> None:
        with self._lock:
            self.connection.close()
        self.archive.close()
