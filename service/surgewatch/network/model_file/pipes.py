"""The model's pipes, from the `[pipes]` tables: wave speeds, limits, walls and bends."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.arrays import Floats, Ints
from surgewatch.core.formatting import listed
from surgewatch.errors import InputError
from surgewatch.network.model import Bend, Creep, Fluid, Pipes
from surgewatch.network.model_file.assumptions import Assumptions
from surgewatch.network.model_file.inp_remarks import facts_in_the_inp
from surgewatch.network.model_file.pipe_data import read_pipe_data
from surgewatch.network.model_file.tables import ModelFile, PipeTable
from surgewatch.network.names import PIPES, link_ids, matching_keys, merge
from surgewatch.network.state import SteadyState
from surgewatch.network.static_heads import static_heads
from surgewatch.network.topology import Curve, Network
from surgewatch.physics.materials import MATERIALS, Material
from surgewatch.physics.waves import restraint_factor, wave_speed, wave_speed_with_air

PRESSURE_CLASSES = 1e5 * np.array([10.0, 16, 25, 40, 63, 100, 160, 250, 320, 400])

_SURGE_ALLOWANCE = 1.2
_SERVICE_PRESSURE = 137_895.0  # 20 psi
_USUAL_MATERIAL = MATERIALS["ductile iron"]
_DISPLACES = {"rating": ("max_pressure",), "material": ("wave_speed", "youngs_modulus", "poisson_ratio", "creep")}


@dataclass(frozen=True, eq=False)
class PipeGroup:
    """Pipes to which the same tables apply."""

    table: PipeTable
    links: Ints
    ids: list[str]
    key: str
    """The strongest of those tables."""


def group_pipes(file: ModelFile, network: Network, assumptions: Assumptions) -> list[PipeGroup]:
    """From the weakest: patterns, the .inp's remarks, the CSV file, and the pipe's own table."""
    remarked = {} if file.pipes_from_inp is False else facts_in_the_inp(network)
    exported = read_pipe_data(file.pipe_data, network, file.encoding, assumptions) if file.pipe_data else {}
    members: dict[tuple[tuple[str, ...], PipeTable | None, PipeTable | None], list[str]] = defaultdict(list)
    for name, keys in matching_keys(file.pipes, link_ids(network, PIPES), "pipe").items():
        members[keys, remarked.get(name), exported.get(name)].append(name)
    groups = []
    for (keys, remark, row), names in members.items():
        patterns = [file.pipes[key] for key in keys if key not in names]
        stronger = [*([row] if row else []), *(file.pipes[key] for key in keys if key in names)]
        if remark and not file.pipes_from_inp:
            remark = _filling_gaps(remark, [*patterns, *stronger])
            if told := sorted(key.replace("_", " ") for key in remark.model_fields_set):
                assumptions.add("pipes_from_inp", names, f"{listed(told)} read from the .inp's tags and comments")
        table = PipeTable.model_construct(**merge([*patterns, *([remark] if remark else []), *stronger], _DISPLACES))
        links = np.array([network.links.index[name] for name in names])
        groups.append(PipeGroup(table, links, names, f"pipes.{keys[-1]}" if keys else "pipes"))
    return groups


def _filling_gaps(remark: PipeTable, tables: list[PipeTable]) -> PipeTable:
    """What the model file says of the wall or of the limit is left as it is, with all that follows from it."""
    said = set[str]().union(*(table.model_fields_set for table in tables))
    wall = {"material", "wall_thickness", *_DISPLACES["material"]}
    spoken_for = (wall if said & wall else set()) | ({"rating"} if said & {"rating", "max_pressure"} else set())
    return PipeTable.model_construct(**{key: getattr(remark, key) for key in remark.model_fields_set - spoken_for})


def build_pipes(
    groups: list[PipeGroup],
    network: Network,
    fluid: Fluid,
    air_fraction: float,
    state: SteadyState,
    profiles: Mapping[int, Curve],
    assumptions: Assumptions,
) -> Pipes:
    count = len(network.links)
    speed, highest, proven, lowest, service, wall = np.full((6, count), np.nan)
    material = np.full(count, "", dtype=object)
    creep: dict[int, tuple[Creep, ...]] = {}
    bends: dict[int, tuple[Bend, ...]] = {}
    least, greatest = (head * fluid.specific_weight for head in pressure_heads(network, state, profiles))
    at_rest = replace(state, head=np.maximum(state.head, static_heads(network, state)))
    withstood = pressure_heads(network, at_rest, profiles)[1] * fluid.specific_weight
    for group in groups:
        table, links = group.table, group.links
        diameter = network.links.diameter[links]
        speed[links] = _air_free_speeds(group, diameter, fluid, assumptions)
        # A wave speed that was given is taken to be measured, the fluid's air included.
        air = table.air_fraction if table.air_fraction is not None else 0.0 if table.wave_speed else air_fraction
        for link in links.tolist() if air else ():
            mean_pressure = max((least[link] + greatest[link]) / 2, 0.0)
            speed[link] = wave_speed_with_air(speed[link], fluid.density, air, mean_pressure)
        highest[links], proven[links] = _upper_limits(group, withstood[links], assumptions)
        lowest[links] = table.min_pressure
        service[links] = _SERVICE_PRESSURE if table.service_pressure is None else table.service_pressure
        wall[links], material[links] = table.wall_thickness or np.nan, table.material or ""
        if (highest[links] <= table.min_pressure).any():
            raise InputError("min_pressure must lie below the upper limit", place=group.key)
        creep |= _creep(group, diameter, assumptions)
        bends |= _bends(group, network)
    return Pipes(speed, highest, proven, lowest, service, tuple(material), wall, profiles, creep, bends)


def pressure_heads(network: Network, state: SteadyState, profiles: Mapping[int, Curve]) -> tuple[Floats, Floats]:
    """The lowest and highest steady pressure head along each link."""
    links = network.links
    at_nodes = state.head - network.nodes.elevation
    least = np.minimum(at_nodes[links.start], at_nodes[links.end])
    greatest = np.maximum(at_nodes[links.start], at_nodes[links.end])
    for link, profile in profiles.items():
        ends = state.head[[links.start[link], links.end[link] if state.is_open[link] else links.start[link]]]
        along = np.interp(profile.x, [0.0, links.length[link]], ends) - profile.y
        least[link], greatest[link] = min(least[link], along.min()), max(greatest[link], along.max())
    return least, greatest


def _material(table: PipeTable) -> Material:
    return MATERIALS[table.material] if table.material else _USUAL_MATERIAL


def _wall(table: PipeTable, diameter: float) -> tuple[float, float]:
    """Thickness and Poisson's ratio."""
    material = _material(table)
    poisson = material.poisson_ratio if table.poisson_ratio is None else table.poisson_ratio
    return table.wall_thickness or diameter / material.bore_to_wall, poisson


