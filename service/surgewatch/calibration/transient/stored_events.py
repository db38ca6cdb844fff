"""A stored event as a recording: its cause, the state just before it, and what the pressure sensors saw."""

import math
from collections.abc import Iterator

import numpy as np

from surgewatch.calibration.transient.event_causes import Cause, cause_of
from surgewatch.calibration.transient.preparation import LEAST_SAMPLES, head_trace
from surgewatch.calibration.transient.records import LEAST_NOISE, HeadTrace, Recording
from surgewatch.core.formatting import some_of
from surgewatch.core.timestamps import moment
from surgewatch.errors import SurgewatchError
from surgewatch.estimation.estimator import Estimator
from surgewatch.estimation.readings import Reading
from surgewatch.history.events.values import Event, Operation
from surgewatch.history.past import as_placed, with_former_places
from surgewatch.history.store import Store
from surgewatch.network.model import Model
from surgewatch.network.scenario import PumpSpeed, PumpTrip, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import NodeKind
from surgewatch.signals.noise import second_difference_noise
from surgewatch.signals.run_down import coasts
from surgewatch.signals.traces import Trace
from surgewatch.site.file import Site
from surgewatch.site.samples import Signal
from surgewatch.site.sensors import find_sensors

SWITCHES = ("running", "speed", "opening")
AVERAGED = 10.0
# How old a reading may be. A switch stands until it changes.
OLDEST = {"level": 7200.0, "air_volume": 7200.0}
OLDEST_OTHER = 900.0
STOOD_STILL = 0.05
LONGEST_RECORD = 1800.0
LONGEST_SAMPLE_INTERVAL = 1.0
# The plant was steady if the pressure before the event moved by less than this share of the surge.
STEADY_SHARE = 0.15
# Loggers whose clocks agree to this many seconds are aligned together.
SAME_CLOCK = 0.05
TAG_TIMING = 1.5
# A tag that is read about once a second does not time a move that is shorter than this.
SHORTEST_TIMED_MOVE = 20.0


class UnreplayableError(SurgewatchError):
    """The message completes "The event cannot be replayed, because ..."."""


def can_explain(event: Event) -> bool:
    return event.kind == "operation" and event.closed


def has_untimed_move(recording: Recording) -> bool:
    """Whether the pressures must tell how long a valve or a ramp took."""
    return any(
        isinstance(event, ValveMove | PumpSpeed) and event.over < SHORTEST_TIMED_MOVE for event in recording.events
    )


