"""From the kernel's arrays back to envelopes and findings in the network's own terms."""

from collections.abc import Iterator

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.formatting import listed
from surgewatch.network.topology import NodeKind
from surgewatch.transient.kernel.compiled import Reals
from surgewatch.transient.kernel.envelopes import VAPOUR_BAND
from surgewatch.transient.result import Envelope, Finding, PipeEnvelope
from surgewatch.transient.setup.assembly import Assembly

# Beyond this share of its reach a cavity is no longer the small, local thing that the model takes it for.
LARGE_CAVITY = 0.1
# In pascals, absolute: water has this at 54 degC.
HOT_VAPOUR_PRESSURE = 15e3
# With more of the length than this in rigid columns, the waves of the network are no longer resolved.
LARGE_RIGID_SHARE = 0.25


def at_every_point(assembly: Assembly, at_points: Reals, at_nodes: Floats) -> Floats:
    """Values along every pipe: the sweep's inside, the nodes' at the ends."""
    if not (at_points.any() or at_nodes.any()):
        return np.zeros(len(assembly.source_of_point))
    return np.concatenate([at_points, at_nodes], dtype=float).take(assembly.source_of_point)


def _node_cavities(assembly: Assembly) -> Floats:
    return assembly.system.node_log.cavity_max * assembly.circuit.time_step


def node_envelope(assembly: Assembly) -> Envelope:
    circuit, nodes, log = assembly.circuit, assembly.system.nodes, assembly.system.node_log
    number, head = assembly.numbering.node[: circuit.outside], circuit.state.head
    return Envelope(
        elevation=circuit.network.nodes.elevation,
        head_initial=head,
        head_max=head + nodes.head_max[number],
        head_min=head + np.maximum(nodes.head_min, nodes.vapour)[number],
        time_of_max=log.time_of_max[number],
        time_of_min=log.time_of_min[number],
        cavity_max=_node_cavities(assembly)[number],
    )


def pipe_envelope(assembly: Assembly) -> PipeEnvelope:
    grid, system = assembly.grid, assembly.system
    waves, nodes = system.waves, system.nodes

    def logged(field: str) -> Floats:
        return at_every_point(assembly, getattr(system.point_log, field), getattr(system.node_log, field))

    boiled = waves.head_min < waves.vapour + VAPOUR_BAND
    cavity = boiled * system.point_log.cavity_max
    if cavity.any():
        cavity = cavity * grid.layout.spread((2 * system.time_step / grid.impedance)[grid.pipe_of_point], np.float64)
    link, network = grid.link_of_point, assembly.circuit.network
    is_surface, open_water = np.zeros(len(nodes.head), bool), np.zeros(len(link), bool)
    is_surface[: len(network.nodes)] = network.nodes.kind != NodeKind.JUNCTION
    open_water[grid.first_point], open_water[grid.last_point] = is_surface[grid.start], is_surface[grid.end]
    points = np.bincount(grid.link, grid.reaches + 1, len(network.links))
    return PipeEnvelope(
        elevation=grid.elevation,
        head_initial=grid.head,
        head_max=grid.head + at_every_point(assembly, waves.head_max, nodes.head_max),
        head_min=grid.head
        + at_every_point(assembly, np.maximum(waves.head_min, waves.vapour), np.maximum(nodes.head_min, nodes.vapour)),
        time_of_max=logged("time_of_max"),
        time_of_min=logged("time_of_min"),
        cavity_max=at_every_point(assembly, cavity, _node_cavities(assembly)),
        link=link,
        chainage=grid.chainage,
        open_water=open_water,
        first=np.append(0, np.cumsum(points, dtype=np.int64)),
        time_below_service=logged("time_below_service"),
        time_below_atmospheric=logged("time_below_atmospheric"),
        time_at_vapour=logged("time_at_vapour"),
    )


