"""Each pressure zone at a glance as JSON."""

from typing import Literal

from surgewatch.core.json_shape import Shape
from surgewatch.status.rules import Ground, Status, ZoneStatus
from surgewatch.status.snapshot import Snapshot
from surgewatch.web.responses.readings_json import ReadingJson, Readings
from surgewatch.web.responses.schematic_json import LevelJson, MeshJson, ThreatJson, level_json, mesh_json, threat_json
from surgewatch.web.schematic.plan import Plan
from surgewatch.web.schematic.pressure_zones import PressureZone


class PressureZoneJson(MeshJson):
    name: str
    title: str
    zone: str
    zone_status: Status
    """Of the whole zone that it is part of. A pressure zone has no status of its own, since waves cross its bounds."""
    doubt: str | None
    """Why its margin cannot be relied on."""
    measured: list[str]
    """A sentence for each of its sensors that reads past a limit."""
    past_limit_steadily: Literal["new", "accepted"] | None
    threat: ThreatJson | None
    pumps: dict[str, ReadingJson]
    """The speeds of those that feed it."""
    tanks: dict[str, LevelJson]


class PressureZonesJson(Shape):
    pressure_zones: list[PressureZoneJson]
    """The largest first."""
    fits_one_sheet: bool


def pressure_zones_json(snapshot: Snapshot, readings: Readings, plan: Plan) -> PressureZonesJson:
    zones = {zone.name: zone for zone in snapshot.status.zones}
    return {
        "pressure_zones": [
            _pressure_zone_json(snapshot, readings, each, zones[each.zone]) for each in plan.pressure_zones.values()
        ],
        "fits_one_sheet": plan.whole is not None,
    }


def _pressure_zone_json(
    snapshot: Snapshot, readings: Readings, own: PressureZone, zone: ZoneStatus
) -> PressureZoneJson:
    model, links = snapshot.model, own.links.tolist()
    nodes, ids = model.network.nodes, model.network.links.ids
    junctions, pipes = {nodes.ids[at] for at in own.junctions}, {ids[link] for link in links}
    standing = (
        snapshot.screening.standing if snapshot.screening and zone.name not in snapshot.status.without_state else ()
    )
    past = [extreme for extreme in standing if extreme.place.pipe in pipes]
    return {
        **mesh_json(snapshot, readings, own.junctions.tolist()),
        "name": own.name,
        "title": own.title,
        "zone": own.zone,
        "zone_status": zone.status,
        "doubt": _doubt(zone),
        "measured": [
            found.message for found in snapshot.measured if snapshot.site.tags[found.tag].element in junctions
        ],
        "past_limit_steadily": ("new" if snapshot.accepted.steady_news(past) else "accepted") if past else None,
        "threat": threat_json(snapshot, links),
        "pumps": {ids[link]: readings.position(link) for link in links if ids[link] in model.pumps},
        "tanks": {nodes.ids[at]: level_json(snapshot, readings, at) for at in own.tanks},
    }


def _doubt(zone: ZoneStatus) -> str | None:
    if zone.doubts:
        return zone.doubts[0].reason
    if "unknown" in zone.severities.values():
        return zone.reason if zone.ground is Ground.NOT_JUDGED else "Not every contingency is known."
    return None
