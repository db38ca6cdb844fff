"""Alarm handling and where alarms are sent."""

from pydantic import Field

from surgewatch.settings import Delay, Duration, Pressure, Settings


class AlarmSettings(Settings):
    """The `[alarms]` table."""

    on_delay: Delay = 3.0
    off_delay: Delay = 15.0
    health_on_delay: Delay = 10.0
    dead_band: Pressure = Field(10_000.0, ge=0)
    repeat_off_delay: Delay = 600.0
    max_shelve: Duration = 86_400.0
    escalate_after: Duration = 900.0
