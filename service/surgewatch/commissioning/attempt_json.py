"""An attempt at a step, its judgement and what it measured, as JSON."""

from collections.abc import Sequence
from typing import Literal

from surgewatch.calibration.explanations_json import RivalJson, rivals_json
from surgewatch.commissioning.values import Attempt, Check, Comparison, Judgement, Measurement, Stage, Swing, Verdict
from surgewatch.core.json_shape import IsoTime, Shape, iso_or_none

_Key = Literal["wave_speed_m_s", "inertia_kg_m2", "run_down_s", "closing_time_s", "air_volume_m3", "damping_factor"]
_KEYS: dict[str, _Key] = {
    "wave_speed": "wave_speed_m_s",
    "inertia": "inertia_kg_m2",
    "run_down": "run_down_s",
    "closing_time": "closing_time_s",
    "air_volume": "air_volume_m3",
    "damping": "damping_factor",
}


class CheckJson(Shape):
    """One criterion."""

    name: str
    met: bool | None
    """Null when it could not be told."""
    message: str


def checks_json(checks: Sequence[Check]) -> list[CheckJson]:
    return [{"name": check.name, "met": check.met, "message": check.message} for check in checks]


class PreconditionJson(Shape):
    """One condition for arming. What cannot be told is not met."""

    name: str
    met: bool
    message: str


def preconditions_json(checks: Sequence[Check]) -> list[PreconditionJson]:
    return [{"name": check.name, "met": bool(check.met), "message": check.message} for check in checks]


class MeasurementsJson(Shape, total=False):
    """Each quantity by element."""

    wave_speed_m_s: dict[str, float]
    inertia_kg_m2: dict[str, float]
    run_down_s: dict[str, float]
    closing_time_s: dict[str, float]
    air_volume_m3: dict[str, float]
    damping_factor: dict[str, float]
    intervals: dict[str, dict[str, list[float]]]
    """The low and high end of each measured value, by its key and its element."""


def measurements_json(measurements: Sequence[Measurement]) -> MeasurementsJson:
    document: MeasurementsJson = {}
    intervals: dict[str, dict[str, list[float]]] = {}
    for quantity, key in _KEYS.items():
        measured = [measurement for measurement in measurements if measurement.quantity == quantity]
        document[key] = {measurement.element: measurement.value for measurement in measured}
        intervals[key] = {measurement.element: [measurement.low, measurement.high] for measurement in measured}
    return {**document, "intervals": intervals}


class SwingJson(Shape):
    steady_pa: float | None
    """Null for a record that does not begin before the operation."""
    pressure_max_pa: float
    pressure_min_pa: float
    period_s: float | None
    logarithmic_decrement: float | None


def _swing_json(swing: Swing, *, has_lead_in: bool = True) -> SwingJson:
    return {
        "steady_pa": swing.steady if has_lead_in else None,
        "pressure_max_pa": swing.highest,
        "pressure_min_pa": swing.lowest,
        "period_s": swing.period,
        "logarithmic_decrement": swing.decrement,
    }


class ComparisonJson(Shape):
    """One sensor's record beside the model."""

    rate_hz: float
    measured: SwingJson
    predicted: SwingJson


def _comparison_json(comparison: Comparison) -> ComparisonJson:
    return {
        "rate_hz": comparison.rate,
        "measured": _swing_json(comparison.measured, has_lead_in=comparison.has_lead_in),
        "predicted": _swing_json(comparison.predicted),
    }


class SymptomJson(Shape):
    kind: str
    message: str


class JudgementJson(MeasurementsJson, total=False):
    verdict: Verdict
    checks: list[CheckJson]
    findings: list[SymptomJson]
    deviations: list[str]
    clock_offsets_s: dict[str, float]
    """By how much each clock is ahead of `reference_clock`."""
    reference_clock: str
    sensors: dict[str, ComparisonJson]
    rivals: list[RivalJson]
    doubts: list[str]
    """Why the record does not prove its values."""
    unexplained: float | None
    """The misfit beyond the noise, as a share of the swing."""
    margin_band_pa: list[float] | None
    """The 90 % band of the least margin anywhere, by the recalibrated model."""


def _judgement_json(judgement: Judgement) -> JudgementJson:
    margin = judgement.recalibrated.margin if judgement.recalibrated else None
    return {
        "verdict": judgement.verdict,
        **measurements_json(judgement.measurements),
        "checks": checks_json(judgement.checks),
        "findings": [{"kind": sign.kind, "message": sign.message} for sign in judgement.signs],
        "deviations": list(judgement.deviations),
        "clock_offsets_s": judgement.clock_offsets,
        "reference_clock": judgement.reference_clock,
        "sensors": {comparison.tag: _comparison_json(comparison) for comparison in judgement.comparisons},
        "rivals": rivals_json(judgement.explanations),
        "doubts": list(judgement.doubts),
        "unexplained": judgement.unexplained,
        "margin_band_pa": [margin.low, margin.high] if margin else None,
    }


class AttemptJson(JudgementJson):
    """The keys that are not required come all at once, when it has been judged."""

    attempt: int
    step: int
    stage: Stage
    notes: list[str]
    against_no_go: bool
    """It was armed or carried out without a go. The notes say what stood against it."""
    time: IsoTime | None
    """When the operation began."""


def attempt_json(attempt: Attempt) -> AttemptJson:
    judgement = attempt.judgement
    judged: JudgementJson = _judgement_json(judgement) if judgement else {}
    return {
        "attempt": attempt.number,
        "step": attempt.step,
        "stage": attempt.stage,
        "notes": list(attempt.notes),
        "against_no_go": attempt.against_no_go is not None,
        "time": iso_or_none(judgement.start if judgement else attempt.at),
        **judged,
    }
