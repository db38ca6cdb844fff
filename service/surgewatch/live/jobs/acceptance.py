"""Follows the register of accepted risks, and runs the study when an engineer asks for it."""

import threading
from collections.abc import Callable
from datetime import datetime

from surgewatch.acceptance.accepted import Act
from surgewatch.acceptance.design_risks import design_risks
from surgewatch.acceptance.register import Register
from surgewatch.alarms import Action, AlarmManager, Condition
from surgewatch.core.formatting import listed
from surgewatch.history.store import Store
from surgewatch.live.jobs.runner import IDLE, Idle
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.risk.assessment import AbandonedError
from surgewatch.status.snapshot import RiskStudy


class RegisterJob:
    def __init__(self, snapshots: SnapshotStore, register: Register, alarms: AlarmManager) -> None:
        self._snapshots, self._register, self._alarms = snapshots, register, alarms
        self._audited = 0
        snapshots.post(accepted=register.in_force())

    def step(self, now: datetime) -> None:
        if (accepted := self._register.in_force()) is not self._snapshots.current.accepted:
            self._snapshots.post(accepted=accepted)
        # The command line cannot write to the audit trail, so its acts are entered here, also after a restart.
        for act in self._register.acts(after=self._audited):
            action = Action.ACCEPTED if act.review_by else Action.WITHDRAWN
            self._alarms.enter_once(_as_condition(act), action, act.user, act.reason, act.time, now)
            self._audited = act.id


def _as_condition(act: Act) -> Condition:
    accepted, ended = act.accepted, act.withdrawn
    sentences = [f"{act.user} has accepted {listed(accepted)}, for review by {act.review_by}."] if accepted else []
    sentences += [f"{act.user} has withdrawn the acceptance of {listed(ended)}."] if ended else []
    key = f"{act.id}-{act.time.timestamp():.0f}"
    return Condition("register", key, (accepted + ended)[0], "ok", " ".join(sentences), members=accepted + ended)


class StudyJob:
    def __init__(self, snapshots: SnapshotStore, store: Store, check: Callable[[float], None]) -> None:
        self._snapshots, self._store, self._check = snapshots, store, check
        self.wake = threading.Event()

    def request(self) -> None:
        self._snapshots.revise(lambda now: {} if now.study and now.study.is_running else {"study": RiskStudy()})
        self.wake.set()

    def step(self, now: datetime) -> Idle:
        snapshot = self._snapshots.current
        if not (snapshot.study and snapshot.study.is_running):
            return IDLE

        def progress(share: float) -> None:
            self._check(share)
            self._snapshots.post(study=RiskStudy(progress=share))

        try:
            risks = design_risks(snapshot.site, snapshot.model, self._store, snapshot.display, progress)
        except AbandonedError:
            raise
        except Exception as error:  # It is told to whoever asked, and not tried again.
            self._snapshots.post(study=RiskStudy(1.0, now, error=f"The study failed: {error}"))
        else:
            self._snapshots.post(study=RiskStudy(1.0, now, risks))
        return IDLE
