"""What follows the waves: mass oscillations, slow drains and the end state.

It is the same kernel and the same devices, with every pipe a rigid column. The equations are then implicit, so a step
may be minutes long, and with steps of a day their solution is the steady one, with demands that depend on pressure.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.network.model import Model
from surgewatch.network.scenario import Scenario
from surgewatch.network.state import SteadyState
from surgewatch.transient.result import PipeEnvelope, Result
from surgewatch.transient.run import Progress, Run
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.flow_balance import net_inflow
from surgewatch.transient.setup.timing import Timing, event_end

STEADY_STEP = 1e5
# Control valves need some steps to find their settings, so the end state is looked at in rounds.
STEPS_OF_A_ROUND, MOST_ROUNDS = 8, 25
STEADY_HEAD, NO_FLOW = 0.01, 1e-8
# A control valve strokes in this many steps. In fewer it would hunt.
STEPS_OF_A_STROKE = 20
# Each stage looks this many times further ahead than the one before, up to the last horizon.
STAGE_GROWTH, LAST_HORIZON = 20.0, 1e6
FEWEST_STEPS, MOST_STEPS, MOST_LINK_STEPS = 200, 1000, 1e6
# A small tank's level counts for this long. After that, its draining is the slow life of the network.
TANK_HORIZON = 900.0


@dataclass(frozen=True, eq=False)
class PipeEnds:
    """By link, the circuit's nodes at a pipe's ends. Behind a pipe's own valve that is not a node of the network."""

    start: Ints
    end: Ints

    def along(self, model: Model, pipes: PipeEnvelope, at_nodes: Floats) -> Floats:
        """In a rigid column, heads are straight between its ends."""
        links, points = model.network.links, np.diff(pipes.first)
        at_start = at_nodes[self.start]
        slope = np.divide(at_nodes[self.end] - at_start, links.length, out=np.zeros(len(links)), where=links.is_pipe)
        return np.repeat(at_start, points) + np.repeat(slope, points) * pipes.chainage


@dataclass(frozen=True, eq=False)
class EndState:
    """With the tanks at their present levels, and the control valves at their settings."""

    head: Floats
    """At the circuit's nodes, of which the network's come first."""
    ends: PipeEnds
    inflow: Floats
    """Into each node of the network."""
    flow: Floats


@dataclass(frozen=True, eq=False)
class Stage:
    """A run from the start, of which only the part after `begin` is finer in no other stage."""

    begin: float
    result: Result
    time: Floats
    head: Floats
    """One row an instant, one column a node of the circuit."""


