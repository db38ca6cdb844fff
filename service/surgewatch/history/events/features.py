"""Measures an event's waveform: onset, extremes, first swing, steepest rise and settling time."""

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.history.events.detector import Detector, Disturbance
from surgewatch.history.events.thinning import BIN_SECONDS, MOST_IN_BIN, around, thinned
from surgewatch.history.events.values import Detection
from surgewatch.signals.onsets import cusum_onset
from surgewatch.signals.spike_filter import GAP_SECONDS, clean
from surgewatch.signals.traces import Trace
from surgewatch.site.events import EventSettings
from surgewatch.site.samples import Signal

LOOK_BACK = 120.0
"""How much of the record before the trigger `measure` uses."""


def detect(signal: Signal, settings: EventSettings | None = None) -> list[Detection]:
    """The events in a whole record of pressure."""
    settings = settings or EventSettings()
    times, values = clean(signal, settings.min_change)
    detector = Detector(settings)
    found = detector.feed(times, values) + detector.peek()
    return [measure(signal.tag, times, values, disturbance) for disturbance in found]


def measure(tag: str, times: Floats, values: Floats, disturbance: Disturbance) -> Detection:
    """The samples are clean, and reach from over `LOOK_BACK` before the disturbance to its end, or further."""
    times, values = _cut_out(times, values, disturbance.trigger - LOOK_BACK - 1, disturbance.until)
    keep = thinned(times, values, [around(disturbance.trigger)])
    times, values = _cut_out(times[keep], values[keep], disturbance.trigger - LOOK_BACK, disturbance.until)
    trigger = min(int(np.searchsorted(times, disturbance.trigger)), len(times) - 1)
    front = Trace(times[: trigger + 1], values[: trigger + 1])
    onset, before, error = cusum_onset(
        front, disturbance.level, disturbance.threshold, disturbance.noise, longest_gap=GAP_SECONDS, look_back=LOOK_BACK
    )
    interval = _interval(times[max(trigger - 1, 0) : trigger + 1000])
    if interval * MOST_IN_BIN >= BIN_SECONDS:  # so nothing was thinned
        interval = _interval(times[max(onset - 1, 0) :])
    times, values = times[onset:], values[onset:]
    highest, lowest = int(values.argmax()), int(values.argmin())
    return Detection(
        tag=tag,
        onset=float(times[0]),
        onset_error=float(np.hypot(error, interval / 2)),
        end=float(times[max(_settled(times, values, disturbance), trigger - onset)]),
        pressure_before=before,
        pressure_max=float(values[highest]),
        time_of_max=float(times[highest]),
        pressure_min=float(values[lowest]),
        time_of_min=float(times[lowest]),
        first_swing=_first_swing(values - before, disturbance.threshold),
        steepest_rise=_steepest_rise(np.append(times[0] - interval, times), np.append(before, values), disturbance),
        noise=disturbance.noise,
        sample_interval=interval,
        closed=disturbance.closed,
    )


def _cut_out(times: Floats, values: Floats, start: float, end: float) -> tuple[Floats, Floats]:
    """With the last sample before `start`."""
    rows = slice(max(int(times.searchsorted(start)) - 1, 0), int(times.searchsorted(end, "right")))
    return times[rows], values[rows]


def _interval(times: Floats) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else GAP_SECONDS


def _settled(times: Floats, values: Floats, disturbance: Disturbance) -> int:
    """The sample from which the pressure stays near its final value."""
    final = np.median(values[np.searchsorted(times, times[-1] - 5.0) :])
    away = np.flatnonzero(np.abs(values - final) > disturbance.threshold)
    return min(int(away[-1]) + 1, len(values) - 1) if len(away) else 0


def _first_swing(change: Floats, threshold: float) -> float:
    outside = np.abs(change) >= min(threshold, np.abs(change).max())
    start = int(outside.argmax())
    sign = np.sign(change[start])
    wave = sign * change[start:]
    back = np.flatnonzero(wave < 0)
    return float(sign * wave[: back[0] if len(back) else None].max())


def _steepest_rise(times: Floats, values: Floats, disturbance: Disturbance) -> float:
    """Over the shortest time in which the pressure gains a quarter of its swing: less would measure the noise."""
    needed = max(float(np.ptp(values)) / 4, 8 * disturbance.noise)
    if (values - np.minimum.accumulate(values)).max() < needed:
        return 0.0
    lag = 1
    while lag < len(values):
        gain = values[lag:] - values[:-lag]
        steep = np.flatnonzero(gain >= needed)
        if len(steep):
            return float((gain[steep] / (times[steep + lag] - times[steep])).max())
        lag += (lag + 1) // 2
    return 0.0
