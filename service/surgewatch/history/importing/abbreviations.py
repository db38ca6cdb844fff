"""Abbreviations of time zones, as the tz database uses them."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

_BESIDES = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}


def seasons(zone: tzinfo, year: int | None = None) -> dict[str, timedelta]:
    """A zone's abbreviations in January and July, with their offsets."""
    days = (datetime(year or datetime.now(UTC).year, month, 15, tzinfo=zone) for month in (1, 7))
    return {day.tzname() or "": day.utcoffset() or timedelta() for day in days}


def offsets_of(abbreviation: str, zone: tzinfo, year: int | None = None) -> set[timedelta]:
    """What it can mean: its meaning in `zone` if it has one there, and else all in the world.

    >>> [offset.seconds for offset in offsets_of("JST", UTC)], len(offsets_of("IST", UTC))
    ([32400], 3)
    """
    name = abbreviation.upper()
    if name in (own := seasons(zone, year)):
        return {own[name]}
    return {timedelta(hours=_BESIDES[name])} if name in _BESIDES else _worldwide().get(name, set())


@cache
def _worldwide() -> dict[str, set[timedelta]]:
    found = defaultdict(set)
    for key in available_timezones():
        for name, offset in seasons(ZoneInfo(key)).items():
            found[name].add(offset)
    return dict(found)
