"""The newest value of each tag, whether it is current, and up to when it is known to hold."""

import math
import statistics
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from surgewatch.estimation.readings import Reading
from surgewatch.live.stations import Stations
from surgewatch.live.tag_timing import CLOCK_PATIENCE, CLOCK_TOLERANCE, Newest, following, newest_of, recalled
from surgewatch.site.file import Site
from surgewatch.site.samples import Signal
from surgewatch.site.zones import SiteZones
from surgewatch.sources import SourceStatus
from surgewatch.status.snapshot import ConnectionHealth, TagHealth

LAST_SECOND = 253_402_300_799.0
# One poll may be missed.
POLLS_OF_PATIENCE = 2.5
NOTHING_YET = "nothing has arrived"
BAD_VALUE = "its value is of bad quality, or outside its valid range"
STATION_SILENT = "it is sent on change, and nothing else is heard from its station"
NOT_SENT_AGAIN = "it is sent on change, and its station has not sent it again since it was out of touch"


@dataclass(frozen=True)
class View:
    readings: dict[str, Reading] = field(default_factory=dict)
    """Of the tags that have a current value."""
    changed: dict[str, float] = field(default_factory=dict)
    """When each of those took its value, in seconds by this machine's clock."""
    tags: dict[str, TagHealth] = field(default_factory=dict)
    connections: dict[str, ConnectionHealth] = field(default_factory=dict)
    unconfirmed: list[str] = field(default_factory=list)
    """Tags whose reading is a retained message of unknown age, from a station that shows no other sign of life."""


class _State(NamedTuple):
    last: Newest | None
    problem: str | None
    holds: bool = False
    """Silence means that it has not changed."""


