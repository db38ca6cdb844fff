"""What the page needs to know of a site, as JSON. It changes only when the site is reloaded."""

from surgewatch.core.json_shape import Shape
from surgewatch.core.units import convert
from surgewatch.site.http import HttpSettings
from surgewatch.site.tags import Measure, Tag
from surgewatch.status.overrides import overridable
from surgewatch.status.snapshot import Snapshot
from surgewatch.web.what_if import removable_devices


def revision(snapshot: Snapshot) -> str:
    return f"{id(snapshot.site):x}-{id(snapshot.model):x}"


class UnitJson(Shape):
    """The number shown is the SI value times `factor` plus `offset`."""

    name: str
    factor: float
    offset: float


class TagJson(Shape):
    measures: Measure
    element: str
    source: str | None
    si_unit: str
    unit: UnitJson


class DeviceJson(Shape):
    name: str
    kind: str


class SiteJson(Shape):
    name: str
    timezone: str
    revision: str
    units: dict[str, UnitJson]
    """For showing a pressure, a flow, a length and a volume."""
    max_shelve_s: float
    max_override_s: float
    overridable: list[str]
    """The pumps and valves whose position an operator can state."""
    tags: dict[str, TagJson]
    pumps: list[str]
    valves: dict[str, float]
    """Each with the seconds of its whole stroke."""
    turbines: list[str]
    devices: list[DeviceJson]
    """Those that a what-if can take out of service."""
    node_names: dict[str, str]
    link_names: dict[str, str]
    """These two are the model's plain names, by id. Those of devices are among the links'."""


def site_json(snapshot: Snapshot) -> SiteJson:
    site, model = snapshot.site, snapshot.model
    units = _units(site.http)
    return {
        "name": site.name,
        "timezone": site.timezone,
        "revision": revision(snapshot),
        "units": units,
        "max_shelve_s": site.alarms.max_shelve,
        "max_override_s": site.alarms.max_override,
        "overridable": overridable(site, model),
        "tags": {
            name: {
                "measures": tag.measures,
                "element": tag.element,
                "source": tag.source,
                "si_unit": tag.si_unit,
                "unit": units["pressure"] if tag.measures == "pressure" else _own_unit(tag),
            }
            for name, tag in site.tags.items()
        },
        "pumps": list(model.pumps),
        "valves": {name: valve.closing_time for name, valve in model.valves.items()},
        "turbines": list(model.devices.turbines),
        "devices": [{"name": name, "kind": kind} for name, kind in removable_devices(model).items()],
        "node_names": dict(model.network.names.nodes),
        "link_names": dict(model.network.names.links),
    }


def _unit(name: str, factor: float, offset: float = 0.0) -> UnitJson:
    return {"name": name, "factor": factor, "offset": offset}


def _units(settings: HttpSettings) -> dict[str, UnitJson]:
    return {
        "pressure": _unit(settings.pressure_unit, 1 / settings.pascals_in_unit),
        "flow": _unit(settings.flow_unit, 1 / convert(1.0, settings.flow_unit, "m^3/s")),
        "length": _unit(settings.length_unit, 1 / convert(1.0, settings.length_unit, "m")),
        "volume": _unit("m³", 1.0),
    }


def _own_unit(tag: Tag) -> UnitJson:
    factor, offset = tag.scaling_of()
    return _unit(tag.unit.replace("^3", "³").replace("degC", "°C"), 1 / factor, -offset / factor)
