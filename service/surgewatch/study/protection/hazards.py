"""From a survey to what protection is designed for: the duties of each contingency, and the causes that need a cure."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from surgewatch.network.model import Model
from surgewatch.network.scenario import PumpTrip
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.contingencies import Contingency, likeness
from surgewatch.study.operating_state import OperatingState
from surgewatch.study.protection.load_cases import Duty, Runs
from surgewatch.study.protection.response import is_about_a_store
from surgewatch.study.protection.sites import distances_from
from surgewatch.study.survey import Outcome, Risk, Survey
from surgewatch.transient.setup.timing import event_links, event_nodes

# Where runs are cheap, a contingency is verified in up to this many states besides its governing ones.
MORE_STATES = 4


@dataclass(frozen=True, eq=False)
class Exposure:
    """A contingency, with the states in which a design is held to it."""

    name: str
    duties: dict[Duty, Outcome]
    """The worst first. Each has what the survey found."""
    is_hazard: bool
    is_new: bool = False
    """It comes with the design, and the outcomes are those of the protected model."""
    cutting_off: tuple[Duty, Outcome] | None = None
    """A state in which it cuts off a supply. No design cures that, so it is only reported."""

    @property
    def judged(self) -> list[Duty]:
        return [duty for duty, outcome in self.duties.items() if outcome.assessment.severity != "unknown"]


@dataclass(frozen=True, eq=False)
class Cause:
    """Hazards that one cure will answer."""

    exposures: tuple[Exposure, ...]
    stations: int
    """How many lose their power."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(exposure.name for exposure in self.exposures)

    @property
    def duties(self) -> list[Duty]:
        return list(dict.fromkeys(duty for exposure in self.exposures for duty in exposure.judged))


def is_hazard(model: Model, assessment: Assessment) -> bool:
    """It crosses a limit, or may with plausible values, or leaves a store without its reserve.

    One that merely comes near a limit is worth no money, and a loss of supply has no cure by surge protection.
    """
    evidence = assessment.evidence
    runs_low = evidence.supply_lost is None and any(is_about_a_store(model, found) for found in evidence.findings)
    return assessment.severity == "critical" or (assessment.is_safe and (evidence.rests_on is not None or runs_low))


def exposures(runs: Runs, survey: Survey) -> list[Exposure]:
    """Worst first. Contingencies that are one and the same share their duties."""
    model, known = runs.model, dict[tuple[OperatingState, object], Duty]()

    def duty_of(outcome: Outcome) -> Duty:
        contingency = outcome.assessment.contingency
        duty = Duty(outcome.operating.state, contingency)
        return known.setdefault((outcome.operating, likeness(model, contingency)), duty)

    found = []
    for name, risk in survey.risks.items():
        hazards = [outcome for outcome in risk.outcomes if is_hazard(model, outcome.assessment)]
        is_cheap = risk.worst.assessment.verdict is not None and runs.is_cheap(duty_of(risk.worst))
        chosen = [*hazards[:1], risk.worst, *(risk.governing if hazards or is_cheap else ())]
        chosen += _more_states(model, risk, chosen) if is_cheap else []
        lost = ((duty_of(its), its) for its in (*chosen, *risk.outcomes) if its.assessment.evidence.supply_lost)
        duties = {duty_of(outcome): outcome for outcome in chosen}
        found.append(Exposure(name, duties, bool(hazards), cutting_off=next(lost, None)))
    return found


def _more_states(model: Model, risk: Risk, chosen: list[Outcome]) -> list[Outcome]:
    """Once the column no longer parts, other states govern: the one with the most flow, or with the least room."""

    def flow(outcome: Outcome) -> float:
        links = [link for event in outcome.assessment.contingency.scenario.events for link in event_links(model, event)]
        return float(np.abs(outcome.operating.state.flow[links]).sum())

    def share(outcome: Outcome) -> float:
        return outcome.assessment.verdict.share_used if outcome.assessment.verdict else 0.0

    others = [outcome for outcome in risk.outcomes if outcome not in chosen]
    rankings = (sorted(others, key=key, reverse=True) for key in (flow, share))
    return list(dict.fromkeys(outcome for pair in zip(*rankings, strict=True) for outcome in pair))[:MORE_STATES]


def nodes_of(model: Model, duty: Duty) -> list[int]:
    return [node for event in duty.contingency.scenario.events for node in event_nodes(model, event)]


def nearest_first(model: Model, duties: Iterable[Duty], nodes: Sequence[int]) -> list[Duty]:
    """By the distance of their events from these nodes."""
    distance = distances_from(model, model.design_state, nodes) if nodes else np.zeros(len(model.network.nodes))
    return sorted(duties, key=lambda duty: float(distance[nodes_of(model, duty)].min(initial=np.inf)))


def causes(model: Model, found: Iterable[Exposure]) -> Iterator[Cause]:
    """In the order of their worst contingencies."""
    together: dict[tuple[str, frozenset[str]], list[Exposure]] = defaultdict(list)
    for exposure in found:
        if exposure.is_hazard:
            together[_cause_of(model, next(iter(exposure.duties)).contingency)].append(exposure)
    for (kind, subjects), its in together.items():
        yield Cause(tuple(its), len(subjects) if kind == "trip" else 0)


def _cause_of(model: Model, contingency: Contingency) -> tuple[str, frozenset[str]]:
    tripped = [pump for event in contingency.scenario.events if isinstance(event, PumpTrip) for pump in event.pumps]
    if pumps := tripped or (contingency.elements if contingency.kind == "start" else ()):
        return "trip" if tripped else "start", frozenset(model.pumps[pump].station for pump in pumps)
    return contingency.kind, frozenset(contingency.elements or [contingency.name])
