"""Faults of a sensor's record that make a test inconclusive: a low sample rate, gaps, clipping and frozen values."""

import math
from collections.abc import Iterator

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.formatting import figures
from surgewatch.signals.noise import second_difference_noise
from surgewatch.signals.traces import Trace, runs

LEAST_LEAD_IN = 5
"""Samples."""
LONGEST_GAP = 2.5
"""Intervals of the least sample rate."""
MOST_MISSING = 0.1
RATE_TOLERANCE = 0.98
_CHANCE = 1e-6
_CUT_SHARE = 0.05


def true_rate(trace: Trace) -> float:
    """A slow sensor that is polled fast repeats each value, even in the noise before the operation."""
    if len(trace) < 2:
        return 0.0
    changes = trace.times[1:][np.diff(trace.values) != 0]
    if (changes < 0).sum() >= 3 and (held := float(np.percentile(np.diff(changes), 10))) > 1.5 * trace.interval:
        return 1 / held
    return 1 / (_interpolated_over(trace.between(last=0.0)) or trace.interval)


def _interpolated_over(lead_in: Trace) -> float | None:
    """A historian may export a slow tag at any rate. Its noise is then straight lines between the true samples."""
    steps = np.diff(np.unique(lead_in.values))
    if len(steps) < 20:
        return None
    slopes = np.diff(lead_in.values) / np.diff(lead_in.times) * lead_in.interval
    bends = np.abs(np.diff(slopes)) > max(2.5 * steps.min(), 0.05 * float(np.median(np.abs(slopes))))
    begins, ends = runs(bends)
    if len(begins) < 4 or (ends - begins).max() > 2:
        return None
    spacings = np.diff(lead_in.times[begins])
    usual = float(np.median(spacings))
    is_regular = (np.abs(spacings - usual) < 1.5 * lead_in.interval).mean() > 0.7
    return usual if is_regular and usual > 3.5 * lead_in.interval else None


def is_fast_enough(trace: Trace, least_rate: float) -> bool:
    return true_rate(trace) >= RATE_TOLERANCE * least_rate


def flaws(trace: Trace, predicted: Trace, least_rate: float, needed: float) -> Iterator[str]:
    """Each is the end of a sentence about the sensor. `needed` is how long after the operation the record must last."""
    if len(trace.between(last=0.0)) < LEAST_LEAD_IN:
        more = _at_least(max(trace.times[0] + LEAST_LEAD_IN / least_rate, 1 / least_rate))
        yield f"has no steady lead-in before the operation: begin the record at least {more} s earlier"
    if trace.times[-1] < needed:
        end, more = figures(max(trace.times[-1], 0)), _at_least(needed - trace.times[-1] + 1 / least_rate)
        yield f"is too short: it ends after {end} s of the {figures(needed)} s needed, so record at least {more} s more"
    yield from _gaps(trace, 1 / least_rate)
    yield from _flat_stretches(trace, predicted, 1 / least_rate)


def _at_least(seconds: float) -> str:
    """Rounded up to two figures, so that doing just what is asked is enough.

    >>> _at_least(2.71), _at_least(0.5), _at_least(1234.0)
    ('2.8', '0.5', '1300')
    """
    step = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return figures(math.ceil(seconds / step - 1e-9) * step)


def is_clipped(trace: Trace, predicted: Trace, side: int) -> bool:
    """Whether the record sits on its highest (`side` 1) or lowest (-1) value for longer than water would."""
    values, model = side * trace.values, side * predicted.values
    lead_in = values[trace.times < 0]
    if len(lead_in) and values.max() <= lead_in.max():
        return False
    begins, ends = runs(values == values.max())
    longest = int((ends - begins).max())
    if (by_chance := _longest_by_chance(trace)) is not None:
        return longest > by_chance
    # Without noise a plateau can be real, so the model has to say how flat the peak is.
    steps = np.diff(np.unique(values))
    resolution = max(float(steps.min()) if len(steps) else 0.0, 0.002 * float(np.ptp(model)))
    begins, ends = runs(model >= model.max() - resolution)
    return longest > 2 * int((ends - begins).max()) * predicted.interval / trace.interval + 3


def is_saturated(trace: Trace, predicted: Trace, side: int) -> bool:
    """A transducer at the end of its range still has the logger's noise: it is level while the model goes on."""
    lead_in = trace.values[trace.times < 0]
    if len(lead_in) < 20 or not (noise := second_difference_noise(lead_in)):
        return False
    values = side * (trace.values - np.median(lead_in))
    model = side * (predicted.at(trace.times) - predicted.values[0])
    beyond = model > values.max() - 3 * noise
    if (model > values.max() + _CUT_SHARE * np.abs(model).max()).sum() < 10:
        return False
    (low, high), (least, most) = np.percentile(values[beyond], [20, 80]), np.percentile(model[beyond], [20, 80])
    return bool(low > values.max() - 6 * noise and high - low < 2.5 * noise and most - least > 3 * (high - low))


def _longest_by_chance(trace: Trace) -> float | None:
    """The longest run of equal samples that the record's noise allows; None if it has too little noise."""
    lead_in = trace.values[trace.times < 0]
    quiet: Floats = lead_in if len(lead_in) >= 20 else trace.values
    ties = ((np.diff(quiet) == 0).sum() + 1) / len(quiet)
    # Ties are likelier at some levels than at others, hence the root.
    return float(1 + np.log(_CHANCE) / np.log(np.sqrt(ties))) if ties < 0.7 else None


def _gaps(trace: Trace, interval: float) -> Iterator[str]:
    counted = trace.times[1:] > 0
    steps, begins = np.diff(trace.times)[counted], trace.times[:-1][counted]
    if not len(steps):
        return
    if steps.max() > LONGEST_GAP * interval:
        yield f"has a gap of {steps.max():.3g} s from {begins[steps.argmax()]:.3g} s on"
    elif (missing := steps[steps > 1.5 * interval].sum() / steps.sum()) > MOST_MISSING:
        yield f"has short gaps that add up to {missing:.0%} of its length"


def _flat_stretches(trace: Trace, predicted: Trace, interval: float) -> Iterator[str]:
    for side, name in ((1, "highest"), (-1, "lowest")):
        if is_clipped(trace, predicted, side):
            yield f"is clipped: it stays at its {name} value"
        elif is_saturated(trace, predicted, side):
            yield f"seems clipped: it is level at its {name} value, where the model goes further"
    if (by_chance := _longest_by_chance(trace)) is None:
        return
    inner = (trace.values[1:] < trace.values.max()) & (trace.values[1:] > trace.values.min())
    begins, ends = runs((np.diff(trace.values) == 0) & inner & (trace.times[1:] > 0))
    lasting = np.where(ends - begins > 2 * by_chance, trace.times[ends] - trace.times[begins], 0.0)
    if lasting.max(initial=0) > LONGEST_GAP * interval:
        yield f"is frozen for {lasting.max():.3g} s from {trace.times[begins[lasting.argmax()]]:.3g} s on"
