"""The time step."""

from typing import NamedTuple

from surgewatch.core.arrays import Floats
from surgewatch.transient.devices.registry import Devices, finish_devices, prepare_devices, react_devices
from surgewatch.transient.kernel.characteristics import (
    Waves,
    deliver_to_nodes,
    plain_sweep,
    reflect_from_nodes,
    sweep,
    windows,
)
from surgewatch.transient.kernel.compiled import Reals, Record, Records, entry_point, kernel
from surgewatch.transient.kernel.convolution import Convolution
from surgewatch.transient.kernel.creep import apply_wall_creep
from surgewatch.transient.kernel.envelopes import (
    EnvelopeLog,
    SustainedPeaks,
    begin_sustained_points,
    note_low_pressure,
    note_peak,
    note_sustained_node,
    note_sustained_points,
    read_probes,
)
from surgewatch.transient.kernel.lanes import WIDTH, Place, lanes_from, larger
from surgewatch.transient.kernel.newton import solve_clusters
from surgewatch.transient.kernel.nodes import Nodes, finish_node, solve_junction
from surgewatch.transient.kernel.sleep import Sleep, wake_patches, wakes_a_patch
from surgewatch.transient.kernel.unsteady_friction import apply_unsteady_friction
from surgewatch.transient.setup.clusters import Clusters


class System(NamedTuple):
    """All that the kernel reads and writes."""

    time_step: float
    vapour_pressure: float
    log_every: int
    waves: Waves
    sleep: Sleep
    friction: Convolution
    creep: Convolution
    nodes: Nodes
    clusters: Clusters
    devices: Devices
    point_log: EnvelopeLog
    node_log: EnvelopeLog
    sustained: SustainedPeaks
    probes: Records
    sensors: Records
    """Probes that devices read."""
    moving_links: Records
    """The branches of pumps and valves, whose largest head difference is kept."""


@kernel
def _log_interval(system: System, time: float) -> tuple[float, float]:
    """Its length and its middle."""
    interval = system.log_every * system.time_step
    return interval, time - (interval - system.time_step) / 2


@kernel
def log_points(system: System, patch: Record, c_plus: Reals, c_minus: Reals, time: float) -> None:
    waves, log = system.waves, system.point_log
    interval, middle = _log_interval(system, time)
    for point in range(patch.begin, patch.end, WIDTH):
        at = lanes_from(point)
        head = 0.5 * (c_plus[at] + c_minus[at])
        note_peak(waves.head_max, log.known_max, log.time_of_max, at, middle)
        note_peak(waves.head_min, log.known_min, log.time_of_min, at, middle)
        note_low_pressure(log, at, head, system.vapour_pressure, interval)
        if patch.has_gas:
            log.cavity_max[at] = larger(log.cavity_max[at], waves.gas[at])
        if len(log.head):
            log.head[at] = head


@kernel
def log_nodes(system: System, time: float) -> None:
    nodes, log = system.nodes, system.node_log
    interval, middle = _log_interval(system, time)
    for node in range(len(nodes.head)):
        note_peak(nodes.head_max, log.known_max, log.time_of_max, node, middle)
        note_peak(nodes.head_min, log.known_min, log.time_of_min, node, middle)
        note_low_pressure(log, node, nodes.head[node], system.vapour_pressure, interval)
        log.cavity_max[node] = larger(log.cavity_max[node], nodes.cavity[node])


@kernel
def solve_junctions(system: System) -> None:
    count = len(system.nodes.impedance)
    for group in range(count // WIDTH):
        if system.sleep.nodes_awake[group]:
            solve_junction(system.nodes, lanes_from(group * WIDTH))
    for node in range(count - count % WIDTH, count):
        solve_junction(system.nodes, node)


@kernel
def solve_devices(system: System, time: float) -> None:
    """With the short pipes and the nodes that they couple."""
    head, branches = system.nodes.head, system.clusters.branches
    prepare_devices(system.devices, time)
    solve_clusters(system.clusters, system.sleep.clusters_awake, system.nodes, system.devices, time)
    finish_devices(system.devices, time)
    for index in system.moving_links:
        link = branches[index]
        link.drop_max = larger(link.drop_max, abs(link.steady_drop + head[link.start] - head[link.end]))


@kernel
def _finish_node(system: System, at: Place) -> bool:
    """Tells whether it wakes a patch."""
    finish_node(system.nodes, at)
    note_sustained_node(system.sustained, system.nodes.head, at)
    return wakes_a_patch(system.sleep, system.nodes.head, at)


@kernel
def finish_nodes(system: System) -> None:
    count, wakes = len(system.nodes.head), False
    for group in range(count // WIDTH):
        if system.sleep.nodes_awake[group]:
            wakes |= _finish_node(system, lanes_from(group * WIDTH))
    for node in range(count - count % WIDTH, count):
        wakes |= _finish_node(system, node)
    if wakes:
        wake_patches(system.sleep, system.waves, system.clusters, system.nodes.head)


@kernel
def in_turn(count: int, turn: int, step: int) -> int:
    """Forwards and backwards by turns, so that a step begins with what the last one left in the processor's cache."""
    return turn if step % 2 else count - 1 - turn


@kernel
def advance_pipes(system: System, c_plus: Reals, c_minus: Reals, step: int) -> None:
    waves, nodes, sustained = system.waves, system.nodes, system.sustained
    time, logs = step * system.time_step, step % system.log_every == 0
    for turn in range(len(waves.patches)):
        number = in_turn(len(waves.patches), turn, step)
        patch = waves.patches[number]
        if not patch.awake:
            continue
        reflect_from_nodes(waves, patch, c_plus, c_minus, nodes.head)
        if c_plus.itemsize == 8:
            plain_sweep(waves, patch, c_plus, c_minus)
        else:
            sweep(waves, patch, c_plus, c_minus)
        if sustained.begun[0]:
            note_sustained_points(sustained, patch, c_plus, c_minus)
        elif patch.has_gas and sustained.share:
            begin_sustained_points(sustained, waves, c_plus, c_minus)
        if logs:
            log_points(system, patch, c_plus, c_minus, time)
        apply_unsteady_friction(system.friction, number, c_plus, c_minus)
        apply_wall_creep(system.creep, number, c_plus, c_minus)
        deliver_to_nodes(waves, patch, c_plus, c_minus, nodes.inflow)


@entry_point
def advance(system: System, done: int, traces: Floats) -> None:
    """Take one step for each row of `traces`. Devices react to the last one too, so that their timers show."""
    waves, nodes, branches = system.waves, system.nodes, system.clusters.branches
    for row in range(len(traces) + 1):
        react_devices(system.devices, (done + row) * system.time_step)
        if row == len(traces):
            break
        step = done + row + 1
        time = step * system.time_step
        c_plus, c_minus = windows(waves, step)

        solve_junctions(system)
        solve_devices(system, time)
        finish_nodes(system)
        read_probes(system.probes, traces[row], nodes.head, branches, waves, c_minus)
        read_probes(system.sensors, system.devices.plant.sensed, nodes.head, branches, waves, c_minus)
        if step % system.log_every == 0:
            log_nodes(system, time)
        advance_pipes(system, c_plus, c_minus, step)
