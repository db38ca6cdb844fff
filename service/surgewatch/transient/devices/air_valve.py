"""An air valve: an isothermal pocket, fed and vented through two nozzles that may choke.

With the pocket's absolute pressure P, the higher of that and the atmosphere's P_up, and the lower over the higher r:

    P V = m R T        dV/dt = -Q        |dm/dt| = C_d A P_up sqrt(7 (r^(10/7) - r^(12/7)) / (R T)),  r >= 0.528

A three-stage valve throttles its outlet once P has reached its switching pressure, until air is drawn in again or all
has left. A vent pipe with the loss K on its area A_v lies in series: 1 / (C_d A)^2 grows by K / A_v^2.
"""

import math
from collections.abc import Iterator

import numpy as np

from surgewatch.network.devices import AirValve
from surgewatch.transient.devices.device import Device, Plant
from surgewatch.transient.kernel.compiled import Record, kernel, record_type
from surgewatch.transient.kernel.lanes import larger, smaller
from surgewatch.transient.result import Finding
from surgewatch.transient.setup.circuit import Circuit

RECORD = record_type(
    reals="volume air pressure inlet outlet wide_outlet throttled_outlet switching atmosphere "
    "volume_max last_flow slam_flow slammed_at",
    indices="branch",
)
"""`air` is the pocket's volume at atmospheric pressure, and `pressure` is in atmospheres, absolute."""

# The root of the gas constant of air times 15 degC, in m/s.
THERMAL_SPEED = math.sqrt(287.05 * 288.15)
CHOKING_RATIO = (2 / 2.4) ** 3.5
HIGHEST_PRESSURE = 1e4
NO_POCKET = 1e-12
# Darcy's friction factor of a vent pipe.
VENT_FRICTION = 0.025


def install(circuit: Circuit) -> None:
    for name, valve in circuit.model.devices.air_valves.items():
        branch = circuit.add_outlet(name, circuit.node(valve.node))
        circuit.branches[branch].least = -np.inf
        circuit.readings[name] = ("air_volume", branch)
        bores = valve.inflow_diameter, valve.outflow_diameter, valve.anti_slam_diameter or valve.outflow_diameter
        inlet, outlet, throttled = (_effective_area(valve, bore) * THERMAL_SPEED * circuit.time_step for bore in bores)
        circuit.add_device(
            DEVICE,
            name,
            branch=branch,
            inlet=inlet,
            outlet=outlet,
            wide_outlet=outlet,
            throttled_outlet=throttled,
            switching=1 + (valve.switching_pressure or 0.0) / circuit.model.fluid.atmospheric_pressure,
            atmosphere=circuit.metres(circuit.model.fluid.atmospheric_pressure),
        )


def _effective_area(valve: AirValve, bore: float) -> float:
    """C_d A of a nozzle, with the vent pipe behind it."""
    area = valve.discharge_coefficient * math.pi / 4 * bore**2
    if valve.vent_diameter is None:
        return area
    loss = valve.vent_loss + VENT_FRICTION * valve.vent_length / valve.vent_diameter
    return area / math.sqrt(1 + loss * (area / (math.pi / 4 * valve.vent_diameter**2)) ** 2)


@kernel
def _nozzle(ratio: float) -> float:
    """Isentropic mass flow of air for a ratio of pressures, over area times upstream density times thermal speed."""
    ratio = larger(ratio, CHOKING_RATIO)
    expansion: float = ratio ** (2 / 7)
    return ratio / expansion * math.sqrt(7 * larger(1 - expansion, 0.0))


@kernel
def _air_after_step(valve: Record, pressure: float) -> float:
    if pressure < 1:
        return float(valve.air + valve.inlet * _nozzle(pressure))
    return float(valve.air - valve.outlet * pressure * _nozzle(1 / pressure))


@kernel
def _pressure(valve: Record, volume: float) -> tuple[float, float]:
    """The pocket's pressure at a volume, and its fall per cubic metre.

    The unknown is the root of the difference from one atmosphere, in which the nozzles' flow is smooth.
    """
    side = 1.0 if valve.air > volume else -1.0
    low, high = 0.0, math.sqrt(abs(smaller(valve.air / larger(volume, NO_POCKET), HIGHEST_PRESSURE) - 1))
    root, slope = smaller(math.sqrt(abs(valve.pressure - 1)), high), 1.0
    for _ in range(60):
        pressure, nearby = 1 + side * root**2, 1 + side * (root + 1e-5) ** 2
        error = side * (pressure * volume - _air_after_step(valve, pressure))
        slope = larger((side * (nearby * volume - _air_after_step(valve, nearby)) - error) / 1e-5, 1e-30)
        low, high = (root, high) if error < 0 else (low, root)
        better = root - error / slope
        root, previous = better if low <= better <= high else (low + high) / 2, root
        if abs(root - previous) < 1e-8:
            break
    pressure = 1 + side * root**2
    return pressure, pressure * 2 * root / slope


@kernel
def prepare(valve: Record, plant: Plant, time: float) -> None:
    branch = plant.branches[valve.branch]
    branch.most = valve.volume / plant.time_step
    # Newton's method would crawl away from the pole that the pressure has at no volume.
    branch.flow = smaller(branch.flow, branch.most / 2)


@kernel
def law(valve: Record, plant: Plant, flow: float) -> tuple[float, float]:
    volume = valve.volume - flow * plant.time_step
    if valve.air == 0 and volume < NO_POCKET:
        return 0.0, 0.0
    valve.pressure, stiffness = _pressure(valve, larger(volume, 0.0))
    return (valve.pressure - 1) * valve.atmosphere, stiffness * valve.atmosphere * plant.time_step


@kernel
def finish(valve: Record, plant: Plant, time: float) -> None:
    branch = plant.branches[valve.branch]
    volume = valve.volume - branch.flow * plant.time_step
    if volume < NO_POCKET:
        volume = 0.0
        closing = larger(branch.flow, valve.last_flow)
        if valve.volume > 0 and closing > valve.slam_flow:
            valve.slam_flow, valve.slammed_at = closing, time
    valve.last_flow = branch.flow
    branch.reading = valve.volume = volume
    valve.air = valve.pressure * volume
    if volume == 0 or valve.pressure < 1:
        valve.outlet = valve.wide_outlet
    elif valve.pressure > valve.switching:
        valve.outlet = valve.throttled_outlet
    valve.volume_max = larger(valve.volume_max, volume)


def findings(circuit: Circuit, name: str, valve: Record, plant: Plant) -> Iterator[Finding]:
    if valve["volume_max"] > 0:
        message = f"Air valve {name} lets in up to {valve['volume_max']:.3g} m³ of air."
        if valve["volume"] > 0:
            message += f" {valve['volume']:.3g} m³ is still there at the end."
        yield Finding("air_admitted", "note", name, message)
    if time := float(valve["slammed_at"]):
        message = f"The columns rejoin at air valve {name} after {time:.1f} s, at {valve['slam_flow'] * 1e3:.3g} l/s."
        yield Finding("air_valve_slam", "note", name, message, time)


def pending(valve: Record, plant: Plant, now: float) -> bool:
    """The columns have yet to rejoin, which under a vacuum breaker they never do."""
    return bool(valve["volume"] > 0 and valve["outlet"] > 0)


DEVICE = Device(
    install=install,
    record=RECORD,
    prepare=prepare,
    law=law,
    finish=finish,
    findings=findings,
    pending=pending,
    largest_air_volume=lambda valve: float(valve["volume_max"]),
)
