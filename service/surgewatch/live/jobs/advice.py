"""Works out advice and uncertainty for the worst contingencies, after each screening of a changed state."""

import threading
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.live.jobs.runner import IDLE, Idle
from surgewatch.live.jobs.screening import ScreeningRequest
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.risk.advice.adviser import Advice, advise, without_unmeasured_vessels
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.causes import alarm_causes
from surgewatch.risk.screening import checkpoint
from surgewatch.risk.uncertainty import Uncertainty, estimate_uncertainty, is_near_a_limit
from surgewatch.status.guidance import Guidance
from surgewatch.status.snapshot import Snapshot

# Besides the worst of each alarm.
MOST_ADVISED = 6
MOST_ENSEMBLES = 4


class AdviceJob:
    def __init__(self, snapshots: SnapshotStore) -> None:
        self._snapshots = snapshots
        self.wake = threading.Event()
        self._waiting: list[ScreeningRequest] = []

    def follow(self, request: ScreeningRequest) -> None:
        advised = self._snapshots.current.guidance.advice
        if request.changed or any(assessment.name not in advised for assessment in _to_advise(self._snapshots.current)):
            self._waiting[:] = [request]
            self.wake.set()

    def step(self, _now: datetime) -> Idle | None:
        if not self._waiting:
            return IDLE
        request = self._waiting.pop()
        try:
            self._advise(request)
        except Exception:
            if not (self._waiting or request.overtaken.is_set()):
                self._waiting.insert(0, request)
            raise
        return IDLE if request.overtaken.is_set() else None

    def _advise(self, request: ScreeningRequest) -> None:
        snapshot = self._snapshots.current
        if request.overtaken.is_set():
            return
        check, state = checkpoint(request.overtaken), request.estimate.state
        wanted, near = (
            _to_advise(snapshot),
            [assessment for assessment in _of_the_estimate(snapshot) if is_near_a_limit(assessment)],
        )
        self._change(request, lambda old: _only(old, wanted, near))
        with Hydraulics(request.model) as hydraulics:
            trials = Trials(request.model, state, hydraulics, snapshot.display, check, _demands(snapshot))
            for alike in _alike(wanted):
                advice = advise(trials, alike[0])
                self._add(
                    request,
                    advice={assessment.name: replace(advice, contingency=assessment.name) for assessment in alike},
                )
            bare = without_unmeasured_vessels(trials)
            self._change(request, lambda old: replace(old, without_vessel=bare))
        for alike in _alike(near)[:MOST_ENSEMBLES]:
            if self._waiting:
                return
            band = estimate_uncertainty(request.model, state, alike[0].contingency, progress=check)
            self._add(request, bands={assessment.name: replace(band, name=assessment.name) for assessment in alike})

    def _add(
        self,
        request: ScreeningRequest,
        advice: dict[str, Advice] | None = None,
        bands: dict[str, Uncertainty] | None = None,
    ) -> None:
        self._change(
            request,
            lambda old: replace(
                old, advice={**old.advice, **(advice or {})}, uncertainty={**old.uncertainty, **(bands or {})}
            ),
        )

    def _change(self, request: ScreeningRequest, change: Callable[[Guidance], Guidance]) -> None:
        self._snapshots.revise(lambda now: {} if request.overtaken.is_set() else {"guidance": change(now.guidance)})


def _of_the_estimate(snapshot: Snapshot) -> list[Assessment]:
    """For a position that is merely possible, the advice is to find out."""
    shown = snapshot.screening.shown if snapshot.screening else {}
    return [assessment for assessment in snapshot.assessments if shown[assessment.name].alternative is None]


def _to_advise(snapshot: Snapshot) -> list[Assessment]:
    if (screening := snapshot.screening) is None:
        return []
    risks = [assessment for assessment in _of_the_estimate(snapshot) if assessment.severity != "ok"]
    causes = alarm_causes(screening.model, screening.state, risks)
    leaders = {causes[risk.name]: risk for risk in reversed(risks)}
    first = [risk for risk in risks if risk in leaders.values()]
    return first + [risk for risk in risks if risk not in first][:MOST_ADVISED]


def _alike(assessments: list[Assessment]) -> list[list[Assessment]]:
    groups: dict[object, list[Assessment]] = {}
    for assessment in assessments:
        groups.setdefault(assessment.contingency.scenario, []).append(assessment)
    return list(groups.values())


def _only(old: Guidance, advised: list[Assessment], near: list[Assessment]) -> Guidance:
    return replace(
        old,
        advice={
            assessment.name: old.advice[assessment.name] for assessment in advised if assessment.name in old.advice
        },
        uncertainty={
            assessment.name: old.uncertainty[assessment.name]
            for assessment in near
            if assessment.name in old.uncertainty
        },
    )


def _demands(snapshot: Snapshot) -> Floats | None:
    return np.array([state.demand for state in snapshot.forecast.states]) if snapshot.forecast else None
