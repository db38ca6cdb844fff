"""Brings events, violations and fatigue up to date with the samples in the store.

The store says which periods have new samples, and those are replayed; that alone decides what is kept. The service
also follows each sensor's newest samples with the same detector, so as to hear of a surge at once. Before
either, whatever rests on samples that have been corrected is withdrawn.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import chain, cycle
from typing import Self

import numpy as np

from surgewatch.history.events.causes import Explainer
from surgewatch.history.events.grouping import assemble, reconsider
from surgewatch.history.events.live_scanner import LiveScanner
from surgewatch.history.events.log import EVENTS_TOLD, VIOLATIONS_TOLD, EventLog
from surgewatch.history.events.operations import OPERATED
from surgewatch.history.events.replay import replay
from surgewatch.history.events.travel_times import Travel
from surgewatch.history.events.values import Detection, Event, Violation
from surgewatch.history.fatigue.hourly_summary import HOUR
from surgewatch.history.fatigue.log import FatigueLog
from surgewatch.history.stays import Stays
from surgewatch.history.store import Pending, Store
from surgewatch.history.store.pending import ANALYSED_MEASURES
from surgewatch.history.withdrawal import SupersededError, follow_corrections
from surgewatch.network.model import Model
from surgewatch.site.file import Site
from surgewatch.site.sensors import find_sensors

_EXPLAIN_EVERY = 5.0
_LATE_CAUSE = 300.0
_REPLAY_SHARE = 0.01
"""Of a core, for replays of live data. A backlog gets `_BACKLOG_SECONDS` of every poll instead."""
_BACKLOG_SECONDS = 0.3
_LONGEST_REPLAY_PAUSE = 30.0


def analyse(
    site: Site, model: Model, store: Store, progress: Callable[[float], None] | None = None, *, again: bool = False
) -> None:
    """Analyses all that is new in the store, or with `again` all its raw data. `progress` takes the share done."""
    with Analysis(site, model, store) as analysis:
        if analysis.operated:
            reconsider(analysis.log, -np.inf)
        analysis.catch_up(progress, again=again)


class Analysis:
    """A site's sensors, event log and fatigue log, open for reading and for bringing up to date."""

    def __init__(self, site: Site, model: Model, store: Store) -> None:
        self.site, self.model, self.store = site, model, store
        self.sensors = find_sensors(site, model)
        self.stays = Stays(store, model, self.sensors)
        retired = store.retired_tags()
        self.operated = any(tag.measures in OPERATED for tag in (*site.tags.values(), *retired.values()))
        self._analysed = [*self.sensors, *(name for name, tag in retired.items() if tag.measures in ANALYSED_MEASURES)]
        self.travel = Travel(model)
        self._explainer = Explainer(site.events, self._node_of, self.travel)
        self.log = EventLog(site.data)
        try:
            self.fatigue = FatigueLog(store)
        except BaseException:
            self.log.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.log.close()
        self.fatigue.close()

    def catch_up(self, progress: Callable[[float], None] | None = None, *, again: bool = False) -> None:
        self.store.changes.finish_interrupted()
        self.store.changes.adopt_heights()
        if again:
            self.store.changes.reconsider()
        while True:
            with suppress(SupersededError):
                self._replay_all(progress or (lambda share: None))
                break
        for _ in self.assemble():
            pass
        if progress:
            progress(1.0)

    def follow_corrections(self) -> int:
        return follow_corrections(self.store, self.stays, self.log, self.fatigue)

    def replay(self, pending: Pending, correction: int, *, final: bool) -> Iterator[float]:
        """Yields the share done. Nothing is lost if it is left unfinished.

        `correction` is the last that was followed before `pending` was asked for. A later one raises `SupersededError`.
        """
        check, stays = partial(self._check, correction), self.stays.of(pending.tag)
        open_ended = self.log.query("SELECT until, until FROM detections WHERE tag = ? AND NOT closed", pending.tag)
        periods = _united([*((start.timestamp(), end.timestamp()) for start, end in pending.ranges), *open_ended])
        for number, (start, end) in enumerate(periods):
            there = [stay for stay in stays if stay.start <= end and stay.end > start]
            passes = (
                [replay(self.store, self.log, stay, *stay.clip(start, end), check, final=final) for stay in there],
                [self.fatigue.update(stay, start, end, check) for stay in stays],
            )
            for done, reaching in enumerate(passes):
                for reached in chain.from_iterable(reaching):
                    share = min(max((reached - start) / max(end - start, 1.0), 0.0), 1.0)
                    yield (number + (done + share) / 2) / len(periods)
        check()
        self.store.mark_analysed([pending])

    def assemble(self) -> Iterator[None]:
        return assemble(self.store, self.log, self.model, self._explainer)

    def _replay_all(self, progress: Callable[[float], None]) -> None:
        correction = self.follow_corrections()
        work = self.store.pending(self._analysed)
        for number, pending in enumerate(work):
            live = pending.tag in self.site.tags and self.site.tags[pending.tag].source is not None
            for share in self.replay(pending, correction, final=not live):
                progress((number + share) / len(work))

    def _check(self, correction: int) -> None:
        if self.store.last_correction() != correction:
            raise SupersededError

    def _node_of(self, detection: Detection) -> int:
        return self.stays.sensor(detection.tag, detection.time_of_max).node


