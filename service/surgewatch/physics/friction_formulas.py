"""Darcy's friction factor by each named formula, from `fluids` where it has them, with the range of each."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from fluids import friction as correlations

from surgewatch.errors import InputError, did_you_mean
from surgewatch.physics.checks import outside_range, require_not_negative, require_positive
from surgewatch.physics.constants import GRAVITY
from surgewatch.physics.friction import Headloss, resistance

LAMINAR_BELOW = 2320.0
_UNCERTAIN_FROM, _TURBULENT_FROM = 2000.0, 4000.0
# Re k/D: the wall is hydraulically smooth below the first and fully rough above the second.
_SMOOTH_BELOW, _ROUGH_ABOVE = 10.0, 500.0
_TOLERATED_DEPARTURE = 0.05


class _Formula(NamedTuple):
    factor: Callable[[float, float], float]
    reynolds: tuple[float, float] = (0.0, 1e8)
    roughest: float = 0.05
    wall: str = "any"


_FORMULAS = {
    "colebrook": _Formula(correlations.Clamond),
    "serghides": _Formula(correlations.Serghides_1),
    "haaland": _Formula(correlations.Haaland),
    "swamee-jain": _Formula(correlations.Swamee_Jain_1976, (5e3, 1e8)),
    "churchill": _Formula(correlations.Churchill_1977),
    "altshul": _Formula(correlations.Alshul_1952),
    "moody": _Formula(correlations.Moody, roughest=0.01),
    "blasius": _Formula(lambda reynolds, _: correlations.Blasius(reynolds), (3e3, 2e5), wall="smooth"),
    "prandtl-karman": _Formula(lambda reynolds, _: correlations.Prandtl_von_Karman_Nikuradse(reynolds), wall="smooth"),
    "nikuradse": _Formula(lambda _, roughness: correlations.von_Karman(roughness), wall="rough"),
    "shifrinson": _Formula(lambda _, roughness: 0.11 * math.pow(roughness, 0.25), wall="rough"),
}
ROUGHNESS_FORMULAS = tuple(_FORMULAS)
COEFFICIENT_FORMULAS = ("hazen-williams", "manning", "chezy")
_USUAL_COEFFICIENTS = {"hazen-williams": (40.0, 160.0), "manning": (0.008, 0.035), "chezy": (20.0, 120.0)}
_OTHER_NAMES = {"colebrook-white": "colebrook", "chezy-manning": "manning", "prandtl": "prandtl-karman"}


@dataclass(frozen=True)
class Friction:
    """Darcy's factor, and what there is to say against the formula at this flow."""

    factor: float
    warnings: tuple[str, ...] = ()


def find_formula(name: str) -> str:
    """The formula's name as this module spells it.

    >>> find_formula("Prandtl-Kármán"), find_formula("Colebrook White")
    ('prandtl-karman', 'colebrook')
    """
    plain = "".join(letter for letter in unicodedata.normalize("NFD", name) if not unicodedata.combining(letter))
    key = re.sub(r"[\W_]+", "-", plain.strip().casefold())
    key, known = _OTHER_NAMES.get(key, key), ROUGHNESS_FORMULAS + COEFFICIENT_FORMULAS
    if key not in known:
        hint = did_you_mean(key, known) or f"; choose from {', '.join(known)}"
        raise InputError(f'"{name}" is not a known formula{hint}', place="formula")
    return key


