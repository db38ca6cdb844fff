"""Whether a steady calibration is proof."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from surgewatch.calibration.acceptance import Claim
from surgewatch.calibration.steady.calibrate import SteadyResult
from surgewatch.calibration.versions import apply
from surgewatch.core.formatting import sentence, some_of
from surgewatch.history.store import Store
from surgewatch.network.conditions import Conditions
from surgewatch.network.model import Model

# Times the sensors' accuracy. The model is not the plant, and the demands are estimated.
AT_THE_NOISE = 2.0
# A flow that falls by more than this share, and by more than so many m^3/s, needs a meter to bear it out.
SLOWED, _TRICKLE = 0.05, 1e-4


def steady_claim(
    store: Store, model: Model, result: SteadyResult, without: Collection[str], seen: Sequence[Conditions] = ()
) -> Claim:
    """Its values make up for one another, so they are proven together or not at all."""
    doubts, proposal = tuple(_doubts(store, model, result, without)), result.proposal
    if not doubts:
        fitted = {(parameter.kind, parameter.elements) for parameter in result.fitted}
        parameters = (
            replace(each, grounds="proven") if (each.kind, each.elements) in fitted else each
            for each in proposal.parameters
        )
        proposal = replace(proposal, parameters=tuple(parameters))
    return Claim("steady", proposal, doubts, seen=tuple(seen))


def _doubts(store: Store, model: Model, result: SteadyResult, without: Collection[str]) -> Iterator[str]:
    site, error = store.site, result.score.rmse_after_m
    if error > AT_THE_NOISE * (accuracy := site.twin.pressure_accuracy / model.fluid.specific_weight):
        yield f"The fit is still {error:.2f} m off, where the sensors are good to {accuracy:.2f} m."
    meters = [
        tag
        for name, tag in site.tags.items()
        if tag.measures in ("flow", "demand") and name not in without and _was_read(store, name, result)
    ]
    if not meters:
        yield "No flow is metered, so a smaller flow cannot be told from a smoother pipe or a higher head."
    elif slowed := _slowed_unseen(model, result, [tag.element for tag in meters if tag.measures == "flow"]):
        yield f"The fit lowers the flow through {some_of(slowed, 4)}, and no meter shows that flow."
    yield from (sentence([fault.rstrip(".")]) for fault in result.faults)
    if any(parameter.kind == "leak" and parameter.value > 0 for parameter in result.fitted):
        yield "A leak damps surges only until it is mended."


def _was_read(store: Store, tag: str, result: SteadyResult) -> bool:
    span, period = store.span(tag, with_rollups=True), result.score.fit_period
    return span is not None and (period is None or (span[0] <= period[1] and span[1] >= period[0]))


def _slowed_unseen(model: Model, result: SteadyResult, metered: Collection[str]) -> list[str]:
    """Pumps and valves, whose surges go with their flow. A meter shows a fall if it has at least half of it."""
    index, own = model.network.links.index, np.abs(model.design_state.flow)
    fall = own - np.abs(apply(model, result.proposal).design_state.flow)
    shown = max((abs(fall[index[name]]) for name in metered if name in index), default=0.0)
    least = np.maximum(SLOWED * own, max(2 * shown, _TRICKLE))
    return [name for name in (*model.pumps, *model.valves) if fall[index[name]] > least[index[name]]]
