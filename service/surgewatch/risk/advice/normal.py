"""What has changed from the normal, and which of that explains a risk.

The normal is the last state in which the contingency raised no alarm, or else the model's own.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_

import numpy as np

from surgewatch.errors import SurgewatchError
from surgewatch.network.conditions import Conditions
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import NodeKind
from surgewatch.network.vessel_air import with_air_kept
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.goal import Goal
from surgewatch.risk.advice.problem import Problem
from surgewatch.risk.advice.pump_limits import banks, has_drive
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.advice.wording import named, raised
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.causes import USUAL_AIR
from surgewatch.transient.devices.air_vessel import steady_air

# Less is no change: of a speed or a stroke, of a level in metres, and of a zone's demand as a share.
POSITION, LEVEL, DEMAND = 0.02, 0.5, 0.2
MOST_TRIED = 8


class Normals:
    """By contingency, the last state in which it raised no alarm."""

    def __init__(self) -> None:
        self.states: dict[str, SteadyState] = {}

    def get(self, name: str) -> SteadyState | None:
        return self.states.get(name)

    def note(self, state: SteadyState, assessments: Iterable[Assessment], goal: Goal) -> frozenset[str]:
        """Returns those for which this state is now the normal."""
        quiet = frozenset(
            found.name
            for found in assessments
            if goal.is_settled(found) or (found.severity == "ok" and goal.is_reached(found))
        )
        self.states = self.states | {name: _with_most_air(state, self.states.get(name)) for name in quiet}
        return quiet


def _with_most_air(state: SteadyState, earlier: SteadyState | None) -> SteadyState:
    """A slow leak must not become the normal."""
    if earlier is None or not np.allclose(earlier.speed, state.speed, atol=POSITION):
        return state
    air = {name: max(air, earlier.air_volume.get(name, 0.0)) for name, air in state.air_volume.items()}
    return replace(state, air_volume=air)


@dataclass(frozen=True, eq=False)
class Departure:
    sentence: str
    undo: Change = field(default_factory=Change)
    otherwise: Conditions | None = None
    """For what no operator can undo, the conditions without it."""


@dataclass(frozen=True, eq=False)
class Explanation:
    cause: str = ""
    undo: tuple[Change, ...] = ()
    """The least that cures it, and then all that helps."""


def explain(problem: Problem, normal: SteadyState | None) -> Explanation:
    """A departure is a cause only if the surge would be milder without it."""
    for state in filter(None, (normal, problem.trials.model.design_state)):
        found = [*air_departures(problem.trials, problem.vessels, state), *_positions(problem, state)][:MOST_TRIED]
        if causes := _causes(problem, [departure for departure in found if departure.undo]):
            least = _least(problem, causes)
            undo = (_undoing(least),) if least == causes else (_undoing(least), _undoing(causes))
            return Explanation(" ".join(departure.sentence for departure in causes), undo)
        for departure in (*found, *_surroundings(problem, state)):
            if departure.otherwise and _eases(problem, departure):
                return Explanation(departure.sentence)
    return Explanation()


def _undoing(departures: Iterable[Departure]) -> Change:
    return reduce(or_, (departure.undo for departure in departures), Change())


def _eases(problem: Problem, departure: Departure) -> bool:
    trials = problem.trials
    try:
        plant = trials.under(departure.otherwise) if departure.otherwise else trials.changed(departure.undo)
    except SurgewatchError:
        return False
    return problem.is_eased_in(plant) or (problem.assessment.is_safe and _cures(problem, [departure]))


def _cures(problem: Problem, departures: Sequence[Departure]) -> bool:
    change, is_reached = _undoing(departures), problem.trials.goal.is_reached
    found = (problem.after(change, fully) for fully in (False, True))
    return bool(change) and all(outcome is not None and is_reached(outcome) for outcome in found)


def _causes(problem: Problem, departures: list[Departure]) -> list[Departure]:
    """Where the water boils, each of two causes may hide the other."""
    helpful = [departure for departure in departures if _eases(problem, departure)]
    if len(departures) > max(len(helpful), 1) and not _cures(problem, helpful) and _cures(problem, departures):
        return _least(problem, departures)
    return helpful


def _least(problem: Problem, causes: list[Departure]) -> list[Departure]:
    """Air costs no supply, so it is always put right."""
    for departure in reversed(causes):
        rest = [other for other in causes if other is not departure]
        causes = rest if not departure.undo.air_volumes and _cures(problem, rest) else causes
    return causes


def air_departures(trials: Trials, vessels: Iterable[str], normal: SteadyState) -> Iterator[Departure]:
    """Of the vessels whose air is measured. The normal amount is given at the present pressure."""
    model, state = trials.model, trials.state
    earlier = with_air_kept(model, normal, state).air_volume
    for name in (name for name in vessels if name in state.air_volume):
        now, designed = state.air_volume[name], steady_air(model, replace(state, air_volume={}), name)[0]
        usual = float(f"{max(designed, earlier.get(name, designed)):.2g}")
        if abs(now / usual - 1) <= USUAL_AIR:
            continue
        words = "holds too much air" if now > usual else "has lost its air" if now < usual / 2 else "has lost air"
        yield Departure(f"Vessel {name} {words}: {now:.2g} m³, normally {usual:g}.", Change(air_volumes={name: usual}))


def _positions(problem: Problem, normal: SteadyState) -> Iterator[Departure]:
    trials, links = problem.trials, problem.trials.model.network.links
    own = problem.contingency.elements if problem.contingency.kind == "start" else ()
    yield from pump_departures(trials, [name for name in _pumps_near(problem) if name not in own], normal)
    for name, valve in trials.model.valves.items():
        now, usual = trials.opening(name), round(float(normal.opening[links.index[name]]), 3)
        if not problem.in_zone(name) and not problem.zone_nodes[_ends(trials, name)].any():
            continue
        if name in trials.state.conditions.fixed_open - normal.conditions.fixed_open:
            conditions = trials.state.conditions
            mended = replace(conditions, fixed_open=conditions.fixed_open - {name})
            yield Departure(f"Valve {name} has failed open.", otherwise=mended)
        elif abs(now - usual) > min(POSITION, 0.2 * usual + 0.005):
            sentence, undo = f"Valve {name} is {_position(now)}, normally {_position(usual)}.", {name: usual}
            if valve.operable is False:
                yield Departure(sentence, otherwise=trials.state.conditions.with_openings(undo))
            else:
                yield Departure(sentence, Change(openings=undo))


def _ends(trials: Trials, name: str) -> list[int]:
    """Those that are junctions."""
    nodes, links = trials.model.network.nodes, trials.model.network.links
    ends = (int(links.start[links.index[name]]), int(links.end[links.index[name]]))
    return [node for node in ends if nodes.kind[node] == NodeKind.JUNCTION]


def _pumps_near(problem: Problem) -> list[str]:
    return [name for name in problem.trials.model.pumps if problem.zone_nodes[_ends(problem.trials, name)].any()]


def _position(opening: float) -> str:
    return {0.0: "shut", 1.0: "open"}.get(opening, f"{100 * opening:.2g}% open" if opening < 0.995 else "open")


def pump_departures(trials: Trials, pumps: Sequence[str], normal: SteadyState) -> Iterator[Departure]:
    """A pump that runs in place of its twin is no change."""
    model = trials.model
    usual = {name: round(float(normal.speed[model.network.links.index[name]]), 2) for name in pumps}

    bank_of = {name: bank for bank, own in banks(model).items() for name in own}

    def make(name: str) -> tuple[str, str]:
        return bank_of[name], f"{model.pumps[name].rated_flow:.2g} {model.pumps[name].rated_head:.2g}"

    for name in [name for name in pumps if trials.speed(name) and not usual[name]]:
        resting = (other for other in pumps if usual[other] and not trials.speed(other) and make(other) == make(name))
        if twin := next(resting, None):
            usual[name], usual[twin] = usual[twin], 0.0
    for name, speed in usual.items():
        now, undo = trials.speed(name), Change(speeds={name: speed})
        if now and not speed:
            yield Departure(f"Pump {name} is running, and normally is not.", undo)
        elif speed and not now:
            yield Departure(f"Pump {name} has stopped.", undo if model.pumps[name].operable else Change())
        elif abs(now - speed) > POSITION and has_drive(trials, name):
            yield Departure(f"Pump {name} runs at {now:.0%} speed, normally {speed:.0%}.", undo)


def stopped_pumps(problem: Problem, normal: SteadyState | None) -> str:
    """Why a valve has become the only feed. It needs no run."""
    trials, state = problem.trials, normal or problem.trials.model.design_state
    idle = [name for name in _pumps_near(problem) if not trials.speed(name)]
    ran = [name for name in idle if state.speed[trials.model.network.links.index[name]]]
    if not ran or idle != _pumps_near(problem):
        return ""
    return f"{raised(named(ran))} {'have' if len(ran) > 1 else 'has'} stopped."


def _surroundings(problem: Problem, normal: SteadyState) -> Iterator[Departure]:
    trials, nodes = problem.trials, problem.trials.model.network.nodes
    state, conditions, height = trials.state, trials.state.conditions, trials.display.height
    risen = (state.head - normal.head) * (problem.zone_nodes & (nodes.kind != NodeKind.JUNCTION))
    for node in [node for node in np.argsort(-np.abs(risen))[:2].tolist() if abs(risen[node]) > LEVEL]:
        name, head = nodes.ids[node], float(normal.head[node])
        if tank := nodes.tanks.get(node):
            levels = height(state.head[node] - tank.floor), height(head - tank.floor)
            otherwise = replace(conditions, levels={**conditions.levels, name: head - tank.floor})
            yield Departure(f"Tank {name} stands at {levels[0]}, normally {levels[1]}.", otherwise=otherwise)
        else:
            sentence = (
                f"Reservoir {name} is {height(abs(risen[node]))} {'above' if risen[node] > 0 else 'below'} normal."
            )
            yield Departure(sentence, otherwise=replace(conditions, heads={**conditions.heads, name: head}))
    now, usual = (float(at.demand[problem.zone_nodes].sum()) for at in (state, normal))
    if abs(now - usual) > DEMAND * abs(usual) + 1e-4:
        demands = np.where(problem.zone_nodes, normal.demand, state.demand)
        otherwise = replace(conditions, demands=np.where(nodes.kind == NodeKind.JUNCTION, demands, np.nan))
        flow = trials.display.flow
        yield Departure(f"The demand here is {flow(now)}, normally {flow(usual)}.", otherwise=otherwise)
