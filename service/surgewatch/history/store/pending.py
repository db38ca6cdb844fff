"""Which stretches of time have received samples that the event analysis has not seen."""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from surgewatch.core.arrays import Ints

SCHEMA = """
CREATE TABLE IF NOT EXISTS changes (
    series TEXT NOT NULL, revision INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL);
CREATE INDEX IF NOT EXISTS changes_in_time ON changes (series, last);
CREATE TABLE IF NOT EXISTS analysed (series TEXT PRIMARY KEY, revision INTEGER NOT NULL);
"""
ANALYSED_MEASURES = ("pressure", "head")
_JOINED_US = 60_000_000
_MOST_RANGES = 16


@dataclass(frozen=True)
class Pending:
    """One tag's unanalysed periods. Give it to `Store.mark_analysed` when done; later arrivals stay pending."""

    tag: str
    ranges: tuple[tuple[datetime, datetime], ...]
    """Start and end as `Store.read` takes them, in time order. They may hold older samples too."""
    revision: int


def ranges_of(times: Ints) -> list[tuple[int, int]]:
    """A few ranges that cover these sorted times, cut at the longest pauses.

    >>> ranges_of(np.array([0, 10, 900_000_000]))
    [(0, 10), (900000000, 900000000)]
    """
    if not len(times):
        return []
    pauses = np.diff(times)
    cuts = np.flatnonzero(pauses > _JOINED_US)
    if len(cuts) >= _MOST_RANGES:
        cuts = cuts[pauses[cuts] > np.sort(pauses[cuts])[-_MOST_RANGES]]
    return list(zip(times[np.append(0, cuts + 1)].tolist(), times[np.append(cuts, -1)].tolist(), strict=True))


def unite(ranges: Iterable[tuple[int, int]], gap: int = _JOINED_US) -> list[tuple[int, int]]:
    """Sorted, with ranges joined that lie no more than `gap` apart."""
    united: list[tuple[int, int]] = []
    for first, last in sorted(ranges):
        if united and first <= united[-1][1] + gap:
            united[-1] = united[-1][0], max(last, united[-1][1])
        else:
            united.append((first, last))
    return united


def note(connection: sqlite3.Connection, key: str, revision: int, ranges: Iterable[tuple[int, int]]) -> None:
    rows = [(key, revision, first, last) for first, last in ranges]
    connection.executemany("INSERT INTO changes VALUES (?, ?, ?, ?)", rows)


def noted(connection: sqlite3.Connection, key: str) -> list[tuple[int, int]]:
    return connection.execute("SELECT first, last FROM changes WHERE series = ?", (key,)).fetchall()


def analysed_revision(connection: sqlite3.Connection, key: str) -> int:
    row = connection.execute("SELECT revision FROM analysed WHERE series = ?", (key,)).fetchone()
    return int(row[0]) if row else 0


def mark_analysed(connection: sqlite3.Connection, key: str, revision: int) -> None:
    revision = max(revision, analysed_revision(connection, key))
    connection.execute("INSERT OR REPLACE INTO analysed VALUES (?, ?)", (key, revision))
    connection.execute("DELETE FROM changes WHERE series = ? AND revision <= ?", (key, revision))
