"""A design of protection as JSON."""

from typing import Any

from surgewatch.core.display import Display
from surgewatch.core.json_shape import Shape
from surgewatch.core.severity import Severity
from surgewatch.risk.assessment import worst_first
from surgewatch.risk.wording import describe
from surgewatch.study.protection import wording
from surgewatch.study.protection.costs import Kind
from surgewatch.study.protection.measures import Design, Measure
from surgewatch.study.protection.protected_file import as_written
from surgewatch.study.protection.protection import Comparison, Protection, Reason


class MeasureJson(Shape):
    kind: Kind
    element: str
    description: str
    cost: float
    cures: list[str]
    """The contingencies that it was chosen for."""
    table: str
    name: str
    settings: dict[str, Any]
    """What the model file has under [table.name]."""


class DesignJson(Shape):
    cost: float
    measures: list[MeasureJson]


class ComparisonJson(Shape):
    """A contingency at its worst, without and with the design."""

    name: str
    severity_before: Severity | None
    severity_after: Severity
    margin_before_pa: float | None
    margin_after_pa: float | None
    state: str
    message: str


class UncuredJson(Shape):
    names: list[str]
    reason: Reason
    message: str


class PriceJson(Shape):
    kind: Kind
    noun: str
    formula: str


class ProtectionJson(Shape):
    summary: str
    currency: str
    design: DesignJson
    runner_up: DesignJson | None
    contingencies: list[ComparisonJson]
    """Worst first, with the design in place."""
    not_cured: list[UncuredJson]
    operating_rules: list[str]
    basis: list[str]
    water_left: dict[str, float]
    """By vessel, the least share of its volume that is water."""
    cost_model: list[PriceJson]


def protection_json(protection: Protection, display: Display) -> ProtectionJson:
    by_name: dict[str, list[Comparison]] = {}
    for comparison in protection.comparisons:
        by_name.setdefault(comparison.name, []).append(comparison)
    prices = wording.cost_model(protection.costs)
    return {
        "summary": wording.summary(protection),
        "currency": protection.costs.currency,
        "design": _design_json(protection, protection.design, display),
        "runner_up": _design_json(protection, protection.runner_up, display) if protection.runner_up else None,
        "contingencies": [_comparison_json(same, display) for same in by_name.values()],
        "not_cured": [
            {
                "names": list(left.names),
                "reason": left.reason,
                "message": wording.describe_uncured(protection, left, display),
            }
            for left in protection.uncured
        ],
        "operating_rules": wording.operating_rules(protection, display),
        "basis": wording.basis(protection),
        "water_left": dict(protection.verification.water_left),
        "cost_model": [{"kind": kind, "noun": wording.NOUNS[kind], "formula": prices[kind]} for kind in prices],
    }


def _design_json(protection: Protection, design: Design, display: Display) -> DesignJson:
    def measure_json(measure: Measure) -> MeasureJson:
        cures = (cure for cure in protection.cures if measure in (*cure.measures, *(cure.second_best or ())))
        return {
            "kind": measure.kind,
            "element": measure.element,
            "description": wording.describe_measure(measure, display),
            "cost": measure.cost,
            "cures": list(dict.fromkeys(name for cure in cures for name in cure.names)),
            "table": measure.table,
            "name": measure.name,
            "settings": {key: value for key, value in as_written(measure).items() if value is not None},
        }

    return {"cost": design.cost, "measures": [measure_json(measure) for measure in design.measures]}


def _comparison_json(same: list[Comparison], display: Display) -> ComparisonJson:
    worst = same[0]
    before = min((its.before for its in same if its.before), key=worst_first, default=None)
    return {
        "name": worst.name,
        "severity_before": before.severity if before else None,
        "severity_after": worst.after.severity,
        "margin_before_pa": before.margin if before else None,
        "margin_after_pa": worst.after.margin,
        "state": worst.state.description,
        "message": describe(worst.after, display),
    }
