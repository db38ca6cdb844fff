"""The write path: one row for a whole batch, so that thousands of tags cost a few pages and one flush."""

import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surgewatch.core.arrays import Ints
from surgewatch.history.store.series import Series, join, rescale, select
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Scaling

SCHEMA = """
CREATE TABLE IF NOT EXISTS scalings (
    id INTEGER PRIMARY KEY, series TEXT NOT NULL, factor REAL NOT NULL, shift REAL NOT NULL,
    UNIQUE (series, factor, shift));
CREATE TABLE IF NOT EXISTS journal (
    revision INTEGER PRIMARY KEY AUTOINCREMENT, backlog INTEGER NOT NULL, records BLOB NOT NULL);
"""
_RECORD = np.dtype([("scaling", "<i4"), ("time", "<i8"), ("value", "<f8"), ("quality", "u1")])
_FULL = 1_000_000
_ROW_WEIGHT = 100


class Arrivals(NamedTuple):
    """A series' samples in the order of their arrival, each with the revision that brought it."""

    samples: Samples
    revisions: Ints


class _Run(NamedTuple):
    """Journal rows in memory, sorted by scaling and within that by arrival."""

    scalings: Ints
    samples: Samples
    revisions: Ints


class Journal:
    """Every method runs inside the caller's transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self.forget()

    def forget(self) -> None:
        """Drop what is held in memory, which a transaction that was rolled back may have made untrue."""
        self._scalings: defaultdict[str, dict[Scaling, int]] = defaultdict(dict)
        self._last_scaling = 0
        self._runs: list[_Run] = []
        self._oldest: int | None = None
        self._loaded = 0

    def write(self, series: Sequence[Series], counts: Sequence[int], samples: Samples) -> None:
        records = np.empty(len(samples), _RECORD)
        records["scaling"] = np.repeat(list(map(self._scaling_id, series)), counts)
        records["time"], records["value"], records["quality"] = samples.times_us, samples.values, samples.quality
        backlog = self._backlog() + len(samples) + _ROW_WEIGHT
        self._connection.execute("INSERT INTO journal VALUES (NULL, ?, ?)", (backlog, records.tobytes()))

    def is_full(self) -> bool:
        return self._backlog() >= _FULL

    def is_empty(self) -> bool:
        return self._scalar("SELECT min(revision) FROM journal") is None

    def next_revision(self) -> int:
        """A revision for samples that bypass the journal."""
        revision = self._connection.execute("INSERT INTO journal VALUES (NULL, 0, x'')").lastrowid
        self._connection.execute("DELETE FROM journal WHERE revision = ?", (revision,))
        return revision or 0

    def revision(self) -> int:
        return int(self._scalar("SELECT seq FROM sqlite_sequence WHERE name = 'journal'") or 0)

    def series(self) -> list[Series]:
        """Every series that was ever written, in its newest scaling."""
        self._load_scalings()
        return [Series(key, next(reversed(known))) for key, known in self._scalings.items() if known]

    def refresh(self) -> None:
        """Catch up with what this and other processes have written. Call it before `arrivals`."""
        oldest = self._scalar("SELECT min(revision) FROM journal")
        if oldest != self._oldest:
            self._runs, self._oldest, self._loaded = [], oldest, 0
        query = "SELECT revision, records FROM journal WHERE revision > ? ORDER BY revision"
        if not (rows := self._connection.execute(query, (self._loaded,)).fetchall()):
            return
        self._load_scalings()
        self._loaded = rows[-1][0]
        records: NDArray[Any] = np.frombuffer(b"".join(row[1] for row in rows), _RECORD)
        revisions = np.repeat([row[0] for row in rows], [len(row[1]) // _RECORD.itemsize for row in rows])
        samples = Samples("", records["time"], records["value"], records["quality"])
        merging = [_Run(records["scaling"].astype(np.int64), samples, revisions)]
        # Runs at least halve in length, so there are few to search and each sample is sorted few times.
        while self._runs and len(self._runs[-1].samples) < 2 * sum(len(run.samples) for run in merging):
            merging.insert(0, self._runs.pop())
        self._runs.append(_sorted(merging))

    def arrivals(self, series: Series) -> Arrivals:
        parts, revisions = [], [np.empty(0, np.int64)]
        for run in self._runs:
            for scaling, number in self._scalings[series.key].items():
                rows = slice(*run.scalings.searchsorted((number, number + 1)))
                if rows.stop > rows.start:
                    parts.append(rescale(select(run.samples, rows), scaling, series.scaling))
                    revisions.append(run.revisions[rows])
        return Arrivals(join(series.key, parts), np.concatenate(revisions))

    def clear(self) -> None:
        self._connection.execute("DELETE FROM journal")
        self._runs, self._oldest, self._loaded = [], None, 0

    def _backlog(self) -> int:
        return int(self._scalar("SELECT backlog FROM journal ORDER BY revision DESC LIMIT 1") or 0)

    def _scaling_id(self, series: Series) -> int:
        known = self._scalings[series.key]
        if series.scaling not in known:
            insert = "INSERT OR IGNORE INTO scalings VALUES (NULL, ?, ?, ?)"
            self._connection.execute(insert, (series.key, *series.scaling))
            self._load_scalings()
        return known[series.scaling]

    def _load_scalings(self) -> None:
        query = "SELECT id, series, factor, shift FROM scalings WHERE id > ? ORDER BY id"
        for number, key, factor, offset in self._connection.execute(query, (self._last_scaling,)):
            self._scalings[key][Scaling(factor, offset)] = self._last_scaling = number

    def _scalar(self, query: str) -> Any:
        row = self._connection.execute(query).fetchone()
        return row and row[0]


def _sorted(runs: Sequence[_Run]) -> _Run:
    scalings = np.concatenate([run.scalings for run in runs])
    order = np.argsort(scalings, kind="stable")
    samples = select(join("", [run.samples for run in runs]), order)
    return _Run(scalings[order], samples, np.concatenate([run.revisions for run in runs])[order])
