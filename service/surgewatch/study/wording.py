"""A study's results as sentences."""

from collections.abc import Iterator, Sequence

from surgewatch.core.display import Display
from surgewatch.core.formatting import NONE, counted, duration, figures, listed, sentence
from surgewatch.core.units import convert
from surgewatch.network.model import Model
from surgewatch.risk.closures import left_out
from surgewatch.risk.limits import WARNING_SHARE
from surgewatch.risk.wording import describe, describe_standing
from surgewatch.study.facts import TOPICS, Fact
from surgewatch.study.operating_state import share_of_time
from surgewatch.study.register import Consequence, Entry
from surgewatch.study.study import Study
from surgewatch.study.survey import Outcome, Risk
from surgewatch.transient.setup.timing import event_links


def percent(share: float) -> str:
    """
    >>> percent(0.0), percent(0.002), percent(0.456), percent(0.998), percent(1.0)
    ('0 %', '< 1 %', '46 %', '> 99 %', '100 %')
    """
    if 1e-9 < share < 0.01:
        return "< 1 %"
    return "> 99 %" if 0.99 < share < 1 - 1e-9 else f"{100 * share:.0f} %"


def time_critical(found: Entry | Risk) -> str:
    return how_often(found.share_critical) if found.severity == "critical" else NONE


def how_often(share: float) -> str:
    return percent(share) if share else "not seen"


def length(metres: float, display: Display) -> str:
    """
    >>> length(0.0, Display()), length(412.3, Display()), length(12_340.0, Display())
    ('0 m', '412 m', '12.3 km')
    """
    if display.length_unit == "m" and metres >= 1000:
        return f"{figures(metres / 1000)} km"
    value = convert(metres, "m", display.length_unit)
    return f"{'< 1' if 0 < value < 0.5 else f'{value:,.0f}'} {display.length_unit}"


def consequence_cells(found: Consequence, display: Display) -> tuple[str, str, str]:
    seconds = found.time_below_atmospheric
    return (
        length(found.length_past_limit, display) if found.length_past_limit else NONE,
        display.flow(found.demand_affected) if found.demand_affected else NONE,
        duration(float(f"{seconds:.2g}")) if seconds else NONE,
    )


def margin_cell(margin: float | None, display: Display) -> str:
    return NONE if margin is None else display.pressure(margin)


def summary(study: Study, display: Display) -> list[str]:
    risks, states = list(study.survey.risks.values()), counted(len(study.survey.states), "operating state")
    if not risks:
        sentences = [
            f"In {states}, no pump can trip or start and no operable valve is open, so there is no contingency."
        ]
    else:
        count = {severity: sum(risk.severity == severity for risk in risks) for severity in _TALLY}
        tally = listed(
            [f"{count[severity]} {words[count[severity] > 1]}" for severity, words in _TALLY.items() if count[severity]]
        )
        total = f"{len(risks)} contingencies" if len(risks) > 1 else "1 contingency"
        sentences = [f"Of {total}, each at its worst in {states}, {tally}."]
    if critical := [risk for risk in risks if risk.severity == "critical"]:
        causes = sum(entry.severity == "critical" for entry in study.register)
        share = share_of_time(operating for risk in critical for operating in risk.critical)
        when = f"For {percent(share)} of the time, an event could cross a limit"
        if not share:
            when = "No limit is crossed in the states that fill the plant's time, only in others that it could be in"
        sentences.append(f"By cause, they come down to {counted(causes, 'critical risk')}. {when}.")
    if study.standing:
        sentences.append(describe_standing(study.standing, display))
    return sentences


_TALLY = {
    "critical": ("is critical", "are critical"),
    "unknown": ("could not be judged", "could not be judged"),
    "warning": ("gives a warning", "give a warning"),
    "ok": ("is ok", "are ok"),
}


def describe_risk(risk: Risk, display: Display) -> str:
    """Its worst case, the state of that, and what was not tried."""
    return " ".join([describe(risk.worst.assessment, display), *describe_states(risk, display)])


def describe_states(risk: Risk, display: Display) -> Iterator[str]:
    worst, ordinary = risk.worst, risk.worst_ordinary
    verdict = worst.assessment.verdict
    if verdict and verdict.margin >= 0 and verdict.share_used > WARNING_SHARE:
        yield f"That uses {percent(verdict.share_used)} of the room to the limit."
    if worst.operating.ordinary:
        yield f"The governing state is {worst.operating.description}."
    else:
        yield f"The governing state is possible, but has not been seen: {worst.operating.description}."
        if ordinary and ordinary.assessment.severity != worst.assessment.severity and ordinary.assessment.verdict:
            margin = display.pressure(ordinary.assessment.verdict.margin)
            yield f"The worst ordinary state that was run leaves a margin of {margin}."
    if unjudged := sum(outcome.assessment.severity == "unknown" for outcome in risk.outcomes[1:]):
        yield f"It could not be judged in {counted(unjudged, 'other state')}."
    if risk.critical and worst.assessment.is_safe:
        yield f"It may be critical in {counted(len(risk.critical), 'state')} that the study had no time for."
    if not risk.guesses_tried and risk.severity != "unknown":
        yield (
            "The guesses were not tried, so it cannot be called ok."
            if worst.assessment.is_safe
            else "The guesses were not tried."
        )
    if risk.not_run and risk.severity != "critical":
        yield f"Of its {len(risk.possible)} states, {len(risk.not_run)} were not studied."


