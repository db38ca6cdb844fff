"""The snapshot as Prometheus metrics: base units, and labels from the site's files only."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from surgewatch.alarms import Alert
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.status.gathering import VITAL_TASKS
from surgewatch.status.snapshot import Snapshot

Row = tuple[str | float | None, ...]
STATUSES = ("safe", "at_risk", "unknown")
FORECAST_HOURS = (1, 3, 6, 12, 24)


def render_metrics(snapshot: Snapshot, alerts: Sequence[Alert], loop_lag: float) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    lag = _gauge("event_loop_lag_seconds", "The event loop's longest delay in the last minute.", "", [(loop_lag,)])
    parts = _status(snapshot), _risk(snapshot), _alerts(alerts), _estimation(snapshot), _health(snapshot)
    registry.register(_Fixed([lag, *(metric for part in parts for metric in part)]))
    return generate_latest(registry)


@dataclass(eq=False)
class _Fixed:
    metrics: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


def _gauge(name: str, meaning: str, labels: str, rows: Iterable[Row], *, counter: bool = False) -> Metric:
    """Each row holds the labels' values and then the sample, which is left out when it is None."""
    family = (CounterMetricFamily if counter else GaugeMetricFamily)(
        f"surgewatch_{name}", meaning, labels=labels.split()
    )
    for *values, sample in rows:
        if sample is not None:
            family.add_metric([str(value) for value in values], float(sample))
    return family


def _status(snapshot: Snapshot) -> Iterator[Metric]:
    screening, estimate = snapshot.screening, snapshot.estimate
    statuses = ((status, status == snapshot.status.status) for status in STATUSES)
    yield _gauge("status", "1 for the site's present status.", "status", statuses)
    zones = ((zone.name, status, status == zone.status) for zone in snapshot.status.zones for status in STATUSES)
    yield _gauge("zone_status", "1 for each zone's present status.", "zone status", zones)
    needs_action = [(snapshot.status.needs_action,)]
    yield _gauge("needs_action", "0 while nothing is in doubt, and no risk is new or worse.", "", needs_action)
    yield _gauge("overrides", "Positions that an operator has stated.", "", [(len(snapshot.overrides),)])
    yield _gauge("ready", "1 when a current state has been screened.", "", [(snapshot.status.ready,)])
    if estimate:
        yield _gauge(
            "state_timestamp_seconds", "When the state was last estimated.", "", [(estimate.time.timestamp(),)]
        )
    if screening:
        yield _gauge(
            "screening_timestamp_seconds", "The time of the screened state.", "", [(screening.time.timestamp(),)]
        )
        yield _gauge(
            "screening_duration_seconds", "From an accepted state to its last margin.", "", [(screening.seconds,)]
        )
        yield _gauge("steady_violations", "Places past a limit in the steady state.", "", [(len(screening.standing),)])


def _risk(snapshot: Snapshot) -> Iterator[Metric]:
    severities = [
        (assessment.name, SEVERITY_RANK[snapshot.severity(assessment)]) for assessment in snapshot.assessments
    ]
    yield _gauge("contingency_severity", "0 ok, 1 warning, 2 unknown, 3 critical.", "contingency", severities)
    news = [(assessment.name, snapshot.needs_action(assessment)) for assessment in snapshot.assessments]
    yield _gauge("contingency_needs_action", "0 when it is ok, or as it was accepted.", "contingency", news)
    # A margin from a stale state would look like good news.
    judged = [
        (assessment.name, assessment.verdict)
        for assessment in snapshot.assessments
        if assessment.verdict and snapshot.severity(assessment) != "unknown"
    ]
    margins = ((name, verdict.margin) for name, verdict in judged)
    yield _gauge("contingency_margin_pascals", "The least distance to a pressure limit.", "contingency", margins)
    extremes = (
        (name, extreme.side, extreme.pressure) for name, verdict in judged for extreme in (verdict.upper, verdict.lower)
    )
    yield _gauge("contingency_pressure_pascals", "Pressure where each limit is nearest.", "contingency limit", extremes)
    current = dict(judged)
    bands = {name: band for name, band in snapshot.guidance.uncertainty.items() if name in current}
    chances = ((name, band.crossing_probability) for name, band in bands.items())
    yield _gauge("contingency_crossing_probability", "Share of the ensemble past a limit.", "contingency", chances)
    ends = ((name, end, margin) for name, band in bands.items() for end, margin in band.margin._asdict().items())
    yield _gauge("contingency_margin_band_pascals", "The margin's 90 % band and median.", "contingency bound", ends)


