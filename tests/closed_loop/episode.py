"""One seeded episode: a plant, its SCADA and the service, and the status held against the truth."""

import random
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

from closed_loop.plants import PLANTS, ROUGHNESS, model_of, site_of, truth_of
from closed_loop.scada import STEP, draw_fault, draw_station
from closed_loop.stepped import SCREENER, SteppedService
from surgewatch.alarms import Action

# What passes for the same reading, in the tags' units. It is the judge's own, and wider than any noise or dead band.
SAME = {"pressure": 0.3, "flow": 12.0, "speed": 0.04, "opening": 0.04, "running": 0.5, "air_volume": 0.2}
SECONDS_BETWEEN_OPERATIONS = 7200
IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None


@dataclass
class Outcome:
    seed: int
    setting: str = ""
    wrongs: list = field(default_factory=list)
    """Each a kind, a time and a sentence."""
    critical: int = 0
    """Steps in which the faulty zone was critical in truth."""
    hidden: int = 0
    """Those in which its data were just those of a safe state."""
    steps: int = 0
    shown_safe: int = 0
    """Of the steps in which a zone with healthy data was safe in truth."""
    alarms: list = field(default_factory=list)
    """The kinds of those raised, in an episode without faults."""


class Zone:
    def __init__(self, dice, plant, letter, roughness):
        self.plant, self.letter, self._roughness = plant, letter, roughness
        needed = dice.choice(plant.needs)
        self.tags = {name: tag[0] for name, tag in plant.tags.items() if name in needed or dice.random() < 0.55}
        self.station = draw_station(dice, letter, self.tags)
        self.safe = [name for name in plant.states if self.truth(name).severity == "ok"]
        self.course, self.amiss_since, self.wrong_since = {}, None, None

    def truth(self, name):
        return truth_of(self.plant, name, self._roughness)

    def state_at(self, time):
        return self.course[max(at for at in self.course if at <= time)]

    def settings(self, declared):
        """Its tags, as the site file has them. Poll intervals are stated, or left to be learnt."""
        station, source, found = self.station, {"source": self.letter}, {}
        if station.has_health:
            found["HEALTH"] = source | {"measures": "health", "element": self.element(next(iter(self.tags)))}
        for name, point in station.points.items():
            found[name] = keys = source | {"measures": point.measures, "element": self.element(name)}
            keys |= {"poll_interval": f"{point.poll + point.lag} s"} if declared and point.poll > STEP else {}
            keys |= {"health": f"{self.letter}_HEALTH", "on_change": True} if station.has_health else {}
        return {f"{self.letter}_{name}": keys for name, keys in found.items()}

    def element(self, name):
        return self.plant.tags[name][1].replace("#", self.letter)

    def looks_innocent(self, time):
        """Whether the faults make its data just those of a state that is not critical."""
        station, state = self.station, self.state_at(time)
        if station.acting(time, "station lost", "buffered", "link down"):
            return False
        shown = {name: station.shown(name, self.truth(state).readings, time) for name in self.tags}
        statuses = [name for name, measures in self.tags.items() if measures in ("running", "opening", "air_volume")]
        if any(shown[name] is None for name in statuses):
            return False

        def fits(name):
            readings = self.truth(name).readings
            return all(at is None or abs(at - readings[tag]) < SAME[self.tags[tag]] for tag, at in shown.items())

        harmless = [name for name in self.plant.states if self.truth(name).severity != "critical"]
        return any(map(fits, harmless)) and (not fits(state) or state in self.plant.untold)

    def delay(self, time):
        """A poll and its lag, and a minute's patience. A silence shows only when two polls have been missed.

        So does a clock that is set back, whose samples look like history.
        """
        silent = self.station.acting(time, "station lost", "buffered", "silent", "clock wrong")
        return self.station.delay * (2.5 if silent else 1) + 60


