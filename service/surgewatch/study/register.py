"""The risk register: the contingencies that are not ok, grouped by their cause."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from surgewatch.core.arrays import Bools
from surgewatch.core.formatting import listed
from surgewatch.core.severity import Severity
from surgewatch.network.model import Model
from surgewatch.network.scenario import LoadRejection, PumpTrip, ValveMove
from surgewatch.risk.assessment import Assessment
from surgewatch.study.operating_state import share_of_time
from surgewatch.study.survey import Outcome, Risk, Survey, urgency

Cause = Literal["power", "trip", "start", "valve", "automatic", "reject", "scenario", "supply", "unjudged"]

MOST_ENTRIES = 12


@dataclass(frozen=True)
class Consequence:
    length_past_limit: float
    demand_affected: float
    """What is drawn at the ends of the pipes that pass a limit, and what loses its supply."""
    time_below_atmospheric: float


@dataclass(frozen=True, eq=False)
class Entry:
    number: int
    cause: Cause
    places: tuple[str, ...]
    """The stations, valves, pipes, turbines or scenarios concerned."""
    risks: tuple[Risk, ...]
    """Worst first."""
    consequence: Consequence

    @property
    def worst(self) -> Risk:
        return self.risks[0]

    @property
    def severity(self) -> Severity:
        return self.worst.severity

    @property
    def margin(self) -> float | None:
        return min((risk.margin for risk in self.risks if risk.margin is not None), default=None)

    @property
    def share(self) -> float:
        """Of the time, in which one of its contingencies can happen."""
        return share_of_time(operating for risk in self.risks for operating in risk.possible)

    @property
    def share_critical(self) -> float:
        return share_of_time(operating for risk in self.risks for operating in risk.critical)

    @property
    def title(self) -> str:
        names, many = listed(self.places), "s" * (len(self.places) > 1)
        return {
            "power": "A power failure of the whole system",
            "trip": f"Pumps tripping at station{many} {names}",
            "start": f"Pumps starting at station{many} {names}",
            "valve": f"Closing valve{many} {names}",
            "automatic": f"A control or a full tank shutting {names}",
            "reject": f"Load rejection of turbine{many} {names}",
            "scenario": f"Scenario{many} {names}",
            "supply": f"Loss of supply on closing {names}",
            "unjudged": f"Not judged: {names}",
        }[self.cause]


def consequence(model: Model, outcomes: Iterable[Outcome]) -> Consequence:
    """Each figure is the worst of its own, so they may come from different states."""
    figures = [(0.0, 0.0, 0.0)]
    for outcome in outcomes:
        if verdict := outcome.assessment.verdict:
            demand = _demand_affected(model, outcome, verdict.pipe_margins < 0)
            figures.append((verdict.length_past_limit, demand, verdict.time_below_atmospheric))
    return Consequence(*np.max(figures, axis=0).tolist())


def _demand_affected(model: Model, outcome: Outcome, past: Bools) -> float:
    nodes, links, lost = model.network.nodes, model.network.links, outcome.assessment.evidence.supply_lost
    affected = np.zeros(len(nodes), bool)
    affected[links.start[past]] = affected[links.end[past]] = True
    affected[[nodes.index[name] for name in lost.nodes] if lost else []] = True
    state = outcome.operating.state
    return float(np.maximum(state.demand + state.emitter_flow, 0.0)[affected].sum())


def risk_register(model: Model, survey: Survey) -> tuple[Entry, ...]:
    """Worst first. Where there would be too many, the milder ones of a cause and a severity share an entry."""
    groups: dict[tuple[Cause, str], list[tuple[Risk, tuple[str, ...]]]] = defaultdict(list)
    ranked = sorted(survey.risks.values(), key=urgency)
    for risk in ranked:
        if risk.severity != "ok":
            cause, places = _cause(model, risk)
            groups[cause, "" if cause in ("supply", "unjudged", "power") else places[0]].append((risk, places))
    kinds = [(cause, members[0][0].severity) for (cause, _), members in groups.items()]
    alone = next((n for n in range(len(kinds), 0, -1) if n + len(set(kinds[n:])) <= MOST_ENTRIES), 0)
    merged: dict[object, list[tuple[Risk, tuple[str, ...]]]] = defaultdict(list)
    causes = {}
    for position, (kind, members) in enumerate(zip(kinds, groups.values(), strict=True)):
        key: object = position if position < alone else kind
        merged[key] += members
        causes[key] = kind[0]
    order = {risk.name: position for position, risk in enumerate(ranked)}
    entries = []
    for number, (key, members) in enumerate(merged.items(), 1):
        members.sort(key=lambda member: order[member[0].name])
        risks = tuple(risk for risk, _ in members)
        places = tuple(dict.fromkeys(place for _, own in members for place in own))
        outcomes = (outcome for risk in risks for outcome in risk.outcomes)
        entries.append(Entry(number, causes[key], places, risks, consequence(model, outcomes)))
    return tuple(entries)


def _cause(model: Model, risk: Risk) -> tuple[Cause, tuple[str, ...]]:
    """A scenario that trips pumps or shuts a valve has the same cause as that contingency."""
    assessment = risk.worst.assessment
    contingency, events = assessment.contingency, assessment.contingency.scenario.events
    if risk.severity == "unknown":
        return "unjudged", (risk.name,)
    tripped = [pump for event in events if isinstance(event, PumpTrip) for pump in event.pumps]
    if contingency.kind == "trip" or tripped:
        wells = [event.node for event in events if event.kind == "demand_change" and contingency.kind == "trip"]
        sources = (*_stations(model, tripped), *wells)
        # A power failure is one station's trip only where no other can be running.
        is_general = len(sources) > 1 or (risk.name == "trip:all" and len(_stations(model, list(model.pumps))) > 1)
        return "power" if is_general else "trip", sources
    if contingency.kind == "close" and _only_cuts_off(risk):
        return "supply", contingency.elements
    if contingency.kind == "close":
        return "automatic" if contingency.automatic else "valve", contingency.elements
    if contingency.kind == "start":
        return "start", _stations(model, contingency.elements)
    match events:
        case [LoadRejection(turbine=turbine), *_]:
            return "reject", (turbine,)
        case [*_, ValveMove(valve=valve, to=0)]:
            return "valve", (valve,)
    return "scenario", (risk.name,)


def _stations(model: Model, pumps: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(model.pumps[pump].station for pump in pumps))


def _only_cuts_off(risk: Risk) -> bool:
    def is_harmless(assessment: Assessment) -> bool:
        return assessment.is_safe and assessment.evidence.rests_on is None

    assessments = [outcome.assessment for outcome in risk.outcomes]
    return all(map(is_harmless, assessments)) and risk.worst.assessment.evidence.supply_lost is not None
