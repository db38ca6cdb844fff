"""What a plant may have that its model lacks, added for a surge. Nothing flows into either, so the state holds.

The .inp's text is left as it is, so such a model cannot be solved for another steady state.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from surgewatch.network.devices import AirVessel
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import LinkKind, NodeKind

# The air may swell this many times, and the water under it falls by this many metres meanwhile.
_ROOM, _DEPTH = 100.0, 0.1
_OF_A_PIPE = ("wave_speed", "max_pressure", "proven_pressure", "min_pressure", "service_pressure", "wall_thickness")
T = TypeVar("T")


def widest_pipe(model: Model, node: int) -> int | None:
    links = model.network.links
    adjoining = np.flatnonzero(links.is_pipe & ((links.start == node) | (links.end == node)))
    return int(adjoining[np.argmax(links.diameter[adjoining])]) if len(adjoining) else None


def with_air_pocket(model: Model, state: SteadyState, node: str, air: float) -> tuple[Model, SteadyState]:
    """`air` is its volume in this state."""
    name = f"air pocket at {node}"
    pocket = AirVessel.model_construct(node=node, volume=_ROOM * air, air_volume=air, area=_ROOM * air / _DEPTH)
    devices = model.devices.model_copy(update={"air_vessels": {**model.devices.air_vessels, name: pocket}})
    return replace(model, devices=devices), replace(state, air_volume={**state.air_volume, name: air})


def with_dead_end(
    model: Model, state: SteadyState, node: str, length: float, diameter: float
) -> tuple[Model, SteadyState]:
    """A level pipe from a junction, otherwise like the widest one there. It is the last link."""
    nodes, links, name = model.network.nodes, model.network.links, f"dead end at {node}"
    at = nodes.index[node]
    if (like := widest_pipe(model, at)) is None:
        raise ValueError(f"no pipe ends at {node}")
    network = replace(
        model.network,
        nodes=_appended(nodes, at, ("elevation", "x", "y"), ids=name, kind=NodeKind.JUNCTION),
        links=_appended(
            links,
            like,
            ("roughness",),
            ids=name,
            kind=LinkKind.PIPE,
            start=at,
            end=len(nodes),
            length=length,
            diameter=diameter,
            minor_loss=0.0,
        ),
    )

    def at_rest(steady: SteadyState) -> SteadyState:
        steady = _appended(steady, at, ("head", "cut_off"), demand=0.0, emitter_flow=0.0)
        return _appended(steady, like, (), flow=0.0, is_open=True, speed=0, opening=1, setting=0, regulating=False)

    pipes = _appended(model.pipes, like, (*_OF_A_PIPE, "material"))
    return replace(model, network=network, pipes=pipes, design_state=at_rest(model.design_state)), at_rest(state)


def _appended(table: T, like: int, copied: tuple[str, ...], **given: object) -> T:
    """With one more row, whose `copied` columns are those of the row `like`."""
    columns = {}
    for key, value in ({key: getattr(table, key)[like] for key in copied} | given).items():
        column = getattr(table, key)
        columns[key] = (*column, value) if isinstance(column, tuple) else np.append(column, value).astype(column.dtype)
    return replace(table, **columns)  # type: ignore[type-var]
