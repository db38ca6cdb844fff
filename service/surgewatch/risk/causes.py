"""Which contingencies threaten for one and the same reason."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from surgewatch.network.devices import NodeDevice
from surgewatch.network.model import Model
from surgewatch.network.scenario import PumpSpeed, PumpTrip
from surgewatch.network.state import SteadyState
from surgewatch.network.zones import pressure_districts
from surgewatch.risk.assessment import Assessment
from surgewatch.transient.devices.air_vessel import steady_air

# A vessel whose air is within this share of what the model gives it is as it should be.
USUAL_AIR = 0.15
FOR_REVIEW = "for-review"

Whereabouts = int | str
"""The number of a link, or the name of a device, a node or a pump."""


def unusual_vessels(model: Model, state: SteadyState) -> list[str]:
    """Those whose measured air is not what the model expects at this pressure."""
    unmeasured = replace(state, air_volume={})
    return [
        name
        for name, air in state.air_volume.items()
        if name in model.devices.air_vessels and abs(air / steady_air(model, unmeasured, name)[0] - 1) > USUAL_AIR
    ]


def _is_for_review(assessment: Assessment, reviewed: bool) -> bool:
    """Starts, automatic closures and warnings that rest on guesses alone are an engineer's business first."""
    contingency = assessment.contingency
    is_routine = contingency.kind == "start" or contingency.automatic
    return (is_routine and not reviewed) or assessment.evidence.warns_of_guesses_alone


def _node_at(model: Model, place: Whereabouts | None) -> int | None:
    nodes, links = model.network.nodes, model.network.links
    if not isinstance(place, str):
        return None if place is None else int(links.start[place])
    at = (device.node for _, name, device in model.devices.named() if name == place and isinstance(device, NodeDevice))
    if (node := next(at, place)) in nodes.index:
        return nodes.index[node]
    return int(links.end[links.index[place]]) if place in model.pumps else None


def alarm_causes(
    model: Model,
    state: SteadyState,
    assessments: Iterable[Assessment],
    *,
    reviewed: bool = False,
    places: Mapping[str, Whereabouts | None] | None = None,
) -> dict[str, str]:
    """A key for each contingency: the pressure zone that it threatens, and whether through pumps or valves.

    In a zone whose vessel has lost its air, that is the one cause, and it keeps the pumps' key.
    Once a site's risks have been `reviewed`, a start or an automatic closure is grouped like any other.
    `places` has, by contingency, a place that counts in place of the one where it is worst.
    """
    nodes, links = model.network.nodes, model.network.links
    zone = pressure_districts(model.network)
    unprotected = {zone[nodes.index[model.devices.air_vessels[name].node]] for name in unusual_vessels(model, state)}
    causes = {}
    for assessment in assessments:
        if (verdict := assessment.verdict) is None:
            causes[assessment.name] = assessment.name
            continue
        if _is_for_review(assessment, reviewed):
            causes[assessment.name] = FOR_REVIEW
            continue
        node = _node_at(model, places.get(assessment.name) if places else None)
        threatened = zone[links.start[links.index[verdict.telling.place.pipe]] if node is None else node]
        by_pumps = any(isinstance(event, PumpTrip | PumpSpeed) for event in assessment.contingency.scenario.events)
        # No vessel makes up for a lost supply, so its air is not the cause of that.
        by_air = threatened in unprotected and not (assessment.is_safe and assessment.evidence.supply_lost)
        causes[assessment.name] = f"{'pumps' if by_pumps or by_air else 'valves'}-{nodes.ids[threatened]}"
    return causes
