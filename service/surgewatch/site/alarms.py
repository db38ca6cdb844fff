"""Alarm handling and where alarms are sent."""

from surgewatch.settings import Settings


class AlarmSettings(Settings):
    """The `[alarms]` table."""
