"""Puts whatever is new into InfluxDB's outbox."""

from collections.abc import Iterator
from datetime import datetime

from surgewatch.alarms import AlarmManager
from surgewatch.live.jobs.runner import Timer
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.sinks.influx import InfluxSink, Point
from surgewatch.sinks.measurements import (
    alert_point,
    contingency_point,
    ended_point,
    forecast_points,
    trace_points,
    zone_point,
)
from surgewatch.status.rules import Ground
from surgewatch.status.snapshot import Snapshot

READER = "(influxdb)"
# A trace is some hundred points, so it is written again only after this many seconds, or this many pascals of margin.
TRACE_SECONDS = 900.0
TRACE_MARGIN = 10_000.0


class InfluxJob:
    def __init__(self, snapshots: SnapshotStore, alarm_manager: AlarmManager, influx: InfluxSink) -> None:
        self._snapshots, self._alarm_manager, self._influx = snapshots, alarm_manager, influx
        self._written: dict[str, tuple[object, ...]] = {}
        self._traced: dict[str, tuple[float, Timer]] = {}
        self._forecast: object = None
        self._zones: dict[str, Ground] = {}

    def step(self, _now: datetime) -> None:
        self._alerts()
        self._results(self._snapshots.for_outputs())

    def _alerts(self) -> None:
        journal = self._alarm_manager.journal
        while entries := journal.entries_after(journal.cursor(READER)):
            self._influx.put(map(alert_point, entries))
            journal.move_cursor(READER, entries[-1].sequence)

    def _results(self, snapshot: Snapshot) -> None:
        marks: dict[str, tuple[object, ...]] = {
            assessment.name: (
                assessment,
                snapshot.severity(assessment),
                snapshot.guidance.uncertainty.get(assessment.name),
            )
            for assessment in snapshot.assessments
        }
        points = [
            contingency_point(snapshot, assessment)
            for assessment in snapshot.assessments
            if self._written.get(assessment.name) != marks[assessment.name]
        ]
        for name in self._written.keys() - marks.keys():
            points.append(ended_point(name, snapshot.time))
            self._traced.pop(name, None)
        points += self._traces(snapshot)
        zones = snapshot.status.zones
        points += [zone_point(zone, snapshot.time) for zone in zones if self._zones.get(zone.name) != zone.ground]
        if snapshot.forecast and snapshot.forecast is not self._forecast:
            points += forecast_points(snapshot, snapshot.forecast)
        if points:
            self._influx.put(points)
        self._written, self._forecast = marks, snapshot.forecast
        self._zones = {zone.name: zone.ground for zone in zones}

    def _traces(self, snapshot: Snapshot) -> Iterator[Point]:
        for assessment in snapshot.assessments:
            last = self._traced.get(assessment.name)
            if assessment.margin is None or snapshot.severity(assessment) == "unknown":
                continue
            if last is None or abs(last[0] - assessment.margin) > TRACE_MARGIN or last[1].is_due():
                self._traced[assessment.name] = assessment.margin, Timer(TRACE_SECONDS, first_after=TRACE_SECONDS)
                yield from trace_points(assessment, snapshot.time)
