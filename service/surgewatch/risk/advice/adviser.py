"""What to do about a contingency: its cause, and the remedies in the order in which to take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from surgewatch.core.formatting import listed
from surgewatch.network.scenario import PumpTrip
from surgewatch.network.state import SteadyState
from surgewatch.risk.advice import cures, pace, protection, strokes
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.goal import surge_is_ok
from surgewatch.risk.advice.normal import Explanation, explain, stopped_pumps
from surgewatch.risk.advice.offers import Offer
from surgewatch.risk.advice.problem import Problem, parts_at_risk
from surgewatch.risk.advice.trials import Remedy, Trials
from surgewatch.risk.advice.wording import named
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.contingencies import likeness, running_pumps

NOTHING_IS_SAFE = "No change in operation makes this safe; do not raise the flow."
NEEDS_PROTECTION = "It needs protection, such as a new or larger air vessel: `surgewatch study --protect` sizes that."
BY_DESIGN = "No change from the normal explains this risk, so an engineer should accept it or have it cured."
AS_ACCEPTED = "It is no worse than was accepted. Nothing needs doing."
MOST_OFFERED = 3


@dataclass(frozen=True, eq=False)
class Advice:
    contingency: str
    remedies: tuple[Remedy, ...]
    """The best first."""
    cause: str = ""
    """What has changed from the normal, if that explains it."""
    normal: SteadyState | None = None
    """The state that was taken for normal, unless that is the model's."""

    @property
    def sentence(self) -> str:
        """Of the alternatives, only what to do."""
        best = next((remedy for remedy in self.remedies if remedy.change), None)
        return " ".join(
            f"Or {remedy.action}{'' if remedy.clears else ', which leaves an alarm'}."
            if remedy.action and remedy is not best
            else remedy.in_full
            for remedy in self.remedies
        )


def advise(
    trials: Trials, assessment: Assessment, *, thorough: bool = False, normal: SteadyState | None = None
) -> Advice:
    """`thorough` goes on to other ways after one that is enough. `normal` is a state in which it raised no alarm."""
    name = assessment.name
    if assessment.verdict is None or assessment.severity == "unknown":
        return Advice(name, (_note(name, "Treat it as unsafe until it can be simulated."),))
    if assessment.severity == "ok" and trials.goal.is_reached(assessment):
        return Advice(name, (Remedy("none", name, "Nothing needs doing."),))
    if trials.goal.is_settled(assessment):
        return Advice(name, (Remedy("none", name, AS_ACCEPTED),))
    worst, *elsewhere = parts_at_risk(trials, assessment)
    worst = worst if worst is assessment else trials.named(worst)
    problem = Problem(trials, worst)
    if worst.evidence.supply_lost and surge_is_ok(worst):
        return Advice(name, (*_about_supply(worst), *_other_zones(elsewhere)), stopped_pumps(problem, normal))
    explanation = explain(problem, normal)
    remedies = _ranked(problem, _offers(problem, explanation, thorough), bool(explanation.cause))
    # Whoever is told to keep a valve open should read that before how to shut it.
    in_order = [*_about_supply(worst), *remedies] if worst.contingency.kind == "close" else remedies
    in_order += _about_supply(worst) if worst.contingency.kind != "close" else ()
    return Advice(name, (*in_order, *_other_zones(elsewhere)), explanation.cause, normal)


def _note(subject: str, sentence: str) -> Remedy:
    return Remedy("none", subject, sentence, helps=False)


def _offers(problem: Problem, explanation: Explanation, thorough: bool) -> list[Offer]:
    offers: list[Offer] = []

    def is_settled() -> bool:
        return any(found.remedy.clears for found in offers)

    for undo in explanation.undo:
        offers += [] if is_settled() else [cures.restoration(problem, undo)]
    base = Change() if is_settled() else _to_build_on(offers, explanation)
    kind = problem.contingency.kind
    if kind in ("close", "start") and (thorough or not is_settled()):
        offers += filter(None, [slower := pace.slower(problem)])
        # Nobody need start the pump or shut the valve, so it is not worth any supply unless it is past a limit.
        is_enough = slower is not None and slower.remedy.helps and (problem.assessment.is_safe or not thorough)
        if kind == "start" or is_enough:
            return offers

    def on_the_base(found: Iterator[Offer]) -> list[Offer]:
        return [replace(one, remedy=replace(one.remedy, restores=bool(base and one.remedy.change))) for one in found]

    air_is_restored = any(found.remedy.clears and found.remedy.kind == "least_air" for found in offers)
    if not air_is_restored and (thorough or not is_settled()):
        offers += on_the_base(cures.by_air(problem, base))
    if thorough or not is_settled():
        offers += on_the_base(cures.by_duty(problem, base))
    if not is_settled():
        offers += on_the_base(cures.by_two_things(problem, base))
    if base and not is_settled():
        offers += cures.by_duty(problem, Change())
    return offers


def _to_build_on(restorations: Sequence[Offer], explanation: Explanation) -> Change:
    """What can be restored, where that alone is not enough."""
    if possible := [found.remedy.change for found in restorations if found.remedy.change]:
        return replace(possible[-1], events=())
    return Change(air_volumes=explanation.undo[-1].air_volumes) if explanation.undo else Change()


