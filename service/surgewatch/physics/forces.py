"""Thrust on pipework, from the momentum balance. Pressures are gauge."""

import math


def end_thrust(pressure: float, diameter: float) -> float:
    """Force in N on a blank end, a shut valve or the branch of a tee: p A.

    With the height of a wave front as `pressure`, it is the unbalanced force along a straight run as the front passes.

    >>> round(end_thrust(1e6, 0.3))
    70686
    """
    return pressure * math.pi * diameter**2 / 4


def bend_thrust(pressure: float, diameter: float, angle: float, density: float = 1000.0, flow: float = 0.0) -> float:
    """Outward force in N on a bend that turns by `angle` radians: 2 (p A + rho Q v) sin(angle / 2).

    >>> round(bend_thrust(1e6, 0.3, math.pi / 2))
    99965
    """
    momentum_flux = density * flow**2 / (math.pi * diameter**2 / 4)
    return 2 * (end_thrust(pressure, diameter) + momentum_flux) * math.sin(angle / 2)
