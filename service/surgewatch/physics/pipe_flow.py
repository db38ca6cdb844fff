"""Steady flow in a full pipe, or in several in series: the loss, the flow or the bore, given the other two."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from fluids.numerics import bisect

from surgewatch.errors import InputError
from surgewatch.physics.checks import require_not_negative, require_positive
from surgewatch.physics.constants import GRAVITY
from surgewatch.physics.fittings import fitting_loss
from surgewatch.physics.friction_formulas import (
    COEFFICIENT_FORMULAS,
    Friction,
    equivalent_friction_factor,
    find_formula,
    friction_factor,
)

FLOW_RANGE = (1e-15, 1e6)
"""In m^3/s: where a flow is sought."""


@dataclass(frozen=True)
class PipeRun:
    """A straight length of one bore with its fittings, in m."""

    length: float
    diameter: float
    roughness: float = 0.0
    loss_coefficient: float = 0.0
    """The sum of K besides `fittings`. A free outflow counts 1, for the velocity head that leaves."""
    fittings: tuple[str, ...] = ()
    formula: str = "colebrook"
    coefficient: float | None = None
    """Of Hazen-Williams, Manning or Chezy, when that is the formula."""
    friction_factor: float | None = None
    """Darcy's; when given, no formula is used."""

    def __post_init__(self) -> None:
        require_positive(diameter=self.diameter, friction_factor=self.friction_factor)
        require_not_negative(length=self.length, roughness=self.roughness, loss_coefficient=self.loss_coefficient)


@dataclass(frozen=True)
class PipeLoss:
    velocity: float
    reynolds: float
    friction_factor: float
    friction_head: float
    fittings_head: float
    warnings: tuple[str, ...]

    @property
    def head(self) -> float:
        return self.friction_head + self.fittings_head


def bore_area(diameter: float) -> float:
    return math.pi * diameter**2 / 4


def pipe_loss(pipe: PipeRun, flow: float, kinematic_viscosity: float) -> PipeLoss:
    """Head lost in m, by Darcy and Weisbach: h = (f L/D + K) v^2 / 2g.

    >>> loss = pipe_loss(PipeRun(length=1000.0, diameter=0.31, roughness=0.002), 0.1, 1e-6)
    >>> round(loss.velocity, 3), round(loss.friction_factor, 4), round(loss.head, 2)
    (1.325, 0.0331, 9.54)
    """
    require_positive(flow=flow, viscosity=kinematic_viscosity)
    velocity = flow / bore_area(pipe.diameter)
    reynolds, velocity_head = velocity * pipe.diameter / kinematic_viscosity, velocity**2 / (2 * GRAVITY)
    friction = _friction(pipe, velocity, kinematic_viscosity)
    local = pipe.loss_coefficient + sum(fitting_loss(name, pipe.diameter) for name in pipe.fittings)
    warnings = friction.warnings
    if pipe.fittings and reynolds < 4000:
        warnings += ("The fittings' coefficients are those of turbulent flow; at this Reynolds number they lose more.",)
    along = friction.factor * pipe.length / pipe.diameter
    return PipeLoss(velocity, reynolds, friction.factor, along * velocity_head, local * velocity_head, warnings)


def _friction(pipe: PipeRun, velocity: float, viscosity: float) -> Friction:
    if pipe.friction_factor is not None:
        return Friction(pipe.friction_factor)
    if pipe.coefficient is not None:
        return equivalent_friction_factor(pipe.formula, pipe.coefficient, pipe.diameter, velocity, viscosity)
    if find_formula(pipe.formula) in COEFFICIENT_FORMULAS:
        raise InputError(f"is needed for {pipe.formula}", place="coefficient")
    return friction_factor(velocity * pipe.diameter / viscosity, pipe.roughness / pipe.diameter, pipe.formula)


def series_loss(pipes: Sequence[PipeRun], flow: float, kinematic_viscosity: float) -> float:
    """Head lost in m by pipes in series, or zero at rest.

    >>> round(series_loss([PipeRun(500.0, 0.31, 0.002)] * 2, 0.1, 1e-6), 2)
    9.54
    """
    return sum(pipe_loss(pipe, flow, kinematic_viscosity).head for pipe in pipes) if flow else 0.0


def flow_for_head(pipes: Sequence[PipeRun], head: float, kinematic_viscosity: float) -> float:
    """The flow in m^3/s at which pipes in series lose `head`.

    >>> round(flow_for_head([PipeRun(1000.0, 0.31, 0.002)], 9.54, 1e-6), 3)
    0.1
    """
    require_positive(head=head)
    flow = find_root(lambda flow: series_loss(pipes, flow, kinematic_viscosity) - head, *FLOW_RANGE)
    if flow is None:
        raise InputError("no flow loses that much in this pipe: check its length, bore and fittings", place="head")
    return flow


def diameter_for_head(pipe: PipeRun, flow: float, head: float, kinematic_viscosity: float) -> float:
    """The bore in m at which `pipe`, whose own diameter is ignored, loses `head`.

    >>> round(diameter_for_head(PipeRun(1000.0, 1.0, 0.002), 0.1, 9.54, 1e-6), 3)
    0.31
    """
    require_positive(head=head)

    def spare_head(diameter: float) -> float:
        return head - pipe_loss(replace(pipe, diameter=diameter), flow, kinematic_viscosity).head

    diameter = find_root(spare_head, max(1e-4, 2.01 * pipe.roughness), 100.0)
    if diameter is None:
        raise InputError("no bore up to 100 m loses that much: check the flow, length and roughness", place="head")
    return diameter


def find_root(rising: Callable[[float], float], lowest: float, highest: float) -> float | None:
    """Where a rising function crosses zero between two positive bounds, or None if it does not.

    Bisection, because friction jumps at the end of laminar flow; on the logarithm, because the bounds are far apart.
    """
    if not (lowest < highest and rising(lowest) < 0 < rising(highest)):
        return None
    bounds = math.log(lowest), math.log(highest)
    return math.exp(bisect(lambda logarithm: rising(math.exp(logarithm)), *bounds, xtol=1e-12))