def describe_duty(model: Model, outcome: Outcome, display: Display) -> str:
    """The flow that the event stops, if any."""
    links = {link for event in outcome.assessment.contingency.scenario.events for link in event_links(model, event)}
    flow = sum(abs(float(outcome.operating.state.flow[link])) for link in links)
    names = listed([model.network.links.ids[link] for link in sorted(links)])
    return f"Before the event, {display.flow(flow)} pass {names}." if flow else ""


def in_brief(entry: Entry, display: Display) -> str:
    """What it comes to, for a summary."""
    verdicts = [verdict for risk in entry.risks for own in risk.governing if (verdict := own.assessment.verdict)]
    if entry.severity != "critical" or not entry.consequence.length_past_limit:
        return describe(entry.worst.worst.assessment, display)
    parts = []
    for verb, extremes in (("fall", [own.lower for own in verdicts]), ("rise", [own.upper for own in verdicts])):
        if (worst := min(extremes, key=lambda extreme: extreme.margin)).margin < 0:
            parts.append(f"{verb} to {display.pressure(worst.pressure)} (limit {display.pressure(worst.limit)})")
    when = f"for {percent(entry.share_critical)} of the time" if entry.share_critical else "only in unusual states"
    main = length(entry.consequence.length_past_limit, display)
    worst_case = f"At worst the pressure would {' and '.join(parts)}, with {main} of main past a limit."
    return f"{worst_case} It is critical {when}."


def _by_key(facts: Sequence[Fact]) -> list[list[Fact]]:
    return [[fact for fact in facts if fact.key == key] for key in dict.fromkeys(fact.key for fact in facts)]


def describe_facts(facts: Sequence[Fact]) -> list[str]:
    """A phrase for each kind among them, such as "the inertia of pumps P1 and P2"."""
    phrases = []
    for own in _by_key(facts):
        what = TOPICS[own[0].key].what
        plural = "s" * (len(own) > 1 and not what.endswith(" of"))
        names = [fact.element for fact in own]
        if own[0].one_of_many:
            phrases.append(f"{what.removesuffix(' pipe')} the pipes, above all {listed(names[:3])}")
        else:
            phrases.append(f"{what}{plural} {listed(names, 5)}")
    return phrases


def fact_rows(facts: Sequence[Fact]) -> list[tuple[str, ...]]:
    """For each kind, in the order of its most useful: a number, what to find, what it decides, and where to look."""
    rows: list[tuple[str, ...]] = []
    for number, (own, phrase) in enumerate(zip(_by_key(facts), describe_facts(facts), strict=True), 1):
        cleared = list(dict.fromkeys(name for fact in own for name in fact.could_clear))
        settled = list(dict.fromkeys(name for fact in own for name in fact.could_confirm))
        decides = [
            f"could {verb} {listed(names)}" for verb, names in (("clear", cleared), ("settle", settled)) if names
        ]
        rows.append((str(number), sentence([phrase]), sentence(decides), TOPICS[own[0].key].where))
    return rows


def not_studied(study: Study) -> list[str]:
    """First what is particular to this study, then what no study covers."""
    risks, found = study.survey.risks.values(), list(study.candidates.left_out)
    possible, run = sum(len(risk.possible) for risk in risks), sum(len(risk.outcomes) for risk in risks)
    if run < possible:
        found.append(
            f"Of {possible:,} pairs of a contingency and a state, {run:,} were simulated: those that promised to be "
            "the worst. In the others a contingency may be worse than stated here. A larger --effort runs more."
        )
    if untried := [risk.name for risk in risks if not risk.guesses_tried and risk.severity != "unknown"]:
        found.append(
            f"The size of the network left no time to try the guesses for {listed(untried, 6)}. "
            "None of these is called ok, and they add no facts to find."
        )
    if unjudged := [risk.name for risk in risks if any(own.assessment.severity == "unknown" for own in risk.outcomes)]:
        found.append(f"In at least one state, {listed(unjudged, 6)} could not be judged.")
    if minor := left_out(study.model, study.model.design_state):
        found.append(minor)
    links, states = study.model.network.links, study.survey.states
    operable = (name for name, valve in study.model.valves.items() if valve.operable is not False)
    if shut := [name for name in operable if not any(own.state.is_open[links.index[name]] for own in states)]:
        valves = f"valve{'s' * (len(shut) > 1)} {listed(shut, 6)}"
        found.append(f"No state has {valves} open, so no closure there was studied.")
    if skipped := [case.name for case in study.failures.not_run]:
        found.append(f"The size of the network left no time for these failure cases: {listed(skipped, 6)}.")
    return [*found, *_NEVER_STUDIED]


_NEVER_STUDIED = (
    "Two events at once or in quick succession, such as a restart into the waves of a trip, and the opening of valves, "
    "unless the model has them as scenarios.",
    "Valves in other positions than the .inp and the history have, as during repairs; and demands beyond theirs, "
    "as for fire fighting or future growth.",
    "Filling, draining and trapped air; thrust on supports; fatigue; and the buckling of thin walls under vacuum.",
)
