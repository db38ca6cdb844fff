"""Steady states and extended periods of one network, solved in memory by EPANET."""

import math
import threading
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.formatting import some_of
from surgewatch.errors import InputError
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.codes import Option, Time
from surgewatch.network.epanet.controls import Controls
from surgewatch.network.epanet.convergence import Balancer, UnbalancedError
from surgewatch.network.epanet.demands import Demands
from surgewatch.network.epanet.emitters import read_emitters, write_emitters
from surgewatch.network.epanet.engine import REFERENCE_VISCOSITY, Engine
from surgewatch.network.epanet.link_states import LinkStates
from surgewatch.network.epanet.solution import SolutionReader
from surgewatch.network.epanet.water_levels import WaterLevels
from surgewatch.network.model import Model, Valve
from surgewatch.network.names import find_link
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import Network

__all__ = ["Conditions", "Hydraulics", "UnbalancedError"]


class Hydraulics:
    """Keep one and solve often. Threads may share it, and no solution depends on an earlier one."""

    def __init__(self, source: Model | Network, *, opened: tuple[Network, Engine] | None = None) -> None:
        """`opened` is what `open_network` returned for this source; it saves reading the file again."""
        self._network = network = source.network if isinstance(source, Model) else source
        self._engine = engine = opened[1] if opened else Engine(network.text)
        self._lock = threading.RLock()
        self._links = LinkStates(engine, network, opened[0].links if opened else None)
        self._levels = WaterLevels(engine, network)
        self._demands = Demands(engine, network)
        self._emitters: Mapping[int, float] = read_emitters(engine)
        self._controls = Controls(engine)
        self._balancer = Balancer(engine)
        self._reader = SolutionReader(engine, network, self._links, self._controls.links)
        self._steps = [int(engine.call("gettimeparam", step)) for step in (Time.HYDRAULIC_STEP, Time.RULE_STEP)]
        self.start_clock_time = float(engine.call("gettimeparam", Time.CLOCK_START))
        """Seconds after midnight at the .inp's time zero."""
        self.duration = float(engine.call("gettimeparam", Time.DURATION))
        """Of the .inp's own extended period; zero for a file that holds one instant."""
        self.pattern_step = float(engine.call("gettimeparam", Time.PATTERN_STEP))
        self.vary(source)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._engine.close()

    def vary(self, source: Model | Network, valves: Mapping[str, Valve] | None = None) -> None:
        """Go on with a variation of the same .inp: other pipes, pump curves, valves, reservoir heads or emitters."""
        network = source.network if isinstance(source, Model) else source
        if network.text != self._network.text:
            raise ValueError("a solver can only take on a variation of its own network")
        if valves is None:
            valves = source.valves if isinstance(source, Model) else {}
        with self._lock:
            self._engine.call("setoption", Option.VISCOSITY, network.viscosity / REFERENCE_VISCOSITY)
            self._links.build(network, valves)
            self._levels.build(network)
            write_emitters(self._engine, network.nodes.emitters, self._emitters)
            self._emitters = network.nodes.emitters
            self._network = self._reader.network = network

    def nominal_demands(self, time: float = 0.0) -> Floats:
        """What the .inp's patterns ask of each node, `time` seconds after its time zero."""
        return self._demands.nominal(time)

    def solve(self, conditions: Conditions | None = None) -> SteadyState:
        """Raises `UnbalancedError` when there is no solution, and `InputError` for impossible conditions."""
        conditions = conditions or Conditions()
        if not 0 <= conditions.time < math.inf:
            raise InputError("the time since the network's time zero cannot be negative")
        with self._lock:
            warnings = self._prepare(conditions)
            self._controls.arm_for_instant(int(conditions.time), *self._links.write(conditions))
            warnings += self._settle(self._demands.wanted(conditions), afresh=True)
            return self._reader.read(conditions, warnings)

    def run(
        self,
        conditions: Conditions,
        duration: float,
        step: float = 3600.0,
        demands: Floats | None = None,
        hold: Collection[str] = (),
    ) -> list[SteadyState]:
        """The states at 0, `step`, ... `duration` seconds from `conditions`, as tanks fill and controls and rules act.

        The first state is `solve(conditions)`. From there the file's controls take over, except on the links in
        `hold`; given reservoir heads stay. Row k of `demands` holds from step k on: a factor on the patterns, or an
        absolute demand for each node. Without it, absolute demands in `conditions` hold for the first step, and
        after that the patterns times `demand_factor`.
        """
        seconds, count = round(step), int(duration // max(round(step), 1))
        if seconds < 1 or count < 0:
            raise InputError("an extended period needs a step of at least a second, and no negative duration")

        def asked(elapsed: int) -> Conditions:
            now = replace(conditions, time=conditions.time + elapsed)
            if demands is None:
                return now if elapsed < seconds else replace(now, demands={})
            row = demands[min(elapsed // seconds, len(demands) - 1)]
            return replace(now, demands=row) if demands.ndim == 2 else replace(now, demands={}, demand_factor=row)

        with self._lock:
            states = [self.solve(asked(0))]
            start = replace(states[0].conditions, heads=conditions.heads)
            self._begin_period(start, count * seconds, seconds, {find_link(self._network, name) for name in hold})
            elapsed = 0
            while len(states) <= count:
                now = asked(elapsed)
                try:
                    warnings = self._settle(self._demands.wanted(now), afresh=False)
                except UnbalancedError as error:
                    raise UnbalancedError(f"after {elapsed / 3600:.2f} h, {error}") from None
                if elapsed >= len(states) * seconds:
                    now = replace(now, openings=start.openings, settings=start.settings, air_volumes={})
                    states.append(self._reader.read(now, warnings, controls_act=True))
                advance = self._engine.call("nextH")
                if not advance and len(states) <= count:
                    raise UnbalancedError(f"after {elapsed / 3600:.2f} h, the network is unbalanced")
                elapsed += advance
            return states

    def _prepare(self, conditions: Conditions) -> list[str]:
        self._engine.call("settimeparam", Time.PATTERN_START, self._demands.pattern_start + int(conditions.time))
        return self._levels.write(conditions)

    def _begin_period(self, start: Conditions, duration: int, step: int, held: set[int]) -> None:
        self._prepare(start)
        self._links.write(start, on_pattern=set(range(len(self._network.links))) - held)
        self._controls.arm_for_period(int(start.time), held)
        hydraulic_step, rule_step = self._steps
        times = {Time.DURATION: duration, Time.REPORT_STEP: step, Time.HYDRAULIC_STEP: hydraulic_step}
        for parameter, value in (times | {Time.RULE_STEP: max(rule_step, 1)}).items():
            self._engine.call("settimeparam", parameter, value)
        self._balancer.restart()

    def _settle(self, demand: Floats, *, afresh: bool) -> list[str]:
        """EPANET would draw the demand of cut-off nodes through closed links, so it is dropped and named."""
        served = demand.copy()
        while True:
            self._demands.write(served)
            warnings = self._balancer.balance(afresh=afresh)
            stranded = (self._reader.islands() >= 0) & (served != 0)
            if not stranded.any():
                break
            served[stranded] = 0.0
        if names := [self._network.nodes.ids[node] for node in np.flatnonzero(served != demand)]:
            warnings.append(f"no open path from a reservoir or tank serves the demand at {some_of(names)}")
        return warnings
