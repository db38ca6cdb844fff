"""The search for changes that cure a contingency: first what restores the normal, then what costs least supply."""

from collections.abc import Iterator
from dataclasses import replace

from surgewatch.errors import SurgewatchError
from surgewatch.risk.advice import levers
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.ladder import Threshold
from surgewatch.risk.advice.levers import Lever
from surgewatch.risk.advice.offers import Offer, offer
from surgewatch.risk.advice.problem import Problem
from surgewatch.risk.advice.trials import Remedy
from surgewatch.transient.devices.air_vessel import steady_air

MOST_COMBINATIONS, MOST_REFUSALS = 12, 3
# Where no single change is enough, the others are tried on top of this much air.
GENEROUS_FILLING = 0.4


def restoration(problem: Problem, undo: Change) -> Offer:
    """It bears the kind of the lever that it turns back, with that lever's bare limit."""
    trials, lever = problem.trials, None
    if len(undo.elements) == len(undo.air_volumes) == 1:
        ((vessel, value),) = undo.air_volumes.items()
        lever = levers.air(problem, vessel)
    elif len(undo.elements) == len(undo.speeds) and all(
        0 < to < trials.speed(name) for name, to in undo.speeds.items()
    ):
        found = levers.flow_levers(problem, Change())
        lever = next((each for each in found if each.setting(1.0).speeds.keys() == undo.speeds.keys()), None)
        value = max(undo.speeds.values())
    if lever and (outcome := problem.after(undo, fully=False)) and trials.goal.is_kept(outcome):
        draft = _draft(problem, lever, value, lever.ladder(problem, Change()).bare(value, lever.quantity))
    else:
        draft = _plain_draft(problem, undo)
    return offer(problem, undo, replace(draft, restores=True))


def by_air(problem: Problem, base: Change) -> Iterator[Offer]:
    for vessel in problem.vessels:
        if found := turned(problem, base, levers.air(problem, vessel)):
            yield found


def by_duty(problem: Problem, base: Change) -> Iterator[Offer]:
    """Each way to pump less, as far as it must go and no further."""
    if problem.is_ended_by(base):
        return
    yield from _combined(problem, base)
    for lever in levers.flow_levers(problem, base):
        if found := turned(problem, base, lever):
            yield found


def by_two_things(problem: Problem, base: Change) -> Iterator[Offer]:
    """More air and less flow, or fewer pumps and those slower."""
    model, state = problem.trials.model, problem.trials.state
    generous = {name: GENEROUS_FILLING * model.devices.air_vessels[name].volume for name in problem.vessels}
    air = {
        name: float(f"{volume:.2g}")
        for name, volume in generous.items()
        if volume > 1.5 * base.air_volumes.get(name, steady_air(model, state, name)[0])
        and not levers.drains(name, problem.assessment)
    }
    if air:
        base |= Change(air_volumes=air)
        yield from by_duty(problem, base)
    for switched in levers.combinations(problem, base)[:2]:
        if not problem.is_ended_by(base | switched):
            found = (turned(problem, base | switched, lever) for lever in levers.flow_levers(problem, base | switched))
            yield from filter(None, found)


def turned(problem: Problem, base: Change, lever: Lever) -> Offer | None:
    """As far as the whole alarm needs, or failing that as far as its own contingency does."""
    found = _turned(problem, base, lever)
    if found and found.holdouts:
        further = _turned(replace(problem, fellows=found.holdouts), base, lever)
        return further if further and further.remedy.clears else found
    return found