def _air_free_speeds(group: PipeGroup, diameter: Floats, fluid: Fluid, assumptions: Assumptions) -> Floats:
    table, material = group.table, _material(group.table)
    if table.wave_speed:
        return np.full(len(diameter), table.wave_speed)
    modulus = table.youngs_modulus or material.youngs_modulus
    bores, which = np.unique(diameter, return_inverse=True)
    speeds = []
    for bore in bores.tolist():
        thickness, poisson = _wall(table, bore)
        speeds.append(wave_speed(fluid.density, fluid.bulk_modulus, bore, thickness, modulus, poisson, table.restraint))
    if not table.wall_thickness:
        message = f"wave speed taken as {speeds[0]:.0f} m/s, that of {material.name} with a usual wall"
        assumptions.add("wave_speed", group.ids, message)
    elif not (table.material or table.youngs_modulus):
        assumptions.add("wave_speed", group.ids, f"wave speed worked out for a wall of {material.name}")
    return np.array(speeds)[which]


def surge_allowance(material: str | None) -> float:
    """The multiple of its rating that a pipe may see in a surge."""
    return MATERIALS[material].surge_allowance if material else _SURGE_ALLOWANCE


def _upper_limits(group: PipeGroup, withstood: Floats, assumptions: Assumptions) -> tuple[Floats, Floats]:
    """The likely limit and the proven one, from the highest steady or static pressure of each pipe."""
    table, allowance = group.table, surge_allowance(group.table.material)
    stated = table.rating * allowance if table.max_pressure is None and table.rating else table.max_pressure
    if stated is not None:
        return np.full(len(withstood), stated), np.full(len(withstood), stated)
    classes = np.append(PRESSURE_CLASSES, max(withstood.max(), PRESSURE_CLASSES[-1]))
    rating = classes[np.searchsorted(classes, withstood)]
    for value in sorted(set(rating.tolist())):
        message = f"rating taken as {value / 1e5:.0f} bar, which allows {allowance * value / 1e5:g} bar in a surge"
        assumptions.add("max_pressure", (group.ids[member] for member in np.flatnonzero(rating == value)), message)
    return rating * allowance, np.maximum(withstood, PRESSURE_CLASSES[0]) * allowance


def _creep(group: PipeGroup, diameter: Floats, assumptions: Assumptions) -> dict[int, tuple[Creep, ...]]:
    table = group.table
    if isinstance(table.creep, tuple):
        elements = [(element.retardation_time, element.compliance) for element in table.creep]
    else:
        elements = list(_material(table).creep) if table.creep else []
        if elements:
            assumptions.add("creep", group.ids, f"the wall creeps like a laboratory pipe of {table.material}")
    found = {}
    for link, bore in zip(group.links.tolist(), diameter.tolist(), strict=True) if elements else ():
        thickness, poisson = _wall(table, bore)
        stretch = restraint_factor(bore, thickness, poisson, table.restraint) * bore / thickness
        found[link] = tuple(Creep(time, compliance * stretch) for time, compliance in elements)
    return found


def _bends(group: PipeGroup, network: Network) -> dict[int, tuple[Bend, ...]]:
    if not group.table.bends:
        return {}
    bends = tuple(Bend(bend.chainage, math.radians(bend.angle)) for bend in group.table.bends)
    farthest = max(bend.chainage for bend in bends)
    for name, length in zip(group.ids, network.links.length[group.links], strict=True):
        if farthest > length:
            cause = f'{farthest:g} m lies beyond the end of "{name}", which is {length:g} m long'
            raise InputError(cause, place=f"{group.key}.bends")
    return dict.fromkeys(group.links.tolist(), bends)
