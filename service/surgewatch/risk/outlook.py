"""What is still to come when the waves have been followed for a while: slow swings, drains and the end state."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.core.caching import cached_property
from surgewatch.network.devices import NodeDevice
from surgewatch.network.vessel_air import with_air_kept
from surgewatch.physics.constants import GRAVITY
from surgewatch.risk.case import Case
from surgewatch.transient.devices.air_vessel import NEARLY_DRAINED, steady_air
from surgewatch.transient.envelope_grid import widened
from surgewatch.transient.result import Finding, PipeEnvelope, Result
from surgewatch.transient.rigid_column import TANK_HORIZON, EndState, Stage, slow_stages
from surgewatch.transient.run import HeadRange
from surgewatch.transient.setup.flow_balance import net_inflow
from surgewatch.transient.setup.timing import Timing

# A head is taken to have reached its extreme when it is this close.
NEARLY_THERE = 0.05
# Devices that do nothing once the first waves are over.
_PASSIVE = ("check_valves", "flywheels", "bypasses", "turbines")
_OF_THE_WAVES = ("coarse_step", "large_cavity", "impossible_steady_state", "not_converged")
_SUDDEN = ("air_valve_slam", "vessel_drains", "relief_opens", "disc_bursts", "interlock_fires")


class Jolt(NamedTuple):
    """A sudden change that is still ahead. It starts new waves, which rigid columns do not show."""

    time: float
    head: float
    """Joukowsky's, for the flow that it stops; infinite where that is not known."""


