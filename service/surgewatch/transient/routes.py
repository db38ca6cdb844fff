"""Ways through the network."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.network.topology import Network


class PipePoints(Protocol):
    """Points along every pipe, as a pipe envelope has them."""

    @property
    def first(self) -> Ints: ...
    @property
    def chainage(self) -> Floats: ...


@dataclass(frozen=True)
class Route:
    nodes: tuple[int, ...]
    links: tuple[int, ...]
    """One fewer than the nodes."""

    def reversed(self) -> "Route":
        return Route(self.nodes[::-1], self.links[::-1])

    def then(self, other: "Route", link: int | None = None) -> "Route":
        """Followed by a route that begins where this one ends, or one `link` further on."""
        if link is None:
            return Route(self.nodes + other.nodes[1:], self.links + other.links)
        return Route(self.nodes + other.nodes, (*self.links, link, *other.links))

    def along(self, network: Network, pipes: PipePoints) -> tuple[Ints, Floats]:
        """The route's points in a pipe envelope, in order, and their distances from its beginning."""
        links = network.links
        points, distances, done = [np.zeros(0, int)], [np.zeros(0)], 0.0
        for node, link in zip(self.nodes, self.links, strict=False):
            own = np.arange(pipes.first[link], pipes.first[link + 1])
            forwards = links.start[link] == node
            points.append(own if forwards else own[::-1])
            chainage = pipes.chainage[points[-1]]
            distances.append(done + (chainage if forwards else links.length[link] - chainage))
            done += links.length[link]
        return np.concatenate(points), np.concatenate(distances)


class Ways:
    """The cheapest ways from a set of origins to every node, over the usable links."""

    def __init__(self, network: Network, cost: Floats, usable: Bools, origins: Sequence[int]) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        links, self._count = network.links, len(network.nodes)
        chosen = np.flatnonzero(usable)[np.argsort(cost[usable])]
        low, high = np.sort([links.start[chosen], links.end[chosen]], axis=0)
        # A sparse matrix would add parallel links up, and drop those that cost nothing.
        self._pairs, cheapest = np.unique(low * self._count + high, return_index=True)
        self._links = chosen[cheapest]
        ends = low[cheapest].astype(np.int32), high[cheapest].astype(np.int32)
        graph = csr_array((cost[self._links] + 1e-12, ends), shape=(self._count, self._count))
        found = dijkstra(graph, directed=False, indices=list(origins), min_only=True, return_predecessors=True)
        self.cost: Floats = found[0]
        self._before: Ints = found[1]

    def to(self, node: int) -> Route:
        nodes = [node]
        while self._before[nodes[-1]] >= 0:
            nodes.append(int(self._before[nodes[-1]]))
        low, high = np.sort(np.array([nodes[:-1], nodes[1:]], int), axis=0)
        links = self._links[np.searchsorted(self._pairs, low * self._count + high)]
        return Route(tuple(nodes), tuple(links.tolist())).reversed()

    def to_nearest(self, goals: Bools) -> Route:
        """To the nearest of the goals or, when none can be reached, to the farthest node that can."""
        reached = np.isfinite(self.cost)
        if (reached & goals).any():
            return self.to(int(np.argmin(np.where(goals, self.cost, np.inf))))
        return self.to(int(np.argmax(np.where(reached, self.cost, -1))))
