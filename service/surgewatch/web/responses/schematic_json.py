"""A schematic with its present values as JSON."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

from surgewatch.core.json_shape import Shape
from surgewatch.core.severity import Severity
from surgewatch.network.devices import AirVessel
from surgewatch.network.topology import LinkKind
from surgewatch.status.snapshot import Snapshot
from surgewatch.transient.devices.air_vessel import steady_air
from surgewatch.web.responses.readings_json import ReadingJson, Readings
from surgewatch.web.schematic.marks import worst_threat
from surgewatch.web.schematic.plan import Device, Plan
from surgewatch.web.schematic.pressure_zones import PressureZone
from surgewatch.web.schematic.sheet import Stop, StopKind

MOST_GAUGES = 4


class ThreatJson(Shape):
    """A contingency, as it concerns some of the pipes."""

    name: str
    description: str
    margin_pa: float
    severity: Severity | None
    """Null unless it crosses a limit there, or comes closest to one."""
    needs_action: bool


def threat_json(snapshot: Snapshot, pipes: Iterable[int]) -> ThreatJson | None:
    if (threat := worst_threat(snapshot, pipes)) is None:
        return None
    return {
        "name": threat.assessment.name,
        "description": threat.assessment.contingency.description,
        "margin_pa": threat.margin,
        "severity": threat.severity if threat.is_there else None,
        "needs_action": threat.needs_action,
    }


class AirJson(Shape):
    air_m3: ReadingJson
    usual_m3: float | None
    """What the model gives it at the present pressure."""
    volume_m3: float


class FittingJson(Shape):
    name: str
    table: str
    """Of the model file, such as "air_valves"."""
    air: AirJson | None


def fitting_json(snapshot: Snapshot, readings: Readings, device: Device) -> FittingJson:
    table, name, settings = device
    if not isinstance(settings, AirVessel):
        return {"name": name, "table": table, "air": None}
    state = readings.state_in(snapshot.zones.of_node(settings.node))
    usual = steady_air(snapshot.model, replace(state, air_volume={}), name)[0] if state else None
    air: AirJson = {"air_m3": readings.air(name), "usual_m3": usual, "volume_m3": settings.volume}
    return {"name": name, "table": table, "air": air}


class UnitOfBankJson(Shape):
    name: str
    kind: Literal["pump", "valve", "control valve"]
    position: ReadingJson
    flow_m3_s: ReadingJson
    fittings: list[FittingJson]


class WayJson(Shape):
    """A main, or a bank of pumps or valves in parallel."""

    units: list[UnitOfBankJson]
    """Empty for a main."""
    forwards: bool
    """Whether they point away from the parent."""
    pipe: str | None
    flow_m3_s: ReadingJson | None
    """In that pipe of a main, away from the parent."""
    length_m: float
    fittings: list[FittingJson]
    threat: ThreatJson | None


class LevelJson(Shape):
    level_m: ReadingJson
    highest_m: float | None
    """Null for a reservoir, whose level is above the datum."""


def level_json(snapshot: Snapshot, readings: Readings, node: int) -> LevelJson:
    tank = snapshot.model.network.nodes.tanks.get(node)
    return {"level_m": readings.level(node), "highest_m": tank.max_level if tank else None}


class MeshJson(Shape):
    junctions: int
    lowest_pa: float | None
    highest_pa: float | None
    demand_m3_s: float | None
    """These three are the model's, and null while it has no current state."""


def mesh_json(snapshot: Snapshot, readings: Readings, junctions: list[int]) -> MeshJson:
    model, nodes = snapshot.model, snapshot.model.network.nodes
    state = readings.state_in(snapshot.zones.of_node(nodes.ids[junctions[0]])) if junctions else None
    if state is None:
        return {"junctions": len(junctions), "lowest_pa": None, "highest_pa": None, "demand_m3_s": None}
    pressure = (state.head - nodes.elevation)[junctions] * model.fluid.specific_weight
    return {
        "junctions": len(junctions),
        "lowest_pa": float(pressure.min()),
        "highest_pa": float(pressure.max()),
        "demand_m3_s": float(state.demand[junctions].clip(0).sum()),
    }


class StopJson(Shape):
    name: str
    kind: StopKind
    """A "mesh" stands for many junctions. A "loop" rejoins the stop of that name."""
    parent: int | None
    """Its position among the stops."""
    way: WayJson | None
    pressures_pa: list[ReadingJson]
    level: LevelJson | None
    mesh: MeshJson | None
    fittings: list[FittingJson]
    threat: ThreatJson | None
    """To the pipes that it stands for."""
    pressure_zone: str | None
    """For a stop that lies in another."""


