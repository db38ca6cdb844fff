"""Pipes cut into reaches that a wave crosses in one time step, or made rigid columns where they are too short."""

import itertools
from dataclasses import dataclass

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.core.caching import cached_property
from surgewatch.network.model import Model
from surgewatch.physics.constants import GRAVITY
from surgewatch.physics.friction import resistance
from surgewatch.transient.kernel.characteristics import FRICTION_LIMIT
from surgewatch.transient.setup.circuit import Branch, Circuit
from surgewatch.transient.setup.layout import Layout, lay_out

TRAVEL_TIME_TOLERANCE = 0.15
MOST_EXACT_PIPES = 32
# A remainder under this share of a step is not worth interpolating.
WHOLE_STEP = 0.02
# Below this velocity the steady loss says little about the friction in a surge; a pipe at rest takes that of 1 m/s.
TELLING_VELOCITY = 0.3


@dataclass(frozen=True, eq=False)
class Grid:
    """Arrays run over the network's pipes, or over their points. A rigid column has one reach."""

    link: Ints
    start: Ints
    end: Ints
    """Nodes of the circuit."""
    flow: Floats
    impedance: Floats
    resistance: Floats
    reaches: Ints
    lag: Floats
    """Share of a step by which a wave arrives later than its reaches make it."""
    rigid: Bools
    pipe_of_point: Ints
    chainage: Floats
    elevation: Floats
    head: Floats
    layout: Layout

    @cached_property
    def first_point(self) -> Ints:
        return self.last_point - self.reaches

    @cached_property
    def last_point(self) -> Ints:
        return np.cumsum(self.reaches + 1) - 1

    @cached_property
    def link_of_point(self) -> Ints:
        return self.link[self.pipe_of_point]

    @cached_property
    def has_waves(self) -> Bools:
        """By point."""
        return ~self.rigid[self.pipe_of_point]


def travel_times(model: Model) -> Floats:
    """Seconds that a wave takes through each link; none for pumps and valves."""
    links = model.network.links
    return np.where(links.is_pipe, links.length / model.pipes.wave_speed, 0.0)


def lay_pipes(circuit: Circuit, start: Ints, end: Ints) -> Grid:
    """`start` and `end` give each link's nodes in the circuit.

    Rounding to whole reaches changes a pipe's travel time but not its impedance, so wave heights stay exact.
    """
    model, links = circuit.model, circuit.network.links
    link = np.flatnonzero(links.is_pipe)
    start, end, flow = start[link], end[link], circuit.flow[link]
    node_head, node_elevation = np.array(circuit.head), np.array(circuit.elevation)
    impedance = model.pipes.wave_speed[link] / (GRAVITY * links.area[link])
    friction = _resistance(model, link, flow, node_head[start] - node_head[end])

    steps = travel_times(model)[link] / circuit.time_step
    nearest = np.maximum(np.round(steps), 1)
    fits = np.abs(steps / nearest - 1) <= TRAVEL_TIME_TOLERANCE
    fits[_worth_interpolating(steps, nearest)] = False
    reaches = np.where(fits, nearest, np.maximum(np.floor(steps), 1)).astype(np.int64)
    rigid = (~fits & (steps < 1)) | (friction * np.abs(flow) / reaches > impedance * FRICTION_LIMIT / 2)
    rigid |= circuit.rigid_columns
    reaches[rigid] = 1

    pipe = np.repeat(np.arange(len(link)), reaches + 1)
    first = np.cumsum(reaches + 1) - reaches - 1
    share = (np.arange(len(pipe)) - first[pipe]) / reaches[pipe]
    grid = Grid(
        link=link,
        start=start,
        end=end,
        flow=flow,
        impedance=impedance,
        resistance=friction,
        reaches=reaches,
        lag=np.where(fits | rigid, 0.0, steps - reaches),
        rigid=rigid,
        pipe_of_point=pipe,
        chainage=share * links.length[link][pipe],
        elevation=node_elevation[start][pipe] * (1 - share) + node_elevation[end][pipe] * share,
        head=node_head[start][pipe] * (1 - share) + node_head[end][pipe] * share,
        layout=lay_out(circuit.network, link, reaches + 1, rigid),
    )
    _follow_profiles(model, grid)
    _add_rigid_columns(circuit, grid)
    return grid


def _worth_interpolating(steps: Floats, nearest: Floats) -> Ints:
    """The longest pipes, unless they are whole reaches long.

    In a main of a few pipes, waves that should meet and cancel would miss each other by a step if their travel times
    were rounded, and leave a spike. Interpolation costs time and blurs a front a little at every pipe, so a network's
    many lesser pipes are still rounded.
    """
    longest = np.argsort(-steps, kind="stable")[:MOST_EXACT_PIPES]
    return longest[(steps[longest] > 2) & (np.abs(steps - nearest)[longest] > WHOLE_STEP)]


def _resistance(model: Model, link: Ints, flow: Floats, loss: Floats) -> Floats:
    links = model.network.links
    area = links.area[link]
    speed = np.abs(flow) / area
    velocity = np.maximum(speed, np.interp(speed, [0, TELLING_VELOCITY], [1, TELLING_VELOCITY]))
    geometry = links.length[link], links.diameter[link], links.roughness[link]
    by_law = resistance(model.network.headloss, *geometry, velocity, model.fluid.kinematic_viscosity)
    by_law = by_law + links.minor_loss[link] / (2 * GRAVITY * area**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_loss = loss / (flow * np.abs(flow))
    return np.where((speed >= TELLING_VELOCITY) & (by_loss > 0), by_loss, by_law)


def _follow_profiles(model: Model, grid: Grid) -> None:
    first = grid.first_point
    for link, profile in model.pipes.profiles.items():
        pipe = int(np.searchsorted(grid.link, link))
        inner = slice(first[pipe] + 1, first[pipe] + grid.reaches[pipe])
        chainage, elevation = grid.chainage[inner], grid.elevation[inner]
        if not len(chainage):
            continue
        elevation[:] = np.interp(chainage, profile.x, profile.y)
        # A summit or a low point between two grid points moves to the nearer one, so that it is not cut off.
        before, here, after = profile.y[:-2], profile.y[1:-1], profile.y[2:]
        nearest = np.clip(np.round(profile.x[1:-1] / chainage[0]).astype(int) - 1, 0, len(chainage) - 1)
        low, high = (here < before) & (here <= after), (here > before) & (here >= after)
        np.minimum.at(elevation, nearest[low], here[low])
        np.maximum.at(elevation, nearest[high], here[high])


def _add_rigid_columns(circuit: Circuit, grid: Grid) -> None:
    """A rigid column keeps its inertia and its friction, and its storage sits at its ends."""
    rigid = grid.rigid
    start, end, flow, friction = grid.start[rigid], grid.end[rigid], grid.flow[rigid], grid.resistance[rigid]
    travel, impedance = travel_times(circuit.model)[grid.link[rigid]], grid.impedance[rigid]
    # Its offset makes up for its steady friction, so that its law is one of departures.
    laws = friction, impedance * travel / circuit.time_step, -friction * flow * np.abs(flow)
    columns = (start, end, flow, np.full(len(flow), -np.inf), np.full(len(flow), np.inf), *laws)
    numbers = dict(zip(grid.link[rigid].tolist(), itertools.count(len(circuit.branches))))
    circuit.link_branch = numbers | circuit.link_branch
    circuit.branches.extend(map(Branch, *(column.tolist() for column in columns)))
    storage = np.bincount(np.append(start, end), np.tile(travel / impedance / 2, 2))
    for node in np.flatnonzero(storage).tolist():
        circuit.storage[node] += float(storage[node])
