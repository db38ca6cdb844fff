"""A whole study, from the candidate states to all that its document says."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

from surgewatch.network.model import Model
from surgewatch.risk.assessment import worst_first
from surgewatch.risk.limits import Extreme
from surgewatch.risk.pool import Pool
from surgewatch.risk.steady_limits import standing_violations
from surgewatch.study.facts import Fact, facts_to_find
from surgewatch.study.failure_cases import FailureCase, devices_out
from surgewatch.study.failures import Failures, study_failures
from surgewatch.study.operating_state import Candidates
from surgewatch.study.protection.costs import Costs
from surgewatch.study.protection.design import design_protection
from surgewatch.study.protection.protection import Protection
from surgewatch.study.register import Entry, risk_register
from surgewatch.study.survey import Outcome, Survey, survey

# A survey ends when it has run every state, but a design could be refined for ever.
MOST_DESIGN_EFFORT = 1000.0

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
    protection: Protection | None = None


def run_study(
    model: Model,
    candidates: Candidates,
    *,
    costs: Costs | None = None,
    effort: float = 1.0,
    duration: float | None = None,
    time_step: float | None = None,
    pool: Pool | None = None,
    show_progress: ShowProgress = lambda _: nullcontext(),
) -> Study:
    """With `costs`, the protection is designed too."""
    with show_progress("Contingencies") as progress:
        found = survey(
            model,
            candidates.states,
            effort=effort,
            duration=duration,
            time_step=time_step,
            pool=pool,
            progress=progress,
        )
    protection, proposed = None, []
    if costs is not None:
        with show_progress("Protection") as progress:
            most = min(effort, MOST_DESIGN_EFFORT)
            protection = design_protection(model, found, costs, progress, effort=most, pool=pool)
        proposed = list(_new_devices_out(model, protection))
    with show_progress("Failure cases") as progress:
        failures = study_failures(model, found, proposed=proposed, effort=effort, pool=pool, progress=progress)
    register, facts = risk_register(model, found), facts_to_find(model, found)
    return Study(model, candidates, found, register, failures, facts, _standing(model, candidates), protection)


def _new_devices_out(model: Model, protection: Protection) -> Iterator[FailureCase]:
    """In the events that were worst without the design."""
    compared = sorted(protection.comparisons, key=lambda own: worst_first(own.before or own.after))
    outcomes = [Outcome(own.state, own.after) for own in compared]
    for case in devices_out(protection.model, outcomes, besides=[name for _, name, _ in model.devices.named()]):
        yield replace(case, title=f"With the design: {case.title[0].lower()}{case.title[1:]}")


def _standing(model: Model, candidates: Candidates) -> tuple[Extreme, ...]:
    worst: dict[object, Extreme] = {}
    for operating in candidates.states:
        for extreme in standing_violations(model, operating.state) if operating.ordinary else ():
            place = extreme.place.node or extreme.place.pipe
            worst[place] = min(worst.get(place, extreme), extreme, key=lambda found: found.margin)
    return tuple(sorted(worst.values(), key=lambda extreme: extreme.margin))