def head_differences(assembly: Assembly) -> Floats:
    circuit, grid, system = assembly.circuit, assembly.grid, assembly.system
    difference = np.zeros(len(circuit.network.links))
    difference[grid.link[grid.layout.pipes]] = system.waves.pipes["drop_max"]
    drop_max = system.clusters.branches["drop_max"][assembly.numbering.branch]
    is_pipe = circuit.network.links.is_pipe
    across = {link: branch for link, branch in circuit.link_branch.items() if not is_pipe[link]}
    for link, branch in (across | circuit.isolation_branch).items():
        difference[link] = max(difference[link], drop_max[branch])
    return difference


def solver_findings(assembly: Assembly, pipes: PipeEnvelope) -> Iterator[Finding]:
    yield from _failures(assembly)
    yield from _cavities(assembly, pipes)
    grid, links = assembly.grid, assembly.circuit.network.links
    length = links.length[grid.link]
    if length[grid.rigid].sum() > LARGE_RIGID_SHARE * length.sum():
        share = length[grid.rigid].sum() / length.sum()
        message = f"At this time step {share:.0%} of the pipe length is too short to carry waves. Use a shorter step."
        yield Finding("coarse_step", "warning", "time_step", message)


def _failures(assembly: Assembly) -> Iterator[Finding]:
    clusters, ids = assembly.system.clusters, assembly.circuit.network.nodes.ids
    order = np.argsort(assembly.numbering.node)
    for cluster in np.flatnonzero(clusters.failures[:, 0]):
        branches = clusters.branches[clusters.branches["cluster"] == cluster]
        members = order[np.union1d(branches["start"], branches["end"])]
        names = [ids[node] for node in members if node < len(ids)]
        count, time = clusters.failures[cluster]
        message = f"{count:.0f} time steps did not converge at {listed(names)}, the first after {time:.2f} s."
        yield Finding("not_converged", "unknown", names[0] if names else "", message, float(time))


def _cavities(assembly: Assembly, pipes: PipeEnvelope) -> Iterator[Finding]:
    circuit, grid = assembly.circuit, assembly.grid
    links, vapour = circuit.network.links, assembly.system.vapour_pressure
    near_vapour = pipes.head_min - pipes.elevation < vapour + VAPOUR_BAND
    if not near_vapour.any():
        return
    impossible = pipes.head_initial - pipes.elevation < vapour
    if impossible.any():
        low = circuit.state.head - circuit.network.nodes.elevation < vapour
        names = [circuit.network.nodes.ids[node] for node in np.flatnonzero(low)]
        names = names or [f"pipe {links.ids[link]}" for link in np.unique(pipes.link[impossible])]
        message = f"The steady state is impossible: it is below vapour pressure at {listed(names)}."
        yield Finding("impossible_steady_state", "note", names[0], message)
    boils = near_vapour & (pipes.head_min < pipes.head_initial - VAPOUR_BAND) & ~impossible
    if not boils.any():
        return
    largest = np.flatnonzero(boils)[np.argmax(pipes.cavity_max[boils])]
    name, volume = links.ids[pipes.link[largest]], pipes.cavity_max[largest]
    others = len(np.unique(pipes.link[boils])) - 1
    message = (
        f"The water column parts in pipe {name}{f' and {others} more' if others else ''}; "
        f"the largest cavity, {pipes.chainage[largest]:.0f} m along {name}, holds {volume:.3g} m³."
    )
    yield Finding("column_separation", "note", name, message)
    if circuit.model.fluid.vapour_pressure > HOT_VAPOUR_PRESSURE:
        message = (
            f"The liquid that boils in pipe {name} is hot, and the heat of its vapour is not modelled. "
            "The peaks after the first collapse are rough, and so are their times."
        )
        yield Finding("hot_cavity", "note", name, message)
    reach = (links.area * circuit.model.pipes.wave_speed)[pipes.link] * circuit.time_step
    large = np.unique(pipes.link[boils & (pipes.cavity_max > LARGE_CAVITY * reach) & grid.has_waves])
    if len(large):
        names = [links.ids[link] for link in large]
        message = f"Cavities in {listed(names)} fill over a tenth of a reach, so the peaks that follow are rough."
        yield Finding("large_cavity", "note", names[0], message)
