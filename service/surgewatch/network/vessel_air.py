"""The measured air of vessels, carried from one steady state to another."""

from dataclasses import replace

from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState


def with_air_kept(model: Model, now: SteadyState, later: SteadyState) -> SteadyState:
    """The air keeps its mass, so a vessel that has lost it stays short; and, given time, its temperature."""
    nodes, atmosphere = model.network.nodes, model.fluid.atmospheric_pressure / model.fluid.specific_weight
    air = {}
    for name, volume in now.air_volume.items():
        vessel = model.devices.air_vessels[name]
        node = nodes.index[vessel.node]
        before, after = (
            max(float(state.head[node] - nodes.elevation[node]) + atmosphere, 0.1) for state in (now, later)
        )
        air[name] = min(volume * before / after, vessel.volume)
    return replace(later, air_volume=air, conditions=replace(later.conditions, air_volumes=air))
