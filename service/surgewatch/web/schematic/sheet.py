"""A part of a network as a tree of stops, joined by mains and by banks of pumps or valves.

The tree follows the widest ways from the source. A simple system is drawn whole, and each of its loops ends in a
reference to the stop that it rejoins. In any other the mesh becomes one stop, from which the mains to tanks and
stations leave.
"""

from collections import Counter, defaultdict
from collections.abc import Set
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from surgewatch.core.arrays import Ints
from surgewatch.network.model import Model
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.web.schematic.stations import Stations, cheapest_ways

MOST_ENDS_AND_LOOPS = 6
MOST_LANDMARKS = 12
_LAST_RESORT = 1e9

StopKind = Literal["junction", "reservoir", "tank", "mesh", "loop"]


class Step(NamedTuple):
    link: int
    forwards: bool
    """The link points away from the root."""


@dataclass(eq=False)
class Stop:
    kind: StopKind
    node: int
    parent: int | None = None
    way: tuple[Step, ...] = ()
    """From the parent: the pipes of a main, or the first link of a bank."""
    nodes: list[int] = field(default_factory=list)
    pipes: list[int] = field(default_factory=list)
    """What it stands for. Each node and pipe that is not drawn belongs to the last stop before it."""


def draw_sheet(model: Model, stations: Stations, links: Ints, landmarks: Set[int], inlets: Set[int]) -> list[Stop]:
    """Parents come first. `landmarks` are the nodes with a sensor or a device; the tree may begin at `inlets`."""
    tree = _Tree(model, stations, links, inlets)
    marked = {int(stations.place[node]) for node in landmarks} & tree.parent.keys()
    stops, owner = tree.stops(marked if len(marked) <= MOST_LANDMARKS else set())
    ends = model.network.links.start, model.network.links.end
    for node in np.union1d(ends[0][links], ends[1][links]).tolist():
        stops[owner[int(stations.place[node])]].nodes.append(node)
    drawn = {step.link for stop in stops for step in stop.way}
    for link in links[model.network.links.is_pipe[links]].tolist():
        if link not in drawn:
            stops[owner[int(stations.place[ends[0][link]])]].pipes.append(link)
    return stops


