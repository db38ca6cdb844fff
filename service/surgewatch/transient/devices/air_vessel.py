"""An air vessel, plain or with a bladder: gas over water, polytropic during the surge.

With the flow Q into the vessel, and the air's absolute head H_air:

    H = z_water + H_air - H_atmosphere + K Q |Q| / (2 g A^2)        H_air V_air^n = constant        dV_air/dt = -Q
"""

from collections.abc import Iterator

import numpy as np

from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.physics.constants import GRAVITY
from surgewatch.transient.devices import connection
from surgewatch.transient.devices.device import Device, Plant
from surgewatch.transient.kernel.compiled import Record, kernel, record_type
from surgewatch.transient.kernel.lanes import larger, smaller
from surgewatch.transient.result import Finding
from surgewatch.transient.setup.circuit import Branch, Circuit

RECORD = record_type(
    reals=f"air volume area exponent gas_constant spring top implicit carried admittance air_min air_max "
    f"drained_at {connection.FIELDS}",
    indices="branch",
)
"""`top` is the vessel's top less the atmosphere's head; `carried` is what the last flow moves in this step."""

# With less than this share of air a vessel is waterlogged, and with less than this share of water it is nearly dry.
FLOODED = 0.02
NEARLY_DRAINED = 0.1
# The gas law goes on straight below this share of the air of the step before.
STRAIGHT_BELOW = 0.05


def plan_area(model: Model, name: str) -> float:
    vessel = model.devices.air_vessels[name]
    return vessel.area or float(np.pi / 4 * (2 * vessel.volume / np.pi) ** (2 / 3))


def _gas_head(model: Model, state: SteadyState, name: str) -> tuple[float, float]:
    """The air's absolute head is the first value plus the second times its volume."""
    vessel, nodes, area = model.devices.air_vessels[name], model.network.nodes, plan_area(model, name)
    node = nodes.index[vessel.node]
    atmosphere = model.fluid.atmospheric_pressure / model.fluid.specific_weight
    return float(state.head[node] - nodes.elevation[node] + atmosphere - vessel.volume / area), 1 / area


def steady_air(model: Model, state: SteadyState, name: str) -> tuple[float, float]:
    """A vessel's air volume and absolute head in a state. Between steady states the air keeps its temperature."""
    vessel = model.devices.air_vessels[name]
    base, rise = _gas_head(model, state, name)
    if name in state.air_volume:
        air = float(np.clip(state.air_volume[name], vessel.volume * 1e-4, vessel.volume))
        if base + rise * air > 0:
            return air, base + rise * air
    if vessel.air_volume is None:
        precharge = (vessel.precharge or 0.0) + model.fluid.atmospheric_pressure
        amount = precharge / model.fluid.specific_weight * vessel.volume
    else:
        design_base = _gas_head(model, model.design_state, name)[0]
        amount = (design_base + rise * vessel.air_volume) * vessel.air_volume
    air = min(float(2 * amount / (base + np.sqrt(base**2 + 4 * rise * amount))), vessel.volume)
    return air, amount / air


def install(circuit: Circuit) -> None:
    model, links = circuit.model, circuit.network.links
    for name, vessel in model.devices.air_vessels.items():
        node, area = circuit.node(vessel.node), plan_area(model, name)
        air, gas_head = steady_air(model, circuit.state, name)
        adjoining = links.is_pipe & ((links.start == node) | (links.end == node))
        circuit.device_branch[name] = branch = circuit.add_branch(Branch(node, circuit.outside, reading=air))
        circuit.readings[name] = ("air_volume", branch)
        # The air swells in the downsurge, and its spring softens with it.
        circuit.slow_storage.append((node, min(2 * air, vessel.volume) / (vessel.polytropic_exponent * gas_head)))
        circuit.add_device(
            DEVICE,
            name,
            branch=branch,
            air=air,
            air_min=air,
            air_max=air,
            volume=vessel.volume,
            area=area,
            exponent=vessel.polytropic_exponent,
            gas_constant=gas_head * air**vessel.polytropic_exponent,
            spring=vessel.polytropic_exponent * gas_head / air,
            top=circuit.elevation[node] + vessel.volume / area - circuit.metres(model.fluid.atmospheric_pressure),
            admittance=GRAVITY * np.sum(links.area[adjoining] / model.pipes.wave_speed[adjoining]),
            **connection.resistances(vessel),
        )


@kernel
def prepare(vessel: Record, plant: Plant, time: float) -> None:
    branch = plant.branches[vessel.branch]
    # The trapezium rule does not damp the swing, but it rings when the air is too little to cushion one step.
    steps_to_fill = vessel.air / (plant.time_step * larger(branch.flow, 1e-12))
    stiff = vessel.spring * vessel.admittance * plant.time_step > 1 or steps_to_fill < 4
    rings = branch.flow * branch.previous_flow < 0
    # What the last step left of its flow is still owed, so that a change of rule loses no water.
    owed = (plant.time_step - vessel.implicit) * branch.flow
    vessel.carried = smaller(larger(owed, vessel.air - vessel.volume), vessel.air / 2)
    vessel.implicit = plant.time_step * (1.0 if stiff or rings or branch.held else 0.5)
    branch.least = (vessel.air - vessel.carried - vessel.volume) / vessel.implicit


@kernel
def law(vessel: Record, plant: Plant, flow: float) -> tuple[float, float]:
    air = vessel.air - vessel.carried - vessel.implicit * flow
    curved = larger(air, STRAIGHT_BELOW * vessel.air)
    gas_head = vessel.gas_constant / curved**vessel.exponent
    vessel.spring = spring = vessel.exponent * gas_head / curved
    head = gas_head + spring * (curved - air) + vessel.top - air / vessel.area
    return connection.throttled(vessel, flow, head, (spring + 1 / vessel.area) * vessel.implicit)


@kernel
def finish(vessel: Record, plant: Plant, time: float) -> None:
    branch = plant.branches[vessel.branch]
    if branch.held and vessel.air_min < vessel.volume and vessel.drained_at == 0:
        vessel.drained_at = time
    air = vessel.air - vessel.carried - vessel.implicit * branch.flow
    branch.reading = vessel.air = smaller(larger(air, STRAIGHT_BELOW * vessel.air), vessel.volume)
    vessel.air_min, vessel.air_max = smaller(vessel.air_min, vessel.air), larger(vessel.air_max, vessel.air)


def findings(circuit: Circuit, name: str, vessel: Record, plant: Plant) -> Iterator[Finding]:
    least, most = vessel["air_min"] / vessel["volume"], vessel["air_max"] / vessel["volume"]
    has_bladder = circuit.model.devices.air_vessels[name].precharge is not None
    if time := float(vessel["drained_at"]):
        harm = "protects no longer" if has_bladder else "lets its air into the main"
        message = f"Air vessel {name} drains after {time:.1f} s and {harm}."
        yield Finding("vessel_drains", "warning" if has_bladder else "critical", name, message, time)
    elif most > 1 - NEARLY_DRAINED and most - least > 0.01:
        message = f"Air vessel {name} nearly drains: water falls to {1 - most:.0%} of its volume."
        yield Finding("vessel_nearly_drains", "warning", name, message)
    if least < FLOODED:
        message = f"Air vessel {name} floods: its air is only {least:.1%} of its volume at the least."
        yield Finding("vessel_floods", "warning", name, message)


DEVICE = Device(
    install=install,
    record=RECORD,
    prepare=prepare,
    law=law,
    finish=finish,
    findings=findings,
    largest_air_volume=lambda vessel: float(vessel["air_max"]),
)
