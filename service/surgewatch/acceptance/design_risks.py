"""The risks of normal operation, each at the worst that the study finds for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from surgewatch.acceptance.extent import STEADY, Extent, extent_of, steady_extent, worst_of
from surgewatch.core.display import Display
from surgewatch.estimation.operating_points import History
from surgewatch.network.model import Model
from surgewatch.risk.steady_limits import standing_violations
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


def acceptable(risks: Mapping[str, DesignRisk]) -> dict[str, Extent]:
    return {name: risk.extent for name, risk in risks.items() if risk.extent}
