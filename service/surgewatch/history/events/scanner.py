"""Runs one sensor's samples through the spike filter, the event detector and the limit check."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.history.events.detector import Detector, Disturbance
from surgewatch.history.events.features import LOOK_BACK, measure
from surgewatch.history.events.limits import violations
from surgewatch.history.events.thinning import BEFORE_TRIGGER, around, thinned
from surgewatch.history.events.values import Detection, Violation
from surgewatch.signals.baseline import BLOCK_SECONDS
from surgewatch.signals.dead_band import SilenceFiller
from surgewatch.signals.spike_filter import SpikeFilter
from surgewatch.site.events import EventSettings
from surgewatch.site.samples import Signal
from surgewatch.site.sensors import Sensor

_THIN_EVERY = 2**17


@dataclass(frozen=True)
class Capture:
    """A detection, and the stretch of the record that the detector took it from."""

    detection: Detection
    trigger: float
    until: float

    def overlaps(self, other: "Capture") -> bool:
        return self.trigger <= other.until and other.trigger <= self.until

    def settled(self) -> "Capture":
        return replace(self, detection=replace(self.detection, closed=True))


class Scanner:
    def __init__(self, sensor: Sensor, settings: EventSettings, start: float) -> None:
        """Samples before `start` only teach it what is normal."""
        self.sensor = sensor
        self._spike_filter = SpikeFilter(settings.min_change, sensor.zero)
        self._detector = Detector(settings, start)
        self._start, self._filler = start, SilenceFiller(settings.min_change)
        self._last: tuple[Floats, Floats] = np.empty(0), np.empty(0)
        self._recent: deque[tuple[Floats, Floats]] = deque()
        self._since_thinning = 0

    @property
    def ongoing(self) -> Disturbance | None:
        return self._detector.ongoing

    @property
    def holding(self) -> bool:
        """Whether a jump waits to be borne out."""
        return len(self._spike_filter.held[0]) > 0

    @property
    def undecided_from(self) -> float:
        """No event that is yet to be returned triggers before this."""
        if self.ongoing:
            return self.ongoing.trigger
        return max(self._recent[-1][0][-1] // BLOCK_SECONDS * BLOCK_SECONDS if self._recent else -np.inf, self._start)

    def feed(self, signal: Signal) -> tuple[list[Capture], list[Violation]]:
        """The events that have ended, and the violations in these samples."""
        times, values = self._spike_filter.feed(self.sensor.pressure(signal))
        crossed = self._violations_in_spikes()
        if not len(times):
            return [], crossed
        crossed += self._violations(times, values)
        self._last = times[-1:], values[-1:]
        times, values = self._filler.feed(times, values)
        if not len(times):
            return [], crossed
        self._recent.append((times, values))
        ended = self._measure(self._detector.feed(times, values))
        while len(self._recent) > 1 and self._recent[1][0][0] < self.undecided_from - LOOK_BACK:
            self._recent.popleft()
        self._since_thinning += len(times)
        if self._since_thinning >= _THIN_EVERY:
            self._thin()
        return ended, crossed

    def peek(self) -> list[Capture]:
        """The events that would follow if the record ended here."""
        return self._measure(self._detector.peek())

    def held_violations(self) -> list[Violation]:
        """Those in a last jump that no later sample has borne out or belied."""
        times, values = self._spike_filter.held
        return self._violations(times, values) if len(times) == 1 else []

    def _thin(self) -> None:
        """Keeps no more than `measure` would use, for the ongoing event or for one yet to trigger."""
        times, values = map(np.concatenate, zip(*self._recent, strict=True))
        first = max(int(times.searchsorted(self.undecided_from - LOOK_BACK - 1)) - 1, 0)
        times, values = times[first:], values[first:]
        spared = [(times[-1] // BLOCK_SECONDS * BLOCK_SECONDS - BEFORE_TRIGGER, np.inf)]
        keep = thinned(times, values, [*spared, around(self.ongoing.trigger)] if self.ongoing else spared)
        self._recent, self._since_thinning = deque([(times[keep], values[keep])]), 0

    def _violations_in_spikes(self) -> list[Violation]:
        times, values = self._spike_filter.possible_surges
        alone = (slice(index, index + 1) for index in np.flatnonzero(times >= self._start))
        return [found for sample in alone for found in violations(self.sensor, times[sample], values[sample])]

    def _violations(self, times: Floats, values: Floats) -> list[Violation]:
        times, values = np.concatenate((self._last[0], times)), np.concatenate((self._last[1], values))
        return [found for found in violations(self.sensor, times, values) if found.end >= self._start]

    def _measure(self, disturbances: list[Disturbance]) -> list[Capture]:
        if not disturbances:
            return []
        times, values = map(np.concatenate, zip(*self._recent, strict=True))
        return [
            Capture(measure(self.sensor.name, times, values, disturbance), disturbance.trigger, disturbance.until)
            for disturbance in disturbances
        ]
