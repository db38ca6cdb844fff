"""A surge-anticipating valve: once a pilot senses low or high pressure it opens, waits and closes again.

At the pressure head p it passes Q = opening C_d A sqrt(2 g p), and the opening is linear in time. The high pilot acts
at any point of the cycle: the valve opens again from where it is, and its wait begins anew.
"""

import math
from collections.abc import Iterator

from surgewatch.transient.devices.demand import orifice
from surgewatch.transient.devices.device import Device, Plant
from surgewatch.transient.devices.relief_valve import through_orifice
from surgewatch.transient.kernel.compiled import Record, kernel, record_type
from surgewatch.transient.kernel.lanes import larger, smaller
from surgewatch.transient.result import Finding
from surgewatch.transient.setup.circuit import Circuit

RECORD = record_type(
    reals="low high orifice opening_time closes_after closing_time opening narrowest widest triggered_at opened_at",
    indices="branch",
    flags="armed",
)
"""Within a step its conductance is `narrowest`, or as much more, up to `widest`, as holds the pressure at `high`."""

# A pilot answers within this many metres of its setting.
PILOT_BAND = 1e-3
# A time or a head that is out of reach, and yet finite in the arithmetic.
NEVER = 1e9


def install(circuit: Circuit) -> None:
    for name, valve in circuit.model.devices.anticipating_valves.items():
        node, closes_after = circuit.node(valve.node), valve.opening_time + valve.hold_time
        circuit.device_cycle = max(circuit.device_cycle, closes_after + valve.closing_time)
        low = circuit.metres(valve.low_pressure)
        circuit.add_device(
            DEVICE,
            name,
            branch=circuit.add_outlet(name, node),
            low=low,
            high=NEVER if valve.high_pressure is None else circuit.metres(valve.high_pressure),
            orifice=orifice(valve),
            opening_time=valve.opening_time,
            closes_after=closes_after,
            closing_time=valve.closing_time,
            triggered_at=-NEVER,
            armed=circuit.pressure_head(node) >= low,
        )


@kernel
def _ramp_integral(elapsed: float, over: float) -> float:
    rising: float = smaller(larger(elapsed, 0.0), over)
    return rising**2 / (2 * over) + max(elapsed - over, 0.0)


@kernel
def _open_seconds(valve: Record, time: float) -> float:
    """The integral of the opening over the cycle, up to a time."""
    elapsed = smaller(time - valve.triggered_at, valve.closes_after + valve.closing_time)
    return _ramp_integral(elapsed, valve.opening_time) - _ramp_integral(
        elapsed - valve.closes_after, valve.closing_time
    )


@kernel
def prepare(valve: Record, plant: Plant, time: float) -> None:
    # The mean over the step, so that a cycle which is shorter than a step still lets its water out.
    mean = (_open_seconds(valve, time) - _open_seconds(valve, time - plant.time_step)) / plant.time_step
    valve.narrowest = valve.orifice * mean
    valve.widest = valve.orifice * smaller(valve.opening + plant.time_step / valve.opening_time, 1.0)


@kernel
def law(valve: Record, plant: Plant, flow: float) -> tuple[float, float]:
    if valve.narrowest > 0 and flow**2 < valve.high * valve.narrowest**2:
        return through_orifice(flow, valve.narrowest)
    if flow**2 > valve.high * valve.widest**2:
        return through_orifice(flow, valve.widest)
    return valve.high, 0.0


@kernel
def finish(valve: Record, plant: Plant, time: float) -> None:
    branch = plant.branches[valve.branch]
    pressure, elapsed = plant.head[branch.start] - branch.offset, time - valve.triggered_at
    closing = (elapsed - valve.closes_after) / valve.closing_time
    valve.opening = larger(smaller(smaller(elapsed / valve.opening_time, 1.0), 1 - closing), 0.0)
    is_high, is_idle = pressure > valve.high - PILOT_BAND, closing >= 1
    if is_high:
        valve.opening = larger(valve.opening, branch.flow / (valve.orifice * math.sqrt(pressure)))
    # The low pilot needs pressure to reset it, or a stopped main would drain through the valve for ever.
    if is_high or (is_idle and valve.armed and pressure < valve.low):
        valve.triggered_at = time - smaller(valve.opening, 1.0) * valve.opening_time
        valve.opened_at = valve.opened_at or time
        valve.armed = False
    elif is_idle:
        valve.armed = pressure >= valve.low


def findings(circuit: Circuit, name: str, valve: Record, plant: Plant) -> Iterator[Finding]:
    if time := float(valve["opened_at"]):
        yield Finding("relief_opens", "note", name, f"Anticipating valve {name} opens after {time:.1f} s.", time)


def pending(valve: Record, plant: Plant, now: float) -> bool:
    """It has yet to close."""
    return bool(now < valve["triggered_at"] + valve["closes_after"] + valve["closing_time"])


DEVICE = Device(
    install=install, record=RECORD, prepare=prepare, law=law, finish=finish, findings=findings, pending=pending
)
