"""Positions that an operator vouches for, each for a limited time, and the record of who said what."""

import json
import math
from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from surgewatch.core.database import Records
from surgewatch.core.remarks import checked_reason, storable
from surgewatch.core.timestamps import moment
from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.model import Model
from surgewatch.site.file import Site
from surgewatch.site.tags import POSITIONS

FILE_NAME = "overrides.sqlite"
FASTEST = 1.5
_SCHEMA = """
CREATE TABLE IF NOT EXISTS overrides (
    id INTEGER PRIMARY KEY, element TEXT NOT NULL, position REAL NOT NULL, user TEXT NOT NULL, reason TEXT NOT NULL,
    since REAL NOT NULL, until REAL NOT NULL, replaces TEXT NOT NULL, ended REAL, ended_by TEXT
)
"""


@dataclass(frozen=True)
class Override:
    id: int
    element: str
    position: float
    """A pump's speed as a share of the rated one, or a valve's opening; 0 is stopped or shut."""
    user: str
    reason: str
    since: datetime
    until: datetime
    replaces: Mapping[str, float]
    """The element's own tags as they then read. One that changes leaves this list, and is no longer ignored."""
    ended: datetime | None = None
    ended_by: str | None = None
    """None when its time ran out."""


def overridable(site: Site, model: Model) -> list[str]:
    tagged = (tag.element for tag in site.tags.values() if tag.measures in POSITIONS)
    return list(dict.fromkeys([*model.pumps, *model.valves, *tagged]))


class Overrides(Records):
    """Any thread may use it. Each change is on disk before it takes effect, and no entry is ever deleted."""

    def __init__(self, site: Site, model: Model) -> None:
        super().__init__(site.data / FILE_NAME, _SCHEMA, 1)
        self._site, self._model, self._elements = site, model, overridable(site, model)
        self._open = {override.element: override for override in self._select("ended IS NULL")}

    def in_force(self, now: datetime) -> tuple[Override, ...]:
        """One that has run out is closed for good, as is one from before the clock was set back."""
        with self._lock:
            for override in list(self._open.values()):
                is_due = override.since - timedelta(minutes=1) <= now < override.until
                if not is_due or override.element not in self._elements:
                    del self._open[override.element]
                    with self.writing():
                        self._close(override, min(now, override.until), None)
            return tuple(self._open.values())

    def latest(self, limit: int = 100) -> list[Override]:
        """Newest first, those that have ended too."""
        return self._select("1 ORDER BY id DESC LIMIT ?", limit)

    def set(
        self,
        element: str,
        position: float,
        duration: float,
        user: str,
        reason: str,
        readings: Mapping[str, float],
        now: datetime,
    ) -> Override:
        """It replaces an earlier one for the same element. `readings` are the tags' present values."""
        self._check(element, position, duration)
        reason, user, tags = checked_reason(reason), storable(user), self._site.tags
        replaces = {
            name: value
            for name, value in readings.items()
            if tags[name].measures in POSITIONS and tags[name].element == element
        }
        row = element, position, user, reason, now.timestamp(), now.timestamp() + duration, json.dumps(replaces)
        with self._lock:
            self.in_force(now)
            with self.writing():
                if earlier := self._open.get(element):
                    self._close(earlier, now, user)
                self.query("INSERT INTO overrides VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, NULL, NULL)", *row)
            self._open[element] = override = self.latest(1)[0]
        return override

    def hear_again(self, override: Override, tags: Set[str]) -> None:
        """These tags have changed, so they are not stuck, and count even when they return to the old value."""
        with self._lock:
            if self._open.get(override.element) == override:
                replaces = {name: value for name, value in override.replaces.items() if name not in tags}
                self._open[override.element] = replace(override, replaces=replaces)
                with self.writing():
                    self.query("UPDATE overrides SET replaces = ? WHERE id = ?", json.dumps(replaces), override.id)

    def end(self, element: str, user: str, now: datetime) -> Override:
        with self._lock:
            self.in_force(now)
            if (override := self._open.get(element)) is None:
                raise InputError(f'no override is in force for "{storable(element[:100])}"', place="element")
            with self.writing():
                self._close(override, now, storable(user))
            del self._open[element]
        return replace(override, ended=now, ended_by=storable(user))

    def _check(self, element: str, position: float, duration: float) -> None:
        if element not in self._elements:
            name = storable(element[:100])
            raise InputError(f'there is no pump or valve "{name}"{did_you_mean(name, self._elements)}', place="element")
        if element in self._model.pumps:
            if not (position == 0 or 0.05 <= position <= FASTEST):
                raise InputError(f"is 0 for stopped, or a speed from 0.05 to {FASTEST} of the rated", place="position")
        elif not 0 <= position <= 1:
            raise InputError("is an opening from 0, shut, to 1, open", place="position")
        longest = self._site.alarms.max_override
        if not (math.isfinite(duration) and 0 < duration <= longest):
            raise InputError(f"must be above 0 and at most {longest / 3600:g} h", place="duration_s")

    def _close(self, override: Override, time: datetime, user: str | None) -> None:
        self.query("UPDATE overrides SET ended = ?, ended_by = ? WHERE id = ?", time.timestamp(), user, override.id)

    def _select(self, clause: str, *values: object) -> list[Override]:
        found = []
        for row in self.query(f"SELECT * FROM overrides WHERE {clause}", *values):
            id_, element, position, user, reason, since, until, replaces, ended, ended_by = row
            period, end = (moment(since), moment(until)), None if ended is None else moment(ended)
            found.append(Override(id_, element, position, user, reason, *period, json.loads(replaces), end, ended_by))
        return found
