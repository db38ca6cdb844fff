"""The alarms' data types: a reported condition, an alert as operators see it, and an entry of the audit trail."""

import hashlib
import re
from dataclasses import dataclass, fields
from datetime import datetime
from enum import StrEnum
from typing import Any, Literal

from surgewatch.core.remarks import storable
from surgewatch.core.severity import Severity

MEASURED = ("surge", "measured_limit", "burst")
"""The kinds that tell of what has happened, and not of what might."""

Timing = Literal["predicted", "health", "immediate"]
"""Which on-delay applies: `on_delay`, `health_on_delay` or none."""


class State(StrEnum):
    """The states of ISA-18.2."""

    NORMAL = "normal"
    UNACKNOWLEDGED = "unacknowledged"
    ACKNOWLEDGED = "acknowledged"
    RETURNED = "returned_unacknowledged"
    SHELVED = "shelved"
    SUPPRESSED = "suppressed"
    OUT_OF_SERVICE = "out_of_service"


class Action(StrEnum):
    RAISED = "raised"
    WORSENED = "worsened"
    RECURRED = "recurred"
    EASED = "eased"
    CLEARED = "cleared"
    ACKNOWLEDGED = "acknowledged"
    SHELVED = "shelved"
    UNSHELVED = "unshelved"
    UNSUPPRESSED = "unsuppressed"
    TAKEN_OUT_OF_SERVICE = "taken_out_of_service"
    RETURNED_TO_SERVICE = "returned_to_service"
    ESCALATED = "escalated"
    ADVISED = "advised"
    ACCEPTED = "accepted"
    WITHDRAWN = "withdrawn"


def alert_id(kind: str, key: str) -> str:
    """A stable id that needs no quoting in a URL or a topic. The digest keeps apart keys that read alike.

    >>> alert_id("link", "plc"), alert_id("risk", "low:zone/1")
    ('link-plc', 'risk-low-zone-1_7648c15ce2')
    """
    name = f"{kind}-{key}"
    if re.fullmatch(r"[a-z_]+", kind) and re.fullmatch(r"[A-Za-z0-9-]{1,48}", key):
        return name
    digest = hashlib.sha256(f"{kind}\0{key}".encode(errors="backslashreplace")).hexdigest()[:10]
    return f"{re.sub(r'[^A-Za-z0-9_]+', '-', name)[:64]}_{digest}"


@dataclass(frozen=True)
class Condition:
    """Something abnormal as its producer sees it now. `kind` and `key` are its identity; the rest may change."""

    kind: str
    key: str
    subject: str
    severity: Severity
    """Report "ok" with a `clearance` to give an alarm its dead band; otherwise just leave the condition out."""
    message: str
    advice: str = ""
    margin: float | None = None
    """Pa to the limit, negative when it is crossed."""
    clearance: float | None = None
    """Pa to the threshold of the next worse severity. Within the dead band, an alarm keeps that severity."""
    widest_dead_band: float | None = None
    """Narrows the dead band where there is so little room that the usual one could never be left."""
    timing: Timing = "health"
    latching: bool = False
    members: tuple[str, ...] = ()
    """What a group stands for, worst first."""
    critical_members: tuple[str, ...] = ()
    """A newcomer among these alarms again, so that an acknowledged group cannot hide it."""
    caused_by: tuple[str, ...] = ()
    """Ids of alerts that explain this one. It is suppressed while one that is at least as severe stands."""
    obscures: tuple[str, ...] = ()
    """Subjects and members about which nothing can be known meanwhile: their alarms hold."""
    advice_follows: bool = False
    """`advice` only says that the real one is being worked out."""

    def __post_init__(self) -> None:
        for name in ("key", "subject", "message", "advice"):
            object.__setattr__(self, name, storable(getattr(self, name)))
        for name in ("members", "critical_members", "obscures"):
            object.__setattr__(self, name, tuple(map(storable, getattr(self, name))))

    @property
    def id(self) -> str:
        return alert_id(self.kind, self.key)


@dataclass(frozen=True)
class Alert:
    """An alarm at one moment."""

    id: str
    kind: str
    subject: str
    severity: Severity
    active: bool
    """The condition holds, or is latched; acknowledged or not."""
    state: State
    message: str
    advice: str
    origin: str
    members: tuple[str, ...]
    margin_pa: float | None
    peak_severity: Severity
    """The highest since it was raised."""
    raised_at: datetime
    cleared_at: datetime | None = None
    acknowledged_at: datetime | None = None
    acknowledged_by: str | None = None
    latched: bool = False
    held: bool = False
    """Its producer cannot tell at present, so it stays as it was last seen."""
    clears_at: datetime | None = None
    """When the off-delay ends, if the condition stays away."""
    announced: bool = False
    """It has called for attention since it was raised, which one that was shelved throughout has not."""
    escalated: bool = False
    shelved_until: datetime | None = None
    reason: str = ""
    """Why it is shelved or out of service."""
    caused_by: tuple[str, ...] = ()

    @property
    def sounding(self) -> bool:
        """Active and before the operator's eyes."""
        return self.state in (State.UNACKNOWLEDGED, State.ACKNOWLEDGED)

    def to_json(self) -> dict[str, Any]:
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}


@dataclass(frozen=True)
class AuditEntry:
    """Who did what, when and why, and the alert just afterwards."""

    sequence: int
    time: datetime
    action: Action
    user: str | None
    """None for the service itself."""
    reason: str
    annunciated: bool
    """It called for the operator's attention, and so counts in the alarm rate."""
    alert: Alert
    previous_severity: Severity | None = None
    """Given when the severity of an active alarm has changed."""

    def to_json(self) -> dict[str, Any]:
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}


def _plain(value: object) -> object:
    match value:
        case datetime():
            return value.isoformat()
        case StrEnum():
            return value.value
        case tuple():
            return list(value)
        case Alert():
            return value.to_json()
    return value
