"""A PRV, PSV or FCV that follows its setting at a limited rate.

The head loss is Q |Q| / c^2. With the stroke's time T, and the conductance c_wanted that would meet the setting:

    dc/dt = c ln(c_wanted / c) / (0.1 T), and never more than c_open / T either way
"""

import math

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.network.topology import LinkKind
from surgewatch.physics.constants import GRAVITY
from surgewatch.transient.devices.device import Device, Plant
from surgewatch.transient.kernel.branches import throttle
from surgewatch.transient.kernel.compiled import Record, kernel, record_type
from surgewatch.transient.kernel.lanes import larger, smaller
from surgewatch.transient.setup.circuit import Circuit

RECORD = record_type(
    reals="conductance steady widest rate target gain least_opening error",
    indices="branch kind ramp",
    flags="commanded",
)

# A pilot does not answer to less than these: metres of head, or a share of an FCV's setting.
DEAD_HEAD = 0.025
DEAD_FLOW = 0.001
# A small error is made good in this share of the stroke's time, at any opening. A gain that did not shrink with the
# opening would make every throttled valve hunt, and so would a pilot without lag.
RESPONSE = 0.1
# Below this share of the stroke the gain shrinks no further, so that the valve can shut and open.
LEAST_OPENING = 0.02
# A long step would overshoot, so it aims at this share of the error at first.
MOST_OF_THE_ERROR = 0.7
BOLDER, SHYER = 1.5, 0.2
# An .inp often gives a control valve no loss when open, but the stroke needs a finite top.
LEAST_OPEN_LOSS = 2.0
WIDE_OPEN = 0.9


def install(circuit: Circuit) -> None:
    links, state = circuit.network.links, circuit.state
    for name, valve in circuit.model.valves.items():
        link = links.index[name]
        if valve.modulation_time is None or not state.regulating[link] or state.opening[link] == 0:
            continue
        branch, kind = circuit.branches[circuit.link_branch[link]], links.kind[link]
        conductance = branch.resistance**-0.5 if branch.most > 0 else 0.0
        widest = max(links.area[link] * np.sqrt(2 * GRAVITY / max(valve.open_loss, LEAST_OPEN_LOSS)), conductance)
        circuit.add_device(
            DEVICE,
            name,
            branch=circuit.link_branch[link],
            kind=kind,
            conductance=conductance,
            steady=conductance,
            least_opening=LEAST_OPENING,
            widest=widest,
            rate=widest * circuit.time_step / valve.modulation_time,
            target=_target(circuit, link, conductance / widest),
            commanded=name in circuit.commands,
            ramp=circuit.ramps.of_link.get(name, 0),
        )


def _target(circuit: Circuit, link: int, share_open: float) -> float:
    """A flow, or a head as a departure from the steady one.

    A steady state may miss a setting that the valve has the room to meet, as in a zone that is cut off, whose head is
    only presumed. The pilot then holds what it finds, or it would set off a surge of its own.
    """
    kind, setting = circuit.network.links.kind[link], float(circuit.state.setting[link])
    start, end = circuit.ends(link)
    steady = float(circuit.flow[link]) if kind == LinkKind.FCV else 0.0
    target = setting if kind == LinkKind.FCV else setting - circuit.head[end if kind == LinkKind.PRV else start]
    opens = (target > steady) != (kind == LinkKind.PSV)
    has_room = share_open < WIDE_OPEN and circuit.drop(start, end) > 0 if opens else share_open > 0
    return steady if has_room else target


@kernel
def _growth(valve: Record, branch: Record, head: Floats) -> float:
    """The factor on the flow coefficient that would meet the setting, if all else stayed as it is."""
    if valve.kind == LinkKind.FCV.value:
        if abs(valve.target - branch.flow) <= DEAD_FLOW * valve.target:
            return 1.0
        return float(valve.target / branch.flow) if branch.flow > 0 else math.inf
    error = valve.target - head[branch.end] if valve.kind == LinkKind.PRV.value else head[branch.start] - valve.target
    drop = branch.steady_drop + head[branch.start] - head[branch.end]
    if abs(error) <= DEAD_HEAD:
        return 1.0
    if drop <= larger(error, 0.0):
        return math.inf if error > 0 else 0.0
    return math.sqrt(drop / (drop - error))


@kernel
def _adapt(valve: Record, error: float) -> None:
    """A long step hides the pilot's lag. The valve grows bolder while it achieves little, and shy if it overshoots."""
    agreement, gain = error * valve.error, MOST_OF_THE_ERROR
    if agreement > 0:
        is_sluggish = agreement > (1 - MOST_OF_THE_ERROR / 2) * valve.error**2
        gain = BOLDER * valve.gain if is_sluggish else valve.gain
        valve.least_opening = smaller(BOLDER * valve.least_opening, LEAST_OPENING)
    elif agreement < 0:
        valve.least_opening = larger(SHYER * valve.least_opening, 1e-7)
    valve.gain, valve.error = smaller(valve.rate / valve.widest / RESPONSE, gain), error


@kernel
def prepare(valve: Record, plant: Plant, time: float) -> None:
    branch, one_way = plant.branches[valve.branch], valve.kind != LinkKind.FCV.value
    if valve.commanded and plant.ramps[valve.ramp].moved:
        # The stroke has set the branch as from the steady opening. A closure begins where the pilot left the valve.
        ramp = plant.ramps[valve.ramp]
        if ramp.to <= ramp.origin and branch.most > 0 and valve.steady > 0:
            throttle(branch, valve.conductance / valve.steady / math.sqrt(branch.resistance), one_way)
        return
    error = smaller(larger(math.log(_growth(valve, branch, plant.head)), -1e3), 1e3)
    _adapt(valve, error)
    scale = larger(valve.conductance, valve.least_opening * valve.widest)
    travel = scale * valve.gain * error
    most = smaller(valve.rate, MOST_OF_THE_ERROR * scale)
    valve.conductance = smaller(larger(valve.conductance + smaller(larger(travel, -most), most), 0.0), valve.widest)
    throttle(branch, valve.conductance, one_way)


DEVICE = Device(install=install, record=RECORD, prepare=prepare)
