"""A calibration run and the stored versions as JSON."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from surgewatch.calibration.acceptance import Decision
from surgewatch.calibration.explanations_json import RivalJson, rivals_json
from surgewatch.calibration.parameters import Grounds, Kind, Parameter
from surgewatch.calibration.run import CalibrationRun, Part
from surgewatch.calibration.transient.calibrate import TransientResult
from surgewatch.calibration.versions import Calibration, Scope, Score
from surgewatch.calibration.waiting import Source, Waiting
from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.core.severity import Severity


class HeadErrorJson(Shape):
    """On data that was held out of the fit."""

    rmse_before_m: float
    rmse_after_m: float


class HeldOutScoreJson(HeadErrorJson):
    samples: int
    fit_period: list[IsoTime] | None
    held_out_period: list[IsoTime] | None


def _score_json(score: Score) -> HeldOutScoreJson:
    return {
        "rmse_before_m": score.rmse_before_m,
        "rmse_after_m": score.rmse_after_m,
        "samples": score.samples,
        "fit_period": _period_json(score.fit_period),
        "held_out_period": _period_json(score.held_out_period),
    }


def _period_json(period: tuple[datetime, datetime] | None) -> list[IsoTime] | None:
    return [time.isoformat() for time in period] if period else None


class ParameterJson(Shape):
    kind: Kind
    elements: list[str]
    value: float
    low: float
    high: float
    determined: bool
    grounds: Grounds | None


def _parameter_json(parameter: Parameter) -> ParameterJson:
    return {
        "kind": parameter.kind,
        "elements": list(parameter.elements),
        "value": parameter.value,
        "low": parameter.low,
        "high": parameter.high,
        "determined": parameter.determined,
        "grounds": parameter.grounds,
    }


class VerdictChangeJson(Shape):
    contingency: str
    running: list[str] | None
    """The pumps that run in the state concerned. Null for the .inp's own state."""
    before: Severity
    after: Severity
    margin_before_pa: float | None
    margin_after_pa: float | None


class WaitingJson(Shape):
    source: Source
    created: IsoTime
    message: str
    changes: list[VerdictChangeJson]
    parameters: list[ParameterJson]


def waiting_json(waiting: Waiting) -> WaitingJson:
    return {
        "source": waiting.source,
        "created": waiting.created.isoformat(),
        "message": waiting.message,
        "changes": [
            {
                "contingency": change.contingency,
                "running": None if change.running is None else list(change.running),
                "before": change.before,
                "after": change.after,
                "margin_before_pa": change.margin_before_pa,
                "margin_after_pa": change.margin_after_pa,
            }
            for change in waiting.changes
        ],
        "parameters": [_parameter_json(parameter) for parameter in waiting.parameters],
    }


class PartJson(HeldOutScoreJson):
    improves: bool
    applied: bool
    version: int | None
    parameters: list[ParameterJson]
    sensors: dict[str, HeadErrorJson]
    notes: list[str]
    proven: bool
    doubts: list[str]
    """Why it is not."""
    rivals: list[RivalJson]
    unexplained: float | None
    """Of a surge calibration: the misfit beyond the noise, as a share of the swing."""
    waiting: WaitingJson | None
    """What `--apply` has left for a person to confirm."""
    partial_version: int | None
    """Where it was not applied, the version that holds what is proven or adds caution."""


def _part_json(part: Part) -> PartJson:
    result, decision = part.result, part.decision or Decision()
    surges = result if isinstance(result, TransientResult) else None
    return {
        **_score_json(result.score),
        "improves": result.score.improves,
        "applied": decision.accepted is not None,
        "version": decision.accepted.version if decision.accepted else None,
        "parameters": [_parameter_json(parameter) for parameter in result.fitted],
        "sensors": {tag: {"rmse_before_m": old, "rmse_after_m": new} for tag, (old, new) in result.sensors.items()},
        "notes": list(result.notes),
        "proven": not part.claim.doubts,
        "doubts": list(part.claim.doubts),
        "rivals": rivals_json(surges.explanations if surges else ()),
        "unexplained": surges.unexplained if surges else None,
        "waiting": waiting_json(decision.waiting) if decision.waiting else None,
        "partial_version": decision.in_part.version if decision.in_part else None,
    }


class CalibrationRunJson(PartJson):
    """The top level repeats the part whose error falls most, which `scope` names."""

    scope: Scope
    steady: PartJson | None
    transient: PartJson | None
    lacking: dict[Scope, str]
    """Why a part is null."""


def calibration_run_json(run: CalibrationRun) -> CalibrationRunJson:
    """The run must have at least one part."""
    parts = {scope: _part_json(part) for scope, part in run.parts.items()}
    best = max(parts, key=lambda scope: parts[scope]["rmse_before_m"] - parts[scope]["rmse_after_m"])
    return {
        **parts[best],
        "scope": best,
        "steady": parts.get("steady"),
        "transient": parts.get("transient"),
        "lacking": run.lacking,
    }


class ConfirmationJson(Shape):
    reason: str
    by: str


class CalibrationJson(Shape):
    version: int
    parent: int | None
    created: IsoTime
    scope: Scope
    scores: dict[Scope, HeldOutScoreJson]
    parameters: list[ParameterJson]
    doubts: list[str]
    confirmed: ConfirmationJson | None
    flags: list[str]
    """Why it should be looked at again."""


def _calibration_json(calibration: Calibration, flagged: Sequence[str]) -> CalibrationJson:
    word = calibration.confirmation
    return {
        "version": calibration.version,
        "parent": calibration.parent,
        "created": calibration.created.isoformat(),
        "scope": calibration.scope,
        "scores": {scope: _score_json(score) for scope, score in calibration.scores.items()},
        "parameters": [_parameter_json(parameter) for parameter in calibration.parameters],
        "doubts": list(calibration.doubts),
        "confirmed": {"reason": word.reason, "by": word.by} if word else None,
        "flags": list(flagged),
    }


class CalibrationsJson(Shape):
    current: int | None
    """The version in force."""
    calibrations: list[CalibrationJson]
    waiting: list[WaitingJson]


def calibrations_json(
    versions: Sequence[Calibration], current: int | None, flags: Mapping[int, Sequence[str]], waiting: Sequence[Waiting]
) -> CalibrationsJson:
    return {
        "current": current,
        "calibrations": [_calibration_json(calibration, flags[calibration.version]) for calibration in versions],
        "waiting": list(map(waiting_json, waiting)),
    }