def run_episode(seed, healthy=False, trace=None, hours=4):
    """Zone A gets the faults, and zone B beside it stays sound. In a healthy episode, both stay safe in truth."""
    dice = random.Random(f"{seed} {healthy}")
    first, roughness = PLANTS[seed % len(PLANTS)], dice.choice((ROUGHNESS - 10, ROUGHNESS, ROUGHNESS + 10))
    zones = [Zone(dice, first, "A", roughness), Zone(dice, PLANTS[1], "B", roughness)]
    length = hours * 3600 if healthy else 720 + 4 * zones[0].station.delay
    for zone in zones:
        _draw_course(dice, zone, length, healthy or zone is zones[1])
    if not healthy:
        zones[0].station.faults = [draw_fault(dice, zones[0].station, length) for _ in range(dice.choice((1, 2)))]
        zones[0].station.sends_again = not (zones[0].station.has_health and seed % 2)
    declared = dice.random() < 0.5
    tags = {name: keys for zone in zones for name, keys in zone.settings(declared).items()}
    if has_logger := healthy and "OUT" in first.tags:
        tags["LOGGER"] = {"source": "loggers", "measures": "pressure", "element": zones[0].element("OUT")}
    kinds = {zone.letter: zone.station.protocol for zone in zones} | {"loggers": "mqtt"}
    outcome = Outcome(seed, f"{first.name}, {zones[0].course}, polls declared: {declared}, {zones[0].station}")
    with tempfile.TemporaryDirectory(dir=IN_MEMORY) as folder:
        site, model = site_of(Path(folder), tags, kinds), model_of(tuple(zone.plant for zone in zones))
        with SteppedService(site, model) as service:
            for time in range(0, length, STEP):
                service.time = time
                if has_logger and time and time % 3600 == 0:
                    _upload(service, zones[0])
                _step(service, zones, dice, outcome)
                if trace:
                    trace(service, zones[0])
            raised = (entry for entry in service.alarms.journal.latest(1000) if entry.action is Action.RAISED)
            outcome.alarms = [entry.alert.kind for entry in raised if healthy and entry.alert.subject != "LOGGER"]
    return outcome


def _draw_course(dice, zone, length, stays_safe):
    if stays_safe:
        times = range(dice.randrange(STEP, SECONDS_BETWEEN_OPERATIONS, STEP), length, SECONDS_BETWEEN_OPERATIONS)
        state = zone.course[0] = dice.choice(zone.safe)
        for time in times:
            state = zone.course[time] = dice.choice([name for name in zone.safe if name != state] or [state])
        return
    risky = [name for name in zone.plant.states if name not in zone.safe] or zone.safe
    times = sorted(dice.sample(range(STEP, length // 2, STEP), 2))
    zone.course = {0: dice.choice(list(zone.plant.states)), times[0]: dice.choice(list(zone.plant.states))}
    zone.course[times[1]] = dice.choice(risky)


def _upload(service, zone):
    """A logger sends the quarter hours that ended an hour ago."""
    for stamp in range(int(service.time) - 6300, int(service.time) - 3599, 900):
        service.deliver("LOGGER", zone.truth(zone.state_at(max(stamp, 0))).readings["OUT"], stamp)


def _step(service, zones, dice, outcome):
    time, faulty = service.time, zones[0]
    for zone in zones:
        service.connected[zone.letter] = not zone.station.acting(time, "link down")
        for name, *sample in zone.station.scan(zone.truth(zone.state_at(time)).readings, time, dice):
            service.deliver(f"{zone.letter}_{name}", *sample)
    last, failing = service.alarms.journal.last_sequence, faulty.station.acting(time, "job failing")
    if failing:
        with mock.patch.object(SCREENER, "assessments", side_effect=RuntimeError("a fault of the episode")):
            status = service.step()
    else:
        status = service.step()
    if unexpected := {task: cause for task, cause in service.snapshot.faults.items() if "episode" not in cause}:
        outcome.wrongs.append(("a job failed", time, str(unexpected)))
    for zone in zones:
        own = next(found for found in status.zones if found.name.endswith(zone.letter))
        if zone.station.faults:
            _judge(zone, own, service.alarms.journal.entries_after(last), time, outcome)
        # A failing job concerns every zone, and it takes three polls to learn their interval.
        elif time > 3 * zone.station.delay and not any(fault.kind == "job failing" for fault in faulty.station.faults):
            outcome.steps += 1
            outcome.shown_safe += own.status == "safe"


def _judge(zone, own, entries, time, outcome):
    is_critical = zone.truth(zone.state_at(time)).severity == "critical"
    is_amiss = is_critical and not zone.looks_innocent(time)
    outcome.critical += is_critical
    outcome.hidden += is_critical and not is_amiss
    zone.amiss_since = (time if zone.amiss_since is None else zone.amiss_since) if is_amiss else None
    lasted = time - zone.amiss_since if is_amiss else -1
    is_wrong = is_amiss and own.status == "safe"
    zone.wrong_since = (time if zone.wrong_since is None else zone.wrong_since) if is_wrong else None
    if is_wrong and time - zone.wrong_since > zone.delay(time):
        outcome.wrongs.append(("safe while critical", time, f"for {time - zone.wrong_since} s"))
    for entry in entries:
        eased = entry.action in (Action.CLEARED, Action.EASED)
        is_own = any(
            name.endswith("A") or name.startswith("A_") for name in (entry.alert.subject, *entry.alert.members)
        )
        if eased and is_own and entry.alert.kind in ("risk", "measured_limit", "steady_limit"):
            in_doubt = own.status == "unknown"
            if in_doubt or (entry.alert.kind == "risk" and lasted > zone.delay(time) and own.status != "at_risk"):
                outcome.wrongs.append(("an alarm cleared on doubt", time, f"{entry.alert.id}: {own.reason}"))
