"""Puts whatever is new into InfluxDB's outbox."""

from collections.abc import Iterator
from datetime import datetime

from surgewatch.alarms import AlarmBook
from surgewatch.live.bulletin import Bulletin
from surgewatch.live.conditions import PENDING_ADVICE
from surgewatch.live.jobs import Timer
from surgewatch.sinks.influx import InfluxSink, Point
from surgewatch.sinks.measurements import (
    advice_point,
    alert_point,
    contingency_point,
    ended_point,
    forecast_points,
    trace_points,
)
from surgewatch.situation import Situation

READER = "(influxdb)"
# A trace is some hundred points, so it is written again only after this many seconds, or this many pascals of margin.
TRACE_SECONDS = 900.0
TRACE_MARGIN = 10_000.0


class Publisher:
    def __init__(self, bulletin: Bulletin, book: AlarmBook, influx: InfluxSink) -> None:
        self._bulletin, self._book, self._influx = bulletin, book, influx
        self._advised: dict[str, str] = {}
        self._written: dict[str, tuple[object, ...]] = {}
        self._traced: dict[str, tuple[float, Timer]] = {}
        self._forecast: object = None

    def step(self, now: datetime) -> None:
        self._alerts(now)
        self._results(self._bulletin.for_outputs())

    def _alerts(self, now: datetime) -> None:
        journal = self._book.journal
        while entries := journal.entries_after(journal.cursor(READER)):
            self._influx.put(map(alert_point, entries))
            journal.move_cursor(READER, entries[-1].sequence)
            self._advised |= {entry.alert.id: entry.alert.advice for entry in entries}
        # An alarm does not wait for its advice, whose coming makes no entry in the audit trail.
        late = [
            alert
            for alert in self._book.alerts()
            if alert.active and self._advised.get(alert.id) == PENDING_ADVICE != alert.advice
        ]
        self._influx.put(advice_point(alert, now) for alert in late)
        self._advised |= {alert.id: alert.advice for alert in late}

    def _results(self, situation: Situation) -> None:
        marks: dict[str, tuple[object, ...]] = {
            one.name: (one, situation.severity(one), situation.guidance.uncertainty.get(one.name))
            for one in situation.assessments
        }
        points = [
            contingency_point(situation, one)
            for one in situation.assessments
            if self._written.get(one.name) != marks[one.name]
        ]
        for name in self._written.keys() - marks.keys():
            points.append(ended_point(name, situation.time))
            self._traced.pop(name, None)
        points += self._traces(situation)
        if situation.forecast and situation.forecast is not self._forecast:
            points += forecast_points(situation, situation.forecast)
        if points:
            self._influx.put(points)
        self._written, self._forecast = marks, situation.forecast

    def _traces(self, situation: Situation) -> Iterator[Point]:
        for assessment in situation.assessments:
            last = self._traced.get(assessment.name)
            if assessment.margin is None or situation.severity(assessment) == "unknown":
                continue
            if last is None or abs(last[0] - assessment.margin) > TRACE_MARGIN or last[1].is_due():
                self._traced[assessment.name] = assessment.margin, Timer(TRACE_SECONDS, first_after=TRACE_SECONDS)
                yield from trace_points(assessment, situation.time)
