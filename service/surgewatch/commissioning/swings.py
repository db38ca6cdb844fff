"""The extremes, period and damping of a surge, as a test reports them."""

from dataclasses import replace

from surgewatch.commissioning.values import Swing
from surgewatch.signals.oscillation import is_mixed, period_and_decrement
from surgewatch.signals.traces import Trace


def swing(trace: Trace, steady: float, free_from: float) -> Swing:
    """The extremes of all of it, since time zero may be late; period and damping of the free oscillation, if any."""
    values = trace.values
    return Swing(steady, float(values.max()), float(values.min()), *period_and_decrement(trace.between(free_from)))


def plain_swing(trace: Trace, steady: float, free_from: float) -> Swing:
    """Without period and damping where several swings mix, since noise would then decide which of them is read."""
    found = swing(trace, steady, free_from)
    if found.period and is_mixed(trace.between(free_from), found.period):
        return replace(found, period=None, decrement=None)
    return found
