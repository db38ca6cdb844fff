"""Accepted risks as JSON."""

from datetime import date

from surgewatch.acceptance.accepted import Accepted, Act, Basis
from surgewatch.acceptance.extent import Extent
from surgewatch.core.display import Display
from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.core.severity import Severity
from surgewatch.risk.assessment import Assessment


class ExtentJson(Shape):
    severity: Severity
    margin_pa: float
    """The lesser of the next two."""
    upper_margin_pa: float
    lower_margin_pa: float
    length_past_limit_m: float
    findings: list[str]


def extent_json(extent: Extent) -> ExtentJson:
    return {
        "severity": extent.severity,
        "margin_pa": extent.margin,
        "upper_margin_pa": extent.upper_margin,
        "lower_margin_pa": extent.lower_margin,
        "length_past_limit_m": extent.length,
        "findings": sorted({harm.kind for harm in extent.harms} | ({"supply_lost"} if extent.unsupplied else set())),
    }


class SignatureJson(Shape):
    by: str
    at: IsoTime
    reason: str
    review_by: str | None
    """A date. Null for a withdrawal."""
    basis: Basis | None


def _signature_json(act: Act) -> SignatureJson:
    review_by = act.review_by.isoformat() if act.review_by else None
    return {
        "by": act.user,
        "at": act.time.isoformat(),
        "reason": act.reason,
        "review_by": review_by,
        "basis": act.basis,
    }


class AcceptanceJson(ExtentJson, SignatureJson):
    name: str
    review: str | None
    """Why it should be looked at again."""


def acceptance_json(accepted: Accepted, name: str, today: date) -> AcceptanceJson:
    acceptance = accepted.risks[name]
    review = accepted.review(name, today)
    return {"name": name, **extent_json(acceptance.extent), **_signature_json(acceptance.act), "review": review}


class AcceptedJson(AcceptanceJson):
    exceeded: list[str]
    """A clause for each way in which the contingency is now worse than this."""


def accepted_json(accepted: Accepted, assessment: Assessment, today: date, display: Display) -> AcceptedJson | None:
    if assessment.name not in accepted.risks:
        return None
    return {**acceptance_json(accepted, assessment.name, today), "exceeded": accepted.excesses(assessment, display)}


class ActJson(SignatureJson):
    accepted: list[str]
    withdrawn: list[str]


def act_json(act: Act) -> ActJson:
    return {
        **_signature_json(act),
        "accepted": list(act.accepted),
        "withdrawn": list(act.withdrawn),
    }


class RegisterJson(Shape):
    accepted: list[AcceptanceJson]
    """In force, worst first."""
    history: list[ActJson]
    """Newest first."""


def register_json(accepted: Accepted, acts: list[Act], today: date) -> RegisterJson:
    names = sorted(accepted.risks, key=lambda name: accepted.risks[name].extent.margin)
    return {
        "accepted": [acceptance_json(accepted, name, today) for name in names],
        "history": [act_json(act) for act in reversed(acts)],
    }
