"""The safe operating envelope of a station: for each way to run it, the air with which a power failure is safe."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from surgewatch.errors import SurgewatchError
from surgewatch.network.scenario import PumpTrip
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.effects import reach
from surgewatch.risk.advice.goal import surge_is_ok
from surgewatch.risk.advice.ladder import TWENTY_TO_A_DECADE, first, round_values
from surgewatch.risk.advice.levers import LEAST_FILLING, MOST_FILLING, SLOWEST, drains
from surgewatch.risk.advice.operating import Duty, Envelope
from surgewatch.risk.advice.pump_limits import banks, has_drive, least_flow
from surgewatch.risk.advice.trials import Trials, operation
from surgewatch.risk.assessment import Assessment

MOST_RUNNING = 4
# Drives are also tried at this share of the flow that they give at full speed.
PART_FLOW = 0.6
# Duties whose flows differ by less than this share are one.
SAME_FLOW = 0.03


def guarding_vessel(trials: Trials, pumps: Sequence[str]) -> str | None:
    """Of those in the station's zone, one at its delivery, or else one whose air is measured."""
    network, vessels = trials.model.network, trials.model.devices.air_vessels
    zone = reach(trials, Change(speeds=dict.fromkeys(pumps, 1.0)))
    near = {network.nodes.ids[node] for ends in (network.links.start, network.links.end) for node in ends[zone]}
    delivery = {network.nodes.ids[network.links.end[network.links.index[pump]]] for pump in pumps}
    found = (name for name, vessel in vessels.items() if vessel.node in near)
    return max(found, key=lambda name: (vessels[name].node in delivery, name in trials.state.air_volume), default=None)


def envelope(trials: Trials, station: str) -> Envelope:
    """The other pumps of its zone stay as they are. A vessel must also bear their losing power with it.

    Without one, only its own station fails: the margin would otherwise be that of the zone's worst, whatever this does.
    """
    pumps = banks(trials.model)[station]
    vessel, zone = guarding_vessel(trials, pumps), reach(trials, Change(speeds=dict.fromkeys(pumps, 1.0)))
    index, own = trials.model.network.links.index, trials.model.pumps
    failing = [pump for pump in own if (zone[index[pump]] if vessel else own[pump].station == own[pumps[0]].station)]
    duties: list[Duty] = []
    for plant in _ways_to_run(trials, pumps):
        running, flow = tuple(filter(plant.speed, pumps)), plant.flow(pumps)
        if flow > 0 and all(abs(flow / duty.flow - 1) > SAME_FLOW for duty in duties):
            trip = PumpTrip(pumps=tuple(filter(plant.speed, failing)))
            duties.append(_judged(plant, Duty(running, max(map(plant.speed, running)), flow), trip, vessel))
    return Envelope(station, tuple(pumps), vessel, tuple(sorted(duties, key=lambda duty: duty.flow)))


def _ways_to_run(trials: Trials, pumps: Sequence[str]) -> Iterator[Trials]:
    """The present one first."""
    yield trials
    own = trials.model.pumps
    usable = sorted((pump for pump in pumps if own[pump].operable), key=lambda pump: own[pump].rated_flow)
    most = min(MOST_RUNNING, *(own[pump].most_running or len(usable) for pump in pumps))
    for running in [*(usable[:count] for count in range(1, most + 1)), usable[-1:]]:
        try:
            yield from _at_its_speeds(trials, pumps, running)
        except SurgewatchError:
            continue


def _at_its_speeds(trials: Trials, pumps: Sequence[str], running: Sequence[str]) -> Iterator[Trials]:
    drives = [pump for pump in running if has_drive(trials, pump)]

    def at(percent: int) -> Trials:
        speeds = dict.fromkeys(pumps, 0.0) | dict.fromkeys(running, 1.0) | dict.fromkeys(drives, percent / 100)
        return trials.changed(Change(speeds=speeds))

    yield (full := at(100))
    if drives:
        part = first(lambda percent: at(percent).flow(pumps) >= PART_FLOW * full.flow(pumps), SLOWEST, 100, 85) or 100
        if all(at(part).flow([pump]) >= least_flow(trials, pump) for pump in running):
            yield at(part)


def _judged(plant: Trials, duty: Duty, trip: PumpTrip, vessel: str | None) -> Duty:
    failure = operation([trip])
    if vessel is None:
        found = plant.judge(failure)
        return replace(duty, severity=found.severity, margin=found.margin)
    volume = plant.model.devices.air_vessels[vessel].volume
    rungs = round_values(LEAST_FILLING * volume, MOST_FILLING * volume, TWENTY_TO_A_DECADE)

    def span(is_good: Callable[[Assessment], bool], fully: bool, within: tuple[int, int]) -> tuple[int, int] | None:
        """Too little air and too much both fail, and a vessel that drains tells which."""

        def at(rung: int) -> Assessment:
            return plant.changed(Change(air_volumes={vessel: rungs[rung]})).judge(failure, fully)

        low, high = within
        start = low if fully else (low + high) // 2
        least = first(lambda rung: is_good(at(rung)) or drains(vessel, at(rung)), low, high, start)
        if least is None or not is_good(at(least)):
            return None
        beyond = first(lambda rung: not is_good(at(rung)), least + 1, high, high)
        return least, high if beyond is None else beyond - 1

    safe = span(lambda found: found.is_safe, False, (0, len(rungs) - 1))
    likely = safe and span(surge_is_ok, False, safe)
    ok = likely and span(surge_is_ok, True, likely)
    safe_air, ok_air = (found and (rungs[found[0]], rungs[found[1]]) for found in (safe, ok))
    return replace(duty, safe_air=safe_air, ok_air=ok_air)
