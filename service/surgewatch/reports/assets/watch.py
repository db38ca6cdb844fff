"""For how long a sensor kept watch, which is longer than its samples cover if its logger stores only surges."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.history.fatigue.hourly_summary import HOUR, HourlySummary, Loading
from surgewatch.history.fatigue.rainflow import Cycles

DAY = 24 * HOUR
_BURST_INTERVAL = 2.0
_LEAST_BURSTS, _LEAST_PAUSE = 3, 60.0
_LONGEST_CALM = 10.0
"""A silence of more than this many usual ones, and more than a day, is an outage."""


@dataclass(frozen=True, eq=False)
class Watch:
    spells: Floats
    """Rows of a beginning and an end."""
    fast: Bools
    """The spells in which a surge would have shown."""
    only_surges: bool
    frozen: Bools
    """The spells of fast samples that count for nothing, since their value did not change for hours."""

    def seconds(self, start: float, end: float) -> float:
        return united_seconds([self.spells], start, end)


def watch_of(loading: Loading, onsets: Floats, needed_interval: float, until: float, frozen_after: float) -> Watch:
    """Of a sensor's whole record at a place that it left at `until`. `onsets` are those of its events, in order."""
    parts = loading.summaries
    spells = np.reshape([(part.first, part.first + part.seconds.sum()) for part in parts], (-1, 2))
    fast = np.array([part.interval <= 1.05 * needed_interval for part in parts], bool)
    frozen = fast & _frozen(parts, frozen_after)
    dense = [number for number, part in enumerate(parts) if part.interval <= _BURST_INTERVAL]
    # An hour of a fast logger comes in several parts, which are short too but have no pause between them.
    pauses = np.concatenate(([np.inf], spells[dense[1:], 0] - spells[dense[:-1], 1], [np.inf]))
    lone = np.minimum(pauses[:-1], pauses[1:]) > _LEAST_PAUSE
    bursts = [number for at, number in enumerate(dense) if lone[at] and _is_burst(parts[number], onsets, loading.gate)]
    if len(bursts) < max(_LEAST_BURSTS, len(dense) / 2):
        return Watch(spells, fast & ~frozen, only_surges=False, frozen=frozen)
    usual = float(np.median(np.diff(spells[bursts, 0])))
    silences = np.append(np.diff(spells[:, 0]), usual)
    calm = np.where(silences > max(_LONGEST_CALM * usual, DAY), usual, silences)
    spells[dense, 1] = np.maximum(spells[:, 1], np.minimum(spells[:, 0] + calm, until))[dense]
    return Watch(spells, np.full(len(parts), fast[bursts].mean() > 0.5), only_surges=True, frozen=frozen)


def is_flat(part: HourlySummary) -> bool:
    return not np.ptp(part.residue)


def _frozen(parts: Sequence[HourlySummary], after: float) -> Bools:
    """The parts in a run of one value that lasts so long, or that is the whole record."""
    found: list[bool] = []
    for value, group in groupby(parts, lambda part: float(part.residue[0]) if is_flat(part) else None):
        run = list(group)
        found += [value is not None and (len(run) == len(parts) or run[-1].last - run[0].first >= after)] * len(run)
    return np.array(found, bool)


def _is_burst(part: HourlySummary, onsets: Floats, gate: float) -> bool:
    """A short record of a surge. One of steady cycling is a sample of what goes on all the time."""
    swing = float(np.ptp(part.residue))
    if part.seconds.sum() > HOUR / 2 or swing < gate:
        return False
    low, high = Loading([part], gate).percentiles((0.25, 0.75))
    before, after = np.searchsorted(onsets, (part.first, part.last))
    return bool(after > before or high - low < swing / 3)


def tells_of_life(seconds: float, cycles: Cycles) -> bool:
    """A rate of wear needs a day's record, or an hour of cycling in which no single cycle weighs much."""
    if seconds >= 0.99 * DAY:
        return True
    cubes = cycles.ranges**3
    return seconds >= 0.99 * HOUR and 0 < cubes.max(initial=0.0) <= 0.02 * float(cycles.counts @ cubes)


def united_seconds(spells: Iterable[Floats], start: float, end: float) -> float:
    """The time within the period that any of the spells covers.

    >>> united_seconds([np.array([[0.0, 4], [8, 20]]), np.array([[2.0, 5]])], 1, 10)
    6.0
    """
    every = np.clip(np.concatenate([np.zeros((0, 2)), *spells]), start, end)
    begins, ends = every[np.argsort(every[:, 0])].T
    reached = np.maximum.accumulate(np.append(start, ends))
    return float(np.maximum(reached[1:] - np.maximum(begins, reached[:-1]), 0).sum())
