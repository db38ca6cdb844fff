"""Which pipes share a roughness in a steady calibration, and which valves get a loss of their own."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from surgewatch.core.arrays import Ints
from surgewatch.network.model import Model
from surgewatch.network.topology import LinkKind

_MOST_GROUPS, _MOST_VALVES = 150, 120
_BORE_CLASSES = (0.09, 0.175, 0.35, 0.7)


def roughness_groups(model: Model, pipes: Ints, sensors: Sequence[int]) -> tuple[Ints, Ints]:
    """Each pipe's group, and each group's class.

    A class has one material and a like bore and roughness. It is split by the nearest sensor, as far as that keeps
    the number of groups in bounds.
    """
    links = model.network.links
    roughness = links.roughness[pipes]
    steps = np.unique(roughness)[1:]
    steps = steps if len(steps) < 8 else np.quantile(roughness, [0.25, 0.5, 0.75])
    material = np.unique([model.pipes.material[pipe] for pipe in pipes], return_inverse=True)[1]
    traits = material, np.digitize(links.diameter[pipes], _BORE_CLASSES), np.digitize(roughness, steps)
    classes = np.unique(np.array(traits).T, axis=0, return_inverse=True)[1].ravel()
    count = len(model.network.nodes)
    graph = coo_matrix((links.length + 1, (links.start, links.end)), (count, count))
    for stride in (1, 2, 4, 8, 16, len(sensors)):
        nearest = dijkstra(graph, False, sensors[::stride], return_predecessors=True, min_only=True)[2]
        groups, of_pipe = np.unique(np.array([classes, nearest[links.end[pipes]]]).T, axis=0, return_inverse=True)
        if len(groups) <= _MOST_GROUPS:
            break
    return of_pipe.ravel(), groups[:, 0]


def busiest_valves(model: Model) -> Ints:
    links = model.network.links
    valves = np.flatnonzero(links.is_valve & ~np.isin(links.kind, (LinkKind.GPV, LinkKind.PBV)))
    velocity = np.abs(model.design_state.flow[valves]) / links.area[valves]
    return np.sort(valves[np.argsort(-velocity, kind="stable")[:_MOST_VALVES]])
