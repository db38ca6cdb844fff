"""Pumps or valves that work in parallel become one bank, and the pipework at either side of it one place."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from math import inf
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Ints
from surgewatch.network.graph import components
from surgewatch.network.topology import LinkKind, Network, NodeKind

STATION_REACH = 100.0
# So that a way through a valve is longer than none.
VALVE_LENGTH = 1.0

Graph = Mapping[int, Sequence[tuple[int, float, int]]]
"""By node: a neighbour, the cost of going there, and the link."""


class Reached(NamedTuple):
    cost: float
    before: int
    link: int
    """Both are -1 at an origin."""


def cheapest_ways(graph: Graph, origins: Iterable[int], most: float = inf) -> dict[int, Reached]:
    """In order of cost, so a node follows the one before it."""
    found: dict[int, Reached] = {}
    queue = sorted((Reached(0.0, -1, -1), origin) for origin in origins)
    while queue:
        reached, node = heapq.heappop(queue)
        if node not in found:
            found[node] = reached
            for other, cost, link in graph.get(node, ()):
                if other not in found and reached.cost + cost <= most:
                    heapq.heappush(queue, (Reached(reached.cost + cost, node, link), other))
    return found


class Stations(NamedTuple):
    banks: dict[int, tuple[int, ...]]
    """Under their first links."""
    place: Ints
    """For each node, the one that stands for it."""
    short: float
    """Metres of pipe that are not worth drawing."""


def find_stations(network: Network, is_drawn: Bools) -> Stations:
    """`is_drawn` marks the pumps, and the valves that get a symbol."""
    links = network.links
    is_pump, nodes = links.kind == LinkKind.PUMP, np.arange(len(network.nodes))
    # Each pump may have a valve of its own, and those valves are then in parallel too.
    pumps = _parallel(network, np.flatnonzero(is_pump).tolist(), ~is_pump, nodes)
    valves = _parallel(network, np.flatnonzero(is_drawn & ~is_pump).tolist(), ~is_drawn, _tied(network, pumps))
    place = _tied(network, pumps + valves)
    short = min(40.0, 0.02 * float(links.length.sum()))
    is_junction = network.nodes.kind == NodeKind.JUNCTION
    pipework = _graph(network, ~is_drawn & is_junction[links.start] & is_junction[links.end], nodes)
    terminals = np.union1d(links.start[is_drawn], links.end[is_drawn]).tolist()
    for node, reached in cheapest_ways(pipework, terminals, short).items():
        place[node] = place[node if reached.before < 0 else reached.before]
    first = components(len(links), *np.array(pumps + valves, dtype=np.int64).reshape(-1, 2).T)
    banks = defaultdict(list)
    for link in np.flatnonzero(is_drawn).tolist():
        banks[int(first[link])].append(link)
    return Stations({link: tuple(bank) for link, bank in banks.items()}, place, short)


def _graph(network: Network, usable: Bools, place: Ints) -> Graph:
    links, graph = network.links, defaultdict(list)
    for link in np.flatnonzero(usable & (links.length <= STATION_REACH)).tolist():
        start, end = int(place[links.start[link]]), int(place[links.end[link]])
        length = float(links.length[link]) or VALVE_LENGTH
        graph[start].append((end, length, link))
        graph[end].append((start, length, link))
    return graph


def _parallel(network: Network, candidates: list[int], usable: Bools, place: Ints) -> list[tuple[int, int]]:
    """Pairs whose inlets are close and whose outlets are. Bypasses make that true in series too, but crosswise."""
    graph, is_junction = _graph(network, usable, place), network.nodes.kind == NodeKind.JUNCTION
    ends = {link: (int(place[network.links.start[link]]), int(place[network.links.end[link]])) for link in candidates}
    near = {node: cheapest_ways(graph, [node], STATION_REACH) for pair in ends.values() for node in pair}

    def apart(node: int, other: int) -> float:
        may_merge = node == other or (is_junction[node] and is_junction[other])
        return near[node][other].cost if other in near[node] and may_merge else inf

    def are_parallel(first: tuple[int, int], second: tuple[int, int]) -> bool:
        return sum(map(apart, first, second)) < sum(map(apart, first, second[::-1]))

    close = (pair for pair in combinations(candidates, 2) if ends[pair[1]][0] in near[ends[pair[0]][0]])
    return [(link, other) for link, other in close if are_parallel(ends[link], ends[other])]


def _tied(network: Network, pairs: list[tuple[int, int]]) -> Ints:
    links, (first, second) = network.links, np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    own, other = (np.append(links.start[side], links.end[side]) for side in (first, second))
    return components(len(network.nodes), own, other)
