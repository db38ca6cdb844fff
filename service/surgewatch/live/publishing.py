"""Puts whatever is new into InfluxDB's outbox."""

from collections.abc import Iterator
from datetime import datetime

from surgewatch.alarms import AlarmBook
from surgewatch.live.bulletin import Bulletin
from surgewatch.live.jobs import Timer
from surgewatch.sinks.influx import InfluxSink, Point
from surgewatch.sinks.measurements import alert_point, contingency_point, forecast_points, trace_points
from surgewatch.situation import Situation

READER = "(influxdb)"
# A trace is some hundred points, so it is written again only after this many seconds, or this many pascals of margin.
TRACE_SECONDS = 900.0
TRACE_MARGIN = 10_000.0


class Publisher:
    def __init__(self, bulletin: Bulletin, book: AlarmBook, influx: InfluxSink) -> None:
        self._bulletin, self._journal, self._influx = bulletin, book.journal, influx
        self._written: dict[str, tuple[object, ...]] = {}
        self._traced: dict[str, tuple[float, Timer]] = {}
        self._forecast: object = None

    def step(self, _now: datetime) -> None:
        while entries := self._journal.entries_after(self._journal.cursor(READER)):
            self._influx.put(map(alert_point, entries))
            self._journal.move_cursor(READER, entries[-1].sequence)
        situation = self._bulletin.current
        marks: dict[str, tuple[object, ...]] = {
            one.name: (one, situation.severity(one), situation.guidance.uncertainty.get(one.name))
            for one in situation.assessments
        }
        points = [
            contingency_point(situation, one)
            for one in situation.assessments
            if self._written.get(one.name) != marks[one.name]
        ]
        points += self._traces(situation)
        if situation.forecast and situation.forecast is not self._forecast:
            points += forecast_points(situation, situation.forecast)
        if points:
            self._influx.put(points)
        self._written, self._forecast = marks, situation.forecast

    def _traces(self, situation: Situation) -> Iterator[Point]:
        for assessment in situation.assessments:
            last = self._traced.get(assessment.name)
            if assessment.margin is None or situation.blind:
                continue
            if last is None or abs(last[0] - assessment.margin) > TRACE_MARGIN or last[1].is_due():
                self._traced[assessment.name] = assessment.margin, Timer(TRACE_SECONDS, first_after=TRACE_SECONDS)
                yield from trace_points(assessment, situation.time)
