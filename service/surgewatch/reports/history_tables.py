"""The rows of the tables in a period's report."""

import math
from collections.abc import Sequence
from datetime import tzinfo

from surgewatch.alarms import Alert
from surgewatch.core.formatting import NONE, duration, local_time
from surgewatch.history.events.values import Event, Violation
from surgewatch.history.events.views import describe_cause
from surgewatch.reports.assets.words import damage
from surgewatch.reports.sensor_statistics import SensorStatistics
from surgewatch.reports.wording import difference, number, pressure, unit
from surgewatch.site.sensors import Sensor

Row = tuple[str, ...]

EVENT_HEADERS = ("No.", "Onset", "Sensor", "Lowest", "Highest", "Duration", "Cause")
VIOLATION_HEADERS = ("Began", "Sensor", "Reached", "Limit", "First to last crossing")
_PERCENTILES = (0.01, 0.05, 0.5, 0.95, 0.99)


def envelope_row(found: SensorStatistics) -> Row:
    sensor, figures = found.sensor, [math.nan] * 7
    if found.loading.summaries:
        lowest, highest = found.loading.extremes()
        figures = [lowest, *found.loading.percentiles(_PERCENTILES).tolist(), highest]
    return found.stay.label, sensor.tag.element, unit(sensor), *(number(sensor, value) for value in figures)


def is_outside(found: SensorStatistics) -> bool:
    if not found.loading.summaries:
        return False
    lowest, highest = found.loading.extremes()
    return lowest < found.sensor.min_pressure or highest > found.sensor.max_pressure


def limits_row(found: SensorStatistics, violations: Sequence[Violation]) -> Row:
    sensor, below, above, count = found.sensor, NONE, NONE, NONE
    if found.loading.summaries and sensor.pipes:
        below, above = map(duration, found.loading.seconds_outside(sensor.min_pressure, sensor.max_pressure))
        own = (violation.start for violation in violations if violation.tag == sensor.name)
        count = f"{sum(found.stay.start <= time < found.stay.end for time in own):,}"
    return (
        found.stay.label,
        pressure(sensor, sensor.min_pressure),
        below,
        pressure(sensor, sensor.max_pressure),
        above,
        count,
    )


def violation_row(found: Violation, sensor: Sensor, zone: tzinfo) -> Row:
    reached, limit = pressure(sensor, found.extreme), pressure(sensor, found.limit)
    return local_time(found.start, zone), found.tag, reached, limit, duration(found.end - found.start)


def event_row(event: Event, sensor: Sensor, zone: tzinfo) -> Row:
    seen, others = event.strongest, len(event.detections) - 1
    return (
        str(event.id),
        local_time(event.onset, zone),
        seen.tag + (f"\N{NO-BREAK SPACE}+{others}" if others else ""),
        pressure(sensor, seen.pressure_min),
        pressure(sensor, seen.pressure_max),
        duration(event.end - event.onset) + ("" if event.closed else "+"),
        describe_cause(event),
    )


def cycles_row(found: SensorStatistics) -> Row:
    cycles, measured, miner_sum = found.cycles, bool(found.loading.summaries), found.damage.miner_sum
    return (
        found.stay.label,
        found.damage.pipe or NONE,
        f"{cycles.counts.sum():,.1f}" if measured else NONE,
        difference(found.sensor, cycles.ranges.max()) if len(cycles.ranges) else NONE,
        "no curve" if miner_sum is None else damage(miner_sum) if measured else NONE,
    )


def coverage_row(found: SensorStatistics) -> Row:
    return (
        found.stay.label,
        f"{found.loading.samples:,}",
        share(found.coverage),
        duration(found.longest_gap) if not found.longest_gap <= 3 * found.usual_interval else "none",
        duration(found.usual_interval),
        duration(found.needed_interval),
        duration(found.too_slow) if found.loading.summaries else NONE,
    )


def share(fraction: float) -> str:
    return f"{100 * fraction:.1f} %"


def alert_row(alert: Alert, zone: tzinfo) -> Row:
    seen = "no"
    if alert.acknowledged_at:
        after = duration((alert.acknowledged_at - alert.raised_at).total_seconds())
        seen = f"after {after}" + (f" by {alert.acknowledged_by}" if alert.acknowledged_by else "")
    cleared = f"after {duration((alert.cleared_at - alert.raised_at).total_seconds())}" if alert.cleared_at else "no"
    return local_time(alert.raised_at.timestamp(), zone), alert.severity, alert.message, seen, cleared
