"""States that the plant could be in although no record has them: other pumps running, and tanks high and low."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, combinations, islice, product, zip_longest
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.formatting import counted, listed
from surgewatch.errors import SurgewatchError
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import NodeKind
from surgewatch.network.vessel_air import with_air_kept
from surgewatch.risk.contingencies import running_pumps, start_speed
from surgewatch.risk.limits import ALLOWANCE_PAST_LIMIT
from surgewatch.study.operating_state import Candidates, OperatingState, distinct, most_states

# A tank is low or high this share of its range from the end. At the end itself it would shut its pipes.
TANK_RESERVE = 0.1
# With more tanks than this, they are all low or all high together.
MOST_SEPARATE_TANKS = 2
# With more pumps in a station than this, not every subset of them is tried.
MOST_SEPARATE_PUMPS = 4
# A share of the rated flow, below which nobody runs a pump.
LEAST_PUMP_FLOW = 0.25
FEWEST_VARIATIONS, MOST_VARIATIONS = 24, 240


class _Corner(NamedTuple):
    words: tuple[str, ...]
    conditions: Conditions


class _Duty(NamedTuple):
    words: str
    running: frozenset[str]


def variations(model: Model, hydraulics: Hydraulics, known: Sequence[OperatingState]) -> Candidates:
    """Each duty of the pumps at each corner of demand and level, with the valves as in the busiest known state."""
    states = [operating.state for operating in known]
    pumps = [model.network.links.index[name] for name in model.pumps]
    busiest = max(states, key=lambda state: float(state.flow[pumps].sum()))
    corners, duties = _corners(model, busiest, states), _duties(model, busiest)
    fastest = np.max([state.speed for state in states], axis=0)
    speeds = {
        name: float(fastest[link]) or start_speed(model, name) for name, link in zip(model.pumps, pumps, strict=True)
    }
    # Where not all can be tried, every duty at the two opposite corners comes before any at the others.
    wanted = chain(product(duties, corners[:2]), product(duties, corners[2:]))
    most, usual = most_states(model, FEWEST_VARIATIONS, MOST_VARIATIONS), _Usual(model, states)
    found, refused = [], 0
    for duty, corner in islice(wanted, most):
        asked = corner.conditions.with_speeds({name: speeds[name] * (name in duty.running) for name in model.pumps})
        try:
            state = with_air_kept(model, busiest, hydraulics.solve(asked))
        except SurgewatchError:
            state = None
        if state is None or not usual.allows(state):
            refused += 1
            continue
        words = ", ".join(filter(None, (duty.words, *corner.words)))
        found.append(OperatingState(words, state, source="variation"))
    new = distinct([*distinct(known), *found])[len(distinct(known)) :]
    varied = {
        "the combination of pumps": len(duties) > 1,
        "the demand between its highest and lowest": any(corner.words[1] for corner in corners),
        f"the tanks between {100 * TANK_RESERVE:.0f} and {100 * (1 - TANK_RESERVE):.0f} % full": corners[0].words[0],
    }
    what = listed([words for words, is_varied in varied.items() if is_varied])
    basis = f"Varying {what} added {counted(len(new), 'state')} that the plant could be in."
    left_out = []
    if refused:
        left_out.append(
            f"{counted(refused, 'combination')} of pumps and levels would not be operated: a pump would run below a "
            "quarter of its rated flow, a demand would go unserved, or the steady pressure would be past a limit."
        )
    if (untried := len(duties) * len(corners) - most) > 0:
        left_out.append(f"The size of the network left {counted(untried, 'combination')} of pumps and levels untried.")
    return Candidates(new, (basis,) if new else (), tuple(left_out))


def _corners(model: Model, busiest: SteadyState, states: Sequence[SteadyState]) -> list[_Corner]:
    """The first two have the lowest and the highest pressures."""

    def drawn(state: SteadyState) -> float:
        return float(np.maximum(state.demand, 0.0).sum())

    peak, night = max(states, key=drawn), min(states, key=drawn)
    demands = [("peak demand", peak), ("least demand", night)] if drawn(peak) > 1.01 * drawn(night) else [("", busiest)]
    corners = []
    for (demand, like), (level, levels) in product(demands, _levels(model)):
        given = like.conditions
        conditions = replace(
            busiest.conditions,
            time=given.time,
            demands=given.demands,
            demand_factor=given.demand_factor,
            heads=given.heads,
            levels={**busiest.conditions.levels, **levels},
        )
        corners.append(_Corner((level, demand), conditions))
    return [corners[0], *corners[:0:-1]]


def _levels(model: Model) -> Iterator[tuple[str, Mapping[str, float]]]:
    """From all low to all high."""
    nodes = model.network.nodes
    tanks = {nodes.ids[node]: tank for node, tank in nodes.tanks.items() if tank.max_level > tank.min_level}
    fill = {"low": TANK_RESERVE, "high": 1 - TANK_RESERVE}
    separate = len(tanks) <= MOST_SEPARATE_TANKS
    for ends in product(fill, repeat=len(tanks)) if separate else ((end,) * len(tanks) for end in fill):
        levels = {
            name: tank.min_level + fill[end] * (tank.max_level - tank.min_level)
            for (name, tank), end in zip(tanks.items(), ends, strict=True)
        }
        each = ", ".join(f"tank {name} {end}" for name, end in zip(tanks, ends, strict=True))
        yield each if separate else f"all tanks {ends[0]}", levels


def _duties(model: Model, busiest: SteadyState) -> list[_Duty]:
    """One station at a time departs from the busiest state, after all have done so together."""
    usual = frozenset(running_pumps(model, busiest))
    stations: dict[str, list[str]] = defaultdict(list)
    for name, pump in model.pumps.items():
        if pump.operable or name in usual:
            stations[pump.station].append(name)
    choices = {station: _choices(model, names) for station, names in stations.items()}

    def duty(station: str, running: tuple[str, ...]) -> _Duty:
        at = f" at station {station}" if len(stations) > 1 and (len(stations[station]) > 1 or not running) else ""
        words = f"{listed(running) or 'no pump'} running{at}{', the others as usual' * (len(stations) > 1)}"
        return _Duty(words, usual.difference(stations[station]).union(running))

    duties = [_Duty("the usual pumps running" if model.pumps else "", usual)] if len(stations) != 1 else []
    if len(stations) > 1:
        fullest = frozenset(name for sets in choices.values() for name in sets[0])
        duties.append(_Duty("every station at its most pumps", fullest))
    in_turn = zip_longest(*([duty(station, running) for running in sets] for station, sets in choices.items()))
    duties += [found for rank in in_turn for found in rank if found]
    return list({found.running: found for found in reversed(duties)}.values())[::-1]


def _choices(model: Model, names: Sequence[str]) -> list[tuple[str, ...]]:
    """The sets of a station's pumps that may run: the most, each alone, none, and then those between."""
    most = min([len(names), *(limit for name in names if (limit := model.pumps[name].most_running))])
    by_size = sorted(names, key=lambda name: -model.pumps[name].rated_flow)
    between: Iterator[tuple[str, ...]]
    if len(names) <= MOST_SEPARATE_PUMPS:
        between = chain.from_iterable(combinations(by_size, count) for count in range(most, 1, -1))
    else:
        between = (tuple(by_size[:count]) for count in range(most, 1, -1))
    sets = [tuple(by_size[:most]), *((name,) for name in by_size), (), *between]
    return list(dict.fromkeys(tuple(name for name in names if name in chosen) for chosen in sets))


