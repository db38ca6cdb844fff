"""All that the service knows at one moment, and what it offers to the page and the metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Protocol

from surgewatch.acceptance.accepted import Accepted
from surgewatch.acceptance.design_risks import DesignRisk
from surgewatch.acceptance.register import Register
from surgewatch.alarms import AlarmManager
from surgewatch.calibration.accuracy.log import Accuracy, AccuracyLog
from surgewatch.calibration.versions import Calibration
from surgewatch.commissioning.run.surge_test import TestRun
from surgewatch.core.caching import cached_property
from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.core.severity import Severity
from surgewatch.estimation.estimator import Estimate
from surgewatch.forecast.forecaster import Forecast
from surgewatch.forecast.log import ForecastAccuracy
from surgewatch.history.analysis import Analysis
from surgewatch.history.margin_log import MarginLog
from surgewatch.history.store import Store
from surgewatch.network.model import Model
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.wording import describe
from surgewatch.site.file import Site
from surgewatch.site.zones import SiteZones
from surgewatch.status.evidence import Doubt, Exceedance, Gap
from surgewatch.status.gathering import gather
from surgewatch.status.guidance import Guidance
from surgewatch.status.overrides import Override, Overrides
from surgewatch.status.rules import SiteStatus, site_status
from surgewatch.status.screening import Screening, supposing, zones_by_name
from surgewatch.status.stops import Stop, describe_stops

JUST_STARTED = "The service has just started."


@dataclass(frozen=True, eq=False)
class ComingRisk:
    """A contingency that will be critical in a forecast state."""

    since: datetime
    assessment: Assessment


@dataclass(frozen=True, eq=False)
class RiskStudy:
    """The study that an engineer has asked for, in order to accept its risks."""

    progress: float = 0.0
    time: datetime | None = None
    """Of the state of the model and the history that it used. None while it runs."""
    risks: Mapping[str, DesignRisk] | None = None
    error: str | None = None

    @property
    def is_running(self) -> bool:
        return self.time is None


@dataclass(frozen=True)
class TagHealth:
    value: float | None
    """The newest, in SI."""
    time: datetime | None
    problem: str | None
    """Why the tag has no current value."""
    awaited: bool = False
    """The service has only just started, and its first value is not overdue yet."""


@dataclass(frozen=True)
class ConnectionHealth:
    connected: bool
    error: str | None
    samples: int
    bad_messages: int
    clock_offset: float | None = None
    """Seconds by which the source's clock is ahead, given only when it is far off."""
    standby_faults: Mapping[str, str] = field(default_factory=dict)
    """Redundant servers that could not take over, by URL, each with the reason."""


