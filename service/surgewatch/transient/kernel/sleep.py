"""In a large network, a patch of pipes is left out until a wave that is worth following arrives at it.

Until then it stands at the steady state, and swallows the ripples that enter it as an endless pipe would. Nodes and
clusters are left out for as long as all their pipes are.
"""

from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.transient.kernel.characteristics import Waves
from surgewatch.transient.kernel.compiled import Record, kernel
from surgewatch.transient.kernel.lanes import WIDTH, Place, any_of, larger, smaller
from surgewatch.transient.setup.clusters import Clusters


class Sleep(NamedTuple):
    least_wave: float
    """The head at one of its nodes that wakes a patch."""
    sleepers: Floats
    """By node: the number of pipe ends that are asleep."""
    nodes_awake: Bools
    """One for each WIDTH nodes."""
    clusters_awake: Bools


def put_to_sleep(waves: Waves, clusters: Clusters, restless: Ints, least_wave: float) -> Sleep:
    """Without a `least_wave` all is awake. The `restless` branches can move without any wave."""
    waves.patches["awake"], count = not least_wave, len(clusters.rows)
    ends = np.append(waves.pipes["start"], waves.pipes["end"])
    sleepers = np.bincount(ends, minlength=count).astype(float) if least_wave else np.zeros(count)
    clusters_awake, nodes_awake = (np.full(size, not least_wave) for size in (len(clusters.unsettled), count))
    clusters_awake[clusters.branches["cluster"][restless]] = True
    bounds = clusters.bounds["node"].astype(int)
    nodes_awake[bounds[0] : bounds[-1]] = np.repeat(clusters_awake, np.diff(bounds))
    return Sleep(least_wave, sleepers, np.logical_or.reduceat(nodes_awake, range(0, count, WIDTH)), clusters_awake)


@kernel
def wakes_a_patch(sleep: Sleep, head: Floats, at: Place) -> bool:
    return any_of(abs(head[at]) * smaller(sleep.sleepers[at], 1.0) > sleep.least_wave)


@kernel
def wake_patches(sleep: Sleep, waves: Waves, clusters: Clusters, head: Floats) -> None:
    for patch in waves.patches:
        if not patch.awake and _largest_wave(waves, patch, head) > sleep.least_wave:
            patch.awake = True
            for index in range(patch.pipe, patch.last_pipe):
                _wake_node(sleep, clusters, waves.pipes[index].start)
                _wake_node(sleep, clusters, waves.pipes[index].end)


@kernel
def _largest_wave(waves: Waves, patch: Record, head: Floats) -> float:
    largest = 0.0
    for index in range(patch.pipe, patch.last_pipe):
        pipe = waves.pipes[index]
        largest = larger(largest, larger(abs(head[pipe.start]), abs(head[pipe.end])))
    return largest


@kernel
def _wake_node(sleep: Sleep, clusters: Clusters, node: int) -> None:
    sleep.sleepers[node] -= 1
    sleep.nodes_awake[node // WIDTH] = True
    cluster = clusters.rows[node].cluster
    if clusters.bounds[cluster].node <= node < clusters.bounds[cluster + 1].node and not sleep.clusters_awake[cluster]:
        sleep.clusters_awake[cluster] = True
        for member in range(clusters.bounds[cluster].node, clusters.bounds[cluster + 1].node):
            sleep.nodes_awake[member // WIDTH] = True
