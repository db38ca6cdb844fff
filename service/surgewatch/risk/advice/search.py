"""The bare limit: the least value of a setting from which on an operation is safe.

More is not always safer: a slower closure can meet a returning wave. So the search comes down from well above the
answer and stops at the first failure, in steps that shrink as the surge nears its limit.
"""

from collections.abc import Callable
from functools import cache

from surgewatch.risk.advice.ladder import PRECISION
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.limits import WARNING_SHARE

# Everything up to this multiple of the first safe value found is checked.
RANGE_ABOVE = 4.0
FINEST_STEP, COARSEST_STEP = 0.03, 0.3


def least_safe(trial: Callable[[float], Assessment], lowest: float, start: float, highest: float) -> float | None:
    """Zero when `lowest` is safe, and None when `highest` is not."""

    @cache
    def share(value: float) -> float:
        found = trial(value)
        return found.verdict.share_used if found.verdict and found.is_safe else float("inf")

    value = _top(share, min(max(start, lowest), highest), highest)
    if value is None:
        return None
    while value > lowest:
        lower = max(value / (1 + min(max((WARNING_SHARE - share(value)) / 2, FINEST_STEP), COARSEST_STEP)), lowest)
        if share(lower) > 1:
            return _narrow(share, lower, value)
        value = lower
    return 0.0


def round_up(value: float) -> float:
    """To two figures.

    >>> round_up(0.1234), round_up(47.01), round_up(120)
    (0.13, 48.0, 120.0)
    """
    mantissa, exponent = f"{value:.9e}".split("e")
    return float(f"{-(-round(float(mantissa) * 1e9) // 10**8)}e{int(exponent) - 1}")


def _top(share: Callable[[float], float], value: float, highest: float) -> float | None:
    """A value that is safe, as are the doublings that led up to it."""
    safe_from = None
    while True:
        safe_from = (safe_from or value) if share(value) <= 1 else None
        if value >= highest or (safe_from and value >= safe_from * RANGE_ABOVE):
            return value if safe_from else None
        value = min(2 * value, highest)


def _narrow(share: Callable[[float], float], unsafe: float, safe: float) -> float:
    while safe > unsafe * (1 + PRECISION):
        middle = (safe * unsafe) ** 0.5
        unsafe, safe = (middle, safe) if share(middle) > 1 else (unsafe, middle)
    return safe
