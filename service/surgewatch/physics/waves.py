"""Pressure waves in a liquid-filled pipe. The equations are the classical ones of Korteweg and Joukowsky."""

import math
from typing import Literal

from surgewatch.errors import InputError
from surgewatch.physics.checks import require_positive
from surgewatch.physics.constants import ATMOSPHERE

Restraint = Literal["anchored", "upstream", "joints"]
"""Anchored throughout, anchored at the upstream end only, or with expansion joints throughout."""

_THICK_BELOW, _THIN_ABOVE = 35.0, 40.0


def restraint_factor(
    diameter: float, wall_thickness: float, poisson_ratio: float, restraint: Restraint = "anchored"
) -> float:
    """The factor c on the wall's stretch: 1 - nu^2 anchored, 1 - nu/2 upstream, 1 with joints.

    A thick wall has 2 (e/D)(1 + nu) + c D/(D + e). That form takes over as D/e falls from 40 to 35, so that the wave
    speed has no step in it.

    >>> round(restraint_factor(0.5, 0.01, 0.3), 3), round(restraint_factor(0.1, 0.01, 0.3), 3)
    (0.91, 1.087)
    """
    require_positive(diameter=diameter, wall_thickness=wall_thickness)
    factors = {"anchored": 1 - poisson_ratio**2, "upstream": 1 - poisson_ratio / 2, "joints": 1.0}
    if restraint not in factors:
        raise InputError(f'"{restraint}" is not a restraint; choose from {", ".join(factors)}')
    thin, ratio = factors[restraint], diameter / wall_thickness
    thick = 2 * (1 + poisson_ratio) / ratio + thin * ratio / (ratio + 1)
    thinness = min(max((ratio - _THICK_BELOW) / (_THIN_ABOVE - _THICK_BELOW), 0.0), 1.0)
    return thick + thinness * (thin - thick)


def wave_speed(
    density: float,
    bulk_modulus: float,
    diameter: float,
    wall_thickness: float,
    youngs_modulus: float,
    poisson_ratio: float,
    restraint: Restraint = "anchored",
    air_fraction: float = 0.0,
    pressure: float = 0.0,
) -> float:
    """Wave speed in m/s in a pipe of bore `diameter`: sqrt((K/rho) / (1 + c K D / (E e))), lowered by free air.

    See `wave_speed_with_air` for `air_fraction` and `pressure`.

    >>> round(wave_speed(1000.0, 2.2e9, 0.5, 0.01, 207e9, 0.3))
    1218
    """
    require_positive(density=density, bulk_modulus=bulk_modulus, youngs_modulus=youngs_modulus)
    factor = restraint_factor(diameter, wall_thickness, poisson_ratio, restraint)
    compliance = 1 / bulk_modulus + factor * diameter / (youngs_modulus * wall_thickness)
    return wave_speed_with_air(1 / math.sqrt(density * compliance), density, air_fraction, pressure)


def wave_speed_with_air(air_free_speed: float, density: float, air_fraction: float, pressure: float = 0.0) -> float:
    """Wave speed in m/s with small isothermal bubbles: 1/a^2 = rho (1 - x) (1/(rho a0^2) + x/p).

    `air_fraction` is the air's share of the volume at atmospheric pressure. At the gauge `pressure` it has shrunk to
    x; p is absolute.

    >>> round(wave_speed_with_air(1200.0, 1000.0, 0.001)), round(wave_speed_with_air(1200.0, 1000.0, 0.001, 5e5))
    (308, 1013)
    """
    if air_fraction == 0:
        return air_free_speed
    absolute = pressure + ATMOSPHERE
    if absolute <= 0:
        raise InputError("free air needs a pressure above a full vacuum")
    air = air_fraction * ATMOSPHERE / absolute
    share = air / (air + 1 - air_fraction)
    return 1 / math.sqrt((1 - share) * (1 / air_free_speed**2 + density * share / absolute))


def joukowsky_pressure(density: float, wave_speed: float, velocity_change: float) -> float:
    """Pressure rise in Pa when flow slows faster than a wave can return: rho * a * dv.

    >>> joukowsky_pressure(density=1000.0, wave_speed=1000.0, velocity_change=1.0)
    1000000.0
    """
    return density * wave_speed * velocity_change


def reflection_time(length: float, wave_speed: float) -> float:
    """Seconds for a wave to run to the far end and back: 2 L / a. A surge completed within it is total.

    >>> reflection_time(5000.0, 1000.0)
    10.0
    """
    return 2 * length / wave_speed


def surge_energy(density: float, length: float, diameter: float, velocity: float) -> float:
    """Kinetic energy in J of the moving column: rho L A v^2 / 2.

    >>> round(surge_energy(1000.0, 5000.0, 0.3, 1.0))
    176715
    """
    return density * length * math.pi * diameter**2 / 4 * velocity**2 / 2


def surge_power(energy: float, duration: float) -> float:
    """Mean power in W when the column's energy is given up over `duration`.

    >>> surge_power(176715.0, 0.5)
    353430.0
    """
    return energy / duration


def slow_closure_pressure(density: float, length: float, velocity_change: float, duration: float) -> float:
    """Michaud's rise in Pa, 2 rho L dv / T, when the flow falls at an even rate over longer than the reflection time.

    >>> slow_closure_pressure(1000.0, 5000.0, 1.0, 20.0)
    500000.0
    """
    return 2 * density * length * velocity_change / duration


def pressurising_volume(density: float, wave_speed: float, length: float, diameter: float, pressure: float) -> float:
    """Liquid in m^3 to pump into a full pipe to raise it by `pressure`: V dp / (rho a^2).

    >>> round(pressurising_volume(1000.0, math.sqrt(2e9 / 1000.0), 40.0, 0.5, 5e6), 4)
    0.0196
    """
    return length * math.pi * diameter**2 / 4 * pressure / (density * wave_speed**2)
