"""Slow work on the history: housekeeping, reports, scoring, learning and calibration."""

import contextlib
import logging
import threading
from collections.abc import Callable
from datetime import datetime, timedelta

from surgewatch.alarms import AlarmBook, Condition
from surgewatch.commissioning.desk import Desk
from surgewatch.history.analysis import Analysis
from surgewatch.history.store import Store
from surgewatch.live.bulletin import Bulletin
from surgewatch.live.clock import Clock
from surgewatch.live.jobs import HeavyJob, Job, Timer
from surgewatch.live.memory import release_free_memory
from surgewatch.network.model import Model
from surgewatch.replay.calibration import recalibrate_transient
from surgewatch.replay.scorebook import Scorebook
from surgewatch.replay.scoring import score_events
from surgewatch.reports.schedule import write_due_reports
from surgewatch.twin.calibrations import Calibrations, apply
from surgewatch.twin.learning import learn_habits
from surgewatch.twin.steady_calibration import TooLittleDataError, recalibrate

logger = logging.getLogger(__name__)

MINUTE, HOUR = 60.0, 3600.0
# A service that is restarted every day must still come to calibrate.
FIRST_CALIBRATION = 10 * MINUTE
# By then a clock that was wrong at boot has been set, or the sources have shown it up.
FIRST_EXPIRY = 5 * MINUTE
SCORED_BACK = timedelta(days=7)


class Upkeep:
    def __init__(
        self,
        bulletin: Bulletin,
        uncalibrated: Model,
        store: Store,
        analysis: Analysis,
        scorebook: Scorebook,
        desk: Desk,
        book: AlarmBook,
        clock: Clock,
        check: Callable[[float], None],
    ) -> None:
        self._bulletin, self._uncalibrated, self._check = bulletin, uncalibrated, check
        self._site, self._store, self._analysis, self._scorebook = store.site, store, analysis, scorebook
        self._desk, self._clock, self._recorded = desk, clock, threading.Event()
        self._book = book
        self._to_judge: list[int] = []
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
            Job("surge test", self._attend_test, 1.0),
            Job("judging of a surge test", self._judge, HOUR, self._recorded),
        ]

    def _maintain(self, now: datetime) -> None:
        """A clock that is far ahead would make every sample look old enough to delete."""
        offsets = [link.clock_offset or 0.0 for link in self._bulletin.current.links.values() if link.connected]
        is_ahead = bool(offsets) and max(offsets) < -24 * HOUR
        self._store.maintain(now, expire=self._first_expiry.is_due() and not (is_ahead or self._clock.is_suspect()))
        release_free_memory()

    def _write_reports(self, now: datetime) -> None:
        for path in write_due_reports(self._site, self._bulletin.current.model, self._store, now):
            logger.info("wrote %s", path)

    def _learn(self, now: datetime) -> None:
        self._bulletin.habits = learn_habits(self._site, self._bulletin.current.model, self._store, now)

    def _score(self, now: datetime) -> None:
        events = self._analysis.log.events(now - SCORED_BACK, latest=200)
        score_events(self._site, self._bulletin.current.model, self._store, events, most=5, check=self._check)
        self._bulletin.post(event_accuracy=self._scorebook.accuracy())

    def _calibrate(self, now: datetime) -> None:
        """Also takes up what a command has accepted or rolled back meanwhile."""
        if self._site.twin.auto_calibrate and self._calibration_timer.is_due():
            self._calibration_timer.restart()
            try:
                with contextlib.suppress(TooLittleDataError):
                    self._calibrate_steady(now)
            finally:
                with contextlib.suppress(TooLittleDataError):
                    recalibrate_transient(self._site, self._uncalibrated, self._store, now, self._check)
        wanted, in_use = Calibrations(self._site).current(), self._bulletin.current.calibration
        if (wanted and wanted.version) != (in_use and in_use.version):
            self._desk.model = self._bulletin.post(calibration=wanted, model=apply(self._uncalibrated, wanted)).model
            logger.info("calibration %d is in force", wanted.version if wanted else 0)

    def _calibrate_steady(self, now: datetime) -> None:
        """A fault that the fit absorbs ends its mismatch alert, and must not vanish unseen."""
        estimate = self._bulletin.current.estimate
        set_aside = [sensor.tag for sensor in estimate.set_aside] if estimate else []
        result = recalibrate(self._site, self._uncalibrated, self._store, now, set_aside)
        if result.accepted and result.faults:
            message = f"Calibration {result.accepted.version} has found that {'; '.join(result.faults)}."
            advice = "The model now takes this for normal. Check it on site, or roll the calibration back."
            found = Condition(
                "calibration", "steady", "model", "warning", message, advice, timing="immediate", latching=True
            )
            self._book.record("calibration", found, now)

    def _attend_test(self, now: datetime) -> None:
        if (attempt := self._desk.poll(now)) and attempt.stage == "recorded":
            self._to_judge.append(attempt.step)
            self._recorded.set()

    def _judge(self, _now: datetime) -> None:
        """It takes up to minutes, in which the next step may already need watching."""
        while self._to_judge:
            self._desk.judge(self._to_judge.pop(0))