@dataclass(frozen=True)
class OutputHealth:
    """InfluxDB, or a channel for alarms."""

    kind: str
    working: bool
    error: str | None
    backlog: int = 0
    lost: int = 0
    """Dropped from a full outbox, or refused by the server."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A new one is made at every change, at least once a second. Parts that did not change keep their identity."""

    time: datetime
    site: Site
    model: Model
    """With the calibration in force."""
    calibration: Calibration | None
    zones: SiteZones
    doubts: tuple[Doubt, ...]
    """What telemetry and the estimate leave open."""
    measured: tuple[Exceedance, ...] = ()
    """What believed sensors read past a limit, worst first."""
    unconfirmed: frozenset[str] = frozenset()
    """The zones with a sensor that has not reported since they were last operated."""
    overrides: tuple[Override, ...] = ()
    stops: tuple[Stop, ...] = ()
    """Oldest first."""
    accepted: Accepted = field(default_factory=Accepted)
    study: RiskStudy | None = None
    estimate: Estimate | None = None
    screening: Screening | None = None
    guidance: Guidance = field(default_factory=Guidance)
    forecast: Forecast | None = None
    coming: tuple[ComingRisk, ...] = ()
    looked_ahead: bool = False
    """Whether the coming hours have been screened since the start."""
    forecast_accuracy: Mapping[str, ForecastAccuracy] = field(default_factory=dict)
    event_accuracy: Accuracy | None = None
    tags: Mapping[str, TagHealth] = field(default_factory=dict)
    """Those that have a source."""
    connections: Mapping[str, ConnectionHealth] = field(default_factory=dict)
    outputs: Mapping[str, OutputHealth] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)
    """The service's own tasks that are failing, each with the cause."""
    failures: Mapping[str, int] = field(default_factory=dict)
    """How often each has failed since the start."""

    @property
    def display(self) -> Display:
        return self.site.http.display

    @property
    def today(self) -> date:
        return self.time.astimezone(self.site.zone).date()

    @property
    def assessments(self) -> tuple[Assessment, ...]:
        return self.screening.assessments if self.screening else ()

    def severity(self, assessment: Assessment) -> Severity:
        """Use this, not the assessment's own: missing data is never good news."""
        return self.status.severities.get(assessment.name, "unknown")

    def describe(self, assessment: Assessment) -> str:
        """With the positions that it supposes, if they are not the estimated ones."""
        result = self.screening.shown.get(assessment.name) if self.screening else None
        sentences = supposing(result.alternative if result else None) + describe(assessment, self.display)
        return self.model.network.names.say(sentences)

    def needs_action(self, assessment: Assessment) -> bool:
        if self.screening is None or self.severity(assessment) == "unknown":
            return True
        return self.accepted.is_news(self.screening.most_telling(assessment.name, self.accepted).assessment)

    @cached_property
    def risks_ahead(self) -> tuple[ComingRisk, ...]:
        """Those that are news, in zones that have a state. The soonest comes first, and of those the worst."""
        told = {each.name for each in self.assessments if each.severity == "critical" and self.accepted.is_news(each)}
        void = self.status.without_state
        ahead = (
            risk
            for risk in self.coming
            if risk.assessment.name not in told
            and self.accepted.is_news(risk.assessment)
            and void.isdisjoint(zones_by_name(self.model, self.zones, risk.assessment.name) or void)
        )
        return tuple(sorted(ahead, key=lambda risk: (risk.since, risk.assessment.margin)))

    @cached_property
    def status(self) -> SiteStatus:
        known = self.doubts, self.measured, self.unconfirmed, self.screening, self.faults
        evidence = gather(self.zones, *known, self.display, self.accepted)
        notes = "".join(f" Note: {warning}." for warning in self.screening.state.warnings) if self.screening else ""
        stated = [override.element for override in self.overrides]
        notes += f" This rests on an override of {listed(stated)}." if stated else ""
        found = site_status(evidence, notes, describe_stops(self.stops, self.time, self.site.zone))
        say = self.model.network.names.say
        zones = tuple(replace(zone, reason=say(zone.reason)) for zone in found.zones)
        return replace(found, reason=say(found.reason), zones=zones)


def first_snapshot(time: datetime, site: Site, model: Model, calibration: Calibration | None = None) -> Snapshot:
    zones = SiteZones(site, model)
    return Snapshot(time, site, model, calibration, zones, (Doubt(Gap.NO_STATE, zones.all, JUST_STARTED),))


class Backend(Protocol):
    """`snapshot` and `alive` answer at once. All else may block, so call it off the event loop."""

    @property
    def alarm_manager(self) -> AlarmManager: ...
    @property
    def store(self) -> Store: ...
    @property
    def analysis(self) -> Analysis: ...
    @property
    def accuracy_log(self) -> AccuracyLog: ...
    @property
    def test_run(self) -> TestRun: ...
    @property
    def overrides(self) -> Overrides: ...
    @property
    def register(self) -> Register: ...
    @property
    def margin_log(self) -> MarginLog: ...

    def request_study(self) -> None: ...

    def snapshot(self) -> Snapshot: ...

    def alive(self) -> bool:
        """False when a task that the advice depends on has hung."""

    def metrics(self) -> bytes:
        """In Prometheus's text format, version 0.0.4."""