def _ranked(problem: Problem, offers: list[Offer], has_a_cause: bool) -> list[Remedy]:
    assessment = problem.assessment

    def rank(found: Offer) -> tuple[object, ...]:
        remedy = found.remedy
        sure = remedy.helps and not remedy.rests_on
        return not (remedy.clears or remedy.unit == "s"), not remedy.helps, not remedy.restores, found.cost, not sure

    best: dict[object, Offer] = {}
    for found in sorted((found for found in offers if found.remedy.kind != "none"), key=rank):
        best.setdefault((found.remedy.kind, found.remedy.subject), found)
    kept = list(best.values())
    if any(found.remedy.clears for found in kept):
        kept = [found for found in kept if found.remedy.clears or found.remedy.unit == "s" or _restores(found)]
    kept = kept[:MOST_OFFERED]
    remedies = [found.remedy for found in kept]
    facts = list(_facts_to_find(assessment))
    if any(remedy.helps for remedy in remedies):
        # Finding a fact costs no supply.
        is_cheaper = assessment.evidence.warns_of_guesses_alone and kept[0].cost > 0 and not remedies[0].restores
        if is_cheaper:
            return [*facts, *remedies]
        is_by_design = kept[0].cost > 0 and not has_a_cause
        return [*remedies, _note(assessment.name, BY_DESIGN)] if is_by_design else remedies
    refusals = [found.remedy for found in offers if found.remedy.kind == "none"][:1] * (
        has_a_cause or not assessment.is_safe
    )
    if assessment.evidence.warns_of_guesses_alone:
        return [*remedies, *facts]
    if assessment.is_safe:
        verdict = "It stays within the limits; avoid raising the flow."
    else:
        verdict = NEEDS_PROTECTION if refusals or remedies else f"{NOTHING_IS_SAFE} {NEEDS_PROTECTION}"
    return [*remedies, *refusals, _note(assessment.name, verdict), *facts]


def _restores(found: Offer) -> bool:
    return found.remedy.restores and found.remedy.helps


def _about_supply(assessment: Assessment) -> Iterator[Remedy]:
    contingency = assessment.contingency
    by_hand = contingency.kind == "close" and not contingency.automatic
    emptied = [finding.subject for finding in assessment.findings if finding.kind == "tank_empties"]
    if by_hand and emptied and not assessment.evidence.supply_lost:
        yield _note(assessment.name, f"Keep {listed(contingency.elements)} open, or tank {listed(emptied)} runs empty.")
    if lost := assessment.evidence.supply_lost:
        keep = f"Keep {listed(contingency.elements)} open unless" if by_hand else "It matters unless"
        sentence = f"{keep} {listed(lost.nodes)} can do without water; no surge protection supplies it."
        yield _note(assessment.name, sentence)


def _facts_to_find(assessment: Assessment) -> Iterator[Remedy]:
    if guessed := assessment.evidence.rests_on:
        settles = "it settles this" if assessment.is_safe else "that may show it to be safe"
        sentence = f"Find {listed(guessed.phrases, most=9)}, and state that in the model: {settles}."
        yield Remedy("none", assessment.name, sentence, helps=False, rests_on=guessed.guesses)


def _other_zones(parts: Sequence[Assessment]) -> Iterator[Remedy]:
    events = (event for part in parts for event in part.contingency.scenario.events)
    if pumps := [pump for event in events if isinstance(event, PumpTrip) for pump in event.pumps]:
        sentence = f"That is for the zone that is worst off. It is also a risk at {named(pumps)}."
        yield _note(parts[0].name, sentence)


def advise_all(trials: Trials, risks: Sequence[Assessment]) -> list[Advice]:
    """For an engineer, on every core: with a two-stage stroke, or a first size of the device that is lacking."""

    def in_turn(alike: Sequence[Assessment]) -> list[Advice]:
        advice = [advise(trials, assessment, thorough=True) for assessment in alike]
        designs = tuple(_designs(trials, alike[0], advice[0]))
        return [replace(found, remedies=found.remedies + designs) for found in advice]

    groups: dict[object, list[Assessment]] = {}
    for risk in risks:
        groups.setdefault(likeness(trials.model, parts_at_risk(trials, risk)[0].contingency), []).append(risk)
    answers = {found.contingency: found for advice in trials.pool.map(in_turn, groups.values()) for found in advice}
    return [answers[risk.name] for risk in risks]


def _designs(trials: Trials, assessment: Assessment, advice: Advice) -> Iterator[Remedy]:
    for remedy in advice.remedies:
        if remedy.kind == "closing_time" and remedy.subject in trials.model.valves:
            yield from filter(None, [strokes.two_stage_closure(trials, remedy)])
    if assessment.severity == "critical" and not any(remedy.helps for remedy in advice.remedies):
        yield from protection.new_protection(trials, parts_at_risk(trials, assessment)[0])


def without_unmeasured_vessels(trials: Trials) -> Assessment | None:
    """A power failure if the vessels whose air nobody measures were waterlogged. None when there are none."""
    unmeasured = [name for name in trials.model.devices.air_vessels if name not in trials.state.air_volume]
    pumps = running_pumps(trials.model, trials.state)
    if not unmeasured or not pumps:
        return None
    bare = protection.without_vessels(trials, unmeasured).attempt([PumpTrip(pumps=tuple(pumps))], to_the_end=True)
    description = f"Without vessel {', '.join(unmeasured)}, whose air is not measured, a power failure"
    return replace(bare, contingency=replace(bare.contingency, name="trip:all", kind="trip", description=description))
