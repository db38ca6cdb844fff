"""The live state as something to try changes on."""

from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager

import numpy as np

from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.risk.advice.goal import Goal
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.pool import Pool, open_pool
from surgewatch.status.snapshot import Snapshot

CLUSTER = "cluster"
"""The name under which the screening reports its loss."""


def goal_of(snapshot: Snapshot) -> Goal:
    accepted = snapshot.accepted
    return Goal(
        lambda assessment, reserve: accepted.narrowed(reserve).holds(assessment),
        snapshot.site.alarms.dead_band,
        reviewed=bool(accepted.risks),
    )


def wait_to_start(snapshot: Snapshot, pump: str) -> str | None:
    """A sentence, if the surge of an earlier stop or start would add to that of starting this pump now."""
    if (restart := snapshot.guidance.awaited(snapshot.model, pump, snapshot.time)) is None:
        return None
    if restart.not_before is None:
        return "Not until the pressure is steady, since the station's last surge may not have died down."
    until = restart.not_before.astimezone(snapshot.site.zone)
    return f"Not before {until:%H:%M:%S}, when the station's last surge will have died down."


def pool_of(snapshot: Snapshot) -> AbstractContextManager[Pool]:
    """Nobody waits for a cluster that the screening has found to be lost."""
    settings = snapshot.site.screening
    return open_pool(settings.workers, None if CLUSTER in snapshot.faults else settings.scheduler)


def trials_of(
    snapshot: Snapshot,
    hydraulics: Hydraulics,
    check: Callable[[float], None],
    contingency: str | None = None,
    last_answers: dict[Hashable, float] | None = None,
    pool: Pool | None = None,
    *,
    name_guesses: bool = False,
) -> Trials:
    """From the estimated state, or from the one that a contingency supposes. It knows what has been screened there."""
    screening, forecast, settings = snapshot.screening, snapshot.forecast, snapshot.site.screening
    assert screening is not None
    supposed = screening.shown[contingency].alternative if contingency and contingency in screening.shown else None
    trials = Trials(
        screening.model,
        supposed.state if supposed else screening.state,
        hydraulics,
        snapshot.display,
        check,
        np.array([state.demand for state in forecast.states]) if forecast else None,
        goal_of(snapshot),
        {"duration": settings.duration, "time_step": settings.time_step},
        {} if last_answers is None else last_answers,
        name_guesses=name_guesses,
        pool=pool or Pool(settings.workers),
    )
    for result in screening.results:
        if result.alternative is supposed and not result.outdated and result.assessment.name not in screening.waiting:
            trials.knowing([result.assessment], result.made_in)
    return trials
