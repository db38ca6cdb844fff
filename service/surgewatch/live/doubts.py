"""The doubts that telemetry and the estimate leave, each with the zones that it concerns."""

from collections.abc import Iterable, Iterator, Set

import numpy as np

from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.estimation.estimator import Estimate
from surgewatch.estimation.positions import crawls
from surgewatch.live.operations import HISTORY
from surgewatch.live.tag_cache import View
from surgewatch.network.model import Model
from surgewatch.network.topology import LinkKind
from surgewatch.network.zones import pressure_districts
from surgewatch.risk.advice.pump_limits import LEAST_FLOW_SHARE
from surgewatch.site.file import Site
from surgewatch.site.sensors import find_sensors
from surgewatch.site.tags import POSITIONS
from surgewatch.site.zones import SiteZones
from surgewatch.status.evidence import Doubt, Exceedance, Gap

# In metres of head: more than a setting that is slightly wrong in the model.
FAR_OFF = 10.0
IF_FAULTY = "If the sensor is faulty, take its alarm out of service."


def data_doubts(site: Site, zones: SiteZones, view: View, replaced: Set[str] = frozenset()) -> Iterator[Doubt]:
    """Why readings may be incomplete or old. An operator has spoken for the `replaced` tags."""

    def zones_of(tags: Iterable[str]) -> frozenset[str]:
        return frozenset(zone for tag in tags if tag not in replaced for zone in zones.of_tag[tag])

    def fed_by(sources: list[str]) -> frozenset[str]:
        return zones_of(tag for tag in view.tags if site.tags[tag].source in sources)

    if not view.tags:
        reason = "No tag has a source, so this is the model's own state and not the plant's."
        yield Doubt(Gap.NO_TELEMETRY, zones.all, reason)
    for source, health in view.connections.items():
        if not health.connected:
            yield Doubt(Gap.DATA, fed_by([source]), f"The link to {source} is down.")
        elif health.clock_offset is not None:
            reason = f"The time stamps from {source} are far from this machine's clock, so the values may be old."
            yield Doubt(Gap.DATA, fed_by([source]), reason)
    for tag in view.unconfirmed:
        reason = f"All that is known of {tag} is a retained message, which may be old."
        yield Doubt(Gap.UNCONFIRMED, zones_of([tag]), reason, (tag,))


def zones_without_state(
    site: Site, model: Model, zones: SiteZones, view: View, estimate: Estimate, excused: Set[str]
) -> Iterator[Doubt]:
    """Those that lack a vessel's air, and those with a pump or valve of which nothing at all is heard.

    A person has spoken for the `excused` tags, with an override or by taking them out of service.
    """
    unusable = {sensor.tag for sensor in estimate.set_aside if sensor.reason == "impossible"}
    heard = {zones.inside.get(tag) for tag in view.readings.keys() - unusable}
    heard |= {zones.inside.get(tag) for tag in excused if site.tags[tag].measures in POSITIONS}
    operable = {zones.of_link(name) for name in (*model.pumps, *model.valves)}
    expected = [
        tag
        for tag in view.tags
        if zones.inside.get(tag) in operable and tag not in excused and (site.tags[tag].stale_after or 0) <= HISTORY
    ]
    lacking: dict[str, list[str]] = {}
    for tag in dict.fromkeys([*estimate.missing, *expected]):
        is_air = site.tags[tag].measures == "air_volume" and tag in estimate.missing
        if is_air or zones.inside[tag] not in heard:
            lacking.setdefault(zones.inside[tag], []).append(tag)
    for zone, tags in lacking.items():
        yield Doubt(Gap.NO_STATE, frozenset([zone]), f"There is no current value of {listed(tags)}.", tuple(tags))


def unchecked_zones(site: Site, zones: SiteZones, view: View, estimate: Estimate, excused: Set[str]) -> Iterator[Doubt]:
    """Where a status has failed, the others may have too, and only a sensor could tell."""
    checked = {zones.inside.get(tag) for tag in estimate.residuals.keys() - {each.tag for each in estimate.set_aside}}
    for tag in estimate.missing:
        has_failed = site.tags[tag].measures in ("running", "opening") and tag not in view.readings
        if has_failed and tag not in excused and zones.inside[tag] not in checked:
            reason = f"There is no current value of {tag}, and no pressure or flow checks the state."
            yield Doubt(Gap.POSITION, frozenset([zones.inside[tag]]), reason, (tag,))


def crawling_drives(site: Site, model: Model, zones: SiteZones, view: View, estimate: Estimate) -> Iterator[Doubt]:
    """No drive is left running so slowly that it lifts nothing. It is on its ramp, or its speed is wrongly scaled."""
    state, index = estimate.state, model.network.links.index
    for name, reading in view.readings.items():
        tag = site.tags[name]
        runs = tag.measures == "running" and reading.value and tag.element in model.pumps
        if runs and crawls(model, state, tag.element):
            speed = state.speed[index[tag.element]]
            reason = f"Pump {tag.element} reports that it runs, at {speed:.0%} speed, at which it lifts nothing."
            yield Doubt(Gap.POSITION, frozenset([zones.inside[name]]), reason, (name,))


