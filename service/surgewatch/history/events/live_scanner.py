"""Scans one sensor's newest samples for events and limit violations as they reach the store."""

import numpy as np

from surgewatch.core.timestamps import moment
from surgewatch.history.events.log import EventLog
from surgewatch.history.events.replay import calm_before, warm_up_from
from surgewatch.history.events.scanner import Capture, Scanner
from surgewatch.history.events.values import Violation
from surgewatch.history.store import Store
from surgewatch.history.store.series import join
from surgewatch.signals.baseline import BLOCK_SECONDS
from surgewatch.site.samples import Samples
from surgewatch.site.sensors import Sensor

_CLOCK_LEAD = 300.0
"""Samples stamped further ahead are left to the replay: one wrong stamp must not hide all that follow."""
_SILENCE = 3.0
_LOOK_AGAIN = 10.0
_LONGEST_PAUSE = 600.0


class LiveScanner:
    def __init__(self, sensor: Sensor, store: Store, log: EventLog) -> None:
        self._sensor, self._store, self._log = sensor, store, log
        self._scanner: Scanner | None = None
        self._record = store.record(sensor.name)
        self._read_from = self._last_step = self._last_arrival = self._next_look = -np.inf
        self._unflushed = False
        self._waiting: list[Samples] = []
        self._block = -np.inf
        self._allowed = sorted(map(sensor.as_received, (sensor.min_pressure, sensor.max_pressure)))

    def restart(self) -> None:
        """Forgets the samples that it has read."""
        self._scanner = None

    def step(self, now: float) -> tuple[list[Capture], list[Violation]]:
        """A live scan misses samples that come late, so it never overrules a replay, which sees them all."""
        captures, crossed = self._scan(now)
        if not captures or not self._store.pending([self._sensor.name]):
            return [], crossed
        return [capture for capture in captures if not self._began_earlier(capture)], crossed

    def _began_earlier(self, capture: Capture) -> bool:
        known = self._log.captures(self._sensor.name, capture.trigger, capture.until)
        return any(earlier.trigger < capture.trigger for earlier in known)

    def _scan(self, now: float) -> tuple[list[Capture], list[Violation]]:
        if self._scanner is None or not 0 <= now - self._last_step <= _LONGEST_PAUSE:
            start = calm_before(self._log, self._sensor.name, now)
            self._scanner = Scanner(self._sensor, self._store.site.events, start)
            self._waiting, self._block = [], -np.inf
            self._record = self._store.record_of(self._store.placements(tag=self._sensor.name)[-1])
            self._read_from, self._next_look = warm_up_from(self._record, start), -np.inf
        scanner, self._last_step = self._scanner, now
        for samples in self._record.read(moment(self._read_from), moment(now + _CLOCK_LEAD)):
            self._waiting.append(samples)
            self._read_from, self._last_arrival, self._unflushed = (int(samples.times_us[-1]) + 1) / 1e6, now, True
        silent = self._unflushed and now - self._last_arrival >= _SILENCE
        if not silent and not (self._waiting and (scanner.holding or self._is_urgent())):
            return [], []
        samples, self._waiting = join(self._sensor.name, self._waiting), []
        captures, crossed = scanner.feed(self._sensor.tag.to_signal(samples))
        self._block = self._read_from // BLOCK_SECONDS
        if silent:
            self._unflushed = False
            return captures + scanner.peek(), crossed + scanner.held_violations()
        if (ongoing := scanner.ongoing) and (captures or now >= self._next_look):
            # Measuring takes the whole waveform, so a long event is looked at less often.
            self._next_look = now + max(_LOOK_AGAIN, (ongoing.until - ongoing.trigger) / 5)
            captures += scanner.peek()
        return captures, crossed

    def _is_urgent(self) -> bool:
        """The detector works by blocks, so within one only a value beyond a limit is worth its time."""
        if self._read_from // BLOCK_SECONDS > self._block:
            return True
        values = self._waiting[-1].values
        return not self._allowed[0] < values.min() <= values.max() < self._allowed[1]
