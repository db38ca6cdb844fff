"""The risks of normal operation, each at the worst that the study finds for it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from surgewatch.acceptance.excess import Tolerance, excesses
from surgewatch.acceptance.extent import STEADY, Extent, extent_of, steady_extent, worst_of
from surgewatch.acceptance.low_tanks import LowTanks
from surgewatch.acceptance.rough_states import rough_outcomes
from surgewatch.core.display import Display
from surgewatch.estimation.operating_points import History
from surgewatch.network.model import Model
from surgewatch.network.scenario import PumpTrip
from surgewatch.risk.assessment import assess, worst_first
from surgewatch.risk.contingencies import Contingency, derive_contingencies
from surgewatch.risk.pool import Pool, open_pool
from surgewatch.risk.steady_limits import standing_violations
from surgewatch.risk.twins import SAME_MARGIN, find_twins
from surgewatch.risk.wording import describe, describe_standing
from surgewatch.site.file import Site
from surgewatch.study.operating_state import OperatingState
from surgewatch.study.states import site_states
from surgewatch.study.survey import Outcome, Risk, survey

# Every state that the search misses is an alarm later, so it may take longer than for a study's document.
EFFORT = 3.0
# The shares of the progress at which the states are known, and the study is done.
_STATES_DONE, _STUDY_DONE = 0.1, 0.8


@dataclass(frozen=True)
class DesignRisk:
    extent: Extent | None
    """None where no state could be judged."""
    message: str
    state: str
    """In which it is worst."""
    same_as: str | None = None
    """Another that is the same event, such as the trip of the only pump and the power failure."""


def design_risks(
    site: Site, model: Model, history: History, display: Display, progress: Callable[[float], None]
) -> dict[str, DesignRisk]:
    """Worst first. `model` is the calibrated one, and `progress` may raise."""
    states = site_states(site, model, history, lambda share: progress(_STATES_DONE * share)).states
    settings = site.screening
    with open_pool(settings.workers, settings.scheduler) as pool:
        found = survey(
            model,
            states,
            effort=EFFORT,
            duration=settings.duration,
            time_step=settings.time_step,
            pool=pool,
            progress=lambda share: progress(_STATES_DONE + (_STUDY_DONE - _STATES_DONE) * share),
        )
        studied = pool.map(
            _further_runs(site, model, states, pool),
            found.risks.values(),
            lambda share: progress(_STUDY_DONE + (1 - _STUDY_DONE) * share),
        )
    studied = [risk for risk in studied if risk.severity != "ok"]
    risks = {risk.name: _of_contingency(risk, display) for risk in studied}
    for name, first in _twins(model, studied).items():
        if _are_alike(model, risks[name].extent, risks[first].extent):
            risks[name] = replace(risks[name], same_as=first)
    risks |= _with_their_parts(risks, studied)
    standing = [(places, each) for each in states if (places := standing_violations(model, each.state))]
    if standing:
        places, worst = min(standing, key=lambda pair: pair[0][0].margin)
        extent = worst_of(steady_extent(places) for places, _ in standing)
        risks[STEADY] = DesignRisk(extent, describe_standing(places, display), worst.description)
    return risks


def _further_runs(site: Site, model: Model, states: Sequence[OperatingState], pool: Pool) -> Callable[[Risk], Risk]:
    """Adds the states that the study's search is known to pass by."""

    @cache
    def contingencies(operating: OperatingState) -> dict[str, Contingency]:
        timing = site.screening
        derived = derive_contingencies(model, operating.state, duration=timing.duration, time_step=timing.time_step)
        return {contingency.name: contingency for contingency in derived}

    tanks = LowTanks(model, states)

    def completed(risk: Risk) -> Risk:
        def contingency_in(operating: OperatingState) -> Contingency:
            return contingencies(operating)[risk.name]

        def run(operating: OperatingState) -> Outcome:
            found = pool.run(assess, model, operating.state, contingency_in(operating), try_guesses=False)
            return Outcome(operating, found)

        outcomes = [*risk.outcomes, *rough_outcomes(model, risk, run), *tanks.outcomes(risk, contingency_in, run)]
        worst = min(outcomes, key=lambda outcome: worst_first(outcome.assessment)[:2])
        return replace(risk, outcomes=tuple(dict.fromkeys([worst, *outcomes])))

    return completed


def _with_their_parts(risks: Mapping[str, DesignRisk], studied: Sequence[Risk]) -> dict[str, DesignRisk]:
    """A power failure may do in each place what the trip of a pump or a station that it includes does there.

    The search cannot find its worst state for every station at once, and whenever only one pump or one station
    runs, the two are the same event. Its margins and its length stay its own.
    """
    pumps = {risk.name: _tripped(risk) for risk in studied if risk.worst.assessment.contingency.kind == "trip"}
    wholes = {}
    for name, own in pumps.items():
        is_power_failure = name == "trip:all" or name.startswith("trip:station:")
        if is_power_failure and (extent := risks[name].extent):
            parts = (part for part, tripped in pumps.items() if name == "trip:all" or (tripped and tripped <= own))
            whole = worst_of([extent, *(risks[part].extent for part in parts)]) or extent
            extent = replace(extent, harms=whole.harms, unsupplied=whole.unsupplied, pipes=whole.pipes)
            wholes[name] = replace(risks[name], extent=extent)
    return wholes


def _tripped(risk: Risk) -> set[str]:
    events = (event for outcome in risk.outcomes for event in outcome.assessment.contingency.scenario.events)
    return {pump for event in events if isinstance(event, PumpTrip) for pump in event.pumps}


def _of_contingency(risk: Risk, display: Display) -> DesignRisk:
    extent = worst_of(extent_of(outcome.assessment) for outcome in risk.outcomes)
    if extent and extent.severity == "ok":  # By quick looks alone: a guess may yet make it a warning.
        extent = replace(extent, severity="warning")
    return DesignRisk(extent, describe(risk.worst.assessment, display), risk.worst.operating.description)


def _twins(model: Model, risks: list[Risk]) -> dict[str, str]:
    """Those that are at their worst in one state, and are one event there."""
    twins: dict[str, str] = {}
    for operating in dict.fromkeys(risk.worst.operating for risk in risks):
        there = (risk.worst.assessment for risk in risks if risk.worst.operating is operating)
        twins |= find_twins(model, operating.state, there)
    return twins


def _are_alike(model: Model, first: Extent | None, second: Extent | None) -> bool:
    if first is None or second is None:
        return False
    both_ways = (first, second), (second, first)
    return not any(excesses(*pair, Tolerance(SAME_MARGIN), model.network.links.ids, Display()) for pair in both_ways)


def with_twins(risks: Mapping[str, DesignRisk], names: Iterable[str]) -> list[str]:
    """An event that is accepted under one name must not go on alarming under another."""
    named = list(names)
    events = {risks[name].same_as or name for name in named if name in risks}
    return list(dict.fromkeys([*named, *(name for name, risk in risks.items() if (risk.same_as or name) in events)]))


def acceptable(risks: Mapping[str, DesignRisk]) -> dict[str, Extent]:
    return {name: risk.extent for name, risk in risks.items() if risk.extent}
