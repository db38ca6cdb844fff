"""Pumps: driven at a commanded speed, or running down on their inertia through all four quadrants.

With the speed alpha, flow v, head h and torque beta relative to rated, and Suter's angle theta = pi + atan2(v, alpha):

    h = W_H(theta) (alpha^2 + v^2)        beta = W_B(theta) (alpha^2 + v^2)
    I omega_rated d(alpha)/dt = -T_rated beta - T_bearings sign(alpha), once the motor has lost its power

The bearings hold a rotor that stands against any smaller torque, and a ratchet holds it against turning backwards.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.network.model import Pump
from surgewatch.network.scenario import LoadRejection, PumpTrip
from surgewatch.network.topology import Curve
from surgewatch.transient.devices.device import Device, Plant
from surgewatch.transient.devices.flywheel import flywheel_inertia
from surgewatch.transient.devices.pump_curves import DIVISIONS, Characteristic
from surgewatch.transient.kernel.compiled import Record, kernel, record_type
from surgewatch.transient.kernel.lanes import larger, smaller
from surgewatch.transient.kernel.ramps import follow, has_no_commands
from surgewatch.transient.result import Finding
from surgewatch.transient.setup.circuit import SEATING_HEAD, Branch, Circuit

RECORD = record_type(
    reals="speed trial_speed torque trial_torque slowing implicit friction direction rated_flow rated_head rated_speed "
    "least_when_open fastest_reverse stopped_at",
    indices="branch characteristic ramp",
    flags="coasting isolated ratchet",
)
"""Speed and torque are relative. `slowing` and `friction` are the speed lost in one step to the rated torque and to the
bearings."""

# Newton's method takes a curve as no flatter than this, relative to the rated head over the rated flow.
LEAST_SLOPE = 0.02


class Rating(NamedTuple):
    flow: float
    head: float
    speed: float
    torque: float


def install(circuit: Circuit) -> None:
    for name, pump in circuit.model.pumps.items():
        link = circuit.network.links.index[name]
        speed, flow = float(circuit.state.speed[link]), float(circuit.flow[link])
        lift = -circuit.drop(*circuit.ends(link))
        pumping = bool(circuit.state.is_open[link]) and speed > 0
        rating = _rating(circuit, pump, *((flow / speed, lift / speed**2) if pumping else (0, 0)))
        own = _own_characteristic(pump, rating, circuit.network.links.efficiency.get(link))
        characteristic, seated = _at_its_duty(pump, rating, own, speed, flow, lift * (speed > 0), pumping)
        # A pump that stands, or that EPANET has closed although it could deliver, is valved off until it is started.
        isolated = not pumping and not (seated and pump.check_valve)
        least = min(flow, 0.0) if pump.check_valve else -np.inf
        bounds = (0.0, 0.0) if isolated else (least, np.inf)
        circuit.link_branch[link] = branch = circuit.add_branch(Branch(*circuit.ends(link), flow, *bounds))
        inertia = pump.inertia + flywheel_inertia(circuit.model, name)
        add_machine(
            circuit,
            name,
            branch,
            rating,
            characteristic,
            inertia,
            speed,
            ramp=circuit.add_link_ramp(name, speed),
            isolated=isolated,
            least_when_open=least,
            friction=circuit.time_step * pump.bearing_friction / (inertia * rating.speed),
            ratchet=pump.ratchet,
        )


def _rating(circuit: Circuit, pump: Pump, duty_flow: float, duty_head: float) -> Rating:
    """A pump of constant power has no curve, so its duty at full speed serves as its rated point."""
    by_duty = pump.curve is None and duty_flow > 0.01 * pump.rated_flow and duty_head > 0
    flow, head = (duty_flow, duty_head) if by_duty else (pump.rated_flow, pump.rated_head)
    shaft_power = circuit.model.fluid.specific_weight * flow * head / pump.efficiency
    return Rating(flow, head, pump.rated_speed, shaft_power / pump.rated_speed)


def _lifts_too_little(pump: Pump, speed: float, lift: float) -> bool:
    return pump.curve is not None and pump.curve.y[0] * speed**2 <= lift + SEATING_HEAD


@lru_cache(maxsize=256)  # Every contingency of a round has the same duties.
def _at_its_duty(
    pump: Pump, rating: Rating, characteristic: Characteristic, speed: float, flow: float, lift: float, pumping: bool
) -> tuple[Characteristic, bool]:
    """The characteristic through the duty point, and whether the pump runs against a seated check valve."""
    excess_head = characteristic.at(speed, 0)[0] * rating.head - lift
    # EPANET's parabola through a single point may fall short of a lift that the stated characteristic reaches.
    seated = speed > 0 and (excess_head <= SEATING_HEAD or _lifts_too_little(pump, speed, lift))
    if pumping or (seated and excess_head > 0):
        characteristic = characteristic.through(speed, flow / rating.flow, lift / rating.head)
    if isinstance(pump.characteristic, str):
        characteristic = characteristic.falling(speed or 1.0, flow / rating.flow)
    return characteristic, seated


@lru_cache(maxsize=256)
def _own_characteristic(pump: Pump, rating: Rating, efficiency: Curve | None) -> Characteristic:
    characteristic = Characteristic.of(pump.characteristic, pump.efficiency)
    if pump.curve is not None and not pump.shape_from_characteristic:
        characteristic = characteristic.following(Curve(pump.curve.x / rating.flow, pump.curve.y / rating.head))
    if pump.power is not None:
        rated = np.interp(rating.flow, pump.power.x, pump.power.y)
        return characteristic.with_power(Curve(pump.power.x / rating.flow, pump.power.y / rated))
    # A level efficiency is a figure for the energy bill, and no curve.
    if efficiency and np.ptp(efficiency.y) > 0 and (rated := np.interp(rating.flow, efficiency.x, efficiency.y)) > 0:
        return characteristic.with_efficiency(Curve(efficiency.x / rating.flow, efficiency.y / rated))
    return characteristic


def add_machine(
    circuit: Circuit,
    name: str,
    branch: int,
    rating: Rating,
    characteristic: Characteristic,
    inertia: float,
    speed: float,
    *,
    direction: float = 1.0,
    **fields: float,
) -> None:
    """Make a branch a pump or, with `direction` -1, a pump that the flow passes backwards."""
    slowing = circuit.time_step * rating.torque / (inertia * rating.speed)
    trips, rejections = circuit.events(PumpTrip), circuit.events(LoadRejection)
    if any(name in trip.pumps for trip in trips) or any(name == rejection.turbine for rejection in rejections):
        circuit.run_down_time = max(circuit.run_down_time, circuit.time_step / slowing)
    circuit.readings[name] = ("speed", branch)
    circuit.branches[branch].reading = direction * speed * rating.speed
    torque = characteristic.at(speed, direction * circuit.branches[branch].flow / rating.flow)[1]
    circuit.add_device(
        DEVICE,
        name,
        branch=branch,
        speed=speed,
        torque=torque,
        slowing=slowing,
        # The trapezium rule would swing about the solution when the rotor stops within a step or two.
        implicit=min(max(slowing, 0.5), 1.0),
        direction=direction,
        rated_flow=rating.flow,
        rated_head=rating.head,
        rated_speed=rating.speed,
        characteristic=circuit.tables.add_values(np.append(characteristic.head, characteristic.torque)),
        **fields,
    )


@kernel
def _head_and_torque(
    pump: Record, tables: Floats, speed: float, flow: float
) -> tuple[float, float, float, float, float, float]:
    """Relative head and torque, each followed by its derivatives by speed and by flow."""
    position = (math.pi + math.atan2(flow, speed)) * (DIVISIONS / (2 * math.pi))
    cell = int(smaller(larger(position, 0.0), DIVISIONS - 1.0))
    head, head_by_speed, head_by_flow = _scaled(tables, pump.characteristic + cell, position - cell, speed, flow)
    torque, by_speed, by_flow = _scaled(
        tables, pump.characteristic + DIVISIONS + 1 + cell, position - cell, speed, flow
    )
    return head, head_by_speed, head_by_flow, torque, by_speed, by_flow


@kernel
def _scaled(tables: Floats, cell: int, share: float, speed: float, flow: float) -> tuple[float, float, float]:
    rise = tables[cell + 1] - tables[cell]
    value, by_angle = tables[cell] + share * rise, rise * (DIVISIONS / (2 * math.pi))
    return value * (speed**2 + flow**2), 2 * speed * value - flow * by_angle, 2 * flow * value + speed * by_angle


@kernel
def prepare(pump: Record, plant: Plant, time: float) -> None:
    ramp = plant.ramps[pump.ramp]
    pump.trial_speed = follow(ramp, plant, time)
    pump.coasting = ramp.coasting
    if pump.isolated and ramp.moved and ramp.to > 0:
        branch = plant.branches[pump.branch]
        pump.isolated, branch.least, branch.most = False, pump.least_when_open, np.inf


@kernel
def _imbalance(pump: Record, speed: float, torque: float) -> float:
    """What the rotor's equation misses at a trial speed. Bearings and ratchet take what they can of it at rest."""
    error: float = speed - pump.speed + pump.slowing * (pump.torque + pump.implicit * (torque - pump.torque))
    if speed != 0:
        return error + math.copysign(pump.friction, speed)
    held: float = smaller(larger(error, -pump.friction), np.inf if pump.ratchet else pump.friction)
    return error - held


