"""Contingencies, alerts and forecasts as InfluxDB points."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np

from surgewatch.alarms import AuditEntry
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.forecast.forecaster import Forecast
from surgewatch.network.topology import NodeKind
from surgewatch.risk.assessment import Assessment
from surgewatch.sinks.points import Point
from surgewatch.status.rules import ZoneStatus
from surgewatch.status.snapshot import Snapshot

# In a larger network only the nodes with a pressure sensor are forecast.
MOST_FORECAST_NODES = 50
HOUR = 3600


def contingency_point(snapshot: Snapshot, assessment: Assessment) -> Point:
    severity = snapshot.severity(assessment)
    fields: dict[str, float | str] = {"severity": severity, "severity_level": SEVERITY_RANK[severity]}
    if (verdict := assessment.verdict) and severity != "unknown":
        fields |= {
            "margin_pa": verdict.margin,
            "pressure_max_pa": verdict.upper.pressure,
            "pressure_min_pa": verdict.lower.pressure,
            "message": snapshot.describe(assessment),
        }
        if band := snapshot.guidance.uncertainty.get(assessment.name):
            fields |= {"margin_low_pa": band.margin.low, "margin_high_pa": band.margin.high}
            fields["crossing_probability"] = band.crossing_probability
    return Point("contingency", snapshot.time, {"contingency": assessment.name}, fields)


def zone_point(zone: ZoneStatus, time: datetime) -> Point:
    return Point("zone", time, {"zone": zone.name}, {"status": zone.status, "reason": zone.reason})


def ended_point(contingency: str, time: datetime) -> Point:
    """Without it, the last word on the trip of a pump that has stopped would stay "critical"."""
    fields: dict[str, float | str] = {"severity": "ok", "severity_level": 0, "message": "It does not apply at present."}
    return Point("contingency", time, {"contingency": contingency}, fields)


def trace_points(assessment: Assessment, time: datetime) -> Iterator[Point]:
    """A microsecond apart, with the simulated time as a field: at their own times, successive traces would overlap."""
    if trace := assessment.trace:
        tags = {"contingency": assessment.name, "node": trace.node}
        for index, (after, pressure) in enumerate(zip(trace.time.tolist(), trace.pressure.tolist(), strict=True)):
            fields = {"after_s": after, "pressure_pa": pressure}
            yield Point("contingency_trace", time + timedelta(microseconds=index), tags, fields)


def alert_point(entry: AuditEntry) -> Point:
    # Two entries of one moment would replace each other.
    time = entry.time + timedelta(microseconds=entry.sequence % 1000)
    alert = entry.alert
    fields: dict[str, float | bool | str | None] = {
        "action": entry.action.value,
        "severity": alert.severity,
        "active": alert.active,
        "state": alert.state.value,
        "message": alert.message,
        "advice": alert.advice,
        "margin_pa": alert.margin_pa,
        "user": entry.user,
    }
    return Point("alert", time, {"id": alert.id, "kind": alert.kind, "subject": alert.subject}, fields)


def forecast_points(snapshot: Snapshot, forecast: Forecast) -> Iterator[Point]:
    """Now and at each whole hour ahead, where a later forecast replaces an earlier one."""
    nodes = snapshot.model.network.nodes
    names = [name for name, kind in zip(nodes.ids, nodes.kind, strict=True) if kind != NodeKind.RESERVOIR]
    if len(names) > MOST_FORECAST_NODES:
        measured = {tag.element for tag in snapshot.site.tags.values() if tag.measures in ("pressure", "head", "level")}
        names = [name for name in names if name in measured] or names[:MOST_FORECAST_NODES]
    known = np.array([time.timestamp() for time in forecast.times])
    wanted = np.append(known[0], np.arange((known[0] // HOUR + 1) * HOUR, known[-1] + 1, HOUR))
    for name in names:
        band = [np.interp(wanted, known, values) for values in forecast.pressure(snapshot.model, name)]
        for time, expected, low, high in np.column_stack([wanted, *band]).tolist():
            fields = {"pressure_pa": expected, "pressure_low_pa": low, "pressure_high_pa": high}
            yield Point("forecast", datetime.fromtimestamp(time, UTC), {"node": name}, fields)
