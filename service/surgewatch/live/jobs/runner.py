"""Supervised work. A job that fails is logged, shown, and tried again; it never takes the service down."""

import contextlib
import logging
import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from surgewatch.core.backoff import Backoff
from surgewatch.errors import SurgewatchError
from surgewatch.risk.assessment import AbandonedError

logger = logging.getLogger(__name__)

LONGEST_RETRY = 30.0
NICENESS = 5
# After this many failures in quick succession, a task has to work for this many seconds to count as mended.
RELAPSES, PROBATION = 3, 60.0


class Idle:
    """What a step returns when nothing was due. That shows nothing about whether its work would succeed."""


IDLE = Idle()


class Faults:
    """What is failing, by task. Any thread may use it."""

    def __init__(self) -> None:
        self._causes: dict[str, str] = {}
        self._counts: Counter[str] = Counter()
        self._onsets: dict[str, list[float]] = {}
        self._mended: dict[str, float] = {}
        """Tasks that keep relapsing, each with the time from which it counts as working again."""
        self._lock = threading.Lock()

    def register(self, task: str) -> None:
        """Counts from zero, so that Prometheus sees the first failure as a rise."""
        with self._lock:
            self._counts.setdefault(task, 0)

    def note(self, task: str, error: Exception | str) -> None:
        expected = isinstance(error, SurgewatchError | OSError | str)
        cause = str(error) if expected else f"{type(error).__name__}: {error}"
        if self.current().get(task) != cause:
            logger.error("%s: %s", task, cause, exc_info=None if expected or isinstance(error, str) else error)
        with self._lock:
            if task not in self._causes or self._mended.pop(task, None) is not None:
                self._onsets[task] = [*self._onsets.get(task, ()), time.monotonic()][-RELAPSES:]
            self._causes[task] = cause
            self._counts[task] += 1

    def clear(self, task: str) -> None:
        """A task that fails every other time is failing, although it is never so for long enough to alarm."""
        with self._lock:
            if task in self._causes and task not in self._mended:
                onsets, now = self._onsets[task], time.monotonic()
                keeps_failing = len(onsets) == RELAPSES and now - onsets[0] < RELAPSES * PROBATION
                self._mended[task] = now + PROBATION * keeps_failing

    def current(self) -> dict[str, str]:
        with self._lock:
            for task in [task for task, since in self._mended.items() if since <= time.monotonic()]:
                del self._causes[task], self._mended[task]
                logger.info("%s: working again", task)
            return self._causes.copy()

    def counts(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts)


class Stopwatch:
    """Times the work inside its `with`, for other threads to see."""

    def __init__(self) -> None:
        self._began: float | None = None

    def __enter__(self) -> None:
        self.restart()

    def __exit__(self, *_: object) -> None:
        self._began = None

    def restart(self) -> None:
        self._began = time.monotonic()

    @property
    def seconds(self) -> float:
        began = self._began
        return 0.0 if began is None else time.monotonic() - began


class Job:
    """Calls `step` on a thread of its own, every `interval` seconds and whenever it is woken."""

    def __init__(
        self, name: str, step: Callable[[datetime], Idle | None], interval: float, wake: threading.Event | None = None
    ) -> None:
        self.name, self._step, self.interval = name, step, interval
        self._wake = wake or threading.Event()
        self.busy = Stopwatch()

    def wake(self) -> None:
        self._wake.set()

    def run(self, stopping: threading.Event, faults: Faults) -> None:
        backoff = Backoff(1.0, LONGEST_RETRY)
        while not stopping.is_set():
            self._wake.clear()
            pause = self.interval
            if self.attempt(datetime.now(UTC), faults, stopping):
                backoff.reset()
            else:
                # A quick job is what others wait for, so it is not left for long.
                pause = min(backoff.next_pause(), max(4 * self.interval, 2.0))
            if not stopping.is_set():
                self._wake.wait(pause)

    def attempt(self, now: datetime, faults: Faults, stopping: threading.Event) -> bool:
        """One step. False if it failed."""
        try:
            with self.busy:
                outcome = self._step(now)
        except AbandonedError:
            return True
        except Exception as error:
            if not stopping.is_set():
                faults.note(self.name, error)
            return False
        if outcome is not IDLE:
            faults.clear(self.name)
        return True


class HeavyJob(Job):
    """Gives way to telemetry, alarms and the page when the cores are full, as do the threads that it starts."""

    def run(self, stopping: threading.Event, faults: Faults) -> None:
        if sys.platform == "linux":  # Elsewhere the whole process would give way.
            with contextlib.suppress(OSError):
                os.nice(NICENESS)
        super().run(stopping, faults)


class JobRunner:
    """Daemon threads, so that a calibration that is under way cannot hold up a shutdown."""

    def __init__(self, jobs: Iterable[Job], stopping: threading.Event, faults: Faults) -> None:
        self._jobs, self._stopping = list(jobs), stopping
        for job in self._jobs:
            faults.register(job.name)
        self._threads = [
            threading.Thread(target=job.run, args=(stopping, faults), name=job.name, daemon=True) for job in self._jobs
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self, patience: float) -> None:
        self._stopping.set()
        deadline = time.monotonic() + patience
        for job in self._jobs:
            job.wake()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(max(deadline - time.monotonic(), 0))


class Timer:
    """Due at first, and then a period after it was last restarted. A step of the wall clock does not move it."""

    def __init__(self, period: float, *, first_after: float = 0.0) -> None:
        self._period, self._due = period, time.monotonic() + first_after

    def restart(self) -> None:
        self._due = time.monotonic() + self._period

    def is_due(self) -> bool:
        return time.monotonic() >= self._due
