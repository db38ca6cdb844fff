"""The liquid, and steady flow in pipes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from surgewatch.cli.calculator.answer import Answer, Figure, Kind
from surgewatch.cli.calculator.flags import (
    Flow,
    Head,
    MaybeDiameter,
    MaybeFlow,
    MaybeVelocity,
    at_most_one,
    needed,
    quantity,
    read_head,
)
from surgewatch.cli.calculator.groups import (
    ROOM_TEMPERATURE,
    FrictionFlags,
    LiquidFlags,
    RunFlags,
    SeriesFlags,
    given_flow,
)
from surgewatch.errors import InputError
from surgewatch.physics.constants import GRAVITY
from surgewatch.physics.friction_formulas import ROUGHNESS_FORMULAS, Friction, friction_factor
from surgewatch.physics.pipe_flow import PipeLoss, PipeRun, diameter_for_head, flow_for_head, pipe_loss


def water(liquid: LiquidFlags) -> Answer:
    """Density, viscosity, bulk modulus and vapour pressure of water or a slurry."""
    found = liquid.properties
    return Answer(
        [
            Figure("temperature", liquid.temperature or ROOM_TEMPERATURE, Kind.TEMPERATURE),
            Figure("density", found.density, Kind.DENSITY),
            Figure("kinematic_viscosity", found.kinematic_viscosity, Kind.KINEMATIC_VISCOSITY),
            Figure("dynamic_viscosity", found.kinematic_viscosity * found.density, Kind.DYNAMIC_VISCOSITY),
            Figure("bulk_modulus", found.bulk_modulus, Kind.MODULUS),
            Figure("sound_speed", (found.bulk_modulus / found.density) ** 0.5, Kind.VELOCITY),
            Figure("vapour_pressure", found.vapour_pressure, Kind.PRESSURE, "vapour pressure, absolute"),
        ]
    )


def friction(
    *,
    flow: MaybeFlow = None,
    velocity: MaybeVelocity = None,
    diameter: MaybeDiameter = None,
    reynolds: Annotated[float | None, quantity("--reynolds", "", "Instead of the flow and the liquid.")] = None,
    relative_roughness: Annotated[
        float | None, quantity("--relative-roughness", "", "Roughness over bore.", "not negative", most=0.4)
    ] = None,
    wall: FrictionFlags,
    liquid: LiquidFlags,
) -> Answer:
    """Darcy's friction factor by a named formula, or by every one with --formula all."""
    at_most_one(flow=flow, velocity=velocity, reynolds=reynolds)
    compare = wall.formula == "all"
    wall = replace(wall, formula="colebrook") if compare else wall
    if relative_roughness is not None:
        at_most_one(roughness=wall.roughness, material=wall.material, relative_roughness=relative_roughness)
        if reynolds is not None and wall.coefficient is None:
            diameter = diameter or 1.0  # it cancels
        wall = replace(wall, roughness=relative_roughness * needed("--diameter", diameter))
    pipe = wall.pipe(0.0, needed("--diameter", diameter, "(or --reynolds with --relative-roughness)"))
    viscosity = liquid.properties.kinematic_viscosity
    if reynolds is not None:
        velocity = reynolds * viscosity / pipe.diameter
    found = pipe_loss(pipe, given_flow(flow, velocity, pipe.diameter), viscosity)
    figures, warnings = _regime(found)[1:], list(found.warnings)
    if compare:
        others = _by_every_formula(found.reynolds, pipe.roughness / pipe.diameter)
        figures += [Figure(name.replace("-", "_"), other.factor, label=name.title()) for name, other in others.items()]
        warnings += [warning for other in others.values() for warning in other.warnings]
    return Answer(figures, warnings, ([] if reynolds else liquid.assumptions("viscosity")) + wall.assumptions())


def _by_every_formula(reynolds: float, relative_roughness: float) -> dict[str, Friction]:
    found = {}
    for name in ROUGHNESS_FORMULAS:
        try:
            found[name] = friction_factor(reynolds, relative_roughness, name)
        except InputError:
            continue  # the formulas for rough pipes have no answer for a smooth one
    return found


def loss(*, flow: MaybeFlow = None, velocity: MaybeVelocity = None, line: SeriesFlags, liquid: LiquidFlags) -> Answer:
    """Head and pressure lost in a pipe and its fittings."""
    pipes = line.pipes()
    return _losses(pipes, given_flow(flow, velocity, pipes[0].diameter), line, liquid)


def flow(head: Head, line: SeriesFlags, liquid: LiquidFlags) -> Answer:
    """The flow that a head drives through a pipe."""
    pipes, available = line.pipes(), read_head("--head", head, liquid.properties.density)
    return _losses(pipes, flow_for_head(pipes, available, liquid.properties.kinematic_viscosity), line, liquid)


def diameter(flow: Flow, head: Head, line: RunFlags, liquid: LiquidFlags) -> Answer:
    """The bore that carries a flow with a given loss."""
    available = read_head("--head", head, liquid.properties.density)
    bore = diameter_for_head(line.run(1.0), flow, available, liquid.properties.kinematic_viscosity)
    answer = _losses([line.run(bore)], flow, line, liquid)
    return replace(answer, figures=[Figure("diameter", bore, Kind.BORE), *answer.figures])


def _losses(pipes: Sequence[PipeRun], flow: float, line: RunFlags, liquid: LiquidFlags) -> Answer:
    losses = [pipe_loss(pipe, flow, liquid.properties.kinematic_viscosity) for pipe in pipes]
    head = sum(each.head for each in losses)
    return Answer(
        [
            Figure("flow", flow, Kind.FLOW),
            *(_regime(losses[0]) if len(losses) == 1 else ()),
            Figure("friction_loss", sum(each.friction_head for each in losses), Kind.HEAD),
            Figure("local_loss", sum(each.fittings_head for each in losses), Kind.HEAD),
            Figure("head_loss", head, Kind.HEAD),
            Figure("pressure_loss", head * liquid.properties.density * GRAVITY, Kind.PRESSURE),
        ],
        [warning for each in losses for warning in each.warnings],
        liquid.assumptions("density", "viscosity") + line.assumptions(),
        "pipe",
        [[*_regime(each), Figure("head_loss", each.head, Kind.HEAD)] for each in losses],
    )


def _regime(found: PipeLoss) -> list[Figure]:
    return [
        Figure("velocity", found.velocity, Kind.VELOCITY),
        Figure("reynolds", found.reynolds, label="Reynolds number"),
        Figure("friction_factor", found.friction_factor),
    ]
