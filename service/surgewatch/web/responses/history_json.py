"""Trends, events with their waveforms, and the stored reports as JSON."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

from surgewatch.calibration.accuracy.score_json import ScoreJson, score_json
from surgewatch.commissioning.prediction_json import CurveJson
from surgewatch.core.arrays import Floats
from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.core.timestamps import moment
from surgewatch.history.analysis import Analysis
from surgewatch.history.events.event_json import EventJson, event_json
from surgewatch.history.events.values import Event
from surgewatch.history.events.views import waveform
from surgewatch.history.past import history_notes
from surgewatch.site.file import Site
from surgewatch.status.snapshot import Backend

WAVEFORM_POINTS = 1500
MOST_WAVEFORMS = 12


class TrendJson(Shape):
    """Equal bins of good samples in `si_unit`. An empty bin has nulls."""

    tag: str
    si_unit: str
    start: IsoTime
    step_s: float
    min: list[float | None]
    mean: list[float | None]
    max: list[float | None]
    upper_limit: float | None
    lower_limit: float | None
    """Of a pressure sensor's pipes."""
    notes: list[str]
    """What the period leaves out or takes in, such as the time when the sensor stood elsewhere."""


def trend_json(backend: Backend, site: Site, tag: str, period: tuple[datetime, datetime], points: int) -> TrendJson:
    trend = backend.store.trend(tag, *period, points)
    sensor = backend.analysis.sensors.get(tag) if site.tags[tag].measures == "pressure" else None
    return {
        "tag": tag,
        "si_unit": site.tags[tag].si_unit,
        "start": moment(trend.times[0]).isoformat(),
        "step_s": trend.step,
        "min": trend.min.tolist(),
        "mean": trend.mean.tolist(),
        "max": trend.max.tolist(),
        "upper_limit": sensor.max_pressure if sensor else None,
        "lower_limit": sensor.min_pressure if sensor else None,
        "notes": [note for note in history_notes(backend.store, backend.analysis.model, *period) if tag in note],
    }


class EventsJson(Shape):
    events: list[EventJson]
    """Newest first."""


def events_json(analysis: Analysis, oldest_first: Sequence[Event]) -> EventsJson:
    return {"events": [event_json(event, analysis.stays.element) for event in reversed(oldest_first)]}


class WaveformJson(Shape):
    """Seconds count from the event's onset."""

    tag: str
    measured: CurveJson
    predicted: CurveJson | None
    upper_limit_pa: float | None
    lower_limit_pa: float | None


class EventDetailJson(Shape):
    event: EventJson
    waveforms: list[WaveformJson]
    score: ScoreJson | None


def event_detail_json(backend: Backend, event: Event) -> EventDetailJson:
    stays, score = backend.analysis.stays, backend.accuracy_log.score(event.id)
    predicted = {
        replay.tag: _curve_json(replay.time, replay.predicted) for replay in backend.accuracy_log.waveforms(event.id)
    }
    strongest_first = sorted(event.detections, key=lambda detection: -detection.swing)
    sensors = {found.tag: stays.sensor(found.tag, event.onset) for found in strongest_first[:MOST_WAVEFORMS]}
    return {
        "event": event_json(event, stays.element),
        "waveforms": [
            {
                "tag": tag,
                "measured": _curve_json(*waveform(backend.store, sensors[tag], event, WAVEFORM_POINTS)),
                "predicted": predicted.get(tag),
                "upper_limit_pa": sensors[tag].max_pressure,
                "lower_limit_pa": sensors[tag].min_pressure,
            }
            for tag in sensors
        ],
        "score": score_json(score) if score else None,
    }


def _curve_json(times: Floats, pressures: Floats) -> CurveJson:
    return {"time_s": times.round(4).tolist(), "pressure_pa": pressures.round().tolist()}


class ReportFileJson(Shape):
    name: str
    written: IsoTime
    bytes: int


class ReportsJson(Shape):
    reports: list[ReportFileJson]
    """Newest first."""


def reports_json(paths: Mapping[str, Path]) -> ReportsJson:
    files = {name: path.stat() for name, path in paths.items()}
    newest_first = sorted(files.items(), key=lambda file: (file[1].st_mtime, file[0]), reverse=True)
    return {
        "reports": [
            {"name": name, "written": moment(stat.st_mtime).isoformat(), "bytes": stat.st_size}
            for name, stat in newest_first
        ]
    }