class TagCache:
    def __init__(self, site: Site, zones: SiteZones) -> None:
        self._site, self._stations = site, Stations(site, zones)
        self._tags = {name: tag.source for name, tag in site.tags.items() if tag.source}
        self._health_tags = [name for name in self._tags if site.tags[name].measures == "health"]
        self._on_change = {name for name in self._tags if site.tags[name].on_change}
        self._least_patience = {name: site.tags[name].stale_after or site.screening.stale_after for name in self._tags}
        self._newest: dict[str, Newest] = {}
        self._timely_at: dict[str, float] = defaultdict(lambda: -math.inf)
        """By source, when its last timely sample arrived."""
        self._relying: dict[str, set[str]] = defaultdict(set)
        for name, tag in site.tags.items():
            if tag.health and tag.source:
                self._relying[tag.health].add(name)
        self._interrupted: set[str] = set()
        """The tags that have sent nothing since their station was out of touch, when a change may have been lost."""
        self._first_look: float | None = None
        self._lock = threading.Lock()

    def recall(self, signals: Iterable[Signal]) -> None:
        """Begin with each tag's last stored samples, so that a restart need not wait for a slow logger."""
        with self._lock:
            for signal in signals:
                self._newest[signal.tag] = recalled(signal)

    def take(self, signals: Iterable[Signal], now: datetime) -> list[Signal]:
        """Returns those that tell of the last minute, and are no late upload."""
        arrived, present = now.timestamp(), []
        with self._lock:
            for signal in (
                sorted(signals, key=lambda signal: signal.tag not in self._relying) if self._relying else signals
            ):
                name, new, old = signal.tag, newest_of(signal, arrived), self._newest.get(signal.tag)
                if old and new.stamped < old.stamped and self._only_fills_a_gap(name, new, old):
                    continue
                is_late = new.offset <= -CLOCK_TOLERANCE
                is_off = is_late or new.offset >= CLOCK_TOLERANCE
                self._newest[name] = new = following(old, new, self._patience(name, old) if is_off else 0.0)
                if old is None or old.stamped != new.stamped:
                    self._interrupted.discard(name)
                    if name in self._relying and (signal.good & (signal.values == 0)).any():
                        self._interrupted |= self._relying[name]
                if new.off_since is None:
                    self._timely_at[self._tags[name]] = arrived
                if not is_late or self._has_bad_clock(name, new):
                    present.append(signal)
        return present

    def _patience(self, name: str, last: Newest | None) -> float:
        tag = self._site.tags[name]
        poll = tag.poll_interval or (last.usual_gap if last else 0.0)
        return tag.stale_after or max(self._site.screening.stale_after, POLLS_OF_PATIENCE * poll)

    def _only_fills_a_gap(self, name: str, new: Newest, old: Newest) -> bool:
        """If nothing but older samples comes, the source's clock has been set back."""
        if self._site.sources[self._tags[name]].kind == "opcua":
            return False  # A subscription sends the present value, whatever its stamp.
        is_nearer = abs(new.offset) < abs(old.stamped - new.arrived)
        return not is_nearer and new.arrived - old.arrived <= self._patience(name, old)

    def _has_bad_clock(self, name: str, last: Newest) -> bool:
        """Stamps that lag while others of the source are timely may be right, and are taken at their word."""
        if last.off_since is None or not last.keeps_its_offset:
            return False
        return last.offset > 0 or self._timely_at[self._tags[name]] <= (last.off_since or 0.0) + CLOCK_PATIENCE / 2

    def view(self, sources: Mapping[str, SourceStatus], now: datetime) -> View:
        seconds, view = now.timestamp(), View()
        newest = self._as_of(seconds)
        self._first_look = min(self._first_look or seconds, seconds)
        own = {name: self._own_state(name, newest.get(name), sources[self._tags[name]], seconds) for name in self._tags}
        heard = {name for name, state in own.items() if state.problem is None}
        may_stand = self._on_change.union(*(source.standing for source in sources.values())) & own.keys()
        words = {name: self._last_word(name, newest.get(name), sources[self._tags[name]]) for name in may_stand}
        healthy = {name: self._health(own[name], words.get(name)) for name in self._health_tags}
        self._note_retained_wills(words)
        for name, own_state in own.items():
            tag, state, word = self._site.tags[name], healthy.get(name, own_state), words.get(name)
            if tag.health and (fault := _station_fault(tag.health, healthy[tag.health])):
                state = state._replace(problem=state.problem if state.last is None else fault)
            elif word and name not in healthy:
                if name in self._interrupted:
                    state = _State(word, NOT_SENT_AGAIN)
                elif tag.health or self._stations.is_heard(name, heard):
                    state = _State(word, None if word.good else BAD_VALUE, holds=True)
                elif word is not state.last and word.good and 0 <= seconds - word.stamped <= self._patience(name, None):
                    state = _State(word, None)
                    view.unconfirmed.append(name)
                elif word is not state.last or seconds - word.stamped > self._patience(name, None):
                    state = _State(word, STATION_SILENT if word.good else BAD_VALUE)
            self._enter(view, name, state, seconds)
        suspects = {name: last for name, last in newest.items() if last.off_since is not None and name in heard}
        offsets = self._clock_offsets(suspects)
        for name, connection in sources.items():
            counts = connection.samples, connection.bad_messages
            view.connections[name] = ConnectionHealth(
                connection.connected, connection.last_error, *counts, offsets.get(name), connection.standby_faults
            )
        return view

    def _note_retained_wills(self, words: Mapping[str, Newest | None]) -> None:
        """One without a time is no sample, so `take` does not see it."""
        with self._lock:
            for health, tags in self._relying.items():
                if (
                    (word := words.get(health))
                    and word.good
                    and not word.value
                    and word is not self._newest.get(health)
                ):
                    newest = self._newest
                    self._interrupted |= {
                        tag for tag in tags if tag not in newest or newest[tag].arrived < word.arrived
                    }

    def _enter(self, view: View, name: str, state: _State, now: float) -> None:
        last, tag = state.last, self._site.tags[name]
        if last is None:
            waited = now - (self._first_look or now)
            awaited = state.problem == NOTHING_YET and waited < self._patience(name, None)
            view.tags[name] = TagHealth(None, None, state.problem, awaited)
            return
        stamped = _time(last.stamped)
        view.tags[name] = TagHealth(last.value if math.isfinite(last.value) else None, stamped, state.problem)
        if state.problem is None:
            error = last.offset if self._has_bad_clock(name, last) else max(last.offset, 0.0)
            view.changed[name] = changed = last.changed - error
            # A gateway may repeat a value between polls, and a change may be on its way.
            until = last.stamped - error - (tag.poll_interval or 0.0)
            if state.holds:
                until = max(until, now - (tag.poll_interval or last.cadence) - self._site.screening.stale_after)
            until = max(changed, until)
            view.readings[name] = Reading(last.value, stamped if until == last.stamped else _time(until))

    def _as_of(self, now: float) -> dict[str, Newest]:
        with self._lock:
            for name, last in self._newest.items():
                # After this machine's clock was set back, a value would never grow old.
                if last.arrived > now + CLOCK_PATIENCE:
                    self._newest[name] = last._replace(arrived=now, off_since=now)
            return self._newest.copy()

    def _health(self, own: _State, word: Newest | None) -> _State:
        """A last will is kept true by the broker, however old it is."""
        return _State(word, None if word.good else BAD_VALUE, holds=True) if word else own

    def _last_word(self, name: str, last: Newest | None, source: SourceStatus) -> Newest | None:
        """Of a tag that is sent only when it changes."""
        if not source.connected or name in source.refused:
            return None
        if (samples := source.standing.get(name)) is None:
            is_declared = self._site.tags[name].on_change and not source.silence_means_unchanged
            return last if is_declared and name not in source.stale_tags and name not in source.unheard else None
        signal = self._site.tags[name].to_signal(samples)
        word = newest_of(signal, float(signal.times[-1]))
        if last is None or word.stamped > last.stamped:
            return word
        return last if word.stamped == last.stamped else None

    def _clock_offsets(self, current: Mapping[str, Newest]) -> dict[str, float]:
        offsets = defaultdict(list)
        for name, last in current.items():
            timely_at = self._timely_at[self._tags[name]]
            # A tag that has not changed since says nothing against a clock that has been put right.
            if self._has_bad_clock(name, last) and timely_at - last.arrived < self._patience(name, last):
                offsets[self._tags[name]].append(last.offset)
        return {source: statistics.median(found) for source, found in offsets.items()}

    def _own_state(self, name: str, last: Newest | None, source: SourceStatus, now: float) -> _State:
        """By its own samples alone."""
        holds = source.silence_means_unchanged and self._site.tags[name].stale_after is None
        return _State(last, self._problem(name, last, source, now, holds), holds)

    def _problem(self, name: str, last: Newest | None, source: SourceStatus, now: float, holds: bool) -> str | None:
        if not source.connected:
            return "its link is down"
        if name in source.refused:
            return source.refused[name]
        if last is None or name in source.stale_tags:
            return NOTHING_YET
        if not last.good:
            return BAD_VALUE
        if holds:
            return None
        has_bad_clock = self._has_bad_clock(name, last)
        age = now - (last.arrived if has_bad_clock else min(last.stamped, last.arrived))
        if age > self._least_patience[name] and age > (patience := self._patience(name, last)):
            return f"its newest value is over {patience:.0f} s old"
        if last.off_since is not None and last.offset > 0 and not has_bad_clock:
            return "its time stamp lies in the future"
        return None


def _station_fault(health: str, state: _State) -> str | None:
    if state.problem or state.last is None:
        return f"{health}, the health of its station, has no current value"
    return None if state.last.value else f"{health} says that its station is out of touch"


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds if 0 <= seconds <= LAST_SECOND else LAST_SECOND * (seconds > 0), UTC)