class Outlook:
    def __init__(self, case: Case, end: EndState, timing: Timing) -> None:
        self.case, self._end, self._timing = case, end, timing
        self._nodes = case.model.network.nodes
        change = np.abs(end.inflow - net_inflow(case.model.network, case.state.flow)) * TANK_HORIZON
        self._small_tanks = [node for node, tank in self._nodes.tanks.items() if 0 < tank.area < change[node]]
        """Those whose level the event moves by a metre while it counts."""
        acting = any(table not in _PASSIVE for table, _, _ in case.model.devices.named())
        self.stages = self._all_stages if acting or self._small_tanks else []
        """Empty where nothing stores water or switches: the heads then go straight to the end state."""

    @cached_property
    def _all_stages(self) -> list[Stage]:
        case = self.case
        traced = tuple(name for _, name, device in case.model.devices.named() if isinstance(device, NodeDevice))
        scenario = case.scenario.model_copy(update={"events": case.events, "record": traced})
        return slow_stages(case.model, case.state, scenario, self._timing, self._end, self._small_tanks, case.check)

    @cached_property
    def _course(self) -> tuple[Floats, Floats]:
        """Times and heads at the circuit's nodes. The end state closes it, unless the stages have come near that."""
        if not self.stages:
            return np.array([np.inf]), self._end.head[None]
        return _joined(self.stages)

    def end_heads(self, pipes: PipeEnvelope) -> Floats:
        return self._end.ends.along(self.case.model, pipes, self._end.head)

    def boils_for_good(self, pipes: PipeEnvelope) -> Bools:
        """Points whose cavity never collapses."""
        return self.end_heads(pipes) < self._vapour(pipes) + 1.0

    def open_for_good(self) -> list[str]:
        """The air valves that never vent their pocket."""
        index, pressure = self._nodes.index, self._end.head[: len(self._nodes)] - self._nodes.elevation
        valves = self.case.model.devices.air_valves
        return [name for name, valve in valves.items() if pressure[index[valve.node]] < NEARLY_THERE]

    def _vapour(self, pipes: PipeEnvelope) -> Floats:
        fluid = self.case.model.fluid
        return pipes.elevation + (fluid.vapour_pressure - fluid.atmospheric_pressure) / fluid.specific_weight

    def _between(self, pipes: PipeEnvelope, begin: float, end: float) -> HeadRange:
        time, head = self._course
        first = min(int(np.searchsorted(time, begin)), len(time) - 1)
        rows = head[first : max(int(np.searchsorted(time, end, "right")), first + 1)]
        high = self._end.ends.along(self.case.model, pipes, rows.max(0))
        low = self._end.ends.along(self.case.model, pipes, rows.min(0)) if len(rows) > 1 else high
        return HeadRange(high, np.maximum(low, self._vapour(pipes)), begin, end)

    def completed(self, result: Result) -> Result:
        """With what the slower model adds after the result's end."""
        now, pipes, (time, head) = result.duration, result.pipes, self._course
        ahead = self._between(pipes, now, np.inf)
        first = min(int(np.searchsorted(time, now)), len(time) - 1)
        rows, time = head[first:], np.where(np.isfinite(time), time, now)[first:]
        high_time, low_time = (
            self._end.ends.along(self.case.model, pipes, time[np.argmax(nearly, axis=0)]) if len(time) > 1 else time
            for nearly in (rows >= rows.max(0) - NEARLY_THERE, rows <= rows.min(0) + NEARLY_THERE)
        )
        # The end state's own rounding is no movement.
        high, low = ahead.high - NEARLY_THERE / 2, ahead.low + NEARLY_THERE / 2
        findings = _merged(result.findings, [*self._slow_findings(now), *self._store_findings(result)])
        return replace(result, pipes=widened(pipes, high, low, high_time, low_time), findings=findings)

    def with_ripple(self, pipes: PipeEnvelope, recent: HeadRange) -> HeadRange:
        """The heads ahead, if the waves that are left ride on the slow motion undamped."""
        ahead = self._between(pipes, recent.end, np.inf)
        slow = self._between(pipes, recent.begin, recent.end) if self.stages else recent
        ripple = np.maximum((recent.high - recent.low) - (slow.high - slow.low), 0.0) / 2
        high = np.minimum(ahead.high + ripple, recent.high + np.maximum(ahead.high - slow.high, 0.0))
        low = np.maximum(ahead.low - ripple, recent.low - np.maximum(slow.low - ahead.low, 0.0))
        return HeadRange(high, low, recent.end, np.inf)

    def jolts(self, now: float) -> Iterator[Jolt]:
        model = self.case.model
        devices = {name: device for _, name, device in model.devices.named() if isinstance(device, NodeDevice)}
        for stage, finding in self._timed(now):
            if finding.kind not in _SUDDEN or finding.level == "critical" or finding.time is None:
                continue
            traces, head = stage.result.traces, np.inf
            if finding.subject in devices and finding.kind != "interlock_fires":
                node, links = self._nodes.index[devices[finding.subject].node], model.network.links
                adjoining = links.is_pipe & ((links.start == node) | (links.end == node))
                admittance = GRAVITY * float(np.sum(links.area[adjoining] / model.pipes.wave_speed[adjoining]))
                around = np.abs(traces.time - finding.time) < 2.5 * stage.result.time_step
                head = float(np.abs(traces.flow[finding.subject][around]).max()) / admittance if admittance else np.inf
            yield Jolt(finding.time + stage.result.time_step, head)

    def supply_fails_after(self) -> float | None:
        assert self.case.cut_off is not None
        time, head = _joined(self._all_stages)
        return self.case.cut_off.first_dry(time, {node: head[:, node] for node in self.case.cut_off.lost.tolist()})

    def _timed(self, now: float) -> Iterator[tuple[Stage, Finding]]:
        """What happens after `now`, each from the finest stage that shows it."""
        seen = set()
        for stage in self.stages:
            for finding in stage.result.findings:
                if finding.time is not None and finding.kind not in _OF_THE_WAVES:
                    is_new = (finding.kind, finding.subject) not in seen
                    # A coarser stage may put it a little before its own beginning.
                    if is_new and finding.time > stage.begin / 2:
                        seen.add((finding.kind, finding.subject))
                        if finding.time + stage.result.time_step > now or finding.level == "critical":
                            yield stage, finding

    def _slow_findings(self, now: float) -> Iterator[Finding]:
        yield from (finding for _, finding in self._timed(now) if finding.kind != "check_valve_slam")

    def _store_findings(self, result: Result) -> Iterator[Finding]:
        yield from self._vessels()
        yield from self._surge_tanks(result)
        yield from (tank.finding(self.case.model) for tank in self.case.emptying)

    def _readings(self, quantity: str, name: str) -> Floats:
        parts = (getattr(stage.result.traces, quantity)[name][1:][stage.time > stage.begin] for stage in self.stages)
        return np.concatenate(list(parts))

    def _vessels(self) -> Iterator[Finding]:
        model, state = self.case.model, self.case.state
        later = with_air_kept(model, state, replace(state, head=self._end.head[: len(self._nodes)]))
        for name, vessel in model.devices.air_vessels.items():
            now = steady_air(model, state, name)[0] / vessel.volume
            most = float(self._readings("air_volume", name).max()) / vessel.volume
            if most > max(1 - NEARLY_DRAINED, now + 0.01):
                message = f"Air vessel {name} nearly drains: water falls to {1 - most:.0%} of its volume."
                yield Finding("vessel_nearly_drains", "warning", name, message)
            elif now < 0.99 < steady_air(model, later, name)[0] / vessel.volume:
                message = f"Air vessel {name} would drain in the end, as its air warms up again."
                yield Finding("vessel_nearly_drains", "warning", name, message)

    def _surge_tanks(self, result: Result) -> Iterator[Finding]:
        for name, tank in self.case.model.devices.surge_tanks.items():
            floor = self._nodes.elevation[self._nodes.index[tank.node]] if tank.floor is None else tank.floor
            depth = float(self.stages[0].result.traces.level[name][0]) - floor
            lowest = float(np.append(self._readings("level", name), result.traces.level.get(name, np.inf)).min())
            if lowest - floor < NEARLY_DRAINED * depth:
                message = f"Surge tank {name} nearly empties: its depth falls to {max(lowest - floor, 0):.2f} m."
                yield Finding("tank_nearly_empties", "warning", name, message)


def _joined(stages: Iterable[Stage]) -> tuple[Floats, Floats]:
    parts = [(stage.time[stage.time > stage.begin], stage.head[stage.time > stage.begin]) for stage in stages]
    return np.concatenate([time for time, _ in parts]), np.concatenate([head for _, head in parts])


def _merged(own: Iterable[Finding], later: Iterable[Finding]) -> tuple[Finding, ...]:
    """Later ones are added where their kind is new for their subject. What empties does not do so nearly."""
    found = list(own)
    for finding in later:
        if all((known.kind, known.subject) != (finding.kind, finding.subject) for known in found):
            found.append(finding)
    emptied = {finding.subject for finding in found if finding.kind in ("vessel_drains", "tank_empties")}
    return tuple(finding for finding in found if "_nearly" not in finding.kind or finding.subject not in emptied)
