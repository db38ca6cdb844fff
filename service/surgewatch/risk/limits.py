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
    changes: Floats
    """By link: the most that the pressure changes."""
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
    return Judge(model, state, zone, cut_off).verdict(result.pipes)


class Judge:
    """For the many looks at one run: it keeps the limits of its grid, and its last verdict."""

    def __init__(self, model: Model, state: SteadyState, zone: Bools | None, cut_off: Bools | None) -> None:
        self._model, self._state, self._zone, self._cut_off = model, state, zone, cut_off
        self._limits_move = bool(model.devices.air_valves or state.cut_off.any())
        self._counted: _Counted | None = None
        self._last: tuple[PipeEnvelope, Verdict | None] | None = None

    def verdict(self, envelope: PipeEnvelope) -> Verdict | None:
        if (last := self._last) is None or last[0] is not envelope:
            pipes, counted = with_profile_corners(self._model, envelope), self._counted
            if counted is None or counted.of_grid is not pipes.link or self._limits_move:
                limits = limits_along(self._model, self._state, pipes, self._cut_off)
                self._counted = counted = _Counted(self._model, pipes, limits, self._zone)
            self._last = last = envelope, counted.verdict(pipes) if len(counted.points) else None
        return last[1]


class _Counted:
    """The points at which a limit applies."""

    def __init__(self, model: Model, pipes: PipeEnvelope, limits: Limits, zone: Bools | None) -> None:
        self.model, self.of_grid, self.points = model, pipes.link, np.flatnonzero(limits.counted)
        points, fluid = self.points, model.fluid
        self.link, self.chainage, self.elevation = pipes.link[points], pipes.chainage[points], pipes.elevation[points]
        self.node, self.begins = _end_nodes(model, pipes)[points], np.flatnonzero(np.diff(self.link, prepend=-1))
        self.steady, self.drained, self.held = limits.steady[points], limits.drained[points], limits.held[points]
        self.vapour = fluid.vapour_pressure - fluid.atmospheric_pressure
        emptied = np.minimum(self.vapour, self.steady - ALLOWANCE_PAST_LIMIT)
        self.upper, self.lower = limits.upper[points], np.where(self.drained, emptied, limits.lower[points])
        self.room_above, self.room_below = self.upper - self.steady, self.steady - self.lower
        self.in_zone = np.ones(len(points), bool) if zone is None else zone[self.link]

    def verdict(self, pipes: PipeEnvelope) -> Verdict:
        points, steady, weight = self.points, self.steady, self.model.fluid.specific_weight
        high, low = pipes.head_max.take(points), pipes.head_min.take(points)
        highest, lowest = (high - self.elevation) * weight, (low - self.elevation) * weight
        # The gas in a cavity keeps it a trifle above vapour pressure, and that trifle must not decide a ranking.
        near = np.flatnonzero(lowest < self.vapour + VAPOUR_BAND * weight)
        lowest[near[(lowest[near] < steady[near] - ON_THE_LIMIT) & (steady[near] > self.vapour)]] = self.vapour
        concerned = self.in_zone | (high - low > 100 * AT_REST)
        concerned |= not concerned.any()
        supplied = concerned & ~self.drained

        def extreme(side: Side, at: int) -> Extreme:
            time, pressure = (pipes.time_of_max, highest) if side == "upper" else (pipes.time_of_min, lowest)
            return self._extreme(side, at, float(time[points[at]]), float(pressure[at]))

        def greatest(rise: Floats, fall: Floats) -> tuple[Extreme, float]:
            up, down = _highest(rise, concerned), _highest(fall, supplied)
            if not supplied[down] or max(rise[up], 0.0) >= fall[down]:
                return extreme("upper", up), max(float(rise[up]), 0.0)
            return extreme("lower", down), float(fall[down])

        past_upper, past_lower = highest - self.upper, self.lower - lowest
        lower_margin = -past_lower
        lower_margin[self.drained] = np.inf
        by_link = np.full((2, len(self.model.network.links)), np.nan)
        by_link[0, self.link[self.begins]] = -np.maximum.reduceat(past_upper, self.begins)
        by_link[1, self.link[self.begins]] = np.minimum.reduceat(lower_margin, self.begins)
        risen, fallen = highest - steady, steady - lowest
        share_below = fallen / self.room_below
        share_below[self.held & (past_lower <= 0)] = 0.0
        tightest, share_used = greatest(risen / self.room_above, share_below)
        largest, change = greatest(risen, fallen)
        changes = np.zeros(by_link.shape[1])
        changes[self.link[self.begins]] = np.maximum.reduceat(np.maximum(risen, fallen), self.begins)
        # Of the places at vapour pressure, the one with the largest cavity.
        lower_score = past_lower + np.tanh(pipes.cavity_max[points]) if pipes.cavity_max.any() else past_lower
        is_crossed = (by_link < 0).any()
        length = _length_past(self.link, self.chainage, np.minimum(-past_upper, lower_margin)) if is_crossed else 0.0
        below_atmospheric = pipes.time_below_atmospheric.take(points) * (supplied & (steady > 0))
        return Verdict(
            upper=extreme("upper", _highest(past_upper, concerned)),
            lower=extreme("lower", _highest(lower_score, supplied if supplied.any() else concerned)),
            share_used=share_used,
            tightest=tightest,
            largest=largest,
            change=change,
            upper_margins=by_link[0],
            lower_margins=by_link[1],
            changes=changes,
            length_past_limit=length,
            time_below_atmospheric=float(below_atmospheric.max()),
        )

    def _extreme(self, side: Side, at: int, time: float, pressure: float) -> Extreme:
        network, link, node = self.model.network, self.link[at], self.node[at]
        place = Place(network.links.ids[link], float(self.chainage[at]), network.nodes.ids[node] if node >= 0 else None)
        limit = float((self.upper if side == "upper" else self.lower)[at])
        excused = side == "lower" and (self.drained[at] or self.held[at])
        widened = bool(limit != stated_limits(self.model)[side == "lower"][link]) and not excused
        return Extreme(side, place, time, pressure, limit, widened)


def _highest(score: Floats, among: Bools) -> int:
    at = int(np.argmax(score))
    return at if among[at] else int(np.argmax(np.where(among, score, -np.inf)))


def _length_past(link: Ints, chainage: Floats, margin: Floats) -> float:
    """The margin is taken as straight between two points, so that the length does not jump by whole reaches.

    >>> _length_past(np.array([0, 0, 0, 1]), np.array([0.0, 10, 20, 0]), np.array([3.0, -1, -2, -5]))
    12.5
    """
    reaches = np.flatnonzero((link[:-1] == link[1:]) & (np.minimum(margin[:-1], margin[1:]) < 0))
    ends = np.array([margin[reaches], margin[reaches + 1]])
    share = np.maximum(-ends, 0.0).sum(axis=0) / np.abs(ends).sum(axis=0)
    return float(np.sum(share * np.diff(chainage)[reaches]))
