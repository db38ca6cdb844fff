"""What the control room is told besides the advice on risks: what may be operated, where, and how to restart."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from surgewatch.core.severity import Severity
from surgewatch.risk.advice.change import Change

Operation = Literal["start", "stop", "open", "close"]
Permission = Literal["yes", "slowly", "accepted", "no", "unknown"]

# For so long after a stop the plant may still swing.
SWINGS_FOR = timedelta(minutes=20)


@dataclass(frozen=True)
class Operability:
    """Whether a pump or valve may be operated now."""

    element: str
    operation: Operation
    allowed: Permission
    sentence: str
    seconds: float | None = None
    """In which it may be done: its own time, or for "slowly" the least."""
    change: Change | None = None


@dataclass(frozen=True)
class Duty:
    """One way to run a station, and how a power failure would go from there."""

    pumps: tuple[str, ...]
    speed: float
    flow: float
    severity: Severity | None = None
    margin: float | None = None
    """These two are for a station without a vessel."""
    safe_air: tuple[float, float] | None = None
    """The least and the most air that keep the limits. None when no amount does."""
    ok_air: tuple[float, float] | None = None
    """The same for an outcome that is ok."""


@dataclass(frozen=True)
class Envelope:
    station: str
    pumps: tuple[str, ...]
    vessel: str | None
    duties: tuple[Duty, ...]
    """By rising flow."""


@dataclass(frozen=True)
class Restart:
    """For the pumps of a station that have stopped."""

    pumps: tuple[str, ...]
    stopped_at: datetime
    not_before: datetime | None
    """None when only the gauges can tell."""
    sentence: str
    change: Change | None
    """None when no restart is advised."""
    is_accepted: bool = False
    """No start is safe, but the usual one is no worse than was accepted."""

    def is_too_soon(self, now: datetime) -> bool:
        return now < (self.not_before or self.stopped_at + SWINGS_FOR)
