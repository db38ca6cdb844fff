"""Where, and in what sizes, each rival explanation is first tried on a recording."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surgewatch.calibration.explanations import Rival, RivalKind
from surgewatch.calibration.transient.predictor import EventPredictor
from surgewatch.core.arrays import Floats
from surgewatch.network.additions import widest_pipe
from surgewatch.network.model import Model
from surgewatch.network.scenario import PumpTrip, ValveMove
from surgewatch.network.topology import NodeKind
from surgewatch.network.valve_loss import valve_at, valve_loss
from surgewatch.physics.constants import GRAVITY
from surgewatch.risk.guesses import VALVE_KINDS
from surgewatch.transient.setup.grid import travel_times

# The way from the operation to the farthest place is cut into this many stretches, with a place in each.
STRETCHES = 6
MOST_SENSORS, MOST_VALVES = 3, 2
# Sizes as tried, and the bounds of their fit. Less than the lower bound does not count as an explanation.
# Of the time that the pumps' rotors take to stop at their rated torque:
RAMPS, RAMP_BOUNDS = (1.0, 1.6, 2.4, 3.6, 5.5, 9.0), (0.1, 100.0)
# Of the time that is compared:
LAGS, LAG_BOUNDS = (0.002, 0.007, 0.02), (0.0007, 0.2)
# Of what a pipe as long as the whole way stores for each metre of head:
POCKETS, POCKET_BOUNDS = (0.04, 0.15, 0.6), (0.015, 10.0)
# Of the whole way's travel time, and of the bore at the junction:
BRANCHES, BRANCH_BOUNDS = (0.1, 0.17, 0.25, 0.34, 0.45, 0.58, 0.75), (0.04, 1.5)
BRANCH_BORE, BORE_BOUNDS = 0.65, (0.25, 1.5)
SECTIONS, SECTION_BOUNDS = (0.75, 0.5), (0.2, 0.9)
POWERS, POWER_BOUNDS = (0.75, 0.5, 1.35, 2.0), (0.25, 4.0)
# A section that a wave crosses in less than this share of the whole way is not tried.
SHORTEST_SECTION = 0.04
# Nor is a kind of valve whose loss is within this share of the model's all through the stroke.
SAME_LOSS, _OPENINGS = 0.25, np.linspace(0.05, 0.95, 10)


class Candidate(NamedTuple):
    rival: Rival
    bounds: tuple[tuple[float, float], ...]
    """Of each size."""
    slowing: float = 0.0
    """Roughly by how much it lengthens the slowest swing, as a logarithm."""


def candidates(kind: RivalKind, model: Model, predictor: EventPredictor, *, few: bool) -> list[Candidate]:
    """Empty where that kind cannot explain this event. With `few`, most sizes are left out."""
    stride = 2 if few else 1
    match kind:
        case "ramp":
            return list(_ramps(model, predictor))
        case "sensor_damping":
            return list(_lags(predictor, LAGS[::stride]))
        case "air_pocket":
            return list(_pockets(model, predictor, POCKETS[::stride]))
        case "side_branch":
            return list(_branches(model, predictor, BRANCHES[:: stride**2]))
        case "slower_section":
            return list(_sections(model, predictor, SECTIONS[::stride]))
        case "valve_characteristic":
            return list(_characteristics(model, predictor, POWERS[::stride]))


def _scaled(
    kind: RivalKind, place: Sequence[str], scale: float, sizes: Sequence[float], bounds: tuple[float, float]
) -> Iterator[Candidate]:
    for size in sizes:
        yield Candidate(Rival(kind, tuple(place), (size * scale,)), ((bounds[0] * scale, bounds[1] * scale),))


def _slowing(storage: float, delay: float, reach: float) -> float:
    """Of a pipe that is shut at the operation, by more storage `delay` away, as a share of the pipe's own."""
    return 0.4 * math.log1p(2 * storage * math.cos(math.pi / 2 * min(delay / reach, 1.0)) ** 2)


def _ramps(model: Model, predictor: EventPredictor) -> Iterator[Candidate]:
    recording, index = predictor.recording, model.network.links.index
    tripped = [pump for event in recording.events if isinstance(event, PumpTrip) for pump in event.pumps]
    names = [name for name in tripped if name not in recording.coasted and recording.state.speed[index[name]] > 0]
    if names:
        pump = model.pumps[names[0]]
        inertia = pump.inertia + sum(each.inertia for each in model.devices.flywheels.values() if each.pump == names[0])
        power = model.fluid.specific_weight * pump.rated_flow * pump.rated_head / pump.efficiency
        yield from _scaled("ramp", names, inertia * pump.rated_speed**2 / power, RAMPS, RAMP_BOUNDS)


def _lags(predictor: EventPredictor, sizes: Sequence[float]) -> Iterator[Candidate]:
    names = [trace.name for trace in sorted(predictor.recording.traces, key=lambda trace: -float(np.ptp(trace.head)))]
    for place in dict.fromkeys([*((name,) for name in names[:MOST_SENSORS]), tuple(names)]):
        yield from _scaled("sensor_damping", place, predictor.span, sizes, LAG_BOUNDS)


