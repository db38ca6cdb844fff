"""The present value of a quantity as JSON: a sensor's if one is believed, else the model's, and never an old one."""

from collections import defaultdict
from typing import Literal

from surgewatch.core.json_shape import Shape
from surgewatch.network.state import SteadyState
from surgewatch.network.valve_lift import actual_lift
from surgewatch.site.tags import POSITIONS
from surgewatch.status.evidence import SUSPECT_DATA
from surgewatch.status.gathering import ESTIMATION
from surgewatch.status.snapshot import Snapshot
from surgewatch.transient.devices.air_vessel import steady_air

SAME_POSITION = 0.03

Origin = Literal["measured", "modelled", "stated"]


class ReadingJson(Shape):
    value: float | None
    """In SI. Null when it is not known at present."""
    origin: Origin
    tag: str | None
    """That measures it, even while it fails to."""
    past_limit: bool


class Readings:
    def __init__(self, snapshot: Snapshot, *, alive: bool) -> None:
        self._snapshot, self._network = snapshot, snapshot.model.network
        set_aside = {sensor.tag for sensor in snapshot.estimate.set_aside} if snapshot.estimate else set()
        # The job that follows the plant is the one that would report a tag as stale.
        is_followed = alive and ESTIMATION not in snapshot.faults
        self._values = {
            name: tag.value
            for name, tag in snapshot.tags.items()
            if is_followed and tag.problem is None and tag.value is not None and name not in set_aside
        }
        self._tags: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name in sorted(snapshot.tags, key=lambda name: name not in self._values):
            self._tags[snapshot.site.tags[name].element, snapshot.site.tags[name].measures].append(name)
        self._current = {zone.name for zone in snapshot.status.zones if not zone.doubt(SUSPECT_DATA)}
        self._past_limit = {exceedance.tag for exceedance in snapshot.measured}

    def state_in(self, zones: frozenset[str]) -> SteadyState | None:
        estimate = self._snapshot.estimate
        return estimate.state if estimate and zones & self._current else None

    def _at_node(self, node: int) -> SteadyState | None:
        return self.state_in(self._snapshot.zones.of_node(self._network.nodes.ids[node]))

    def _at_link(self, link: int) -> SteadyState | None:
        return self.state_in(frozenset([self._snapshot.zones.of_link(self._network.links.ids[link])]))

    def _tag(self, element: str, measures: str) -> str | None:
        return next(iter(self._tags.get((element, measures), ())), None)

    def _reading(self, tag: str | None, modelled: float | None) -> ReadingJson:
        if tag in self._values:
            return {"value": self._values[tag], "origin": "measured", "tag": tag, "past_limit": tag in self._past_limit}
        return {"value": modelled, "origin": "modelled", "tag": tag, "past_limit": False}

    def pressure(self, node: int, tag: str | None = None) -> ReadingJson:
        state, weight = self._at_node(node), self._snapshot.model.fluid.specific_weight
        depth = float(state.head[node] - self._network.nodes.elevation[node]) if state else None
        return self._reading(tag, None if depth is None else depth * weight)

    def level(self, node: int) -> ReadingJson:
        """A tank's above its floor, and a reservoir's above the datum."""
        state, name, tank = self._at_node(node), self._network.nodes.ids[node], self._network.nodes.tanks.get(node)
        modelled = float(state.head[node]) - (tank.floor if tank else 0.0) if state else None
        return self._reading(self._tag(name, "level" if tank else "head"), modelled)

    def is_metered(self, link: int) -> bool:
        return self._tag(self._network.links.ids[link], "flow") is not None

    def flow(self, link: int, *, forwards: bool = True) -> ReadingJson:
        state = self._at_link(link)
        found = self._reading(
            self._tag(self._network.links.ids[link], "flow"), float(state.flow[link]) if state else None
        )
        return found if forwards or found["value"] is None else {**found, "value": -found["value"]}

    def air(self, vessel: str) -> ReadingJson:
        model = self._snapshot.model
        state = self._at_node(self._network.nodes.index[model.devices.air_vessels[vessel].node])
        return self._reading(self._tag(vessel, "air_volume"), steady_air(model, state, vessel)[0] if state else None)

    def position(self, link: int) -> ReadingJson:
        """A share of the rated speed or of the full opening. It is the state's, which may overrule a tag."""
        model, name, state = self._snapshot.model, self._network.links.ids[link], self._at_link(link)
        tags = [tag for measures in POSITIONS if (tag := self._tag(name, measures))]
        shares = {tag: self._share(tag) for tag in tags if tag in self._values}
        told = self._reading(next(iter([*shares, *tags]), None), None)
        if stated := next((each for each in self._snapshot.overrides if each.element == name), None):
            return {**told, "value": stated.position, "origin": "stated"}
        if state is None:
            return {**told, "value": min(shares.values(), default=None)}
        value = float(state.speed[link] if name in model.pumps else state.opening[link])
        if name in model.valves and value == 1:
            value = actual_lift(model, state, link)
        agreeing = next((tag for tag, share in shares.items() if abs(share - value) <= SAME_POSITION), None)
        origin: Origin = "measured" if agreeing else "modelled"
        return {**told, "value": value, "origin": origin, "tag": agreeing or told["tag"]}

    def _share(self, name: str) -> float:
        tag, value = self._snapshot.site.tags[name], self._values[name]
        if tag.measures == "running":
            return float(abs(value) >= 0.5)
        return value / self._snapshot.model.pumps[tag.element].rated_speed if tag.si_unit else value
