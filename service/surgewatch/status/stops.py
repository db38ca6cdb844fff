"""Pumps that have stopped, which an operator should hear of before anything that might happen."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

from surgewatch.core.formatting import listed
from surgewatch.network.model import Model

NEWS_FOR = timedelta(minutes=15)


@dataclass(frozen=True)
class Stop:
    """The last pumps of a station have stopped."""

    pumps: tuple[str, ...]
    time: datetime


def stops_after(
    stops: Sequence[Stop], model: Model, ran: Sequence[str], running: Set[str], now: datetime
) -> tuple[Stop, ...]:
    """A stop is told until its station runs again. While any other runs, it is told for a quarter of an hour."""
    busy = {model.pumps[pump].station for pump in running}

    def idle(pumps: Sequence[str]) -> tuple[str, ...]:
        return tuple(pump for pump in pumps if model.pumps[pump].station not in busy)

    kept = [Stop(idle(stop.pumps), stop.time) for stop in stops if not busy or abs(now - stop.time) < NEWS_FOR]
    return tuple(stop for stop in (*kept, Stop(idle(ran), now)) if stop.pumps)


def describe_stops(stops: Sequence[Stop], now: datetime, zone: tzinfo) -> str:
    """The latest only, with those that stopped within a minute of it: a power failure reaches the tags one by one."""
    if not stops:
        return ""
    latest = [stop for stop in stops if stops[-1].time - stop.time <= timedelta(minutes=1)]
    pumps, time = [pump for stop in latest for pump in stop.pumps], latest[0].time.astimezone(zone)
    when = f"{time:%H:%M}" if now - time < timedelta(hours=12) else f"{time:%H:%M on %Y-%m-%d}"
    return f"{'Pump' if len(pumps) == 1 else 'Pumps'} {listed(pumps)} stopped at {when}. "
