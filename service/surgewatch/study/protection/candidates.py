"""Which protection is worth trying against what a run has shown, and where."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.network.scenario import ValveMove
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.network.valve_lift import actual_lift
from surgewatch.risk.limits import WARNING_SHARE, Side, stated_limits
from surgewatch.study.protection.catalogue import Candidate, Catalogue
from surgewatch.study.protection.load_cases import Duty
from surgewatch.study.protection.response import Response
from surgewatch.study.protection.sites import Column, Origin, column_at, distances_from, flow_through, origins

# Shares of air in a vessel, the likeliest first.
AIR_SHARES = (0.4, 0.27, 0.53)
KNEES = (0.3, 0.15)
# Levels of a one-way tank, as shares of the pressure there.
FEED_LEVELS = (0.4, 0.8)
NEAREST_ORIGINS, MOST_AIR_VALVES = 2, 4
# In metres of pipe.
AIR_VALVE_SPACING = 250.0
# A denser liquid carries solids, which would clog anything with a seat or a float and settle in a vessel.
SLURRY_DENSITY = 1100.0

# What most often cures a surge comes first, since the work may run out.
_ORDER = (
    "stroke",
    "soft_start",
    "vessel_air",
    "check_valve",
    "relief_valve",
    "bursting_disc",
    "flywheel",
    "air_vessel",
)


def candidates(catalogue: Catalogue, duty: Duty, response: Response, excess: Mapping[Side, Floats]) -> list[Candidate]:
    """`excess` is at the points of the response's strains."""
    found = list(_Proposals(catalogue, duty, response, excess).all())
    return sorted(
        found, key=lambda candidate: _ORDER.index(candidate.kind) if candidate.kind in _ORDER else len(_ORDER)
    )


