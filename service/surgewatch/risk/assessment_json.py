"""Assessments, and the screening that ranks them, as JSON."""

from collections.abc import Sequence

from surgewatch.core.display import Display
from surgewatch.core.json_shape import Shape
from surgewatch.core.severity import Severity
from surgewatch.network.model import Model
from surgewatch.network.model_json import AssumptionJson, assumptions_json
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.closures import left_out
from surgewatch.risk.evidence import Guess
from surgewatch.risk.limits import Extreme, Side
from surgewatch.risk.steady_limits import standing_violations
from surgewatch.risk.supply import SupplyLoss
from surgewatch.risk.wording import describe
from surgewatch.transient.result import Finding, Level


class ExtremeJson(Shape):
    """The place that comes closest to a limit, or goes furthest past it."""

    side: Side
    pipe: str
    chainage_m: float
    node: str | None
    time_s: float
    pressure_pa: float
    limit_pa: float | None
    margin_pa: float | None


def extreme_json(extreme: Extreme) -> ExtremeJson:
    return {
        "side": extreme.side,
        "pipe": extreme.place.pipe,
        "chainage_m": extreme.place.chainage,
        "node": extreme.place.node,
        "time_s": extreme.time,
        "pressure_pa": extreme.pressure,
        "limit_pa": extreme.limit,
        "margin_pa": extreme.margin,
    }


class FindingJson(Shape):
    kind: str
    level: Level
    subject: str
    message: str
    time_s: float | None


def finding_json(finding: Finding) -> FindingJson:
    return {
        "kind": finding.kind,
        "level": finding.level,
        "subject": finding.subject,
        "message": finding.message,
        "time_s": finding.time,
    }


class GuessJson(Shape):
    """A guess that could change a verdict. `key` is the model file's."""

    element: str
    key: str
    message: str


def guesses_json(guesses: Sequence[Guess]) -> list[GuessJson]:
    return [{"element": guess.element, "key": guess.key, "message": guess.message} for guess in guesses]


class SupplyLossJson(Shape):
    nodes: list[str]
    demand_m3_s: float
    after_s: float


def supply_loss_json(lost: SupplyLoss | None) -> SupplyLossJson | None:
    return None if lost is None else {"nodes": list(lost.nodes), "demand_m3_s": lost.demand, "after_s": lost.after}


class RankedJson(Shape):
    name: str
    severity: Severity
    margin_pa: float | None
    """The smallest distance to a limit; negative when one is crossed."""
    description: str
    share_used: float | None
    """Of the room between the steady pressure and a limit."""


def ranked_json(assessment: Assessment) -> RankedJson:
    return {
        "name": assessment.name,
        "severity": assessment.severity,
        "margin_pa": assessment.margin,
        "description": assessment.contingency.description,
        "share_used": assessment.verdict.share_used if assessment.verdict else None,
    }


class AssessmentJson(RankedJson):
    message: str
    upper: ExtremeJson | None
    lower: ExtremeJson | None
    length_past_limit_m: float
    """Of the main in which a limit is crossed."""
    duration_s: float
    findings: list[FindingJson]
    rests_on: list[GuessJson]
    supply_lost: SupplyLossJson | None


def assessment_json(assessment: Assessment, display: Display) -> AssessmentJson:
    verdict = assessment.verdict
    return {
        **ranked_json(assessment),
        "message": describe(assessment, display),
        "upper": extreme_json(verdict.upper) if verdict else None,
        "lower": extreme_json(verdict.lower) if verdict else None,
        "length_past_limit_m": assessment.length_past_limit,
        "duration_s": assessment.duration,
        "findings": [finding_json(finding) for finding in assessment.findings],
        "rests_on": guesses_json(assessment.evidence.guesses),
        "supply_lost": supply_loss_json(assessment.evidence.supply_lost),
    }


class ScreeningJson(Shape):
    contingencies: Sequence[AssessmentJson]
    """Worst first."""
    steady_violations: list[ExtremeJson]
    left_out: str | None
    assumptions: list[AssumptionJson]


def screening_json(model: Model, ranked: Sequence[Assessment]) -> ScreeningJson:
    """Of the model's own steady state."""
    return {
        "contingencies": [assessment_json(assessment, Display()) for assessment in ranked],
        "steady_violations": [extreme_json(extreme) for extreme in standing_violations(model, model.design_state)],
        "left_out": left_out(model, model.design_state),
        "assumptions": assumptions_json(model),
    }