@kernel
def law(pump: Record, plant: Plant, flow: float) -> tuple[float, float]:
    """A coasting pump's speed is found here too, since its torque depends on the flow."""
    if pump.isolated:
        return 0.0, 0.0
    flow *= pump.direction / pump.rated_flow
    head = head_by_flow = 0.0
    speed, low, high = pump.trial_speed, -np.inf, np.inf
    for _ in range(60):
        head, head_by_speed, head_by_flow, torque, torque_by_speed, torque_by_flow = _head_and_torque(
            pump, plant.tables, speed, flow
        )
        pump.trial_torque = torque
        error = _imbalance(pump, speed, torque) if pump.coasting else 0.0
        if error == 0 and (speed == 0 or not pump.coasting):
            break
        stiffness = larger(1 + pump.slowing * pump.implicit * torque_by_speed, 1.0)
        better = speed - error / stiffness
        if (pump.ratchet or pump.friction > 0) and better * speed < 0:
            better = 0.0
        elif abs(error) < 1e-5 * stiffness:
            head += head_by_speed * (better - speed)
            head_by_flow -= head_by_speed * pump.slowing * pump.implicit * torque_by_flow / stiffness
            speed = better
            break
        low, high = (speed, high) if error < 0 else (low, speed)
        speed = smaller(larger(better, speed - 1), speed + 1) if low < better < high else (low + high) / 2
    pump.trial_speed = speed
    least_slope = LEAST_SLOPE * smaller(abs(speed) + abs(flow) + 0.01, 1.0)
    return -pump.direction * head * pump.rated_head, larger(
        -head_by_flow, least_slope
    ) * pump.rated_head / pump.rated_flow


