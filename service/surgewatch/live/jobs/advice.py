"""After each screening, works out whatever guidance the present state lacks, the most pressing first."""

import logging
import threading
from collections.abc import Hashable, Iterable
from datetime import datetime
from functools import partial

from surgewatch.core.severity import Severity
from surgewatch.errors import SurgewatchError
from surgewatch.live.advice_agenda import Agenda, Round, Task, of_the_estimate
from surgewatch.live.jobs.runner import IDLE, Idle
from surgewatch.live.jobs.screening import ScreeningRequest
from surgewatch.live.normal_states import NormalStates
from surgewatch.live.pump_stops import PumpStops
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.state import SteadyState
from surgewatch.network.state_difference import operations
from surgewatch.risk.advice.adviser import Advice
from surgewatch.risk.advice.trials import Remedy
from surgewatch.risk.assessment import AbandonedError
from surgewatch.status.advising import goal_of, pool_of, trials_of
from surgewatch.status.guidance import Key
from surgewatch.status.snapshot import Snapshot


def _is_operated(old: SteadyState, new: SteadyState) -> bool:
    return any(changed.any() for changed in operations(old, new).values())


class AdviceJob:
    def __init__(self, snapshots: SnapshotStore) -> None:
        self._snapshots, self.wake = snapshots, threading.Event()
        self._latest: Round | None = None
        self._finished: Round | None = None
        self._task: Task | None = None
        self._grades: dict[Key, set[Hashable]] = {}
        self._normal_states = NormalStates(snapshots.current.site.data)
        self._advised: dict[str, Severity] = {}
        self._last_answers: dict[Hashable, float] = {}

    def follow(self, request: ScreeningRequest) -> None:
        snapshot, last = self._snapshots.current, self._latest
        if (screening := snapshot.screening) is None or request.overtaken.is_set():
            return
        goal, estimated = goal_of(snapshot), of_the_estimate(screening)
        self._normal_states.note(screening, estimated, goal)
        alarmed = {risk.name for risk in last.at_risk} if last else set()
        at_risk = [
            found
            for found in estimated
            if found.severity != "ok" or (found.name in alarmed and not goal.is_reached(found))
        ]
        stops = (last.stops if last else PumpStops()).after(screening.model, screening.state, request.estimate.time)
        self._advised = {risk.name: risk.severity for risk in at_risk if self._advised.get(risk.name) == risk.severity}
        news = frozenset(risk.name for risk in at_risk if risk.name not in self._advised)
        earlier = last.before_the_operation if last else None
        earlier = last.screening if last and _is_operated(last.screening.state, screening.state) else earlier
        earlier = earlier if earlier and earlier.model is screening.model else None
        self._latest = Round(snapshot, screening, request.overtaken, stops, at_risk, news, earlier)
        self.wake.set()

    def step(self, _now: datetime) -> Idle | None:
        round_ = self._latest
        if round_ is None or round_ is self._finished or round_.overtaken.is_set():
            return IDLE
        errors = []
        self._normal_states.save(round_.screening)
        with Hydraulics(round_.screening.model) as hydraulics, pool_of(self._snapshots.current) as pool:
            check = partial(self._check, round_)
            trials = trials_of(round_.snapshot, hydraulics, check, last_answers=self._last_answers, pool=pool)
            if earlier := round_.before_the_operation:
                results = (result for result in earlier.results if not (result.alternative or result.outdated))
                trials.remembering({result.assessment: result.made_in for result in results if result.made_in})
            tasks = list(Agenda(round_, trials, self._normal_states.normals).tasks())
            self._keep_only(tasks)
            for task in filter(self._is_lacking, tasks):
                # A screening that is under way has the cores, and wakes this job when it is done.
                under_way = (screening := self._snapshots.current.screening) and screening.waiting
                if self._latest is not round_ or (task.can_wait and under_way):
                    return IDLE
                try:
                    self._carry_out(task)
                except AbandonedError:
                    raise
                except Exception as error:  # One that fails must not hold the others up.
                    errors.append(error)
        if errors:
            raise errors[0]
        self._finished = round_
        return None

    def _is_lacking(self, task: Task) -> bool:
        return task.key not in self._snapshots.current.guidance.bases or task.grade not in self._grades[task.key]

    def _keep_only(self, tasks: Iterable[Task]) -> None:
        """What this round would not work out, or not in that way, is withdrawn."""
        wanted: dict[Key, set[Hashable]] = {}
        for task in tasks:
            wanted.setdefault(task.key, set()).add(task.grade)

        def pruned(now: Snapshot) -> dict[str, object]:
            guidance = now.guidance
            for key in now.guidance.bases:
                guidance = guidance if self._grades[key] <= wanted.get(key, set()) else guidance.without(key)
            return {"guidance": guidance}

        self._snapshots.revise(pruned)

    def _carry_out(self, task: Task) -> None:
        self._task = task
        try:
            entry = task.work()
        except SurgewatchError as error:
            logging.getLogger(__name__).info("No %s for %s: %s", *task.key, error)
            sentence = f"No advice could be worked out: {error}. Make no quick change, and do not raise the flow."
            name = task.key[1]
            entry = Advice(name, (Remedy("none", name, sentence, helps=False),)) if task.key[0] == "advice" else None

        def added(now: Snapshot) -> dict[str, object]:
            if now.screening is None or not task.basis.stands_for(now.screening, task.key[1]):
                return {}
            earlier = self._grades[task.key] if task.key in now.guidance.bases else set()
            self._grades[task.key] = earlier | {task.grade}
            return {"guidance": now.guidance.with_entry(task.key, entry, task.basis)}

        self._snapshots.revise(added)
        if task.key[0] == "advice" and task.basis.severity:
            self._advised[task.key[1]] = task.basis.severity

    def _check(self, round_: Round, _share: float) -> None:
        """What can wait ends once it is in vain, or a newer state lacks advice.

        It must never block: a simulation calls it while holding locks that a screening needs.
        """
        task, now, latest = self._task, self._snapshots.current, self._latest
        if round_.overtaken.is_set():
            raise AbandonedError
        if task and task.can_wait and now.screening and now.screening.state is not round_.screening.state:
            newer = latest.at_risk if latest and latest is not round_ else []
            lacks_advice = any(risk.name not in now.guidance.advice for risk in newer)
            if lacks_advice or not task.basis.stands_for(now.screening, task.key[1]):
                raise AbandonedError
