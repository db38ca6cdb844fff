"""A study as JSON."""

from surgewatch.core.display import Display
from surgewatch.core.json_shape import Shape
from surgewatch.core.severity import Severity
from surgewatch.network.model import Model
from surgewatch.network.model_json import AssumptionJson, assumptions_json
from surgewatch.risk.assessment_json import AssessmentJson, ExtremeJson, GuessJson, assessment_json, extreme_json
from surgewatch.study import wording
from surgewatch.study.facts import TOPICS, Fact, model_lines
from surgewatch.study.failure_cases import Kind
from surgewatch.study.failures import Failure
from surgewatch.study.operating_state import OperatingState, Source
from surgewatch.study.protection.protection_json import ProtectionJson, protection_json
from surgewatch.study.recommendations import operating_rules, recommendation
from surgewatch.study.register import Cause, Consequence, Entry, consequence
from surgewatch.study.study import Study
from surgewatch.study.survey import Outcome, Risk


class StateJson(Shape):
    description: str
    source: Source
    share: float
    """Of the time; zero for a state that is possible but has not been seen."""


def _state_json(operating: OperatingState) -> StateJson:
    return {"description": operating.description, "source": operating.source, "share": operating.share}


class OutcomeJson(AssessmentJson):
    state: StateJson
    guesses_tried: bool


def _outcome_json(outcome: Outcome, display: Display) -> OutcomeJson:
    return {
        **assessment_json(outcome.assessment, display),
        "state": _state_json(outcome.operating),
        "guesses_tried": outcome.guesses_tried,
    }


class ConsequenceJson(Shape):
    length_past_limit_m: float
    demand_affected_m3_s: float
    time_below_atmospheric_s: float


def _consequence_json(found: Consequence) -> ConsequenceJson:
    return {
        "length_past_limit_m": found.length_past_limit,
        "demand_affected_m3_s": found.demand_affected,
        "time_below_atmospheric_s": found.time_below_atmospheric,
    }


class RiskJson(ConsequenceJson):
    """Each figure is the worst over the states that were run."""

    name: str
    severity: Severity
    margin_pa: float | None
    upper_margin_pa: float | None
    lower_margin_pa: float | None
    message: str
    share_possible: float
    share_critical: float
    """Of the time."""
    states_possible: int
    states_run: int
    governing: list[OutcomeJson]
    """The worst first."""


def _risk_json(model: Model, risk: Risk, display: Display) -> RiskJson:
    return {
        "name": risk.name,
        "severity": risk.severity,
        "margin_pa": risk.margin,
        "upper_margin_pa": risk.upper_margin,
        "lower_margin_pa": risk.lower_margin,
        **_consequence_json(consequence(model, risk.outcomes)),
        "message": wording.describe_risk(risk, display),
        "share_possible": risk.share,
        "share_critical": risk.share_critical,
        "states_possible": len(risk.possible),
        "states_run": len(risk.outcomes),
        "governing": [_outcome_json(outcome, display) for outcome in risk.governing],
    }


class EntryJson(ConsequenceJson):
    title: str
    cause: Cause
    severity: Severity
    contingencies: list[str]
    share_possible: float
    share_critical: float
    recommendation: str


def _entry_json(study: Study, entry: Entry) -> EntryJson:
    return {
        "title": entry.title,
        "cause": entry.cause,
        "severity": entry.severity,
        "contingencies": [risk.name for risk in entry.risks],
        "share_possible": entry.share,
        "share_critical": entry.share_critical,
        **_consequence_json(entry.consequence),
        "recommendation": recommendation(study, entry),
    }


class FailureJson(ConsequenceJson):
    name: str
    kind: Kind
    element: str
    title: str
    severity: Severity
    margin_pa: float | None
    outcome: OutcomeJson


def _failure_json(failure: Failure, display: Display) -> FailureJson:
    case, assessment = failure.case, failure.outcome.assessment
    return {
        "name": case.name,
        "kind": case.kind,
        "element": case.element,
        "title": case.title,
        "severity": assessment.severity,
        "margin_pa": assessment.margin,
        **_consequence_json(failure.consequence),
        "outcome": _outcome_json(failure.outcome, display),
    }


class FactJson(GuessJson):
    could_clear: list[str]
    could_confirm: list[str]
    where: str
    lines: str
    """For the model file, with a question mark for each value."""


def _fact_json(model: Model, fact: Fact) -> FactJson:
    return {
        "element": fact.element,
        "key": fact.key,
        "message": fact.message,
        "could_clear": list(fact.could_clear),
        "could_confirm": list(fact.could_confirm),
        "where": TOPICS[fact.key].where,
        "lines": model_lines(model, [fact]),
    }


class StudyJson(Shape):
    summary: str
    risks: list[RiskJson]
    """Every contingency, worst first."""
    register: list[EntryJson]
    failure_cases: list[FailureJson]
    facts_to_find: list[FactJson]
    """Most useful first."""
    operating_rules: list[str]
    steady_violations: list[ExtremeJson]
    basis: list[str]
    not_studied: list[str]
    assumptions: list[AssumptionJson]
    protection: ProtectionJson | None


def study_json(study: Study, display: Display) -> StudyJson:
    model = study.model
    return {
        "summary": " ".join(wording.summary(study, display)),
        "risks": [_risk_json(model, risk, display) for risk in study.survey.risks.values()],
        "register": [_entry_json(study, entry) for entry in study.register],
        "failure_cases": [_failure_json(failure, display) for failure in study.failures.studied],
        "facts_to_find": [_fact_json(model, fact) for fact in study.facts],
        "operating_rules": operating_rules(study),
        "steady_violations": [extreme_json(extreme) for extreme in study.standing],
        "basis": list(study.candidates.basis),
        "not_studied": wording.not_studied(study),
        "assumptions": assumptions_json(model),
        "protection": protection_json(study.protection, display) if study.protection else None,
    }
