"""The places along the pipes at which a report gives pressures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.core.display import Place
from surgewatch.network.model import Model
from surgewatch.network.topology import LinkKind, NodeKind

_SPACING = 50.0
_MOST_REACHES = 24
_ABOUT_MOST_POINTS = 4000


@dataclass(frozen=True, eq=False)
class Points:
    """Pipe after pipe, each with its ends and every corner of its profile."""

    model: Model
    link: Ints
    chainage: Floats
    elevation: Floats

    def __len__(self) -> int:
        return len(self.link)

    @cached_property
    def first(self) -> Ints:
        """Link `i` has the points from `first[i]` up to `first[i + 1]`."""
        return np.searchsorted(self.link, np.arange(len(self.model.network.links) + 1))

    @cached_property
    def share(self) -> Floats:
        return self.chainage / self.model.network.links.length[self.link]

    @cached_property
    def node(self) -> Ints:
        """The node at each end of a pipe, and -1 between."""
        links = self.model.network.links
        return np.select([self.share == 0, self.share == 1], [links.start[self.link], links.end[self.link]], -1)

    @cached_property
    def counted(self) -> Bools:
        """All but the ends that lie in a reservoir or tank."""
        return np.asarray((self.node < 0) | (self.model.network.nodes.kind[self.node] == NodeKind.JUNCTION))

    @cached_property
    def floor(self) -> Floats:
        """The head at which the water boils."""
        fluid = self.model.fluid
        return self.elevation + (fluid.vapour_pressure - fluid.atmospheric_pressure) / fluid.specific_weight

    @cached_property
    def at_air_valve(self) -> Bools:
        index = self.model.network.nodes.index
        return np.isin(self.node, [index[valve.node] for valve in self.model.devices.air_valves.values()])

    def between(self, at_nodes: Floats) -> Floats:
        """Values by node, in the last axis, laid along the pipes. A shut pipe takes those of its open end."""
        links, state = self.model.network.links, self.model.design_state
        seated = (links.kind == LinkKind.CHECK_PIPE) & ~state.is_open
        share = np.where(state.opening[self.link] == 0, 0.0, np.where(seated[self.link], 1.0, self.share))
        return np.asarray(
            at_nodes[..., links.start[self.link]] * (1 - share) + at_nodes[..., links.end[self.link]] * share
        )

    def pressure(self, heads: Floats) -> Floats:
        return np.asarray((heads - self.elevation) * self.model.fluid.specific_weight)

    def most(self, values: Floats) -> Floats:
        """The largest in each link, over the last axis. NaN for pumps and valves, and where all are."""
        pipes = np.flatnonzero(self.model.network.links.is_pipe)
        found = np.full((*values.shape[:-1], len(self.first) - 1), np.nan)
        found[..., pipes] = np.fmax.reduceat(values, self.first[pipes], axis=-1)
        return found

    def where_most(self, values: Floats) -> Ints:
        """By link, the point that counts and has the largest value. It means nothing for a pump or valve."""
        order = np.lexsort((np.where(self.counted & ~np.isnan(values), values, -np.inf), self.link))
        return np.append(order, 0)[self.first[1:] - 1]

    def place(self, point: int) -> Place:
        network = self.model.network
        node = network.nodes.ids[self.node[point]] if self.node[point] >= 0 else None
        return Place(network.links.ids[self.link[point]], float(self.chainage[point]), node)


def points_of(model: Model) -> Points:
    nodes, links = model.network.nodes, model.network.links
    spacing = max(_SPACING, float(links.length.sum()) / _ABOUT_MOST_POINTS)
    parts = [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))]
    for link in np.flatnonzero(links.is_pipe).tolist():
        length, profile = links.length[link], model.pipes.profiles.get(link)
        chainage = np.linspace(0, length, int(np.clip(length // spacing, 2, _MOST_REACHES)) + 1)
        if profile:
            chainage = np.union1d(chainage, profile.x)
        ground = (
            (profile.x, profile.y) if profile else ((0, length), nodes.elevation[[links.start[link], links.end[link]]])
        )
        parts.append((np.full(len(chainage), link), chainage, np.interp(chainage, *ground)))
    return Points(model, *map(np.concatenate, zip(*parts, strict=True)))
