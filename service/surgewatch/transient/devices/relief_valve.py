"""A direct-acting relief valve: it lifts at its set pressure, and is a plain orifice once fully open.

It passes Q = c sqrt(p) at the pressure head p, with c up to C_d A sqrt(2g). It opens along the line
p = p_set + spring Q, closes along one that lies lower by the blowdown, and keeps its c between the two. With an opening
time, c grows no faster than by the whole stroke in that time.
"""

import math
from collections.abc import Iterator

from surgewatch.network.devices import Vent
from surgewatch.transient.devices.demand import orifice
from surgewatch.transient.devices.device import Device, Plant
from surgewatch.transient.kernel.compiled import Record, kernel, record_type
from surgewatch.transient.kernel.lanes import larger, smaller
from surgewatch.transient.result import Finding
from surgewatch.transient.setup.circuit import Circuit

RECORD = record_type(
    reals="set_head spring blowdown orifice stride conductance discharged opened_at", indices="branch", flags="bursts"
)
"""`stride` is what the conductance can gain in a step. One that `bursts` stays open."""


def install(circuit: Circuit) -> None:
    for name, valve in circuit.model.devices.relief_valves.items():
        set_head = circuit.metres(valve.set_pressure)
        full_flow = orifice(valve) * (set_head * (1 + valve.overpressure)) ** 0.5
        spring = set_head * valve.overpressure / full_flow
        add_relief(
            circuit, name, valve, set_head, valve.opening_time, spring=spring, blowdown=set_head * valve.blowdown
        )


def add_relief(circuit: Circuit, name: str, vent: Vent, set_head: float, opening_time: float, **fields: float) -> None:
    circuit.add_device(
        DEVICE,
        name,
        branch=circuit.add_outlet(name, circuit.node(vent.node)),
        set_head=set_head,
        orifice=orifice(vent),
        stride=orifice(vent) * circuit.time_step / max(opening_time, circuit.time_step),
        **fields,
    )


@kernel
def through_orifice(flow: float, conductance: float) -> tuple[float, float]:
    """The pressure head and its slope. The slope is taken at 1 cm of head or more, since it is level at no flow."""
    return (flow / conductance) ** 2, 2 * larger(flow / conductance, 0.1) / conductance


@kernel
def law(valve: Record, plant: Plant, flow: float) -> tuple[float, float]:
    head, slope = valve.set_head + valve.spring * flow, valve.spring
    if valve.blowdown > 0 and valve.conductance > 0:
        holding, holding_slope = through_orifice(flow, valve.conductance)
        if holding < head - valve.blowdown:
            head -= valve.blowdown
        elif holding < head:
            head, slope = holding, holding_slope
    widest, widest_slope = through_orifice(flow, smaller(valve.conductance + valve.stride, valve.orifice))
    return (head, slope) if head > widest else (widest, widest_slope)


@kernel
def finish(valve: Record, plant: Plant, time: float) -> None:
    branch = plant.branches[valve.branch]
    flow, pressure = branch.flow, plant.head[branch.start] - branch.offset
    valve.conductance = smaller(flow / math.sqrt(larger(pressure, 1e-6)), valve.orifice)
    valve.discharged += flow * plant.time_step
    if flow > 0 and valve.opened_at == 0:
        valve.opened_at = time
        if valve.bursts:
            valve.set_head = 0.0


def findings(circuit: Circuit, name: str, valve: Record, plant: Plant) -> Iterator[Finding]:
    if time := float(valve["opened_at"]):
        outcome = f"after {time:.1f} s and discharges {valve['discharged']:.3g} m³"
        if valve["bursts"]:
            yield Finding("disc_bursts", "warning", name, f"Bursting disc {name} bursts {outcome} by the end.", time)
        else:
            yield Finding("relief_opens", "note", name, f"Relief valve {name} opens {outcome}.", time)


DEVICE = Device(install=install, record=RECORD, law=law, finish=finish, findings=findings)
