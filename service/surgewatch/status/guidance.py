"""What follows a screening: the advice, and how sure the verdicts are."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from surgewatch.risk.advice.adviser import Advice
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Guidance:
    """By contingency. It follows the screening, the worst first."""

    advice: Mapping[str, Advice] = field(default_factory=dict)
    uncertainty: Mapping[str, Uncertainty] = field(default_factory=dict)
    without_vessel: Assessment | None = None
    """A power failure without the vessels whose air is not measured."""