def _united(periods: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Each replay has a lead-in to pay for, so periods that lie close are one."""
    united: list[tuple[float, float]] = []
    for start, end in sorted(periods):
        if united and start <= united[-1][1] + 2 * HOUR:
            united[-1] = united[-1][0], max(end, united[-1][1])
        else:
            united.append((start, end))
    return united


@dataclass(frozen=True)
class AnalysisUpdate:
    """What has happened since the last poll, whichever process found it. Imports of old logs count too."""

    events: tuple[Event, ...] = ()
    updated: tuple[Event, ...] = ()
    """Events told of before, which have since grown, ended, or gained a sensor or a cause."""
    violations: tuple[Violation, ...] = ()
    """Each comes again for as long as it lasts."""


class LiveAnalysis(Analysis):
    """The service's analysis. Call `poll` about once a second, from one thread at a time."""

    def __init__(self, site: Site, model: Model, store: Store) -> None:
        super().__init__(site, model, store)
        self._scanners = [LiveScanner(sensor, store, self.log) for sensor in self.sensors.values()]
        self._turns = cycle(self._analysed)
        self._job: tuple[Pending, Iterator[float]] | None = None
        self._next_replay = self._next_explanation = self._last_poll = -np.inf
        self._told = {name: self.log.counter(name) for name in (EVENTS_TOLD, VIOLATIONS_TOLD)}
        self._saved = dict(self._told)
        self._correction = self.store.last_correction()

    def poll(self, now: datetime) -> AnalysisUpdate:
        """An update that a crash kept from being acted on comes once more after the restart."""
        seconds = now.timestamp()
        if seconds < self._last_poll:
            self._next_replay = self._next_explanation = -np.inf
        self._last_poll = seconds
        self._take_up_corrections()
        with suppress(SupersededError):  # The next poll takes that correction up.
            self._follow(seconds)
            if self._job or seconds >= self._next_replay:
                self._replay_a_little(seconds)
        violations = self._violations()
        if seconds < self._next_explanation:
            return AnalysisUpdate(violations=violations)
        self._next_explanation = seconds + _EXPLAIN_EVERY
        if self.operated:
            reconsider(self.log, seconds - _LATE_CAUSE)
        next(self.assemble(), None)
        return AnalysisUpdate(*self._events(seconds), violations)

    def close(self) -> None:
        """An orderly end says that the last update was acted on."""
        try:
            with self.log.writing():
                self._save_told()
        finally:
            super().close()

    def _take_up_corrections(self) -> None:
        if (correction := self.follow_corrections()) != self._correction:
            self._correction, self._job, self._next_replay = correction, None, -np.inf
            for scanner in self._scanners:
                scanner.restart()

    def _follow(self, now: float) -> None:
        found = [scanner.step(now) for scanner in self._scanners]
        if self._told == self._saved and not any(captures or crossed for captures, crossed in found):
            return
        with self.log.writing():
            self._check(self._correction)
            self._save_told()
            for captures, crossed in found:
                for capture in captures:
                    self.log.put_capture(capture)
                for violation in crossed:
                    self.log.put_violation(violation)

    def _save_told(self) -> None:
        self._saved = {name: self.log.set_counter(name, value) for name, value in self._told.items()}

    def _replay_a_little(self, now: float) -> None:
        began = time.thread_time()
        job, self._job = self._job, None  # One that fails is taken up again on its sensor's next turn.
        if job and [found.ranges[0][0] for found in self.store.pending([job[0].tag])] != [job[0].ranges[0][0]]:
            job = None  # Another process has finished it.
        job = job or self._next_job()
        for _ in job[1] if job else ():
            if time.thread_time() - began > _BACKLOG_SECONDS:
                self._job = job
                break
        self._next_replay = now + min((time.thread_time() - began) / _REPLAY_SHARE, _LONGEST_REPLAY_PAUSE)

    def _next_job(self) -> tuple[Pending, Iterator[float]] | None:
        for _ in range(min(len(self._analysed), 20)):
            for pending in self.store.pending([next(self._turns)]):
                return pending, self.replay(pending, self._correction, final=False)
        return None

    def _violations(self) -> tuple[Violation, ...]:
        since, self._told[VIOLATIONS_TOLD] = self._told[VIOLATIONS_TOLD], self.log.counter("revision")
        condition = "revision > ? AND revision <= ? ORDER BY start"
        return tuple(self.log.select_violations(condition, since, self._told[VIOLATIONS_TOLD]))

    def _events(self, now: float) -> tuple[tuple[Event, ...], tuple[Event, ...]]:
        since, until = self._told[EVENTS_TOLD], self.log.counter("revision")
        if self.operated:
            # A drop is not called a burst while the tag of its operation may still be on its way.
            young = "SELECT min(born) FROM events WHERE born > ? AND kind != 'operation' AND onset BETWEEN ? AND ?"
            ((waiting,),) = self.log.query(young, since, now - self.site.events.cause_window, now)
            until = until if waiting is None else waiting - 1
        self._told[EVENTS_TOLD] = until
        new = self.log.select_events("revision > ?1 AND born > ?1 AND born <= ?2 ORDER BY onset", since, until)
        updated = self.log.select_events("revision > ?1 AND revision <= ?2 AND born <= ?1 ORDER BY onset", since, until)
        return tuple(new), tuple(updated)
