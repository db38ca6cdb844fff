"""What a damped transmitter shows of a signal."""

import math

import numpy as np
from scipy.linalg import solve_banded

from surgewatch.core.arrays import Floats


def lagged(values: Floats, interval: float, time_constant: float) -> Floats:
    """T dy/dt = x - y, exact for an x that is straight between its even samples, and was steady before them.

    A ramp is shown late by the time constant:

    >>> float(lagged(np.arange(100.0), 1.0, 4.0)[-1].round(6))
    95.0
    """
    if time_constant <= 0:
        return values
    kept = math.exp(-interval / time_constant)
    behind = np.diff(values, prepend=values[0]) * (1 - kept) * time_constant / interval
    recursion = np.array([np.ones(len(values)), np.full(len(values), -kept)])
    return np.asarray(values - solve_banded((1, 0), recursion, behind, check_finite=False))
