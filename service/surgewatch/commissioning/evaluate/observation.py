"""Finds when the operation began on each logger's clock, and cuts each sensor's trace, noise and spikes from there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surgewatch.calibration.transient.predictor import mover
from surgewatch.calibration.transient.preparation import evenly_weighted, head_trace, with_lead_in
from surgewatch.calibration.transient.records import Recording
from surgewatch.commissioning.evaluate.record_quality import LONGEST_GAP, is_fast_enough
from surgewatch.commissioning.evaluate.trigger import starts_in
from surgewatch.commissioning.plan.prediction import SurgeSimulation
from surgewatch.commissioning.values import SITE_CLOCK, Channel
from surgewatch.core.arrays import Floats
from surgewatch.network.scenario import Event, PumpTrip, Scenario
from surgewatch.network.state import SteadyState
from surgewatch.signals.noise import NOISE_REACH, second_difference_noise
from surgewatch.signals.spikes import lone_spikes
from surgewatch.signals.traces import Trace
from surgewatch.site.commissioning import CommissioningSettings
from surgewatch.site.file import Site
from surgewatch.site.samples import Signal
from surgewatch.site.sensors import Sensor
from surgewatch.site.tags import POSITIONS

_NOISE_SAMPLES = 20
_MOVED, _AT_REST, _LONGEST_POLL = 0.02, 20.0, 2.0  # a share of the position; s; s


@dataclass(frozen=True, eq=False)
class Observation:
    """Times count from the start of the operation."""

    sensor: Sensor
    trace: Trace
    """The good samples, without spikes."""
    spikes: Trace
    bad_samples: Trace
    """Samples with a value that the source marks as bad or uncertain, or that is outside the tag's valid range."""
    steady: float
    noise: float
    decides: bool
    """It is fast enough, and the surge is predicted to reach it. The others only show limits being crossed."""
    later: Trace
    """What the record holds after the time that is judged, without spikes."""

    @property
    def noise_m(self) -> float:
        return self.noise / self.sensor.specific_weight


@dataclass(frozen=True)
class Timing:
    reference: str
    starts: Mapping[str, float]
    """By clock, when the operation began. Those on which no sensor shows it are absent."""
    about: float
    switched: Mapping[str, float] = field(default_factory=dict)
    """The same by the status, speed or opening of what was operated. That is only as exact as such tags are."""

    def start_on(self, clock: str) -> float:
        return {**self.switched, **self.starts}.get(clock, self.starts.get(self.reference, self.about))

    def calm_on(self, clock: str) -> float:
        """Until when nothing had happened yet."""
        return min(self.start_on(clock), self.switched.get(clock, math.inf))


def clocks_of(channels: Sequence[Channel], signals: Mapping[str, Signal]) -> dict[str, str]:
    """By tag. Imported tags with the very same times come from one logger."""
    clocks: dict[str, str] = {}
    for channel in channels:
        same_logger = (clocks[tag] for tag in clocks if np.array_equal(signals[tag].times, signals[channel.tag].times))
        clocks[channel.tag] = next(same_logger, channel.clock) if channel.clock == channel.tag else channel.clock
    return clocks


def find_timing(
    traces: Mapping[str, Trace],
    clocks: Mapping[str, str],
    simulation: SurgeSimulation,
    settings: CommissioningSettings,
    about: float,
    tolerance: float,
) -> Timing:
    """The reference is the site's clock, or else the one that the surge reaches first."""
    starts: dict[str, float] = {}
    order = [tag for tag in simulation.reached if tag in traces]
    for tag in sorted(order, key=lambda tag: (traces[tag].interval > 1 / simulation.prediction.least_rate + 1e-3,)):
        if clocks[tag] not in starts:
            centre, reach = (next(iter(starts.values())), settings.clock_tolerance) if starts else (about, tolerance)
            window = traces[tag].between(centre - reach - settings.lead_in)
            near = [
                start for start in starts_in(window, simulation, tag, settings.lead_in) if abs(start - centre) <= reach
            ]
            if near:
                # A slow sensor's first sample of the surge is on average half an interval late.
                late = window.interval / 2 * (not is_fast_enough(window, simulation.prediction.least_rate))
                starts[clocks[tag]] = near[int(np.argmin(np.abs(np.array(near) - centre)))] - min(late, _LONGEST_POLL)
    return Timing(SITE_CLOCK if SITE_CLOCK in starts else next(iter(starts), SITE_CLOCK), starts, about)


