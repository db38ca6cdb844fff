"""Slurry and sewage as one uniform liquid. `solids_fraction` is by volume; settling and yield stress are left out."""

import math

SAND_DENSITY = 2650.0
SAND_BULK_MODULUS = 37e9


def mixture_density(liquid_density: float, solids_fraction: float, solids_density: float = SAND_DENSITY) -> float:
    """Density in kg/m^3: (1 - C) rho_liquid + C rho_solids.

    >>> mixture_density(1000.0, 0.2)
    1330.0
    """
    return liquid_density + solids_fraction * (solids_density - liquid_density)


def mixture_kinematic_viscosity(
    liquid_kinematic_viscosity: float,
    liquid_density: float,
    solids_fraction: float,
    solids_density: float = SAND_DENSITY,
) -> float:
    """Kinematic viscosity in m^2/s, by Thomas's fit for spheres, which holds up to a fraction of about 0.6.

    mu / mu_liquid = 1 + 2.5 C + 10.05 C^2 + 0.00273 (exp(16.6 C) - 1). The last 1 is added here so that a clear
    liquid keeps its own viscosity.

    >>> round(mixture_kinematic_viscosity(1e-6, 1000.0, 0.2) * 1e6, 2)
    1.48
    """
    relative = 1 + 2.5 * solids_fraction + 10.05 * solids_fraction**2 + 0.00273 * math.expm1(16.6 * solids_fraction)
    density = mixture_density(liquid_density, solids_fraction, solids_density)
    return relative * liquid_kinematic_viscosity * liquid_density / density


def mixture_bulk_modulus(
    liquid_bulk_modulus: float, solids_fraction: float, solids_bulk_modulus: float = SAND_BULK_MODULUS
) -> float:
    """Bulk modulus in Pa, by Wood's rule: 1/K = (1 - C)/K_liquid + C/K_solids.

    >>> round(mixture_bulk_modulus(2.2e9, 0.2) / 1e9, 2)
    2.71
    """
    return 1 / ((1 - solids_fraction) / liquid_bulk_modulus + solids_fraction / solids_bulk_modulus)
