"""The alarm conditions of calibration: one that waits for a person, one that is flagged, and faults that it found."""

from collections.abc import Sequence

from surgewatch.alarms import Condition
from surgewatch.calibration.steady.calibrate import SteadyResult
from surgewatch.calibration.versions import Calibration
from surgewatch.calibration.waiting import Waiting

_FLAG_ADVICE = "Surges may be worse than shown. Calibrate again from sound records, or roll the calibration back."


def review_conditions(
    waiting: Sequence[Waiting], in_force: Calibration | None, flagged: Sequence[str]
) -> list[Condition]:
    """They stand until a person or a later record settles them. `flagged` is about the calibration in force."""
    conditions = [
        Condition(
            "calibration", f"waiting:{held.source}", "model", "warning", held.message, held.advice, timing="immediate"
        )
        for held in waiting
    ]
    if in_force and flagged:
        message = f"Calibration {in_force.version} is flagged. {' '.join(flagged)}"
        conditions.append(
            Condition("calibration", "flagged", "model", "warning", message, _FLAG_ADVICE, timing="immediate")
        )
    return conditions


def fault_condition(result: SteadyResult, accepted: Calibration | None) -> Condition:
    """A fault that the fit absorbs ends its mismatch alert, and must not vanish unseen."""
    message = f"Calibration {f'{accepted.version} ' if accepted else ''}has found that {'; '.join(result.faults)}."
    absorbed = "The model now takes this for normal. Check it on site, or roll the calibration back."
    advice = absorbed if accepted else "Check it on site."
    return Condition("calibration", "steady", "model", "warning", message, advice, timing="immediate", latching=True)
