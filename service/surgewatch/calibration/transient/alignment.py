"""Aligns a record with its prediction in time and level: when the event began, and what each sensor read before it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from surgewatch.calibration.transient.predictor import EventPredictor, Prediction, mover
from surgewatch.calibration.transient.preparation import LEAST_SAMPLES
from surgewatch.calibration.transient.records import LEAST_NOISE, HeadTrace, Match
from surgewatch.core.arrays import Floats
from surgewatch.signals.noise import second_difference_noise
from surgewatch.signals.onsets import threshold_onset
from surgewatch.signals.traces import Trace
from surgewatch.transient.setup.timing import event_end

# A surge has arrived when the head has moved by this share of its range, and by this many times the noise.
ONSET_SHARE, ONSET_NOISES = 0.25, 5.0
LEAD_IN = 5.0


@dataclass(frozen=True, eq=False)
class Clock:
    """Traces that share a clock, and where on it the events began, as far as the first arrival tells."""

    traces: tuple[HeadTrace, ...]
    start: float
    slack: float
    onset: float
    """From the start until the predicted surge is plain to see."""


@dataclass(frozen=True, eq=False)
class Bins:
    """A stretch of a trace as means over short intervals, which smooths the misfit at steep fronts."""

    name: str
    begin: Floats
    end: Floats
    head: Floats

    def errors(self, prediction: Prediction, start: float | Floats) -> Floats:
        """Prediction less record, without the sensor's offset. One row for each start, if there are several."""
        shift = np.asarray(start)[..., None]
        errors = prediction.mean(self.name, self.begin - shift, self.end - shift) - self.head
        centred: Floats = errors - errors.mean(axis=-1, keepdims=True)
        return centred


def level_before(trace: HeadTrace, time: float, steady: float) -> float:
    """A record that begins later gives its first samples, or the steady head if it begins in the midst of the surge."""
    end = int(np.searchsorted(trace.time, time))
    begin = max(min(int(np.searchsorted(trace.time, time - LEAD_IN)), end - 1), 0)
    level = float(np.median(trace.head[begin : max(end, 3)]))
    return level if end or abs(level - steady) < ONSET_SHARE * np.ptp(trace.head) else steady


def find_clocks(predictor: EventPredictor, prediction: Prediction, *, strokes: bool) -> list[Clock]:
    traces = predictor.recording.traces
    names = dict.fromkeys(trace.clock for trace in traces)
    # What is said to move at once may turn out to have begun well before it was felt.
    sudden = strokes and any(mover(event) and event_end(event) == event.start for event in predictor.recording.events)
    periods = 1.5 if sudden else 0.5
    return [
        _clock(predictor, prediction, tuple(trace for trace in traces if trace.clock == name), periods)
        for name in names
    ]


def _clock(predictor: EventPredictor, prediction: Prediction, traces: tuple[HeadTrace, ...], periods: float) -> Clock:
    """`periods` is the least slack."""
    about, tolerance = predictor.recording.start, predictor.recording.start_tolerance
    arrivals = []
    for trace in traces:
        within = (trace.time >= about - tolerance) & (trace.time <= about + tolerance + predictor.span)
        if within.sum() < LEAST_SAMPLES:
            continue
        # A lead-in may be shorter than the tolerance; a record that begins flat has one.
        flat = (
            np.ptp(trace.head[:LEAST_SAMPLES]) < 2 * ONSET_NOISES * second_difference_noise(trace.head, LEAST_NOISE)
            and trace.time[0] < about
        )
        calm = max(about - tolerance, trace.time[2]) if flat else about - tolerance
        measured = Trace(trace.time[within], median_filter(trace.head[within], 3))
        expected = Trace(prediction.time, prediction.rise[trace.name])
        level = level_before(trace, calm, predictor.steady[trace.node])
        size = float(min(np.abs(measured.values - level).max(), np.abs(expected.values).max()))
        least = ONSET_NOISES * second_difference_noise(trace.head[within], LEAST_NOISE)
        height = max(ONSET_SHARE * size, least)
        seen, onset = (
            threshold_onset(measured, level, height, lasting=1),
            threshold_onset(expected, 0.0, height, lasting=1),
        )
        if size > 2 * least and seen is not None and onset is not None:
            arrivals.append((onset, seen, measured.interval))
    if not arrivals:
        return Clock(traces, about, max(tolerance, predictor.time_step), 0.0)
    onset, seen, interval = min(arrivals, key=lambda arrival: arrival[0] + arrival[2])
    start = float(np.clip(seen - onset, about - tolerance, about + tolerance))
    slack = min(max(predictor.period * periods, 2 * onset, 2 * interval), 2 * tolerance)
    return Clock(traces, start, max(slack, predictor.time_step), onset)


def binned(trace: HeadTrace, begin: float, end: float, width: float, time_step: float) -> Bins | None:
    within = (trace.time >= begin) & (trace.time <= end)
    time, head = trace.time[within], trace.head[within]
    if len(time) < 3:
        return None
    first = np.flatnonzero(np.diff(np.floor((time - begin) / width), prepend=-1))
    after = np.append(first[1:], len(time))
    # A lone sample stands for an instant, and a run of them for the time that they cover.
    reach = np.where(after - first > 1, np.median(np.diff(time)), time_step) / 2
    return Bins(
        trace.name, time[first] - reach, time[after - 1] + reach, np.add.reduceat(head, first) / (after - first)
    )


def matches(
    predictor: EventPredictor, prediction: Prediction, clocks: Sequence[Clock], starts: Sequence[float]
) -> tuple[Match, ...]:
    timing = {clock.traces[0].clock: (start, clock.start) for clock, start in zip(clocks, starts, strict=True)}
    found = []
    for trace in predictor.recording.traces:
        (start, by_arrival), steady = timing[trace.clock], predictor.steady[trace.node]
        within = (trace.time >= start - min(LEAD_IN, predictor.span / 10)) & (trace.time <= start + prediction.time[-1])
        if within.any():
            time, level = trace.time[within] - start, level_before(trace, min(start, by_arrival), steady)
            shown, true = prediction.rise[trace.name], prediction.true_rise[trace.name]
            predicted = level + np.interp(time, prediction.time, shown)
            hidden = max(true.max() - shown.max(), shown.min() - true.min()) / max(np.abs(true).max(), LEAST_NOISE)
            offsets = level - steady, start - starts[0]
            found.append(Match(trace.name, trace.node, time, trace.head[within], predicted, *offsets, float(hidden)))
    return tuple(found)