def ramping_drives(model: Model, zones: SiteZones, moving: Iterable[str], estimate: Estimate) -> Iterator[Doubt]:
    """Every start and stop passes through flows that are no duty. As steady states they would look dangerous."""
    for name in moving:
        if estimate.state.flow[model.network.links.index[name]] < LEAST_FLOW_SHARE * model.pumps[name].rated_flow:
            reason = f"Pump {name} is on its ramp; the new state is not known yet."
            yield Doubt(Gap.RAMP, frozenset([zones.of_link(name)]), reason)


def estimate_doubts(estimate: Estimate) -> Iterator[Doubt]:
    for zone, findings in estimate.zones.items():
        if names := findings.unsearched:
            reason = f"No tag tells the position of {listed(names)}, and there are too many combinations to screen."
            yield Doubt(Gap.POSITION, frozenset([zone]), reason)
        if tags := findings.unexplained:
            reason = f"No position of the pumps and valves explains the reading of {listed(tags)}."
            yield Doubt(Gap.UNEXPLAINED, frozenset([zone]), reason, tags)


class ReducedDistricts:
    """Only a sensor behind a reducing valve can tell that it holds. One upstream agrees with any failure of it."""

    def __init__(self, site: Site, model: Model, zones: SiteZones) -> None:
        nodes, links = model.network.nodes, model.network.links
        district = pressure_districts(model.network)
        sensors = {name: sensor for name, sensor in find_sensors(site, model).items() if name in zones.inside}
        self._sensors = {name: (sensor, nodes.index[sensor.tag.element]) for name, sensor in sensors.items()}
        self._zones, self._ids = zones, links.ids
        self._behind = {
            int(link): [
                name for name, (_, node) in self._sensors.items() if district[node] == district[links.end[link]]
            ]
            for link in np.flatnonzero(links.kind == LinkKind.PRV)
        }

    def doubts(self, view: View, estimate: Estimate, ignored: Set[str]) -> Iterator[Doubt]:
        def is_far_off(name: str) -> bool:
            (sensor, node), value = self._sensors[name], view.readings[name].value
            head = sensor.scale.head(value)
            return bool(abs(head - estimate.state.head[node]) > FAR_OFF)

        for link, behind in self._behind.items():
            heard = [name for name in behind if name in view.readings and name not in ignored]
            if heard and estimate.state.regulating[link] and all(map(is_far_off, heard)):
                valve = self._ids[link]
                reason = f"{listed(heard)} cannot show that valve {valve} holds its setting, and nothing else can. "
                yield Doubt(Gap.UNEXPLAINED, frozenset([self._zones.of_link(valve)]), reason + IF_FAULTY, tuple(heard))


class LimitWatch:
    """A reading past a limit stands until its sensor shows otherwise, or is taken out of service."""

    def __init__(self, site: Site, model: Model, zones: SiteZones, display: Display) -> None:
        self._sensors = {name: sensor for name, sensor in find_sensors(site, model).items() if name in zones.inside}
        self._zone, self._display, self._tolerance = zones.inside, display, site.twin.pressure_accuracy
        self._past: dict[str, Exceedance] = {}

    def check(
        self, view: View, estimate: Estimate | None, out_of_service: Set[str]
    ) -> tuple[tuple[Exceedance, ...], list[Doubt]]:
        """What believed sensors read past a limit, worst first, and the doubt that the others leave."""
        aside = {sensor.tag: sensor.reason for sensor in estimate.set_aside} if estimate else {}
        for name in self._sensors.keys() & view.readings.keys():
            if aside.get(name) != "impossible":
                self._note(name, view.readings[name].value)
        self._past = {name: past for name, past in self._past.items() if name not in out_of_service}
        believed, doubts = [], []
        for name, past in sorted(self._past.items(), key=lambda item: -abs(item[1].pressure - item[1].limit)):
            if name in view.readings and name not in aside:
                believed.append(past)
            else:
                reason = (
                    f"{name} is {'set aside' if name in aside else 'without a current value'}, but its last reading of "
                    f"{self._display.pressure(past.pressure)} may be true, and is past its limit. {IF_FAULTY}"
                )
                doubts.append(Doubt(Gap.POSSIBLE_LIMIT, frozenset([past.zone]), reason, (name,)))
        return tuple(believed), doubts

    def _note(self, name: str, reading: float) -> None:
        sensor = self._sensors[name]
        pressure = reading if sensor.tag.measures == "pressure" else sensor.scale.reading(reading)
        if sensor.min_pressure - self._tolerance <= pressure <= sensor.max_pressure + self._tolerance:
            self._past.pop(name, None)
            return
        side, limit = (
            ("above", sensor.max_pressure) if pressure > sensor.max_pressure else ("below", sensor.min_pressure)
        )
        shown = self._display.pressures(pressure, limit)
        message = f"{name} measures {shown[0]} at {sensor.tag.element}, {side} its limit of {shown[1]}."
        self._past[name] = Exceedance(name, self._zone[name], pressure, limit, message)
