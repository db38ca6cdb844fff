"""What an EPANET file describes, in SI, as arrays in EPANET's order of nodes and links."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.core.plain_names import PlainNames


class NodeKind(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    CHECK_PIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


@dataclass(frozen=True, eq=False)
class Curve:
    """Points joined by straight lines, with `x` rising."""

    x: Floats
    y: Floats


@dataclass(frozen=True)
class Tank:
    area: float
    """In plan, at the initial level."""
    min_level: float
    max_level: float
    floor: float = 0.0
    """The .inp's elevation. Levels are measured from it, even when the model file moves the node."""
    overflows: bool = False
    """When full it spills, instead of shutting its inlets."""
    volumes: Curve | None = None
    """By level, for a tank that is no cylinder."""

    def usable_volume(self, level: float) -> float:
        """The water above its minimum level."""
        if self.volumes is None:
            return max(level - self.min_level, 0.0) * self.area
        least, held = np.interp([self.min_level, level], self.volumes.x, self.volumes.y)
        return max(float(held - least), 0.0)


@dataclass(frozen=True)
class Shutoff:
    """A control or rule of the .inp that shuts a link or stops a pump."""

    link: int
    above: tuple[int, float] | None = None
    """The tank and its level, for one that acts whenever a tank is fuller than that."""


@dataclass(frozen=True, eq=False)
class Nodes:
    ids: tuple[str, ...]
    kind: Ints
    elevation: Floats
    """A tank's floor; for a reservoir, where its pipes meet it."""
    x: Floats
    y: Floats
    """Map coordinates, NaN where the file has none."""
    tanks: Mapping[int, Tank]
    reservoir_heads: Mapping[int, float] = field(default_factory=dict)
    """Before any pattern."""
    emitters: Mapping[int, float] = field(default_factory=dict)
    """The flow at 1 m of pressure head."""

    @cached_property
    def index(self) -> Mapping[str, int]:
        return {name: position for position, name in enumerate(self.ids)}

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Links:
    ids: tuple[str, ...]
    kind: Ints
    start: Ints
    end: Ints
    length: Floats
    """Zero for pumps and valves."""
    diameter: Floats
    """Zero for pumps."""
    roughness: Floats
    """Hazen-Williams C, Darcy-Weisbach roughness in metres, or Manning's n."""
    minor_loss: Floats
    curves: Mapping[int, Curve]
    """By flow: a pump's head curve as the file gives it, or a GPV's head loss."""
    power: Mapping[int, float] = field(default_factory=dict)
    """Of each constant-power pump: flow times head at the rated speed, in m^4/s."""
    efficiency: Mapping[int, Curve] = field(default_factory=dict)
    """By flow, of the pumps that have such a curve in the file."""
    throttle: Mapping[int, float] = field(default_factory=dict)
    """The loss coefficient of each TCV and PCV at the file's setting."""
    settings: Mapping[int, float] = field(default_factory=dict)
    """Of each control valve that regulates at first: the head that a PRV or PSV holds, an FCV's flow."""

    @cached_property
    def index(self) -> Mapping[str, int]:
        return {name: position for position, name in enumerate(self.ids)}

    @cached_property
    def area(self) -> Floats:
        return np.pi / 4 * self.diameter**2

    @cached_property
    def is_pipe(self) -> Bools:
        return self.kind <= LinkKind.PIPE

    @cached_property
    def is_valve(self) -> Bools:
        return self.kind > LinkKind.PUMP

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Network:
    path: Path
    text: str
    """The file as EPANET is given it: decoded, with old forms rewritten."""
    nodes: Nodes
    links: Links
    headloss: Literal["H-W", "D-W", "C-M"]
    emitter_exponent: float
    viscosity: float = 1.0219e-6
    """The kinematic viscosity behind the steady Darcy-Weisbach friction."""
    specific_gravity: float = 1.0
    source: str = ""
    """The decoded file, whole."""
    names: PlainNames = field(default_factory=PlainNames)
    shutoffs: tuple[Shutoff, ...] = ()
    top_speeds: Mapping[int, float] = field(default_factory=dict)
    """The highest speed at which the file runs each pump: by its own setting, a pattern, a control or a rule."""