class SchematicJson(Shape):
    pressure_zone: str | None
    """Null when it shows the whole site."""
    title: str
    stops: list[StopJson]
    """A tree, parents first."""


def schematic_json(snapshot: Snapshot, readings: Readings, plan: Plan, shown: PressureZone | None) -> SchematicJson:
    """By default the whole site, or else its largest pressure zone."""
    stops = plan.whole if shown is None else None
    if stops is None:
        shown = shown or next(iter(plan.pressure_zones.values()))
        stops = plan.sheet(shown)
    sheet = _Sheet(snapshot, readings, plan, stops, shown)
    return {
        "pressure_zone": shown.name if shown else None,
        "title": shown.title if shown else snapshot.site.name,
        "stops": [sheet.stop(stop) for stop in stops],
    }


class _Sheet:
    def __init__(
        self, snapshot: Snapshot, readings: Readings, plan: Plan, stops: list[Stop], shown: PressureZone | None
    ) -> None:
        self._snapshot, self._readings, self._plan, self._stops, self._shown = snapshot, readings, plan, stops, shown
        self._nodes, self._links = snapshot.model.network.nodes, snapshot.model.network.links

    def stop(self, stop: Stop) -> StopJson:
        plan, readings = self._plan, self._readings
        # A loop is named like the stop that it rejoins, which may have folded its node in.
        named = (
            next((other for other in self._stops if stop.node in other.nodes), stop) if stop.kind == "loop" else stop
        )
        gauges = [(node, tag) for node in stop.nodes for tag in plan.gauges.get(node, ())]
        node = next((at for at, _ in gauges if named.kind == "junction" and self._is_at(at, named)), named.node)
        pressures = [readings.pressure(*gauge) for gauge in gauges]
        if stop.kind == "junction" and all(at != node for at, _ in gauges):
            pressures.insert(0, readings.pressure(node))
        zone = plan.pressure_zone_of.get(stop.node)
        junctions = [at for at in stop.nodes if at in plan.pressure_zone_of]
        return {
            "name": self._nodes.ids[node],
            "kind": stop.kind,
            "parent": stop.parent,
            "way": self._way(stop) if stop.way else None,
            "pressures_pa": sorted(pressures, key=lambda reading: not reading["past_limit"])[:MOST_GAUGES],
            "level": level_json(self._snapshot, readings, stop.node) if stop.kind in ("tank", "reservoir") else None,
            "mesh": mesh_json(self._snapshot, readings, junctions) if stop.kind == "mesh" else None,
            "fittings": self._fittings(device for at in stop.nodes for device in plan.node_devices.get(at, ())),
            "threat": threat_json(self._snapshot, stop.pipes),
            "pressure_zone": zone.name if zone and self._shown and zone is not self._shown else None,
        }

    def _is_at(self, node: int, stop: Stop) -> bool:
        return bool(self._plan.stations.place[node] == stop.node)

    def _way(self, stop: Stop) -> WayJson:
        steps = [step.link for step in stop.way]
        bank = self._plan.stations.banks.get(steps[0], ())
        # Water is drawn off along a main, so its flow is taken at a meter, or else at the end that is no mesh.
        inner = stop.parent is not None and self._stops[stop.parent].kind == "mesh"
        telling = next((step for step in stop.way if self._readings.is_metered(step.link)), stop.way[-inner])
        devices = (device for link in steps for device in self._plan.link_devices.get(link, ()) if not bank)
        return {
            "units": [self._unit(link) for link in bank],
            "forwards": stop.way[0].forwards,
            "pipe": None if bank else self._links.ids[telling.link],
            "flow_m3_s": None if bank else self._readings.flow(telling.link, forwards=telling.forwards),
            "length_m": float(self._links.length[steps].sum()),
            "fittings": self._fittings(devices),
            "threat": threat_json(self._snapshot, bank or steps),
        }

    def _unit(self, link: int) -> UnitOfBankJson:
        kind = self._links.kind[link]
        regulates = kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)
        return {
            "name": self._links.ids[link],
            "kind": "pump" if kind == LinkKind.PUMP else "control valve" if regulates else "valve",
            "position": self._readings.position(link),
            "flow_m3_s": self._readings.flow(link),
            "fittings": self._fittings(self._plan.link_devices.get(link, ())),
        }

    def _fittings(self, devices: Iterable[Device]) -> list[FittingJson]:
        return [fitting_json(self._snapshot, self._readings, device) for device in devices]
