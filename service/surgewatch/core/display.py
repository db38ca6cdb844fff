"""Pressures, flows and places in the units that people read them in."""

import math
from dataclasses import dataclass

from surgewatch.core.units import conversion, convert


@dataclass(frozen=True)
class Place:
    pipe: str
    chainage: float
    node: str | None
    """Where the place is an end of the pipe."""


@dataclass(frozen=True)
class Display:
    """The units in which people read pressures, flows and lengths."""

    pressure_unit: str = "bar"
    flow_unit: str = "l/s"
    length_unit: str = "m"

    def pressure(self, pascals: float) -> str:
        """
        >>> Display().pressure(1.94e6), Display().pressure(-31_000), Display("psi").pressure(1.6e6)
        ('19.4 bar', '-0.31 bar', '232 psi')
        """
        return f"{_three_figures(self.pressure_value(pascals))} {self.pressure_unit}"

    def pressures(self, first: float, second: float) -> tuple[str, str]:
        """Two that are compared, with as many figures as it takes to tell them apart, down to a pascal.

        >>> Display().pressures(1.203e6, 1.2e6), Display().pressures(-120, 0)
        (('12.03 bar', '12 bar'), ('-0.001 bar', '0 bar'))
        >>> Display("psi").pressures(1.6e6, 1.6e6 + 1e-6)
        ('232 psi', '232 psi')
        """
        values = self.pressure_value(first), self.pressure_value(second)
        decimals = [_decimals(value) for value in values]
        if 1 <= abs(first - second) < math.inf:
            while round(values[0], min(decimals)) == round(values[1], min(decimals)):
                decimals = [min(decimals) + 1] * 2
        rounded = (round(value, places) + 0.0 for value, places in zip(values, decimals, strict=True))
        one, other = (f"{value:.8f}".rstrip("0").rstrip(".") for value in rounded)
        return f"{one} {self.pressure_unit}", f"{other} {self.pressure_unit}"

    def pressure_value(self, pascals: float) -> float:
        return convert(pascals, "Pa", _as_pressure_unit(self.pressure_unit))

    def flow(self, cubic_metres_a_second: float) -> str:
        return f"{_three_figures(convert(cubic_metres_a_second, 'm^3/s', self.flow_unit))} {self.flow_unit}"

    def height(self, metres: float) -> str:
        return f"{convert(metres, 'm', self.length_unit):.1f} {self.length_unit}"

    def length(self, metres: float) -> str:
        return f"{convert(metres, 'm', self.length_unit):,.0f} {self.length_unit}"

    def place(self, place: Place) -> str:
        """
        >>> Display().place(Place("P1", 1219.2, None)), Display(length_unit="ft").place(Place("P1", 1219.2, None))
        ('km 1.2 of pipe P1', '4,000 ft of pipe P1')
        """
        if place.node is not None:
            return f"node {place.node}"
        if self.length_unit == "m" and place.chainage >= 1000:
            return f"km {place.chainage / 1000:.1f} of pipe {place.pipe}"
        return f"{self.length(place.chainage)} of pipe {place.pipe}"


def pascals_in(pressure_unit: str) -> float:
    return conversion(_as_pressure_unit(pressure_unit), "Pa")[0]


def _as_pressure_unit(unit: str) -> str:
    return "mH2O" if unit == "m" else unit


def _three_figures(value: float) -> str:
    """With two decimals at most, unlike `formatting.figures`: a reading near zero gains no false precision."""
    return f"{round(value, _decimals(value)) + 0.0:g}"


def _decimals(value: float) -> int:
    return 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
