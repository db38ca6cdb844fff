"""The result of designing protection."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from surgewatch.network.model import Model
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.limits import Extreme
from surgewatch.study.operating_state import OperatingState
from surgewatch.study.protection.costs import Costs, Kind
from surgewatch.study.protection.measures import Design, Measure

Reason = Literal[
    "end_state", "guesses", "no_design", "work", "not_run", "unknown", "worse", "supply_lost", "near_limit"
]


@dataclass(frozen=True)
class Cure:
    """The measures for the contingencies that have one cause, such as the trips of a station."""

    names: tuple[str, ...]
    measures: tuple[Measure, ...]
    second_best: tuple[Measure, ...] | None = None
    rests_on: tuple[str, ...] = ()
    """In words, the guesses with whose true values the measures might not be needed."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """A contingency in one state, without and with the design."""

    state: OperatingState
    before: Assessment | None
    """None for the closure of a valve that the design adds."""
    after: Assessment

    @property
    def name(self) -> str:
        return (self.before or self.after).name


@dataclass(frozen=True, eq=False)
class Uncured:
    names: tuple[str, ...]
    reason: Reason
    worst: Comparison
    lasting: Extreme | None = None
    """Where the pressure stays past a limit when all has come to rest."""
    kinds_tried: tuple[Kind, ...] = ()
    is_eased: bool = False


@dataclass(frozen=True)
class Verification:
    runs: int
    states: int
    refinements: tuple[int, ...]
    """By how much the finer grids divided the time step."""
    water_left: Mapping[str, float]
    """By vessel, the least share of its volume that was water in any load case."""
    cut_short: tuple[str, ...]
    """The contingencies whose search reached the limit on its work."""


@dataclass(frozen=True, eq=False)
class Protection:
    design: Design
    runner_up: Design | None
    """The design with its dearest cure replaced by the cheapest of another kind. It is verified in the same way."""
    cures: tuple[Cure, ...]
    costs: Costs
    model: Model
    """With the design in it."""
    comparisons: tuple[Comparison, ...]
    """Of each contingency, in the state that was worst without the design and the one that is with it. Worst first."""
    uncured: tuple[Uncured, ...]
    verification: Verification
