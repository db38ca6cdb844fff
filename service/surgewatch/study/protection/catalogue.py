"""Each kind of protection at a place, as a ladder of the sizes in which it is made, with the rung to try first."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.static_heads import static_heads
from surgewatch.network.topology import NodeKind
from surgewatch.network.valve_loss import valve_at
from surgewatch.physics.constants import GRAVITY
from surgewatch.physics.outflow import orifice_flow
from surgewatch.physics.pipe_flow import bore_area
from surgewatch.physics.pumps import shaft_power
from surgewatch.risk.advice.search import round_up
from surgewatch.risk.advice.strokes import FAST_SHARE
from surgewatch.study.protection.costs import Costs, Kind
from surgewatch.study.protection.measures import Measure
from surgewatch.study.protection.sites import Column, bore_at
from surgewatch.transient.devices.flywheel import flywheel_inertia

# Renard's R10 series, in which each size is about a quarter more than the last.
PREFERRED = tuple(
    float(f"{size}e{power}") for power in range(-2, 5) for size in (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8)
)
BORES = tuple(
    dn / 1000 for dn in (25, 32, 40, 50, 65, 80, 100, 125, 150, 200, 250, 300, 400, 500, 600, 800, 1000, 1200)
)
SMALLEST_VESSEL, SMALLEST_TANK_AREA, LARGEST_TANK_AREA = 0.1, 0.5, 500.0
SMALLEST_AIR_VALVE, LARGEST_AIR_VALVE = 0.05, 0.3
POLYTROPIC_EXPONENT = 1.2
# The most air in a vessel at its lowest steady pressure, as a share. With a quarter more, its reserve is left.
MOST_AIR = 0.68
# A store's connection carries the whole flow at no more than this velocity, with this loss coefficient on the way out.
CONNECTION_VELOCITY, OUTFLOW_LOSS, MOST_INFLOW_LOSS = 2.5, 2.0, 400.0
# In metres: the least pressure at which a device is placed, a tank's least depth, and its freeboard.
LEAST_PRESSURE, LEAST_DEPTH, FREEBOARD = 1.0, 1.5, 3.0
# Air enters at this velocity on an air valve's bore under 0.03 bar, and leaves through this share of the bore.
AIR_VELOCITY, AIR_OUTLET = 40.0, 0.06
# A relief valve is set above the highest lasting pressure by this share, or this many pascals; a disc by more.
RELIEF_GAP, DISC_GAP, LEAST_GAP, RELIEF_OPENING_TIME = 0.05, 0.25, 30_000.0, 0.05
# A valve throttles in about this share of its stroke.
EFFECTIVE_STROKE = 0.3


@dataclass(frozen=True, eq=False)
class Candidate:
    kind: Kind
    place: str
    rungs: tuple[tuple[Measure, ...], ...]
    """From the smallest size up. A rung has several measures where each pump of a station gets one."""
    start: int
    companions: tuple["Candidate", ...] = ()
    """Tried with it, and dropped again if they are not needed."""


class Catalogue:
    """Every method yields one candidate, or none where that cannot be built."""

    def __init__(self, model: Model, states: Iterable[SteadyState], costs: Costs) -> None:
        self.model, self.costs = model, costs
        self._nodes, self._links = model.network.nodes, model.network.links
        self._weight = model.fluid.specific_weight
        every = [model.design_state, *states]
        self._lowest = np.min([np.where(state.cut_off, np.inf, state.head) for state in every], axis=0)
        self._highest = np.max([np.maximum(state.head, static_heads(model.network, state)) for state in every], axis=0)
        self._taken = {*self._nodes.ids, *self._links.ids, *(name for _, name, _ in model.devices.named())}

    def has_room(self, node: int) -> bool:
        """Whether it is a junction that may be built at, and is under pressure in every state."""
        nodes = self._nodes
        lowest = min(self._lowest[node], self.model.design_state.head[node]) - nodes.elevation[node]
        return (
            nodes.kind[node] == NodeKind.JUNCTION
            and nodes.ids[node] not in self.costs.not_at
            and lowest > LEAST_PRESSURE
        )

    def vessel(self, state: SteadyState, column: Column, air_share: float, *, feeds: bool) -> Iterator[Candidate]:
        """Its air is a spring of storage V / (n H), and its inlet is throttled to damp the swing."""
        node = self._nodes.ids[column.node]
        share = self._share_as_designed(state, column.node, air_share)
        room = column.fall if feeds else min(column.rise, 2 * column.fall)
        air = column.storage(room) * POLYTROPIC_EXPONENT * self._absolute(state.head[column.node], column.node)

        def rung(volume: float) -> Iterator[Measure]:
            values = {"volume": volume, "air_volume": round_up(share * volume), **_throttle(column)}
            yield self._device("air_vessel", "air_vessels", "VESSEL", volume, node=node, **values)

        sizes = _between(PREFERRED, SMALLEST_VESSEL, self.costs.largest_vessel)
        return self._ladder("air_vessel", node, sizes, air / air_share, rung)

    def vessel_air(self, state: SteadyState, name: str, air_share: float) -> Iterator[Candidate]:
        """Another filling for a vessel that is there."""
        vessel = self.model.devices.air_vessels[name]
        air = round_up(vessel.volume * self._share_as_designed(state, self._nodes.index[vessel.node], air_share))
        values = {"node": vessel.node, "air_volume": air}
        measure = self._measure("vessel_air", vessel.node, "air_vessels", name, vessel.volume, values)
        return self._ladder("vessel_air", name, [air] * (vessel.precharge is None), air, lambda _: [measure])

    def _absolute(self, head: float, node: int) -> float:
        return float(head - self._nodes.elevation[node] + self.model.fluid.atmospheric_pressure / self._weight)

    def _share_as_designed(self, state: SteadyState, node: int, share: float) -> float:
        """The model file gives the air in the .inp's own state, and the share is wanted in this one."""
        heads = state.head[node], self._lowest[node], self.model.design_state.head[node]
        now, lowest, designed = (self._absolute(head, node) for head in heads)
        return min(share * now, MOST_AIR * min(lowest, designed)) / designed

    def surge_tank(self, column: Column) -> Iterator[Candidate]:
        node, overflow = self._nodes.ids[column.node], math.ceil(self._highest[column.node] + FREEBOARD)
        height = overflow - float(self._nodes.elevation[column.node])

        def rung(area: float) -> Iterator[Measure]:
            values = {"area": area, "overflow": float(overflow), **_connection(column), "inflow_loss": OUTFLOW_LOSS}
            yield self._device("surge_tank", "surge_tanks", "TANK", area * height, node=node, **values)

        sizes = _between(PREFERRED, SMALLEST_TANK_AREA, LARGEST_TANK_AREA * (height <= self.costs.tallest_tank))
        return self._ladder("surge_tank", node, sizes, column.storage(min(column.fall, height / 2)), rung)

    def one_way_tank(self, column: Column, end_head: float, share: float) -> Iterator[Candidate]:
        """Its level is at this share of the lowest pressure that lasts. Any higher, it would never stop feeding."""
        node, ground = self._nodes.ids[column.node], float(self._nodes.elevation[column.node])
        lasting = min(float(self._lowest[column.node]), end_head)
        level = math.floor(2 * (ground + min(share * (lasting - ground), self.costs.tallest_tank))) / 2
        depth = level - ground
        if depth < LEAST_DEPTH:
            return iter(())

        def rung(area: float) -> Iterator[Measure]:
            values = {"area": area, "one_way": True, "level": level, **_connection(column)}
            yield self._device("one_way_tank", "surge_tanks", "FEED", area * depth, node=node, **values)

        sizes = _between(PREFERRED, SMALLEST_TANK_AREA, LARGEST_TANK_AREA)
        return self._ladder("one_way_tank", node, sizes, column.volume_drawn(lasting - level) / (depth / 2), rung)

    def air_valve(self, column: Column) -> Iterator[Candidate]:
        """It lets in as much air as water runs away, and lets it out slowly so that the columns rejoin softly."""
        node = self._nodes.ids[column.node]

        def rung(bore: float) -> Iterator[Measure]:
            values = {"inflow_diameter": bore, "outflow_diameter": math.ceil(1000 * AIR_OUTLET * bore) / 1000}
            yield self._device("air_valve", "air_valves", "AIR", bore, node=node, **values)

        sizes = _between(BORES, SMALLEST_AIR_VALVE, min(max(column.bore, SMALLEST_AIR_VALVE), LARGEST_AIR_VALVE))
        return self._ladder("air_valve", node, sizes, _bore_for(column.flow, AIR_VELOCITY), rung)

    def relief(self, column: Column, end_head: float, *, disc: bool) -> Iterator[Candidate]:
        """A relief valve or a bursting disc, first tried in the size that passes half the flow."""
        node = self._nodes.ids[column.node]
        lasting = float(max(self._highest[column.node], end_head) - self._nodes.elevation[column.node]) * self._weight
        setting = 1e4 * math.ceil((lasting + max((DISC_GAP if disc else RELIEF_GAP) * lasting, LEAST_GAP)) / 1e4)
        velocity = orifice_flow(1.0, setting / self._weight) / bore_area(1.0)

        def rung(bore: float) -> Iterator[Measure]:
            if disc:
                values = {"burst_pressure": setting, "diameter": bore}
                yield self._device("bursting_disc", "bursting_discs", "DISC", bore, node=node, **values)
            else:
                values = {"set_pressure": setting, "diameter": bore, "opening_time": RELIEF_OPENING_TIME}
                yield self._device("relief_valve", "relief_valves", "RELIEF", bore, node=node, **values)

        kind: Kind = "bursting_disc" if disc else "relief_valve"
        sizes = _between(BORES, 0.0, column.bore)
        return self._ladder(kind, node, sizes, _bore_for(column.flow / 2, velocity), rung)

    def bypass(self, pump: str, column: Column) -> Iterator[Candidate]:
        def rung(bore: float) -> Iterator[Measure]:
            yield self._device("bypass", "bypasses", "BYPASS", bore, pump=pump, diameter=bore)

        return self._ladder("bypass", pump, _between(BORES, column.bore / 4, column.bore), column.bore, rung)

    def nozzle_valves(self, links: Sequence[str]) -> Iterator[Candidate]:
        """In place of the check valves of these pumps and pipes."""
        stated = {valve.link: (name, valve) for name, valve in self.model.devices.check_valves.items()}

        def rung(_: float) -> Iterator[Measure]:
            for link in links:
                name, valve = stated.get(link, (self._name("NRV", link), None))
                if valve is None or valve.kind != "nozzle":
                    at = self._links.index[link]
                    bore = (
                        (valve and valve.diameter)
                        or self._links.diameter[at]
                        or bore_at(self.model, self._links.end[at])
                    )
                    values = {"link": link, "kind": "nozzle", "reverse_velocity": None, "closing_delay": None}
                    yield self._measure("check_valve", link, "check_valves", name, float(bore), values)

        return self._ladder("check_valve", ", ".join(links), [1.0] * any(rung(1.0)), 1.0, rung)

    def flywheels(self, pumps: Sequence[str], column: Column) -> Iterator[Candidate]:
        """The flow dies away in about the time I w / T in which the rated torque would stop the rotor."""
        per_second = {name: self._power(name) / self.model.pumps[name].rated_speed ** 2 for name in pumps}
        largest = max(pumps, key=per_second.__getitem__)
        own = self.model.pumps[largest].inertia + flywheel_inertia(self.model, largest)

        def rung(inertia: float) -> Iterator[Measure]:
            for name in pumps:
                its = (
                    inertia
                    if per_second[name] == per_second[largest]
                    else round_up(inertia * per_second[name] / per_second[largest])
                )
                energy = its * self.model.pumps[name].rated_speed ** 2 / 2
                yield self._device("flywheel", "flywheels", "FLYWHEEL", energy, pump=name, inertia=its)

        sizes = _between(PREFERRED, own / 4, self.costs.longest_run_up * per_second[largest] - own)
        return self._ladder("flywheel", largest, sizes, column.stopping_time(column.fall) * per_second[largest], rung)

    def _power(self, name: str) -> float:
        pump = self.model.pumps[name]
        return shaft_power(self.model.fluid.density, pump.rated_flow, pump.rated_head, pump.efficiency)

    def strokes(self, valves: Sequence[str], column: Column, knee: float | None = None) -> Iterator[Candidate]:
        """Michaud's time is 2 I Q / dH. With a `knee`, the valve goes fast to that opening and slowly from there."""
        kind: Kind = "two_stage_stroke" if knee else "stroke"
        present = min(valve_at(self._links, self.model.valves, self._links.index[name]).closing_time for name in valves)
        stages = {"stroke": ((FAST_SHARE, knee),)} if knee else {}

        def rung(seconds: float) -> Iterator[Measure]:
            for name in valves:
                yield self._measure(kind, name, "valves", name, seconds, {"closing_time": seconds, **stages})

        michaud = 2 * column.stopping_time(min(column.rise, column.fall))
        sizes = _between(PREFERRED, present, self.costs.longest_stroke)
        return self._ladder(
            kind, valves[0], sizes, max(michaud / (1.0 if knee else EFFECTIVE_STROKE), 2 * present), rung
        )

    def soft_starts(self, pumps: Sequence[str], column: Column) -> Iterator[Candidate]:
        def rung(seconds: float) -> Iterator[Measure]:
            for name in pumps:
                ramp = max(seconds, self.model.pumps[name].start_time or 0.0)
                yield self._measure("soft_start", name, "pumps", name, self._power(name), {"start_time": ramp})

        sizes = _between(PREFERRED, 2.0, self.costs.longest_start)
        return self._ladder(
            "soft_start", pumps[0], sizes, 4 * column.stopping_time(min(column.rise, column.fall)), rung
        )

    def _ladder(
        self,
        kind: Kind,
        place: str,
        sizes: Sequence[float],
        estimate: float,
        rung: Callable[[float], Iterable[Measure]],
    ) -> Iterator[Candidate]:
        if sizes and self.costs.price(kind).offered:
            start = min(int(np.searchsorted(sizes, estimate)), len(sizes) - 1)
            yield Candidate(kind, place, tuple(tuple(rung(size)) for size in sizes), start)

    def _device(self, kind: Kind, table: str, prefix: str, size: float, **values: Any) -> Measure:
        element = values.get("node") or values["pump"]
        return self._measure(kind, element, table, self._name(prefix, element), size, values)

    def _measure(self, kind: Kind, element: str, table: str, name: str, size: float, values: dict[str, Any]) -> Measure:
        return Measure(kind, element, table, name, tuple(values.items()), size, self.costs.of(kind, size))

    def _name(self, prefix: str, element: str) -> str:
        name, number = f"{prefix}_{element}", 1
        while name in self._taken:
            number += 1
            name = f"{prefix}{number}_{element}"
        return name


def _between(sizes: Sequence[float], least: float, most: float) -> list[float]:
    return [size for size in sizes if least <= size <= most * (1 + 1e-9)]


def _bore_for(flow: float, velocity: float) -> float:
    return math.sqrt(flow / velocity / bore_area(1.0))


def _connection(column: Column) -> dict[str, float]:
    needed = max(_bore_for(column.flow, CONNECTION_VELOCITY), 0.05)
    bore = next((size for size in BORES if size >= needed), round_up(needed))
    return {"connection_diameter": bore, "outflow_loss": OUTFLOW_LOSS}


def _throttle(column: Column) -> dict[str, float]:
    """If the whole flow came in, the throttle would take half the room to the upper limit."""
    connection = _connection(column)
    velocity = column.flow / bore_area(connection["connection_diameter"])
    loss = min(max(GRAVITY * column.rise / velocity**2, OUTFLOW_LOSS), MOST_INFLOW_LOSS)
    return connection | {"inflow_loss": round_up(loss)}
