"""Simulates one recorded event for each trial of a fit, on a grid that keeps the wave speeds nearly exact."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surgewatch.calibration.explanations import Rival
from surgewatch.calibration.transient.records import Recording
from surgewatch.calibration.transient.rival_setups import Setup, lags, with_rivals
from surgewatch.core.arrays import Floats
from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.model import Model
from surgewatch.network.model_file.scenario_check import check_scenario
from surgewatch.network.scenario import Burst, DemandChange, Event, PumpSpeed, PumpTrip, Scenario, ValveMove
from surgewatch.signals.lag import lagged
from surgewatch.transient.routes import Ways
from surgewatch.transient.setup.assembly import assemble
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.grid import travel_times
from surgewatch.transient.setup.timing import choose_time_step, choose_timing, event_end, event_nodes
from surgewatch.transient.simulation import simulate

Check = Callable[[float], None]

# Reaches along the longest way that a wave takes: as wanted, and at the least when a run would be slow.
WANTED_REACHES, LEAST_REACHES = 100, 50
MOST_STEPS, MOST_POINT_UPDATES = 12_000, 2e7
# Elastic periods that are compared after the first peak and trough, for the wave speed and the damping.
LATER_PERIODS = 4


@dataclass(frozen=True, eq=False)
class Prediction:
    time: Floats
    rise: Mapping[str, Floats]
    """By trace: the head less the steady one, as the sensor would show it."""
    true_rise: Mapping[str, Floats]
    """Before the sensor's damping."""
    trustworthy: bool
    cavitates: bool

    @cached_property
    def _integrals(self) -> Mapping[str, Floats]:
        return {name: (np.cumsum(rise) - rise / 2) * self.time[1] for name, rise in self.rise.items()}

    def mean(self, name: str, begin: Floats, end: Floats) -> Floats:
        """The mean rise in each interval. Before time zero there is none."""
        integral = self._integrals[name]
        return (np.interp(end, self.time, integral) - np.interp(begin, self.time, integral)) / (end - begin)


def mover(event: Event) -> str | None:
    """The element whose movement takes a time."""
    match event:
        case ValveMove():
            return event.valve
        case PumpSpeed():
            return event.pump
        case DemandChange() | Burst():
            return event.node
    return None


def has_trip(events: Sequence[Event]) -> bool:
    return any(isinstance(event, PumpTrip) for event in events)


def stroke_time(events: tuple[Event, ...], name: str) -> float:
    own = [event for event in events if mover(event) == name]
    return max(map(event_end, own)) - min(event.start for event in own)


def with_stroke_time(events: tuple[Event, ...], name: str, seconds: float) -> tuple[Event, ...]:
    """All the element's moves stretched alike, from the beginning of the first."""
    first, stated = min(event.start for event in events if mover(event) == name), stroke_time(events, name)

    def stretched(event: Event) -> Event:
        if not stated:
            return event.model_copy(update={"over": seconds})
        start, over = first + (event.start - first) * seconds / stated, (event_end(event) - event.start) / stated
        return event.model_copy(update={"start": start, "over": over * seconds})

    return tuple(stretched(event) if mover(event) == name else event for event in events)


class EventPredictor:
    def __init__(self, model: Model, recording: Recording, check: Check | None = None) -> None:
        self.recording, self._check = recording, check
        self._nodes = tuple(dict.fromkeys(trace.node for trace in recording.traces))
        _check_recording(model, recording)
        self.steady = {node: float(recording.state.head[model.network.nodes.index[node]]) for node in self._nodes}
        travel = travel_times(model)
        origins = sorted({node for event in recording.events for node in event_nodes(model, event)})
        self.delays = Ways(model.network, travel, recording.state.is_open, origins).cost
        """The time that the surge takes to each node."""
        reach = float(self.delays[np.isfinite(self.delays)].max())
        if reach < 1e-6:
            reach = float(travel.sum()) or 1.0
        self.period = 4 * reach
        """Of the slowest elastic swing."""
        usual = choose_time_step(model)
        circuit = Circuit(model, recording.state, Scenario(events=recording.events), usual)
        assemble(circuit, np.float32)
        recorded = max(float(trace.time[-1]) for trace in recording.traces) - recording.start
        self.span = min(
            choose_timing(circuit).least + LATER_PERIODS * self.period, recorded + recording.start_tolerance
        )
        """How long after the start record and prediction are compared."""
        affordable = max(self.span / MOST_STEPS, math.sqrt(travel.sum() * self.span / MOST_POINT_UPDATES))
        longest = min(max(min(usual, reach / WANTED_REACHES), affordable), reach / LEAST_REACHES)
        self.time_step, self.rounding = _fitting_step(travel[travel > 0], longest)

    def predict(
        self,
        model: Model,
        events: tuple[Event, ...],
        duration: float,
        speed_factor: float = 1.0,
        rivals: Sequence[Rival] = (),
    ) -> Prediction:
        """`speed_factor` is that of the model's wave speeds. The step shrinks by it, so the reaches stay the same.

        `rivals` are tried besides the recording's own.
        """
        step, traces, rivals = self.time_step / speed_factor, self.recording.traces, (*self.recording.rivals, *rivals)
        model, state, events = with_rivals(Setup(model, self.recording.state, events), rivals)
        scenario = Scenario(events=events, duration=max(duration, 2 * step), time_step=step, record=self._nodes)
        result = simulate(model, scenario, state, progress=self._check)
        rise = {node: np.nan_to_num(head - head[0]).clip(-1e5, 1e5) for node, head in result.traces.head.items()}
        true = {trace.name: rise[trace.node] for trace in traces}
        damping = lags({trace.name: trace.response_time for trace in traces}, rivals)
        shown = {name: lagged(true[name], step, lag) for name, lag in damping.items()}
        return Prediction(result.traces.time, shown, true, result.trustworthy, bool(result.pipes.time_at_vapour.any()))


def _fitting_step(travel: Floats, longest: float) -> tuple[float, float]:
    """The step near `longest` that rounds the travel times least, and the share by which it changes their sum."""
    if not len(travel):
        return longest, 0.0
    travel = np.sort(travel)[-200:]
    steps = longest * np.linspace(1, 0.8, 400)[:, None]
    errors = np.round(travel / steps) * steps - travel
    best = np.argmin(np.abs(errors).sum(axis=1) + np.abs(errors.sum(axis=1)))
    return float(steps[best, 0]), float(np.linalg.norm(errors[best]) / travel.sum())


def _check_recording(model: Model, recording: Recording) -> None:
    if not recording.events:
        raise InputError("a recording needs the operation that caused it")
    check_scenario(model, Scenario(events=recording.events))
    nodes = model.network.nodes.index
    for trace in recording.traces:
        if trace.node not in nodes:
            raise InputError(
                f'the network has no node "{trace.node}"{did_you_mean(trace.node, nodes)}', place=trace.name
            )
