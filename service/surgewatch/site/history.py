"""What is kept, for how long, and which pipes it outlives."""

from datetime import datetime, tzinfo
from typing import Annotated

from pydantic import Field, field_validator

from surgewatch.core.settings import Duration, Pressure, Settings


class ReplacedPipe(Settings):
    """One `[[history.replaced_pipes]]`. The model describes the new pipe; the limits here are the old one's."""

    pipe: str
    on: datetime
    max_pressure: Pressure | None = None
    min_pressure: Pressure | None = None

    @field_validator("on", mode="before")
    @classmethod
    def _is_no_number(cls, value: object) -> object:
        """Pydantic would take the year 2025 for seconds since 1970."""
        if isinstance(value, int | float) or str(value).isdecimal():
            raise ValueError("should be a date, such as 2025-03-01")
        return value

    @property
    def states_limits(self) -> bool:
        return self.max_pressure is not None or self.min_pressure is not None

    def time(self, zone: tzinfo) -> datetime:
        return self.on if self.on.tzinfo else self.on.replace(tzinfo=zone)


class HistorySettings(Settings):
    """The `[history]` table."""

    raw_retention: Annotated[Duration, Field(le=1000 * 366 * 86_400.0)] = 90 * 86_400.0
    """Counted from a sample's time or from its arrival, whichever is later."""
    rollup_interval: Annotated[Duration, Field(ge=1, le=86_400)] = 60.0
    replaced_pipes: tuple[ReplacedPipe, ...] = ()
