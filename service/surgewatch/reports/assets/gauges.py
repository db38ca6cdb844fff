"""Carries a change of head from the measured nodes to the rest, as a steady flow would.

It is exact for a slow change of the flow through a line. A surge is only outlined by it.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.history.events.travel_times import Travel
from surgewatch.network.graph import components
from surgewatch.network.model import Model
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.physics.constants import GRAVITY
from surgewatch.reports.assets.points import Points

_AT_THE_SENSOR = 0.25
"""Seconds of a wave's travel within which a sensor leaves less doubt than the model does."""
_NEAR_OPEN_WATER = 0.25
"""Where a slow change at the sensors shows by less than this share, a fast one is taken to fade too."""
_FRICTION_FACTOR, _VALVE_DIAMETERS = 0.02, 20.0
_TELLING_VELOCITY = 0.02


class Gauges:
    """The junctions at which a pressure was ever measured. Arrays of readings run over them, with NaN for none."""

    def __init__(self, points: Points, nodes: Sequence[int], moved: Collection[str]) -> None:
        """Pumps, control valves and the `moved` valves part the network: their two sides need not move together."""
        model = points.model
        links, state, count = model.network.links, model.design_state, len(model.network.nodes)
        self.points, self.nodes = points, np.array(nodes, np.int64)
        self.steady: Floats = points.between(state.head)
        self.steady_at_gauges: Floats = state.head[self.nodes]
        joins = np.where(links.kind == LinkKind.CHECK_PIPE, state.is_open, state.opening > 0)
        joins &= (links.kind != LinkKind.PUMP) & ~state.regulating & ~(links.is_valve & np.isin(links.ids, list(moved)))
        junction = model.network.nodes.kind == NodeKind.JUNCTION
        inner = joins & junction[links.start] & junction[links.end]
        part = components(count, links.start[inner], links.end[inner])
        self._part = part[self.nodes]
        self.joined: Bools = points.most(points.between((part == self._part[:, None]).astype(float))) > 0
        """By gauge and link: whether they lie in one part."""
        conductance = 1 / _resistances(model, joins)
        graph = csr_array(
            (conductance, (links.start[joins].astype(np.int32), links.end[joins].astype(np.int32))), (count, count)
        )
        balance = csr_array(laplacian(graph + graph.T))
        free = np.setdiff1d(np.flatnonzero(np.isin(part, self._part)), self.nodes)
        at_nodes = np.zeros((count, len(nodes)))
        at_nodes[self.nodes] = np.eye(len(nodes))
        if len(free):
            at_nodes[free] = splu(balance[free][:, free].tocsc()).solve(-balance[free][:, self.nodes].toarray())
        self._weights = points.between(at_nodes.T)
        self._between_gauges: Floats = balance[self.nodes] @ at_nodes
        travel = Travel(model)
        times = np.reshape([travel.times(node) for node in nodes], (len(nodes), count))
        crossing = travel.crossing[points.link]
        self._delay: Floats = np.minimum(
            times[:, links.start[points.link]]
            + np.where(junction[links.start], 0, np.inf)[points.link]
            + crossing * points.share,
            times[:, links.end[points.link]]
            + np.where(junction[links.end], 0, np.inf)[points.link]
            + crossing * (1 - points.share),
        )

    def __len__(self) -> int:
        return len(self.nodes)

    def weights(self, heard: Bools) -> Floats:
        """A row for each gauge that is `heard`: the share of its change that each point takes."""
        silent = ~heard & np.isin(self._part, self._part[heard])
        if not silent.any():
            return self._weights[heard]
        follows = np.linalg.solve(self._between_gauges[silent][:, silent], -self._between_gauges[silent][:, heard])
        weights: Floats = self._weights[heard] + follows.T @ self._weights[silent]
        return weights

    def spread(self, changes: Floats) -> Floats:
        """Rows of changes at the gauges, as rows of changes at the points."""
        found = np.zeros((len(changes), len(self.points)))
        for heard, rows in alike_rows(~np.isnan(changes)):
            found[rows] = changes[rows][:, heard] @ self.weights(heard)
        return found

    def undiminished(self, heard: Bools) -> Floats:
        """By point: the share of a steep wave at these gauges that may be there too. It fades near open water."""
        return np.asarray(np.minimum(self.weights(heard).sum(axis=0) / _NEAR_OPEN_WATER, 1.0))

    def follows(self, heard: Bools) -> Bools:
        """The points that lie in one part with any of these gauges."""
        return np.asarray(self.joined[heard].any(axis=0))[self.points.link]

    def reached(self, heard: Bools) -> Bools:
        """The points that a wave can reach from any of these gauges, through pumps and valves too."""
        return np.asarray(np.isfinite(self._delay[heard]).any(axis=0))

    def remoteness(self, heard: Bools) -> Floats:
        """By point: from 0 at one of these gauges to 1 away from them."""
        return np.asarray(np.minimum(self._delay[heard].min(axis=0, initial=np.inf) / _AT_THE_SENSOR, 1.0))


def _resistances(model: Model, chosen: Bools) -> Floats:
    """Head loss over the square of the flow: as in the steady state, or by Darcy where too little flows to tell."""
    links, state = model.network.links, model.design_state
    diameter, area, flow = links.diameter[chosen], links.area[chosen], np.abs(state.flow[chosen])
    usual = _FRICTION_FACTOR * np.maximum(links.length[chosen] / diameter, _VALVE_DIAMETERS) / (2 * GRAVITY * area**2)
    loss = np.abs(state.head[links.start] - state.head[links.end])[chosen]
    found = np.divide(loss, flow**2, out=usual.copy(), where=flow > _TELLING_VELOCITY * area)
    return np.asarray(np.maximum(found, usual / 10))


def alike_rows(heard: Bools) -> Iterator[tuple[Bools, Ints]]:
    """Each distinct row, and where it occurs."""
    patterns, which = np.unique(heard, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        yield pattern, np.flatnonzero(which.ravel() == number)