@kernel
def finish(pump: Record, plant: Plant, time: float) -> None:
    branch = plant.branches[pump.branch]
    pump.speed, pump.torque = pump.trial_speed, pump.trial_torque
    if pump.coasting:
        plant.ramps[pump.ramp].origin = pump.speed
    branch.reading = pump.direction * pump.speed * pump.rated_speed
    pump.fastest_reverse = larger(pump.fastest_reverse, -pump.speed)
    if pump.stopped_at == 0 and branch.flow <= 0 < branch.previous_flow:
        pump.stopped_at = time


def findings(circuit: Circuit, name: str, pump: Record, plant: Plant) -> Iterator[Finding]:
    rpm = float(pump["fastest_reverse"] * pump["rated_speed"]) * 30 / np.pi
    if pump["direction"] > 0 and pump["fastest_reverse"] > 0.05:
        message = f"Pump {name} turns backwards at up to {rpm:.0f} rpm, {pump['fastest_reverse']:.0%} of rated."
        yield Finding("reverse_rotation", "warning" if pump["fastest_reverse"] > 1 else "note", name, message)
    elif pump["direction"] < 0 and pump["coasting"]:
        yield Finding("runaway", "note", name, f"Turbine {name} runs away to {rpm:.0f} rpm.")


DEVICE = Device(
    install=install,
    record=RECORD,
    prepare=prepare,
    law=law,
    finish=finish,
    rests=has_no_commands,
    findings=findings,
    stopped_delivering=lambda pump: float(pump["stopped_at"]),
)
