"""Tells a pump that coasts from one that its drive ramps down, by its speed."""

import numpy as np

from surgewatch.signals.traces import Trace

_BEGUN = 0.97
# Shares of the first speed that is seen in the fall. They bound two drops of the same size.
_LEVELS = np.array([1.0, 0.85, 0.7, 0.55])
_LEAST_SLOWING, _FEWEST_SAMPLES = 1.6, 3


def coasts(speed: Trace) -> bool:
    """Whether the fall slows down as a free rotor's does. The trace begins at the running speed.

    The torque goes with the square of the speed, so the lower drop takes 2.2 times as long as the upper. On a ramp
    the two take the same time. A speed that is gone within a sample or two shows neither.

    >>> time = np.arange(30.0)
    >>> [coasts(Trace(time, speed)) for speed in (1 / (1 + time / 4), 1 - time / 30, 1.0 * (time < 5))]
    [True, False, False]
    """
    if not len(speed) or speed.values[0] <= 0:
        return False
    fall = Trace(speed.times, np.minimum.accumulate(speed.values))
    fall = fall.where(fall.values < _BEGUN * speed.values[0])
    if not len(fall) or fall.values[-1] >= (levels := _LEVELS * fall.values[0])[-1]:
        return False
    values, first = np.unique(fall.values, return_index=True)
    if np.count_nonzero(values >= levels[-1]) < _FEWEST_SAMPLES:
        return False
    upper, _, lower = np.diff(np.interp(levels, values, fall.times[first]))
    return bool(lower > _LEAST_SLOWING * upper)
