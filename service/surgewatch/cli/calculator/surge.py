"""Wave speed, Joukowsky's surge, thrust and the volume for a pressure test."""

import math
from dataclasses import dataclass
from typing import Annotated

import typer

from surgewatch.cli.calculator.answer import Answer, Figure, Kind
from surgewatch.cli.calculator.flags import (
    Diameter,
    Length,
    MaybeDiameter,
    MaybeFlow,
    MaybeLength,
    MaybeMaterial,
    MaybeVelocity,
    at_most_one,
    blaming,
    needed,
    quantity,
)
from surgewatch.cli.calculator.groups import LiquidFlags, given_flow
from surgewatch.errors import InputError
from surgewatch.physics import forces, waves
from surgewatch.physics.checks import outside_range
from surgewatch.physics.constants import ATMOSPHERE, GRAVITY
from surgewatch.physics.materials import find_material
from surgewatch.physics.pipe_flow import bore_area
from surgewatch.physics.water import Water

SteadyPressure = Annotated[float | None, quantity("--pressure", "Pa", "The steady pressure.", "any", gauge=True)]
AirFraction = Annotated[
    float, quantity("--air-fraction", "", "Free air by volume, at atmospheric pressure.", "not negative", most=0.5)
]


@dataclass(frozen=True)
class WallFlags:
    material: MaybeMaterial = None
    wall_thickness: Annotated[float | None, quantity("--wall-thickness", "m", "Typical unless given.")] = None
    youngs_modulus: Annotated[float | None, quantity("--youngs-modulus", "Pa", "Instead of the material's.")] = None
    poisson_ratio: Annotated[
        float | None, quantity("--poisson-ratio", "", "Instead of the material's.", "not negative", most=0.5)
    ] = None
    restraint: Annotated[
        waves.Restraint | None, typer.Option(help="Anchored throughout unless given; or upstream only; or with joints.")
    ] = None

    def wave_speed(self, liquid: Water, diameter: float | None) -> tuple[float, list[str]]:
        """The speed without air, and what had to be assumed."""
        with blaming("--material"):
            material = None if self.material is None else find_material(self.material)
        modulus = self.youngs_modulus or needed("--material", material, "(or --youngs-modulus)").youngs_modulus
        typical_poisson = material.poisson_ratio if material else 0.3
        poisson = typical_poisson if self.poisson_ratio is None else self.poisson_ratio
        if self.wall_thickness is None:
            ratio = needed("--wall-thickness", material).bore_to_wall
        else:
            ratio = needed("--diameter", diameter, "with --wall-thickness") / self.wall_thickness
        guesses = {
            f"a Young's modulus of {modulus / 1e9:g} GPa": self.youngs_modulus,
            f"a Poisson's ratio of {poisson:g}": self.poisson_ratio,
            f"a wall of 1/{ratio:g} of the bore": self.wall_thickness,
            "a pipe anchored throughout": self.restraint,
        }
        restraint = self.restraint or "anchored"
        speed = waves.wave_speed(liquid.density, liquid.bulk_modulus, ratio, 1.0, modulus, poisson, restraint)
        return speed, [guess for guess, given in guesses.items() if given is None]


def wave_speed(
    *,
    diameter: MaybeDiameter = None,
    wall: WallFlags,
    air_fraction: AirFraction = 0.0,
    pressure: SteadyPressure = None,
    length: MaybeLength = None,
    liquid: LiquidFlags,
) -> Answer:
    """Speed of a pressure wave, from the liquid, the wall, its restraint and free air."""
    speed, assumptions = wall.wave_speed(liquid.properties, diameter)
    if air_fraction:
        with blaming("--pressure"):
            pressure = needed("--pressure", pressure, "with --air-fraction")
            speed = waves.wave_speed_with_air(speed, liquid.properties.density, air_fraction, pressure)
    figures = [Figure("wave_speed", speed, Kind.VELOCITY)]
    if length:
        figures.append(Figure("reflection_time", waves.reflection_time(length, speed), Kind.TIME))
    warnings = outside_range("The formula for bubbles", "an air fraction", air_fraction, 0.0, 0.05)
    return Answer(figures, warnings, liquid.assumptions("density", "bulk_modulus") + assumptions)


