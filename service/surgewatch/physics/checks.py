"""Guards for the formulas that people call by hand. An error's place is the name of the argument."""

import math

from surgewatch.errors import InputError


def require_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError("must be greater than zero", place=name)


def require_not_negative(**values: float) -> None:
    for name, value in values.items():
        if not 0 <= value < math.inf:
            raise InputError("must not be negative", place=name)


def outside_range(formula: str, quantity: str, value: float, lowest: float, highest: float) -> list[str]:
    """A warning when a formula is used beyond what it was fitted to, or none.

    >>> outside_range("Blasius", "a Reynolds number", 1e6, 3000, 2e5)
    ['Blasius holds for a Reynolds number from 3000 to 200000, and here it is 1e+06.']
    """
    if lowest <= value <= highest:
        return []
    span = f"from {lowest:g} " + (f"to {highest:g}" if highest < math.inf else "up")
    return [f"{formula[0].upper()}{formula[1:]} holds for {quantity} {span}, and here it is {value:.4g}."]
