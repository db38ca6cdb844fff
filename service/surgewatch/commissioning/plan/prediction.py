"""Predicts a step: the pressures at each sensor and at the worst places, the abort limits, and how long to record."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surgewatch.calibration.explanations import STRUCTURAL, Rival
from surgewatch.calibration.transient.rival_setups import Setup, lags, with_rivals
from surgewatch.calibration.transient.rival_wording import name_of
from surgewatch.commissioning.swings import swing
from surgewatch.commissioning.values import Band, Curve, Envelope, Expected, Prediction
from surgewatch.commissioning.wording import display_of
from surgewatch.core.display import Display
from surgewatch.errors import InputError, SurgewatchError
from surgewatch.network.model import Model
from surgewatch.network.scenario import Scenario
from surgewatch.network.state import SteadyState
from surgewatch.risk.assessment import assessment_of
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.limits import judge, limits_along
from surgewatch.risk.profile import profile_along, telling_route
from surgewatch.risk.uncertainty import Uncertainty, describe_uncertainty, estimate_uncertainty
from surgewatch.risk.wording import describe
from surgewatch.signals.lag import lagged
from surgewatch.signals.onsets import threshold_onset
from surgewatch.signals.oscillation import rough_period
from surgewatch.signals.traces import Trace
from surgewatch.site.file import Site
from surgewatch.site.sensors import Sensor, find_sensors
from surgewatch.transient.result import Result
from surgewatch.transient.routes import Ways
from surgewatch.transient.setup.grid import travel_times
from surgewatch.transient.setup.timing import event_end, event_links, event_nodes
from surgewatch.transient.simulation import simulate

MEMBERS = 20
MOST_RISK = 0.05
SAMPLES_A_PERIOD = 20
SWINGS_RECORDED = 2.5
LEAST_WAIT, LONGEST_WAIT = 60.0, 1800.0
# A sensor is reached by a surge of this many pascals, or of this share of the largest one.
LEAST_SURGE, LEAST_SHARE = 10_000.0, 0.1
_PEAK_SHARE, _ONSET_SHARE = 0.9, 0.2


@dataclass(frozen=True, eq=False)
class SurgeSimulation:
    scenario: Scenario
    result: Result
    prediction: Prediction
    traces: Mapping[str, Trace]
    period: float
    """Of the slowest elastic swing, 4 L / a."""
    main_period: float
    """Of the swing that dominates, as with a vessel."""
    free_from: float
    """When the operation is over."""
    unsafe_probability: float | None = None
    """None without bands."""

    @cached_property
    def onsets(self) -> dict[str, float]:
        """When the surge is plain to see, at each sensor that it reaches."""
        sensors = self.prediction.sensors
        least = max(LEAST_SURGE, LEAST_SHARE * max((expected.surge for expected in sensors.values()), default=0.0))
        return {
            name: threshold_onset(self.traces[name], expected.steady, _ONSET_SHARE * expected.surge, lasting=1) or 0.0
            for name, expected in sensors.items()
            if expected.surge >= least
        }

    @property
    def reached(self) -> list[str]:
        return sorted(self.onsets, key=self.onsets.__getitem__)

    def needed(self, tag: str) -> float:
        """How long a record must last: the first peak and trough, and one elastic period after the operation.

        A scenario that states its duration needs no more. What comes later is left to the recalibrated model.
        """
        trace = self.traces[tag].between(last=self.free_from + 1.25 * max(self.period, self.main_period))
        rise = trace.values - trace.values[0]
        sides = [side for side in (rise, -rise) if side.max() >= _ONSET_SHARE * np.abs(rise).max()]
        peaks = [float(trace.times[np.argmax(side >= _PEAK_SHARE * side.max())]) for side in sides]
        wanted = max(1.1 * max(peaks), 0.95 * (self.free_from + self.period))
        return min(wanted, 0.9 * (self.scenario.duration or math.inf))


@dataclass(frozen=True, eq=False)
class Predictor:
    site: Site
    model: Model
    proven: Model | None = None
    """Without the milder values that no record proves, if there are any. A step is safe only if it is so here too."""
    rivals: tuple[Rival, ...] = ()
    """What the records show or leave open that the model lacks. A step must keep the limits with each of them."""

    @cached_property
    def sensors(self) -> dict[str, Sensor]:
        return find_sensors(self.site, self.model)

    @cached_property
    def display(self) -> Display:
        return display_of(self.site)

    def predict(
        self, scenario: Scenario, state: SteadyState, *, bands: bool = True, at_least: float = 0.0
    ) -> SurgeSimulation:
        """The run covers the first swings even where the scenario's own duration is shorter."""
        if not scenario.events:
            raise InputError("a scenario without events is no test")
        model, ids = self.model, self.model.network.nodes.ids
        origins = sorted({node for event in scenario.events for node in event_nodes(model, event)})
        operated = [model.network.links.ids[link] for event in scenario.events for link in event_links(model, event)]
        record = (
            *(ids[node] for node in origins),
            *(sensor.tag.element for sensor in self.sensors.values()),
            *operated,
        )
        result = simulate(model, scenario.model_copy(update={"record": record, "duration": None}), state)
        free_from = max([*map(event_end, scenario.events), *result.flow_stopped_at.values()])
        times = Ways(model.network, travel_times(model), state.is_open, origins).cost
        period = 4 * float(times[np.isfinite(times)].max()) or 4 * result.time_step
        slowest = rough_period(_liveliest(result).between(free_from)) or period
        swings = free_from + SWINGS_RECORDED * slowest
        lasting = (
            max(scenario.duration, min(result.duration, swings)) if scenario.duration else max(result.duration, swings)
        )
        record_for = _rounded_up(max(lasting, at_least))
        timed = scenario.model_copy(update={"record": record, "duration": record_for})
        result = simulate(model, timed, state)
        contingency = Contingency("the operation", "scenario", "The operation", timed)
        assessment = assessment_of(model, state, contingency, result)
        if (verdict := assessment.verdict) is None:
            raise SurgewatchError(describe(assessment, self.display))
        nodes = list(dict.fromkeys(sensor.tag.element for sensor in self.sensors.values()))
        spread = estimate_uncertainty(model, state, contingency, nodes=nodes, members=MEMBERS) if bands else None
        is_sure = spread is None or (spread.margin.low >= 0 and spread.unsafe_probability <= MOST_RISK)
        caveat = (
            f" {describe_uncertainty(spread, self.display)}" if spread and assessment.is_safe and not is_sure else ""
        )
        is_safe = assessment.is_safe and is_sure
        if is_safe and bands and (reservation := self._reservation(timed, state, result)):
            is_safe, caveat = False, f" {reservation}"
        stated = {name: sensor.tag.response_time or 0.0 for name, sensor in self.sensors.items()}
        traces = {name: _pressure(self.sensors[name], result, lag) for name, lag in lags(stated, self.rivals).items()}
        highest, lowest = _network_extremes(model, state, result)
        prediction = Prediction(
            severity=assessment.severity,
            safe=is_safe,
            message=describe(assessment, self.display) + caveat,
            share_used=verdict.share_used,
            upper=verdict.upper,
            lower=verdict.lower,
            highest=_band(highest, spread.highest if spread else ()),
            lowest=_band(lowest, spread.lowest if spread else ()),
            sensors={name: self._expected(sensor, traces[name], spread) for name, sensor in self.sensors.items()},
            record_for=record_for,
            wait=self._wait(result, free_from),
            least_rate=max(self.site.commissioning.least_rate, float(math.ceil(SAMPLES_A_PERIOD / period - 1e-6))),
            margin=_band(verdict.margin, spread.margin) if spread else None,
            envelope=Envelope.of(profile_along(model, state, result, telling_route(model, state, scenario, verdict))),
        )
        risk = spread.unsafe_probability if spread else None
        return SurgeSimulation(scenario, result, prediction, traces, period, slowest, free_from, risk)

    def _reservation(self, timed: Scenario, state: SteadyState, result: Result) -> str | None:
        """Why a step that keeps the limits over the whole band is not safe all the same."""
        for rival in self.rivals:
            if rival.kind in STRUCTURAL and _crosses_with(rival, self.model, state, timed, result):
                return f"But it crosses a limit with {name_of(rival)}, which the records do not rule out."
        if self.proven and not (doubtful := Predictor(self.site, self.proven).predict(timed, state).prediction).safe:
            return f"But that rests on values which the records do not prove. Without them: {doubtful.message}"
        return None

    def _expected(self, sensor: Sensor, trace: Trace, spread: Uncertainty | None) -> Expected:
        """The abort limits lie where the step would fail: past the band and the tolerance, or at the pipe's limits."""
        steady, node = float(trace.values[0]), spread.nodes[sensor.tag.element] if spread else None
        highest = _band(
            float(trace.values.max()), [pressure - sensor.lift for pressure in node.highest] if node else ()
        )
        lowest = _band(float(trace.values.min()), [pressure - sensor.lift for pressure in node.lowest] if node else ())
        surge = max(highest.value - steady, steady - lowest.value)
        slack = max(self.site.commissioning.surge_tolerance * surge, LEAST_SURGE)
        above, below = max(highest.high, highest.value + slack), min(lowest.low, lowest.value - slack)
        above = min(above, sensor.max_pressure) if steady < sensor.max_pressure else above
        below = max(below, sensor.min_pressure) if steady > sensor.min_pressure else below
        return Expected(steady, highest, lowest, above, below, Curve.of(trace))

    def _wait(self, result: Result, free_from: float) -> float:
        """From the end of the record until the swing has died down."""
        period, decrement, size = _main_swing(result, free_from)
        if not period or decrement is None:
            return LEAST_WAIT
        excess = math.log(max(size * self.model.fluid.specific_weight / self.site.twin.steady_band, 1.0))
        return _rounded_up(min(max(period * excess / max(decrement, 1e-3), LEAST_WAIT), LONGEST_WAIT))


