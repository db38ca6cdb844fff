"""Loss coefficients K of fittings, for h = K v^2 / 2g in turbulent flow."""

from collections.abc import Mapping
from types import MappingProxyType

from fluids import fittings

from surgewatch.errors import InputError, did_you_mean
from surgewatch.physics.checks import require_positive

_ENDS = {"inlet": 0.5, "inlet-rounded": 0.2, "inlet-reentrant": 1.0, "outlet": 1.0}
# Hooper's K at a high Reynolds number, which grows by 1 + 1/D, with D in inches.
_HOOPER = {
    "elbow-90": 0.25,
    "elbow-90-long": 0.2,
    "elbow-90-screwed": 0.4,
    "elbow-90-mitred": 1.15,
    "elbow-45": 0.2,
    "tee-run": 0.1,
    "tee-branch": 0.8,
    "gate-valve": 0.1,
    "ball-valve": 0.15,
    "butterfly-valve": 0.25,
    "globe-valve": 4.0,
    "swing-check-valve": 1.5,
    "lift-check-valve": 10.0,
}
FITTINGS: Mapping[str, float] = MappingProxyType(_ENDS | _HOOPER)
"""The K of each fitting in a large bore; valves are fully open."""


def fitting_loss(name: str, diameter: float) -> float:
    """K of one of `FITTINGS` in a bore in m. Inlets have their textbook values; the rest follow Hooper's method.

    >>> fitting_loss("inlet", 0.1), round(fitting_loss("elbow-90", 0.1016), 4)
    (0.5, 0.3125)
    """
    require_positive(diameter=diameter)
    if name not in FITTINGS:
        hint = did_you_mean(name, FITTINGS) or f"; choose from {', '.join(FITTINGS)}"
        raise InputError(f'"{name}" is not a known fitting{hint}', place="fitting")
    return FITTINGS[name] * (1 + 0.0254 / diameter if name in _HOOPER else 1.0)


def bore_change_loss(upstream_diameter: float, diameter: float) -> float:
    """K of a sudden change of bore, on the velocity after it.

    Borda's (A2/A1 - 1)^2 for an expansion; for a contraction Rennels and Hudson's formula, from `fluids`.

    >>> bore_change_loss(0.1, 0.2), round(bore_change_loss(0.2, 0.1), 2)
    (9.0, 0.5)
    """
    require_positive(upstream_diameter=upstream_diameter, diameter=diameter)
    if diameter >= upstream_diameter:
        return ((diameter / upstream_diameter) ** 2 - 1) ** 2
    return float(fittings.contraction_sharp(upstream_diameter, diameter))
