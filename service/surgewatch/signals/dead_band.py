"""Fills the silence of a sensor that sends only what leaves its dead band, so that a surge has a level to leave."""

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.signals.spike_filter import GAP_SECONDS

LOOK_BACK = 60.0
"""How much of the record before a silence tells whether it is a dead band's or an outage."""

_QUICK = 5.0
_TELLING = 8
"""So many samples after a silence tell a logger's lead-in from what a dead band lets through."""
_FILLED, _FILL_INTERVAL = 60.0, 0.5


class SilenceFiller:
    """Takes samples in order, in chunks of any size. Those that end a silence are held until they show their kind."""

    def __init__(self, least_change: float) -> None:
        self._least_change = least_change
        self._times, self._values = np.empty(0), np.empty(0)
        self._passed = 0

    def feed(self, times: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The samples, and the last value repeated at the end of each silence that a run of quick ones breaks."""
        times, values = np.concatenate((self._times, times)), np.concatenate((self._values, values))
        first, stop, intervals = self._passed, len(times), np.diff(times, append=np.nan)
        ends = np.flatnonzero((intervals[:-1] > GAP_SECONDS) & ~(intervals[1:] > _QUICK)) + 1
        places, held_times, held_values = [], [], []
        for end in ends[ends >= first].tolist():
            if not _is_dead_banded(values[np.searchsorted(times, times[end - 1] - LOOK_BACK) : end]):
                continue
            run = values[end : end + _TELLING]
            is_calm = np.ptp(run) < self._least_change and not (intervals[end : end + len(run) - 1] > _QUICK).any()
            if is_calm and len(run) < _TELLING:
                stop = end
                break
            if is_calm and _is_noise(run):
                continue
            last = times[end] - min(intervals[end], 1.0)
            held = last - np.arange(0, min(_FILLED, last - times[end - 1]), _FILL_INTERVAL)[::-1]
            places += [end - first] * len(held)
            held_times += held.tolist()
            held_values += [values[end - 1]] * len(held)
        kept = int(np.searchsorted(times, times[stop - 1] - LOOK_BACK)) if stop else 0
        self._times, self._values, self._passed = times[kept:], values[kept:], stop - kept
        if not places:
            return times[first:stop], values[first:stop]
        return np.insert(times[first:stop], places, held_times), np.insert(values[first:stop], places, held_values)


def _is_noise(values: Floats) -> bool:
    """A dead band that had just been silent would not send values that stand still or dither."""
    steps = np.diff(values)
    return bool(np.count_nonzero(steps[1:] * steps[:-1] <= 0) >= 2)


def _is_dead_banded(values: Floats) -> bool:
    """A sensor that sends cyclically repeats itself, or nearly; under a dead band no step is smaller than the band."""
    steps = np.abs(np.diff(values[-21:]))
    return len(steps) < 3 or bool(steps.min() >= 0.5 * np.median(steps) > 0)
