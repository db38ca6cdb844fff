"""A check valve that closes late: the flow reverses, and is then stopped at once with a slam of a V_r / g.

The reverse velocity V_r is the valve's curve at the mean deceleration since the flow began to slow, which is how makers
measure it. The mean begins anew when the flow gains, or slows much faster than before. A valve with a plain delay shuts
that long after the flow has reversed.

A disc that was hardly open has less far to go, so ripple makes no slam. One that has reopened lets back no more than
half of what it passed, and in a brief rebound at half the velocity. So rebounds lose energy and die away.
"""

from collections.abc import Iterator

import numpy as np

from surgewatch.network.devices import CheckValve
from surgewatch.network.topology import Curve
from surgewatch.physics.check_valves import closing_lag
from surgewatch.physics.constants import GRAVITY
from surgewatch.transient.devices.device import Device, Plant
from surgewatch.transient.kernel.compiled import Record, kernel, record_type
from surgewatch.transient.kernel.curves import look_up
from surgewatch.transient.kernel.lanes import larger, smaller
from surgewatch.transient.result import Finding
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.grid import TRAVEL_TIME_TOLERANCE

RECORD = record_type(
    reals="area delay lift fastest backflow recent slowed_by slowing_for deceleration at_reversal hangs_for "
    "reversed_for reverse_velocity slammed_at",
    indices="branch curve",
)
"""`lift` is the share of its stroke that the disc has reached since it left its seat, `fastest` the velocity, and
`backflow` the length of column that it may still let back. `recent` is the deceleration, smoothed, and
`reverse_velocity` that of the hardest slam."""

# The mean begins anew when the deceleration, smoothed over this many seconds, is this many times as large.
SMOOTHING, MUCH_FASTER = 0.05, 2.5
# A forward flow of this velocity, in m/s, lifts the disc fully.
LIFTING_VELOCITY = 0.3
RETURNED_SHARE = 0.5
# A valve that has been open for much longer than this many seconds is no longer rebounding.
REBOUND_TIME = 1.0
# A closing time is the reverse velocity over the deceleration.
CLOSING_TIMES = 3.0
# No valve hangs open for longer than this many seconds, or lets back more than this many metres of column in one step.
LONGEST_CLOSING, MOST_IN_A_STEP = 10.0, 0.5
NOTABLE_VELOCITY = 0.01


def install(circuit: Circuit) -> None:
    links = circuit.network.links
    for name, valve in circuit.model.devices.check_valves.items():
        link = links.index[valve.link]
        if link not in circuit.link_branch:
            continue
        adjoining = (links.start == links.end[link]) | (links.end == links.end[link])
        bore = valve.diameter or links.diameter[link] or links.diameter[adjoining].max() or links.diameter.max()
        area = np.pi / 4 * bore**2
        circuit.device_branch[name] = branch = circuit.link_branch[link]
        lift = float(np.clip(circuit.flow[link] / area / LIFTING_VELOCITY, 0, 1))
        circuit.add_device(
            DEVICE,
            name,
            branch=branch,
            area=area,
            delay=valve.closing_delay or 0.0,
            lift=lift,
            backflow=np.inf if lift else 0.0,
            curve=circuit.tables.add_curve(_characteristic(valve, bore)),
        )


def _characteristic(valve: CheckValve, bore: float) -> Curve:
    """The reverse velocity by the deceleration."""
    points = valve.reverse_velocity or ((1.0, closing_lag(valve.kind, bore) if valve.kind else 0.0),)
    deceleration, velocity = np.array(sorted({(0.0, 0.0), *points})).T
    velocity = np.maximum.accumulate(velocity)
    deceleration = np.maximum(deceleration, velocity / LONGEST_CLOSING)
    # Beyond the maker's last point the curve goes on in proportion: a level one would understate the slam.
    return Curve(np.append(deceleration, deceleration[-1] * 1e4), np.append(velocity, velocity[-1] * 1e4))


@kernel
def prepare(valve: Record, plant: Plant, time: float) -> None:
    branch = plant.branches[valve.branch]
    if valve.lift == 0:
        branch.least = 0.0
        return
    velocity = branch.flow / valve.area
    # A flow that is still forward can only reverse in this step by slowing at least so fast.
    deceleration = larger(valve.deceleration, velocity / plant.time_step)
    left = valve.delay * valve.lift - valve.reversed_for
    if valve.delay == 0:
        allowed = valve.lift * look_up(plant.tables, valve.curve, deceleration)[0]
    else:
        allowed = larger(-velocity, 0.0) + deceleration * left if left <= plant.time_step else np.inf
    allowed = smaller(allowed, RETURNED_SHARE * valve.fastest + valve.backflow / REBOUND_TIME)
    branch.least = -valve.area * smaller(smaller(valve.backflow, MOST_IN_A_STEP) / plant.time_step, allowed)


