"""All the schematics of a site. They follow from the network and its tags alone, so they hold still on the screen."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from surgewatch.core.arrays import Bools
from surgewatch.network.devices import DeviceSettings
from surgewatch.network.model import Model
from surgewatch.network.topology import NodeKind
from surgewatch.site.file import Site
from surgewatch.site.tags import POSITIONS
from surgewatch.site.zones import SiteZones
from surgewatch.web.schematic.pressure_zones import PressureZone, divides, find_pressure_zones
from surgewatch.web.schematic.sheet import Stop, draw_sheet
from surgewatch.web.schematic.stations import find_stations

# A pressure zone with more has its isolation valves in the model, and only those that are worked get a symbol.
MOST_VALVES = 8
# Up to this size the whole site fits on one sheet.
MOST_STOPS, MOST_BRANCHES = 16, 5

Device = tuple[str, str, DeviceSettings]
"""The table, name and settings."""


class Plan:
    def __init__(self, site: Site, model: Model, zones: SiteZones) -> None:
        self._site, self._model = site, model
        nodes, links = model.network.nodes, model.network.links
        self.pressure_zones = {found.name: found for found in find_pressure_zones(model, zones)}
        self.pressure_zone_of = {
            node: found for found in self.pressure_zones.values() for node in found.junctions.tolist()
        }
        self.node_devices: dict[int, list[Device]] = defaultdict(list)
        self.link_devices: dict[int, list[Device]] = defaultdict(list)
        for device in model.devices.named():
            settings = dict(device[2])
            if "node" in settings:
                self.node_devices[nodes.index[settings["node"]]].append(device)
            elif link := settings.get("pump") or settings.get("valve") or settings.get("link"):
                self.link_devices[links.index[link]].append(device)
        self.gauges: dict[int, list[str]] = defaultdict(list)
        for name, tag in site.tags.items():
            if tag.measures == "pressure" and tag.source and tag.element in nodes.index:
                self.gauges[nodes.index[tag.element]].append(name)
        self.stations = find_stations(model.network, self._drawn_links())
        self._landmarks = {*self.node_devices, *self.gauges}
        self._sheets: dict[str, list[Stop]] = {}

    def _drawn_links(self) -> Bools:
        model, links = self._model, self._model.network.links
        tagged = {tag.element for tag in self._site.tags.values() if tag.measures in POSITIONS}
        worked = [name for name, valve in model.valves.items() if valve.operable or name in tagged]
        shut_by_controls = [links.ids[shutoff.link] for shutoff in model.network.shutoffs]
        drawn = divides(model) | np.isin(links.ids, [*worked, *tagged])
        drawn[list(self.link_devices)] |= ~links.is_pipe[list(self.link_devices)]
        others = np.isin(links.ids, [*model.valves, *shut_by_controls]) & ~drawn
        for found in self.pressure_zones.values():
            if others[found.links].sum() <= MOST_VALVES:
                drawn[found.links] |= others[found.links]
        return drawn

    @cached_property
    def whole(self) -> list[Stop] | None:
        """None for a site that is too large for one sheet."""
        if len(self.stations.banks) > MOST_STOPS:
            return None
        stops = draw_sheet(
            self._model, self.stations, np.arange(len(self._model.network.links)), self._landmarks, set()
        )
        branches = len(stops) - len({stop.parent for stop in stops} - {None})
        return stops if len(stops) <= MOST_STOPS and branches <= MOST_BRANCHES else None

    def sheet(self, pressure_zone: PressureZone) -> list[Stop]:
        """With the stations that feed it and those that it feeds."""
        if pressure_zone.name not in self._sheets:
            network, shown = self._model.network, {*pressure_zone.links.tolist(), *pressure_zone.outlets.tolist()}
            shown.update(link for bank in self.stations.banks.values() if shown.intersection(bank) for link in bank)
            inlets = {
                node
                for node in network.links.start[pressure_zone.links].tolist()
                if network.nodes.kind[node] == NodeKind.JUNCTION
                and self.pressure_zone_of.get(node) is not pressure_zone
            }
            links = np.array(sorted(shown))
            self._sheets[pressure_zone.name] = draw_sheet(self._model, self.stations, links, self._landmarks, inlets)
        return self._sheets[pressure_zone.name]
