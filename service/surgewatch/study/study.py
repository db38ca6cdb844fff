"""A whole study, from the candidate states to all that its document says."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from surgewatch.network.model import Model
from surgewatch.risk.limits import Extreme
from surgewatch.risk.steady_limits import standing_violations
from surgewatch.study.facts import Fact, facts_to_find
from surgewatch.study.failures import Failures, study_failures
from surgewatch.study.operating_state import Candidates
from surgewatch.study.register import Entry, risk_register
from surgewatch.study.survey import Survey, survey

ShowProgress = Callable[[str], AbstractContextManager[Callable[[float], None] | None]]
"""Given the name of a stage, it yields a function that takes the share done."""


@dataclass(frozen=True, eq=False)
class Study:
    model: Model
    candidates: Candidates
    survey: Survey
    register: tuple[Entry, ...]
    failures: Failures
    facts: tuple[Fact, ...]
    standing: tuple[Extreme, ...]
    """The places that are past a limit in an ordinary steady state, worst first."""


def run_study(
    model: Model,
    candidates: Candidates,
    *,
    effort: float = 1.0,
    duration: float | None = None,
    time_step: float | None = None,
    workers: int | None = None,
    show_progress: ShowProgress = lambda _: nullcontext(),
) -> Study:
    with show_progress("Contingencies") as progress:
        found = survey(
            model,
            candidates.states,
            effort=effort,
            duration=duration,
            time_step=time_step,
            workers=workers,
            progress=progress,
        )
    with show_progress("Failure cases") as progress:
        failures = study_failures(model, found, effort=effort, workers=workers, progress=progress)
    register, facts = risk_register(model, found), facts_to_find(model, found)
    return Study(model, candidates, found, register, failures, facts, _standing(model, candidates))


def _standing(model: Model, candidates: Candidates) -> tuple[Extreme, ...]:
    worst: dict[object, Extreme] = {}
    for operating in candidates.states:
        for extreme in standing_violations(model, operating.state) if operating.ordinary else ():
            place = extreme.place.node or extreme.place.pipe
            worst[place] = min(worst.get(place, extreme), extreme, key=lambda found: found.margin)
    return tuple(sorted(worst.values(), key=lambda extreme: extreme.margin))
