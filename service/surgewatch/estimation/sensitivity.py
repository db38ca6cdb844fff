"""The network's equations, linearised about a steady state: how a reading moves with any demand or head loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.errors import SurgewatchError
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import Curve, LinkKind, Network, NodeKind
from surgewatch.physics.friction import resistance

_LEAST_SLOPE = 1e-3  # s/m^2
_LEAST_FLOW = 1e-7
_SEEPAGE = 1e-9  # m^2/s through a shut link, which keeps islands from making the equations singular

Probe = Sequence[tuple[int, float]]
"""A weighted sum over the state vector, which holds every node's head and then every link's flow."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """One row for each probe."""

    to_node: Floats
    """Per m^3/s drawn at a junction; per metre of head at a tank or reservoir."""
    to_loss: Floats
    """Per metre of extra head loss from a link's start to its end."""
    to_setting: Floats
    """Per metre of the head that a PRV or PSV holds, and per m^3/s of an FCV's setting; zero unless it regulates."""


def state_vector(state: SteadyState) -> Floats:
    return np.concatenate([state.head, state.flow])


def probe_values(probes: Sequence[Probe], state: SteadyState) -> Floats:
    vector = state_vector(state)
    return np.array([sum(weight * vector[index] for index, weight in probe) for probe in probes], float)


def head_losses(model: Model, state: SteadyState) -> Floats:
    """From start to end of each open link; negative across a pump."""
    links = model.network.links
    return np.where(state.is_open, state.head[links.start] - state.head[links.end], 0.0)


def sensitivity(model: Model, state: SteadyState, probes: Sequence[Probe]) -> Sensitivity:
    """By the adjoint method: one factorisation, and one substitution for each probe."""
    nodes = len(model.network.nodes)
    rows, columns, values, resisting = _equations(model, state)
    size = nodes + len(resisting)
    weights = np.zeros((size, len(probes)))
    for column, probe in enumerate(probes):
        for index, weight in probe:
            weights[index, column] += weight
    try:
        adjoint = splu(csc_matrix((values, (columns, rows)), (size, size))).solve(weights).T
    except RuntimeError:
        raise SurgewatchError("the steady state is not unique: control valves work against each other") from None
    holds_start, holds_end, holds_flow = _regulated(model, state)
    by_link, sign = adjoint[:, nodes:], 1.0 * holds_start - holds_end - holds_flow
    return Sensitivity(adjoint[:, :nodes] * ~state.cut_off, by_link * resisting, by_link * sign)


def _equations(model: Model, state: SteadyState) -> tuple[Ints, Ints, Floats, Bools]:
    """Continuity at each junction, then each link's law: `by_start` dHs + `by_end` dHe - `slope` dQ = extra loss."""
    network, links = model.network, model.network.links
    junction = network.nodes.kind == NodeKind.JUNCTION
    node, link = np.arange(len(junction)), len(junction) + np.arange(len(links))
    holds_start, holds_end, holds_flow = _regulated(model, state)
    shut = ~state.is_open | holds_flow
    resisting = ~(shut | holds_start | holds_end)
    by_start = np.where(shut, _SEEPAGE, ~holds_end)
    by_end = -np.where(shut, _SEEPAGE, ~holds_start)
    slope = np.where(shut, 1.0, np.where(resisting, _slopes(model, state), _LEAST_SLOPE))
    pressure_head = np.maximum(np.abs(state.head - network.nodes.elevation), 0.01)
    outflow_slope = network.emitter_exponent * np.abs(state.emitter_flow) / pressure_head + _SEEPAGE / 1000
    entries = (
        (node, node, np.where(junction, -outflow_slope, 1.0)),
        (links.end, link, 1.0 * junction[links.end]),
        (links.start, link, -1.0 * junction[links.start]),
        (link, links.start, by_start),
        (link, links.end, by_end),
        (link, link, -slope),
    )
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    return rows, columns, values, resisting


def _regulated(model: Model, state: SteadyState) -> tuple[Bools, Bools, Bools]:
    links = model.network.links
    working = state.regulating & state.is_open
    holds_start = working & (links.kind == LinkKind.PSV) & (np.abs(state.head[links.start] - state.setting) < 0.01)
    holds_end = working & (links.kind == LinkKind.PRV) & (np.abs(state.head[links.end] - state.setting) < 0.01)
    holds_flow = working & (links.kind == LinkKind.FCV) & np.isclose(state.flow, state.setting, rtol=1e-3)
    return holds_start, holds_end, holds_flow


def _slopes(model: Model, state: SteadyState) -> Floats:
    """Of head loss by flow."""
    links = model.network.links
    flow, loss = np.maximum(np.abs(state.flow), _LEAST_FLOW), np.abs(head_losses(model, state))
    exponent = np.full(len(links), 2.0)
    exponent[links.is_pipe] = _friction_exponent(model.network, flow[links.is_pipe])
    slopes = np.where(links.kind == LinkKind.PBV, 0.0, exponent * loss / flow)
    for name, pump in model.pumps.items():
        link = links.index[name]
        if (speed := state.speed[link]) > 0:
            slopes[link] = -speed * _gradient(pump.curve, flow[link] / speed) if pump.curve else loss[link] / flow[link]
    for link in np.flatnonzero(links.kind == LinkKind.GPV).tolist():
        slopes[link] = _gradient(links.curves[link], flow[link])
    return np.maximum(slopes, _LEAST_SLOPE)


def _friction_exponent(network: Network, flow: Floats) -> Floats:
    """The power of its flow that each pipe's loss goes with."""
    links, pipes = network.links, network.links.is_pipe
    geometry, velocity = (links.length[pipes], links.diameter[pipes], links.roughness[pipes]), flow / links.area[pipes]
    slower, faster = (resistance(network.headloss, *geometry, velocity * by, network.viscosity) for by in (1, 1.001))
    with np.errstate(all="ignore"):
        return np.asarray(2 + np.nan_to_num(np.log(faster / slower)) / np.log(1.001))


def _gradient(curve: Curve, x: float) -> float:
    if len(curve.x) < 2:
        return 0.0
    right = min(max(int(curve.x.searchsorted(x)), 1), len(curve.x) - 1)
    return float((curve.y[right] - curve.y[right - 1]) / (curve.x[right] - curve.x[right - 1]))
