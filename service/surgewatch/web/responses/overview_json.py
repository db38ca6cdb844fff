"""The answer at a glance as JSON."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from surgewatch.alarms import Alert
from surgewatch.calibration.accuracy.log import Accuracy
from surgewatch.core.json_shape import IsoTime, Shape, iso_or_none
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.forecast.log import ForecastAccuracy
from surgewatch.risk.advice.advice_json import AdviceJson, advice_json
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.assessment_json import AssessmentJson, RankedJson, assessment_json, ranked_json
from surgewatch.risk.contingencies import running_pumps
from surgewatch.risk.twins import find_twins
from surgewatch.risk.wording import describe_standing
from surgewatch.status.advising import wait_to_start
from surgewatch.status.evidence import NOT_READY
from surgewatch.status.rules import Ground, Status
from surgewatch.status.snapshot import Snapshot
from surgewatch.status.stops import describe_stops
from surgewatch.web.responses.alarms_json import AlertJson
from surgewatch.web.responses.contingencies_json import ContingencyJson, contingency_json
from surgewatch.web.responses.forecast_json import ComingJson, coming_json
from surgewatch.web.responses.overrides_json import OverrideJson, override_json
from surgewatch.web.responses.site_json import revision


class TallyJson(Shape):
    good: int
    total: int


def _tally_json(flags: Iterable[bool]) -> TallyJson:
    listed = list(flags)
    return {"good": sum(listed), "total": len(listed)}


class AccuracyJson(Shape):
    pressure_rmse_m: float | None
    confidence: float | None
    calibration: int | None
    calibrated_at: IsoTime | None
    assumptions: int
    events: Accuracy | None
    forecast: dict[str, ForecastAccuracy]


def _accuracy_json(snapshot: Snapshot) -> AccuracyJson:
    estimate, calibration = snapshot.estimate, snapshot.calibration
    return {
        "pressure_rmse_m": estimate.pressure_rmse_m if estimate else None,
        "confidence": estimate.confidence if estimate else None,
        "calibration": calibration.version if calibration else None,
        "calibrated_at": calibration.created.isoformat() if calibration else None,
        "assumptions": len(snapshot.model.assumptions),
        "events": snapshot.event_accuracy,
        "forecast": dict(snapshot.forecast_accuracy),
    }


class ZoneJson(Shape):
    name: str
    status: Status
    reason: str


class ListedJson(RankedJson):
    needs_action: bool
    is_accepted: bool
    same_as: str | None
    """Another of the list that is the same event under another name."""
    not_allowed: bool
    """A start or a closure whose own surge is ok or known, but which may not be done at present."""


def _is_not_allowed(snapshot: Snapshot, assessment: Assessment) -> bool:
    kind, _, element = assessment.name.partition(":")
    if kind != assessment.contingency.kind or snapshot.needs_action(assessment):
        return False
    found = snapshot.guidance.operability.get(element)
    must_wait = kind == "start" and wait_to_start(snapshot, element) is not None
    return must_wait or (found is not None and (found.operation, found.allowed) == (kind, "no"))


def _listed_json(snapshot: Snapshot, ranked: Sequence[Assessment]) -> list[ListedJson]:
    listed: dict[str, ListedJson] = {
        assessment.name: {
            **ranked_json(assessment),
            "severity": snapshot.severity(assessment),
            "needs_action": snapshot.needs_action(assessment),
            "is_accepted": assessment.name in snapshot.accepted.risks,
            "same_as": None,
            "not_allowed": _is_not_allowed(snapshot, assessment),
        }
        for assessment in ranked
    }
    screening = snapshot.screening
    for name, first in (find_twins(screening.model, screening.state, ranked) if screening else {}).items():
        twin, other = listed[name], listed[first]
        if (twin["severity"], twin["needs_action"]) == (other["severity"], other["needs_action"]):
            twin["same_as"] = first
    return list(listed.values())


def _urgency(ground: Ground | None) -> Severity | None:
    if ground is None:
        return None
    if ground.status == "unknown":
        return "unknown"
    return "critical" if ground in (Ground.MEASURED, Ground.CRITICAL) else "warning"


def _no_restart_before(snapshot: Snapshot, pumps: Sequence[str]) -> datetime | None:
    known = (pump for pump in pumps if pump in snapshot.model.pumps)
    awaited = (snapshot.guidance.awaited(snapshot.model, pump, snapshot.time) for pump in known)
    return max((restart.not_before for restart in awaited if restart and restart.not_before), default=None)


class OverviewJson(Shape):
    time: IsoTime
    revision: str
    """Changes when the site or its model does."""
    status: Status
    reason: str
    needs_action: bool
    """False only while no measurement is past a limit, nothing is in doubt, and no risk is new or worse."""
    urgency: Severity | None
    """Of what needs action, which the reason tells of."""
    happened: str
    """The beginning of the reason, if it tells of pumps that have stopped."""
    stopped_pumps: list[str]
    no_restart_before: IsoTime | None
    """Until when any of those must wait for its surge to die down."""
    doubt: str | None
    zones: list[ZoneJson]
    """Worst first."""
    measured: list[str]
    """A sentence for each believed sensor that reads past a limit."""
    overrides: list[OverrideJson]
    state_time: IsoTime | None
    data_age_s: float | None
    """Of the newest sample."""
    waiting: int
    left_out: str | None
    worst: ContingencyJson | None
    foremost: ContingencyJson | None
    """The worst of those that need action, or else the worst."""
    contingencies: list[ListedJson]
    """Those that need action first, and then by severity and margin."""
    standing: str | None
    standing_needs_action: bool
    without_vessel: AssessmentJson | None
    coming: list[ComingJson]
    alerts: list[AlertJson]
    advice: list[AdviceJson]
    """On the contingencies that name an active alarm."""
    running_pumps: list[str] | None
    tags: TallyJson
    links: TallyJson
    """The connections to the sources."""
    outputs: TallyJson
    faults: int
    accuracy: AccuracyJson


def overview_json(snapshot: Snapshot, alerts: Sequence[Alert]) -> OverviewJson:
    screening, estimate, display = snapshot.screening, snapshot.estimate, snapshot.display
    ranked = sorted(snapshot.assessments, key=lambda assessment: -SEVERITY_RANK[snapshot.severity(assessment)])
    pressing_first = sorted(ranked, key=lambda assessment: not snapshot.needs_action(assessment))
    listed = _listed_json(snapshot, pressing_first)
    foremost = next((each for each, row in zip(pressing_first, listed, strict=True) if not row["same_as"]), None)
    newest = max((tag.time for tag in snapshot.tags.values() if tag.time), default=None)
    without_vessel = snapshot.guidance.without_vessel
    standing = screening.standing if screening else ()
    steady_news = snapshot.accepted.steady_news(standing)
    stopped = [pump for stop in snapshot.stops for pump in stop.pumps]
    subjects = {alert.subject for alert in alerts if alert.active}
    return {
        "time": snapshot.time.isoformat(),
        "revision": revision(snapshot),
        "status": snapshot.status.status,
        "reason": snapshot.status.reason,
        "needs_action": snapshot.status.needs_action,
        "urgency": _urgency(snapshot.status.pressing),
        "happened": snapshot.model.network.names.say(describe_stops(snapshot.stops, snapshot.time, snapshot.site.zone)),
        "stopped_pumps": stopped,
        "no_restart_before": iso_or_none(_no_restart_before(snapshot, stopped)),
        "doubt": snapshot.status.why(NOT_READY),
        "zones": [
            {"name": zone.name, "status": zone.status, "reason": zone.reason}
            for zone in sorted(snapshot.status.zones, key=lambda zone: zone.ground)
        ],
        "measured": [exceedance.message for exceedance in snapshot.measured],
        "overrides": [override_json(override) for override in snapshot.overrides],
        "state_time": screening.time.isoformat() if screening else None,
        "data_age_s": max((snapshot.time - newest).total_seconds(), 0.0) if newest else None,
        "waiting": len(screening.waiting) if screening else 0,
        "left_out": screening.left_out if screening else None,
        "worst": contingency_json(snapshot, ranked[0]) if ranked else None,
        "foremost": contingency_json(snapshot, foremost) if foremost else None,
        "contingencies": listed,
        "standing": describe_standing(steady_news or standing, display) if standing else None,
        "standing_needs_action": bool(steady_news),
        "without_vessel": assessment_json(without_vessel, display) if without_vessel else None,
        "coming": coming_json(snapshot),
        "alerts": [alert.to_json() for alert in alerts],
        "advice": [advice_json(advice) for name, advice in snapshot.guidance.advice.items() if name in subjects],
        "running_pumps": running_pumps(snapshot.model, estimate.state)
        if estimate and not snapshot.status.without_state
        else None,
        "tags": _tally_json(tag.problem is None for tag in snapshot.tags.values()),
        "links": _tally_json(connection.connected for connection in snapshot.connections.values()),
        "outputs": _tally_json(output.working for output in snapshot.outputs.values()),
        "faults": len(snapshot.faults),
        "accuracy": _accuracy_json(snapshot),
    }
