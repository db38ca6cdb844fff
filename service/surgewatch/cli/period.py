"""The --from and --to flags."""

from datetime import datetime
from zoneinfo import ZoneInfo

from surgewatch.errors import InputError
from surgewatch.history.importing.zones import parse_time


def parse_period(start: str | None, end: str | None, zone: ZoneInfo) -> tuple[datetime | None, datetime | None]:
    first, last = parse_time("--from", start, zone), parse_time("--to", end, zone)
    if first and last and last <= first:
        raise InputError("must be later than --from", place="--to")
    return first, last
