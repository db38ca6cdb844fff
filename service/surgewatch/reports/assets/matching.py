"""Brings a simulation as near to one record as a few runs can. Nothing of it is kept as a calibration."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.calibration.transient.predictor import mover, stroke_time, with_stroke_time
from surgewatch.calibration.transient.records import HeadTrace, Recording
from surgewatch.core.arrays import Floats
from surgewatch.network.scenario import DemandChange, PumpTrip
from surgewatch.network.surge_parameters import with_air_volumes, with_inertias, with_wave_speeds
from surgewatch.reports.assets.runs import Case, Runner
from surgewatch.transient.devices.air_vessel import steady_air
from surgewatch.transient.result import Result

_BINS = 300
_LEAD = 3.0
_GAINS = (0.6, 1.6)
_MOST_RUNS, _MOST_WORK = 22, 1e9
_GOOD_ENOUGH = 0.005
_SHORTEST_MOVE = 0.5


@dataclass(frozen=True, eq=False)
class Trial:
    case: Case
    result: Result
    misfit: float
    """The share of the record's variance that the simulation leaves unexplained."""
    gain: float
    """The record's size over the simulation's."""
    starts: Mapping[str, float]
    """The simulation's time zero on each clock."""


@dataclass(frozen=True)
class _Knob:
    """Turns a value by a factor. Steps and bounds are those of its logarithm."""

    turn: Callable[[Case, float], Case]
    step: float
    most: float


@dataclass(frozen=True, eq=False)
class _Binned:
    node: str
    clock: str
    time: Floats
    rise: Floats


class Matcher:
    def __init__(self, runner: Runner, recording: Recording, case: Case) -> None:
        self._runner, self._recording, self._case = runner, recording, case
        begin, end = min(recording.start, 0.0) - _LEAD, max(recording.start, 0.0) + case.duration
        self._width = (end - begin) / _BINS
        found = (_binned(trace, begin, end, self._width) for trace in recording.traces)
        self._traces = [trace for trace in found if len(trace.time) > 3]
        self._variance = sum(float(trace.rise.var()) for trace in self._traces)
        self.trials = [self._try(case)]
        """The best first."""

    def refine(self) -> None:
        """A pattern search over the wave speed, the time that the operation took and the air in the vessels."""
        knobs = _knobs(self._case)
        at, tried = np.zeros(len(knobs)), {(0.0,) * len(knobs)}
        most = min(_MOST_RUNS, _MOST_WORK / self._case.work)

        def improves(values: Floats) -> bool:
            key = tuple(values.round(6).tolist())
            if key in tried or len(self.trials) >= most or self.trials[0].misfit < _GOOD_ENOUGH:
                return False
            tried.add(key)
            case = self._case
            for knob, value in zip(knobs, values.tolist(), strict=True):
                case = knob.turn(case, math.exp(value)) if value else case
            trial = self._try(case)
            self.trials = sorted([*self.trials, trial], key=lambda trial: trial.misfit)
            return self.trials[0] is trial

        for size in (1.0, 0.5, 0.25):
            for number, knob in enumerate(knobs):
                for sign in (-1, 1):
                    move, began = np.eye(len(knobs))[number] * sign * size * knob.step, at
                    while abs((at + move)[number]) <= knob.most and improves(at + move):
                        at = at + move
                    if at is not began:
                        break

    def _try(self, case: Case) -> Trial:
        result = self._runner.run(case, [trace.node for trace in self._recording.traces])
        if not result.trustworthy or not self._variance > 0:
            return Trial(case, result, math.inf, 1.0, {})
        time, starts, pairs = result.traces.time, {}, []
        sums = {node: np.cumsum(head - head[0]) * case.time_step for node, head in result.traces.head.items()}

        def predicted(trace: _Binned, start: Floats) -> Floats:
            """The mean of each bin, a row for each start. After the run's end its last value stands."""
            middle = np.minimum(trace.time - start[:, None], time[-1] - self._width / 2)
            edges = [np.interp(middle + side * self._width / 2, time, sums[trace.node]) for side in (-1, 1)]
            return np.asarray((edges[1] - edges[0]) / self._width)

        for clock in dict.fromkeys(trace.clock for trace in self._traces):
            own = [trace for trace in self._traces if trace.clock == clock]
            start, reach = self._recording.start, self._recording.start_tolerance
            for count in (int(np.clip(40 * reach / case.period, 21, 161)), 15):
                shifts = start + np.linspace(-reach, reach, count)
                errors = sum(np.mean((predicted(trace, shifts) - trace.rise) ** 2, axis=1) for trace in own)
                start, reach = float(shifts[np.argmin(errors)]), float(shifts[1] - shifts[0])
            starts[clock] = start
            pairs += [(predicted(trace, np.array([start]))[0], trace.rise) for trace in own]
        power = sum(float(np.mean(ours**2)) for ours, _ in pairs)
        gain = float(np.clip(sum(np.mean(ours * theirs) for ours, theirs in pairs) / max(power, 1e-12), *_GAINS))
        # A simulation of the right size is worth more than one that had to be scaled.
        error = (
            sum(float(np.mean((gain * ours - theirs) ** 2)) for ours, theirs in pairs) + 0.2 * (gain - 1) ** 2 * power
        )
        return Trial(case, result, error / self._variance, gain, starts)


