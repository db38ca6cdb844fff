"""From when a forecast risk is told, alike in its alarm and on the page."""

from datetime import datetime, tzinfo


def onset_in_words(since: datetime, now: datetime, zone: tzinfo) -> str:
    """The forecast's states are an hour apart, so the risk begins in the hour before `since`.

    >>> from datetime import UTC
    >>> noon = datetime(2026, 3, 2, 12, 40, tzinfo=UTC)
    >>> onset_in_words(noon.replace(hour=22), noon, UTC), onset_in_words(noon.replace(day=3), noon, UTC)
    ('22:00', '12:00 tomorrow')
    """
    local = since.astimezone(zone)
    return f"{local:%H:00}{' tomorrow' * (local.date() > now.astimezone(zone).date())}"
