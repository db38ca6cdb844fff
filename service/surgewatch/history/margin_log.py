"""Each contingency's least margin and worst severity, by the minute for two days and by the quarter hour for longer.

The minutes in which any of them was a risk are kept for good.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from surgewatch.core.database import Records
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.core.timestamps import moment

FILE_NAME = "margins.sqlite"

FINE, COARSE = 60, 900
KEPT = {FINE: 2 * 86_400, COARSE: 35 * 86_400}
"""Seconds for which the rows of each step stay."""

# A row covers `step` seconds from `time`, which counts from 1970.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS margins (
    step INTEGER NOT NULL, time INTEGER NOT NULL, name TEXT NOT NULL, margin REAL NOT NULL, rank INTEGER NOT NULL,
    PRIMARY KEY (step, time, name)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS contingencies (name TEXT PRIMARY KEY, description TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS risks (
    severity TEXT NOT NULL, finish INTEGER NOT NULL, start INTEGER NOT NULL, PRIMARY KEY (severity, finish))
"""
# With these conditions a steady plant writes once a minute, however often it is recorded.
_WORSEN = """
INSERT INTO margins VALUES (?, ?, ?, ?, ?) ON CONFLICT (step, time, name)
DO UPDATE SET margin = min(margin, excluded.margin), rank = max(rank, excluded.rank)
WHERE excluded.margin < margin OR excluded.rank > rank
"""
_DESCRIBE = """
INSERT INTO contingencies VALUES (?, ?) ON CONFLICT (name)
DO UPDATE SET description = excluded.description WHERE excluded.description != description
"""
_BINS = """
SELECT name, (time - ?1) / ?2, min(margin), max(rank) FROM margins
WHERE step = ?3 AND time >= ?1 AND time <= ?4 AND (?5 IS NULL OR name = ?5) GROUP BY 1, 2
"""
_SEVERITIES = {rank: severity for severity, rank in SEVERITY_RANK.items()}


class Outcome(NamedTuple):
    name: str
    description: str
    margin: float
    severity: Severity


@dataclass(frozen=True)
class MarginSeries:
    """None in a bin in which the contingency did not apply, or was not known."""

    description: str
    margins: list[float | None]
    severities: list[Severity | None]


@dataclass(frozen=True)
class MarginHistory:
    start: datetime
    step: int
    """Seconds in a bin."""
    series: dict[str, MarginSeries]

    def time_of(self, position: int) -> datetime:
        return self.start + timedelta(seconds=position * self.step)


class MarginLog(Records):
    """Any thread may use it."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder / FILE_NAME, _SCHEMA, 1)

    def record(self, time: datetime, outcomes: Iterable[Outcome]) -> None:
        seconds, known = int(time.timestamp()), [outcome for outcome in outcomes if math.isfinite(outcome.margin)]
        with self.writing():
            self._connection.executemany(_DESCRIBE, [(outcome.name, outcome.description) for outcome in known])
            for severity in {outcome.severity for outcome in known} & {"warning", "critical"}:
                self._note_risk(severity, seconds - seconds % FINE)
            for step, kept in KEPT.items():
                begins = seconds - seconds % step
                rows = [(step, begins, name, margin, SEVERITY_RANK[severity]) for name, _, margin, severity in known]
                self._connection.executemany(_WORSEN, rows)
                # An hour's worth at a time, so that a clock that is briefly years ahead cannot empty the log.
                self._connection.execute(
                    "DELETE FROM margins WHERE step = ?1 AND time < ?2"
                    " AND time < (SELECT min(time) + 3600 FROM margins WHERE step = ?1)"
                    " AND EXISTS (SELECT 1 FROM margins WHERE step = ?1 AND time BETWEEN ?3 - 86400 AND ?3 - 3600)",
                    (step, seconds - kept, seconds),
                )

    def _note_risk(self, severity: str, minute: int) -> None:
        self.query(
            "UPDATE OR IGNORE risks SET finish = ?2 + ?3 WHERE severity = ?1 AND finish = ?2", severity, minute, FINE
        )
        self.query("INSERT OR IGNORE INTO risks VALUES (?1, ?2 + ?3, ?2)", severity, minute, FINE)

    def history(self, start: datetime, end: datetime, points: int, name: str | None = None) -> MarginHistory:
        """The worst in each of about `points` bins, of one contingency or of all. Bins lie on whole steps."""
        first, last = int(start.timestamp()), int(end.timestamp())
        wanted = max(last - first, 1) / points
        ((oldest_fine, oldest),) = self.query(
            "SELECT (SELECT min(time) FROM margins WHERE step = ?), (SELECT min(time) FROM margins WHERE step = ?)",
            FINE,
            COARSE,
        )
        fine_covers_it = oldest_fine is None or oldest_fine <= max(first, oldest + COARSE)
        stored = FINE if wanted < COARSE and fine_covers_it else COARSE
        step = stored * math.ceil(wanted / stored)
        first -= first % step
        bins = (last - first) // step + 1
        descriptions, series = dict(self.query("SELECT * FROM contingencies")), dict[str, MarginSeries]()
        for found, at, margin, rank in self.query(_BINS, first, step, stored, last, name):
            if found not in series:
                series[found] = MarginSeries(descriptions.get(found, found), [None] * bins, [None] * bins)
            series[found].margins[at], series[found].severities[at] = margin, _SEVERITIES[rank]
        return MarginHistory(moment(first), step, series)


def spells_at_risk(folder: Path, start: float, end: float) -> list[tuple[str, float, float]]:
    """The severity, start and end of each that touches a period, accepted or not. It creates no log."""
    if not (folder / FILE_NAME).exists():
        return []
    with MarginLog(folder) as log:
        return log.query("SELECT severity, start, finish FROM risks WHERE finish > ? AND start < ?", start, end)
