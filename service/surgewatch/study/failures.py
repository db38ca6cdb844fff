"""Running the failure cases, as far as the work allows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.network.model import Model
from surgewatch.network.plausibility import impossible_nodes
from surgewatch.risk.assessment import assess, worst_first
from surgewatch.risk.pool import Pool
from surgewatch.study import failure_cases as cases
from surgewatch.study.failure_cases import FailureCase
from surgewatch.study.register import Consequence, consequence
from surgewatch.study.survey import Outcome, Survey, work_done

# In point updates. One case of each kind is run whatever it costs.
FAILURES_WORK = 4e9
# A case that keeps its limits is run again with the guesses, so this many runs are reckoned for each.
RUNS_OF_A_TRIAL = 3


@dataclass(frozen=True, eq=False)
class Failure:
    case: FailureCase
    outcome: Outcome
    consequence: Consequence


@dataclass(frozen=True, eq=False)
class Failures:
    studied: tuple[Failure, ...]
    """Worst first."""
    not_run: tuple[FailureCase, ...]


def study_failures(
    model: Model,
    survey: Survey,
    *,
    proposed: Sequence[FailureCase] = (),
    effort: float = 1.0,
    pool: Pool | None = None,
    progress: Callable[[float], None] | None = None,
) -> Failures:
    """From ordinary states. `proposed` are the cases of devices that a design would add."""
    pool = pool or Pool()
    ordinary = [operating for operating in survey.states if operating.ordinary]
    states = [operating for operating in ordinary if not impossible_nodes(model, operating.state)] or ordinary
    worst = [risk.worst for risk in survey.risks.values()]
    kinds = [
        list(cases.devices_out(model, worst)),
        list(proposed),
        *(list(find(model, states)) for find in _FINDERS),
    ]
    usual = sum(work_done(model, outcome.assessment) for outcome in worst) / max(len(worst), 1)
    work, chosen, not_run = effort * FAILURES_WORK, list[FailureCase](), list[FailureCase]()
    for rank, of_each_kind in enumerate(zip_longest(*kinds)):
        for case in filter(None, of_each_kind):
            work -= RUNS_OF_A_TRIAL * usual * len(case.trials)
            (chosen if rank == 0 or work >= 0 else not_run).append(case)
    studied = pool.map(lambda case: _run(case, pool), chosen, progress)
    studied.sort(
        key=lambda done: (-SEVERITY_RANK[done.outcome.assessment.severity], -done.consequence.length_past_limit)
    )
    return Failures(tuple(studied), tuple(not_run))


_FINDERS = (cases.prvs_failing_open, cases.prvs_failing_shut, cases.large_users, cases.hydrants, cases.bursts)


def _run(case: FailureCase, pool: Pool) -> Failure:
    looks = {
        trial: pool.run(assess, trial.model, trial.operating.state, trial.contingency, try_guesses=False)
        for trial in case.trials
    }
    trial = min(looks, key=lambda trial: worst_first(looks[trial]))
    outcome = Outcome(trial.operating, looks[trial])
    if looks[trial].severity == "ok":
        full = pool.run(assess, trial.model, trial.operating.state, trial.contingency)
        outcome = Outcome(trial.operating, full, guesses_tried=True)
    return Failure(case, outcome, consequence(trial.model, [outcome]))
