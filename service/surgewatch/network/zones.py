"""The part of a network that an event concerns, and the part that still has a feed."""

from collections.abc import Collection

import numpy as np

from surgewatch.core.arrays import Bools, Ints
from surgewatch.network.graph import components, downstream_of
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import LinkKind, Network, NodeKind


def passable_links(model: Model, state: SteadyState) -> Bools:
    """Those that pass water now, or open by themselves once the heads allow: a seated check valve, a standby PRV."""
    links = model.network.links
    passable: Bools = np.where(links.kind == LinkKind.PUMP, state.speed > 0, state.opening > 0)
    passable[[links.index[bypass.pump] for bypass in model.devices.bypasses.values()]] = True
    return passable


def wave_zone(network: Network, passable: Bools, origins: Collection[int], operated: Collection[int]) -> Bools:
    """The links that a wave from the nodes `origins` and the `operated` links can reach.

    Reservoirs, tanks and links that are not passable reflect it. A shut pipe belongs to the zones at its ends.
    """
    nodes, links = network.nodes, network.links
    is_junction = nodes.kind == NodeKind.JUNCTION
    is_operated = np.isin(np.arange(len(links)), list(operated))
    joins = (passable | is_operated) & is_junction[links.start] & is_junction[links.end]
    root = components(len(nodes), links.start[joins], links.end[joins])
    reached = np.isin(root, root[list(origins)]) & is_junction
    zone: Bools = reached[links.start] | reached[links.end] | is_operated
    return zone


def pressure_districts(network: Network) -> Ints:
    """For each node, one node of the part that it shares with no pump or reducing valve between them."""
    links = network.links
    joins = ~np.isin(links.kind, [LinkKind.PUMP, LinkKind.PRV])
    return components(len(network.nodes), links.start[joins], links.end[joins])


def fed_nodes(model: Model, state: SteadyState, passable: Bools, empty: Collection[int] = ()) -> Bools:
    """Those to which water can flow from a reservoir or tank, through the passable links in their own directions."""
    nodes, links = model.network.nodes, model.network.links
    one_way = np.isin(links.kind, (LinkKind.CHECK_PIPE, LinkKind.PUMP))
    one_way |= np.isin(links.kind, (LinkKind.PRV, LinkKind.PSV)) & state.regulating
    both_ways = passable & ~one_way
    start = np.append(links.start[passable], links.end[both_ways])
    end = np.append(links.end[passable], links.start[both_ways])
    sources = nodes.kind != NodeKind.JUNCTION
    sources[list(empty)] = False
    return downstream_of(sources, start, end)