class _Tree:
    """Over places. A link that closes a loop leads to a leaf of its own, with a negative number."""

    def __init__(self, model: Model, stations: Stations, links: Ints, inlets: Set[int]) -> None:
        self._model, self._stations = model, stations
        network, place = model.network, stations.place
        siblings = {link for bank in stations.banks.values() for link in bank[1:]}
        ends = {
            link: (int(place[network.links.start[link]]), int(place[network.links.end[link]]))
            for link in links.tolist()
            if link not in siblings
        }
        self._ends = {link: pair for link, pair in ends.items() if pair[0] != pair[1] or link in stations.banks}
        self._graph: dict[int, list[tuple[int, float, int]]] = defaultdict(list)
        for link, (start, end) in self._ends.items():
            self._graph[start].append((end, self._cost(link, forwards=True), link))
            self._graph[end].append((start, self._cost(link, forwards=False), link))
        self.parent: dict[int, tuple[int, Step] | None] = {}
        """A node follows its parent."""
        sources = {int(place[node]) for node in inlets}
        for root in sorted({node for pair in ends.values() for node in pair}, key=lambda at: self._rank(at, sources)):
            if root not in self.parent:
                for node, (_, before, link) in cheapest_ways(self._graph, [root]).items():
                    self.parent[node] = None if before < 0 else (before, Step(link, self._ends[link][0] == before))
        self._chords = sorted(self._ends.keys() - {above[1].link for above in self.parent.values() if above})

    def _cost(self, link: int, *, forwards: bool) -> float:
        links = self._model.network.links
        one_way = links.kind[link] in (LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV, LinkKind.CHECK_PIPE)
        is_shut = links.kind[link] != LinkKind.PUMP and self._model.design_state.opening[link] == 0
        if is_shut or (one_way and not forwards):
            return _LAST_RESORT
        return float(links.length[link] / links.diameter[link] ** 2) if links.is_pipe[link] else 0.0

    def _rank(self, node: int, inlets: Set[int]) -> tuple[bool, bool, float, int]:
        """A source before a tank, and of those the one that gives most."""
        state, kind = self._model.design_state, self._model.network.nodes.kind[node]
        is_source = kind == NodeKind.RESERVOIR or node in inlets or state.demand[node] < 0
        if not is_source and kind == NodeKind.JUNCTION:
            return True, True, 0.0, node
        given = 0.0
        for _, _, link in self._graph[node]:
            flow = state.flow[list(self._stations.banks.get(link, [link]))].sum()
            # An idle pump still tells which way the water is meant to go.
            given += (flow + 1e-6) * (1 if self._ends[link][0] == node else -1)
        return not (is_source and given > 0), False, -given, node

    def _is_junction(self, node: int) -> bool:
        return node >= 0 and bool(self._model.network.nodes.kind[node] == NodeKind.JUNCTION)

    def stops(self, landmarks: Set[int]) -> tuple[list[Stop], dict[int, int]]:
        """Also which of them each place belongs to."""
        banks, state = self._stations.banks, self._model.design_state
        terminals = {node for link, pair in self._ends.items() if link in banks for node in pair}
        keys = {
            *landmarks,
            *terminals,
            *(at for at in self.parent if not self._is_junction(at) or state.demand[at] < 0),
        }
        dead_ends = {node for node in self.parent if len(self._graph[node]) == 1} - keys
        chords, forks = self._chords, set[int]()
        if len(dead_ends) + sum(link not in banks for link in chords) <= MOST_ENDS_AND_LOOPS:
            keys |= dead_ends | self._summit()
        else:
            chords = [link for link in chords if link in banks]
            forks = self._forks(keys) - terminals
        for link in chords:
            self.parent[-1 - link] = self._ends[link][0], Step(link, True)
            keys |= {-1 - link, self._ends[link][1]}
        return self._walk(keys, forks)

    def _summit(self) -> set[int]:
        junctions = filter(self._is_junction, self.parent)
        return set(sorted(junctions, key=lambda node: self._model.network.nodes.elevation[node])[-1:])

    def _forks(self, keys: Set[int]) -> set[int]:
        """Junctions where the water has a choice. A washout or a stub, which leads to no customer, gives none."""
        used = self._with_ancestors(
            {*keys, *(node for link in self._chords for node in self._ends[link])}
            | {node for node in self.parent if self._model.design_state.demand[node] > 0}
        )
        ways = {node: sum(other in used for other, _, _ in self._graph[node]) for node in used}
        return {node for node, count in ways.items() if count > 2 and self._is_junction(node)}

    def _with_ancestors(self, nodes: Set[int], *, by_pipes: bool = False) -> set[int]:
        found = set(nodes)
        for node, above in reversed(self.parent.items()):
            if node in found and above and not (by_pipes and not self._is_plain(node, above[1])):
                found.add(above[0])
        return found

    def _is_plain(self, node: int, step: Step) -> bool:
        return self._is_junction(node) and step.link not in self._stations.banks

    def _walk(self, keys: Set[int], forks: Set[int]) -> tuple[list[Stop], dict[int, int]]:
        kept, meshed = self._with_ancestors(keys | forks), self._with_ancestors(forks, by_pipes=True)
        children = Counter(above[0] for node, above in self.parent.items() if above and node in kept)
        stops: list[Stop] = []
        owner: dict[int, int] = {}
        behind: dict[int, tuple[Step, ...]] = {}
        for node, above in self.parent.items():
            if above is None:
                owner[node] = len(stops)
                stops.append(self._stop(node, forks, None, ()))
                continue
            before, step = above
            owner[node], way = owner[before], (*behind.get(before, ()), step)
            last = stops[owner[node]].kind
            if node not in kept:
                continue
            if self._is_plain(node, step):
                if last == "mesh" and node in meshed:
                    continue
                if node not in keys and node not in forks and children[node] == 1:
                    behind[node] = way
                    continue
                length = self._model.network.links.length[[link for link, _ in way]].sum()
                if last == "junction" and node not in forks and length <= self._stations.short:
                    continue
            stops.append(self._stop(node, forks, owner[node], way))
            owner[node] = len(stops) - 1
        return stops, owner

    def _stop(self, node: int, forks: Set[int], parent: int | None, way: tuple[Step, ...]) -> Stop:
        if node < 0:
            return Stop("loop", self._ends[-1 - node][1], parent, way)
        kinds: tuple[StopKind, ...] = "junction", "reservoir", "tank"
        return Stop("mesh" if node in forks else kinds[self._model.network.nodes.kind[node]], node, parent, way)
