"""One alarm's way through the states of ISA-18.2. Every step returns what is to go into the audit trail."""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from surgewatch.alarms.filtering import Filter
from surgewatch.alarms.values import Action, Alert, Condition, State
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.site.alarms import AlarmSettings

_MEMBER_MEMORY = timedelta(hours=1)
_NOISE = 10_000.0  # Pa


class Change(NamedTuple):
    action: Action
    annunciated: bool = False
    reason: str = ""
    previous_severity: Severity | None = None


def _gravity(condition: Condition) -> tuple[int, float]:
    return SEVERITY_RANK[condition.severity], -(condition.margin or 0.0)


def _more_telling(new: Condition, kept: Condition) -> Condition:
    """The worse, but one that lacks its advice lacks its cause too, and so has to be worse by more than noise."""
    if new.advice_follows == kept.advice_follows:
        return max(new, kept, key=_gravity)
    bare, advised = (new, kept) if new.advice_follows else (kept, new)
    rank, depth = _gravity(bare)
    return bare if (rank, depth - _NOISE) > _gravity(advised) else advised


@dataclass(frozen=True)
class Shelf:
    since: datetime
    until: datetime
    severity: Severity
    reason: str


@dataclass
class Alarm:
    """The fields are the stored format."""

    origin: str
    condition: Condition
    """What the operator is shown."""
    reported: Condition | None = None
    """What the producer last said, after the dead band; None when the condition is absent."""
    filter: Filter = field(default_factory=Filter)
    active: bool = False
    held: bool = False
    suppressed: bool = False
    shelf: Shelf | None = None
    out_of_service: str | None = None
    peak: Severity = "ok"
    raised_at: datetime | None = None
    cleared_at: datetime | None = None
    clears_at: datetime | None = None
    waiting_since: datetime | None = None
    """Since when it has awaited acknowledgement."""
    acknowledged_at: datetime | None = None
    acknowledged_by: str | None = None
    announced: bool = False
    escalated: bool = False
    escalated_this_wait: bool = False
    known_critical: dict[str, datetime | None] = field(default_factory=dict)
    """Members that the operator has been told are critical, and when they ceased to be."""
    worst: Condition | None = None
    """Since it was raised. It is what the alarm says once it has cleared."""
    owes_advice: bool = False
    """It rose before its advice was ready."""

    @property
    def state(self) -> State:
        if self.out_of_service is not None:
            return State.OUT_OF_SERVICE
        if self.shelf:
            return State.SHELVED
        if self.suppressed:
            return State.SUPPRESSED
        if self.waiting_since:
            return State.UNACKNOWLEDGED if self.active else State.RETURNED
        return State.ACKNOWLEDGED if self.active else State.NORMAL

    def alert(self) -> Alert:
        shown = self.condition
        assert self.raised_at is not None
        return Alert(
            id=shown.id,
            kind=shown.kind,
            subject=shown.subject,
            severity=shown.severity,
            active=self.active,
            state=self.state,
            message=shown.message,
            advice=shown.advice,
            origin=self.origin,
            members=shown.members,
            margin_pa=float(shown.margin) if shown.margin is not None and math.isfinite(shown.margin) else None,
            peak_severity=self.peak,
            raised_at=self.raised_at,
            cleared_at=self.cleared_at,
            acknowledged_at=self.acknowledged_at,
            acknowledged_by=self.acknowledged_by,
            latched=self.active and shown.latching,
            held=self.active and self.held,
            clears_at=self.clears_at,
            announced=self.announced,
            escalated=self.escalated,
            shelved_until=self.shelf.until if self.shelf else None,
            reason=self.out_of_service or (self.shelf.reason if self.shelf else ""),
            caused_by=shown.caused_by,
        )

    def hear(self, condition: Condition | None, settings: AlarmSettings) -> None:
        self.reported = self.filter.dead_band(condition, self.condition if self.active else None, settings)

    def follow(self, now: datetime, settings: AlarmSettings, explained: bool) -> Change | None:
        """Move towards what was reported, as far as the delays allow. `explained`: a cause of it is in alarm."""
        reported, self.clears_at = self.reported, None
        if reported is None or SEVERITY_RANK[reported.severity] < SEVERITY_RANK[self._severity]:
            self.filter.rising_since = None
            return self._fall(now, settings) if self.active else None
        self.filter.stop_falling(now)
        if SEVERITY_RANK[reported.severity] > SEVERITY_RANK[self._severity] or self._newcomers(reported, now):
            if not self.filter.may_rise(reported, now, settings, self.active):
                return None
            return self._rise(reported, now, explained)
        self.filter.rising_since = None
        self._show(reported, now)
        if self.owes_advice and not reported.advice_follows:
            self.owes_advice = False
            return Change(Action.ADVISED)
        return None

    def recur(self, condition: Condition, now: datetime) -> Change:
        """A latched alarm's event has happened once more."""
        self._show(condition, now)
        return Change(Action.RECURRED, not self.waiting_since and self._annunciate(now), condition.message)

    def expire(self, now: datetime, settings: AlarmSettings, explained: bool) -> Change | None:
        """End a shelving or a suppression that is over, or escalate."""
        if self.shelf and now < self.shelf.since - timedelta(minutes=1):  # The clock was set back.
            self.shelf = replace(self.shelf, since=now, until=now + (self.shelf.until - self.shelf.since))
        if self.shelf and now >= self.shelf.until:
            return self.unshelve(now)._replace(reason="its time ran out")
        if self.suppressed and not explained and self.reported is not None:
            self.suppressed = False
            return Change(Action.UNSUPPRESSED, self._annunciate(now))
        if self.waiting_since and self.state is State.UNACKNOWLEDGED and not self.escalated_this_wait:
            self.waiting_since = min(self.waiting_since, now)
            if (now - self.waiting_since).total_seconds() >= settings.escalate_after:
                self.escalated = self.escalated_this_wait = True
                return Change(Action.ESCALATED, reason="nobody acknowledged it")
        return None

    def acknowledge(self, user: str, now: datetime) -> Change | None:
        if not self.waiting_since:
            return None
        self.waiting_since, self.acknowledged_at, self.acknowledged_by = None, now, user
        return Change(Action.ACKNOWLEDGED)

    def shelve(self, duration: float, reason: str, now: datetime) -> Change:
        self.shelf = Shelf(now, now + timedelta(seconds=duration), self.condition.severity, reason)
        self.waiting_since = None
        return Change(Action.SHELVED)

    def unshelve(self, now: datetime) -> Change:
        self.shelf = None
        return Change(Action.UNSHELVED, self.active and self._annunciate(now))

    def take_out_of_service(self, reason: str) -> Change:
        self.out_of_service, self.shelf = reason, None
        self.waiting_since = None
        return Change(Action.TAKEN_OUT_OF_SERVICE)

    def return_to_service(self, now: datetime) -> Change:
        self.out_of_service = None
        return Change(Action.RETURNED_TO_SERVICE, self.active and self._annunciate(now))

    @property
    def _severity(self) -> Severity:
        return self.condition.severity if self.active else "ok"

    def _newcomers(self, condition: Condition, now: datetime) -> list[str]:
        recent = {name for name, left in self.known_critical.items() if left is None or now - left < _MEMBER_MEMORY}
        return [name for name in condition.critical_members if name not in recent]

    def _show(self, condition: Condition, now: datetime) -> None:
        self.known_critical = {
            name: left or now
            for name, left in self.known_critical.items()
            if left is None or now - left < _MEMBER_MEMORY
        } | dict.fromkeys(condition.critical_members)
        if self.active and condition.latching:
            worst = max(condition, self.condition, key=_gravity)
            members = dict.fromkeys(worst.members + self.condition.members + condition.members)
            condition = replace(worst, members=tuple(members))
        self.condition = condition
        self.worst = _more_telling(condition, self.worst) if self.active and self.worst else condition

    def _rise(self, condition: Condition, now: datetime, explained: bool) -> Change:
        newcomers = self._newcomers(condition, now)
        action = Action.WORSENED if self.active else Action.RAISED
        previous = self.condition.severity if self.active else None
        more_severe = SEVERITY_RANK[condition.severity] > SEVERITY_RANK[self._severity]
        if more_severe:
            self.filter.count_rise(condition.severity, now, raised=not self.active)
        self._show(condition, now)
        self.owes_advice = condition.advice_follows
        if not self.active:
            self.active, self.raised_at, self.cleared_at, self.peak = True, now, None, condition.severity
            self.announced = self.escalated = self.escalated_this_wait = False
            self.waiting_since, self.acknowledged_at, self.acknowledged_by = None, None, None
            self.suppressed = explained
        self.suppressed &= explained
        self.peak = max(self.peak, condition.severity, key=SEVERITY_RANK.__getitem__)
        if self.shelf and (newcomers or SEVERITY_RANK[condition.severity] > SEVERITY_RANK[self.shelf.severity]):
            self.shelf = None
        if more_severe:
            return Change(action, self._annunciate(now), previous_severity=previous)
        annunciated = not self.waiting_since and self._annunciate(now)
        return Change(action, annunciated, f"now critical too: {', '.join(newcomers)}")

    def _fall(self, now: datetime, settings: AlarmSettings) -> Change | None:
        latching = self.condition.latching
        if latching and self.state is not State.ACKNOWLEDGED:
            return None
        if self.held and not (latching and self.reported is None):
            self.filter.falling_since = None
            return None
        due = now if latching else self.filter.fall_due(self.condition.severity, now, settings)
        if now < due:
            self.clears_at = due if self.reported is None else None
            return None
        self.filter.falling_since = None
        if self.reported is not None:
            previous, self.condition = self.condition.severity, self.reported
            self._show(self.reported, now)
            return Change(Action.EASED, previous_severity=previous)
        last = self.condition
        worst = self.worst if self.worst and not latching else last
        # Its severity stays the last one, by which a channel knows what has ended; `peak` keeps the highest.
        told = replace(last, subject=worst.subject, message=worst.message, margin=worst.margin, members=worst.members)
        self._show(replace(told, critical_members=(), advice="" if last.advice_follows else last.advice), now)
        self.active, self.suppressed, self.cleared_at = False, False, now
        return Change(Action.CLEARED)

    def _annunciate(self, now: datetime) -> bool:
        if self.out_of_service is not None or self.shelf or self.suppressed:
            return False
        if not self.waiting_since or self.escalated_this_wait:
            self.waiting_since, self.escalated_this_wait = now, False
        self.announced, self.acknowledged_at, self.acknowledged_by = True, None, None
        return True
