"""Makes measured pressures ready for comparison with a prediction, for stored events and surge tests alike."""

from dataclasses import replace

import numpy as np

from surgewatch.calibration.transient.records import HeadTrace, Recording
from surgewatch.errors import InputError
from surgewatch.signals.traces import Trace
from surgewatch.site.sensors import Sensor

LEAST_SAMPLES = 8
_LEAST_MADE_UP = 5  # samples of a lead-in


def head_trace(sensor: Sensor, pressures: Trace, clock: str) -> HeadTrace:
    head, lag = sensor.scale.head(pressures.values), sensor.tag.response_time or 0.0
    return HeadTrace(sensor.name, sensor.tag.element, pressures.times, head, clock, lag)


def evenly_weighted(trace: Trace, longest_gap: float) -> Trace:
    """At even times, or the fronts would outweigh the rest where a logger samples on change."""
    return trace.resampled(longest_gap) if trace.is_uneven else trace


def with_lead_in(trace: Trace, steady: float, start_tolerance: float) -> Trace:
    """A record that begins after time zero gets a lead-in at the steady value, before its earliest possible start."""
    if len(trace) and trace.times[0] < 0:
        return trace
    times = np.linspace(-2 * start_tolerance, -start_tolerance, len(trace) // 20 + _LEAST_MADE_UP)
    return trace.preceded_by(times, steady)


def cleaned(recording: Recording) -> Recording:
    """With finite samples in order of time, and without the traces that show nothing of the event."""
    traces, start, tolerance = [], recording.start, recording.start_tolerance
    for trace in recording.traces:
        ordered = Trace(trace.time, trace.head).in_order()
        if np.sum(ordered.times > start - tolerance) >= LEAST_SAMPLES and ordered.times[0] <= start + tolerance:
            traces.append(replace(trace, time=ordered.times, head=ordered.values))
    if not traces:
        raise InputError(f"no pressure record covers the start of the event and has {LEAST_SAMPLES} samples of it")
    return replace(recording, traces=tuple(traces))
