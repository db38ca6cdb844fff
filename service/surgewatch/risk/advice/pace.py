"""Advice on a closure or a start that is too quick: how slow its actuator or starter must be."""

from bisect import bisect_left
from dataclasses import replace

from surgewatch.core.formatting import figures, listed
from surgewatch.network.valve_lift import actual_lift
from surgewatch.network.valve_loss import valve_at
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.cures import search
from surgewatch.risk.advice.ladder import DeadEnds, round_values
from surgewatch.risk.advice.levers import AIM, Lever
from surgewatch.risk.advice.offers import Offer, offer
from surgewatch.risk.advice.problem import Problem
from surgewatch.risk.advice.pump_limits import has_drive
from surgewatch.risk.advice.trials import Remedy
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.contingencies import DIRECT_START
from surgewatch.risk.evidence import Guess
from surgewatch.transient.setup.timing import wave_period

# A soft starter heats up, and only a drive can take longer than this.
LONGEST_SOFT_START = 63.0
MOST_VALVES = 3
_RESET = "It takes {} s now; the alarm ends once its {} is reset, and {} in the model."


def slower(problem: Problem) -> Offer | None:
    """With the other closures of the same alarm, since it ends only when all are slow enough."""
    if (own := _setting(problem)) is None:
        return None if problem.assessment.is_safe else Offer(_never(problem))
    change, draft = own
    found = offer(problem, change, draft)
    closures = [contingency for contingency in found.holdouts if contingency.kind == "close"][:MOST_VALVES]
    # Their own advice may be under way on another thread, and must not depend on which of the two is quicker.
    trials = problem.trials
    others = trials.pool.map(lambda other: _setting(Problem(trials, trials.judge(other)), remember=False), closures)
    for more, words in filter(None, others):
        change, draft = change | more, replace(draft, sentence=f"{draft.sentence} {words.sentence}")
    found = offer(problem, change, draft) if any(others) else found
    # Taking longer over this one move is still right, although a new setting would harm something else.
    return Offer(draft) if found.is_refused else found


def _setting(problem: Problem, *, remember: bool = True) -> tuple[Change, Remedy] | None:
    is_start = problem.contingency.kind == "start"
    lever = _starter(problem) if is_start else _actuator(problem)
    if (found := search(problem, Change(), lever, remember=remember)) is None:
        return None
    seconds, bare = found.recommended, found.bare
    limit = f" (the bare limit is {figures(bare)} s)" if bare else ""
    draft = Remedy(lever.kind, lever.subject, "", True, "s", bare, seconds, rests_on=found.rests_on)
    return lever.setting(seconds), (_start_words if is_start else _closure_words)(problem, draft, limit)


def _estimate(problem: Problem, own: float) -> float:
    """By Michaud, the surge goes with one over the time, once that is longer than a wave's round trip."""
    trials, verdict = problem.trials, problem.assessment.verdict
    round_trip = wave_period(trials.model, trials.state, problem.contingency.scenario.events, problem.zone) / 2
    return max(own, round_trip) * max(verdict.share_used if verdict else 1.0, 1.0) / AIM


def _own_closing_time(problem: Problem) -> tuple[float, bool]:
    """And whether that is a guess."""
    model, names = problem.trials.model, problem.contingency.elements
    links = model.network.links
    guessed = {name for guess in model.assumptions if guess.parameter == "closing_time" for name in guess.elements}
    own = min(valve_at(links, model.valves, links.index[name]).closing_time for name in names)
    return own, any(name in guessed or name not in model.valves for name in names)


def _actuator(problem: Problem) -> Lever:
    trials, names = problem.trials, problem.contingency.elements
    own, is_guess = _own_closing_time(problem)
    rungs = round_values(10 * trials.time_step, trials.longest_move)
    return Lever(
        "closing_time",
        ", ".join(names),
        "s",
        rungs,
        bisect_left(rungs, own / 3 if is_guess else 1.1 * own),
        lambda seconds: Change(closing_times=dict.fromkeys(names, seconds)),
        _estimate(problem, own),
        dead_ends=DeadEnds(lambda found: _empties_a_tank(problem, found)),
    )


def _empties_a_tank(problem: Problem, found: Assessment) -> bool:
    """Once the valve is shut, however slowly. Only an acceptance could then end the warning."""
    trials = problem.trials
    emptied = (finding.subject for finding in found.findings if finding.kind == "tank_empties")
    lasts = any(name not in trials.model.devices.surge_tanks for name in emptied)
    return lasts and found.is_safe and not (found.evidence.supply_lost or trials.goal.reviewed)


def _closure_words(problem: Problem, draft: Remedy, limit: str) -> Remedy:
    trials, contingency, names = problem.trials, problem.contingency, problem.contingency.elements
    own, is_guess = _own_closing_time(problem)
    if contingency.automatic:
        said = f"Have the valve that shuts {listed(names)} set to take no less than {draft.recommended:g} s{limit}."
    else:
        said = f"Close valve {names[0]} in no less than {draft.recommended:g} s{limit}, if it has to be shut at all."
    link = trials.model.network.links.index[names[0]]
    if (lift := actual_lift(trials.model, trials.state, link) * trials.opening(names[0])) < 0.995:
        said += f" That is for a whole stroke, and it stands {lift:.0%} open."
    if is_guess:
        return replace(draft, sentence=f"{said} The model does not state its closing_time.")
    return replace(draft, sentence=f"{said} {_RESET.format(figures(own), 'actuator', 'closing_time')}")


def _starter(problem: Problem) -> Lever:
    trials, (pump,) = problem.trials, problem.contingency.elements
    own = trials.model.pumps[pump].start_time or DIRECT_START
    rungs = round_values(min(own, DIRECT_START), trials.longest_move if has_drive(trials, pump) else LONGEST_SOFT_START)
    floor, start = bisect_left(rungs, 1.1 * own), _estimate(problem, own)
    return Lever("start_ramp", pump, "s", rungs, floor, lambda seconds: Change(start_times={pump: seconds}), start)


def _start_words(problem: Problem, draft: Remedy, limit: str) -> Remedy:
    pump, seconds = draft.subject, f"{draft.recommended:g} s{limit}"
    if own := problem.trials.model.pumps[pump].start_time:
        said = f"Start pump {pump} in no less than {seconds}. {_RESET.format(figures(own), 'ramp', 'start_time')}"
    elif has_drive(problem.trials, pump):
        said = f"Start pump {pump} in no less than {seconds}. The model does not state its start_time."
    else:
        said = f"Leave pump {pump} stopped, unless it has a soft starter that takes no less than {seconds}."
        guess = Guess(pump, "start_time", "The model does not say that it has a soft starter.")
        return replace(draft, sentence=said, rests_on=(guess, *draft.rests_on))
    return replace(draft, sentence=said)


def _never(problem: Problem) -> Remedy:
    names = problem.contingency.elements
    if problem.contingency.kind == "start":
        said = f"Leave pump {names[0]} stopped: no ramp that it can have makes its start safe."
        return Remedy("start_ramp", names[0], said, helps=False, unit="s")
    why = f"no closing time up to {problem.trials.longest_move:.0f} s is safe"
    said = f"Keep {listed(names)} {'from shutting' if problem.contingency.automatic else 'open'}: {why}."
    return Remedy("closing_time", ", ".join(names), said, helps=False, unit="s")
