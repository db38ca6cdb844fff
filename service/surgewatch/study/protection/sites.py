"""Where protection could stand, and the closed forms that say roughly how large it must be there.

They take the water between the site and the nearest reservoir or tank as one rigid column of inertance
I = sum of L / (g A), whose flow Q must stop while the head at the site changes by no more than dH.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.network.model import Model
from surgewatch.network.scenario import Burst, DemandChange, Event, PumpSpeed, PumpTrip
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.physics.constants import GRAVITY
from surgewatch.risk.limits import WARNING_SHARE, stated_limits
from surgewatch.transient.routes import Ways
from surgewatch.transient.setup.timing import event_links

# A station's own pipework is up to this many metres long.
PIPEWORK = 60.0
# In ranking sites by their distance from the trouble, a pump between counts as this many metres.
ACROSS_A_PUMP = 1e4
LEAST_ROOM, LEAST_VELOCITY, LEAST_LEVERAGE = 1.0, 0.1, 0.15


@dataclass(frozen=True)
class Column:
    """The water that a device at `node` has to bring to rest. Rooms are the dH that it may use, in metres."""

    node: int
    flow: float
    bore: float
    inertance: float
    rise: float
    fall: float

    def storage(self, room: float) -> float:
        """In m^2, the volume by head that takes up its kinetic energy: I Q^2 / 2 = C dH^2 / 2.

        >>> round(Column(0, flow=0.1, bore=0.3, inertance=4000.0, rise=0.0, fall=0.0).storage(20.0), 3)
        0.1
        """
        return self.inertance * (self.flow / room) ** 2

    def stopping_time(self, room: float) -> float:
        """At an even rate: I Q / dH."""
        return self.inertance * self.flow / room

    def volume_drawn(self, head: float) -> float:
        """From a tank, while this head against it stops the column: I Q^2 / (2 dH)."""
        return self.flow * self.stopping_time(head) / 2


class Origin(NamedTuple):
    """One side of something that an event operates."""

    node: int
    flow: float
    feeds: bool
    """The pressure falls here first."""
    links: tuple[int, ...]
    """The pumps of one station, or a valve. Empty for a demand or a burst."""


def column_at(model: Model, state: SteadyState, node: int, flow: float, shut: Sequence[int] = ()) -> Column:
    network, links, weight = model.network, model.network.links, model.fluid.specific_weight
    inertance = np.divide(links.length, GRAVITY * links.area, out=np.zeros(len(links)), where=links.is_pipe)
    usable = state.is_open & ~np.isin(np.arange(len(links)), shut)
    route = Ways(network, inertance, usable, [node]).to_nearest(network.nodes.kind != NodeKind.JUNCTION)
    along, starts = np.array(route.links, int), np.array(route.nodes[:-1], int)
    total = max(float(inertance[along].sum()), 1.0)
    # The change of head dies away along the column, so a place far from the site needs less room.
    leverage = np.maximum(np.cumsum(inertance[along][::-1])[::-1] / total, LEAST_LEVERAGE)
    pressure = (state.head - network.nodes.elevation)[starts]
    upper, lower = (limit[along] / weight for limit in stated_limits(model))

    def least(room: Floats) -> float:
        rooms = (room / leverage)[links.is_pipe[along]]
        return max(WARNING_SHARE * float(rooms.min()), LEAST_ROOM) if len(rooms) else LEAST_ROOM

    bore = bore_at(model, node)
    flow = max(flow, LEAST_VELOCITY * np.pi / 4 * bore**2)
    return Column(node, flow, bore, total, least(upper - pressure), least(pressure - lower))


def bore_at(model: Model, node: int) -> float:
    links = model.network.links
    return float(links.diameter[(links.start == node) | (links.end == node)].max() or links.diameter.max())


def flow_through(model: Model, state: SteadyState, node: int) -> float:
    links = model.network.links
    return float(np.abs(state.flow[(links.start == node) | (links.end == node)]).max())


def origins(model: Model, state: SteadyState, events: Sequence[Event]) -> Iterator[Origin]:
    nodes, links = model.network.nodes, model.network.links
    together: dict[tuple[object, bool], list[int]] = defaultdict(list)
    for event in events:
        if isinstance(event, DemandChange):
            change = event.to - float(state.demand[node := nodes.index[event.node]])
            yield Origin(node, abs(change), change > 0, ())
        elif isinstance(event, Burst):
            yield Origin(node := nodes.index[event.node], flow_through(model, state, node), True, ())
        for link in event_links(model, event):
            is_pump = isinstance(event, PumpTrip | PumpSpeed)
            starts = isinstance(event, PumpSpeed) and event.to > state.speed[link]
            together[model.pumps[links.ids[link]].station if is_pump else link, starts].append(link)
    for (_, starts), listed in together.items():
        operated = tuple(dict.fromkeys(listed))
        flows = [model.pumps[links.ids[link]].rated_flow if starts else abs(state.flow[link]) for link in operated]
        main = operated[int(np.argmax(flows))]
        behind, ahead = int(links.start[main]), int(links.end[main])
        if state.flow[main] < 0:
            behind, ahead = ahead, behind
        for node, downstream in ((ahead, True), (behind, False)):
            header = _beyond_the_pipework(model, state, node, operated)
            yield Origin(header, float(sum(flows)), downstream != starts, operated)


def _beyond_the_pipework(model: Model, state: SteadyState, node: int, operated: Sequence[int]) -> int:
    """From a pump, the first junction that serves its whole station and has no valve between it and the main."""
    nodes, links = model.network.nodes, model.network.links
    if links.kind[operated[0]] != LinkKind.PUMP or nodes.kind[node] != NodeKind.JUNCTION:
        return node
    inside = (nodes.kind[links.start] == NodeKind.JUNCTION) & (nodes.kind[links.end] == NodeKind.JUNCTION)
    usable = (links.kind != LinkKind.PUMP) & (state.opening > 0)
    near = Ways(model.network, links.length, usable & inside, [node]).cost
    within = near <= PIPEWORK
    leaving = np.flatnonzero(usable & links.is_pipe & (within[links.start] != within[links.end]))
    if not len(leaving):
        return node
    main = leaving[np.lexsort((links.diameter[leaving], np.abs(state.flow[leaving]).round(4)))[-1]]
    ways = Ways(
        model.network,
        links.length,
        usable & inside,
        [links.start[main] if within[links.start[main]] else links.end[main]],
    )
    station = model.pumps[links.ids[operated[0]]].station
    pumps = [links.index[name] for name, pump in model.pumps.items() if pump.station == station]
    ends = [int(end) for end in (*links.start[pumps], *links.end[pumps]) if ways.cost[end] <= 2 * PIPEWORK]
    inwards, others = ways.to(node), [ways.to(end).nodes for end in ends]
    for step, link in enumerate(inwards.links):
        if links.kind[link] != LinkKind.PIPE or any(inwards.nodes[step + 1] not in other for other in others):
            return inwards.nodes[step]
    return node


def distances_from(model: Model, state: SteadyState, nodes: Sequence[int]) -> Floats:
    """In metres of pipe. A pump between two places counts as a long way, and so does a link that is shut."""
    links = model.network.links
    apart = (links.kind == LinkKind.PUMP) | ~state.is_open
    return Ways(model.network, links.length + ACROSS_A_PUMP * apart, np.ones(len(links), bool), nodes).cost
