"""The longitudinal profile of a surge: from where it begins, through its worst place, to open water."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surgewatch.core.arrays import Floats, Ints
from surgewatch.network.model import Model
from surgewatch.network.scenario import Scenario
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import NodeKind
from surgewatch.risk.limits import Verdict, limits_along
from surgewatch.transient.result import Result
from surgewatch.transient.routes import Route, Ways
from surgewatch.transient.setup.timing import event_nodes


@dataclass(frozen=True, eq=False)
class Profile:
    """Heads in metres at points along a route."""

    points: Ints
    """Indices into the result's pipe envelope."""
    distance: Floats
    elevation: Floats
    steady: Floats
    highest: Floats
    lowest: Floats
    upper_limit: Floats
    lower_limit: Floats
    vapour: Floats
    nodes: tuple[tuple[str, float], ...]
    """The nodes passed, each with its distance."""


def telling_route(model: Model, state: SteadyState, scenario: Scenario, verdict: Verdict | None) -> Route:
    links = model.network.links
    pipe = links.index[verdict.worst.place.pipe] if verdict else int(np.argmax(links.length))
    return route_through(model, state, pipe, [node for event in scenario.events for node in event_nodes(model, event)])


def route_through(model: Model, state: SteadyState, pipe: int, origins: Sequence[int] = ()) -> Route:
    """From the origins through the pipe and on to open water, laid out in the direction of the steady flow."""
    network, links = model.network, model.network.links
    open_water = network.nodes.kind != NodeKind.JUNCTION
    # A pipe's ends may be joined through a closed link only; it is the last choice, but the route must exist.
    cost = links.length + ~state.is_open * links.length.sum()
    usable = np.arange(len(links)) != pipe
    near, far = int(links.start[pipe]), int(links.end[pipe])
    ways = Ways(network, cost, usable, origins or np.flatnonzero(open_water).tolist())
    if ways.cost[far] < ways.cost[near]:
        near, far = far, near
    route = ways.to(near).then(Route((far,), ()), pipe)
    for _ in range(2):
        passed = list(route.nodes[:-1])
        onward = state.is_open & ~np.isin(links.start, passed) & ~np.isin(links.end, passed)
        route = route.then(Ways(network, cost, onward, route.nodes[-1:]).to_nearest(open_water)).reversed()
    on_route = list(route.links)
    direction = np.where(links.start[on_route] == route.nodes[:-1], 1, -1)
    return route if np.sum(direction * state.flow[on_route] * links.length[on_route]) >= 0 else route.reversed()


def profile_along(model: Model, state: SteadyState, result: Result, route: Route) -> Profile:
    pipes, fluid, network = result.pipes, model.fluid, model.network
    points, distance = route.along(network, pipes)
    limits, elevation = limits_along(model, state, pipes), pipes.elevation[points]
    node_distance = np.cumsum([0.0, *network.links.length[list(route.links)]])
    return Profile(
        points=points,
        distance=distance,
        elevation=elevation,
        steady=pipes.head_initial[points],
        highest=pipes.head_max[points],
        lowest=pipes.head_min[points],
        upper_limit=elevation + limits.upper[points] / fluid.specific_weight,
        lower_limit=elevation + limits.lower[points] / fluid.specific_weight,
        vapour=elevation + (fluid.vapour_pressure - fluid.atmospheric_pressure) / fluid.specific_weight,
        nodes=tuple(zip((network.nodes.ids[node] for node in route.nodes), node_distance.tolist(), strict=True)),
    )
