"""What is known about an event. Times are seconds since 1970, UTC; pressures are gauge pascals at the sensor."""

from dataclasses import dataclass
from typing import Literal

OperationKind = Literal["pump_stop", "pump_start", "pump_speed", "valve_move"]
EventKind = Literal["operation", "suspected_burst", "unexplained"]


@dataclass(frozen=True)
class Detection:
    """An event as one sensor saw it."""

    tag: str
    onset: float
    onset_error: float
    """A standard deviation."""
    end: float
    pressure_before: float
    pressure_max: float
    time_of_max: float
    pressure_min: float
    time_of_min: float
    first_swing: float
    """How far the first wave went from `pressure_before`; negative for a drop."""
    steepest_rise: float
    """In Pa/s."""
    noise: float
    sample_interval: float
    closed: bool
    """False while the pressure has not been seen to settle."""

    @property
    def duration(self) -> float:
        return self.end - self.onset

    @property
    def swing(self) -> float:
        return max(self.pressure_max, self.pressure_before) - min(self.pressure_min, self.pressure_before)


@dataclass(frozen=True)
class Operation:
    """A move of a pump or valve, as its tag recorded it."""

    kind: OperationKind
    element: str
    tag: str
    start: float
    """The last sample before the move, or for a tag that reports only changes, about one sample before the first."""
    end: float
    """The first sample with the move complete."""
    before: float
    after: float
    """1 or 0 from a `running` tag; otherwise a share of the rated speed or of the full opening."""


@dataclass(frozen=True)
class Place:
    pipe: str
    chainage: float
    """From the pipe's start node."""


@dataclass(frozen=True)
class Location:
    """Where the arrival times put the source."""

    place: Place
    nearest_node: str
    uncertainty: float
    """The distance along the pipes from `place` within which the source lies with a probability of 90 %."""
    other_pipes: tuple[str, ...]
    """Further pipes that fit the arrival times, likeliest first."""
    sensors: int


@dataclass(frozen=True)
class Event:
    id: int
    """Stays the same while the event grows or is analysed again."""
    kind: EventKind
    detections: tuple[Detection, ...]
    """One for each sensor that saw it, in order of arrival."""
    operations: tuple[Operation, ...]
    """All that were made from just before its onset to its end, in order of time."""
    cause: Operation | None
    location: Location | None

    @property
    def onset(self) -> float:
        return self.detections[0].onset

    @property
    def end(self) -> float:
        return max(detection.end for detection in self.detections)

    @property
    def closed(self) -> bool:
        return all(detection.closed for detection in self.detections)

    @property
    def strongest(self) -> Detection:
        return max(self.detections, key=lambda detection: detection.swing)


@dataclass(frozen=True)
class Violation:
    """A spell in which a sensor read beyond a limit of its pipes."""

    tag: str
    side: Literal["max", "min"]
    limit: float
    start: float
    end: float
    extreme: float
    time_of_extreme: float

    @property
    def excess(self) -> float:
        return abs(self.extreme - self.limit)
