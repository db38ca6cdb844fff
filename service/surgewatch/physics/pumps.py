"""What can be guessed about a pump from its duty. Speeds are in rad/s."""

import math
from typing import Literal

from surgewatch.physics.constants import GRAVITY

PumpType = Literal["radial", "mixed", "axial"]

RPM = math.tau / 60
"""One revolution a minute, in rad/s."""

_MOTOR_SPEEDS_RPM = (2950.0, 1480.0, 985.0, 740.0, 590.0, 490.0, 370.0, 295.0)
# N sqrt(Q) at a suction specific speed of 200 with 10 m of suction head, in rpm and m^3/s.
_CAVITATION_LIMIT = 200.0 * 10.0**0.75
_HIGHEST_SPECIFIC_SPEED = 300.0


def shaft_power(density: float, flow: float, head: float, efficiency: float = 1.0) -> float:
    """Power in W: rho g Q H / eta.

    >>> round(shaft_power(1000.0, 0.1, 50.0, 0.8))
    61292
    """
    return density * GRAVITY * flow * head / efficiency


def estimate_inertia(power: float, speed: float) -> float:
    """Inertia in kg m^2 of pump and motor from the shaft power in W. Real sets scatter by a factor of two.

    Thorley's fits, with P in kW and N in rpm: 1.5e7 (P/N^3)^0.9556 for the pump and 118 (P/N)^1.48 for the motor.

    >>> round(estimate_inertia(685e3, 1480 * RPM), 1)
    44.0
    """
    kilowatts, rpm = power / 1000, speed / RPM
    return 1.5e7 * math.pow(kilowatts / rpm**3, 0.9556) + 118 * math.pow(kilowatts / rpm, 1.48)


def specific_speed(speed: float, flow: float, head: float) -> float:
    """N sqrt(Q) / H^0.75 as the trade quotes it, in rpm, m^3/s and m; `head` is that of one stage.

    >>> round(specific_speed(1480 * RPM, 0.25, 81.0), 1)
    27.4
    """
    return speed / RPM * math.sqrt(flow) / math.pow(head, 0.75)


def pump_type(specific_speed: float) -> PumpType:
    """The four-quadrant characteristic that suits a specific speed: radial below 75, axial from 200.

    >>> pump_type(27.4), pump_type(147.0), pump_type(261.0)
    ('radial', 'mixed', 'axial')
    """
    if specific_speed < 75:
        return "radial"
    return "mixed" if specific_speed < 200 else "axial"


def estimate_speed(flow: float, head: float) -> float:
    """A likely rated speed: the fastest 50 Hz motor at which a pump for this duty can be built and will not cavitate.

    >>> [round(estimate_speed(flow, 50.0) / RPM) for flow in (0.02, 0.3, 1.0)]
    [2950, 1480, 985]
    """
    limit = min(_CAVITATION_LIMIT, _HIGHEST_SPECIFIC_SPEED * math.pow(head, 0.75))
    return RPM * next((rpm for rpm in _MOTOR_SPEEDS_RPM if rpm * math.sqrt(flow) <= limit), _MOTOR_SPEEDS_RPM[-1])
