"""Groups of nodes that branches couple, and the order in which their equations are eliminated."""

import heapq
import itertools
from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats, Ints
from surgewatch.network.topology import Network
from surgewatch.transient.kernel.branches import BRANCH, NO_ENTRY
from surgewatch.transient.kernel.compiled import Records, record_type
from surgewatch.transient.setup.circuit import Branch, Circuit
from surgewatch.transient.setup.layout import patch_of_each_link

BOUNDS = record_type(indices="node branch entry")
"""Where a cluster's nodes, branches and entries begin. A last row closes the last cluster."""
ROW = record_type(reals="conductance inflow", indices="entry fill cluster")
"""A node's equation: its conductance to fixed heads, its inflow, and where its entries and fills begin."""
ENTRY = record_type(reals="conductance", indices="node")
"""The coupling of a node to one that is eliminated later."""
FILL = record_type(indices="first second target")
"""Eliminating a node couples the neighbours behind two of its entries."""


class Clusters(NamedTuple):
    bounds: Records
    rows: Records
    entries: Records
    fills: Records
    branches: Records
    unsettled: Ints
    failures: Floats
    """For each cluster, the number of steps that did not converge and the time of the first."""


class Numbering(NamedTuple):
    """The kernel's index for each node and each branch of the circuit."""

    node: Ints
    branch: Ints
    plain_junctions: int


Ends = tuple[tuple[int, int], ...]


def find_clusters(circuit: Circuit) -> tuple[Clusters, Numbering]:
    ends = tuple((branch.start, branch.end) for branch in circuit.branches)
    blank, numbering = _structure(circuit.network, len(circuit.head), ends, tuple(circuit.fixed))
    clusters = Clusters._make(map(np.copy, blank))
    _fill_branches(circuit, clusters.branches, numbering.branch)
    return clusters, numbering


@lru_cache(maxsize=12)  # Most runs on a network differ in their laws alone.
def _structure(network: Network, nodes: int, ends: Ends, fixed: tuple[int, ...]) -> tuple[Clusters, Numbering]:
    # In the order of the patches of pipes, so that those which are awake together lie together.
    neighbours, patch, links = _coupling(ends, set(fixed)), np.zeros(nodes, int), network.links
    for node in (links.start, links.end):
        np.maximum.at(patch, node, patch_of_each_link(network))
    groups = sorted(_connected_groups(neighbours), key=lambda group: patch[min(group)])
    cluster_of = {node: cluster for cluster, group in enumerate(groups) for node in group}
    order = [node for group in groups for node in _eliminate(group, neighbours)]
    is_plain = np.ones(nodes, bool)
    is_plain[[*order, *fixed]] = False
    plain = np.flatnonzero(is_plain)[np.argsort(patch[is_plain], kind="stable")]
    number = np.argsort(np.concatenate([plain, np.array([*order, *fixed], int)]))

    rows = np.zeros(len(number), ROW)
    pairs = [(node, later) for node in order for later in neighbours[node]]
    entry_of = {frozenset(pair): entry for entry, pair in enumerate(pairs)}
    entries = np.zeros(len(pairs), ENTRY)
    entries["node"] = number[[later for _, later in pairs]]
    fills = [
        tuple(entry_of[frozenset(pair)] for pair in ((node, first), (node, second), (first, second)))
        for node in order
        for first, second in itertools.combinations(neighbours[node], 2)
    ]
    degrees = np.array([len(neighbours[node]) for node in order], int)
    coupled = rows[len(plain) : len(plain) + len(order) + 1]
    coupled["entry"][1:] = np.cumsum(degrees)
    coupled["fill"][1:] = np.cumsum(degrees * (degrees - 1) // 2)
    coupled["cluster"][:-1] = [cluster_of[node] for node in order]

    # Branches between two fixed heads share a last cluster, which has no nodes.
    branches = np.zeros(len(ends), BRANCH)
    branches["start"], branches["end"] = number[np.array(ends, int).reshape(-1, 2).T]
    branches["cluster"] = [cluster_of.get(start, cluster_of.get(end, len(groups))) for start, end in ends]
    branches["entry"] = [entry_of.get(frozenset(pair), NO_ENTRY) for pair in ends]
    branch_order = np.argsort(branches["cluster"], kind="stable")
    branches = branches[branch_order]

    bounds = np.zeros(len(groups) + 2, BOUNDS)
    bounds["node"] = len(plain) + np.cumsum([0, *map(len, groups), 0])
    bounds["branch"] = np.searchsorted(branches["cluster"], np.arange(len(bounds)))
    bounds["entry"] = rows["entry"][bounds["node"]]
    count = len(groups) + 1
    clusters = Clusters(
        bounds, rows, entries, np.array(fills, FILL), branches, np.zeros(count, np.int64), np.zeros((count, 2))
    )
    return clusters, Numbering(number, np.argsort(branch_order), len(plain))


def _coupling(ends: Ends, fixed: set[int]) -> dict[int, set[int]]:
    neighbours: dict[int, set[int]] = {}
    for start, end in ends:
        free = {start, end} - fixed
        for node in free:
            neighbours.setdefault(node, set()).update(free - {node})
    return neighbours


def _connected_groups(neighbours: dict[int, set[int]]) -> list[list[int]]:
    seen: set[int] = set()
    groups = []
    for root in neighbours:
        if root not in seen:
            seen.add(root)
            group = [root]
            for node in group:
                group.extend(neighbours[node] - seen)
                seen.update(neighbours[node])
            groups.append(group)
    return groups


def _eliminate(group: Sequence[int], neighbours: dict[int, set[int]]) -> Iterable[int]:
    """Minimum-degree order. Afterwards `neighbours` holds for each node those eliminated after it, fill included."""
    waiting = sorted((len(neighbours[node]), node) for node in group)
    done: dict[int, None] = {}
    while waiting:
        degree, node = heapq.heappop(waiting)
        if node not in done and degree == len(neighbours[node]):
            done[node] = None
            for other in neighbours[node]:
                neighbours[other] |= neighbours[node]
                neighbours[other] -= {node, other}
                heapq.heappush(waiting, (len(neighbours[other]), other))
    return done


def _fill_branches(circuit: Circuit, records: Records, number: Ints) -> None:
    values = itertools.chain.from_iterable(map(attrgetter(*Branch.__slots__), circuit.branches))
    columns = dict(zip(Branch.__slots__, np.fromiter(values, float).reshape(-1, len(Branch.__slots__)).T, strict=True))
    head = np.array(circuit.head)
    drop = head[columns.pop("start").astype(int)] - head[columns.pop("end").astype(int)]
    for field, column in (columns | {"steady_drop": drop, "drop_max": np.abs(drop)}).items():
        records[field][number] = column
