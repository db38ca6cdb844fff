"""The analyses count seconds since 1970; the store and the edges take datetimes."""

from datetime import UTC, datetime

from surgewatch.history.store.series import EARLIEST, LATEST


def moment(seconds: float) -> datetime:
    """Times beyond the calendar, infinite ones too, become its ends.

    >>> moment(86_400.5).isoformat()
    '1970-01-02T00:00:00.500000+00:00'
    """
    return datetime.fromtimestamp(min(max(seconds, EARLIEST / 1e6), LATEST / 1e6), UTC)


def bounds(start: datetime | None, end: datetime | None) -> tuple[float, float]:
    return start.timestamp() if start else -float("inf"), end.timestamp() if end else float("inf")