class _Usual:
    """Tells the states that someone would operate, by how far the known ones go."""

    def __init__(self, model: Model, states: Sequence[SteadyState]) -> None:
        self._model = model
        self._worst = np.max([self._past_limit(state) for state in states], axis=0)
        self._ever_cut_off = np.any([state.cut_off for state in states], axis=0)
        self._has_demand = np.any([state.demand > 0 for state in states], axis=0)
        self._least_flow = {}
        for name, pump in model.pumps.items():
            link = model.network.links.index[name]
            seen = [state.flow[link] / state.speed[link] for state in states if state.flow[link] > 0]
            self._least_flow[link] = min([LEAST_PUMP_FLOW * pump.rated_flow, *(flow / 2 for flow in seen)])

    def allows(self, state: SteadyState) -> bool:
        starved = any(state.flow[link] < least * state.speed[link] for link, least in self._least_flow.items())
        unserved = state.cut_off & self._has_demand & ~self._ever_cut_off
        # A place that is past a limit anyway follows the tanks, so it may go further.
        slack = np.where(self._worst > 0, 5 * ALLOWANCE_PAST_LIMIT, ALLOWANCE_PAST_LIMIT)
        return not (starved or unserved.any() or (self._past_limit(state) > self._worst + slack).any())

    def _past_limit(self, state: SteadyState) -> Floats:
        """In pascals, at both ends of each link."""
        model, nodes, links = self._model, self._model.network.nodes, self._model.network.links
        ends = np.array([links.start, links.end])
        pressure = (state.head - nodes.elevation)[ends] * model.fluid.specific_weight
        past = np.fmax(np.fmax(pressure - model.pipes.max_pressure, model.pipes.min_pressure - pressure), 0.0)
        return np.where((nodes.kind[ends] == NodeKind.JUNCTION) & ~state.cut_off[ends], past, 0.0)
