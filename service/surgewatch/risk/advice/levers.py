"""What an operator can turn: a vessel's air, the speed of drives, a valve, and which pumps run."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from surgewatch.errors import SurgewatchError
from surgewatch.network.topology import LinkKind
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.effects import harms
from surgewatch.risk.advice.ladder import TWENTY_TO_A_DECADE, DeadEnds, Ladder, round_values
from surgewatch.risk.advice.problem import Problem
from surgewatch.risk.advice.pump_limits import has_drive
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.causes import USUAL_AIR
from surgewatch.transient.devices.air_vessel import steady_air

# Of a vessel's volume.
LEAST_FILLING, MOST_FILLING = 0.005, 0.9
# A first estimate aims at this share of the room.
AIM = 0.7
# From one setting that is tried to the next, the flow falls by this share of the present one at least.
FLOW_STEP = 0.04
# The service would not notice a smaller change of speed, in per cent.
LEAST_SLOWING, SLOWEST = 3, 30
# Every combination of up to this many pumps is tried; of more, the largest are stopped one after another.
MOST_COMBINED = 5
MOST_THROTTLED = 2
# Nearer to its seat a valve cannot be set finely, and wears.
LEAST_OPENING = 0.05


@dataclass(frozen=True, eq=False)
class Lever:
    kind: str
    subject: str
    unit: str
    rungs: Sequence[float]
    """Each does more than the last."""
    floor: int
    """The first of them that differs enough from the present setting."""
    setting: Callable[[float], Change]
    start: float
    """A first estimate of the answer."""
    quantity: Callable[[float], float] = lambda value: value
    """What a value comes to in `unit`."""
    too_far: Callable[[Assessment], bool] = lambda _: False
    dead_ends: DeadEnds = field(default_factory=DeadEnds)

    def ladder(self, problem: Problem, base: Change) -> Ladder:
        def trial(value: float, fully: bool, named: bool) -> Assessment:
            found = problem.after(base | self.setting(value), fully, named=named)
            assert found is not None, "no lever stops a pump or shuts a valve"
            return found

        goal, is_a_time = problem.trials.goal, self.unit == "s"
        return Ladder(trial, self.rungs, goal, self.too_far, is_a_time=is_a_time, dead_ends=self.dead_ends)


def drains(vessel: str, assessment: Assessment) -> bool:
    """Or nearly so, or within the range of a guess."""
    guessed = assessment.evidence.rests_on
    findings = (*assessment.findings, *(guessed.otherwise.findings if guessed else ()))
    if assessment.evidence.supply_lost:
        findings = tuple(finding for finding in findings if finding.level == "critical")
    return any(finding.subject == vessel and finding.kind.endswith("drains") for finding in findings)


def air(problem: Problem, vessel: str) -> Lever:
    """More air, unless the vessel drains. Less would only soften a slam by chance, and harden every other surge."""
    trials, verdict = problem.trials, problem.assessment.verdict
    volume, now = trials.model.devices.air_vessels[vessel].volume, steady_air(trials.model, trials.state, vessel)[0]
    rungs = round_values(LEAST_FILLING * volume, MOST_FILLING * volume, TWENTY_TO_A_DECADE)

    def setting(value: float) -> Change:
        return Change(air_volumes={vessel: value})

    if drains(vessel, problem.assessment):
        floor = sum(rung > (1 - USUAL_AIR) * now for rung in rungs)
        return Lever(
            "least_air", vessel, "m3", rungs[::-1], floor, setting, now, too_far=lambda found: not drains(vessel, found)
        )
    # The swing of a rigid column on a gas spring goes with one over the root of the air.
    estimate = now * ((verdict.share_used if verdict else 1.0) / AIM) ** 2
    floor = bisect_left(rungs, (1 + USUAL_AIR) * now)
    return Lever(
        "least_air", vessel, "m3", rungs, floor, setting, estimate, too_far=lambda found: drains(vessel, found)
    )


def flow_levers(problem: Problem, base: Change) -> Iterator[Lever]:
    """The drives of each bank of pumps, and the valves that carry most of the flow."""
    plant = problem.trials.changed(base)
    for bank in problem.banks:
        running = [pump for pump in bank if plant.speed(pump)]
        if drives := [pump for pump in running if has_drive(plant, pump)]:
            yield _slowing(problem, base, drives, running)
    yield from (_throttling(problem, base, valve) for valve in _throttles(problem, plant))


def _slowing(problem: Problem, base: Change, drives: Sequence[str], running: Sequence[str]) -> Lever:
    """The value is the speed of the fastest drive. The others keep their proportion to it."""
    plant = problem.trials.changed(base)
    fastest = max(map(plant.speed, drives))

    def setting(speed: float) -> Change:
        return Change(speeds={pump: round(speed * plant.speed(pump) / fastest, 5) for pump in drives})

    speeds = [percent / 100 for percent in range(math.floor(100 * fastest + 0.5) - LEAST_SLOWING, SLOWEST, -1)]
    return _by_flow(problem, base, "highest_flow", running, [fastest, *speeds], setting)


def _throttling(problem: Problem, base: Change, valve: str) -> Lever:
    now = problem.trials.changed(base).opening(valve)
    openings = [now, *reversed(round_values(LEAST_OPENING, 0.8 * now, TWENTY_TO_A_DECADE))]
    return _by_flow(problem, base, "valve_opening", [valve], openings, lambda at: Change(openings={valve: at}))


def _throttles(problem: Problem, plant: Trials) -> list[str]:
    """Where the kind of a valve is a guess, so is the flow at any opening."""
    model, links = plant.model, plant.model.network.links
    unknown = {name for guess in model.assumptions if guess.parameter == "kind" for name in guess.elements}
    largest = float(abs(plant.state.flow[problem.zone]).max(initial=0.0))
    found = [
        name
        for name, valve in model.valves.items()
        if valve.operable is not False
        and name not in unknown
        and (links.is_pipe[links.index[name]] or links.kind[links.index[name]] == LinkKind.TCV)
        and problem.in_zone(name)
        and plant.flow([name]) > largest / 2
    ]
    return sorted(found, key=lambda name: -plant.flow([name]))[:MOST_THROTTLED]


def _by_flow(
    problem: Problem,
    base: Change,
    kind: str,
    carriers: Sequence[str],
    values: Sequence[float],
    setting: Callable[[float], Change],
) -> Lever:
    """Of `values`, which begin with the present one, those that cut the flow and do no harm.

    Into a closed zone there are none, since the flow is the demand at any speed.
    """
    trials, verdict = problem.trials, problem.assessment.verdict

    def flow(value: float) -> float:
        return trials.changed(base | setting(value)).flow(carriers)

    rungs, now = [values[0]], flow(values[0])
    for value in values[1:]:
        try:
            if any(harms(trials, trials.changed(base | setting(value)))):
                break
        except SurgewatchError:
            break
        if flow(value) < flow(rungs[-1]) - FLOW_STEP * now:
            rungs.append(value)
    # Joukowsky's surge goes with the flow.
    estimate = now * AIM / max(verdict.share_used if verdict else 1.0, AIM)
    start = min(rungs, key=lambda value: abs(flow(value) - estimate))
    return Lever(kind, ", ".join(carriers), "m3_s", rungs, 1, setting, start, flow)


def combinations(problem: Problem, base: Change) -> list[Change]:
    """Other sets of running pumps that deliver less, the most flow first. Each bank keeps a pump running."""
    trials, plant = problem.trials, problem.trials.changed(base)
    found: dict[object, tuple[float, Change]] = {}
    for bank in problem.banks:
        for switched in _switchings(plant, bank):
            try:
                after = trials.changed(base | switched)
            except SurgewatchError:
                continue
            if after.flow(bank) < (1 - FLOW_STEP) * plant.flow(bank):
                # Of twins, one is enough.
                duty = bank[0], *sorted(round(after.flow([pump]), 4) for pump in bank)
                found.setdefault(duty, (after.flow(problem.pumps), switched))
    return [switched for _, switched in sorted(found.values(), key=lambda pair: -round(pair[0], 4))]


def _switchings(plant: Trials, bank: Sequence[str]) -> Iterator[Change]:
    running = [pump for pump in bank if plant.speed(pump)]
    if len(running) > MOST_COMBINED:
        by_flow = sorted(running, key=lambda pump: -plant.flow([pump]))
        yield from (Change(speeds=dict.fromkeys(by_flow[:count], 0.0)) for count in range(1, len(running)))
        return
    stoppable = [
        dict.fromkeys(stopped[::-1], 0.0)
        for count in range(1, len(running) + 1)
        for stopped in itertools.combinations(running[::-1], count)
    ]
    yield from (Change(speeds=stopped) for stopped in stoppable[:-1])
    # A smaller pump may take over. It starts before the other stops, so its station must have room for it.
    for pump in (pump for pump in bank if f"start:{pump}" in plant.contingencies):
        started = Change.by(*plant.contingencies[f"start:{pump}"].scenario.events).speeds
        yield from (Change(speeds={**started, **stopped}) for stopped in stoppable)
