"""What a slower ramp or stroke would save of an operation's wear."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.calibration.transient.predictor import mover, stroke_time, with_stroke_time
from surgewatch.calibration.transient.stored_events import UnreplayableError
from surgewatch.core.arrays import Floats
from surgewatch.core.formatting import duration, listed
from surgewatch.network.scenario import Event, PumpSpeed, PumpTrip, ValveMove
from surgewatch.reports.assets.replay import Replay
from surgewatch.reports.assets.response import Response, respond
from surgewatch.reports.assets.runs import Case, Runner
from surgewatch.reports.assets.wear import Curves

_ROUND_TIMES = np.array([5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 300, 450, 600, 900])
_LEAST_TIMED = 4.0
_LONGEST_RAMP = 120.0
"""A pump should not run at no flow for minutes, so longer ones are tried only where the present ramp is long."""
_NEARLY_ALL = 0.85
"""The shortest time is chosen that saves this share of what the longest does."""
_WORSE = 0.05
"""A time is dropped that takes any point beyond its present extremes by this share of the largest swing."""


@dataclass(frozen=True, eq=False)
class Gentler:
    change: str
    """An instruction, such as "stroke V1 over 60 s instead of about 12 s"."""
    needs_ramp: bool
    """The pumps now stop with none, so it helps only where that is not a fault or a loss of power."""
    left: Floats
    """The share of the operation's wear that would remain, as an array of wear."""
    swing_before: Floats
    swing_after: Floats
    """By link, in pascals."""


def gentler(runner: Runner, curves: Curves, replay: Replay, row: int, pipe: int) -> Gentler | None:
    """Judged by that row of the wear of that pipe. None for an operation that cannot be slowed, or gains nothing."""
    case, options = replay.case, []
    now, swing = _wear_and_swing(curves, replay.response, replay.gain)
    for seconds in _times(case):
        slowed = replace(case, events=_slowed(case.events, seconds), duration=case.duration + seconds)
        try:
            response = respond(runner, curves.points, slowed)[0]
        except UnreplayableError:
            continue
        beyond = np.maximum(response.rise - replay.response.rise, replay.response.fall - response.fall)
        if beyond.max() <= _WORSE * np.max(replay.response.rise - replay.response.fall):
            wear, after = _wear_and_swing(curves, response, replay.gain)
            left = np.divide(wear, now, out=np.ones_like(now), where=now > 0)
            stops = any(isinstance(event, PumpTrip) for event in case.events)
            options.append(Gentler(_in_words(replay, seconds), stops, left, swing, after))
    most = max((1 - option.left[row, pipe] for option in options), default=0.0)
    return (
        next(option for option in options if 1 - option.left[row, pipe] >= _NEARLY_ALL * most) if most > 0.05 else None
    )


def _wear_and_swing(curves: Curves, response: Response, gain: float) -> tuple[Floats, Floats]:
    highest, lowest = (response.initial + gain * change[None] for change in (response.rise, response.fall))
    swing = curves.points.most(highest - lowest)[0] * curves.points.model.fluid.specific_weight
    return curves.wear_of_surges(response.by_link, highest, lowest, 0 * highest), swing


def _times(case: Case) -> list[float]:
    """Only for operations that move each element once, at one time."""
    names = [name for event in case.events for name in _elements(event)]
    if not names or len(set(names)) < len(names) or max(event.start for event in case.events) > case.period:
        return []
    least = max(
        2 * _time_taken(case.events),
        case.period / 2,
        (case.duration - _time_taken(case.events)) / 3,
        float(_ROUND_TIMES[0]),
    )
    if not any(isinstance(event, ValveMove) for event in case.events):
        least = min(least, max(_LONGEST_RAMP / 5, 2 * _time_taken(case.events)))
    chosen = np.unique(_ROUND_TIMES.searchsorted(0.9 * least * np.array([1, 2.2, 5])))
    return [float(_ROUND_TIMES[number]) for number in chosen if number < len(_ROUND_TIMES)]


def _elements(event: Event) -> Iterator[str]:
    if isinstance(event, PumpTrip):
        yield from event.pumps
    elif isinstance(event, PumpSpeed | ValveMove):
        yield mover(event) or ""


def _time_taken(events: tuple[Event, ...]) -> float:
    return max((stroke_time(events, name) for name in filter(None, map(mover, events))), default=0.0)


def _slowed(events: tuple[Event, ...], seconds: float) -> tuple[Event, ...]:
    trips = [event for event in events if isinstance(event, PumpTrip)]
    ramps = (PumpSpeed(pump=pump, to=0.0, start=trip.start) for trip in trips for pump in trip.pumps)
    events = (*(event for event in events if not isinstance(event, PumpTrip)), *ramps)
    for name in filter(None, map(mover, events)):
        events = with_stroke_time(events, name, seconds)
    return events


def _in_words(replay: Replay, seconds: float) -> str:
    events, tagged = replay.case.events, replay.example.event.operations
    names = listed([name for event in events for name in _elements(event)])
    if all(isinstance(event, PumpTrip) for event in events):
        return f"ramp {names} down over {seconds:.0f} s"
    verb = "stroke" if any(isinstance(event, ValveMove) for event in events) else "ramp"
    # A position or speed that was followed through its move tells the time better than the pressures do.
    timed = [move.end - move.start for move in tagged if move.kind == "valve_move" or 0 < move.after - move.before != 1]
    taken = max(timed) if max(timed, default=0.0) >= _LEAST_TIMED else _time_taken(events)
    return f"{verb} {names} over {seconds:.0f} s instead of about {duration(max(round(taken), 1))}"
