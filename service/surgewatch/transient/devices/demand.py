"""Demands and bursts: orifices that pass nothing without pressure.

At the pressure head p, a demand draws Q = Q_steady sqrt(p / p_steady), and a burst Q = C_d A sqrt(2 g p).
"""

import numpy as np

from surgewatch.network.devices import Vent
from surgewatch.network.scenario import Burst, DemandChange
from surgewatch.network.topology import Curve
from surgewatch.physics.constants import GRAVITY
from surgewatch.transient.devices.device import Device
from surgewatch.transient.devices.stroke import add_stroke
from surgewatch.transient.setup.circuit import Branch, Circuit
from surgewatch.transient.setup.commands import Command

# A demand that starts with less pressure than this, in metres, stops once the head has fallen by this much.
LEAST_PRESSURE = 1.0
# An inflow stops, as a pump would, once its pressure has doubled, or has risen by this many metres if that is more.
LEAST_SHUT_OFF = 20.0


def install(circuit: Circuit) -> None:
    """Give each demand a branch where its node has others. Plain junctions take the rest."""
    _add_bursts(circuit)
    changes = circuit.events(DemandChange)
    changed = {circuit.node(change.node) for change in changes}
    coupled = {node for branch in circuit.branches for node in (branch.start, branch.end)}
    outflow = circuit.demand.copy()
    for node in sorted(
        changed.union(node for node in np.flatnonzero(outflow).tolist() if node in coupled or outflow[node] < 0)
    ):
        circuit.demand[node] = 0
        moves = [change for change in changes if circuit.node(change.node) == node] if node in changed else []
        _add_demand(circuit, node, float(outflow[node]), moves)


def _add_demand(circuit: Circuit, node: int, demand: float, moves: list[DemandChange]) -> None:
    pressure = circuit.pressure_head(node)
    if demand > 0 and not moves:
        # Nearly all are of this kind, and with rigid columns a city has thousands.
        head = max(pressure, LEAST_PRESSURE)
        circuit.branches.append(Branch(node, circuit.outside, demand, 0, np.inf, head / demand**2, offset=-head))
        return
    for sign, ends, head in (
        (1, (node, circuit.outside), max(pressure, LEAST_PRESSURE)),
        (-1, (circuit.outside, node), max(pressure, LEAST_SHUT_OFF)),
    ):
        flow = max(sign * demand, 0.0)
        if flow == 0 and not any(sign * move.to > 0 for move in moves):
            continue
        branch = Branch(*ends, flow, least=0, resistance=head / flow**2 if flow else 0, offset=-head)
        index = circuit.add_branch(branch)
        if moves:
            commands = [Command(move.start, sign * move.to, move.over) for move in moves]
            ramp = circuit.ramps.add(moves[0].node, sign * demand, commands)
            most = max(flow, *(command.to for command in commands))
            size = Curve(np.array([0, most]), np.array([0, most / np.sqrt(head)]))
            add_stroke(circuit, moves[0].node, index, ramp, size, one_way=True)


def _add_bursts(circuit: Circuit) -> None:
    for burst in circuit.events(Burst):
        node = circuit.node(burst.node)
        index = circuit.add_branch(Branch(node, circuit.outside, offset=-circuit.pressure_head(node)))
        ramp = circuit.ramps.add(burst.node, 0.0, [Command(burst.start, 1.0, burst.over)])
        size = Curve(np.array([0.0, 1.0]), np.array([0, orifice(burst)]))
        add_stroke(circuit, burst.node, index, ramp, size, one_way=True)


def orifice(opening: Burst | Vent) -> float:
    """Flow at one metre of pressure."""
    return float(opening.discharge_coefficient * np.pi / 4 * opening.diameter**2 * np.sqrt(2 * GRAVITY))


DEVICE = Device(install=install)
