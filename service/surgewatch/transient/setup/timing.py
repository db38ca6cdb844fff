"""The time step and the duration, where the scenario leaves them open."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.network.model import Model
from surgewatch.network.scenario import Burst, DemandChange, Event, LoadRejection, PumpSpeed, PumpTrip, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import NodeKind
from surgewatch.network.zones import passable_links, wave_zone
from surgewatch.physics.constants import GRAVITY
from surgewatch.transient.routes import Ways
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.grid import travel_times

LONGEST_STEP = 0.01
LEAST_REACHES = 100
UNDISTURBED_DURATION = 60.0
SHORTEST_PERIOD, LEAST_PERIOD_STEPS = 0.02, 200


class Timing(NamedTuple):
    over: float
    """When the events, the run-down of the pumps and the devices' cycles are."""
    period: float
    """Of the slowest wave: 4 L / a to the farthest place."""
    swing: float
    """The period of the slowest mass oscillation, or zero."""

    @property
    def least(self) -> float:
        """By then the slowest of the two has had its first peak and trough."""
        return self.over + max(1.5 * self.period, 1.25 * self.swing)

    @property
    def window(self) -> float:
        """A run goes on by this much for as long as the envelopes grew in the last such time."""
        return max(self.period, self.swing / 2)


def choose_time_step(model: Model) -> float:
    """0.01 s, unless the whole network would have under 100 reaches. One short pipe does not shorten it."""
    wanted = float(travel_times(model).sum()) / LEAST_REACHES
    if not 0 < wanted < LONGEST_STEP:
        return LONGEST_STEP
    decade = 10.0 ** np.floor(np.log10(wanted))
    return float(f"{max(size * decade for size in (1, 2, 5) if size * decade <= wanted * (1 + 1e-9)):.1g}")


def event_links(model: Model, event: Event) -> Iterator[int]:
    index = model.network.links.index
    match event:
        case PumpTrip():
            yield from (index[pump] for pump in event.pumps)
        case PumpSpeed():
            yield index[event.pump]
        case ValveMove():
            yield index[event.valve]
        case LoadRejection():
            yield index[model.devices.turbines[event.turbine].valve]


def event_nodes(model: Model, event: Event) -> list[int]:
    if isinstance(event, DemandChange | Burst):
        return [model.network.nodes.index[event.node]]
    links = model.network.links
    return [int(ends[link]) for link in event_links(model, event) for ends in (links.start, links.end)]


def event_end(event: Event) -> float:
    return event.start if isinstance(event, PumpTrip | LoadRejection) else event.start + event.over


def event_zone(model: Model, state: SteadyState, events: Collection[Event]) -> Bools:
    """The links that the events' waves can reach; all, when there is no event."""
    if not events:
        return np.ones(len(model.network.links), bool)
    origins = [node for event in events for node in event_nodes(model, event)]
    operated = [link for event in events for link in event_links(model, event)]
    return wave_zone(model.network, passable_links(model, state), origins, operated)


def wave_period(model: Model, state: SteadyState, events: Collection[Event], zone: Bools) -> float:
    """4 L / a, from the events to the farthest place in their zone."""
    return period_of(arrival_times(model, state, events, zone)) if events else UNDISTURBED_DURATION


def period_of(arrival: Floats) -> float:
    return max(4 * float(arrival.max(initial=0.0)), SHORTEST_PERIOD)


def arrival_times(model: Model, state: SteadyState, events: Collection[Event], zone: Bools) -> Floats:
    """By link: the seconds from the events to its farthest place. Zero outside their zone."""
    origins = sorted({node for event in events for node in event_nodes(model, event)})
    travel, links = travel_times(model), model.network.links
    reach = Ways(model.network, travel, zone & passable_links(model, state), origins).cost
    # The far end of a pipe that is shut, or that closes a loop, is beyond both its nodes' shortest ways.
    near, far = np.sort([reach[links.start], reach[links.end]], axis=0)
    farthest = np.minimum(near + travel, (near + far + travel) / 2)
    return np.where(zone & np.isfinite(farthest), farthest, 0.0)


def choose_timing(circuit: Circuit, period: float | None = None) -> Timing:
    model, state, events = circuit.model, circuit.state, circuit.scenario.events
    over = max(map(event_end, events), default=0.0) + 2 * circuit.run_down_time + circuit.device_cycle
    period = period or wave_period(model, state, events, event_zone(model, state, events))
    return Timing(over, max(period, LEAST_PERIOD_STEPS * min(circuit.time_step, LONGEST_STEP)), _slowest_swing(circuit))


def _slowest_swing(circuit: Circuit) -> float:
    """The period of the water between a vessel or surge tank and the nearest reservoir or tank, without friction."""
    if not circuit.slow_storage:
        return 0.0
    network, links = circuit.network, circuit.network.links
    usable = circuit.state.is_open & (links.is_pipe | links.is_valve)
    for move in circuit.events(ValveMove):
        usable[links.index[move.valve]] &= move.to > 0
    inertance = np.divide(links.length, GRAVITY * links.area, out=np.zeros(len(links)), where=links.is_pipe)
    surfaces = np.flatnonzero(network.nodes.kind != NodeKind.JUNCTION).tolist()
    to_surface = Ways(network, inertance, usable, surfaces).cost
    # Several stores on one main swing together, so their volumes add.
    squares = [to_surface[node] * storage for node, storage in circuit.slow_storage if np.isfinite(to_surface[node])]
    return float(2 * np.pi * np.sqrt(sum(squares)))
