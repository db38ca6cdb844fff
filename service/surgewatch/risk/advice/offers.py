"""A change is offered only once it has been tried whole: the way there, the state it leads to, and all that could
happen from there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from surgewatch.core.formatting import listed
from surgewatch.errors import SurgewatchError
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.effects import Outcome, harms, outcomes, told, zone_of
from surgewatch.risk.advice.moves import way_to
from surgewatch.risk.advice.problem import Problem, carried
from surgewatch.risk.advice.pump_limits import suction_guesses
from surgewatch.risk.advice.supply_cost import cost_sentence
from surgewatch.risk.advice.trials import Remedy, Trials, caveat
from surgewatch.risk.advice.wording import action_words, lowered, predicted
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.causes import FOR_REVIEW, alarm_causes
from surgewatch.risk.contingencies import Contingency


@dataclass(frozen=True, eq=False)
class Offer:
    remedy: Remedy
    cost: float = 0.0
    """The share of the flow that is given up."""
    holdouts: tuple[Contingency, ...] = ()
    """Other contingencies that still hold the alarm up."""

    @property
    def is_refused(self) -> bool:
        return self.remedy.change is None


def offer(problem: Problem, change: Change, draft: Remedy) -> Offer:
    """`draft` gives the kind and the numbers, and what else is to be said. A refusal says what speaks against it."""
    trials, goal = problem.trials, problem.trials.goal
    action = action_words(trials, change)

    def refused(why: str) -> Offer:
        return Offer(Remedy("none", draft.subject, f"It would help to {action}, but {why}.", helps=False))

    try:
        after = trials.changed(change)
    except SurgewatchError as error:
        return refused(f"the state afterwards cannot be found: {error}")
    if harm := next(harms(trials, after), None):
        return refused(harm)
    way = way_to(trials, change) if change.speeds or change.openings else None
    if way and not way.assessment.is_safe:
        return refused(lowered(predicted(trials, way.assessment)))
    others = outcomes(trials, change, until=lambda found: found.is_worse)
    if others and others[-1].is_worse:
        return refused(f"then {lowered(predicted(trials, told(after, others[-1].after)))}")

    same = carried(trials, after, problem.contingency)
    own = after.named(after.judge(same)) if same else None
    holdouts = _holdouts(problem, after, others)
    is_cured = own is None or goal.is_reached(own)
    still_warns = own is not None and own.severity != "ok" and not goal.is_accepted(own)
    carriers = problem.pumps or list(change.openings)
    said = [
        _result(problem, own) if action else "",
        draft.sentence,
        way.sentence if way else "",
        cost_sentence(trials, change, carriers) if way else "",
        *_cautions(trials, after, others),
        f"The alarm stays for {listed([found.name for found in holdouts])}." if holdouts and is_cured else "",
    ]
    guesses = (*(own.evidence.guesses if own else ()), *(way.assessment.evidence.guesses if way else ()))
    guesses = tuple(dict.fromkeys((*draft.rests_on, *guesses, *suction_guesses(trials, after))))
    remedy = replace(
        draft,
        sentence=" ".join(filter(None, said)) + caveat(guesses),
        helps=own is None or goal.is_kept(own),
        action=action or None,
        rests_on=guesses,
        change=replace(change, events=way.events if way else ()),
        clears=is_cured and not still_warns and not holdouts,
    )
    cost = 1 - after.flow(carriers) / trials.flow(carriers) if trials.flow(carriers) else 0.0
    return Offer(remedy, max(round(cost, 3), 0.0), tuple(found.contingency for found in holdouts))


def _holdouts(problem: Problem, after: Trials, judged: Sequence[Outcome]) -> list[Assessment]:
    """An alarm ends only when all its contingencies have left the dead band, also those that the change misses."""
    trials = problem.trials
    if problem.alarm == FOR_REVIEW:
        return []
    altered = {found.after.name: found.after for found in judged}
    others = (
        altered.get(name) or trials.judge(contingency)
        for name, contingency in after.contingencies.items()
        if name != problem.contingency.name and (name in altered or (zone_of(after, contingency) & problem.zone).any())
    )
    unmet = [found for found in others if not trials.goal.is_reached(found)]
    causes = alarm_causes(after.model, after.state, unmet, reviewed=trials.goal.reviewed)
    return [found for found in unmet if causes[found.name] == problem.alarm]


def _result(problem: Problem, own: Assessment | None) -> str:
    goal, before, display = problem.trials.goal, problem.assessment.verdict, problem.trials.display
    if own is None or own.verdict is None or before is None:
        return "Then this cannot happen."
    if own.severity != "ok" and goal.is_accepted(own):
        return "Then it is back to what was accepted."
    if not own.is_safe:
        return f"That is not enough: {lowered(predicted(problem.trials, own))}."
    if before.telling.side == "upper":
        reached = f"reach no more than {display.pressure(own.verdict.upper.pressure)}"
    else:
        reached = f"fall no lower than {display.pressure(own.verdict.lower.pressure)}"
    return f"Then the pressure would {reached}{'' if goal.is_reached(own) else ', but a warning stays'}."


def _cautions(trials: Trials, after: Trials, judged: Sequence[Outcome]) -> Iterator[str]:
    for found in judged:
        if found.undoes and found.after.severity != "ok" and not trials.goal.is_accepted(found.after):
            yield f"See that it does not start again by itself: {lowered(predicted(trials, told(after, found.after)))}."
