"""Schedules the screenings. A newer state replaces a waiting one, and an operation ends the screening under way."""

import contextlib
import threading
import time
from collections.abc import Callable, Set
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from surgewatch.errors import SurgewatchError
from surgewatch.estimation.estimator import Estimate
from surgewatch.live.jobs.runner import IDLE, Faults, Idle, Stopwatch
from surgewatch.live.screening_round import ScreeningRound
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.network.model import Model
from surgewatch.network.scenario import Scenario
from surgewatch.risk.assessment import AbandonedError
from surgewatch.risk.screening import Screener
from surgewatch.status.advising import CLUSTER
from surgewatch.status.screening import Screening
from surgewatch.status.snapshot import Snapshot
from surgewatch.transient.simulation import simulate


@dataclass(frozen=True, eq=False)
class ScreeningRequest:
    model: Model
    estimate: Estimate
    changed: bool
    """False when only the timer asks for it."""
    operated: frozenset[str]
    """The zones in which earlier results say nothing any more."""
    accepted: float = field(default_factory=lambda: time.monotonic())
    overtaken: threading.Event = field(default_factory=threading.Event)
    """Set at the next operation, and at shutdown: all work on this state is then in vain."""


class ScreeningScheduler:
    def __init__(
        self, snapshots: SnapshotStore, screener: Screener, faults: Faults, finished: Callable[[ScreeningRequest], None]
    ) -> None:
        self._snapshots, self._screener, self._faults, self._finished = snapshots, screener, faults, finished
        self.wake = threading.Event()
        self._lock = threading.Lock()
        self._waiting: ScreeningRequest | None = None
        self._overtaken = threading.Event()
        self._compiled = False
        self._unscreened: list[float] = []
        """When each change that has not been screened in full was accepted."""
        self.without_result = Stopwatch()

    @property
    def behind_for(self) -> float:
        """Seconds since the oldest change that no finished screening has seen."""
        with self._lock:
            return time.monotonic() - self._unscreened[0] if self._unscreened else 0.0

    def request(self, request: ScreeningRequest) -> None:
        with self._lock:
            if request.operated:
                self._overtaken.set()
                self._overtaken = threading.Event()
                self._snapshots.revise(lambda snapshot: _outdate(snapshot, request.operated))
            if request.changed and not (self._waiting and self._waiting.changed):
                self._unscreened[1:] = [request.accepted]
            changed = request.changed or bool(self._waiting and self._waiting.changed)
            self._waiting = replace(request, changed=changed, overtaken=self._overtaken)
        self.wake.set()

    def abandon(self) -> None:
        with self._lock:
            self._overtaken.set()

    def step(self, _now: datetime) -> Idle | None:
        if not self._compiled:
            # Here and not on the pool, whose threads a shutdown would have to wait for.
            with contextlib.suppress(SurgewatchError):
                simulate(self._snapshots.current.model, Scenario(duration=1e-9))
            self._compiled = True
        with self._lock:
            request, self._waiting = self._waiting, None
        if request is None:
            return IDLE
        try:
            with self.without_result:
                self._screen(request)
        except AbandonedError:
            return IDLE
        except Exception:
            with self._lock:
                self._waiting = self._waiting or request
                self._snapshots.revise(lambda snapshot: _outdate(snapshot, snapshot.zones.all, for_good=True))
            raise
        with self._lock:
            self._unscreened = [accepted for accepted in self._unscreened if accepted > request.accepted]
        if self._screener.cluster_fault:
            self._faults.note(CLUSTER, self._screener.cluster_fault)
        else:
            self._faults.clear(CLUSTER)
        self._finished(request)
        return None

    def _screen(self, request: ScreeningRequest) -> None:
        round_ = ScreeningRound(self._snapshots.current, request.model, request.estimate)
        for simulated, screening in enumerate(round_.run(self._screener, request.overtaken)):
            is_untimed = screening.waiting or (not simulated and screening.seconds is not None)
            seconds = screening.seconds if is_untimed else time.monotonic() - request.accepted
            self._publish(request, replace(screening, seconds=seconds))

    def _publish(self, request: ScreeningRequest, screening: Screening) -> None:
        with self._lock:
            if request.overtaken.is_set():
                raise AbandonedError
            self._snapshots.revise(lambda now: {"screening": screening, "guidance": now.guidance.valid_for(screening)})
        self.without_result.restart()


def _outdate(snapshot: Snapshot, zones: Set[str], *, for_good: bool = False) -> dict[str, Any]:
    """Unless it is `for_good`, the next round may find that a result still stands."""
    if (screening := snapshot.screening) is None:
        return {}
    results = tuple(
        replace(result, outdated=True, made_in=None if for_good else result.made_in) if result.zones & zones else result
        for result in screening.results
    )
    screening = replace(screening, results=results, unscreened=screening.unscreened | zones)
    return {
        "screening": screening,
        "guidance": snapshot.guidance.valid_for(screening),
        "forecast": None,
        "coming": (),
        "looked_ahead": False,
    }
