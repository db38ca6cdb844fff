"""Pressure zones: the parts into which pumps and pressure valves divide a zone. Waves cross from one to the next."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.arrays import Bools, Ints
from surgewatch.core.formatting import listed
from surgewatch.network.graph import components
from surgewatch.network.model import Model
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.site.zones import SiteZones

# Less pipe than this is a station's own, even where it has a demand.
LEAST_LENGTH = 100.0


@dataclass(frozen=True, eq=False)
class PressureZone:
    name: str
    """That of its first junction, as for a zone."""
    title: str
    """Such as "PU4 to T3"."""
    zone: str
    junctions: Ints
    links: Ints
    """With the pumps and valves that feed it."""
    outlets: Ints
    """The pumps and valves by which it feeds others."""
    tanks: tuple[int, ...]


def divides(model: Model) -> Bools:
    return np.isin(model.network.links.kind, (LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV))


def find_pressure_zones(model: Model, zones: SiteZones) -> list[PressureZone]:
    """Every link is in exactly one. The one with the most pipe comes first."""
    nodes, links = model.network.nodes, model.network.links
    is_junction, dividing = nodes.kind == NodeKind.JUNCTION, divides(model)
    inner = np.where(is_junction[links.end] & (dividing | ~is_junction[links.start]), links.end, links.start)
    root = _roots(model, zones, inner)
    # A link between two reservoirs or tanks stands alone.
    group = np.where(is_junction[inner], root[inner], len(nodes) + np.arange(len(links)))
    found = []
    for first in np.unique(group).tolist():
        own, inside = np.flatnonzero(group == first), is_junction & (root == first)
        ends = np.union1d(links.start[own], links.end[own]).tolist()
        name = nodes.ids[first] if first < len(nodes) else zones.of_link(links.ids[own[0]])
        (zone,) = zones.of_node(name) if first < len(nodes) else (name,)
        outlets = np.flatnonzero(dividing & inside[links.start] & (group != first))
        tanks = tuple(node for node in ends if node in nodes.tanks)
        title = _title(model, own, tanks) or name
        found.append(PressureZone(name, title, zone, np.flatnonzero(inside), own, outlets, tanks))
    uses = Counter(each.title for each in found)
    found = [replace(each, title=f"{each.title}, at {each.name}") if uses[each.title] > 1 else each for each in found]
    return sorted(found, key=lambda each: -links.length[each.links].sum())


def _roots(model: Model, zones: SiteZones, inner: Ints) -> Ints:
    """A part with neither a customer nor a tank, such as a suction main, goes with the one that it leads to."""
    nodes, links = model.network.nodes, model.network.links
    is_junction, dividing = nodes.kind == NodeKind.JUNCTION, divides(model)
    zone = np.array([min(zones.of_node(name), default="") for name in nodes.ids])
    within = is_junction[links.start] & is_junction[links.end] & (zone[links.start] == zone[links.end])
    joins = within & ~dividing
    root = components(len(nodes), links.start[joins], links.end[joins])
    serves = np.bincount(root, model.design_state.demand > 0, len(nodes)) > 0
    serves &= np.bincount(root[inner], links.length, len(nodes)) >= LEAST_LENGTH
    at_a_tank = (nodes.kind[links.start] == NodeKind.TANK) | (nodes.kind[links.end] == NodeKind.TANK)
    serves[root[inner[at_a_tank & ~dividing]]] = True
    between = np.flatnonzero(within & dividing & (root[links.start] != root[links.end])).tolist()
    joined: dict[int, int] = {}
    for ends in (links.start, links.end):
        for link in between:
            if not serves[part := root[ends[link]]]:
                joined.setdefault(part, link)
    joins[list(joined.values())] = True
    return components(len(nodes), links.start[joins], links.end[joins])


def _title(model: Model, own: Ints, tanks: tuple[int, ...]) -> str:
    nodes, links, flow = model.network.nodes, model.network.links, model.design_state.flow[own]
    taken = np.bincount(links.end[own], flow, len(nodes)) - np.bincount(links.start[own], flow, len(nodes))
    reservoirs = [at for at in np.union1d(links.start[own], links.end[own]) if nodes.kind[at] == NodeKind.RESERVOIR]
    feeds = [links.ids[link] for link in own[divides(model)[own]]]
    # A station that the model file does not name is called after its first pump.
    stations = {name: model.pumps[name].station for name in feeds if name in model.pumps}
    pumps = [name if station in model.pumps else station for name, station in stations.items()]
    sources = list(dict.fromkeys(pumps or [nodes.ids[at] for at in reservoirs if taken[at] <= 0] or feeds))
    stores = [nodes.ids[at] for at in (*tanks, *(at for at in reservoirs if taken[at] > 0))]
    if sources and stores:
        return f"{listed(sources, 3)} to {listed(stores, 3)}"
    return f"From {listed(sources or stores, 3)}" if sources or stores else ""