def friction_factor(reynolds: float, relative_roughness: float, formula: str = "colebrook") -> Friction:
    """Darcy's f by one of `ROUGHNESS_FORMULAS`, or 64/Re below Re 2320 whatever the formula.

    >>> round(friction_factor(1e5, 0.0, "blasius").factor, 4), friction_factor(1000.0, 0.0).factor
    (0.0178, 0.064)
    """
    name = find_formula(formula)
    if name not in _FORMULAS:
        raise InputError(f"{name} needs a bore, a velocity and its coefficient", place="formula")
    require_positive(reynolds=reynolds)
    require_not_negative(relative_roughness=relative_roughness)
    if relative_roughness >= 0.5:
        raise InputError("is so large that it would fill the bore", place="roughness")
    if reynolds < LAMINAR_BELOW:
        return _laminar(reynolds, name)
    chosen = _FORMULAS[name]
    if chosen.wall == "rough" and relative_roughness == 0:
        raise InputError(f"must be greater than zero for {name}, a formula for rough pipes", place="roughness")
    warnings = _transition(reynolds) + outside_range(name, "a Reynolds number", reynolds, *chosen.reynolds)
    warnings += outside_range(name, "a relative roughness", relative_roughness, 0.0, chosen.roughest)
    if chosen.wall != "any":
        limits = (0.0, _SMOOTH_BELOW) if chosen.wall == "smooth" else (_ROUGH_ABOVE, math.inf)
        warnings += outside_range(name, f"a {chosen.wall} wall, with Re k/D", reynolds * relative_roughness, *limits)
    try:
        factor = float(chosen.factor(reynolds, relative_roughness))
    except ZeroDivisionError:  # Serghides extrapolates from iterates, which coincide at absurd Reynolds numbers
        factor = float(correlations.Clamond(reynolds, relative_roughness))
    departure = factor / correlations.Clamond(reynolds, relative_roughness) - 1
    if abs(departure) > _TOLERATED_DEPARTURE and not warnings:
        warnings.append(f"{name.title()} departs from Colebrook by {departure * 100:+.0f} % here.")
    return Friction(factor, tuple(warnings))


def equivalent_friction_factor(
    formula: str, coefficient: float, diameter: float, velocity: float, kinematic_viscosity: float
) -> Friction:
    """The Darcy f that loses as much as Hazen-Williams' C, Manning's n or Chezy's C (f = 8g/C^2), all in SI.

    >>> round(equivalent_friction_factor("chezy", 60.0, 0.3, 1.0, 1e-6).factor, 4)
    0.0218
    """
    name = find_formula(formula)
    if name not in COEFFICIENT_FORMULAS:
        raise InputError(f"belongs to {', '.join(COEFFICIENT_FORMULAS)}, not to {name}", place="coefficient")
    require_positive(coefficient=coefficient, diameter=diameter, velocity=velocity, viscosity=kinematic_viscosity)
    reynolds = velocity * diameter / kinematic_viscosity
    if reynolds < LAMINAR_BELOW:
        return _laminar(reynolds, name)
    warnings = _transition(reynolds) + outside_range(name, "a coefficient", coefficient, *_USUAL_COEFFICIENTS[name])
    warnings += outside_range(name, "cool water, with a viscosity in mm2/s", kinematic_viscosity * 1e6, 0.7, 1.8)
    if name == "chezy":
        return Friction(8 * GRAVITY / coefficient**2, tuple(warnings))
    if name == "hazen-williams":
        warnings += outside_range(name, "a velocity in m/s", velocity, 0.0, 3.0)
        warnings += outside_range(name, "a bore in mm", diameter * 1000, 50.0, math.inf)
    law: Headloss = "H-W" if name == "hazen-williams" else "C-M"
    per_metre = float(resistance(law, 1.0, diameter, coefficient, velocity, kinematic_viscosity))
    return Friction(per_metre * 2 * GRAVITY * diameter * (math.pi * diameter**2 / 4) ** 2, tuple(warnings))


def _laminar(reynolds: float, name: str) -> Friction:
    replaced = [] if name == "colebrook" else [f"The flow is laminar, so 64/Re is used and not {name}."]
    return Friction(64 / reynolds, tuple(_transition(reynolds) + replaced))


def _transition(reynolds: float) -> list[str]:
    if _UNCERTAIN_FROM <= reynolds < _TURBULENT_FROM:
        return ["Between Re 2000 and 4000 the flow may be laminar or turbulent, and no formula is reliable."]
    return []
