"""The alarm manager: holds all of a site's alarms, takes reports of conditions, and carries out operators' actions."""

import contextlib
import copy
import threading
from collections.abc import Callable, Iterable, Set
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Self

from surgewatch.alarms.journal import Journal
from surgewatch.alarms.lifecycle import Alarm, Change
from surgewatch.alarms.values import MEASURED, Action, Alert, AuditEntry, Condition, State
from surgewatch.core.database import StorageError
from surgewatch.core.plain_names import PlainNames
from surgewatch.core.remarks import LONGEST_TEXT, checked_reason, storable
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.errors import InputError
from surgewatch.site.alarms import AlarmSettings

_OWN_ORIGIN = "alarms"
_WORDING_SAVED_EVERY = 60.0
# In pascals. Noise must not reorder the list.
_MARGINS_ALIKE = 25_000.0


class UnknownAlertError(InputError):
    """No alert has this id."""


class AlarmManager:
    """Thread-safe. Every change is on disk before the call returns; calls may therefore block briefly.

    When the disk fails, alarms are still raised, and written later. An operator's action is refused instead, with a
    `StorageError`. Methods that change something return the new audit entries, or the alert as it then is.
    """

    def __init__(self, settings: AlarmSettings, folder: Path, names: PlainNames | None = None) -> None:
        self.settings, self.folder, self._names = settings, folder, names or PlainNames()
        self._lock = threading.RLock()
        self.journal = Journal(folder, self._lock)
        self._alarms = self.journal.alarms
        self._undecided_origins = {alarm.origin for alarm in self._alarms.values()} - {_OWN_ORIGIN}
        self._undecided: dict[str, Set[str]] = {}
        self._displaced: dict[str, Condition] = {}
        """By alarm, what it said of an undecided member before another took the lead."""
        self._wording_saved_at: datetime | None = None
        for alarm in self._alarms.values():
            alarm.held, alarm.clears_at, alarm.filter.falling_since = True, None, None

    def report(
        self, origin: str, conditions: Iterable[Condition] | None, now: datetime, undecided: Set[str] = frozenset()
    ) -> list[AuditEntry]:
        """State all that is abnormal as `origin` sees it; what it leaves out has ended.

        None says that it cannot tell at present. Its alarms then hold, as they do after a restart. If that goes
        only for some subjects or members, name them as `undecided`: their alarms may get worse, but no better.
        An alert whose id is named there is held outright, and its off-delay starts afresh afterwards.
        """
        with self._lock:
            self.hear(origin, conditions, undecided)
            return self.tick(now)

    def hear(self, origin: str, conditions: Iterable[Condition] | None, undecided: Set[str] = frozenset()) -> None:
        """As `report`, but the alarms follow at the next `tick`."""
        with self._lock:
            if conditions is None:
                self._undecided_origins.add(origin)
            else:
                self._hear(origin, list(map(self._named, conditions)), undecided)

    def conditions(self, origin: str, *, active_only: bool = False) -> list[Condition]:
        """Of the alarms of one origin that are active or about to be."""
        with self._lock:
            alarms = (alarm for alarm in self._alarms.values() if alarm.origin == origin)
            alarms = (alarm for alarm in alarms if alarm.active or not active_only)
            return [each for alarm in alarms for each in (alarm.active and alarm.condition, alarm.reported) if each]

    def is_active(self, id_: str) -> bool:
        with self._lock:
            return id_ in self._alarms and self._alarms[id_].active

    def any_stands(self, kind: str) -> bool:
        """Whether an alarm of this kind is active, and not about to clear."""
        with self._lock:
            return any(
                each.active and not each.clears_at for each in self._alarms.values() if each.condition.kind == kind
            )

    def out_of_service(self, kind: str) -> set[str]:
        """The subjects of the alarms of one kind that a person has taken out of service."""
        with self._lock:
            shown = (alarm.condition for alarm in self._alarms.values() if alarm.out_of_service is not None)
            return {condition.subject for condition in shown if condition.kind == kind}

    def record(self, origin: str, condition: Condition, now: datetime) -> list[AuditEntry]:
        """Latch something that has happened and is over, such as a measured surge."""
        if not condition.latching:
            raise ValueError("only a latching condition can be recorded; report the others")
        condition = self._named(condition)
        with self._lock:
            alarm = self._alarms.setdefault(condition.id, Alarm(origin, condition))
            alarm.hear(condition, self.settings)
            change = alarm.follow(now, self.settings, self._explained(alarm))
            if change is None and alarm.reported:
                change = alarm.recur(condition, now)
            alarm.hear(None, self.settings)
            return self.journal.note(alarm, change, now) + self.tick(now)

    def enter_once(
        self, condition: Condition, action: Action, user: str, reason: str, time: datetime, now: datetime
    ) -> None:
        """Put into the audit trail what a person did at `time`, although it concerns no one alarm."""
        with self._lock:
            if not self.journal.latest(1, condition.id):
                alarm = Alarm(_OWN_ORIGIN, condition, raised_at=time, cleared_at=time)
                self.journal.commit(alarm, Change(action, reason=reason), now, user)
                self.journal.forget(condition.id)

    def tick(self, now: datetime) -> list[AuditEntry]:
        """Let delays, shelvings and escalations run out. Call it about once a second."""
        with self._lock:
            entries = self._advance(now)
            if not self._wording_saved_at or abs(now - self._wording_saved_at).total_seconds() > _WORDING_SAVED_EVERY:
                self._wording_saved_at = now
                self.journal.touch(id_ for id_, alarm in self._alarms.items() if alarm.active)
            try:
                self.journal.flush()
                self._hear(_OWN_ORIGIN, [])
            except StorageError as error:
                message = f"Alarms cannot be saved or acknowledged. {error}"
                advice = "Free space on the data disk, or repair it, before restarting the service."
                failure = Condition("storage", "alarms", "alarms", "critical", message, advice, timing="immediate")
                self._hear(_OWN_ORIGIN, [failure])
                entries += self._advance(now)
            return entries

    def alerts(self) -> list[Alert]:
        """Every alarm that is not normal. Those that sound come first: the measured, then the most severe."""
        with self._lock:
            alerts = [alarm.alert() for alarm in self._alarms.values() if alarm.state is not State.NORMAL]
        return sorted(
            alerts,
            key=lambda alert: (
                not alert.sounding,
                alert.kind not in MEASURED,
                -SEVERITY_RANK[alert.severity],
                list(State).index(alert.state),
                round(min(alert.margin_pa or 0.0, 0.0) / _MARGINS_ALIKE),
                alert.raised_at,
            ),
        )

    def acknowledge(self, id_: str, user: str, now: datetime, comment: str = "") -> Alert:
        """Acknowledging twice does no harm."""
        return self._act(id_, user, comment, now, lambda alarm: alarm.acknowledge(storable(user), now))

    def shelve(self, id_: str, user: str, now: datetime, duration: float, reason: str) -> Alert:
        """Silence an alarm for `duration` seconds, unless it gets worse."""
        if not 0 < duration <= self.settings.max_shelve:
            raise InputError(f"must be above 0 and at most {self.settings.max_shelve / 3600:g} h", place="duration")
        reason = checked_reason(reason)

        def shelve(alarm: Alarm) -> Change:
            if alarm.out_of_service is not None:
                raise InputError("is out of service; return it to service before shelving it", place=id_)
            return alarm.shelve(duration, reason, now)

        return self._act(id_, user, reason, now, shelve)

    def unshelve(self, id_: str, user: str, now: datetime, comment: str = "") -> Alert:
        return self._act(id_, user, comment, now, lambda alarm: alarm.unshelve(now) if alarm.shelf else None)

    def take_out_of_service(self, id_: str, user: str, now: datetime, reason: str) -> Alert:
        """Silence an alarm, however severe it gets, until someone returns it to service."""
        reason = checked_reason(reason)
        return self._act(id_, user, reason, now, lambda alarm: alarm.take_out_of_service(reason))

    def return_to_service(self, id_: str, user: str, now: datetime, comment: str = "") -> Alert:
        return self._act(
            id_, user, comment, now, lambda alarm: alarm.return_to_service(now) if alarm.out_of_service else None
        )

    def close(self) -> None:
        with self._lock:
            with contextlib.suppress(StorageError):
                self.journal.touch(id_ for id_, alarm in self._alarms.items() if alarm.raised_at)
                self.journal.flush()
            self.journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _named(self, condition: Condition) -> Condition:
        say = self._names.say
        return (
            replace(condition, message=say(condition.message), advice=say(condition.advice))
            if self._names
            else condition
        )

    def _hear(self, origin: str, conditions: list[Condition], undecided: Set[str] = frozenset()) -> None:
        self._undecided_origins.discard(origin)
        self._undecided[origin] = undecided
        by_id = {
            condition.id: condition
            for condition in sorted(conditions, key=lambda condition: SEVERITY_RANK[condition.severity])
        }
        for id_, condition in by_id.items():
            if id_ in self._alarms:
                self._alarms[id_].origin = origin
            elif condition.severity != "ok":
                self._alarms[id_] = Alarm(origin, condition)
        for id_, alarm in self._alarms.items():
            if alarm.origin == origin:
                self._tell(id_, alarm, by_id.get(id_), undecided)

    def _tell(self, id_: str, alarm: Alarm, new: Condition | None, undecided: Set[str]) -> None:
        """An undecided member stays in its group, so that the alarm does not end with another that came and went."""
        old = alarm.reported
        if old is None or undecided.isdisjoint((id_, old.subject, *old.members)):
            self._displaced.pop(id_, None)
            alarm.hear(new, self.settings)
        elif new and SEVERITY_RANK[new.severity] >= SEVERITY_RANK[old.severity]:
            kept = tuple(name for name in old.members if name in undecided and name not in new.members)
            if old.subject in kept:
                self._displaced[id_] = old
            alarm.hear(replace(new, members=new.members + kept), self.settings)
        elif old.subject not in undecided and (earlier := self._displaced.pop(id_, None)):
            kept = tuple(name for name in old.members if name in undecided)
            if earlier.subject in kept:
                alarm.hear(replace(earlier, members=kept), self.settings)

    def _advance(self, now: datetime) -> list[AuditEntry]:
        obscured = {name for alarm in self._alarms.values() if alarm.reported for name in alarm.reported.obscures}
        entries = []
        for alarm in self._alarms.values():
            shown = alarm.condition
            unseen = not obscured.isdisjoint((shown.subject, *shown.members))
            is_undecided = alarm.origin in self._undecided_origins or shown.id in self._undecided.get(alarm.origin, ())
            alarm.held = is_undecided or (unseen and not (alarm.reported and alarm.reported.obscures))
            entries += self.journal.note(alarm, alarm.follow(now, self.settings, self._explained(alarm)), now)
        for id_, alarm in list(self._alarms.items()):
            entries += self.journal.note(alarm, alarm.expire(now, self.settings, self._explained(alarm)), now)
            if alarm.state is State.NORMAL and alarm.reported is None and alarm.filter.settled(now):
                self.journal.forget(id_)
        return entries

    def _explained(self, alarm: Alarm) -> bool:
        """Whether a cause stands, or is about to, that is severe enough to speak for this alarm too."""
        effect = alarm.reported or alarm.condition
        if effect.latching:
            return False
        for cause in filter(None, map(self._alarms.get, effect.caused_by)):
            condition = cause.condition if cause.active else cause.reported
            # A cause must have no cause of its own in alarm, or two alarms could silence each other.
            if (
                condition
                and SEVERITY_RANK[condition.severity] >= SEVERITY_RANK[effect.severity]
                and not self._has_cause(condition)
            ):
                return True
        return False

    def _has_cause(self, condition: Condition) -> bool:
        return any(cause.active or cause.reported for cause in filter(None, map(self._alarms.get, condition.caused_by)))

    def _act(self, id_: str, user: str, reason: str, now: datetime, action: Callable[[Alarm], Change | None]) -> Alert:
        for place, text in (("user", user), ("reason", reason)):
            if len(text) > LONGEST_TEXT:
                raise InputError(f"is longer than {LONGEST_TEXT} characters", place=place)
        with self._lock:
            if id_ not in self._alarms or self._alarms[id_].raised_at is None:
                raise UnknownAlertError(f'there is no alert "{id_[:100]}"')
            alarm = copy.deepcopy(self._alarms[id_])
            if change := action(alarm):
                self.journal.commit(alarm, change._replace(reason=storable(reason)), now, storable(user))
                self.tick(now)
            return alarm.alert()
