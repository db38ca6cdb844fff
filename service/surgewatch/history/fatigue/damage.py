"""Miner's sum, from the user's curve or the material's."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.history.fatigue.rainflow import Cycles
from surgewatch.network.model import Model
from surgewatch.site.events import FatigueCurve, FatigueSettings
from surgewatch.site.sensors import Sensor

_PSI = 6894.757293168
_VINSON_EXPONENT = 4.906
_VINSON_BASE = 450 * _PSI
"""The hoop stress from which his test cycles rose (Moser and Folkman, Buried Pipe Design, chapter 4)."""


@dataclass(frozen=True)
class Damage:
    pipe: str | None
    miner_sum: float | None
    """None when no curve applies; failure is expected at 1."""
    basis: str
    """The curve that was used, or why there is none."""


@dataclass(frozen=True)
class PipeCurve:
    """A pipe's fatigue curve. Pipes that wear alike have equal ones."""

    basis: str
    """Where it comes from, or why there is none."""
    stated: FatigueCurve | None = None
    hoop: float | None = None
    """For PVC: the hoop stress over the pressure."""

    @property
    def applies(self) -> bool:
        return self.stated is not None or self.hoop is not None

    def damage_of_each(self, ranges: Floats, peaks: Floats) -> Floats:
        """Of cycles with these ranges and highest pressures in the pipe. NaN where no curve applies."""
        if self.stated:
            each = (ranges / self.stated.range) ** self.stated.exponent / self.stated.cycles
            return np.where(ranges >= self.stated.endurance_limit, each, 0.0)
        if self.hoop:
            return pvc_damage(ranges * self.hoop, peaks * self.hoop)
        return np.full(np.shape(ranges), np.nan)


def vinson_cycles(peak_hoop_stress: Floats) -> Floats:
    """Cycles to failure of PVC pipe after Vinson: 5.05e21 / stress^4.906, with the stress in psi. Takes pascals.

    >>> round(float(vinson_cycles(np.array([2000 * _PSI]))[0]), -3)
    322000.0
    """
    cycles: Floats = 5.05e21 / np.maximum(peak_hoop_stress / _PSI, 1e-3) ** _VINSON_EXPONENT
    return cycles


def pvc_damage(stress_range: Floats, peak_stress: Floats) -> Floats:
    """The share of a PVC pipe's life that one cycle of hoop stress takes.

    Vinson's curve knows only the peak, since all his cycles rose from near zero. A cycle of a smaller range counts as
    Smith, Watson and Topper have it: the stress that matters is the root of the peak times the range.

    >>> full, half = pvc_damage(np.array([1550, 775]) * _PSI, np.full(2, 2000 * _PSI)).tolist()
    >>> round(1 / full, -3), round(full / half, 2)
    (322000.0, 5.48)
    """
    tested = np.maximum(np.maximum(peak_stress - _VINSON_BASE, peak_stress / 2), 1.0)
    each: Floats = np.minimum(stress_range / tested, 1.0) ** (_VINSON_EXPONENT / 2) / vinson_cycles(peak_stress)
    return each


def damage(cycles: Cycles, sensor: Sensor, model: Model, settings: FatigueSettings) -> Damage:
    """That of the most damaged pipe at the sensor."""
    found = []
    for pipe in sensor.pipes:
        curve = pipe_curve(pipe, model, settings)
        total = float(cycles.counts @ curve.damage_of_each(cycles.ranges, cycles.peaks + sensor.lift))
        found.append(Damage(model.network.links.ids[pipe], total if curve.applies else None, curve.basis))
    none = Damage(None, None, "No curve applies: the sensor is at no pipe under pressure.")
    return max(found, key=lambda damage: -1.0 if damage.miner_sum is None else damage.miner_sum, default=none)


def pipe_curve(pipe: int, model: Model, settings: FatigueSettings) -> PipeCurve:
    name, material = model.network.links.ids[pipe], model.pipes.material[pipe]
    matching = [key for key in settings.curves if key == name] or [k for k in settings.curves if fnmatchcase(name, k)]
    if matching:
        return PipeCurve(f'The site\'s curve "{matching[-1]}".', stated=settings.curves[matching[-1]])
    wall = float(model.pipes.wall_thickness[pipe])
    if material == "PVC":
        if np.isnan(wall):
            return PipeCurve("No curve applies: that for PVC needs the pipe's wall_thickness.")
        hoop = float(model.network.links.diameter[pipe] + wall) / (2 * wall)
        return PipeCurve("Vinson's curve for PVC, with small ranges counted for less.", hoop=hoop)
    if material == "PE":
        return PipeCurve("No curve applies: tough polyethylene is not de-rated for pressure cycles.")
    lacking = f"none is built in for {material}" if material else "the pipe's material is not known"
    return PipeCurve(f"No curve applies: {lacking}. Give one under [fatigue.curves].")


def remaining_life(used: float, rate: float) -> float:
    """Seconds until Miner's sum reaches 1 from `used`, at a `rate` for each second. NaN if that is not known.

    >>> remaining_life(0.5, 0.001), remaining_life(0.5, 0.0), remaining_life(1.0, np.nan)
    (500.0, inf, 0.0)
    """
    if used >= 1:
        return 0.0
    return float((1 - used) / rate) if rate else np.inf
