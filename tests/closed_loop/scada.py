"""SCADA as utilities have it: it polls, lags, applies dead bands, buffers, and fails."""

import math
from dataclasses import dataclass, field

STEP = 60
POLLS = (STEP, STEP, 120, 300, 900)
NOISE = {"pressure": 0.01, "flow": 0.3, "speed": 0.001, "air_volume": 0.005}
DEAD_BAND = {"pressure": 0.05, "flow": 1.5, "speed": 0.005, "opening": 0.002, "air_volume": 0.05, "running": 0.5}
DRIFT = {"pressure": 1.0, "flow": 40.0}
POSITIONS = ("running", "speed", "opening")

TAG_FAULTS = ("frozen", "bad quality", "silent", "zero", "drift", "inverted", "swapped", "wild", "flickering")
TAG_FAULTS += ("chattering", "wrong scale")
STATION_FAULTS = ("station lost", "buffered", "link down", "clock wrong", "job failing")


@dataclass
class Fault:
    kind: str
    start: float
    end: float
    tag: str | None = None
    size: float = 1.0
    other: str | None = None
    """The tag whose signal it carries when swapped."""
    held: float | None = None

    def acts(self, time):
        return self.start <= time < self.end


@dataclass
class Point:
    """One tag, on its way from the instrument to the service."""

    name: str
    measures: str
    poll: int
    phase: int
    lag: int
    on_change: bool
    sent: tuple | None = None


@dataclass
class Station:
    letter: str
    protocol: str
    points: dict
    has_health: bool
    faults: list = field(default_factory=list)
    on_the_way: list = field(default_factory=list)
    buffer: list = field(default_factory=list)
    was_in_touch: bool | None = None
    sends_again: bool = True
    """Whether it sends every value when it is back in touch. If not, what changed meanwhile is lost."""

    @property
    def delay(self):
        """The longest that a change in the plant takes to arrive."""
        return max(point.poll + point.lag for point in self.points.values())

    def acting(self, time, *kinds):
        return next((fault for fault in self.faults if fault.kind in kinds and fault.acts(time)), None)

    def shown(self, name, readings, time):
        """What a tag says of these true readings under the faults. None if it says nothing usable."""
        value = readings[name]
        for fault in (fault for fault in self.faults if fault.tag == name and fault.acts(time)):
            if fault.held is None:
                fault.held = readings[name]
            if value is None or fault.kind in ("bad quality", "silent", "flickering"):
                return None
            value = {
                "frozen": fault.held,
                "zero": 0.0,
                "drift": value + fault.size * DRIFT.get(self.points[name].measures, 0.0),
                "inverted": 1 - value,
                "swapped": readings.get(fault.other),
                "chattering": value * (time // STEP % 2),
                "wrong scale": value * 10 ** math.copysign(1, fault.size),
                "wild": 30.0 * abs(fault.size),
            }[fault.kind]
        return value

    def scan(self, readings, time, dice):
        """The samples that arrive at this time: name, value, stamp and whether it is good."""
        in_touch = not self.acting(time, "station lost", "buffered")
        error = clock.size * 3600 if (clock := self.acting(time, "clock wrong")) else 0.0
        self._touch(in_touch, time, error)
        for point in self.points.values():
            if time == 0 or (time + point.phase) % point.poll == 0:
                self._poll(point, readings, time, error, dice)
        if self.acting(time, "link down"):
            return []
        arriving = [sample for due, sample in self.on_the_way if due <= time]
        self.on_the_way = [(due, sample) for due, sample in self.on_the_way if due > time]
        return arriving

    def _touch(self, in_touch, time, error):
        """The last will, or the server's word that it has lost its outstation; then the buffer, once it is back."""
        if in_touch == self.was_in_touch:
            return
        self.was_in_touch = in_touch
        self.on_the_way += [(time, sample) for sample in self.buffer]
        self.buffer = []
        for point in self.points.values():
            point.sent = None if self.sends_again else point.sent
        if not in_touch:
            self.on_the_way = []
        if self.protocol == "opcua" and not in_touch:
            self.on_the_way += [(time, (name, 0.0, time + error, False)) for name in self.points]
        self.on_the_way += [(time, ("HEALTH", float(in_touch), time, True))] * self.has_health

    def _poll(self, point, readings, time, error, dice):
        kinds = {fault.kind for fault in self.faults if fault.tag == point.name and fault.acts(time)}
        value = self.shown(point.name, readings, time)
        is_lost = self.acting(time, "station lost")
        if "silent" in kinds or (is_lost and self.sends_again):
            return
        if "flickering" in kinds and dice.random() < 0.5:
            value = readings[point.name]
        good = value is not None
        if good and value and "frozen" not in kinds:
            value += dice.gauss(0, NOISE.get(point.measures, 0.0))
        value = value if good else 0.0
        if point.on_change and point.sent:
            last, was_good = point.sent
            if good == was_good and abs(value - last) < DEAD_BAND[point.measures]:
                return
        point.sent = value, good
        sample = point.name, value, time + error, good
        if is_lost:
            return
        if self.acting(time, "buffered"):
            self.buffer.append(sample)
        else:
            self.on_the_way.append((time + point.lag * (time > 0), sample))


def draw_station(dice, letter, tags):
    """Statuses come at once or with the poll. Over MQTT, what is sent on change needs a sign of life beside it."""
    protocol, poll, lag = dice.choice(("mqtt", "opcua")), dice.choice(POLLS), dice.choice((0, 0, STEP))
    style = "on change" if protocol == "opcua" else dice.choice(("cyclic", "statuses on change", "on change"))
    if style == "statuses on change" and all(measures in POSITIONS for measures in tags.values()):
        style = "on change"
    prompt, together = dice.random() < 0.6, dice.random() < 0.5
    points, phase = {}, dice.randrange(0, poll, STEP)
    for name, measures in tags.items():
        own = STEP if prompt and measures == "running" else poll if together else dice.choice((STEP, poll))
        on_change = style == "on change" or (style != "cyclic" and measures == "running")
        points[name] = Point(name, measures, own, phase if together else dice.randrange(0, own, STEP), lag, on_change)
    return Station(letter, protocol, points, has_health=protocol == "mqtt" and style == "on change")


def draw_fault(dice, station, length):
    start = dice.randrange(2 * STEP, length // 2, STEP)
    end = dice.choice((math.inf, math.inf, start + dice.randrange(2 * STEP, length // 2, STEP)))
    size = dice.choice((-1, 1)) * dice.uniform(0.5, 2)
    while True:
        kind, point = dice.choice(TAG_FAULTS + STATION_FAULTS), dice.choice(list(station.points.values()))
        alike = [
            name for name, other in station.points.items() if other.measures == point.measures and other is not point
        ]
        possible = {
            "drift": point.measures in DRIFT,
            "inverted": point.measures in ("running", "opening"),
            "chattering": point.measures == "running",
            "wrong scale": point.measures not in ("running", "air_volume"),
            "swapped": bool(alike),
            "wild": point.measures == "pressure",
            # A tag that is sent on change and falls silent is frozen.
            "silent": not point.on_change,
        }
        if kind in STATION_FAULTS:
            return Fault(kind, start, end, size=size)
        if possible.get(kind, True):
            return Fault(kind, start, end, point.name, size, dice.choice(alike) if alike else None)