def _alerts(alerts: Sequence[Alert]) -> Iterator[Metric]:
    active = [alert for alert in alerts if alert.active]
    rows = ((alert.id, alert.kind, alert.subject, alert.severity, alert.state, 1) for alert in active)
    yield _gauge("alert_active", "1 for each alert whose condition holds.", "id kind subject severity state", rows)
    counts = Counter(alert.severity for alert in active)
    totals = ((severity, counts[severity]) for severity in SEVERITY_RANK if severity != "ok")
    yield _gauge("alerts_active", "Alerts whose condition holds.", "severity", totals)


def _estimation(snapshot: Snapshot) -> Iterator[Metric]:
    estimate, events, tags = snapshot.estimate, snapshot.event_accuracy, snapshot.site.tags
    version = snapshot.calibration.version if snapshot.calibration else 0
    yield _gauge("calibration_version", "The calibration in force; 0 for none.", "", [(version,)])
    if estimate and snapshot.status.has_state:
        yield _gauge("model_rmse_meters", "The state's head error at the sensors.", "", [(estimate.pressure_rmse_m,)])
        yield _gauge("model_confidence_ratio", "Confidence in the state, 0 to 1.", "", [(estimate.confidence,)])
        yield _gauge("sensors_set_aside", "Sensors that are not believed.", "", [(len(estimate.set_aside),)])
    if events:
        yield _gauge("event_peak_error_ratio", "Median error of predicted peaks, of range.", "", [(events.peak_error,)])
    errors = ((quantity, accuracy.rmse_m) for quantity, accuracy in snapshot.forecast_accuracy.items())
    yield _gauge("forecast_rmse_meters", "The error of the last week's forecasts.", "quantity", errors)
    bands = snapshot.forecast.tags if snapshot.forecast and snapshot.status.has_state else {}
    rows = (
        (tag, f"{hours}h", band.expected[hours])
        for tag, band in bands.items()
        for hours in FORECAST_HOURS
        if tags[tag].measures == "pressure" and hours < len(band.expected)
    )
    yield _gauge("forecast_pressure_pascals", "What a pressure tag is expected to read.", "tag horizon", rows)


def _health(snapshot: Snapshot) -> Iterator[Metric]:
    connections, outputs = snapshot.connections.items(), snapshot.outputs.items()
    yield _gauge(
        "source_connected", "1 once subscribed.", "source", ((name, health.connected) for name, health in connections)
    )
    samples = ((name, health.samples) for name, health in connections)
    yield _gauge("source_samples", "Samples received and stored.", "source", samples, counter=True)
    bad = ((name, health.bad_messages) for name, health in connections)
    yield _gauge("source_bad_messages", "Messages that could not be read.", "source", bad, counter=True)
    stale = sum(tag.problem is not None for tag in snapshot.tags.values())
    yield _gauge("tags_stale", "Tags without a current value.", "", [(stale,)])
    yield _gauge(
        "output_up", "1 while an output works.", "output", ((name, output.working) for name, output in outputs)
    )
    yield _gauge(
        "output_backlog", "Items waiting to be sent.", "output", ((name, output.backlog) for name, output in outputs)
    )
    lost = ((name, output.lost) for name, output in outputs)
    yield _gauge("output_lost", "Items dropped or refused.", "output", lost, counter=True)
    yield _gauge("tasks_failing", "The service's own tasks that are failing.", "", [(len(snapshot.faults),)])
    failing = ((task, str(task in VITAL_TASKS).lower(), task in snapshot.faults) for task in snapshot.failures)
    yield _gauge("task_failing", "1 while a task fails.", "task vital", failing)
    yield _gauge("task_failures", "How often a task has failed.", "task", snapshot.failures.items(), counter=True)