def with_switching(
    timing: Timing, site: Site, signals: Mapping[str, Signal], clocks: Mapping[str, str], scenario: Scenario
) -> Timing:
    """A SCADA export may hold no pressure that times the surge, yet its clock must be known to read the state."""
    starts = {name: event.start for event in reversed(scenario.events) for name in _operated(event)}
    centre, switched = timing.start_on(timing.reference), dict[str, float]()
    for name, signal in signals.items():
        tag, clock = site.tags[name], clocks[name]
        if tag.measures in POSITIONS and tag.element in starts:
            moves = _moves(Trace(signal.times, signal.values).where(signal.good)) - starts[tag.element]
            off = np.abs(moves - timing.starts.get(clock, centre))
            reach = site.commissioning.lead_in if clock in timing.starts else site.commissioning.clock_tolerance
            if len(off) and off.min() <= reach:
                switched[clock] = min(float(moves[off.argmin()]), switched.get(clock, math.inf))
    return replace(timing, switched=switched)


def _operated(event: Event) -> tuple[str, ...]:
    return event.pumps if isinstance(event, PumpTrip) else tuple(filter(None, [mover(event)]))


def _moves(position: Trace) -> Floats:
    """When it left a value at which it had rested. The last sample before counts, unless that is long ago."""
    if len(position) < 2:
        return np.zeros(0)
    least = max(_MOVED * float(np.abs(position.values).max()), NOISE_REACH * second_difference_noise(position.values))
    found, level, last = [], position.values[0], -math.inf
    for before, time, value in zip(position.times, position.times[1:], position.values[1:], strict=False):
        if abs(value - level) > least:
            if time - last > _AT_REST:
                found.append(max(before, time - _LONGEST_POLL))
            level, last = value, time
    return np.array(found)


def observe(
    sensor: Sensor, signal: Signal, start: float, window: tuple[float, float], simulation: SurgeSimulation
) -> Observation | None:
    """None if the sensor has no good sample from the start on."""
    whole = sensor.trace(signal).counted_from(start)
    trace, later = whole.between(*window), whole.where(whole.times > window[1])
    if not len(trace.between(0.0)):
        return None
    bad_samples = sensor.trace(replace(signal, good=~signal.good & np.isfinite(signal.values)))
    is_fast = is_fast_enough(trace, simulation.prediction.least_rate)
    stray = lone_spikes(trace.values) if is_fast else np.zeros(len(trace), bool)
    lead_in = trace.where(~stray).between(last=0.0).values
    # The later half of the lead-in may hold the beginning of a slow operation.
    quiet = lead_in[: max(len(lead_in) // 2, _NOISE_SAMPLES)]
    has_lead_in = len(quiet) >= 5
    return Observation(
        sensor=sensor,
        trace=trace.where(~stray),
        spikes=trace.where(stray),
        bad_samples=bad_samples.counted_from(start).between(0.0, window[1]),
        steady=float(np.median(quiet)) if has_lead_in else simulation.prediction.sensors[sensor.name].steady,
        noise=second_difference_noise(quiet if len(quiet) >= _NOISE_SAMPLES else trace.values) if is_fast else 0.0,
        decides=is_fast and sensor.name in simulation.reached,
        later=later.where(~lone_spikes(later.values)) if is_fast and len(later) >= _NOISE_SAMPLES else later,
    )


def as_recording(
    seen: Sequence[Observation], clocks: Mapping[str, str], state: SteadyState, simulation: SurgeSimulation
) -> Recording:
    """For the fit. Gauged air is left out, so that the swing measures it independently."""
    # The rough start is wrong by a part of the time that the surge takes to show.
    tolerance = max(simulation.period / 2, *(simulation.onsets[observed.sensor.name] for observed in seen))
    traces = []
    for observed in seen:
        even = evenly_weighted(observed.trace, LONGEST_GAP / simulation.prediction.least_rate)
        pressures = with_lead_in(even, observed.steady, tolerance)
        traces.append(head_trace(observed.sensor, pressures, clocks[observed.sensor.name]))
    return Recording(replace(state, air_volume={}), simulation.scenario.events, 0.0, tuple(traces), tolerance)
