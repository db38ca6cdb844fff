"""What is true of a plant once advice has been followed, and whether brute force finds a remedy.

It shares the solver and the verdicts with the service, and none of the code that advises.
"""

import itertools
from dataclasses import replace

from closed_loop.advice_plants import state_of
from surgewatch.acceptance.accepted import only_cuts_supply
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.network.scenario import PumpSpeed, PumpTrip, Scenario, ValveMove
from surgewatch.risk.assessment import assess, examine
from surgewatch.risk.contingencies import Contingency, derive_contingencies, likeness, running_pumps
from surgewatch.risk.steady_limits import standing_violations

DEAD_BAND = 10_000.0
FILLINGS = (0.35, 0.5, 0.25, 0.6, 0.7, 0.15, 0.8)
SPEEDS = (0.95, 0.9, 0.87, 0.84, 0.81, 0.78)
OPENINGS = (0.5, 0.2, 0.1, 0.07, 0.05)
CLOSING_TIMES = (60.0, 180.0, 600.0, 1800.0)


class Truth:
    def __init__(self, model, state):
        self.model, self.state, self._known = model, state, {}
        self.contingencies = {found.name: found for found in derive_contingencies(model, state)}

    def __getitem__(self, name):
        contingency = self.contingencies[name]
        if (key := likeness(self.model, contingency)) not in self._known:
            self._known[key] = assess(self.model, self.state, contingency)
        return replace(self._known[key], contingency=contingency)

    def flow(self, pump):
        return self.state.flow[self.model.network.links.index[pump]]

    def then(self, air=None, speeds=None, openings=None, model=None):
        """The air is put in first."""
        charged = replace(self.state, air_volume={**self.state.air_volume, **(air or {})})
        conditions = self.state.conditions.with_speeds(speeds or {}).with_openings(openings or {})
        return Truth(model or self.model, state_of(model or self.model, conditions, charged))

    def operate(self, events, air=None):
        charged = replace(self.state, air_volume={**self.state.air_volume, **(air or {})})
        return assess(self.model, charged, Contingency("it", "scenario", "It", Scenario(events=tuple(events))))


def own_starts(before, after):
    """Of the pumps that have been stopped."""
    return {f"start:{pump}" for pump in running_pumps(before.model, before.state)} & after.contingencies.keys()


def what_is_worse(before, after, accepted):
    if len(standing_violations(after.model, after.state)) > len(standing_violations(before.model, before.state)):
        yield "a steady pressure is past its limit"
    for pump in running_pumps(after.model, after.state):
        if (
            after.flow(pump) < after.model.pumps[pump].rated_flow / 4
            and abs(after.flow(pump) - before.flow(pump)) > 1e-4
        ):
            yield f"pump {pump} is below its least flow"
    for name in sorted(after.contingencies.keys() - own_starts(before, after)):
        if (now := after[name]).severity == "ok" or accepted.holds(now):
            continue
        # With one pump left, its trip is the power failure, which is judged under that name.
        if name != "trip:all" and name.startswith("trip:") and len(running_pumps(after.model, after.state)) == 1:
            continue
        was = before[name] if name in before.contingencies else None
        if was is None or accepted.holds(was) or SEVERITY_RANK[now.severity] > SEVERITY_RANK[was.severity]:
            yield f"{name} has become {now.severity}"
        elif now.margin < min(was.margin - DEAD_BAND, 0):
            yield f"{name} has lost {was.margin - now.margin:.0f} Pa"


def is_quiet(found, accepted):
    """Ok, and a dead band away from a warning; or as accepted."""
    if accepted.narrowed(DEAD_BAND).holds(found) or only_cuts_supply(found):
        return True
    if found.severity != "ok":
        return False
    room = found.verdict.tightest.margin / (1 - found.verdict.share_used)
    return (0.8 - found.verdict.share_used) * room >= min(DEAD_BAND, 0.2 * room)


def brute_force(truth, members, accepted):
    """The first point of a grid that quiets the members of an alarm and makes nothing worse, or None."""
    for air, speeds, openings, model in _grid(truth, members):
        after = truth.then(air, speeds, openings, model)
        names = [name for name in members if name in after.contingencies]
        names += ["trip:all"] * any(name.startswith("trip:") for name in members)
        glances = (examine(after.model, after.state, after.contingencies[name], try_guesses=False) for name in names)
        if (
            all(is_quiet(glance, accepted) for glance in glances)
            and all(is_quiet(after[name], accepted) for name in names)
            and not any(what_is_worse(truth, after, accepted))
            and (not (speeds or openings) or truth.operate(_gently(truth, speeds, openings), air).is_safe)
        ):
            return f"air {air}, speeds {speeds}, openings {openings}{', a slower stroke' * bool(model)}"
    return None


def _grid(truth, members):
    model, running = truth.model, running_pumps(truth.model, truth.state)
    if "close:V" in members:
        for time in CLOSING_TIMES:
            yield {}, {}, {}, replace(model, valves={"V": replace(model.valves["V"], closing_time=time)})
    airs = [{name: share * vessel.volume} for name, vessel in model.devices.air_vessels.items() for share in FILLINGS]
    duties = []
    for count in range(len(running), 0, -1):
        stopped = dict.fromkeys(running[count:], 0.0)
        slower = [
            speed for speed in SPEEDS if model.pumps["P1"].variable_speed and speed < max(truth.state.speed) - 0.02
        ]
        duties += [(stopped, {}), *((stopped | dict.fromkeys(running[:count], speed), {}) for speed in slower)]
    duties += [({}, {valve: opening}) for valve in model.valves for opening in OPENINGS]
    singles = [(air, ({}, {})) for air in airs] + [({}, duty) for duty in duties if any(duty)]
    for air, duty in itertools.chain(singles, itertools.product(airs[:2], filter(any, duties))):
        yield air, *duty, None


def _gently(truth, speeds, openings):
    for number, (pump, speed) in enumerate(speeds.items()):
        own = truth.model.pumps[pump]
        if ramp := 120.0 if own.variable_speed else own.stop_time:
            yield PumpSpeed(pump=pump, to=speed, over=ramp, start=0.0 if speed else 150.0 * number)
        else:
            yield PumpTrip(pumps=(pump,), start=150.0 * number)
    yield from (ValveMove(valve=valve, to=opening, over=600.0) for valve, opening in openings.items())
