"""A whole calibration of a site: the steady fit, then the transient fit on top of what is in force by then."""

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from surgewatch.calibration.acceptance import Claim, Decision, decide
from surgewatch.calibration.accuracy.scoring import score_events
from surgewatch.calibration.corrected import drop_withdrawn_scores
from surgewatch.calibration.steady.calibrate import Periods, SteadyResult, TooLittleDataError, calibrate_steady
from surgewatch.calibration.steady_claim import steady_claim
from surgewatch.calibration.transient.calibrate import TransientResult, calibrate_transient
from surgewatch.calibration.versions import Confirmation, Scope, calibrated_model
from surgewatch.core.database import StorageError
from surgewatch.errors import SurgewatchError
from surgewatch.history.analysis import Analysis
from surgewatch.history.events.operations import OPERATED
from surgewatch.history.past import with_former_places
from surgewatch.history.store import Store
from surgewatch.network.model import Model
from surgewatch.site.file import Site

ShowProgress = Callable[[str], AbstractContextManager[Callable[[float], None] | None]]
"""Given the name of a long task, it yields a function that takes the share done."""

_MOST_SCORED = 20


@dataclass(frozen=True)
class Part:
    """One fit, steady or transient, and what became of it."""

    result: SteadyResult | TransientResult
    claim: Claim
    decision: Decision | None
    """None when it was not to be applied."""


@dataclass(frozen=True)
class CalibrationRun:
    parts: dict[Scope, Part]
    lacking: dict[Scope, str]
    """Why the history does not allow the other fits."""


def run_calibration(
    site: Site,
    model: Model,
    store: Store,
    clock: Callable[[], datetime],
    periods: Periods,
    without: Collection[str] = (),
    *,
    apply: bool,
    confirmation: Confirmation | None = None,
    show_progress: ShowProgress = lambda _: nullcontext(),
) -> CalibrationRun:
    """`model` is the uncalibrated one. With `apply`, each part is put to the rule of acceptance."""
    site = with_former_places(site, model, store)
    fits: dict[Scope, Callable[..., SteadyResult | TransientResult]] = {
        "steady": calibrate_steady,
        "transient": partial(_calibrate_transient, show_progress=show_progress),
    }
    parts: dict[Scope, Part] = {}
    lacking: dict[Scope, str] = {}
    for scope, fit in fits.items():
        try:
            result = fit(site, model, store, clock(), periods, without)
        except TooLittleDataError as error:
            lacking[scope] = error.cause
        else:
            claim = steady_claim(store, model, result, without) if isinstance(result, SteadyResult) else result.claim
            parts[scope] = Part(result, claim, decide(site, model, claim, clock(), confirmation) if apply else None)
    return CalibrationRun(parts, lacking)


def _calibrate_transient(
    site: Site,
    model: Model,
    store: Store,
    now: datetime,
    periods: Periods,
    without: Collection[str],
    show_progress: ShowProgress,
) -> TransientResult:
    """First finds the events in what is new, and scores them against the calibration in force."""
    if any(tag.measures in OPERATED for tag in site.tags.values()):
        in_force = calibrated_model(site, model)
        with Analysis(store.site, in_force, store) as analysis, show_progress("Looking for events") as progress:
            analysis.catch_up(progress)
            events = analysis.log.events(periods.start, periods.end)
        drop_withdrawn_scores(site)
        score_events(site, in_force, store, events, most=_MOST_SCORED, retry=True)
    site = site.model_copy(update={"tags": {name: tag for name, tag in site.tags.items() if name not in without}})
    try:
        return calibrate_transient(site, model, store, now, periods)
    except (StorageError, TooLittleDataError):
        raise
    except SurgewatchError as error:
        # The steady result stands all the same.
        raise TooLittleDataError(f"the recorded surges cannot be replayed: {error}") from None
