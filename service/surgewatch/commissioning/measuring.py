"""What a record says of the plant, by fitting the model to it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from surgewatch.commissioning.observation import Observation
from surgewatch.commissioning.prediction import Forecast
from surgewatch.commissioning.traces import Trace
from surgewatch.commissioning.values import Measurement
from surgewatch.network.model import Model
from surgewatch.network.scenario import PumpTrip, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.site.file import Site
from surgewatch.site.samples import Signal
from surgewatch.transient.devices.air_vessel import steady_air
from surgewatch.twin.parameters import Parameter
from surgewatch.twin.transient import fitting
from surgewatch.twin.transient.player import stroke_time


def as_recording(
    seen: Sequence[Observation], clocks: Mapping[str, str], state: SteadyState, forecast: Forecast
) -> fitting.Recording:
    """Gauged air is left out, so that the swing measures it independently."""
    traces = []
    for one in seen:
        sensor = one.sensor
        head = (one.trace.values + sensor.lift) / sensor.specific_weight + sensor.elevation
        traces.append(fitting.Trace(sensor.name, sensor.tag.element, one.trace.times, head, clocks[sensor.name]))
    # The rough start is wrong by a part of the time that the surge takes to show.
    tolerance = max(forecast.period / 2, *(forecast.onsets[one.sensor.name] for one in seen))
    return fitting.Recording(replace(state, air_volume={}), forecast.scenario.events, 0.0, tuple(traces), tolerance)


def specified_air(design: Model) -> dict[str, float]:
    return {name: steady_air(design, design.design_state, name)[0] for name in design.devices.air_vessels}


def fitted_values(design: Model, parameters: Sequence[Parameter]) -> Iterator[Measurement]:
    index, air = design.network.links.index, specified_air(design)
    for one in parameters:
        interval = one.value, one.low, one.high
        for name in one.elements:
            if one.kind == "wave_speed":
                yield Measurement(one.kind, name, *interval, float(design.pipes.wave_speed[index[name]]))
            elif one.kind == "inertia":
                yield Measurement(one.kind, name, *interval, design.pumps[name].inertia)
            elif one.kind == "air_volume":
                yield Measurement(one.kind, name, *interval, air[name])
        if one.kind == "damping":
            yield Measurement(one.kind, "all pipes", *interval, None)


def stroke_times(comparison: fitting.Comparison, planned: Forecast) -> Iterator[Measurement]:
    events = planned.scenario.events
    for name in dict.fromkeys(event.valve for event in events if isinstance(event, ValveMove)):
        if name in comparison.stroke_times:
            yield Measurement("closing_time", name, *comparison.stroke_times[name], stroke_time(events, name))


def run_downs(
    site: Site, signals: Mapping[str, Signal], starts: Mapping[str, float], planned: Forecast
) -> Iterator[Measurement]:
    """From speed tags: the time from the trip to half speed. The interval is that between the two nearest samples."""
    trips = {pump: one.start for one in planned.scenario.events if isinstance(one, PumpTrip) for pump in one.pumps}
    for name, signal in signals.items():
        if site.tags[name].measures == "speed" and (pump := site.tags[name].element) in trips:
            speed = Trace(signal.times, signal.values).where(signal.good).counted_from(starts[name] + trips[pump])
            traces = planned.result.traces
            measured = _time_to_half(speed.between(last=planned.prediction.record_for))
            modelled = _time_to_half(Trace(traces.time - trips[pump], traces.speed[pump]))
            # A signal that drops within one sample is a status or a set point, and shows no run-down.
            if measured and measured[1] > 0:
                yield Measurement("run_down", pump, *measured, modelled[0] if modelled else None)


def _time_to_half(speed: Trace) -> tuple[float, float, float] | None:
    if not len(speed) or speed.times[0] > 0 or speed.values[0] <= 0:
        return None
    half = speed.values[0] / 2
    if not (below := int(np.argmax(speed.values < half))):
        return None
    before, after = speed.times[below - 1 : below + 1].tolist()
    return float(np.interp(half, speed.values[[below, below - 1]], [after, before])), before, after
