"""What happened in a shift as JSON, for handing over to the next."""

import math
from datetime import datetime

from surgewatch.alarms import read_history
from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.history.margin_log import MarginHistory
from surgewatch.status.snapshot import Backend, Snapshot
from surgewatch.web.responses.alarms_json import AlertJson, AuditEntryJson
from surgewatch.web.responses.history_json import EventsJson, events_json
from surgewatch.web.responses.overrides_json import OverrideJson, override_json

MOST_LISTED = 200
MOST_SENSORS = 40


class LeastMarginJson(Shape):
    name: str
    description: str
    margin_pa: float
    time: IsoTime
    severity: Severity
    """The worst that it had."""
    not_ok_s: float


def _least_margins_json(history: MarginHistory) -> list[LeastMarginJson]:
    found: list[LeastMarginJson] = []
    for name, series in history.series.items():
        margin, at = min((margin, at) for at, margin in enumerate(series.margins) if margin is not None)
        severities = [severity for severity in series.severities if severity]
        found.append(
            {
                "name": name,
                "description": series.description,
                "margin_pa": margin,
                "time": history.time_of(at).isoformat(),
                "severity": max(severities, key=SEVERITY_RANK.__getitem__),
                "not_ok_s": history.step * sum(severity != "ok" for severity in severities),
            }
        )
    return sorted(found, key=lambda least: (-SEVERITY_RANK[least["severity"]], least["margin_pa"]))


class PressureRangeJson(Shape):
    tag: str
    lowest_pa: float | None
    highest_pa: float | None
    """Null without a good sample."""
    past_limit: bool


def _pressures_json(backend: Backend, snapshot: Snapshot, start: datetime, end: datetime) -> list[PressureRangeJson]:
    crossed = {violation.tag for violation in backend.analysis.log.violations(start, end)}
    tags = [name for name, tag in snapshot.site.tags.items() if tag.measures == "pressure"]
    found: list[PressureRangeJson] = []
    for tag in sorted(tags, key=lambda name: name not in crossed)[:MOST_SENSORS]:
        trend = backend.store.trend(tag, start, end, 48)
        values = [value for value in (*trend.min.tolist(), *trend.max.tolist()) if math.isfinite(value)]
        lowest, highest = min(values, default=None), max(values, default=None)
        found.append({"tag": tag, "lowest_pa": lowest, "highest_pa": highest, "past_limit": tag in crossed})
    return found


class ShiftJson(EventsJson):
    start: IsoTime
    end: IsoTime
    pressures: list[PressureRangeJson]
    """Those that passed a limit first."""
    alarms: list[AlertJson]
    """One for each time that an alarm was active, as at its worst. The worst come first."""
    alarm_count: int
    actions: list[AuditEntryJson]
    """What people did with alarms, newest first."""
    overrides: list[OverrideJson]
    margins: list[LeastMarginJson]
    """Worst first."""
    screened_s: float
    """For how long any contingency was known."""


def shift_json(backend: Backend, snapshot: Snapshot, start: datetime, end: datetime) -> ShiftJson:
    alarms = read_history(backend.alarm_manager.folder, start, end)
    # The audit trail also holds what concerns no alarm, such as an acceptance.
    alerts = (alert for alert in alarms.episodes if alert.severity != "ok")
    episodes = sorted(alerts, key=lambda alert: (-SEVERITY_RANK[alert.severity], alert.margin_pa or 0.0))
    margins = backend.margin_log.history(start, end, 1500)
    known = {at for series in margins.series.values() for at, severity in enumerate(series.severities) if severity}
    overrides = backend.overrides.latest(MOST_LISTED)
    return {
        **events_json(backend.analysis, backend.analysis.log.events(start, end, MOST_LISTED)),
        "start": start.isoformat(),
        "end": end.isoformat(),
        "pressures": _pressures_json(backend, snapshot, start, end),
        "alarms": [alert.to_json() for alert in episodes[:MOST_LISTED]],
        "alarm_count": len(episodes),
        "actions": [entry.to_json() for entry in reversed(alarms.entries) if entry.user][:MOST_LISTED],
        "overrides": [override_json(each) for each in overrides if each.since < end and (each.ended or end) > start],
        "margins": _least_margins_json(margins),
        "screened_s": min(len(known) * margins.step, (end - start).total_seconds()),
    }
