"""A PRV, PSV or FCV that follows its setting at a limited rate."""

import numpy as np

from surgewatch.arrays import Floats
from surgewatch.network.scenario import ValveMove
from surgewatch.network.topology import LinkKind
from surgewatch.physics.constants import GRAVITY
from surgewatch.transient.branches import throttle
from surgewatch.transient.circuit import Circuit
from surgewatch.transient.compiled import Records, kernel, larger, record_type, smaller

RECORD = record_type(reals="conductance widest rate target band until", indices="branch kind")

# The error at which the valve moves at its full rate: metres of head, or a share of an FCV's setting.
HEAD_BAND = 5.0
FLOW_BAND = 0.2
# A pilot does not answer to less than this share of the band.
DEAD_BAND = 0.005
# An .inp often gives a control valve no loss when open, but the stroke needs a finite top.
LEAST_OPEN_LOSS = 2.0


def install(circuit: Circuit) -> None:
    links, state = circuit.network.links, circuit.state
    for name, valve in circuit.model.valves.items():
        link = links.index[name]
        if valve.modulation_time is None or not state.regulating[link] or state.opening[link] == 0:
            continue
        branch, kind = circuit.branches[circuit.link_branch[link]], links.kind[link]
        conductance = branch.resistance**-0.5 if branch.most > 0 else 0.0
        widest = max(links.area[link] * np.sqrt(2 * GRAVITY / max(valve.open_loss, LEAST_OPEN_LOSS)), conductance)
        setting = state.setting[link]
        by_flow = kind == LinkKind.FCV
        circuit.add_device(
            RECORD,
            name,
            circuit.link_branch[link],
            kind=kind,
            conductance=conductance,
            widest=widest,
            rate=widest * circuit.time_step / valve.modulation_time,
            target=setting if by_flow else setting - circuit.head[branch.end if kind == LinkKind.PRV else branch.start],
            band=max(FLOW_BAND * setting, 1e-6) if by_flow else HEAD_BAND,
            until=min((move.start for move in circuit.events(ValveMove) if move.valve == name), default=np.inf),
        )


@kernel
def prepare(valves: Records, branches: Records, head: Floats, time: float) -> None:
    for index in range(len(valves)):
        valve = valves[index]
        if time > valve.until:
            continue
        branch = branches[valve.branch]
        if valve.kind == LinkKind.PRV.value:
            error = valve.target - head[branch.end]
        elif valve.kind == LinkKind.PSV.value:
            error = head[branch.start] - valve.target
        else:
            error = valve.target - branch.flow
        if abs(error) > DEAD_BAND * valve.band:
            travel = valve.rate * smaller(larger(error / valve.band, -1.0), 1.0)
            valve.conductance = smaller(larger(valve.conductance + travel, 0.0), valve.widest)
        throttle(branch, valve.conductance, valve.kind != LinkKind.FCV.value)
