"""Other explanations of a recorded surge than the model's values, and how each stands against the record."""

from dataclasses import dataclass
from typing import Literal

RivalKind = Literal["ramp", "sensor_damping", "air_pocket", "side_branch", "slower_section", "valve_characteristic"]
Standing = Literal["supported", "possible", "unsupported"]
STRUCTURAL: tuple[RivalKind, ...] = ("air_pocket", "side_branch", "valve_characteristic")
"""What no calibrated value can stand for: only the model's owner can put it into the model."""


@dataclass(frozen=True)
class Rival:
    """
    | kind                 | place                | sizes                                       |
    |----------------------|----------------------|---------------------------------------------|
    | ramp                 | pumps                | the seconds that they take to stop          |
    | sensor_damping       | tags                 | seconds of lag, beyond the stated           |
    | air_pocket           | a junction           | m^3 at the steady pressure                  |
    | side_branch          | a junction           | length and bore of a dead end, in metres    |
    | slower_section       | pipes                | a factor on their wave speed                |
    | valve_characteristic | a valve and its kind | the power to which its opening is raised    |
    """

    kind: RivalKind
    place: tuple[str, ...]
    sizes: tuple[float, ...]


@dataclass(frozen=True)
class Explanation:
    rival: Rival
    """The best of its kind."""
    standing: Standing
    """"possible" is one that the record cannot tell from the best fit."""
    message: str
