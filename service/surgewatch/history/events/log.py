"""The record of events and violations. Every write can be repeated, so several processes may analyse at once."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from surgewatch.core.database import Records
from surgewatch.core.timestamps import bounds
from surgewatch.history.events.limits import SPELL_PAUSE
from surgewatch.history.events.scanner import Capture
from surgewatch.history.events.values import Detection, Event, Location, Operation, Place, Violation

FORMAT_VERSION = 2
DATABASE_NAME = "events.sqlite"
# A detection is `loose` until its event has been worked out again. Revisions order what the service is yet to hear.
# Format 2 adds the violations that a correction has withdrawn, so that one which is found again raises no second alarm.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS detections (
    id INTEGER PRIMARY KEY, tag TEXT NOT NULL, began REAL NOT NULL, until REAL NOT NULL, onset REAL NOT NULL,
    closed INTEGER NOT NULL, event INTEGER, loose INTEGER NOT NULL, document TEXT NOT NULL);
CREATE INDEX IF NOT EXISTS detections_by_tag ON detections (tag, until);
CREATE INDEX IF NOT EXISTS detections_in_time ON detections (onset);
CREATE INDEX IF NOT EXISTS detections_by_event ON detections (event);
CREATE INDEX IF NOT EXISTS detections_loose ON detections (onset) WHERE loose;
CREATE INDEX IF NOT EXISTS detections_open ON detections (tag) WHERE NOT closed;
CREATE TABLE IF NOT EXISTS events (
    id INTEGER PRIMARY KEY AUTOINCREMENT, onset REAL NOT NULL, finish REAL NOT NULL, kind TEXT NOT NULL,
    born INTEGER NOT NULL, revision INTEGER NOT NULL, document TEXT NOT NULL);
CREATE INDEX IF NOT EXISTS events_in_time ON events (onset);
CREATE INDEX IF NOT EXISTS events_by_revision ON events (revision);
CREATE TABLE IF NOT EXISTS violations (
    tag TEXT NOT NULL, side TEXT NOT NULL, bound REAL NOT NULL, start REAL NOT NULL, finish REAL NOT NULL,
    extreme REAL NOT NULL, time_of_extreme REAL NOT NULL, revision INTEGER NOT NULL);
CREATE INDEX IF NOT EXISTS violations_by_tag ON violations (tag, side, finish);
CREATE INDEX IF NOT EXISTS violations_by_revision ON violations (revision);
CREATE TABLE IF NOT EXISTS withdrawn (
    tag TEXT NOT NULL, side TEXT NOT NULL, bound REAL NOT NULL, start REAL NOT NULL, finish REAL NOT NULL,
    extreme REAL NOT NULL, time_of_extreme REAL NOT NULL, revision INTEGER NOT NULL, UNIQUE (tag, side, finish));
CREATE TABLE IF NOT EXISTS counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL)
"""
EVENTS_TOLD, VIOLATIONS_TOLD = "events told", "violations told"
_VIOLATION = "tag, side, bound, start, finish, extreme, time_of_extreme"


