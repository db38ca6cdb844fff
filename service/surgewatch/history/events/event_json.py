"""Events and limit violations as JSON."""

from collections.abc import Callable, Sequence
from typing import Literal

from typing_extensions import TypedDict

from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.core.timestamps import moment
from surgewatch.history.events.values import Detection, Event, EventKind, Location, Operation, OperationKind, Violation
from surgewatch.history.events.views import describe_cause

ElementAt = Callable[[str, float], str | None]
"""Where a tag stood at a time."""


def _unknown(tag: str, time: float) -> None:
    return None


def _time(seconds: float) -> IsoTime:
    return moment(seconds).isoformat()


class DetectionJson(Shape):
    """An event as one sensor saw it."""

    time: IsoTime
    tag: str
    element: str | None
    """The node at which the sensor stood then."""
    pressure_max_pa: float
    pressure_min_pa: float
    pressure_before_pa: float
    time_of_max: IsoTime
    time_of_min: IsoTime
    time_error_s: float
    """A standard deviation of the onset."""
    duration_s: float
    first_swing_pa: float
    """How far the first wave went from the pressure before; negative for a drop."""
    steepest_rise_pa_s: float
    noise_pa: float
    sample_interval_s: float


def _detection_json(detection: Detection, element_at: ElementAt) -> DetectionJson:
    return {
        "time": _time(detection.onset),
        "tag": detection.tag,
        "element": element_at(detection.tag, detection.time_of_max),
        "pressure_max_pa": detection.pressure_max,
        "pressure_min_pa": detection.pressure_min,
        "pressure_before_pa": detection.pressure_before,
        "time_of_max": _time(detection.time_of_max),
        "time_of_min": _time(detection.time_of_min),
        "time_error_s": detection.onset_error,
        "duration_s": detection.duration,
        "first_swing_pa": detection.first_swing,
        "steepest_rise_pa_s": detection.steepest_rise,
        "noise_pa": detection.noise,
        "sample_interval_s": detection.sample_interval,
    }


# A class cannot have a key called "from".
_FromTo = TypedDict("_FromTo", {"from": float, "to": float})


class OperationJson(Shape, _FromTo):
    """A move of a pump or valve. `from` and `to` are shares of the rated speed or of the full opening."""

    kind: OperationKind
    element: str
    tag: str
    time: IsoTime
    end: IsoTime


def _operation_json(operation: Operation) -> OperationJson:
    return {
        "kind": operation.kind,
        "element": operation.element,
        "tag": operation.tag,
        "time": _time(operation.start),
        "end": _time(operation.end),
        "from": operation.before,
        "to": operation.after,
    }


class LocationJson(Shape):
    """Where the arrival times put the source."""

    pipe: str
    chainage_m: float
    nearest_node: str
    uncertainty_m: float
    """The distance along the pipes within which the source lies with a probability of 90 %."""
    other_pipes: list[str]
    sensors: int


def _location_json(location: Location) -> LocationJson:
    return {
        "pipe": location.place.pipe,
        "chainage_m": location.place.chainage,
        "nearest_node": location.nearest_node,
        "uncertainty_m": location.uncertainty,
        "other_pipes": list(location.other_pipes),
        "sensors": location.sensors,
    }


class EventJson(DetectionJson):
    """`time` is the first onset at any sensor; the figures beside it are those of `tag`, which swung most."""

    id: int
    end: IsoTime
    closed: bool
    """False while the pressure has not been seen to settle."""
    kind: EventKind
    description: str
    cause: OperationJson | None
    operations: list[OperationJson]
    location: LocationJson | None
    sensors: list[DetectionJson]


def event_json(event: Event, element_at: ElementAt = _unknown) -> EventJson:
    return {
        **_detection_json(event.strongest, element_at),
        "id": event.id,
        "time": _time(event.onset),
        "end": _time(event.end),
        "duration_s": event.end - event.onset,
        "closed": event.closed,
        "kind": event.kind,
        "description": describe_cause(event),
        "cause": _operation_json(event.cause) if event.cause else None,
        "operations": [_operation_json(operation) for operation in event.operations],
        "location": _location_json(event.location) if event.location else None,
        "sensors": [_detection_json(detection, element_at) for detection in event.detections],
    }


class ViolationJson(Shape):
    tag: str
    element: str | None
    side: Literal["max", "min"]
    limit_pa: float
    pressure_pa: float
    time: IsoTime
    time_of_extreme: IsoTime
    end: IsoTime


def _violation_json(violation: Violation, element_at: ElementAt) -> ViolationJson:
    return {
        "tag": violation.tag,
        "element": element_at(violation.tag, violation.start),
        "side": violation.side,
        "limit_pa": violation.limit,
        "pressure_pa": violation.extreme,
        "time": _time(violation.start),
        "time_of_extreme": _time(violation.time_of_extreme),
        "end": _time(violation.end),
    }


class EventLogJson(Shape):
    events: list[EventJson]
    violations: list[ViolationJson]


def event_log_json(events: Sequence[Event], violations: Sequence[Violation], element_at: ElementAt) -> EventLogJson:
    return {
        "events": [event_json(event, element_at) for event in events],
        "violations": [_violation_json(violation, element_at) for violation in violations],
    }
