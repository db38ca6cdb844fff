"""When each zone was last operated and whether it has settled, so that readings are held against their own time."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

from surgewatch.estimation.positions import alike
from surgewatch.estimation.steadiness import Steadiness, SteadinessGate
from surgewatch.live.tag_cache import View
from surgewatch.live.tag_timing import LONGEST_POLL
from surgewatch.network.model import Model
from surgewatch.site.file import Site
from surgewatch.site.samples import Signal
from surgewatch.site.tags import POSITIONS
from surgewatch.site.zones import SiteZones

SWINGING = ("pressure", "head", "flow")
# The tags of one scan are stamped up to this many seconds apart.
ONE_SCAN = 2.0
# For this many seconds after a stop, a pump below this share of its last speed is taken to be coasting.
LONGEST_COAST, COASTS_BELOW = 60.0, 0.9
# A drive is taken to be on its ramp for this many seconds after its status or speed has moved.
RAMP_STEP = 15.0
# A surge shows on any of the sensors near it, so a large zone need not check them all for one.
MOST_GATED = 100
# A pressure or flow that is older than this many seconds tells nothing of the present, though it is not yet overdue.
HISTORY = 3900.0


def without_history(site: Site, view: View, now: datetime) -> View:
    present = {
        name: reading
        for name, reading in view.readings.items()
        if site.tags[name].measures not in SWINGING or (now - reading.time).total_seconds() <= HISTORY
    }
    return replace(view, readings=present)


class Surges:
    """A steadiness gate for each zone. Any thread may use it."""

    def __init__(self, site: Site, zones: SiteZones) -> None:
        swinging = [name for name in zones.inside if site.tags[name].source and site.tags[name].measures in SWINGING]
        by_zone = defaultdict(list)
        for name in sorted(swinging, key=lambda name: site.tags[name].measures == "flow"):
            by_zone[zones.inside[name]].append(name)
        most = max(MOST_GATED // max(len(by_zone), 1), 5)
        self._gates = {
            zone: SteadinessGate(site.model_copy(update={"tags": {name: site.tags[name] for name in names[:most]}}))
            for zone, names in by_zone.items()
        }
        self._gate_of = {name: self._gates[zone] for zone, names in by_zone.items() for name in names[:most]}
        self._lock = threading.Lock()

    def feed(self, signals: Iterable[Signal], now: datetime) -> None:
        with self._lock:
            for signal in signals:
                if gate := self._gate_of.get(signal.tag):
                    gate.feed(signal, now)

    def unsteady(self, now: datetime) -> dict[str, Steadiness]:
        with self._lock:
            found = {zone: gate.assess(now) for zone, gate in self._gates.items()}
        return {zone: steadiness for zone, steadiness in found.items() if steadiness is not Steadiness.STEADY}


class Operations:
    """Follows the position tags."""

    def __init__(self, site: Site, model: Model, zones: SiteZones) -> None:
        self._tags, self._zone = site.tags, zones.inside
        self._scales = {
            name: model.pumps[tag.element].rated_speed if tag.si_unit else 1.0
            for name, tag in site.tags.items()
            if tag.measures in POSITIONS
        }
        self.positions: dict[str, float] = {}
        """Each tag's value when it last moved."""
        self._zone_moved: dict[str, float] = {}
        self._drives = {tag.element for tag in site.tags.values() if tag.measures == "speed"}
        self._drive_moved: dict[str, float] = {}
        self._switched: dict[str, float] = {}
        """By element, when its status last changed."""
        self._ran_at: dict[str, float] = {}
        """By speed tag, its value when its pump last reported that it runs."""
        self._stopped: set[str] = set()
        """The elements whose status last changed to 0."""
        self._started: set[str] = set()
        """The zones whose last operation was a start."""

    def follow(self, view: View) -> set[str]:
        """Returns the zones that have been operated since the last call."""
        operated = set()
        for name in (name for name in self._scales if name in view.readings):
            tag, value = self._tags[name], self._position(name, view.readings[name].value)
            if name in self.positions and not alike(value, self.positions[name]):
                operated.add(zone := self._zone[name])
                self._zone_moved[zone] = view.changed[name]
                self._started.discard(zone)
                if tag.element in self._drives:
                    self._drive_moved[tag.element] = view.changed[name]
                if tag.measures == "running":
                    self._switched[tag.element] = view.changed[name]
                    self._started |= {zone} if value else set()
                    (self._stopped.discard if value else self._stopped.add)(tag.element)
            if name not in self.positions or not alike(value, self.positions[name]):
                self.positions[name] = value
        for name, value in self.positions.items():
            if self._tags[name].measures == "speed" and self._tags[name].element not in self._stopped:
                self._ran_at[name] = value
        return operated

    def on_a_ramp(self, now: datetime) -> list[str]:
        """The drives that have only just moved, and do not report that they have stopped."""
        recent = (pump for pump, at in self._drive_moved.items() if abs(now.timestamp() - at) < RAMP_STEP)
        turning = {self._tags[name].element for name, position in self.positions.items() if position}
        return [pump for pump in recent if pump in turning and pump not in self._stopped]

    def reads(self, name: str, value: float, other: float) -> bool:
        """Whether two values of a position tag come to the same."""
        return alike(self._position(name, value), self._position(name, other))

    def waiting(self, view: View, now: datetime) -> set[str]:
        """The tags whose reading is from before an operation that will have changed it.

        A value that stays the same is taken for the new one once its poll is due. But after a start that would be good
        news, so as long as nothing has answered the start, the longest poll is waited for.
        """
        seconds, found = now.timestamp(), set()
        # An operation in the future is from before this machine's clock was set back.
        moved = {name: at for name in view.readings if -math.inf < (at := self._moved_at(name)) <= seconds + ONE_SCAN}
        unchanged = {name for name, at in moved.items() if view.changed[name] < at - ONE_SCAN}
        answered = {self._zone[name] for name in moved.keys() - unchanged}
        for name in unchanged:
            zone, reading = self._zone[name], view.readings[name]
            is_silent = zone not in answered or (self._tags[name].measures == "speed" and not self.positions[name])
            follows_a_start = zone in self._started and seconds - moved[name] < LONGEST_POLL
            if reading.time.timestamp() < moved[name] - ONE_SCAN or (follows_a_start and is_silent):
                found.add(name)
        return found | {name for name, at in moved.items() if self._coasts(name) and seconds - at < LONGEST_COAST}

    def _coasts(self, name: str) -> bool:
        """A speed that has fallen since its pump reported a stop does not contradict that report."""
        is_stopped = name in self._ran_at and self._tags[name].element in self._stopped
        return is_stopped and 0 < self.positions[name] < COASTS_BELOW * self._ran_at[name]

    def unconfirmed(self, waiting: Iterable[str], now: datetime) -> frozenset[str]:
        """The zones of these tags, for as long as a poll may take."""
        recent = (name for name in waiting if now.timestamp() - self._moved_at(name) < LONGEST_POLL)
        return frozenset(self._zone[name] for name in recent)

    def _moved_at(self, name: str) -> float:
        """A speed or an opening is outdated by its own element's status alone, and a status by nothing."""
        tag = self._tags[name]
        if tag.measures in ("speed", "opening"):
            return self._switched.get(tag.element, -math.inf)
        is_sensor = tag.measures in SWINGING and name in self._zone
        return self._zone_moved.get(self._zone[name], -math.inf) if is_sensor else -math.inf

    def _position(self, name: str, value: float) -> float:
        if self._tags[name].measures == "running":
            return float(abs(value) >= 0.5)
        share = value / self._scales[name]
        return share if share >= 0.005 + 0.045 * (self._tags[name].measures == "speed") else 0.0
