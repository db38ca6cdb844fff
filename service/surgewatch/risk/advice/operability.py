"""Whether each pump and valve may be operated now, and how fast."""

from dataclasses import replace

from surgewatch.core.formatting import figures
from surgewatch.network.scenario import Event, PumpSpeed, ValveMove
from surgewatch.risk.advice import ramps, strokes
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.effects import harms, is_grave, outcomes, takes_an_accepted_risk, told
from surgewatch.risk.advice.goal import surge_is_ok
from surgewatch.risk.advice.moves import own_stop
from surgewatch.risk.advice.operating import Operability, Operation, Permission
from surgewatch.risk.advice.pace import LONGEST_SOFT_START
from surgewatch.risk.advice.pump_limits import has_drive
from surgewatch.risk.advice.trials import Remedy, Trials, operation
from surgewatch.risk.advice.wording import lowered, predicted
from surgewatch.risk.closures import MOST_PRESUMED_VALVES
from surgewatch.risk.contingencies import Contingency
from surgewatch.transient.setup.timing import event_end

_AS_IT_IS = {"start": "stopped", "stop": "running", "open": "shut", "close": "open"}


def operable(trials: Trials) -> list[str]:
    """The pumps, the valves whose closure is screened, and as many of those that are shut."""
    valves = trials.model.valves
    shut = [name for name, valve in valves.items() if valve.operable is not False and not trials.opening(name)]
    shut.sort(key=lambda name: not valves[name].operable)
    screened = [name for name in valves if f"close:{name}" in trials.contingencies]
    return [*trials.model.pumps, *screened, *shut[:MOST_PRESUMED_VALVES]]


def operability(trials: Trials, element: str) -> Operability:
    """It judges the move, and the state that it leads to."""
    verb, own = _own_move(trials, element)
    leave = f"Leave it {_AS_IT_IS[verb]}"
    if own is None:
        why = (
            "it is out of service"
            if not trials.model.pumps[element].operable
            else "its station has no room or water for it"
        )
        return Operability(element, verb, "no", f"{leave}: {why}.")
    change = Change.by(*own.scenario.events)

    def answer(allowed: Permission, sentence: str) -> Operability:
        seconds = max(map(event_end, change.events)) if allowed in ("yes", "accepted") else None
        return Operability(element, verb, allowed, sentence, seconds, change)

    if harm := next(harms(trials, trials.changed(change)), None):
        return answer("no", f"{leave}: {harm}.")
    move = told(trials, trials.judge(own))
    if move.evidence.supply_lost:
        cut = replace(move, evidence=replace(move.evidence, findings=()))
        return answer("no", f"{leave}: {lowered(predicted(trials, cut))}.")
    after, judged = trials.changed(change), outcomes(trials, change, is_grave, with_undoing=False)
    if judged and is_grave(judged[-1]):
        allowed: Permission = "no" if judged[-1].after.severity == "critical" else "unknown"
        return answer(allowed, f"{leave}: afterwards {lowered(predicted(trials, judged[-1].after))}.")
    worse = next((found.after for found in judged if found.is_worse), None)
    caution = f" Afterwards {lowered(predicted(trials, told(after, worse)))}." if worse else ""
    taken = (found for found in judged if not found.after.is_safe)
    accepted = next((found for found in taken if takes_an_accepted_risk(trials, after, found)), None)
    yes: Permission = "accepted" if accepted else "yes"
    caution += f" Afterwards {lowered(predicted(trials, accepted.after))}, as was accepted." if accepted else ""
    if surge_is_ok(move):
        return answer(yes, f"{own.description} keeps the limits.{caution}")
    outcome = f"{predicted(trials, move)}."
    if (slower := _slower(trials, element, verb)) and slower.recommended:
        sentence = f"{outcome} {slower.sentence}{caution}"
        return Operability(element, verb, "slowly", sentence, slower.recommended, slower.change)
    if trials.goal.is_accepted(move):
        return answer("accepted", f"{outcome} That is no worse than was accepted.{caution}")
    if move.severity == "critical":
        return answer("no", f"{leave}: {lowered(outcome)}")
    return answer("unknown" if move.severity == "unknown" or move.evidence.rests_on else yes, outcome + caution)


def _own_move(trials: Trials, element: str) -> tuple[Operation, Contingency | None]:
    """At the pace that it is set to. Where that is a contingency, its result is known already."""
    known = trials.contingencies
    if element in trials.model.pumps and not trials.speed(element):
        return "start", known.get(f"start:{element}")
    if element in trials.model.pumps:
        stop: Event = own_stop(trials, element)
        if isinstance(stop, PumpSpeed):
            return "stop", operation([stop], f"Stopping pump {element} over {figures(stop.over)} s")
        trip = known.get(f"trip:{element}" if element != "all" else "trip:pump:all") or operation([stop])
        return "stop", replace(trip, description=f"Stopping pump {element} without a ramp")
    if trials.opening(element):
        return "close", known[f"close:{element}"]
    seconds = trials.model.valves[element].closing_time
    return "open", operation(
        [ValveMove(valve=element, to=1, over=seconds)], f"Opening valve {element} in {figures(seconds)} s"
    )


def _slower(trials: Trials, element: str, verb: Operation) -> Remedy | None:
    """None where it cannot be made to take longer."""
    trials = replace(trials, in_haste=True)
    if verb in ("close", "open"):
        found = (strokes.closing_time if verb == "close" else strokes.opening_time)(trials, element)
    else:
        pump, is_driven = trials.model.pumps[element], has_drive(trials, element)
        if not is_driven and not (pump.start_time if verb == "start" else pump.stop_time):
            return None
        if verb == "start":
            speed = Change.by(*trials.contingencies[f"start:{element}"].scenario.events).speeds[element]
            found = ramps.start_ramp(trials, element, speed)
        else:
            found = ramps.stop_ramp(trials, element)
        if not is_driven and (found.recommended or 0.0) > LONGEST_SOFT_START:
            return None
    return found if found.helps else None
