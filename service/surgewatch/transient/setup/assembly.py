"""From a model, a state and a scenario to the arrays that the kernel works on."""

from dataclasses import dataclass

import numpy as np

from surgewatch.core.arrays import Floats, Ints
from surgewatch.core.caching import cached_property
from surgewatch.transient.devices import pipe_valve
from surgewatch.transient.devices.demand import LEAST_PRESSURE
from surgewatch.transient.devices.device import Plant
from surgewatch.transient.devices.registry import install_devices, pack_devices, restless_branches
from surgewatch.transient.kernel.characteristics import (
    DISSOLVED,
    GAS,
    GAS_BAND,
    LAG,
    NEVER_BOILS,
    PATCH,
    PIPE,
    SLACK,
    Waves,
)
from surgewatch.transient.kernel.creep import wall_creep
from surgewatch.transient.kernel.envelopes import begin_log, begin_sustained_peaks
from surgewatch.transient.kernel.lanes import aligned
from surgewatch.transient.kernel.nodes import Nodes
from surgewatch.transient.kernel.sleep import put_to_sleep
from surgewatch.transient.kernel.step import System
from surgewatch.transient.kernel.unsteady_friction import unsteady_friction
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.clusters import Clusters, Numbering, find_clusters
from surgewatch.transient.setup.grid import Grid, lay_pipes
from surgewatch.transient.setup.probes import Channel, channels, probe_records, sensor_channels

# A place that is at or below vapour pressure in the steady state boils this many metres below its steady head.
LEAST_ROOM = 0.5
# Lets a node that shut valves have cut off keep its head, in m^2/s.
LEAST_STORAGE = 1e-10


@dataclass(frozen=True, eq=False)
class Assembly:
    circuit: Circuit
    grid: Grid
    numbering: Numbering
    channels: tuple[Channel, ...]
    system: System

    @cached_property
    def source_of_point(self) -> Ints:
        """By point of the grid: its place among the kernel's points, followed by its nodes. A pipe ends in a node."""
        grid, node = self.grid, self.grid.layout.size + self.numbering.node
        source = grid.layout.place.copy()
        source[grid.first_point], source[grid.last_point] = node[grid.start], node[grid.end]
        return source


def assemble(circuit: Circuit, real: type[np.floating], least_wave: float = 0.0) -> Assembly:
    """Pipes are left out until a wave of more than `least_wave` metres arrives at them."""
    grid = lay_pipes(circuit, *pipe_valve.install(circuit))
    install_devices(circuit)
    clusters, numbering = find_clusters(circuit)

    fluid, links = circuit.model.fluid, circuit.network.links
    vapour = circuit.metres(fluid.vapour_pressure - fluid.atmospheric_pressure)
    order = np.argsort(numbering.node)
    node_pressure = (np.array(circuit.head) - np.array(circuit.elevation))[order]
    nodes = _nodes(circuit, grid, clusters, numbering, node_pressure, vapour)
    service = circuit.model.pipes.service_pressure[grid.link] / fluid.specific_weight
    node_service = np.full(len(order), -np.inf)
    for ends in (grid.start, grid.end):
        np.fmax.at(node_service, numbering.node[ends], service)
    point_pressure, spread = grid.head - grid.elevation, grid.layout.spread
    waves = _waves(grid, numbering, np.minimum(vapour - point_pressure, -LEAST_ROOM), real)
    recorded = channels(circuit, grid, numbering)
    across = {link: branch for link, branch in circuit.link_branch.items() if not links.is_pipe[link]}
    sensors = probe_records(sensor_channels(circuit, grid, numbering))
    ramps, commands = circuit.ramps.packed()
    tables, sensed = circuit.tables.packed(), sensors["steady"].copy()
    plant = Plant(circuit.time_step, tables, clusters.branches, nodes.head, ramps, commands, sensed)
    devices = pack_devices(circuit, plant, numbering.branch)
    system = System(
        time_step=circuit.time_step,
        vapour_pressure=vapour,
        log_every=1,
        waves=waves,
        sleep=put_to_sleep(waves, clusters, restless_branches(devices), least_wave),
        friction=unsteady_friction(circuit, grid),
        creep=wall_creep(circuit, grid),
        nodes=nodes,
        clusters=clusters,
        devices=devices,
        point_log=begin_log(
            spread(point_pressure, real, -NEVER_BOILS), spread(service[grid.pipe_of_point], real), real
        ),
        node_log=begin_log(node_pressure, node_service, np.float64),
        sustained=begin_sustained_peaks(np.zeros(0, real), nodes.head, 0.0),
        probes=probe_records(recorded),
        sensors=sensors,
        moving_links=numbering.branch[[*across.values(), *circuit.isolation_branch.values()]].astype(np.uint32),
    )
    return Assembly(circuit, grid, numbering, recorded, system)


