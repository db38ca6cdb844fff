"""The newest value of each tag, and whether it still tells how the plant is."""

import statistics
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from surgewatch.site.file import Site
from surgewatch.site.samples import Signal
from surgewatch.situation import LinkHealth, TagHealth
from surgewatch.sources import SourceStatus
from surgewatch.twin.readings import Reading

# A source whose time stamps are off by more than this, in seconds, for longer than the second figure, has a bad clock.
CLOCK_TOLERANCE = 60.0
CLOCK_PATIENCE = 5.0
LAST_SECOND = 253_402_300_799.0


@dataclass(frozen=True, slots=True)
class _Newest:
    value: float
    good: bool
    stamped: float
    arrived: float
    off_since: float | None
    """Since when its stamps have kept coming, far from the time of their arrival."""

    @property
    def has_bad_clock(self) -> bool:
        return self.off_since is not None and self.arrived - self.off_since > CLOCK_PATIENCE


@dataclass(frozen=True)
class View:
    readings: dict[str, Reading]
    """Of the tags that have a current value."""
    tags: dict[str, TagHealth]
    links: dict[str, LinkHealth]


class Board:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._newest: dict[str, _Newest] = {}
        self._lock = threading.Lock()

    def _patience(self, tag: str) -> float:
        return self._site.tags[tag].stale_after or self._site.screening.stale_after

    def take(self, signals: Iterable[Signal], now: datetime) -> None:
        arrived = now.timestamp()
        with self._lock:
            for signal in signals:
                last = int(np.argmax(signal.times)) if len(signal) > 1 else 0
                stamped, old = float(signal.times[last]), self._newest.get(signal.tag)
                # History that fills a gap changes nothing; a stamp from the future must not block all that follow.
                if old and stamped < old.stamped <= min(old.arrived + CLOCK_TOLERANCE, arrived + CLOCK_TOLERANCE):
                    continue
                off_since = None
                if not -max(CLOCK_TOLERANCE, self._patience(signal.tag)) < stamped - arrived < CLOCK_TOLERANCE:
                    goes_on = old and old.stamped != stamped and arrived - old.arrived < self._patience(signal.tag)
                    off_since = old.off_since if old and goes_on and old.off_since is not None else arrived
                self._newest[signal.tag] = _Newest(
                    float(signal.values[last]), bool(signal.good[last]), stamped, arrived, off_since
                )

    def view(self, sources: Mapping[str, SourceStatus], now: datetime) -> View:
        with self._lock:
            newest = self._newest.copy()
        view, offsets = View({}, {}, {}), defaultdict(list)
        for name, tag in self._site.tags.items():
            if tag.source is None:
                continue
            last = newest.get(name)
            problem = self._problem(name, last, sources[tag.source], now.timestamp())
            if last is None:
                view.tags[name] = TagHealth(None, None, problem)
                continue
            time = datetime.fromtimestamp(min(max(last.stamped, 0.0), LAST_SECOND), UTC)
            view.tags[name] = TagHealth(last.value if abs(last.value) < np.inf else None, time, problem)
            if problem is None:
                view.readings[name] = Reading(last.value, time)
                if last.has_bad_clock:
                    offsets[tag.source].append(last.stamped - last.arrived)
        for name, source in sources.items():
            offset = statistics.median(offsets[name]) if name in offsets else None
            view.links[name] = LinkHealth(
                source.connected, source.last_error, source.samples, source.bad_messages, offset
            )
        return view

    def _problem(self, name: str, last: _Newest | None, source: SourceStatus, now: float) -> str | None:
        if not source.connected:
            return "its link is down"
        if name in source.refused:
            return source.refused[name]
        if last is None or name in source.stale_tags:
            return "nothing has arrived"
        if not last.good:
            return "its value is of bad quality, or outside its valid range"
        if source.silence_means_unchanged and self._site.tags[name].stale_after is None:
            return None
        age = now - (last.arrived if last.has_bad_clock else min(last.stamped, last.arrived))
        if age > self._patience(name):
            return f"its newest value is over {self._patience(name):g} s old"
        if last.off_since is not None and not last.has_bad_clock:
            return "its time stamp lies in the future"
        return None
