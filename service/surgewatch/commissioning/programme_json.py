"""A surge test, its steps and how far it has come, as JSON."""

from collections.abc import Sequence
from pathlib import Path

from surgewatch.commissioning import wording
from surgewatch.commissioning.attempt_json import (
    AttemptJson,
    MeasurementsJson,
    PreconditionJson,
    attempt_json,
    measurements_json,
    preconditions_json,
)
from surgewatch.commissioning.prediction_json import PredictionJson, prediction_json
from surgewatch.commissioning.progress import Progress
from surgewatch.commissioning.values import Attempt, Placement, Step, Verdict
from surgewatch.core.display import Display
from surgewatch.core.json_shape import IsoTime, Shape, iso_or_none


class StepJson(Shape):
    step: int
    name: str
    status: str
    starting_state: str
    operation: str
    go: bool
    clearance: list[PreconditionJson]
    prediction: PredictionJson
    """With what the steps so far have measured."""
    attempt: AttemptJson | None
    """The latest."""


def step_json(progress: Progress, step: Step, display: Display) -> StepJson:
    attempt = progress.latest(step)
    return {
        "step": step.number,
        "name": step.name,
        "status": progress.status(step),
        "starting_state": wording.starting_state(step.start, display),
        "operation": wording.operation(step.scenario, display),
        "go": progress.is_go(step),
        "clearance": preconditions_json(progress.clearance(step)),
        "prediction": prediction_json(step.latest),
        "attempt": attempt_json(attempt) if attempt else None,
    }


class PlacementJson(Shape):
    """A recommended sensor. Its range begins at full vacuum."""

    node: str
    reason: str
    full_scale_pa: float
    rate_hz: float
    tags: list[str]
    """Those that the site has there."""


def _placement_json(placement: Placement) -> PlacementJson:
    return {
        "node": placement.node,
        "reason": placement.reason,
        "full_scale_pa": placement.full_scale,
        "rate_hz": placement.rate,
        "tags": list(placement.tags),
    }


class ProgressJson(Shape):
    test: int
    created: IsoTime
    verdict: Verdict
    accepted: IsoTime | None
    next_step: int | None
    steps: list[StepJson]
    sensors: list[PlacementJson]
    against_no_go: list[int]
    """The steps that have been carried out without a go."""
    doubts: list[str]
    """Why the steps do not prove their values."""


def progress_json(progress: Progress, display: Display) -> ProgressJson:
    programme, upcoming = progress.programme, progress.next_step
    return {
        "test": programme.number,
        "created": programme.created.isoformat(),
        "verdict": progress.verdict,
        "accepted": iso_or_none(programme.accepted),
        "next_step": upcoming.number if upcoming else None,
        "steps": [step_json(progress, step, display) for step in programme.steps],
        "sensors": [_placement_json(placement) for placement in programme.placements],
        "against_no_go": sorted({attempt.step for attempt in progress.against_no_go}),
        "doubts": progress.doubts,
    }


class ProtocolJson(ProgressJson, MeasurementsJson):
    protocols: list[str]
    """The files that were written."""


def protocol_json(progress: Progress, protocols: Sequence[Path], display: Display) -> ProtocolJson:
    return {
        **progress_json(progress, display),
        **measurements_json(progress.measurements),
        "protocols": list(map(str, protocols)),
    }


class LaterStepJson(Shape):
    step: int
    go: bool
    safe: bool


class AttemptOutcomeJson(AttemptJson):
    """An attempt, and what it means for the steps that are still to pass."""

    test: int
    later_steps: list[LaterStepJson]
    protocols: list[str]


def attempt_outcome_json(
    progress: Progress, attempt: Attempt, later: Sequence[Step], protocols: Sequence[Path]
) -> AttemptOutcomeJson:
    return {
        **attempt_json(attempt),
        "test": attempt.programme,
        "later_steps": [{"step": step.number, "go": progress.is_go(step), "safe": step.latest.safe} for step in later],
        "protocols": list(map(str, protocols)),
    }