@kernel
def _mean_deceleration(valve: Record, slowing: float, time_step: float) -> float:
    """`slowing` is the velocity lost in this step."""
    valve.recent = (SMOOTHING * valve.recent + slowing) / (SMOOTHING + time_step)
    # Smoothing must not hide a sudden fall behind the rise before it.
    valve.recent = larger(valve.recent, 0.0)
    if not 0 < valve.recent * valve.slowing_for < MUCH_FASTER * valve.slowed_by:
        valve.slowed_by = valve.slowing_for = 0.0
    valve.slowed_by += slowing
    valve.slowing_for += time_step
    return float(larger(valve.slowed_by / valve.slowing_for, 0.0))


@kernel
def _reverse_velocity(valve: Record, plant: Plant, has_just_reversed: bool) -> float:
    """The mean up to the reversal stands while the reverse flow grows, for a few of the valve's closing times."""
    if has_just_reversed:
        valve.at_reversal = valve.deceleration
    elif valve.recent > 0 and valve.reversed_for < valve.hangs_for:
        valve.deceleration = larger(valve.deceleration, valve.at_reversal)
    velocity: float = valve.lift * look_up(plant.tables, valve.curve, valve.deceleration)[0]
    if has_just_reversed:
        valve.hangs_for = CLOSING_TIMES * velocity / larger(valve.deceleration, 1e-9)
    return velocity


@kernel
def finish(valve: Record, plant: Plant, time: float) -> None:
    branch = plant.branches[valve.branch]
    if valve.lift == 0 and branch.flow <= 0:
        return
    velocity, slowing = branch.flow / valve.area, (branch.previous_flow - branch.flow) / valve.area
    if valve.delay > 0:
        valve.deceleration = larger(slowing / plant.time_step, 0.0)
    else:
        valve.deceleration = _mean_deceleration(valve, slowing, plant.time_step)
    if velocity > 0:
        valve.lift = smaller(larger(valve.lift, velocity / LIFTING_VELOCITY), 1.0)
        valve.fastest = larger(valve.fastest, velocity)
        valve.backflow += RETURNED_SHARE * velocity * plant.time_step
        valve.reversed_for = 0.0
        return
    valve.backflow = larger(valve.backflow + velocity * plant.time_step, 0.0)
    valve.reversed_for += plant.time_step * (-velocity / slowing if branch.previous_flow > 0 else 1.0)
    if valve.delay > 0:
        is_due = valve.reversed_for >= valve.delay * valve.lift
    else:
        is_due = -velocity >= _reverse_velocity(valve, plant, branch.previous_flow > 0)
    if is_due or branch.held:
        valve.lift = valve.fastest = valve.backflow = valve.recent = valve.slowed_by = valve.slowing_for = 0.0
        if -velocity > valve.reverse_velocity:
            valve.reverse_velocity, valve.slammed_at = -velocity, time


def findings(circuit: Circuit, name: str, valve: Record, plant: Plant) -> Iterator[Finding]:
    velocity, time = float(valve["reverse_velocity"]), float(valve["slammed_at"])
    if velocity > NOTABLE_VELOCITY:
        message = f"Check valve {name} slams after {time:.2f} s, against a reverse flow of {velocity:.2f} m/s."
        message += _hidden_rise(circuit, circuit.model.devices.check_valves[name].link, velocity * valve["area"])
        yield Finding("check_valve_slam", "note", name, message, time)


def _hidden_rise(circuit: Circuit, name: str, flow: float) -> str:
    """A sentence on Joukowsky's rise, where the pipes behind the valve are rigid columns and so show little of it."""
    links = circuit.network.links
    link = links.index[name]
    at_delivery = links.is_pipe & ((links.start == links.end[link]) | (links.end == links.end[link]))
    pipes = np.array([link]) if links.is_pipe[link] else np.flatnonzero(at_delivery)
    wave_speed = circuit.model.pipes.wave_speed[pipes]
    travel = links.length[pipes] / wave_speed
    if not len(pipes) or travel.max() >= (1 - TRAVEL_TIME_TOLERANCE) * circuit.time_step:
        return ""
    rise = flow / (GRAVITY * np.sum(links.area[pipes] / wave_speed))
    return (
        f" That raises the head by about {rise:.0f} m for a moment. The results may miss it, since a wave crosses "
        f"pipe {links.ids[pipes[travel.argmax()]]} in {travel.max():.2g} s, which is less than the time step."
    )


def pending(valve: Record, plant: Plant, now: float) -> bool:
    """The flow has reversed, and the slam is still to come."""
    return bool(plant.branches[valve["branch"]]["flow"] < -NOTABLE_VELOCITY * valve["area"])


DEVICE = Device(install=install, record=RECORD, prepare=prepare, finish=finish, findings=findings, pending=pending)
