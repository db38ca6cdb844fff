"""Flow through orifices and over thin-plate weirs, and the time to drain a tank."""

import math
from dataclasses import dataclass

import numpy as np
from fluids import open_flow

from surgewatch.errors import InputError
from surgewatch.physics.checks import outside_range, require_not_negative, require_positive
from surgewatch.physics.constants import GRAVITY
from surgewatch.physics.pipe_flow import bore_area

SHARP_EDGE = 0.62
"""The discharge coefficient of a sharp-edged hole."""

# Shen's discharge coefficients and head corrections in m, as `fluids` lists them.
_NOTCH_DEGREES = (20.0, 40.0, 60.0, 80.0, 100.0)
_NOTCH_COEFFICIENTS = (0.59, 0.58, 0.575, 0.575, 0.58)
_NOTCH_CORRECTIONS = (0.0028, 0.0017, 0.0012, 0.001, 0.001)


@dataclass(frozen=True)
class WeirFlow:
    flow: float
    warnings: tuple[str, ...]


def orifice_flow(diameter: float, head: float, discharge_coefficient: float = SHARP_EDGE) -> float:
    """Flow in m^3/s from a round hole under `head`, by Torricelli: mu A sqrt(2 g h).

    >>> round(orifice_flow(0.06, 0.9, 0.69), 5)
    0.0082
    """
    require_positive(diameter=diameter, discharge_coefficient=discharge_coefficient)
    require_not_negative(head=head)
    return discharge_coefficient * bore_area(diameter) * math.sqrt(2 * GRAVITY * head)


def drain_time(
    tank_area: float, diameter: float, level: float, final_level: float = 0.0, discharge_coefficient: float = SHARP_EDGE
) -> float:
    """Seconds for a prismatic tank to fall between two levels over its outlet: 2 S (h1^.5 - h2^.5) / (mu A (2g)^.5).

    >>> round(drain_time(1.131, 0.1, 3.0, discharge_coefficient=0.65), 1)
    173.3
    """
    require_positive(tank_area=tank_area, level=level)
    require_not_negative(final_level=final_level)
    if final_level > level:
        raise InputError("must not be above the starting level", place="final_level")
    if bore_area(diameter) >= tank_area:
        raise InputError("the outlet must be smaller than the tank", place="diameter")
    fall = math.sqrt(level) - math.sqrt(final_level)
    return 2 * tank_area * fall / orifice_flow(diameter, 1.0, discharge_coefficient)


def rectangular_weir_flow(head: float, width: float, crest_height: float, contracted: bool = False) -> WeirFlow:
    """Flow in m^3/s over a thin plate, from `fluids`.

    Rehbock's formula when the crest spans the channel; Kindsvater and Carter's when it is `contracted`, a fifth of the
    channel's width or less.

    >>> round(rectangular_weir_flow(0.3, 2.0, 0.4).flow, 3)
    0.649
    """
    require_positive(head=head, width=width, crest_height=crest_height)
    if contracted:
        name, formula = "Kindsvater-Carter", open_flow.Q_weir_rectangular_Kindsvater_Carter
        highest, narrowest, lowest_crest, steepest = math.inf, 0.15, 0.1, 2.0
    else:
        name, formula = "Rehbock", open_flow.Q_weir_rectangular_full_Rehbock
        highest, narrowest, lowest_crest, steepest = 0.75, 0.3, 0.3, 1.0
    if head > 20 * crest_height:
        raise InputError("is too low for this head: the plate no longer acts as a weir", place="crest_height")
    warnings = outside_range(name, "a head in m", head, 0.03, highest)
    warnings += outside_range(name, "a width in m", width, narrowest, math.inf)
    warnings += outside_range(name, "a crest height in m", crest_height, lowest_crest, math.inf)
    warnings += outside_range(name, "a head over crest height", head / crest_height, 0.0, steepest)
    return WeirFlow(float(formula(head, crest_height, width)), tuple(warnings))


def notch_weir_flow(head: float, angle: float = math.pi / 2) -> WeirFlow:
    """Flow in m^3/s through a fully contracted V-notch: (8/15) C sqrt(2g) tan(angle/2) (h + k)^2.5.

    `fluids` 1.3 leaves out the factor 8 sqrt(2) / 15 and so reads a third high: hence the formula here.

    >>> round(notch_weir_flow(0.2).flow, 4)
    0.0247
    """
    require_positive(head=head)
    if not 0 < angle < math.pi:
        raise InputError("must lie between 0 and 180 degrees", place="angle")
    degrees = round(math.degrees(angle), 6)
    coefficient = float(np.interp(degrees, _NOTCH_DEGREES, _NOTCH_COEFFICIENTS))
    effective_head = head + float(np.interp(degrees, _NOTCH_DEGREES, _NOTCH_CORRECTIONS))
    flow = 8 / 15 * coefficient * math.sqrt(2 * GRAVITY) * math.tan(angle / 2) * math.pow(effective_head, 2.5)
    warnings = outside_range("The V-notch formula", "a head in m", head, 0.05, math.inf)
    warnings += outside_range("The V-notch formula", "an angle in degrees", degrees, 20.0, 100.0)
    return WeirFlow(flow, tuple(warnings))