def _stretches(delays: Floats, among: Sequence[int], reach: float) -> Mapping[int, list[int]]:
    found: dict[int, list[int]] = {}
    for at in among:
        if np.isfinite(delays[at]):
            found.setdefault(round(STRETCHES * float(delays[at]) / reach), []).append(at)
    return found


def _junctions(model: Model, predictor: EventPredictor) -> Iterator[tuple[int, int]]:
    """In each stretch the one that the surge reaches through the widest pipe, with that pipe."""
    nodes, links, state = model.network.nodes, model.network.links, predictor.recording.state
    bore = np.zeros(len(nodes))
    for ends in (links.start, links.end):
        np.maximum.at(bore, ends, links.diameter * links.is_pipe)
    usable = np.flatnonzero((nodes.kind == NodeKind.JUNCTION) & (bore > 0) & (state.head > nodes.elevation))
    for alike in _stretches(predictor.delays, usable.tolist(), predictor.period / 4).values():
        node = max(alike, key=lambda node: (bore[node], nodes.elevation[node]))
        if (pipe := widest_pipe(model, node)) is not None:
            yield node, pipe


def _pockets(model: Model, predictor: EventPredictor, sizes: Sequence[float]) -> Iterator[Candidate]:
    """Air beside a vessel is the vessel's."""
    nodes, head = model.network.nodes, predictor.recording.state.head
    vessels = {vessel.node for vessel in model.devices.air_vessels.values()}
    for node, pipe in _junctions(model, predictor):
        if nodes.ids[node] not in vessels:
            storage = GRAVITY * model.network.links.area[pipe] / model.pipes.wave_speed[pipe] * predictor.period / 4
            absolute = (
                head[node] - nodes.elevation[node] + model.fluid.atmospheric_pressure / model.fluid.specific_weight
            )
            pockets = _scaled("air_pocket", [nodes.ids[node]], float(storage * absolute), sizes, POCKET_BOUNDS)
            for size, pocket in zip(sizes, pockets, strict=True):
                yield pocket._replace(slowing=_slowing(size, predictor.delays[node], predictor.period / 4))


def _branches(model: Model, predictor: EventPredictor, sizes: Sequence[float]) -> Iterator[Candidate]:
    for node, pipe in _junctions(model, predictor):
        way, bore = (
            float(model.pipes.wave_speed[pipe]) * predictor.period / 4,
            float(model.network.links.diameter[pipe]),
        )
        for rival, bounds, _ in _scaled("side_branch", [model.network.nodes.ids[node]], way, sizes, BRANCH_BOUNDS):
            wide = Rival(rival.kind, rival.place, (*rival.sizes, BRANCH_BORE * bore))
            slowing = _slowing(rival.sizes[0] / way * BRANCH_BORE**2, predictor.delays[node], predictor.period / 4)
            yield Candidate(wide, (*bounds, (BORE_BOUNDS[0] * bore, BORE_BOUNDS[1] * bore)), slowing)


def _sections(model: Model, predictor: EventPredictor, sizes: Sequence[float]) -> Iterator[Candidate]:
    links, travel, reach = model.network.links, travel_times(model), predictor.period / 4
    nearer = np.minimum(predictor.delays[links.start], predictor.delays[links.end])
    stretches = _stretches(nearer, np.flatnonzero(links.is_pipe).tolist(), reach).values()
    sections = [pipes for pipes in stretches if travel[pipes].sum() > SHORTEST_SECTION * reach]
    for pipes in sections if len(sections) > 1 else ():
        share, middle = min(travel[pipes].sum() / reach, 1.0), float(np.mean(nearer[pipes] + travel[pipes] / 2))
        for section in _scaled("slower_section", [links.ids[pipe] for pipe in pipes], 1.0, sizes, SECTION_BOUNDS):
            yield section._replace(slowing=_slowing(share * (section.rival.sizes[0] ** -2 - 1), middle, reach))


def _characteristics(model: Model, predictor: EventPredictor, powers: Sequence[float]) -> Iterator[Candidate]:
    links, events = model.network.links, predictor.recording.events
    moved = dict.fromkeys(event.valve for event in events if isinstance(event, ValveMove) and event.over)
    for name in list(moved)[:MOST_VALVES]:
        own = valve_at(links, model.valves, links.index[name])
        yield from _scaled("valve_characteristic", [name, own.kind], 1.0, powers, POWER_BOUNDS)
        for kind in VALVE_KINDS:
            other = valve_loss(replace(own, kind=kind, table=None), _OPENINGS, own.open_loss)
            if kind != own.kind and not np.allclose(other, valve_loss(own, _OPENINGS, own.open_loss), rtol=SAME_LOSS):
                yield from _scaled("valve_characteristic", [name, kind], 1.0, [1.0], POWER_BOUNDS)