def end_state(
    model: Model, state: SteadyState, scenario: Scenario, lowered: Mapping[int, float] | None = None
) -> EndState | None:
    """None when the equations have no solution that holds still. `lowered` lets tanks stand so many metres lower."""
    step, scenario = max([STEADY_STEP, *map(event_end, scenario.events)]), scenario.model_copy(update={"record": ()})
    # Pilots that hunt, and switches that start and stop a pump in turn, never come to rest. They are then held.
    attempts = [(model, True)] * bool(state.regulating.any()) + [(model, False)]
    if model.devices.interlocks:
        attempts.append((replace(model, devices=model.devices.without(model.devices.interlocks)), False))
    for varied, regulate in attempts:
        run = _rigid_run(varied, state, scenario, step, regulate=regulate)
        for tank, fall in (lowered or {}).items():
            # The kernel has every fixed head at its steady value, so the fall goes into the laws of the tank's links.
            branches, node = run.system.clusters.branches, run.assembly.numbering.node[tank]
            branches["offset"] += fall * ((branches["start"] == node) * 1.0 - (branches["end"] == node))
        for _ in range(MOST_ROUNDS):
            failures = run.system.clusters.failures[:, 0].sum()
            heads = run.node_heads_over(STEPS_OF_A_ROUND)[0][STEPS_OF_A_ROUND // 2 :]
            if run.diverged:
                break
            if (
                np.ptp(heads, axis=0)[_with_flow(run)].max(initial=0.0) < STEADY_HEAD
                and run.system.clusters.failures[:, 0].sum() == failures
            ):
                flow = _flows(run)
                return EndState(heads[-1], _pipe_ends(run), net_inflow(model.network, flow), flow)
    return None


def slow_stages(
    model: Model,
    state: SteadyState,
    scenario: Scenario,
    timing: Timing,
    end: EndState,
    small_tanks: Collection[int],
    check: Progress | None = None,
) -> list[Stage]:
    """From the event to the end state, in ever longer steps. Only the `small_tanks` change their levels."""
    steps = int(np.clip(MOST_LINK_STEPS / len(model.network.links), FEWEST_STEPS, MOST_STEPS))
    # Steps of a quarter period damp the waves, which rigid columns would get wrong.
    begin, horizon = 0.0, max(timing.over + 2.5 * timing.swing, FEWEST_STEPS / 4 * timing.period / 4)
    tolerance = 5 * STEADY_HEAD + 0.01 * np.abs(end.head[: len(state.head)] - state.head).max()
    stages = []
    while True:
        moving = small_tanks if begin < TANK_HORIZON else ()
        horizon = min(horizon, max(TANK_HORIZON, timing.over + timing.period)) if moving else horizon
        step = max(horizon / steps, timing.period / 4)
        run = _rigid_run(model, state, scenario, step, regulate=begin > 0, moving_tanks=moving)
        heads = run.node_heads_over(int(horizon / step) + 1)[0]
        stages.append(Stage(begin, run.result(), np.linspace(step, run.now, len(heads)), heads))
        if check:
            check(1.0)
        off = np.abs(heads[-len(heads) // 10 :, : len(state.head)] - end.head[: len(state.head)]).max()
        if run.diverged or horizon >= LAST_HORIZON or (off < tolerance and not moving):
            return stages
        begin, horizon = run.now, horizon * STAGE_GROWTH


def _rigid_run(
    model: Model,
    state: SteadyState,
    scenario: Scenario,
    step: float,
    *,
    regulate: bool,
    moving_tanks: Collection[int] = (),
) -> Run:
    """Unless they `regulate`, control valves move only if the model says how fast."""
    index, stroke = model.network.links.index, STEPS_OF_A_STROKE * step
    pilots = {
        name: replace(valve, modulation_time=max(valve.modulation_time or 0.0, stroke))
        for name, valve in model.valves.items()
        if state.regulating[index[name]] and (regulate or valve.modulation_time)
    }
    # A slam is over within one such step.
    devices = model.devices.without(model.devices.check_valves)
    slow = replace(model, valves={**model.valves, **pilots}, devices=devices, damping=None)
    circuit = Circuit(slow, state, scenario.model_copy(update={"friction": "steady"}), step, rigid_columns=True)
    circuit.fixed.update(set(model.network.nodes.tanks).difference(moving_tanks))
    return Run(circuit)


def _with_flow(run: Run) -> Bools:
    """By node of the circuit. Water that is shut in has any head, and over such long steps rounding moves it."""
    branches = run.system.clusters.branches
    flowing = branches[np.abs(branches["flow"]) > NO_FLOW]
    return np.isin(run.assembly.numbering.node, [flowing["start"], flowing["end"]])


def _pipe_ends(run: Run) -> PipeEnds:
    grid, links = run.assembly.grid, run.circuit.network.links
    start, end = links.start.copy(), links.end.copy()
    start[grid.link], end[grid.link] = grid.start, grid.end
    return PipeEnds(start, end)


def _flows(run: Run) -> Floats:
    flows, branch = np.zeros(len(run.circuit.network.links)), run.circuit.link_branch
    flows[list(branch)] = run.system.clusters.branches["flow"][run.assembly.numbering.branch[list(branch.values())]]
    return flows
