"""Reservoir heads, the settings of control valves, and leaks: what the model has for each, and how it is varied."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Final

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.network.model import Model
from surgewatch.network.topology import Curve, LinkKind, NodeKind

SUPPLY_VALUES: Final = ("reservoir_head", "pressure_setting", "flow_setting", "leak")
_LEAST_PRESSURE = 1.0  # m


def supply_value(model: Model, key: str, name: str) -> float | None:
    """None when the model has no such element. For a leak it is the coefficient of the junction's own emitter."""
    nodes, links = model.network.nodes, model.network.links
    node, link = nodes.index.get(name), links.index.get(name, -1)
    match key:
        case "reservoir_head" if node is not None and nodes.kind[node] == NodeKind.RESERVOIR:
            return float(model.design_state.head[node])
        case "leak" if node is not None and nodes.kind[node] == NodeKind.JUNCTION:
            return nodes.emitters.get(node, 0.0)
        case "pressure_setting" if link in links.settings and links.kind[link] != LinkKind.FCV:
            return links.settings[link] - _held_elevation(model, link)
        case "flow_setting" if link in links.settings and links.kind[link] == LinkKind.FCV:
            return links.settings[link]
    return None


def with_supply_values(model: Model, key: str, values: Mapping[str, float]) -> Model:
    """Leaves the design state as it was.

    A reservoir's head is that at time zero, and a pressure setting is in metres. A leak is the flow that it takes at
    the pressure of the design state, and comes on top of the junction's own emitter.
    """
    if not values:
        return model
    if key == "reservoir_head":
        return _with_reservoir_heads(model, values)
    network = model.network
    nodes, links = network.nodes, network.links
    if key == "leak":
        emitters, pressure = dict(nodes.emitters), leak_pressure(model)
        for node, flow in ((nodes.index[name], flow) for name, flow in values.items()):
            emitters[node] = emitters.get(node, 0.0) + flow / float(pressure[node]) ** network.emitter_exponent
        return replace(model, network=replace(network, nodes=replace(nodes, emitters=emitters)))
    settings = {links.index[name]: value + _held_elevation(model, links.index[name]) for name, value in values.items()}
    return replace(model, network=replace(network, links=replace(links, settings={**links.settings, **settings})))


def leak_pressure(model: Model) -> Floats:
    """For each node, the pressure head at which the flow of a leak is stated."""
    return np.maximum(model.design_state.head - model.network.nodes.elevation, _LEAST_PRESSURE)


def _held_elevation(model: Model, valve: int) -> float:
    links = model.network.links
    if links.kind[valve] == LinkKind.FCV:
        return 0.0
    return float(
        model.network.nodes.elevation[(links.end if links.kind[valve] == LinkKind.PRV else links.start)[valve]]
    )


def _with_reservoir_heads(model: Model, wanted: Mapping[str, float]) -> Model:
    nodes, links = model.network.nodes, model.network.links
    guessed = {name for guess in model.assumptions if guess.parameter == "elevation" for name in guess.elements}
    heads, elevation, profiles = dict(nodes.reservoir_heads), nodes.elevation.copy(), dict(model.pipes.profiles)
    for name, head in wanted.items():
        node = nodes.index[name]
        own = float(model.design_state.head[node])
        # The file's head may be multiplied by a pattern.
        heads[node] += (head - own) * (heads[node] / own if abs(own) > 1e-9 else 1.0)
        if name in guessed and head < elevation[node]:
            # An outlet that was only taken to lie under the water must not end up above it.
            elevation[node] += head - own
            for link, profile in profiles.items():
                ends = elevation[[links.start[link], links.end[link]]]
                profiles[link] = Curve(profile.x, profile.y.copy())
                profiles[link].y[[0, -1]] = ends
    network = replace(model.network, nodes=replace(nodes, reservoir_heads=heads, elevation=elevation))
    return replace(model, network=network, pipes=replace(model.pipes, profiles=profiles))
