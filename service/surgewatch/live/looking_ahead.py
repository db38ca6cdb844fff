"""The forecast, and the screening of the coming hours' worst states."""

import threading
from collections.abc import Iterator
from datetime import datetime

from surgewatch.history.store import Store
from surgewatch.live.bulletin import Bulletin
from surgewatch.live.jobs import Timer
from surgewatch.live.rounds import Order
from surgewatch.network.model import Model
from surgewatch.risk.assessment import assess
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.risk.screening import checkpoint
from surgewatch.situation import ComingRisk
from surgewatch.twin.forecast import Forecast, Forecaster
from surgewatch.twin.forecast_log import ForecastLog
from surgewatch.twin.outlook import worst_states

# After a change that is no operation, such as a vessel's loss of air, the forecast is renewed no sooner than this.
LEAST_PAUSE = 60.0


class Lookahead:
    def __init__(self, bulletin: Bulletin, store: Store, log: ForecastLog) -> None:
        self._bulletin, self._store, self._log = bulletin, store, log
        self.wake = threading.Event()
        self._timer = Timer(store.site.twin.forecast_interval)
        self._forecaster: tuple[Model, Forecaster] | None = None
        self._latest: Order | None = None
        self._done_for: threading.Event | None = None
        self._pause, self._changed = Timer(LEAST_PAUSE), False

    def follow(self, order: Order) -> None:
        self._latest, self._changed = order, self._changed or order.changed
        self.wake.set()

    def step(self, now: datetime) -> None:
        order = self._latest
        if order is None or order.overtaken.is_set() or self._bulletin.current.blind:
            return
        is_due = self._timer.is_due() or (self._changed and self._pause.is_due())
        if order.overtaken is self._done_for and not is_due:
            return
        self._done_for, self._changed = None, False
        if self._forecaster is None or self._forecaster[0] is not order.model:
            self._forecaster = order.model, Forecaster(self._store.site, order.model)
        self._forecaster[1].use(self._bulletin.habits)
        forecast = self._forecaster[1].forecast(order.estimate)
        self._bulletin.post(forecast=forecast)
        self._log.record(forecast)
        self._bulletin.post(forecast_accuracy=self._log.score(self._store, now))
        coming = tuple(self._coming(order, forecast))
        self._bulletin.revise(lambda _: {} if order.overtaken.is_set() else {"coming": coming, "looked_ahead": True})
        self._done_for = order.overtaken
        self._timer.restart()
        self._pause.restart()

    def _coming(self, order: Order, forecast: Forecast) -> Iterator[ComingRisk]:
        """On this thread alone, so that the present always has the cores. Each at the first time it is critical."""
        check, settings = checkpoint(order.overtaken), self._store.site.screening
        known = {one.name for one in self._bulletin.current.assessments if one.severity == "critical"}
        for ahead in worst_states(order.model, forecast):
            timing = {"duration": settings.duration, "time_step": settings.time_step}
            for contingency in derive_contingencies(order.model, ahead.state, **timing):
                if contingency.name not in known:
                    assessment = assess(order.model, ahead.state, contingency, check)
                    if assessment.severity == "critical":
                        known.add(contingency.name)
                        yield ComingRisk(ahead.since, assessment)