class EventLog(Records):
    """Methods that change something run inside `writing`. Periods include their start and exclude their end."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder / DATABASE_NAME, _SCHEMA, FORMAT_VERSION)

    def events(
        self, start: datetime | None = None, end: datetime | None = None, latest: int | None = None
    ) -> list[Event]:
        """Those with their onset in the period, oldest first; only the `latest` few if that is given."""
        condition = "onset >= ? AND onset < ? ORDER BY onset DESC LIMIT ?"
        return self.select_events(condition, *bounds(start, end), -1 if latest is None else latest)[::-1]

    def event(self, number: int) -> Event | None:
        return next(iter(self.select_events("id = ?", number)), None) if 0 <= number < 2**63 else None

    def violations(self, start: datetime | None = None, end: datetime | None = None) -> list[Violation]:
        """Those that reach into the period, oldest first."""
        return self.select_violations("finish >= ? AND start < ? ORDER BY start", *bounds(start, end))

    def select_events(self, condition: str, *parameters: object) -> list[Event]:
        rows = self.query(f"SELECT id, document FROM events WHERE {condition}", *parameters)
        return [_event(number, json.loads(document)) for number, document in rows]

    def select_violations(self, condition: str, *parameters: object) -> list[Violation]:
        rows = self.query(f"SELECT {_VIOLATION} FROM violations WHERE {condition}", *parameters)
        return [Violation(*row) for row in rows]

    def counter(self, name: str) -> int:
        return int(next(iter(self.query("SELECT value FROM counters WHERE name = ?", name)), (0,))[0])

    def set_counter(self, name: str, value: int) -> int:
        self.query("INSERT OR REPLACE INTO counters VALUES (?, ?)", name, value)
        return value

    def captures(self, tag: str, start: float, end: float) -> list[Capture]:
        """Those that reach into the period."""
        query = "SELECT document, began, until FROM detections WHERE tag = ? AND until >= ? AND began < ?"
        rows = self.query(f"{query} ORDER BY until", tag, start, end)
        return [Capture(Detection(**json.loads(document)), began, until) for document, began, until in rows]

    def put_capture(self, capture: Capture) -> None:
        """It takes the place of those that it overlaps, and inherits their event."""
        seen = capture.detection
        document = json.dumps(asdict(seen))
        overlapping, extent = "tag = ? AND until >= ? AND began <= ?", (seen.tag, capture.trigger, capture.until)
        old = self.query(f"SELECT event, until, document FROM detections WHERE {overlapping}", *extent)
        if [row[1:] for row in old] == [(capture.until, document)]:
            return
        self.query(f"DELETE FROM detections WHERE {overlapping}", *extent)
        numbers = sorted({number for number, _, _ in old if number is not None})
        row = (*extent, seen.onset, seen.closed, numbers[0] if numbers else None, document)
        self.query("INSERT INTO detections VALUES (NULL, ?, ?, ?, ?, ?, ?, 1, ?)", *row)
        self._release(numbers)

    def drop_capture(self, capture: Capture) -> None:
        where = "FROM detections WHERE tag = ? AND until = ?"
        numbers = self.query(f"SELECT event {where}", capture.detection.tag, capture.until)
        self.query(f"DELETE {where}", capture.detection.tag, capture.until)
        self._release(number for (number,) in numbers)

    def withdraw_capture(self, capture: Capture) -> None:
        """Its event ends with it, and what other sensors saw becomes a new one, which no old score is taken for."""
        where = "FROM detections WHERE tag = ? AND until = ?"
        for (number,) in self.query(f"SELECT event {where}", capture.detection.tag, capture.until):
            self.query("UPDATE detections SET event = NULL, loose = 1 WHERE event = ?", number)
            self.query("DELETE FROM events WHERE id = ?", number)
        self.drop_capture(capture)

    def loosen(self, start: float, end: float) -> None:
        """Has the events that reach into a period worked out again."""
        events = "SELECT id FROM events WHERE onset BETWEEN ?1 - 86400 AND ?2 AND finish >= ?1"
        self.query(f"UPDATE detections SET loose = 1 WHERE event IN ({events})", start, end)

    def put_event(self, event: Event, rows: Sequence[int]) -> None:
        """`rows` are those of its detections. An event with the id 0 is given a new one."""
        document = json.dumps(asdict(event) | {"id": None})
        number = event.id
        if self.query("SELECT document FROM events WHERE id = ?", number) != [(document,)]:
            revision = self._next_revision()
            (born,) = next(iter(self.query("SELECT born FROM events WHERE id = ?", number)), (revision,))
            row = (number or None, event.onset, event.end, event.kind, born, revision, document)
            self.query("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", *row)
            ((number,),) = self.query("SELECT last_insert_rowid()")
        for detection in rows:
            self.query("UPDATE detections SET event = ?, loose = 0 WHERE id = ?", number, detection)

    def drop_if_empty(self, number: int) -> None:
        self.query(
            "DELETE FROM events WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM detections WHERE event = ?1)", number
        )

    def put_violation(self, violation: Violation) -> None:
        """Joins it with those that it touches."""
        touching = "tag = ? AND side = ? AND finish >= ? AND start <= ?"
        extent = (violation.tag, violation.side, violation.start - SPELL_PAUSE, violation.end + SPELL_PAUSE)
        old = self.select_violations(touching, *extent)
        parts, sign = (*old, violation), 1 if violation.side == "max" else -1
        worst = max(parts, key=lambda part: (sign * part.extreme, -part.time_of_extreme))
        joined = replace(worst, start=min(part.start for part in parts), end=max(part.end for part in parts))
        if old != [joined]:
            self.query(f"DELETE FROM violations WHERE {touching}", *extent)
            revision = self._told_before(joined, sign) or self._next_revision()
            self.query("INSERT INTO violations VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *astuple(joined), revision)

    def withdraw_violation(self, violation: Violation) -> None:
        where = "FROM violations WHERE tag = ? AND side = ? AND finish = ?"
        for statement in ("INSERT OR REPLACE INTO withdrawn SELECT *", "DELETE"):
            self.query(f"{statement} {where}", violation.tag, violation.side, violation.end)

    def _told_before(self, found: Violation, sign: int) -> int | None:
        """The revision of a withdrawn violation that held this one, and that the service has heard of."""
        query = """SELECT max(revision) FROM withdrawn WHERE tag = ? AND side = ? AND finish >= ? AND start <= ?
            AND bound = ? AND ? * (extreme - ?) >= 0 AND revision <= ?"""
        extent = found.tag, found.side, found.end, found.start, found.limit
        revision: int | None = self.query(query, *extent, sign, found.extreme, self.counter(VIOLATIONS_TOLD))[0][0]
        return revision

    def _release(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            self.query("UPDATE detections SET loose = 1 WHERE event = ?", number)
            self.drop_if_empty(number)

    def _next_revision(self) -> int:
        return self.set_counter("revision", self.counter("revision") + 1)


def _event(number: int, stored: dict[str, Any]) -> Event:
    found = stored["location"]
    if found:
        found = Location(**found | {"place": Place(**found["place"]), "other_pipes": tuple(found["other_pipes"])})
    return Event(
        number,
        stored["kind"],
        tuple(Detection(**detection) for detection in stored["detections"]),
        tuple(Operation(**operation) for operation in stored["operations"]),
        stored["cause"] and Operation(**stored["cause"]),
        found,
    )
