"""Thins records of over 1,200 samples a second, so that a long event fits in memory. No peak is lost."""

from collections.abc import Sequence

import numpy as np

from surgewatch.core.arrays import Floats, Ints
from surgewatch.history.store.series import run_starts

BIN_SECONDS = 0.01
MOST_IN_BIN = 12
BEFORE_TRIGGER, AFTER_TRIGGER = 10.0, 30.0
"""What an event keeps at the full rate."""


def thinned(times: Floats, values: Floats, spared: Sequence[tuple[float, float]] = ()) -> Ints | slice:
    """The samples to keep: of each crowded bin outside the spared periods, the lowest and the highest.

    Bins are aligned with the clock, so thinning a record again, or part by part, gives the same.

    >>> thinned(np.arange(20) / 1e4, np.cos(np.arange(20) / 2)).tolist()
    [0, 19]
    """
    if not (times[MOST_IN_BIN:] - times[:-MOST_IN_BIN] < BIN_SECONDS).any():
        return slice(None)
    bins = np.floor(times / BIN_SECONDS).astype(np.int64)
    starts = run_starts(bins)
    counts, labels = np.diff(starts, append=len(times)), bins[starts]
    whole = counts <= MOST_IN_BIN
    for start, end in spared:
        whole |= (labels >= np.floor(start / BIN_SECONDS)) & (labels <= np.floor(end / BIN_SECONDS))
    keep = np.repeat(whole, counts)
    for extreme in (np.fmin, np.fmax):
        at = np.append(np.flatnonzero(values == np.repeat(extreme.reduceat(values, starts), counts)), len(times) - 1)
        keep[at[at.searchsorted(starts)]] = True
    return np.flatnonzero(keep)


def around(trigger: float) -> tuple[float, float]:
    return trigger - BEFORE_TRIGGER, trigger + AFTER_TRIGGER