def search(problem: Problem, base: Change, lever: Lever, *, remember: bool = True) -> Threshold | None:
    """In the lever's own values. None where the lever makes it no better than it is."""
    trials, key = problem.trials, (problem.contingency.name, lever.kind, lever.subject)
    ladder = lever.ladder(problem, base)
    start = trials.last_answers.get(key, lever.start) if remember else lever.start
    failing_that = [] if problem.assessment.is_safe else [trials.goal.is_kept]
    if (rung := ladder.recommend(lever.floor, start, failing_that)) is None:
        return None
    if problem.assessment.is_safe and not trials.goal.is_reached(ladder.confirm(rung)):
        return None
    if remember:
        trials.last_answers[key] = lever.rungs[rung]
    return ladder.threshold(rung, ladder.bare(lever.rungs[rung], lever.quantity))


def _turned(problem: Problem, base: Change, lever: Lever) -> Offer | None:
    try:
        if (found := search(problem, base, lever)) is None:
            return None
    except SurgewatchError:
        return None
    change = base | (setting := lever.setting(found.recommended))
    is_alone = set(change.elements) == set(setting.elements)
    draft = _draft(problem, lever, found.recommended, found.bare) if is_alone else _plain_draft(problem, change)
    return offer(problem, change, replace(draft, rests_on=found.rests_on))


def _combined(problem: Problem, base: Change) -> Iterator[Offer]:
    goal, refusals = problem.trials.goal, 0
    for switched in levers.combinations(problem, base)[:MOST_COMBINATIONS]:
        change = _without_idle_steps(problem, base | switched)
        outcome = problem.after(change, fully=False)
        if outcome and not (goal.is_reached(outcome) if problem.assessment.is_safe else goal.is_kept(outcome)):
            continue
        found = offer(problem, change, _plain_draft(problem, change))
        # That a pump which stands cannot trip is no news.
        if outcome or not found.is_refused:
            yield found
        refusals += found.is_refused
        if found.remedy.clears or refusals == MOST_REFUSALS:
            return


def _without_idle_steps(problem: Problem, change: Change) -> Change:
    speeds = {pump: speed for pump, speed in change.speeds.items() if speed != problem.trials.speed(pump)}
    return replace(change, speeds=speeds)


def _draft(problem: Problem, lever: Lever, value: float, bare: float | None) -> Remedy:
    trials, recommended = problem.trials, lever.quantity(value)
    if lever.unit == "m3":
        limit, said = bare or 0.0, _about_air(problem, lever.subject, value, bare)
    else:
        limit = lever.quantity(bare or lever.rungs[0])
        said = f"At {trials.display.flow(limit)} it would only just keep the limits." if bare else ""
    return Remedy(lever.kind, lever.subject, said, True, lever.unit, limit, recommended)


def _about_air(problem: Problem, vessel: str, air: float, bare: float | None) -> str:
    model, state = problem.trials.model, problem.trials.state
    now, head = steady_air(model, state, vessel)
    said = [f"The bare limit is {bare:.2g} m³ of air, and the vessel holds {now:.2g} m³."] if bare else []
    if (own := model.devices.air_vessels[vessel]).precharge is not None:
        precharge = head * model.fluid.specific_weight * air / own.volume - model.fluid.atmospheric_pressure
        said.append(f"It takes a precharge of {problem.trials.display.pressure(precharge)}.")
    if vessel not in state.air_volume:
        said.append("No tag measures its air, so the new amount must be stated in the model too.")
    return " ".join(said)


def _plain_draft(problem: Problem, change: Change) -> Remedy:
    trials, subject = problem.trials, ", ".join(change.elements)
    if len(change.elements) == len(change.air_volumes) == 1:
        return Remedy("least_air", subject, "", True, "m3", None, change.air_volumes[subject])
    switched = [pump for pump, speed in change.speeds.items() if not (speed and trials.speed(pump))]
    kinds = {"pump_combination": switched, "highest_flow": change.speeds, "valve_opening": change.openings}
    kind = next((kind for kind, names in kinds.items() if len(names) == len(change.elements)), "combination")
    try:
        flow = trials.changed(change).flow(problem.pumps or change.openings)
    except SurgewatchError:
        flow = None
    return Remedy(kind, subject, "", True, "m3_s", flow, flow)
