"""Where the points of each pipe lie in the kernel's arrays: patch after patch of neighbouring pipes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.network.topology import Network, NodeKind
from surgewatch.transient.kernel.compiled import Reals
from surgewatch.transient.kernel.lanes import WIDTH, aligned, padded

PIPES_OF_A_PATCH = 40


@dataclass(frozen=True, eq=False)
class Layout:
    pipes: Ints
    """The grid's pipes that carry waves, in the kernel's order."""
    first: Ints
    """By pipe of the grid: its first point in the kernel."""
    place: Ints
    """By point of the grid: its place in the kernel. The ends of rigid columns share a spare place, the last."""
    bounds: Ints
    """Where each patch begins, and where the last one ends."""

    @property
    def size(self) -> int:
        return int(self.bounds[-1]) + WIDTH

    def spread(self, by_point: Floats, real: type[np.floating], spare: float = 0.0) -> Reals:
        """As the kernel takes it. `spare` goes where there is no point."""
        values = aligned(self.size, real, spare)
        values[self.place] = by_point
        values[-1] = spare
        return values


def lay_out(network: Network, link: Ints, points: Ints, rigid: Bools) -> Layout:
    """`points` is the number that each pipe has on the grid."""
    patch = patch_of_each_link(network)[link]
    pipes = np.flatnonzero(~rigid)[np.argsort(patch[~rigid], kind="stable")]
    begins = np.flatnonzero(np.diff(patch[pipes], prepend=-1))
    before = np.append(0, np.cumsum(points[pipes]))
    bounds = np.append(0, np.cumsum(padded(np.diff(before[[*begins, -1]]))))
    first = np.zeros(len(link), np.int64)
    first[pipes] = before[:-1] + np.repeat(bounds[:-1] - before[begins], np.diff(begins, append=len(pipes)))
    place = np.arange(points.sum()) + np.repeat(first - (np.cumsum(points) - points), points)
    place[np.repeat(rigid, points)] = bounds[-1] + WIDTH - 1
    return Layout(pipes, first, place, bounds)


@lru_cache(maxsize=4)
def patch_of_each_link(network: Network) -> Ints:
    """Patches grow outwards from one pipe, and not across what reflects a wave: pumps, valves and open water."""
    links = network.links
    pipes = np.flatnonzero(links.is_pipe).tolist()
    ends = list(zip(links.start.tolist(), links.end.tolist(), strict=True))
    meeting: list[list[int]] = [[] for _ in network.nodes.ids]
    is_junction = (network.nodes.kind == NodeKind.JUNCTION).tolist()
    for pipe in pipes:
        for node in ends[pipe]:
            meeting[node] += [pipe] * is_junction[node]
    patch, number, filled, seeds = [-1] * len(links), 0, 0, pipes[::-1]
    while seeds:
        waiting = [seeds.pop()]
        for pipe in waiting:
            if patch[pipe] >= 0:
                continue
            if filled == PIPES_OF_A_PATCH:
                seeds.append(pipe)
            else:
                patch[pipe], filled = number, filled + 1
                waiting += (other for node in ends[pipe] for other in meeting[node] if patch[other] < 0)
        # A few pipes that are left over between patches share the next one.
        if filled > PIPES_OF_A_PATCH / 2:
            number, filled = number + 1, 0
    return np.array(patch)
