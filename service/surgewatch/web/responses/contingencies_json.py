"""The live screening as JSON: what `screen --json` prints, and what the service knows besides."""

from surgewatch.acceptance.acceptance_json import AcceptedJson, accepted_json
from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.network.model_json import AssumptionJson, assumptions_json
from surgewatch.risk.advice.advice_json import AdviceJson, advice_json
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.assessment_json import AssessmentJson, ExtremeJson, assessment_json, extreme_json
from surgewatch.risk.uncertainty_json import BandedAssessmentJson, banded_assessment_json
from surgewatch.status.rules import Status
from surgewatch.status.snapshot import Snapshot


class ContingencyJson(BandedAssessmentJson):
    advice: AdviceJson | None
    accepted: AcceptedJson | None
    needs_action: bool
    """False when it is ok, as it was accepted, or a closure that only cuts off a supply."""
    supposes: str | None
    """Positions that the data allow besides the estimated ones, if the result is for those."""


def contingency_json(snapshot: Snapshot, assessment: Assessment) -> ContingencyJson:
    advice = snapshot.guidance.advice.get(assessment.name)
    uncertainty = snapshot.guidance.uncertainty.get(assessment.name)
    result = snapshot.screening.shown.get(assessment.name) if snapshot.screening else None
    return {
        **banded_assessment_json(assessment, uncertainty, snapshot.display),
        "severity": snapshot.severity(assessment),
        "message": snapshot.describe(assessment),
        "accepted": accepted_json(snapshot.accepted, assessment, snapshot.today, snapshot.display),
        "needs_action": snapshot.needs_action(assessment),
        "supposes": result.alternative.description if result and result.alternative else None,
        "advice": advice_json(advice) if advice else None,
    }


class ContingenciesJson(Shape):
    status: Status
    reason: str
    state_time: IsoTime | None
    waiting: int | None
    """Contingencies that the round under way has yet to simulate."""
    contingencies: list[ContingencyJson]
    """Worst first."""
    steady_violations: list[ExtremeJson]
    left_out: str | None
    without_vessel: AssessmentJson | None
    assumptions: list[AssumptionJson]


def contingencies_json(snapshot: Snapshot) -> ContingenciesJson:
    screening, without_vessel = snapshot.screening, snapshot.guidance.without_vessel
    return {
        "status": snapshot.status.status,
        "reason": snapshot.status.reason,
        "state_time": screening.time.isoformat() if screening else None,
        "waiting": len(screening.waiting) if screening else None,
        "contingencies": [contingency_json(snapshot, assessment) for assessment in snapshot.assessments],
        "steady_violations": [extreme_json(extreme) for extreme in screening.standing] if screening else [],
        "left_out": screening.left_out if screening else None,
        "without_vessel": assessment_json(without_vessel, snapshot.display) if without_vessel else None,
        "assumptions": assumptions_json(snapshot.model),
    }
