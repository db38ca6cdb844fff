"""What may have caused an event that no tag explains."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from surgewatch.core.formatting import listed
from surgewatch.history.events.travel_times import Travel
from surgewatch.history.events.values import Event
from surgewatch.network import scenario
from surgewatch.network.model import Model
from surgewatch.network.scenario import DemandChange, PumpSpeed, PumpTrip, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import NodeKind
from surgewatch.network.valve_loss import valve_at
from surgewatch.risk.contingencies import running_pumps

_MOST_SUSPECTS = 7
_USUAL_START = 3.0


class Suspect(NamedTuple):
    words: str
    """They complete "It looks like ..."."""
    events: tuple[scenario.Event, ...]


def suspects(model: Model, state: SteadyState, event: Event, node: int, tagged: Collection[str]) -> list[Suspect]:
    """The nearest first. `node` is that of the sensor which saw it first, and `tagged` elements would have told."""
    travel = Travel(model)
    found = [(travel.to_link(node, name), suspect) for name, suspect in _operations(model, state, tagged)]
    nearest = sorted((pair for pair in found if np.isfinite(pair[0])), key=lambda pair: pair[0])
    return [*(suspect for _, suspect in nearest[:_MOST_SUSPECTS]), *_draw_off(model, state, event)]


def _operations(model: Model, state: SteadyState, tagged: Collection[str]) -> Iterator[tuple[str, Suspect]]:
    links, running = model.network.links, running_pumps(model, state)
    for station in dict.fromkeys(pump.station for pump in model.pumps.values()):
        own = [name for name, pump in model.pumps.items() if pump.station == station and name not in tagged]
        on = tuple(name for name in own if name in running)
        for pumps in dict.fromkeys((on[:1], on)) if on else ():
            words = f"a stop of {listed(pumps)}" if pumps == on else f"a stop of one pump, such as {on[0]}"
            yield on[0], Suspect(words, (PumpTrip(pumps=pumps),))
        for name in [name for name in own if name not in running and model.pumps[name].operable][:1]:
            over = model.pumps[name].start_time or _USUAL_START
            words = f"a start of {name}" if len(own) == 1 else f"a start of one pump, such as {name}"
            yield name, Suspect(words, (PumpSpeed(pump=name, to=1.0, over=over),))
    for name in (name for name in model.valves if name not in tagged):
        link = links.index[name]
        shuts, over = bool(state.opening[link] > 0), valve_at(links, model.valves, link).closing_time
        move = ValveMove(valve=name, to=0.0 if shuts else 1.0, over=over)
        yield name, Suspect(f"{name} {'closing' if shuts else 'opening'}", (move,))


def _draw_off(model: Model, state: SteadyState, event: Event) -> Iterator[Suspect]:
    """Only where the arrivals have placed the source: at one sensor, a change of flow would explain anything."""
    nodes, links = model.network.nodes, model.network.links
    if not event.location or (pipe := links.index.get(event.location.place.pipe)) is None:
        return
    for node in (node for node in (links.start[pipe], links.end[pipe]) if nodes.kind[node] == NodeKind.JUNCTION):
        pipes = links.is_pipe & ((links.start == node) | (links.end == node))
        # Joukowsky, shared among the pipes that meet there: dQ = -dp sum(A / a) / rho.
        admittance = float(np.sum(links.area[pipes] / model.pipes.wave_speed[pipes])) / model.fluid.density
        change = -event.detections[0].first_swing * admittance
        words = f"a sudden {'rise' if change > 0 else 'fall'} of the outflow near {nodes.ids[node]}"
        yield Suspect(words, (DemandChange(node=nodes.ids[node], to=float(state.demand[node]) + change, over=0.5),))
