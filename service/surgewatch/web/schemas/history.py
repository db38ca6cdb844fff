"""Trends, events, reports and surge tests."""

from datetime import datetime
from typing import Any, Literal

from pydantic import ConfigDict

from surgewatch.history.events.values import EventKind
from surgewatch.web.schemas.base import Shape


class Open(Shape):
    """It has further keys, which the matching command's `--json` prints too."""

    model_config = ConfigDict(extra="allow")


class Trend(Shape):
    """Equal bins of good samples in `si_unit`. An empty bin has nulls."""

    tag: str
    si_unit: str
    start: datetime
    step_s: float
    min: list[float | None]
    mean: list[float | None]
    max: list[float | None]
    upper_limit: float | None
    lower_limit: float | None
    """Of a pressure sensor's pipes."""


class Detection(Open):
    time: datetime
    tag: str
    pressure_max_pa: float
    pressure_min_pa: float
    pressure_before_pa: float
    duration_s: float


class Event(Detection):
    id: int
    kind: EventKind
    description: str
    closed: bool
    sensors: list[Detection]


class Events(Shape):
    events: list[Event]
    """Newest first."""


class Curve(Shape):
    time_s: list[float]
    pressure_pa: list[float | None]


class Waveform(Shape):
    """Seconds count from the event's onset."""

    tag: str
    measured: Curve
    predicted: Curve | None
    upper_limit_pa: float | None
    lower_limit_pa: float | None


class SensorScore(Open):
    tag: str
    measured_max_pa: float
    predicted_max_pa: float
    measured_min_pa: float
    predicted_min_pa: float
    rmse_m: float


class Score(Open):
    sensors: list[SensorScore]
    not_replayed_because: str | None


class EventDetail(Shape):
    event: Event
    waveforms: list[Waveform]
    score: Score | None


class ReportFile(Shape):
    name: str
    written: datetime
    bytes: int


class Reports(Shape):
    reports: list[ReportFile]


class Check(Shape):
    name: str
    met: bool
    message: str


class Attempt(Open):
    attempt: int
    step: int
    stage: str
    notes: list[str]
    time: datetime | None
    verdict: Literal["pass", "fail", "inconclusive"] | None = None


class Step(Open):
    step: int
    name: str
    status: str
    starting_state: str
    operation: str
    go: bool
    clearance: list[Check]
    prediction: dict[str, Any]
    attempt: Attempt | None


class Test(Open):
    test: int
    verdict: Literal["pass", "fail", "inconclusive"]
    next_step: int | None
    steps: list[Step]


class Commissioning(Shape):
    test: Test | None
    """Null until one is planned."""


class Readiness(Shape):
    checks: list[Check]


class Arming(Shape):
    override: str | None = None
    """A reason to arm against a no-go. It goes into the protocol, with the user's name."""


class Cancelled(Shape):
    attempt: Attempt | None


class StepTrace(Open):
    tag: str
    abort: bool
    measured: Curve
    predicted: Curve
    abort_above_pa: float | None
    abort_below_pa: float | None


class StepTraces(Shape):
    traces: list[StepTrace]
