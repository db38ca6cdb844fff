"""Slow work on the history: housekeeping, reports, scoring, learning and calibration."""

import logging
import threading
from collections.abc import Callable
from datetime import datetime, timedelta

from surgewatch.alarms import AlarmManager
from surgewatch.calibration.acceptance import Decision
from surgewatch.calibration.accuracy.log import AccuracyLog
from surgewatch.calibration.accuracy.scoring import score_events
from surgewatch.calibration.automatic import calibrate_automatically
from surgewatch.calibration.corrected import drop_withdrawn_scores, why_outdated
from surgewatch.calibration.demand_patterns import learn_demand_patterns
from surgewatch.calibration.steady.calibrate import SteadyResult
from surgewatch.calibration.versions import Calibrations, apply, flags
from surgewatch.calibration.waiting import all_waiting
from surgewatch.commissioning.run.surge_test import TestRun
from surgewatch.history.analysis import Analysis
from surgewatch.history.store import Store
from surgewatch.live.calibration_conditions import fault_condition, review_conditions
from surgewatch.live.clock_steps import Clock
from surgewatch.live.jobs.runner import IDLE, HeavyJob, Idle, Job, Timer
from surgewatch.live.memory import release_free_memory
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.network.model import Model
from surgewatch.reports.schedule import write_due_reports

logger = logging.getLogger(__name__)

MINUTE, HOUR = 60.0, 3600.0
# A service that is restarted every day must still come to calibrate.
FIRST_CALIBRATION = 10 * MINUTE
# By then a clock that was wrong at boot has been set, or the sources have shown it up.
FIRST_EXPIRY = 5 * MINUTE
SCORED_BACK = timedelta(days=7)


class Maintenance:
    def __init__(
        self,
        snapshots: SnapshotStore,
        uncalibrated: Model,
        store: Store,
        analysis: Analysis,
        accuracy_log: AccuracyLog,
        test_run: TestRun,
        alarm_manager: AlarmManager,
        clock: Clock,
        check: Callable[[float], None],
    ) -> None:
        self._snapshots, self._uncalibrated, self._check = snapshots, uncalibrated, check
        self._site, self._store, self._analysis, self._accuracy_log = store.site, store, analysis, accuracy_log
        self._test_run, self._clock, self._recorded = test_run, clock, threading.Event()
        self._alarm_manager = alarm_manager
        self._to_judge: list[int] = []
        self._last_correction: int | None = None
        self._first_expiry = Timer(0.0, first_after=FIRST_EXPIRY)
        interval = self._site.twin.calibration_interval
        self._calibration_timer = Timer(interval, first_after=min(FIRST_CALIBRATION, interval))

    def jobs(self) -> list[Job]:
        return [
            Job("housekeeping", self._maintain, 10 * MINUTE),
            HeavyJob("report writing", self._write_reports, 10 * MINUTE),
            HeavyJob("demand learning", self._learn, 6 * HOUR),
            HeavyJob("event scoring", self._score, 15.0),
            HeavyJob("calibration", self._calibrate, 5.0),
            Job("uptake of a calibration", self._take_up_calibration, 5.0),
            Job("surge test", self._attend_test, 1.0),
            Job("judging of a surge test", self._judge, HOUR, self._recorded),
        ]

    def _maintain(self, now: datetime) -> None:
        """A clock that is far ahead would make every sample look old enough to delete."""
        offsets = [
            connection.clock_offset or 0.0
            for connection in self._snapshots.current.connections.values()
            if connection.connected
        ]
        is_ahead = bool(offsets) and max(offsets) < -24 * HOUR
        self._store.maintain(now, expire=self._first_expiry.is_due() and not (is_ahead or self._clock.is_suspect()))
        release_free_memory()

    def _write_reports(self, now: datetime) -> None:
        for path in write_due_reports(self._site, self._snapshots.current.model, self._store, now):
            logger.info("wrote %s", path)

    def _learn(self, now: datetime) -> None:
        self._snapshots.patterns = learn_demand_patterns(self._site, self._snapshots.current.model, self._store, now)

    def _score(self, now: datetime) -> None:
        if (correction := self._store.last_correction()) != self._last_correction:
            drop_withdrawn_scores(self._site)
            self._last_correction = correction
        events = self._analysis.log.events(now - SCORED_BACK, latest=200)
        score_events(self._site, self._snapshots.current.model, self._store, events, most=5, check=self._check)
        self._snapshots.post(event_accuracy=self._accuracy_log.accuracy())

    def _calibrate(self, now: datetime) -> Idle | None:
        """A failure stands until the next calibration succeeds."""
        if not (self._site.twin.auto_calibrate and self._calibration_timer.is_due()):
            return IDLE
        self._calibration_timer.restart()
        estimate = self._snapshots.current.estimate
        aside = [sensor.tag for sensor in estimate.set_aside] if estimate else []
        calibrate_automatically(
            self._site,
            self._uncalibrated,
            self._store,
            now,
            without=[*aside, *self._alarm_manager.out_of_service("sensor")],
            on_steady=lambda result, decision: self._report_faults(result, decision, now),
            seen=[estimate.state.conditions] if estimate else [],
            check=self._check,
        )
        return None

    def _take_up_calibration(self, _now: datetime) -> None:
        """Whether the schedule or a command has accepted it, or a command has rolled one back."""
        wanted, in_use = Calibrations(self._site).current(), self._snapshots.current.calibration
        if (wanted and wanted.version) != (in_use and in_use.version):
            self._test_run.model = self._snapshots.post(
                calibration=wanted, model=apply(self._uncalibrated, wanted)
            ).model
            logger.info("calibration %d is in force", wanted.version if wanted else 0)
        flagged = flags(wanted, self._uncalibrated, why_outdated(self._store, wanted)) if wanted else []
        self._alarm_manager.hear("calibration review", review_conditions(all_waiting(self._site), wanted, flagged))

    def _report_faults(self, result: SteadyResult, decision: Decision, now: datetime) -> None:
        if result.faults:
            self._alarm_manager.record("calibration", fault_condition(result, decision.accepted), now)

    def _attend_test(self, now: datetime) -> None:
        if (attempt := self._test_run.poll(now)) and attempt.stage == "recorded":
            self._to_judge.append(attempt.step)
            self._recorded.set()

    def _judge(self, _now: datetime) -> Idle | None:
        """It takes up to minutes, in which the next step may already be armed."""
        if not self._to_judge:
            return IDLE
        while self._to_judge:
            self._test_run.judge(self._to_judge.pop(0))
        return None
