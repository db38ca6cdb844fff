"""The risks of normal operation, each at the worst that the study finds for it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from surgewatch.acceptance.extent import STEADY, Extent, excesses, extent_of, steady_extent, worst_of
from surgewatch.core.display import Display
from surgewatch.estimation.operating_points import History
from surgewatch.network.model import Model
from surgewatch.risk.steady_limits import standing_violations
from surgewatch.risk.twins import SAME_MARGIN, find_twins
from surgewatch.risk.wording import describe, describe_standing
from surgewatch.site.file import Site
from surgewatch.study.states import site_states
from surgewatch.study.survey import Risk, survey

# Every state that the search misses is an alarm later, so it may take longer than for a study's document.
EFFORT = 3.0
_SHARE_OF_THE_STATES = 0.1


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
    states = site_states(site, model, history, lambda share: progress(_SHARE_OF_THE_STATES * share)).states
    found = survey(
        model,
        states,
        effort=EFFORT,
        duration=site.screening.duration,
        time_step=site.screening.time_step,
        workers=site.screening.workers,
        progress=lambda share: progress(_SHARE_OF_THE_STATES + (1 - _SHARE_OF_THE_STATES) * share),
    )
    risks = {name: _of_contingency(risk, display) for name, risk in found.risks.items() if risk.severity != "ok"}
    for name, first in _twins(model, [found.risks[name] for name in risks]).items():
        if _are_alike(risks[name].extent, risks[first].extent):
            risks[name] = replace(risks[name], same_as=first)
    standing = [(places, each) for each in states if (places := standing_violations(model, each.state))]
    if standing:
        places, worst = min(standing, key=lambda pair: pair[0][0].margin)
        extent = worst_of(steady_extent(places) for places, _ in standing)
        risks[STEADY] = DesignRisk(extent, describe_standing(places, display), worst.description)
    return risks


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


def _are_alike(first: Extent | None, second: Extent | None) -> bool:
    if first is None or second is None:
        return False
    return not any(any(excesses(*pair, SAME_MARGIN, Display())) for pair in ((first, second), (second, first)))


def with_twins(risks: Mapping[str, DesignRisk], names: Iterable[str]) -> list[str]:
    """An event that is accepted under one name must not go on alarming under another."""
    named = list(names)
    events = {risks[name].same_as or name for name in named if name in risks}
    return list(dict.fromkeys([*named, *(name for name, risk in risks.items() if (risk.same_as or name) in events)]))


def acceptable(risks: Mapping[str, DesignRisk]) -> dict[str, Extent]:
    return {name: risk.extent for name, risk in risks.items() if risk.extent}
