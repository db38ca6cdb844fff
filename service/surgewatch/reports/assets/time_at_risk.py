"""For how long the service said that something was wrong."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from surgewatch.alarms import Alert
from surgewatch.alarms.history import AlarmHistory
from surgewatch.reports.assets.watch import united_seconds

_RISKS = ("risk", "steady_limit", "measured_limit")


@dataclass(frozen=True)
class TimeAtRisk:
    """In seconds. Alarms that stood together count once."""

    critical: float
    at_risk: float
    """With the critical time."""
    unknown: float
    longest: Alert | None
    """The risk that stood longest, of the critical ones if there were any, as it was worded at its worst."""


def time_at_risk(history: AlarmHistory, until: float, screened: Iterable[tuple[str, float, float]] = ()) -> TimeAtRisk:
    """An alarm that was shelved counts too: the risk was there. One that still stands counts up to `until`.

    `screened` are the spells of the margin log, which knows of the accepted risks that raise no alarm.
    """
    start, end = history.start.timestamp(), min(history.end.timestamp(), until)
    changes: dict[str, list[tuple[float, Alert]]] = defaultdict(list)
    for time, alert in (
        *((start, alert) for alert in history.carried_over),
        *((entry.time.timestamp(), entry.alert) for entry in history.entries),
    ):
        changes[alert.id].append((time, alert))
    spells: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for severity, first, last in screened:
        spells[severity].append((first, last))
    stood: dict[tuple[bool, str], float] = defaultdict(float)
    for own in changes.values():
        for (time, alert), next_time in zip(own, [*(time for time, _ in own[1:]), end], strict=True):
            if alert.active and (alert.severity == "unknown" or alert.kind in _RISKS):
                spells[alert.severity].append((time, next_time))
                if alert.severity != "unknown":
                    stood[alert.severity == "critical", alert.id] += next_time - time

    def seconds(*severities: str) -> float:
        return united_seconds((np.reshape(spells[name], (-1, 2)) for name in severities), start, max(start, end))

    worst = max(stood, key=lambda key: (key[0], stood[key]), default=(False, ""))[1]
    episodes = [alert for alert in history.episodes if alert.id == worst]
    longest = max(episodes, key=lambda alert: (alert.severity == "critical", -(alert.margin_pa or 0)), default=None)
    return TimeAtRisk(seconds("critical"), seconds("critical", "warning"), seconds("unknown"), longest)