def _waves(grid: Grid, numbering: Numbering, vapour: Floats, real: type[np.floating]) -> Waves:
    layout, elastic = grid.layout, grid.layout.pipes
    pipes = np.zeros(len(elastic), PIPE)
    pipes["first"], pipes["last"] = layout.first[elastic], (layout.first + grid.reaches)[elastic]
    pipes["start"], pipes["end"] = numbering.node[grid.start[elastic]], numbering.node[grid.end[elastic]]
    pipes["admittance"] = 1 / grid.impedance[elastic]
    lagging = np.flatnonzero(grid.lag[elastic] > 0)
    lags = np.zeros(len(lagging), LAG)
    lags["first"], lags["last"] = pipes["first"][lagging], pipes["last"][lagging]
    lags["share"] = grid.lag[elastic[lagging]]
    vapour[grid.first_point] = vapour[grid.last_point] = NEVER_BOILS
    vapour_heads = layout.spread(vapour, real, NEVER_BOILS)
    patches = np.zeros(len(layout.bounds) - 1, PATCH)
    patches["gas_head"] = np.maximum.reduceat(vapour_heads, layout.bounds)[:-1] + GAS_BAND
    for begin, end, bounds in (
        ("begin", "end", layout.bounds),
        ("pipe", "last_pipe", np.searchsorted(pipes["first"], layout.bounds)),
        ("lag", "last_lag", np.searchsorted(lags["first"], layout.bounds)),
    ):
        patches[begin], patches[end] = bounds[:-1], bounds[1:]
    return Waves(
        c_plus=aligned(layout.size + SLACK, real),
        c_minus=aligned(layout.size + SLACK, real),
        gas=layout.spread(np.maximum(GAS / -vapour - DISSOLVED, 0), real),
        vapour=vapour_heads,
        steady_flow=layout.spread((grid.flow * grid.impedance)[grid.pipe_of_point], real),
        friction=layout.spread((grid.resistance / grid.reaches / grid.impedance**2)[grid.pipe_of_point], real),
        head_max=aligned(layout.size, real),
        head_min=aligned(layout.size, real),
        pipes=pipes,
        lags=lags,
        patches=patches,
    )


def _nodes(
    circuit: Circuit,
    grid: Grid,
    clusters: Clusters,
    numbering: Numbering,
    pressure: Floats,
    vapour_pressure: float,
) -> Nodes:
    number, plain, branches = numbering.node, slice(numbering.plain_junctions), clusters.branches
    count = len(number)
    storage = np.full(count, LEAST_STORAGE)
    storage[number[list(circuit.storage)]] += np.array(list(circuit.storage.values())) / circuit.time_step
    admittance = storage.copy()
    for ends in (grid.start, grid.end):
        admittance += np.bincount(number[ends[~grid.rigid]], 1 / grid.impedance[~grid.rigid], count)
    demand = np.zeros(count)
    demand[number[: len(circuit.demand)]] = circuit.demand
    outflow = demand + np.bincount(branches["start"], branches["flow"], count)
    outflow -= np.bincount(branches["end"], branches["flow"], count)
    vapour = np.minimum(vapour_pressure - pressure, -LEAST_ROOM)
    vapour[number[list(circuit.open_to_air)]] = NEVER_BOILS
    driving = np.maximum(pressure[plain], LEAST_PRESSURE)
    nodes = Nodes(
        head=np.zeros(count),
        inflow=outflow,
        admittance=admittance,
        storage=storage,
        steady_outflow=outflow,
        vapour=vapour,
        cavity=np.zeros(count),
        head_max=np.zeros(count),
        head_min=np.zeros(count),
        impedance=1 / admittance[plain],
        orifice=demand[plain] / np.sqrt(driving) / admittance[plain],
        pressure=driving,
    )
    return Nodes(*(aligned(len(values), np.float64, values) for values in nodes))