class Recordings:
    def __init__(self, site: Site, model: Model, store: Store) -> None:
        site = with_former_places(site, model, store)
        # A tag that has never had a value says no more than one that does not exist.
        self._site = site.model_copy(
            update={"tags": {name: tag for name, tag in site.tags.items() if store.span(name, with_rollups=True)}}
        )
        self._model, self._store = model, store
        self._sensors = find_sensors(self._site, model)

    def of(self, event: Event) -> Recording:
        """Times are seconds from the event's onset."""
        event = as_placed(event, self._site, self._store)
        cause = cause_of(self._site, self._model, event.operations, event.onset, self._during)
        if cause is None:
            raise UnreplayableError("no pump or valve of the model is known to have caused it")
        calm = min(cause.start, event.onset, *(move.start for move in event.operations))
        traces = self._steady_traces(event, calm)
        unsure = max((move.end - move.start for move in event.operations if self._is_status(move)), default=0.0)
        return Recording(
            state=self._state(calm, cause),
            events=cause.events,
            start=cause.start - event.onset,
            traces=traces,
            start_tolerance=self._site.events.cause_window + unsure,
            timing_tolerance=max(TAG_TIMING, unsure),
            coasted=frozenset(move.element for move in event.operations if self._coasts(move, event)),
        )

    def _coasts(self, move: Operation, event: Event) -> bool:
        if move.tag not in self._site.tags or self._site.tags[move.tag].measures != "speed":
            return False
        speed = self._store.signal(move.tag, moment(event.onset - AVERAGED), moment(max(event.end, move.end)))
        return coasts(Trace(speed.times, speed.values).where(speed.good))

    def without_cause(self, event: Event) -> Recording:
        """Of an event that no tag explains, for trying causes on. It has no `events`."""
        event, calm = as_placed(event, self._site, self._store), event.onset - TAG_TIMING
        traces = self._steady_traces(event, calm)
        return Recording(self._state(calm, Cause(calm, ())), (), 0.0, traces, self._site.events.cause_window)

    def _steady_traces(self, event: Event, calm: float) -> tuple[HeadTrace, ...]:
        traces = tuple(self._traces(event, calm))
        if not traces:
            raise UnreplayableError("no pressure at a junction was recorded at least once a second")
        _check_steady(traces, calm - event.onset)
        return traces

    def _is_status(self, move: Operation) -> bool:
        return move.tag in self._site.tags and self._site.tags[move.tag].measures == "running"

    def _during(self, move: Operation) -> Signal:
        return self._store.signal(move.tag, moment(move.start - 1e-3), moment(move.end + 1e-3))

    def _traces(self, event: Event, calm: float) -> Iterator[HeadTrace]:
        nodes, settings = self._model.network.nodes, self._site.events
        period = moment(calm - max(settings.lead_in, AVERAGED)), moment(min(event.end, calm + LONGEST_RECORD))
        for seen in event.detections:
            sensor = self._sensors.get(seen.tag)
            if sensor and nodes.kind[sensor.node] == NodeKind.JUNCTION:
                trace = sensor.trace(self._store.signal(seen.tag, *period)).counted_from(event.onset)
                surge = trace.where(trace.times > 0)
                if len(surge) >= LEAST_SAMPLES and surge.interval < 1.05 * LONGEST_SAMPLE_INTERVAL:
                    yield head_trace(sensor, trace, "" if settings.clock_error <= SAME_CLOCK else seen.tag)

    def _state(self, calm: float, cause: Cause) -> SteadyState:
        readings = {name: reading for name in self._site.tags if (reading := self._reading(name, calm))}
        try:
            estimate = Estimator(self._site, self._model).estimate(readings, moment(calm))
        except SurgewatchError as error:
            raise UnreplayableError(str(error)) from None
        if missing := [name for name in estimate.missing if self._site.tags[name].measures != "air_volume"]:
            raise UnreplayableError(f"{some_of(missing)} had no value just before it")
        first, index = next(iter(cause.events), None), self._model.network.links.index
        if isinstance(first, PumpTrip) and not any(estimate.state.speed[index[pump]] for pump in first.pumps):
            raise UnreplayableError(f"the other tags say that {some_of(first.pumps)} stood still before it")
        return estimate.state

    def _reading(self, name: str, calm: float) -> Reading | None:
        measures = self._site.tags[name].measures
        if measures not in SWITCHES:
            recent = self._store.signal(name, moment(calm - AVERAGED), moment(calm))
            if recent.good.any():
                return Reading(float(np.median(recent.values[recent.good])), moment(calm))
        last = self._store.latest(name, moment(calm + 1e-4))
        if rolled_up := self._rolled_up(name, -math.inf if last is None else float(last.times[0]), calm):
            return rolled_up
        if last is None or not last.good[0]:
            return None
        if measures not in SWITCHES and calm - last.times[0] > OLDEST.get(measures, OLDEST_OTHER):
            return None
        return Reading(float(last.values[0]), moment(float(last.times[0])))

    def _rolled_up(self, name: str, after: float, calm: float) -> Reading | None:
        """The last value between these times whose samples have expired. A position must have stood still."""
        measures = self._site.tags[name].measures
        if name not in self._store.site.tags:
            return None
        for oldest in (OLDEST_OTHER, math.inf) if measures in SWITCHES else (OLDEST.get(measures, OLDEST_OTHER),):
            since = max(after, calm - oldest)
            buckets = self._store.record(name).expired(moment(since) if math.isfinite(since) else None, moment(calm))
            buckets = buckets[(buckets["first"] > after * 1e6) & (buckets["first"] + buckets["width"] <= calm * 1e6)]
            if len(buckets):
                last = buckets[buckets["first"].argmax()]
                if measures in SWITCHES and last["max"] - last["min"] > STOOD_STILL * max(abs(last["max"]), 1.0):
                    raise UnreplayableError(f"{name} last moved at a time whose samples have expired")
                return Reading(float(last["sum"] / last["count"]), moment(calm))
        return None


def _check_steady(traces: tuple[HeadTrace, ...], calm: float) -> None:
    trace = max(traces, key=lambda trace: float(np.ptp(trace.head)))
    before = trace.head[(trace.time < calm) & (trace.time > calm - 2 * AVERAGED)]
    allowed = STEADY_SHARE * np.ptp(trace.head) + 4 * second_difference_noise(before, LEAST_NOISE)
    if len(before) > 3 and np.ptp(np.quantile(before, [0.05, 0.95])) > allowed:
        raise UnreplayableError(f"{trace.name} was not steady before it")
