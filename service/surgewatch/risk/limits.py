"""Envelopes against the pressure limits. Pressures are gauge pascals."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.core.display import Place
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import NodeKind
from surgewatch.transient.envelope_grid import with_profile_corners
from surgewatch.transient.kernel.envelopes import VAPOUR_BAND
from surgewatch.transient.result import PipeEnvelope, Result

Side = Literal["upper", "lower"]

WARNING_SHARE = 0.8
ALLOWANCE_PAST_LIMIT = 20_000.0
# A steady pressure this close to a limit is on it.
ON_THE_LIMIT = 10.0
# An air valve opens only below atmospheric pressure, and needs up to this much less.
AIR_VALVE_SUCTION = 5_000.0
# In metres of head.
AT_REST, _RIPPLE = 0.01, 0.55


@dataclass(frozen=True)
class Extreme:
    """The place that comes closest to one of the limits, or goes furthest past it."""

    side: Side
    place: Place
    time: float
    pressure: float
    limit: float
    widened: bool = False
    """The steady state is past the stated limit here, and `limit` is the allowance."""

    @property
    def margin(self) -> float:
        return self.limit - self.pressure if self.side == "upper" else self.pressure - self.limit


@dataclass(frozen=True, eq=False)
class Limits:
    """At each point of a pipe envelope."""

    steady: Floats
    upper: Floats
    lower: Floats
    counted: Bools
    drained: Bools
    """In a part that has lost its supply, where a low pressure is no surge."""
    held: Bools
    """Where an air valve holds the pressure at the atmosphere's, as it is there to."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """Where an envelope stands against the limits. `evidence` says what follows from that."""

    upper: Extreme
    lower: Extreme
    share_used: float
    """The largest share, anywhere, of the room between the steady pressure and a limit."""
    tightest: Extreme
    """Where that is."""
    largest: Extreme
    """Where the pressure changes most."""
    change: float
    """By how much."""
    upper_margins: Floats
    lower_margins: Floats
    """By link; NaN for pumps, valves and pipes that do not count. A pipe that is cut off has no lower limit."""
    length_past_limit: float
    """Metres of main in which a limit is crossed. It tells worse from bad where the pressure stops at vapour."""
    time_below_atmospheric: float
    """The longest at any place that is supplied and starts above it, for as long as the waves were followed."""

    @property
    def pipe_margins(self) -> Floats:
        return np.minimum(self.upper_margins, self.lower_margins)

    @property
    def worst(self) -> Extreme:
        return min(self.upper, self.lower, key=lambda extreme: extreme.margin)

    @property
    def margin(self) -> float:
        return self.worst.margin

    @property
    def telling(self) -> Extreme:
        """The place behind the severity."""
        return self.worst if self.margin < 0 else self.tightest


def stated_limits(model: Model) -> tuple[Floats, Floats]:
    """Upper and lower limits by link. Water that boils above atmospheric pressure has that as its lower one."""
    fluid, lower = model.fluid, model.pipes.min_pressure
    boiling = fluid.vapour_pressure - fluid.atmospheric_pressure + VAPOUR_BAND * fluid.specific_weight
    return model.pipes.max_pressure, np.maximum(lower, boiling) if boiling > 0 else lower


def _end_nodes(model: Model, pipes: PipeEnvelope) -> Ints:
    """The junction at each point, or -1."""
    links = model.network.links
    node = np.full(len(pipes.link), -1)
    node[pipes.first[:-1][links.is_pipe]] = links.start[links.is_pipe]
    node[pipes.first[1:][links.is_pipe] - 1] = links.end[links.is_pipe]
    return np.where(model.network.nodes.kind[node] == NodeKind.JUNCTION, node, -1)


def limits_along(model: Model, state: SteadyState, pipes: PipeEnvelope, cut_off: Bools | None = None) -> Limits:
    """The limits for contingencies. `cut_off` marks the pipes of a part that loses its supply.

    In a pipe that is past a limit somewhere in the steady state, every point gets at least the allowance. Otherwise
    the point next to the last one past the limit, with next to no room, would fail in the slightest surge.
    """
    links, count = model.network.links, len(model.network.links)
    steady = (pipes.head_initial - pipes.elevation) * model.fluid.specific_weight
    node = _end_nodes(model, pipes)
    counted = ~pipes.open_water
    out_of_service = (state.cut_off[links.start] | state.cut_off[links.end])[pipes.link]
    counted &= ~out_of_service | (pipes.head_max - pipes.head_min > AT_REST)
    upper, lower = (limit[pipes.link] for limit in stated_limits(model))
    held = _held_by_air_valves(model, pipes, node) & (lower <= 0)
    over = np.bincount(pipes.link, counted & (steady > upper - ON_THE_LIMIT), count)[pipes.link] > 0
    under = np.bincount(pipes.link, counted & (steady < lower + ON_THE_LIMIT), count)[pipes.link] > 0
    upper = np.where(over, np.maximum(upper, steady + ALLOWANCE_PAST_LIMIT), upper)
    lower = np.where(under, np.minimum(lower, steady - ALLOWANCE_PAST_LIMIT), lower)
    lower = np.where(held & (pipes.head_min - pipes.elevation < _RIPPLE), np.minimum(lower, -AIR_VALVE_SUCTION), lower)
    drained = np.zeros(len(steady), bool) if cut_off is None else cut_off[pipes.link]
    return Limits(steady, upper, lower, counted, drained, held)


