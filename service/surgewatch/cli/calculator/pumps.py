"""Duty point and suction head."""

from collections.abc import Callable
from typing import Annotated, Literal

import typer

from surgewatch.cli.calculator.answer import Answer, Figure, Kind
from surgewatch.cli.calculator.flags import MaybeFlow, at_most_one, needed, quantity, read, read_head
from surgewatch.cli.calculator.groups import LiquidFlags, SeriesFlags
from surgewatch.errors import InputError
from surgewatch.physics.duty import HeadCurve, air_pressure, available_suction_head, duty_point
from surgewatch.physics.pipe_flow import pipe_loss, series_loss
from surgewatch.physics.pumps import shaft_power

_SUCTION_RESERVE = 0.5


def duty(
    *,
    curve: Annotated[list[str], typer.Option(help='One for each pump: "0 l/s: 60 m, 50 l/s: 55 m, 100 l/s: 40 m".')],
    static_head: Annotated[str, typer.Option(metavar="QUANTITY", help="The lift at no flow.")],
    count: Annotated[int, typer.Option(min=1, max=20, help="How many pumps have each curve.")] = 1,
    arrangement: Annotated[Literal["parallel", "series"], typer.Option(help="How they are piped.")] = "parallel",
    speed: Annotated[float, quantity("--speed", "", 'Share of the curve\'s speed: "90 %".', most=2)] = 1.0,
    efficiency: Annotated[float | None, quantity("--efficiency", "", "For the shaft power.", most=1)] = None,
    system_point: Annotated[
        str | None, typer.Option(help='Flow and total head, instead of the pipe: "80 l/s: 45 m".')
    ] = None,
    line: SeriesFlags,
    liquid: LiquidFlags,
) -> Answer:
    """Duty point of pumps in parallel or in series."""
    density, viscosity = liquid.properties.density, liquid.properties.kinematic_viscosity
    pumps = [HeadCurve(tuple(_point("--curve", part, density) for part in text.split(",")), speed) for text in curve]
    lift = read_head("--static-head", static_head, density, "any")
    if system_point is None:
        pipes = line.pipes()
        found = duty_point(pumps * count, lambda flow: lift + series_loss(pipes, flow, viscosity), arrangement)
        warnings = [text for pipe in pipes if found.flow for text in pipe_loss(pipe, found.flow, viscosity).warnings]
        assumptions = liquid.assumptions("density", "viscosity") + line.assumptions()
    else:
        line.refuse_beside("--system-point")
        found = duty_point(
            pumps * count, _parabola(lift, *_point("--system-point", system_point, density)), arrangement
        )
        warnings, assumptions = [], liquid.assumptions("density")
    power = shaft_power(density, found.flow, found.head)
    figures = [*_flow_and_head(found.flow, found.head), Figure("hydraulic_power", power, Kind.POWER)]
    if efficiency and power > 0:
        figures.append(Figure("shaft_power", power / efficiency, Kind.POWER))
    each = [_flow_and_head(*point) for point in found.pumps]
    return Answer(figures, [*found.warnings, *warnings], assumptions, "pump", each)


def _point(flag: str, text: str, density: float) -> tuple[float, float]:
    flow, colon, head = text.partition(":")
    if not colon:
        raise InputError(f'"{text.strip()}" is not a flow and a head, such as "50 l/s: 55 m"', place=flag)
    return read(flag, flow, "m^3/s", "not negative"), read_head(flag, head, density, "not negative")


def _parabola(lift: float, known_flow: float, known_head: float) -> Callable[[float], float]:
    if known_flow == 0 or known_head < lift:
        raise InputError("needs a flow above zero and a head of at least the static head", place="--system-point")
    return lambda flow: lift + (known_head - lift) * (flow / known_flow) ** 2


def _flow_and_head(flow: float, head: float) -> list[Figure]:
    return [Figure("flow", flow, Kind.FLOW), Figure("head", head, Kind.HEAD)]


def suction(
    *,
    level: Annotated[
        float, quantity("--level", "m", "The surface's height above the pump; negative for a lift.", "any")
    ],
    loss: Annotated[str | None, typer.Option(metavar="QUANTITY", help="Suction loss, instead of the pipe.")] = None,
    required: Annotated[float | None, quantity("--required", "m", "The NPSH that the pump needs.")] = None,
    altitude: Annotated[
        float | None, quantity("--altitude", "m", "Of the site; sea level unless given.", "any")
    ] = None,
    surface_pressure: Annotated[
        str, typer.Option(metavar="QUANTITY", help="On the surface, in a closed tank.")
    ] = "0 bar",
    flow: MaybeFlow = None,
    line: SeriesFlags,
    liquid: LiquidFlags,
) -> Answer:
    """Net positive suction head available to a pump."""
    at_most_one(loss=loss, flow=flow)
    water, warnings = liquid.properties, []
    assumptions = liquid.assumptions("density", "vapour_pressure") + (["sea level"] if altitude is None else [])
    if loss is None:
        flow = needed("--flow", flow, "with the pipe (or give --loss)")
        losses = [pipe_loss(pipe, flow, water.kinematic_viscosity) for pipe in line.pipes()]
        lost, warnings = sum(each.head for each in losses), [text for each in losses for text in each.warnings]
        assumptions += line.assumptions()
    else:
        line.refuse_beside("--loss")
        lost = read_head("--loss", loss, water.density, "not negative")
    surface = _absolute(surface_pressure, air_pressure(altitude or 0.0))
    available = available_suction_head(water.density, water.vapour_pressure, level, lost, surface)
    figures = [
        Figure("suction_loss", lost, Kind.HEAD),
        Figure("npsh_available", available, Kind.HEAD, "NPSH available"),
    ]
    margin = available - (required or 0.0)
    if required:
        figures += [Figure("margin", margin, Kind.HEAD), Figure("lowest_level", level - margin, Kind.HEAD)]
    if surface < water.vapour_pressure:
        warnings.append("The liquid boils at its surface: give the tank's --surface-pressure.")
    if margin < _SUCTION_RESERVE:
        warnings.append("The pump will cavitate." if margin < 0 else "The margin is under the customary 0.5 m.")
    return Answer(figures, warnings, assumptions)


def _absolute(text: str, air: float) -> float:
    """A gauge reading counts from the air at the site, which is not the standard atmosphere."""
    as_written = read("--surface-pressure", text, "Pa", "any")
    marked_absolute = as_written != read("--surface-pressure", text, "Pa", "any", gauge=True)
    pressure = as_written if marked_absolute else as_written + air
    if pressure <= 0:
        raise InputError("must be above a full vacuum", place="--surface-pressure")
    return pressure
