"""The calibration that the service runs on its schedule."""

from collections.abc import Callable, Collection, Sequence
from datetime import datetime, timedelta

from surgewatch.calibration.acceptance import Decision, decide
from surgewatch.calibration.steady.calibrate import Periods, SteadyResult, TooLittleDataError, calibrate_steady
from surgewatch.calibration.steady_claim import steady_claim
from surgewatch.calibration.transient.calibrate import recalibrate_transient
from surgewatch.calibration.transient.predictor import Check
from surgewatch.calibration.waiting import set_waiting
from surgewatch.history.past import with_former_places
from surgewatch.history.store import Store
from surgewatch.network.conditions import Conditions
from surgewatch.network.model import Model
from surgewatch.site.file import Site

# With nobody to look at the result, a steady fit needs a whole day.
SHORTEST_FIT = timedelta(hours=24)


def calibrate_automatically(
    site: Site,
    model: Model,
    store: Store,
    now: datetime,
    *,
    without: Collection[str],
    on_steady: Callable[[SteadyResult, Decision], None],
    check: Check,
    seen: Sequence[Conditions] = (),
) -> None:
    """Steady and then transient calibration, each under the rule of acceptance. Too little data is no error.

    `model` is the uncalibrated one, `without` are the tags to leave out of the steady fit, and `seen` is how the plant
    is run now. `on_steady` hears of the steady result at once, since the transient fit may take minutes. That one is
    tried even if the steady one fails.
    """
    site = with_former_places(site, model, store)
    try:
        result = calibrate_steady(site, model, store, now, Periods(end=now), without, shortest=SHORTEST_FIT)
    except TooLittleDataError:
        pass
    else:
        on_steady(result, decide(site, model, steady_claim(store, model, result, without, seen), now, check=check))
    finally:
        try:
            recalibrate_transient(site, model, store, now, check, seen)
        except TooLittleDataError:
            # The records behind it are gone, so nobody could confirm it.
            set_waiting(site, "transient", None)
