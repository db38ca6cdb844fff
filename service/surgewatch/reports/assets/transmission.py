"""How much of a surge in each pipe would reach a sensor. Every junction passes on only a part of a wave."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from surgewatch.core.arrays import Floats
from surgewatch.network.model import Model
from surgewatch.network.topology import NodeKind


def transmission(model: Model, sensors: Sequence[int]) -> Floats:
    """By link: the share of a wave's height that arrives at one of these nodes by the best way, without friction.

    A junction passes on 2 Y / sum(Y) of a wave that comes along a pipe of admittance Y = A / a. Pumps and valves are
    taken to pass all of it, and open water none.
    """
    nodes, links = model.network.nodes, model.network.links
    if not sensors:
        return np.zeros(len(links))
    passable = ~links.is_pipe | (model.design_state.opening > 0)
    admittance = np.tile(np.where(links.is_pipe, links.area / model.pipes.wave_speed, 0.0), 2)
    source, target = np.append(links.start, links.end), np.append(links.end, links.start)
    meeting = np.bincount(target, admittance, len(nodes))[target]
    passed = np.divide(2 * admittance, meeting, out=np.ones(len(target)), where=admittance > 0)
    loss = np.where(nodes.kind[target] == NodeKind.JUNCTION, 1e-12 - np.log(np.minimum(passed, 1.0)), np.inf)
    # The search runs back from the sensors. Of links in parallel, the one that passes most comes last and stays.
    order = [way for way in np.argsort(-loss).tolist() if np.isfinite(loss[way]) and passable[way % len(links)]]
    ways = {(int(target[way]), int(source[way])): loss[way] for way in order}
    ends = np.reshape(list(ways), (-1, 2)).astype(np.int32).T
    graph = csr_array((list(ways.values()), tuple(ends)), shape=(len(nodes), len(nodes)))
    onward = dijkstra(graph, indices=list(sensors), min_only=True)
    return np.asarray(np.exp(-(loss + onward[target]).reshape(2, -1).min(axis=0)))
