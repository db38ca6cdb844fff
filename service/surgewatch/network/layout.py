"""Places on the map for nodes that the file gives none.

A whole network is laid out by pivot scaling (Brandes and Pich, 2006), then refined by stress majorisation over its
pipes and its distances to the pivots. Both take time in proportion to the number of nodes.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from surgewatch.core.arrays import Bools, Floats, Ints

PIVOTS = 40
ROUNDS = 80


def positions(given: Floats, start: Ints, end: Ints, length: Floats) -> tuple[Floats, bool]:
    """A row of x and y for each node, within the unit square, and whether any were made up."""
    known = np.isfinite(given[:, 0]) & np.isfinite(given[:, 1])
    usable = 2 * known.sum() >= len(known) and np.ptp(given[known], axis=0).max() > 0
    if usable and known.all():
        return _in_unit_square(given), False
    graph = _connected_graph(len(given), start, end, length)
    return _in_unit_square(_between_known(graph, given, known) if usable else _from_distances(graph)), True


def _in_unit_square(points: Floats) -> Floats:
    return np.asarray((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0))


def _connected_graph(count: int, start: Ints, end: Ints, length: Floats) -> Any:
    """Lengths are evened out, so that a station is not a dot beside its main. Islands are tied in a row."""
    typical = np.median(length[length > 0]) if (length > 0).any() else 1.0
    pairs, first = np.unique(np.sort([start, end], axis=0), axis=1, return_index=True)
    ends = tuple(pairs.astype(np.int32))
    graph = csr_array((np.clip(np.sqrt(length[first] / typical), 0.5, 4.0), ends), shape=(count, count))
    islands = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1].astype(np.int32)
    graph = graph + csr_array((np.full(len(islands) - 1, 3.0), (islands[:-1], islands[1:])), shape=(count, count))
    return graph + graph.T


def _between_known(graph: Any, given: Floats, known: Bools) -> Floats:
    """Each missing node lies at the mean of its neighbours, a little aside so that a dead end stays visible."""
    points, missing, placed = given.copy(), np.flatnonzero(~known), np.flatnonzero(known)
    rows = csr_array(laplacian(graph.power(-1)))[missing]
    points[missing] = spsolve(rows[:, missing].tocsc(), -(rows[:, placed] @ given[placed])).reshape(-1, 2)
    aside = 0.2 * np.ptp(given[placed], axis=0).max() / np.sqrt(len(given))
    points[missing] += aside * np.random.default_rng(0).uniform(-1, 1, (len(missing), 2))
    return points


def _pivots(graph: Any) -> tuple[Ints, Floats]:
    """Nodes far from each other, and one row of distances for each."""
    chosen, rows = [0], [dijkstra(graph, indices=0)]
    nearest = rows[0]
    while len(chosen) < min(PIVOTS, graph.shape[0]):
        chosen.append(int(nearest.argmax()))
        rows.append(dijkstra(graph, indices=chosen[-1]))
        nearest = np.minimum(nearest, rows[-1])
    return np.array(chosen), np.array(rows)


def _from_distances(graph: Any) -> Floats:
    pivots, distances = _pivots(graph)
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, spread, _ = np.linalg.svd(centred.T, full_matrices=False)
    points = axes[:, 0] * np.sqrt(spread[0]) + 1j * axes[:, 1] * np.sqrt(spread[1])
    points *= distances.sum() / np.abs(points - points[pivots, None]).sum()
    # Branches that leave the same node begin on top of each other, and would stay so.
    points += np.random.default_rng(0).normal(0, 0.1, (len(points), 2)) @ [1, 1j]
    points = _relieve_stress(graph, points, pivots, distances)
    return np.column_stack([points.real, points.imag])


def _relieve_stress(graph: Any, points: Any, pivots: Ints, distances: Floats) -> Any:
    """Points are complex numbers. Each moves to the weighted mean of where its neighbours and the pivots want it."""
    count = len(points)
    hubs = diags_array((np.diff(graph.indptr) <= 12).astype(float))
    joined = graph.sign()
    two_steps = (graph @ hubs @ joined + joined @ hubs @ graph).multiply((joined @ hubs @ joined).power(-1))
    near = (graph + two_steps - two_steps.multiply(joined)).tocoo()
    own, other, apart = (part[(near.row != near.col) & (near.data > 0)] for part in (near.row, near.col, near.data))
    # A pivot stands for all the nodes that are nearest to it.
    stands_for = np.bincount(distances.argmin(axis=0), minlength=len(pivots))[:, None]
    pull = np.divide(np.minimum(stands_for, distances**2), distances**2, np.zeros_like(distances), where=distances > 0)
    total = np.bincount(own, apart**-2, count) + pull.sum(axis=0)
    pull, distances = pull.astype(np.float32), distances.astype(np.float32)
    for _ in range(ROUNDS):
        points = points.astype(np.complex64)
        wanted = _at_distance(points[other], points[own], apart) / apart**2
        summed = np.bincount(own, wanted.real, count) + 1j * np.bincount(own, wanted.imag, count)
        summed += (pull * _at_distance(points[pivots, None], points, distances)).sum(axis=0)
        points = 0.2 * points + 0.8 * summed / total
    return points


def _at_distance(anchors: Any, points: Any, distance: Floats) -> Any:
    away = points - anchors
    return anchors + away * (distance / (np.abs(away) + 1e-6))