def _pressure(sensor: Sensor, result: Result, lag: float) -> Trace:
    """As the sensor would show it."""
    head = lagged(result.traces.head[sensor.tag.element], result.time_step, lag)
    return Trace(result.traces.time, sensor.scale.reading(head))


def _crosses_with(rival: Rival, model: Model, state: SteadyState, timed: Scenario, result: Result) -> bool:
    """In a pipe of the model that keeps its limits without it. A rival whose place has left the model is void."""
    if (
        rival.place[0]
        not in (model.network.links if rival.kind == "valve_characteristic" else model.network.nodes).index
    ):
        return False
    other, start, events = with_rivals(Setup(model, state, timed.events), [rival])
    with_it = judge(other, start, simulate(other, timed.model_copy(update={"events": events}), start))
    if with_it is None or (without := judge(model, state, result)) is None:
        return False
    return bool(((with_it.pipe_margins[: len(without.pipe_margins)] < 0) & (without.pipe_margins >= 0)).any())


def _band(value: float, percentiles: Sequence[float]) -> Band:
    return Band(value, min([value, *percentiles]), max([value, *percentiles]))


def _network_extremes(model: Model, state: SteadyState, result: Result) -> tuple[float, float]:
    pipes, weight = result.pipes, model.fluid.specific_weight
    counted = limits_along(model, state, pipes).counted
    highest, lowest = (pipes.head_max - pipes.elevation)[counted], (pipes.head_min - pipes.elevation)[counted]
    return float(highest.max()) * weight, float(lowest.min()) * weight


def _liveliest(result: Result) -> Trace:
    return Trace(result.traces.time, max(result.traces.head.values(), key=lambda head: float(np.ptp(head))))


def _main_swing(result: Result, free_from: float) -> tuple[float | None, float | None, float]:
    """Period, decrement and the range in metres at the end, where the head moves most."""
    trace = _liveliest(result)
    found = swing(trace, 0.0, free_from)
    late = trace.between(trace.times[-1] - (found.period or 0.0))
    return found.period, found.decrement, float(np.ptp(late.values))


def _rounded_up(seconds: float) -> float:
    """To a figure that can be set on a logger.

    >>> _rounded_up(0.43), _rounded_up(7.2), _rounded_up(20.0), _rounded_up(163)
    (0.5, 8.0, 20.0, 170.0)
    """
    step = min(10.0 ** math.floor(math.log10(seconds)), 10.0)
    return round(math.ceil(seconds / step - 1e-3) * step, 9)