def joukowsky(
    *,
    velocity: MaybeVelocity = None,
    flow: MaybeFlow = None,
    wave_speed: Annotated[float | None, quantity("--wave-speed", "m/s", "Instead of the wall.")] = None,
    diameter: MaybeDiameter = None,
    length: MaybeLength = None,
    closing_time: Annotated[float | None, quantity("--closing-time", "s", "In which the flow stops.")] = None,
    pressure: SteadyPressure = None,
    wall: WallFlags,
    liquid: LiquidFlags,
) -> Answer:
    """The surge from stopping a flow, whether it is total, and its energy and power."""
    water, assumptions = liquid.properties, liquid.assumptions("density")
    at_most_one(flow=flow, velocity=velocity)
    if velocity is None:
        velocity = needed("--velocity", flow, "(or --flow)") / bore_area(needed("--diameter", diameter, "with --flow"))
    if wave_speed is None:
        needed("--wave-speed", wall.material or wall.youngs_modulus, "(or --material)")
        wave_speed, guesses = wall.wave_speed(water, diameter)
        assumptions = liquid.assumptions("density", "bulk_modulus") + guesses
    elif wall != WallFlags():
        raise InputError("stands in for the material and the wall: give one or the other", place="--wave-speed")
    rise = waves.joukowsky_pressure(water.density, wave_speed, velocity)
    figures = [
        Figure("wave_speed", wave_speed, Kind.VELOCITY),
        Figure("pressure_rise", rise, Kind.PRESSURE),
        Figure("head_rise", rise / (water.density * GRAVITY), Kind.HEAD),
    ]
    parts = [] if pressure is None else [_extremes(pressure, rise, water)]
    if length or closing_time:
        length = needed("--length", length, "with --closing-time")
        parts.append(_column(water.density, wave_speed, velocity, length, diameter, closing_time))
    figures += [figure for part in parts for figure in part.figures]
    return Answer(figures, [warning for part in parts for warning in part.warnings], assumptions)


def _extremes(pressure: float, rise: float, water: Water) -> Answer:
    boiling, lowest = water.vapour_pressure - ATMOSPHERE, pressure - rise
    figures = [
        Figure("pressure_max", pressure + rise, Kind.PRESSURE, "highest pressure"),
        Figure("pressure_min", max(lowest, boiling), Kind.PRESSURE, "lowest pressure"),
    ]
    if lowest <= boiling:
        return Answer(
            figures, ["The column parts at vapour pressure, and rejoining can exceed this peak: simulate it."]
        )
    return Answer(figures, ["The down-surge falls below atmospheric pressure."] if lowest < 0 else [])


def _column(
    density: float, speed: float, velocity: float, length: float, diameter: float | None, duration: float | None
) -> Answer:
    reflection, warnings = waves.reflection_time(length, speed), []
    figures = [Figure("reflection_time", reflection, Kind.TIME)]
    if duration:
        figures.append(Figure("total_surge", duration <= reflection))
    if duration and duration > reflection:
        slow = waves.slow_closure_pressure(density, length, velocity, duration)
        figures.append(Figure("slow_closure_rise", slow, Kind.PRESSURE))
        warnings.append("The slow-closure rise needs the flow to fall evenly. Most valves cut it late and give more.")
    if diameter:
        energy = waves.surge_energy(density, length, diameter, velocity)
        figures.append(Figure("surge_energy", energy, Kind.ENERGY))
        if duration:
            figures.append(Figure("surge_power", waves.surge_power(energy, duration), Kind.POWER))
    return Answer(figures, warnings)


def thrust(
    *,
    pressure: Annotated[float, quantity("--pressure", "Pa", "Surge included.", "any", gauge=True)],
    diameter: Annotated[float, quantity("--diameter", "m", "The bore; with socket joints, the outside diameter.")],
    angle: Annotated[float | None, quantity("--angle", "deg", "Of a bend; else an end.", most=180)] = None,
    outlet_diameter: Annotated[float | None, quantity("--outlet-diameter", "m", "Of a reducer.")] = None,
    flow: MaybeFlow = None,
    velocity: MaybeVelocity = None,
    liquid: LiquidFlags,
) -> Answer:
    """Thrust on a blank end, a shut valve, a bend or a reducer."""
    at_most_one(angle=angle, outlet_diameter=outlet_diameter)
    if flow or velocity:
        needed("--angle", angle, "with a flow, whose momentum is counted on bends only")
        flow = given_flow(flow, velocity, diameter)
    if angle:
        force = forces.bend_thrust(pressure, diameter, math.radians(angle), liquid.properties.density, flow or 0.0)
    else:
        force = forces.end_thrust(pressure, diameter) - forces.end_thrust(pressure, outlet_diameter or 0.0)
    return Answer([Figure("thrust", force, Kind.FORCE)], assumptions=liquid.assumptions("density") if flow else [])


def pressure_test_volume(
    length: Length,
    diameter: Diameter,
    pressure: Annotated[float, quantity("--pressure", "Pa", "The test pressure.", gauge=True)],
    wall: WallFlags,
    liquid: LiquidFlags,
) -> Answer:
    """Water to pump into a full, vented pipe to reach a test pressure."""
    water, warnings = liquid.properties, []
    if wall == WallFlags():
        speed, assumptions = math.sqrt(water.bulk_modulus / water.density), ["a rigid pipe"]
    else:
        speed, assumptions = wall.wave_speed(water, diameter)
    if wall.material and find_material(wall.material).creep:
        warnings.append("Plastic creeps under a held pressure, so the pipe will take more than this.")
    figures = [
        Figure(
            "added_volume", waves.pressurising_volume(water.density, speed, length, diameter, pressure), Kind.VOLUME
        ),
        Figure("pipe_volume", length * bore_area(diameter), Kind.VOLUME),
    ]
    return Answer(figures, warnings, liquid.assumptions("bulk_modulus") + assumptions)
