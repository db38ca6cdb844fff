"""Calibration from a surge test: what to fit to the record of one step, and what the whole test claims."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from surgewatch.calibration.acceptance import Claim
from surgewatch.calibration.parameters import Parameter
from surgewatch.calibration.transient.fitting import KINDS
from surgewatch.calibration.transient.records import Recording
from surgewatch.calibration.versions import Calibrations, Score
from surgewatch.network.model import Model
from surgewatch.site.file import Site


def visible_kinds(model: Model, recording: Recording) -> list[str]:
    """The kinds of parameter that its sensors can show. The open water of a surge tank hides the pressure waves."""
    tanks = {tank.node for tank in model.devices.surge_tanks.values() if not tank.one_way}
    is_hidden = all(trace.node in tanks for trace in recording.traces)
    return [kind for kind in KINDS if not (kind == "wave_speed" and is_hidden)]


def claim_of_test(
    site: Site,
    model: Model,
    parameters: Iterable[Parameter],
    steps: Sequence[Score],
    doubts: Iterable[str],
    now: datetime,
) -> Claim:
    """`model` is the uncalibrated one, and `steps` are oldest first.

    Nothing is held out: each step is scored on the record that it was fitted to.
    """
    periods, parameters = [step.fit_period for step in steps if step.fit_period], list(parameters)
    score = Score(
        sum(step.rmse_before_m for step in steps) / len(steps),
        sum(step.rmse_after_m for step in steps) / len(steps),
        sum(step.samples for step in steps),
        (periods[0][0], periods[-1][1]) if periods else None,
    )
    caution = tuple(each for each in parameters if each.kind == "surge_error" or not each.determined)
    return Claim("test", Calibrations(site).propose(model, "transient", parameters, score, now), tuple(doubts), caution)
