"""The traces that a scenario asks for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.transient.kernel.compiled import Records
from surgewatch.transient.kernel.envelopes import PROBE, Probe
from surgewatch.transient.result import Traces
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.clusters import Numbering
from surgewatch.transient.setup.grid import Grid


class Channel(NamedTuple):
    quantity: str
    """A field of `Traces`."""
    name: str
    probe: Probe
    position: int
    initial: float


def channels(circuit: Circuit, grid: Grid, numbering: Numbering) -> tuple[Channel, ...]:
    """Nodes, links and devices have their own name spaces, so one name may give several channels."""
    names = dict.fromkeys(circuit.scenario.record)
    return tuple(channel for name in names for channel in _channels_of(name, circuit, grid, numbering))


def sensor_channels(circuit: Circuit, grid: Grid, numbering: Numbering) -> list[Channel]:
    return [
        next(channel for channel in _channels_of(name, circuit, grid, numbering) if channel.quantity == quantity)
        for quantity, name in circuit.sensors
    ]


def _channels_of(name: str, circuit: Circuit, grid: Grid, numbering: Numbering) -> Iterator[Channel]:
    node, link = circuit.network.nodes.index.get(name), circuit.network.links.index.get(name)
    if node is not None:
        yield Channel("head", name, Probe.HEAD, numbering.node[node], circuit.head[node])
    branch = circuit.device_branch.get(name) if link is None else circuit.link_branch.get(link)
    if branch is not None:
        yield Channel("flow", name, Probe.BRANCH_FLOW, numbering.branch[branch], circuit.branches[branch].flow)
    elif link is not None:
        pipe = int(np.argmax(grid.link[grid.layout.pipes] == link))
        yield Channel("flow", name, Probe.PIPE_FLOW, pipe, circuit.flow[link])
    if name in circuit.readings:
        quantity, branch = circuit.readings[name]
        yield Channel(quantity, name, Probe.READING, numbering.branch[branch], circuit.branches[branch].reading)


def probe_records(recorded: Sequence[Channel]) -> Records:
    return np.array([(channel.initial, channel.probe, channel.position) for channel in recorded], PROBE)


def gather_traces(recorded: Sequence[Channel], chunks: Sequence[Floats], time_step: float) -> Traces:
    table = np.vstack([[channel.initial for channel in recorded], *chunks]).T
    series: dict[str, dict[str, Floats]] = {name: {} for name in ("head", "flow", "speed", "air_volume", "level")}
    for channel, values in zip(recorded, table, strict=True):
        series[channel.quantity][channel.name] = np.ascontiguousarray(values)
    return Traces(time=np.arange(table.shape[1] if recorded else 0, dtype=float) * time_step, **series)