def _held_by_air_valves(model: Model, pipes: PipeEnvelope, node: Ints) -> Bools:
    """Each air valve that has opened, and the slopes around it: as far as the lowest pressure keeps on rising."""
    nodes, links = model.network.nodes, model.network.links
    held, lowest = np.zeros(len(node), bool), pipes.head_min - pipes.elevation
    valves = (nodes.index[valve.node] for valve in model.devices.air_valves.values())
    waiting = [at for at in valves if (lowest[node == at] <= AT_REST).any()]
    while waiting:
        at = waiting.pop()
        for link in np.flatnonzero(links.is_pipe & ((links.start == at) | (links.end == at))).tolist():
            away = np.arange(pipes.first[link], pipes.first[link + 1])[:: 1 if links.start[link] == at else -1]
            rising = lowest[away] >= np.maximum.accumulate(lowest[away]) - _RIPPLE
            slope = away[np.logical_and.accumulate(rising)]
            still_low = lowest[away[-1]] < (1 - WARNING_SHARE) * (pipes.head_initial - pipes.elevation)[away[-1]]
            if len(slope) == len(away) and still_low and node[away[-1]] >= 0 and not held[away[-1]]:
                waiting.append(int(node[away[-1]]))
            held[slope] = True
    return held


def judge(
    model: Model, state: SteadyState, result: Result, zone: Bools | None = None, cut_off: Bools | None = None
) -> Verdict | None:
    """In the links of the `zone`, and wherever else the pressure has moved. None when no limit applies anywhere."""
    pipes, fluid = with_profile_corners(model, result.pipes), model.fluid
    limits = limits_along(model, state, pipes, cut_off)
    points = np.flatnonzero(limits.counted)
    if not len(points):
        return None
    steady, upper, drained = limits.steady[points], limits.upper[points], limits.drained[points]
    vapour = fluid.vapour_pressure - fluid.atmospheric_pressure
    lower = np.where(drained, np.minimum(vapour, steady - ALLOWANCE_PAST_LIMIT), limits.lower[points])
    highest = (pipes.head_max - pipes.elevation)[points] * fluid.specific_weight
    lowest = (pipes.head_min - pipes.elevation)[points] * fluid.specific_weight
    # The gas in a cavity keeps it a trifle above vapour pressure, and that trifle must not decide a ranking.
    boils = (
        (lowest < vapour + VAPOUR_BAND * fluid.specific_weight) & (lowest < steady - ON_THE_LIMIT) & (steady > vapour)
    )
    lowest = np.where(boils, vapour, lowest)
    nodes, (stated_upper, stated_lower) = _end_nodes(model, pipes), stated_limits(model)
    sides = {
        "upper": (pipes.time_of_max, highest, upper, stated_upper),
        "lower": (pipes.time_of_min, lowest, lower, stated_lower),
    }
    concerned = np.ones(len(points), bool) if zone is None else zone[pipes.link[points]]
    concerned |= (pipes.head_max - pipes.head_min)[points] > 100 * AT_REST
    concerned |= not concerned.any()
    supplied = concerned & ~drained

    def extreme(side: Side, score: Floats, among: Bools) -> Extreme:
        at = np.argmax(np.where(among, score, -np.inf))
        point, node = points[at], nodes[points[at]]
        pipe = model.network.links.ids[pipes.link[point]]
        place = Place(pipe, float(pipes.chainage[point]), model.network.nodes.ids[node] if node >= 0 else None)
        time, pressure, limit, stated = sides[side]
        excused = side == "lower" and (drained[at] or limits.held[point])
        widened = bool(limit[at] != stated[pipes.link[point]]) and not excused
        return Extreme(side, place, float(time[point]), float(pressure[at]), float(limit[at]), widened)

    def greatest(rise: Floats, fall: Floats) -> tuple[Extreme, float]:
        rise, fall = rise * concerned, fall * supplied
        if rise.max() >= fall.max():
            return extreme("upper", rise, concerned), float(rise.max())
        return extreme("lower", fall, supplied), float(fall.max())

    margins = np.array([upper - highest, np.where(drained, np.inf, lowest - lower)])
    by_link = np.full((2, len(model.network.links)), np.nan)
    begins = np.flatnonzero(np.diff(pipes.link[points], prepend=-1))
    by_link[:, pipes.link[points[begins]]] = np.minimum.reduceat(margins, begins, axis=1)
    fallen = np.where(limits.held[points] & (lowest >= lower), 0.0, steady - lowest)
    tightest, share_used = greatest((highest - steady) / (upper - steady), fallen / (steady - lower))
    largest, change = greatest(highest - steady, steady - lowest)
    return Verdict(
        upper=extreme("upper", highest - upper, concerned),
        # Of the places at vapour pressure, the one with the largest cavity.
        lower=extreme(
            "lower", lower - lowest + np.tanh(pipes.cavity_max[points]), supplied if supplied.any() else concerned
        ),
        share_used=share_used,
        tightest=tightest,
        largest=largest,
        change=change,
        upper_margins=by_link[0],
        lower_margins=by_link[1],
        length_past_limit=_length_past(pipes.link[points], pipes.chainage[points], margins.min(axis=0)),
        time_below_atmospheric=float(pipes.time_below_atmospheric[points][supplied & (steady > 0)].max(initial=0.0)),
    )


def _length_past(link: Ints, chainage: Floats, margin: Floats) -> float:
    """The margin is taken as straight between two points, so that the length does not jump by whole reaches.

    >>> _length_past(np.array([0, 0, 0, 1]), np.array([0.0, 10, 20, 0]), np.array([3.0, -1, -2, -5]))
    12.5
    """
    reaches = np.flatnonzero((link[:-1] == link[1:]) & (np.minimum(margin[:-1], margin[1:]) < 0))
    ends = np.array([margin[reaches], margin[reaches + 1]])
    share = np.maximum(-ends, 0.0).sum(axis=0) / np.abs(ends).sum(axis=0)
    return float(share @ np.diff(chainage)[reaches])
