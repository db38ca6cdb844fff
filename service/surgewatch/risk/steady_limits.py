"""The steady pressures against the limits, before anything happens."""

from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats, Ints
from surgewatch.core.display import Place
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import NodeKind
from surgewatch.risk.limits import ALLOWANCE_PAST_LIMIT, ON_THE_LIMIT, Extreme, Side, stated_limits


class SteadyPressures(NamedTuple):
    """At each pipe's ends that are junctions in service, and at the corners of the pipes' profiles."""

    link: Ints
    chainage: Floats
    node: Ints
    """-1 inside a pipe."""
    pressure: Floats

    def place(self, model: Model, at: int) -> Place:
        node = model.network.nodes.ids[self.node[at]] if self.node[at] >= 0 else None
        return Place(model.network.links.ids[self.link[at]], float(self.chainage[at]), node)


def steady_pressures(model: Model, state: SteadyState) -> SteadyPressures:
    nodes, links = model.network.nodes, model.network.links
    in_service = (nodes.kind == NodeKind.JUNCTION) & ~state.cut_off
    parts = []
    for ends, chainage in ((links.start, np.zeros(len(links))), (links.end, links.length)):
        pipes = np.flatnonzero(links.is_pipe & in_service[ends])
        parts.append((pipes, chainage[pipes], ends[pipes], (state.head - nodes.elevation)[ends[pipes]]))
    for link, profile in model.pipes.profiles.items():
        if state.is_open[link] and not state.cut_off[links.start[link]]:
            head = np.interp(profile.x, profile.x[[0, -1]], state.head[[links.start[link], links.end[link]]])
            inner = len(profile.x) - 2
            parts.append((np.full(inner, link), profile.x[1:-1], np.full(inner, -1), (head - profile.y)[1:-1]))
    pipe, along, node, depth = (np.concatenate(column) for column in zip(*parts, strict=True))
    return SteadyPressures(pipe, along, node, depth * model.fluid.specific_weight)


def rooms(model: Model, state: SteadyState) -> Floats:
    """By link: how far the pressure may rise, and how far it may fall. Infinite where no limit applies."""
    steady, (upper, lower) = steady_pressures(model, state), stated_limits(model)
    found = np.full((2, len(upper)), np.inf)
    for side, room in enumerate((upper[steady.link] - steady.pressure, steady.pressure - lower[steady.link])):
        np.minimum.at(found[side], steady.link, np.where(room < ON_THE_LIMIT, ALLOWANCE_PAST_LIMIT, room))
    return found


def standing_violations(model: Model, state: SteadyState) -> list[Extreme]:
    """Junctions and corners of pipe profiles that are past a limit before anything happens, worst first."""
    steady = steady_pressures(model, state)
    upper, lower = (limit[steady.link] for limit in stated_limits(model))
    found: dict[object, Extreme] = {}
    for at in np.flatnonzero((steady.pressure > upper + ON_THE_LIMIT) | (steady.pressure < lower - ON_THE_LIMIT)):
        place, pressure = steady.place(model, int(at)), float(steady.pressure[at])
        side: Side = "upper" if pressure > upper[at] else "lower"
        extreme = Extreme(side, place, 0.0, pressure, float((upper if side == "upper" else lower)[at]))
        key = place.node or (place.pipe, side)
        if key not in found or extreme.margin < found[key].margin:
            found[key] = extreme
    return sorted(found.values(), key=lambda extreme: extreme.margin)
