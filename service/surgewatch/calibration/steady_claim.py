"""Whether a steady calibration is proof."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from surgewatch.calibration.acceptance import Claim
from surgewatch.calibration.steady.calibrate import SteadyResult
from surgewatch.core.formatting import sentence
from surgewatch.history.store import Store
from surgewatch.network.conditions import Conditions
from surgewatch.network.model import Model

# Times the sensors' accuracy. The model is not the plant, and the demands are estimated.
AT_THE_NOISE = 2.0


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
    meters = [name for name, tag in site.tags.items() if tag.measures in ("flow", "demand") and name not in without]
    if not any(store.span(name, with_rollups=True) for name in meters):
        yield "No flow is metered, so a smaller flow cannot be told from a smoother pipe or a higher head."
    yield from (sentence([fault.rstrip(".")]) for fault in result.faults)
    if any(parameter.kind == "leak" and parameter.value > 0 for parameter in result.fitted):
        yield "A leak damps surges only until it is mended."
