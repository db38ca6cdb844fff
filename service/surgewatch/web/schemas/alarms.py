"""Alerts, what operators do with them, and their record."""

from dataclasses import dataclass
from datetime import datetime

from surgewatch.alarms import Alert, AuditEntry
from surgewatch.alarms.performance import Flood
from surgewatch.web.schemas.base import Shape


class Alerts(Shape):
    alerts: list[Alert]
    """Every alarm that is not normal. Those that sound come first, the most severe on top."""


class Remark(Shape):
    comment: str = ""


class Reason(Shape):
    reason: str


class Shelving(Reason):
    duration_s: float


class Audit(Shape):
    entries: list[AuditEntry]
    """Newest first."""


@dataclass(frozen=True)
class Frequency:
    id: str
    alarms: int


class AlarmPerformance(Shape):
    start: datetime
    end: datetime
    alarms: int
    mean_per_10_min: float
    peak_per_10_min: int
    floods: list[Flood]
    chattering: list[str]
    standing: list[str]
    most_frequent: list[Frequency]
    subjects: dict[str, str]
    """By alert id."""
