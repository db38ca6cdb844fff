"""Emitters whose exponent is not an orifice's.

At the pressure p, with the .inp's exponent n, Q = Q_steady (p / p_steady)^n.
"""

import numpy as np

from surgewatch.transient.devices.device import Device, Plant
from surgewatch.transient.kernel.compiled import Record, kernel, record_type
from surgewatch.transient.kernel.lanes import larger
from surgewatch.transient.setup.circuit import Branch, Circuit

RECORD = record_type(reals="flow pressure power", indices="branch")


def install(circuit: Circuit) -> None:
    exponent = circuit.network.emitter_exponent
    if exponent == 0.5:
        return
    for node in np.flatnonzero(circuit.state.emitter_flow > 0).tolist():
        flow, pressure = float(circuit.state.emitter_flow[node]), circuit.pressure_head(node)
        if pressure > 0:
            circuit.demand[node] = circuit.state.demand[node]
            branch = circuit.add_branch(Branch(node, circuit.outside, flow, least=0, offset=-pressure))
            name = circuit.network.nodes.ids[node]
            circuit.add_device(DEVICE, name, branch=branch, flow=flow, pressure=pressure, power=1 / exponent)


@kernel
def law(emitter: Record, plant: Plant, flow: float) -> tuple[float, float]:
    pressure = emitter.pressure * (flow / emitter.flow) ** emitter.power
    # No flatter than the chord through the origin, from which Newton's method cannot overshoot.
    chord = pressure / flow if flow > 0 else emitter.pressure / emitter.flow
    return pressure, chord * larger(emitter.power, 1.0)


DEVICE = Device(install=install, record=RECORD, law=law, rests=lambda *_: True)