class _Proposals:
    def __init__(self, catalogue: Catalogue, duty: Duty, response: Response, excess: Mapping[Side, Floats]) -> None:
        self._catalogue, self._duty, self._response = catalogue, duty, response
        self._model, self._state = model, state = catalogue.model, duty.state
        self._nodes, self._links = model.network.nodes, model.network.links
        self._end_head = state.head if response.end_head is None else response.end_head
        self._trouble = {side: self._by_node(side, excess[side]) for side in excess if excess[side].any()}
        self._is_slurry = model.fluid.density > SLURRY_DENSITY
        # Water that boils in the open cannot be let out or stored there.
        self._may_be_open = model.fluid.vapour_pressure < model.fluid.atmospheric_pressure and not self._is_slurry

    def all(self) -> Iterator[Candidate]:
        stores = self._stores_at_fault()
        worst = [int(np.argmax(trouble)) for trouble in self._trouble.values()] + list(stores.values())
        if not worst:
            verdict = self._response.verdict
            worst = [int(self._links.start[self._links.index[verdict.worst.place.pipe]])] if verdict else []
        nearest = self._nearest_origins(worst)
        seen: set[tuple[int, ...]] = set()
        for origin in nearest:
            column = column_at(self._model, self._state, origin.node, origin.flow, origin.links)
            if origin.links and origin.links not in seen:
                seen.add(origin.links)
                yield from self._on_the_machine(origin)
            if self._catalogue.has_room(origin.node):
                yield from self._beside(column, feeds=origin.feeds, pumps=self._station(origin))
        yield from self._other_check_valves(worst)
        yield from self._refills(stores)
        yield from self._in_the_trouble({origin.node for origin in nearest}, list(stores.values()))

    def _by_node(self, side: Side, excess: Floats) -> Floats:
        """Each point's excess goes to the nearer junction of its pipe."""
        strain, links = self._response.strains[side], self._links
        start, end = links.start[strain.link], links.end[strain.link]
        is_open_water = self._nodes.kind != NodeKind.JUNCTION
        at_end = ((strain.chainage > links.length[strain.link] / 2) | is_open_water[start]) & ~is_open_water[end]
        return np.bincount(np.where(at_end, end, start), excess, len(self._nodes)).astype(float)

    def _stores_at_fault(self) -> dict[str, int]:
        devices = self._model.devices
        stores = devices.air_vessels | devices.surge_tanks
        names = sorted(name for _, name in self._response.faults if name in stores)
        return {name: self._nodes.index[stores[name].node] for name in names}

    def _nearest_origins(self, worst: Sequence[int]) -> list[Origin]:
        """Where interlocks have had a part, what set them off is among them."""
        model, state, own = self._model, self._state, self._duty.contingency.scenario.events
        distance = distances_from(model, state, worst) if worst else np.zeros(len(self._nodes))

        def ranked(found: Iterator[Origin]) -> list[Origin]:
            return sorted(found, key=lambda origin: (not self._catalogue.has_room(origin.node), distance[origin.node]))

        nearest = ranked(origins(model, state, self._response.events or own))[:NEAREST_ORIGINS]
        return list(dict.fromkeys([*ranked(origins(model, state, own))[:1], *nearest]))

    def _station(self, origin: Origin) -> list[str]:
        """Those on standby need what those on duty need."""
        pumps = self._model.pumps
        names = [self._links.ids[link] for link in origin.links if self._links.ids[link] in pumps]
        if not names:
            return []
        station = pumps[names[0]].station
        return [name for name, pump in pumps.items() if pump.station == station and (pump.operable or name in names)]

    def _on_the_machine(self, origin: Origin) -> Iterator[Candidate]:
        catalogue, model, contingency = self._catalogue, self._model, self._duty.contingency
        sides = [
            (side, column_at(model, self._state, side.node, side.flow, side.links))
            for side in origins(model, self._state, self._response.events or contingency.scenario.events)
            if side.links == origin.links
        ]
        column = max(
            (its for _, its in sides), key=lambda its: its.stopping_time(min(its.rise, its.fall)), default=None
        )
        if column is None:
            return
        if not (pumps := self._station(origin)):
            yield from self._strokes(origin.links[0], column)
        elif contingency.kind == "start":
            yield from catalogue.soft_starts(pumps, column)
        else:
            yield from self._nozzles(pumps)
            if not any(map(self._is_in_a_borehole, pumps)):
                yield from catalogue.flywheels(pumps, column)
            link = origin.links[0]
            can_feed = self._state.head[self._links.start[link]] > self._nodes.elevation[self._links.end[link]] + 1
            if can_feed and not self._is_slurry and all(by.pump not in pumps for by in model.devices.bypasses.values()):
                yield from catalogue.bypass(self._links.ids[link], column)

    def _is_in_a_borehole(self, pump: str) -> bool:
        suction = self._nodes.ids[self._links.start[self._links.index[pump]]]
        return any(borehole.node == suction for borehole in self._model.devices.boreholes.values())

    def _strokes(self, link: int, column: Column) -> Iterator[Candidate]:
        """A scenario's own moves are what the user has stated, so no stroke changes them."""
        contingency, name = self._duty.contingency, self._links.ids[link]
        fired = self._response.events[len(contingency.scenario.events) :]
        if contingency.kind == "close" and name in contingency.elements:
            valves = list(contingency.elements)
        elif any(isinstance(event, ValveMove) and event.valve == name for event in fired):
            valves = [name]
        else:
            return
        yield from self._catalogue.strokes(valves, column)
        for knee in KNEES if actual_lift(self._model, self._state, link) == 1 else ():
            yield from self._catalogue.strokes(valves, column, knee)

    def _nozzles(self, pumps: Sequence[str]) -> Iterator[Candidate]:
        with_one = [name for name in pumps if self._model.pumps[name].check_valve]
        return self._catalogue.nozzle_valves(with_one * (not self._is_slurry))

    def _other_check_valves(self, worst: Sequence[int]) -> Iterator[Candidate]:
        """The one nearest to the trouble that is no part of the event: any that carries water can slam."""
        links, state = self._links, self._state
        operated = {link for origin in origins(self._model, state, self._response.events) for link in origin.links}
        has_one = np.isin(links.kind, (LinkKind.CHECK_PIPE, LinkKind.PUMP)) & (state.flow > 0)
        others = [link for link in np.flatnonzero(has_one).tolist() if link not in operated]
        if others and worst:
            distance = distances_from(self._model, state, worst)
            link = min(others, key=lambda link: distance[links.end[link]])
            if links.is_pipe[link]:
                yield from self._catalogue.nozzle_valves([links.ids[link]] * (not self._is_slurry))
            else:
                yield from self._nozzles(self._station(Origin(0, 0.0, True, (link,))))

    def _beside(self, column: Column, *, feeds: bool, pumps: Sequence[str]) -> Iterator[Candidate]:
        catalogue = self._catalogue
        if "upper" in self._trouble or not feeds:
            yield from self._relief(column)
        if self._is_slurry:
            return
        # A store so close reverses the flow at the pumps fast, and a slow check valve slams against it.
        nozzles = tuple(self._nozzles(pumps))
        for share in AIR_SHARES:
            for vessel in catalogue.vessel(self._state, column, share, feeds=feeds):
                yield replace(vessel, companions=nozzles)
        if self._may_be_open:
            yield from (replace(tank, companions=nozzles) for tank in catalogue.surge_tank(column))
            if feeds and "lower" in self._trouble:
                yield from self._one_way_tanks(column)

    def _one_way_tanks(self, column: Column) -> Iterator[Candidate]:
        for share in FEED_LEVELS:
            yield from self._catalogue.one_way_tank(column, float(self._end_head[column.node]), share)

    def _relief(self, column: Column) -> Iterator[Candidate]:
        if self._may_be_open or self._is_slurry:
            yield from self._catalogue.relief(column, float(self._end_head[column.node]), disc=self._is_slurry)

    def _refills(self, stores: Mapping[str, int]) -> Iterator[Candidate]:
        """Of vessels that run low or flood, or else of those in the pipes that are strained."""
        vessels = self._model.devices.air_vessels
        names = [name for name in stores if name in vessels] or [n for n in self._response.water_left if n in vessels]
        for name in names[:NEAREST_ORIGINS]:
            for share in AIR_SHARES:
                yield from self._catalogue.vessel_air(self._state, name, share)

    def _in_the_trouble(self, taken: set[int], stores: Sequence[int]) -> Iterator[Candidate]:
        catalogue, worst = self._catalogue, {}
        for side, trouble in self._trouble.items():
            ranked = (node for node in np.argsort(-trouble).tolist() if trouble[node] > 0 and catalogue.has_room(node))
            if (node := next(ranked, None)) is not None and node not in taken:
                worst[side] = node
        if "upper" in worst:
            yield from self._relief(self._column(worst["upper"]))
        if "lower" in self._trouble and self._may_be_open:
            summits = self._summits()
            valves = [valve for node in summits for valve in catalogue.air_valve(self._column(node))]
            yield from (replace(valve, companions=tuple(valves[1:])) for valve in valves[:1])
            for node in sorted({*summits[:1], *stores} - taken):
                yield from self._one_way_tanks(self._column(node))
        for node in sorted({*worst.values(), *stores} - taken) if not self._is_slurry else ():
            yield from catalogue.vessel(
                self._state, self._column(node), AIR_SHARES[0], feeds=node != worst.get("upper")
            )

    def _column(self, node: int) -> Column:
        """The water that runs on, away from a junction."""
        links, state = self._links, self._state
        arriving = np.flatnonzero(np.where(state.flow > 0, links.end, links.start) == node).tolist()
        return column_at(self._model, state, node, flow_through(self._model, state, node), arriving)

    def _summits(self) -> list[int]:
        """The junctions that fall furthest, some way apart. An air valve is no use where the limit is above zero."""
        strain, links, share = self._response.strains["lower"], self._links, np.zeros(len(self._nodes))
        may_open = (stated_limits(self._model)[1][strain.link] <= 0) & (strain.share > WARNING_SHARE)
        for ends, at in (
            (links.start, strain.chainage == 0),
            (links.end, strain.chainage >= links.length[strain.link]),
        ):
            np.maximum.at(share, ends[strain.link[at & may_open]], strain.share[at & may_open])
        share[[self._nodes.index[valve.node] for valve in self._model.devices.air_valves.values()]] = 0
        found: list[int] = []
        while len(found) < MOST_AIR_VALVES and share.any():
            node = int(np.argmax(share))
            share[node] = 0
            if self._catalogue.has_room(node):
                found.append(node)
                share[distances_from(self._model, self._state, [node]) < AIR_VALVE_SPACING] = 0
        return found