def level_before(trace: HeadTrace, time: float) -> float:
    return float(np.median(trace.head[: max(int(np.searchsorted(trace.time, time)), 1)]))


def _binned(trace: HeadTrace, begin: float, end: float, width: float) -> _Binned:
    within = (trace.time >= begin) & (trace.time < end)
    which = ((trace.time[within] - begin) // width).astype(np.int64)
    counts = np.bincount(which)
    time, head = (
        np.bincount(which, values[within])[counts > 0] / counts[counts > 0] for values in (trace.time, trace.head)
    )
    return _Binned(trace.node, trace.clock, time, head - level_before(trace, begin + _LEAD))


def _knobs(case: Case) -> list[_Knob]:
    knobs = [_Knob(_with_wave_speed, 0.08, 0.5)]
    if any(isinstance(event, PumpTrip) for event in case.events):
        knobs.append(_Knob(_with_inertia, 0.5, 1.6))
    if any(map(mover, case.events)):
        knobs.insert(0, _Knob(_with_pace, 0.5, 3.1))
    if any(isinstance(event, DemandChange) for event in case.events):
        knobs.insert(0, _Knob(_with_demand, 0.4, 2.1))
    if case.model.devices.air_vessels.keys() - case.state.air_volume.keys():
        knobs.insert(0, _Knob(_with_air, 0.4, 2.1))
    return knobs


def _with_wave_speed(case: Case, factor: float) -> Case:
    model = with_wave_speeds(case.model, case.model.pipes.wave_speed * factor)
    return replace(case, model=model, time_step=case.time_step / factor)


def _with_inertia(case: Case, factor: float) -> Case:
    inertias = {name: pump.inertia * factor for name, pump in case.model.pumps.items()}
    return replace(case, model=with_inertias(case.model, inertias))


def _with_air(case: Case, factor: float) -> Case:
    model, unmeasured = case.model, case.model.devices.air_vessels.keys() - case.state.air_volume.keys()
    volumes = {name: factor * steady_air(model, model.design_state, name)[0] for name in unmeasured}
    return replace(case, model=with_air_volumes(model, volumes))


def _with_pace(case: Case, factor: float) -> Case:
    events, longer = case.events, 0.0
    for name in dict.fromkeys(filter(None, map(mover, events))):
        took = stroke_time(events, name)
        events = with_stroke_time(events, name, max(took, _SHORTEST_MOVE) * factor)
        longer = max(longer, stroke_time(events, name) - took)
    return replace(case, events=events, duration=case.duration + longer)


def _with_demand(case: Case, factor: float) -> Case:
    def scaled(event: DemandChange) -> DemandChange:
        usual = float(case.state.demand[case.model.network.nodes.index[event.node]])
        return event.model_copy(update={"to": usual + factor * (event.to - usual)})

    return replace(
        case, events=tuple(scaled(event) if isinstance(event, DemandChange) else event for event in case.events)
    )
