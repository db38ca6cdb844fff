"""Which valves and pipes may shut, and the moves with which they do."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.network.model import Model
from surgewatch.network.scenario import ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.network.static_heads import highest_feed
from surgewatch.network.topology import Curve, LinkKind, NodeKind
from surgewatch.network.valve_lift import actual_lift
from surgewatch.network.valve_loss import valve_at
from surgewatch.risk.limits import ALLOWANCE_PAST_LIMIT, stated_limits

# A network drawn from a utility's maps may hold thousands of hand valves. Of those that the model file does not call
# operable, this many are closed: the ones that can make the largest surge.
MOST_PRESUMED_VALVES = 40


class SelfClosing(NamedTuple):
    """A link that shuts without anyone's doing."""

    together: tuple[str, ...]
    """With the other inlets, for those of a tank."""
    tank: str | None
    """None when a control or rule of the .inp shuts it."""


def closure(
    name: str, opening: float, seconds: float, stroke: Curve | None = None, lift: float = 1.0
) -> tuple[ValveMove, ...]:
    """The moves that shut a valve from its present opening, when the whole stroke takes `seconds`.

    A control valve that throttles has the opening 1 at its `lift`, and its moves count from there.
    """
    corners = [(0.0, 1.0), (1.0, 0.0)] if stroke is None else list(zip(stroke.x, stroke.y, strict=True))
    moves, now, position = [], 0.0, opening * lift
    for (begin, upper), (end, lower) in pairwise(corners):
        if lower <= position:
            left = 1.0 if upper <= position else (position - lower) / (upper - lower)
            moves.append(
                ValveMove(valve=name, to=min(lower / lift, 1.0), start=now, over=(end - begin) * left * seconds)
            )
            now += moves[-1].over
    return tuple(moves)


def own_closure(model: Model, state: SteadyState, name: str) -> tuple[ValveMove, ...]:
    """On its own stroke and in its own closing time."""
    link = model.network.links.index[name]
    valve, lift = valve_at(model.network.links, model.valves, link), actual_lift(model, state, link)
    return closure(name, float(state.opening[link]), valve.closing_time, valve.stroke, lift)


def self_closing(model: Model, state: SteadyState) -> dict[str, SelfClosing]:
    """Of the links that carry water now."""
    links = model.network.links
    may_shut = state.is_open & (state.flow != 0) & (links.kind != LinkKind.PUMP)
    may_shut[[links.index[name] for name, valve in model.valves.items() if valve.operable is False]] = False
    found: dict[str, SelfClosing] = {}
    for tank, inlets in _filling_inlets(model, state):
        names = tuple(links.ids[link] for link in inlets if may_shut[link])
        found |= dict.fromkeys(names, SelfClosing(names, model.network.nodes.ids[tank]))
    controlled = (links.ids[shutoff.link] for shutoff in model.network.shutoffs if may_shut[shutoff.link])
    return found | {name: SelfClosing((name,), None) for name in controlled}


def _filling_inlets(model: Model, state: SteadyState) -> Iterator[tuple[int, list[int]]]:
    """Of the tanks that can fill to the top although their level controls have acted."""
    links = model.network.links
    into = np.where(state.flow > 0, links.end, np.where(state.flow < 0, links.start, -1))
    for node, tank in model.network.nodes.tanks.items():
        inlets = np.flatnonzero(into == node).tolist()
        if not inlets or tank.overflows or tank.area <= 0:
            continue
        stopped = [
            shutoff.link
            for shutoff in model.network.shutoffs
            if shutoff.above and shutoff.above[0] == node and shutoff.above[1] <= tank.max_level + 1e-6
        ]
        if highest_feed(model, state, node, stopped) > tank.floor + tank.max_level:
            yield node, [link for link in inlets if link not in stopped]


def minor_valves(model: Model, state: SteadyState) -> list[int]:
    """Those that are left out, the one that could make the largest surge first."""
    links = model.network.links
    presumed = np.array([links.index[name] for name, valve in model.valves.items() if valve.operable is None], int)
    presumed = presumed[state.is_open[presumed]]
    if len(presumed) <= MOST_PRESUMED_VALVES:
        return []
    order = np.argsort(-surge_shares(model, state)[presumed], kind="stable")
    certain = self_closing(model, state)
    return [link for link in presumed[order][MOST_PRESUMED_VALVES:].tolist() if links.ids[link] not in certain]


def shares_per_flow(model: Model, state: SteadyState) -> Floats:
    """By junction: Joukowsky's surge for stopping 1 m^3/s there, as a share of the room to a limit."""
    nodes, links, weight = model.network.nodes, model.network.links, model.fluid.specific_weight
    pressure = (state.head - nodes.elevation) * weight
    admittance, upper, lower = np.zeros(len(nodes)), np.full(len(nodes), np.inf), np.full(len(nodes), -np.inf)
    pipes, limits = np.flatnonzero(links.is_pipe), stated_limits(model)
    for ends in (links.start[pipes], links.end[pipes]):
        np.add.at(admittance, ends, (links.area / model.pipes.wave_speed)[pipes])
        np.minimum.at(upper, ends, limits[0][pipes])
        np.maximum.at(lower, ends, limits[1][pipes])
    # The wave that comes back has the other sign, so both limits count on both sides.
    room = np.maximum(np.minimum(upper - pressure, pressure - lower), ALLOWANCE_PAST_LIMIT)
    piped = (admittance > 0) & (nodes.kind == NodeKind.JUNCTION)
    return np.asarray(np.divide(model.fluid.density / room, admittance, out=np.zeros(len(nodes)), where=piped))


def surge_shares(model: Model, state: SteadyState) -> Floats:
    """By link: Joukowsky's surge for stopping its flow, as a share of the room to a limit on either side."""
    links, per_flow = model.network.links, shares_per_flow(model, state)
    # Between two valves there is no pipe, so the valve's own bore stands in, at 1,000 m/s and with 5 bar of room.
    own = np.divide(model.fluid.density * 1000 / 5e5, links.area, out=np.zeros(len(links)), where=links.area > 0)
    sides = np.maximum(per_flow[links.start], per_flow[links.end])
    return np.asarray(np.abs(state.flow) * np.where(sides > 0, sides, own))


def left_out(model: Model, state: SteadyState) -> str | None:
    """Says which closures are not among the contingencies, if any."""
    if not (minor := minor_valves(model, state)):
        return None
    return (
        f"Of the valves not marked operable, only the {MOST_PRESUMED_VALVES} that can make the largest surge are "
        f"screened. Shut at once, the other {len(minor)} would use up to {surge_shares(model, state)[minor[0]]:.0%} of "
        "the room to a limit beside them; give one `operable = true` to have it screened."
    )
