"""The forecast, and the screening of the coming hours' worst states."""

import threading
from collections.abc import Iterator
from datetime import datetime

from surgewatch.forecast.forecaster import Forecast, Forecaster
from surgewatch.forecast.log import ForecastLog
from surgewatch.forecast.worst_states import worst_states
from surgewatch.history.store import Store
from surgewatch.live.jobs.runner import IDLE, Idle, Timer
from surgewatch.live.jobs.screening import ScreeningRequest
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.network.model import Model
from surgewatch.risk.assessment import Assessment, assess
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.risk.screening import checkpoint
from surgewatch.status.snapshot import ComingRisk

# After a change that is no operation, such as a vessel's loss of air, the forecast is renewed no sooner than this.
LEAST_PAUSE = 60.0


class ForecastJob:
    def __init__(self, snapshots: SnapshotStore, store: Store, log: ForecastLog) -> None:
        self._snapshots, self._store, self._log = snapshots, store, log
        self.wake = threading.Event()
        self._timer = Timer(store.site.twin.forecast_interval)
        self._forecaster: tuple[Model, Forecaster] | None = None
        self._latest: ScreeningRequest | None = None
        self._done_for: threading.Event | None = None
        self._pause, self._changed = Timer(LEAST_PAUSE), False

    def follow(self, request: ScreeningRequest) -> None:
        self._latest, self._changed = request, self._changed or request.changed
        self.wake.set()

    def step(self, now: datetime) -> Idle | None:
        request = self._latest
        if request is None or request.overtaken.is_set() or not self._snapshots.current.status.has_state:
            return IDLE
        is_due = self._timer.is_due() or (self._changed and self._pause.is_due())
        if request.overtaken is self._done_for and not is_due:
            return IDLE
        self._done_for, self._changed = None, False
        if self._forecaster is None or self._forecaster[0] is not request.model:
            self._forecaster = request.model, Forecaster(self._store.site, request.model)
        self._forecaster[1].use(self._snapshots.patterns)
        forecast = self._forecaster[1].forecast(request.estimate)
        self._snapshots.revise(lambda _: {} if request.overtaken.is_set() else {"forecast": forecast})
        self._log.record(forecast)
        self._snapshots.post(forecast_accuracy=self._log.score(self._store, now))
        coming = tuple(self._coming(request, forecast))
        self._snapshots.revise(lambda _: {} if request.overtaken.is_set() else {"coming": coming, "looked_ahead": True})
        self._done_for = request.overtaken
        self._timer.restart()
        self._pause.restart()
        return None

    def _coming(self, request: ScreeningRequest, forecast: Forecast) -> Iterator[ComingRisk]:
        """On this thread alone, so that the present always has the cores. Each at the first time it is critical."""
        check, settings = checkpoint(request.overtaken), self._store.site.screening
        snapshot = self._snapshots.current

        def alarms(assessment: Assessment) -> bool:
            return assessment.severity == "critical" and snapshot.accepted.is_news(assessment)

        known = {assessment.name for assessment in snapshot.assessments if alarms(assessment)}
        for ahead in worst_states(request.model, forecast):
            timing = {"duration": settings.duration, "time_step": settings.time_step}
            for contingency in derive_contingencies(request.model, ahead.state, **timing):
                if contingency.name not in known:
                    assessment = assess(request.model, ahead.state, contingency, check)
                    if alarms(assessment):
                        known.add(contingency.name)
                        yield ComingRisk(ahead.since, assessment)
