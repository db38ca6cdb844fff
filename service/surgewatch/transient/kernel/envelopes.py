"""What is written down as the simulation runs, besides the extremes themselves."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.transient.kernel.characteristics import Waves
from surgewatch.transient.kernel.compiled import Reals, Record, Records, kernel, record_type
from surgewatch.transient.kernel.lanes import WIDTH, Lanes, Place, aligned, any_of, lanes_from, larger, where

# The gas keeps a cavity a little above vapour pressure; within this head a place counts as being at it.
VAPOUR_BAND = 0.25
# A peak takes a later time only when it has grown by this head, so that a plateau is dated by its beginning.
NEW_PEAK = 0.005

PROBE = record_type(reals="steady", indices="kind index")


class Probe(IntEnum):
    HEAD = 0
    PIPE_FLOW = 1
    BRANCH_FLOW = 2
    READING = 3


class EnvelopeLog(NamedTuple):
    """Times of extremes and of low pressure, by point or by node. It is updated every few steps only.

    Heads are departures from the steady state. Nothing is logged of a patch while it is asleep.
    """

    head: Reals
    """Empty unless it is filmed."""
    service: Reals
    atmospheric: Reals
    known_max: Reals
    known_min: Reals
    time_of_max: Reals
    time_of_min: Reals
    cavity_max: Reals
    time_below_service: Reals
    time_below_atmospheric: Reals
    time_at_vapour: Reals


def begin_log(pressure: Floats, service_pressure: Floats, real: type[np.floating]) -> EnvelopeLog:
    """Both pressures are heads of the fluid."""
    log = EnvelopeLog(np.zeros(0, real), *(aligned(len(pressure), real) for _ in EnvelopeLog._fields[1:]))
    log.service[:], log.atmospheric[:] = service_pressure - pressure, -pressure
    return log


class SustainedPeaks(NamedTuple):
    """The highest heads after a first-order lag, which moves by `share` of the difference a step. Zero turns it off.

    Only collapsing cavities make them worth having, so the points' lag has not `begun` until one nears vapour pressure.
    """

    share: float
    begun: Bools
    point_head: Reals
    point_max: Reals
    node_head: Floats
    node_max: Floats


def begin_sustained_peaks(like_points: Reals, like_nodes: Floats, share: float) -> SustainedPeaks:
    likes = (like_points, like_points, like_nodes, like_nodes)
    return SustainedPeaks(share, np.zeros(1, bool), *(aligned(len(like) * bool(share), like.dtype) for like in likes))


@kernel
def _sustain(lagged: Reals, highest: Reals, at: Place, head: Lanes, share: float) -> None:
    lagged[at] = lagged[at] + share * (head - lagged[at])
    highest[at] = larger(highest[at], lagged[at])


@kernel
def note_sustained_points(peaks: SustainedPeaks, patch: Record, c_plus: Reals, c_minus: Reals) -> None:
    for point in range(patch.begin, patch.end, WIDTH):
        at = lanes_from(point)
        _sustain(peaks.point_head, peaks.point_max, at, 0.5 * (c_plus[at] + c_minus[at]), peaks.share)


@kernel
def note_sustained_node(peaks: SustainedPeaks, head: Floats, at: Place) -> None:
    if peaks.share:
        _sustain(peaks.node_head, peaks.node_max, at, head[at], peaks.share)


@kernel
def begin_sustained_points(peaks: SustainedPeaks, waves: Waves, c_plus: Reals, c_minus: Reals) -> None:
    """The peaks so far are no spikes, and keep their whole height."""
    peaks.begun[0] = True
    for point in range(0, len(peaks.point_head), WIDTH):
        at = lanes_from(point)
        peaks.point_head[at] = 0.5 * (c_plus[at] + c_minus[at])
        peaks.point_max[at] = larger(peaks.point_max[at], waves.head_max[at])


@kernel
def note_peak(peak: Reals, known: Reals, time_of_peak: Reals, at: Place, time: float) -> None:
    is_new = abs(peak[at] - known[at]) > NEW_PEAK
    if any_of(is_new):
        time_of_peak[at] = where(is_new, larger(time_of_peak[at], time), time_of_peak[at])
        known[at] = where(is_new, peak[at], known[at])


@kernel
def _count_time(seconds: Reals, at: Place, counts: Lanes, interval: float) -> None:
    if any_of(counts):
        seconds[at] = where(counts, seconds[at] + interval, seconds[at])


@kernel
def note_low_pressure(log: EnvelopeLog, at: Place, head: Lanes, vapour_pressure: float, interval: float) -> None:
    """`vapour_pressure` is a gauge head."""
    _count_time(log.time_below_service, at, head < log.service[at], interval)
    _count_time(log.time_below_atmospheric, at, head < log.atmospheric[at], interval)
    _count_time(log.time_at_vapour, at, head < log.atmospheric[at] + (vapour_pressure + VAPOUR_BAND), interval)


@kernel
def read_probes(probes: Records, row: Floats, head: Floats, branches: Records, waves: Waves, c_minus: Reals) -> None:
    for column in range(len(probes)):
        probe = probes[column]
        if probe.kind == Probe.HEAD.value:
            row[column] = probe.steady + head[probe.index]
        elif probe.kind == Probe.PIPE_FLOW.value:
            pipe = waves.pipes[probe.index]
            row[column] = probe.steady + pipe.admittance * (head[pipe.start] - c_minus[pipe.first])
        elif probe.kind == Probe.BRANCH_FLOW.value:
            row[column] = branches[probe.index].flow
        else:
            row[column] = branches[probe.index].reading
