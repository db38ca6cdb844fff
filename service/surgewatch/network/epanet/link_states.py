"""Writes pipes, pumps and valves into the engine: how the model has them, and how one solution wants them."""

import math
from collections.abc import Mapping, Set

import numpy as np

from surgewatch.errors import InputError
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.codes import Count, LinkValue, Status
from surgewatch.network.epanet.engine import FOOT, Engine
from surgewatch.network.epanet.inp_reader import read_links, setting_scales
from surgewatch.network.model import Valve
from surgewatch.network.names import PIPES, PUMPS, VALVES, find_link
from surgewatch.network.topology import Curve, LinkKind, Links, Network
from surgewatch.network.valve_loss import open_losses, valve_at, valve_loss
from surgewatch.physics.constants import GRAVITY

_SETTABLE = VALVES - {LinkKind.GPV}
_HIGHEST_LOSS = 1e12


class LinkStates:
    def __init__(self, engine: Engine, network: Network, original: Links | None = None) -> None:
        self._engine, self._network = engine, network
        self._valves: Mapping[str, Valve] = {}
        self._original = self._built = links = original or read_links(engine, network.links.ids)
        self._minor_loss = links.minor_loss
        self.status = engine.links(LinkValue.INITIAL_STATUS)
        self._file_setting = self._setting = engine.links(LinkValue.INITIAL_SETTING)
        self._pattern = engine.links(LinkValue.PATTERN)
        self._power = {pump: engine.link(pump, LinkValue.POWER) for pump in links.power}
        self._own_curves: dict[int, int] = {}
        self._bent_curves: set[int] = set()
        self._touched: set[int] = set()
        self._shut_checks: set[int] = set()
        self.setting_unit, self.setting_datum = setting_scales(engine, links.kind, links.start, links.end)

    def build(self, network: Network, valves: Mapping[str, Valve]) -> None:
        """Take on the roughness, losses, settings and curves of a varied model."""
        engine, links, before = self._engine, network.links, self._built
        for link in np.flatnonzero((links.roughness != before.roughness) & links.is_pipe).tolist():
            engine.set_link(link, LinkValue.ROUGHNESS, links.roughness[link] / engine.units.roughness)
        minor_loss, settings = open_losses(links, valves, self._original)
        setting = self._file_setting.copy()
        setting[list(settings)] = list(settings.values())
        for link, held in links.settings.items():
            setting[link] += (held - self._original.settings[link]) / self.setting_unit[link]
        self._touched.update(np.flatnonzero((minor_loss != self._minor_loss) | (setting != self._setting)).tolist())
        self._network, self._valves, self._minor_loss, self._setting = network, valves, minor_loss, setting
        curves = {link: curve for link, curve in links.curves.items() if not same_curve(curve, before.curves[link])}
        if curves or links.power != before.power:
            with engine.restructuring():
                for link, curve in curves.items():
                    engine.set_head_curve(self._own_curve(link), curve)
                for pump, power in links.power.items():
                    engine.set_link(pump, LinkValue.POWER, self._power[pump] * power / self._original.power[pump])
        self._built = links

    def _own_curve(self, link: int) -> int:
        """A curve that no other link shares. Call it while restructuring."""
        if link not in self._own_curves:
            self._engine.call("addcurve", f"~own{link}")
            self._own_curves[link] = self._engine.count(Count.CURVES)
            is_pump = self._built.kind[link] == LinkKind.PUMP
            self._engine.set_link(
                link, LinkValue.HEAD_CURVE if is_pump else LinkValue.GPV_CURVE, self._own_curves[link]
            )
        return self._own_curves[link]

    def write(self, conditions: Conditions, on_pattern: Set[int] = frozenset()) -> tuple[set[int], set[int]]:
        """Returns the links that no control may touch, and those that none may shut."""
        network = self._network
        speeds = _indexed(network, conditions.speeds, PUMPS, "speed", 0.0, math.inf)
        openings = _indexed(network, conditions.openings, PIPES | VALVES, "opening", 0.0, 1.0)
        settings = _indexed(network, conditions.settings, _SETTABLE, "setting", -math.inf, math.inf)
        fixed = {find_link(network, name, VALVES) for name in conditions.fixed_open}
        kind = network.links.kind
        self._restore()
        self._shut_check_pipes({link for link, to in openings.items() if to == 0 and kind[link] == LinkKind.CHECK_PIPE})
        self._touched = {*speeds, *openings, *settings, *fixed}
        for pump, speed in speeds.items():
            self._set(pump, Status.OPEN if speed else Status.CLOSED, speed)
            if pump not in on_pattern:
                self._engine.set_link(pump, LinkValue.PATTERN, 0)
        for link in self._touched - speeds.keys():
            self._position(link, openings.get(link, 1.0), settings.get(link), link in fixed)
        merely_open = {link for link, to in openings.items() if to == 1 and kind[link] in _SETTABLE}
        merely_open -= settings.keys() | fixed
        return self._touched - merely_open, merely_open

    def _restore(self) -> None:
        for link in self._touched:
            self._set(link, Status(int(self.status[link])), self._setting[link])
            self._engine.set_link(link, LinkValue.MINOR_LOSS, self._minor_loss[link])
            self._engine.set_link(link, LinkValue.PATTERN, self._pattern[link])
        for link in self._bent_curves:
            self._engine.set_head_curve(self._own_curves[link], self._built.curves[link])
        self._touched, self._bent_curves = set(), set()

    def _set(self, link: int, status: Status, setting: float) -> None:
        kind = int(self._built.kind[link])
        if kind in _SETTABLE or kind in PUMPS:
            self._engine.set_link(link, LinkValue.INITIAL_SETTING, setting)
        if status != Status.ACTIVE and kind != LinkKind.CHECK_PIPE:
            self._engine.set_link(link, LinkValue.INITIAL_STATUS, status)

    def _shut_check_pipes(self, wanted: set[int]) -> None:
        """EPANET lets nobody close a check-valve pipe, so meanwhile it is a plain one."""
        if wanted == self._shut_checks:
            return
        with self._engine.restructuring():
            for link in wanted - self._shut_checks:
                self._engine.call("setlinktype", link + 1, LinkKind.PIPE, 0)
                self._engine.set_link(link, LinkValue.INITIAL_STATUS, Status.CLOSED)
            for link in self._shut_checks - wanted:
                self._engine.set_link(link, LinkValue.INITIAL_STATUS, Status.OPEN)
                self._engine.call("setlinktype", link + 1, LinkKind.CHECK_PIPE, 0)
        self._shut_checks = wanted

    def _position(self, link: int, opening: float, setting: float | None, fixed_open: bool) -> None:
        kind = int(self._built.kind[link])
        stays_open = fixed_open or kind not in _SETTABLE or (setting is None and self.status[link] == Status.OPEN)
        throttled = opening < 1 and kind in (LinkKind.TCV, LinkKind.PCV)
        status = Status.CLOSED if opening == 0 else Status.OPEN if stays_open or throttled else Status.ACTIVE
        if setting is None:
            self._set(link, status, self._setting[link])
        else:
            self._set(link, status, (setting - self.setting_datum[link]) / self.setting_unit[link])
        if 0 < opening < 1:
            self._stroke(link, opening, setting if kind == LinkKind.TCV else None)

    def _stroke(self, link: int, opening: float, open_loss: float | None) -> None:
        links = self._built
        valve = valve_at(links, self._valves, link)
        open_loss = valve.open_loss if open_loss is None else open_loss
        loss = min(float(valve_loss(valve, np.array([opening]), open_loss)[0]), _HIGHEST_LOSS)
        if links.kind[link] != LinkKind.GPV:
            others = self._minor_loss[link] - open_loss if links.is_pipe[link] else 0.0
            self._engine.set_link(link, LinkValue.MINOR_LOSS, others + loss)
            return
        if link not in self._own_curves:
            with self._engine.restructuring():
                self._own_curve(link)
        self._bent_curves.add(link)
        curve = _with_loss(links.curves[link], (loss - open_loss) / (2 * GRAVITY * links.area[link] ** 2))
        self._engine.set_head_curve(self._own_curves[link], curve)


def same_curve(one: Curve, other: Curve) -> bool:
    return np.array_equal(one.x, other.x) and np.array_equal(one.y, other.y)


def _with_loss(curve: Curve, resistance: float) -> Curve:
    """A GPV has no minor loss, so a stroke's loss goes into its curve, continued straight beyond its ends."""
    x, y = curve.x, curve.y
    if len(x) == 1:
        x, y = np.array([0.0, x[0]]), np.array([0.0, y[0]])
    flow = np.append(0.0, np.geomspace(1e-6, 10.0, 500) * max(x[-1], FOOT**3 / 100))
    above = np.clip(np.searchsorted(x, flow), 1, len(x) - 1)
    slope = (np.diff(y) / np.diff(x))[above - 1]
    return Curve(flow, y[above] + slope * (flow - x[above]) + resistance * flow**2)


def _indexed(
    network: Network, values: Mapping[str, float], kinds: Set[int], what: str, lowest: float, highest: float
) -> dict[int, float]:
    for name, value in values.items():
        if not (math.isfinite(value) and lowest <= value <= highest):
            raise InputError(f'{value:g} is not a possible {what} of "{name}"')
    return {find_link(network, name, kinds): float(value) for name, value in values.items()}
