"""The acceptances in force, and which risks are news in their light."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Literal

from surgewatch.acceptance.excess import Tolerance, excesses, worse_elsewhere
from surgewatch.acceptance.extent import STEADY, Extent, extent_of, standing_key
from surgewatch.core.display import Display
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.causes import Whereabouts
from surgewatch.risk.limits import Extreme

Basis = Literal["study", "present"]
"""Where the accepted figures come from: every state of normal operation, or the state of the moment."""

# A store feeds a part that has lost its supply until it is empty. Elsewhere that would be critical.
_OF_A_LOST_SUPPLY = ("vessel_drains", "vessel_nearly_drains", "tank_empties", "tank_nearly_empties")


@dataclass(frozen=True)
class Act:
    """What one person accepted or withdrew at one time."""

    id: int
    time: datetime
    user: str
    reason: str
    review_by: date | None
    """None for a withdrawal."""
    model: str
    """The digest of the model as it then was."""
    basis: Basis | None
    accepted: tuple[str, ...]
    withdrawn: tuple[str, ...]


@dataclass(frozen=True)
class Acceptance:
    extent: Extent
    act: Act


def only_cuts_supply(assessment: Assessment) -> bool:
    """Shutting the only feed of a district is an operator's choice, and no surge."""
    evidence = assessment.evidence
    if assessment.contingency.kind != "close" or assessment.severity != "warning" or not evidence.supply_lost:
        return False
    others = tuple(finding for finding in evidence.findings if finding.kind not in _OF_A_LOST_SUPPLY)
    return replace(evidence, supply_lost=None, findings=others).severity == "ok"


@dataclass(frozen=True, eq=False)
class Accepted:
    """With none in force, every risk is news."""

    risks: Mapping[str, Acceptance] = field(default_factory=dict)
    tolerance: Tolerance = field(default_factory=Tolerance)
    model: str = ""
    """The digest of the model as it is now."""
    links: Sequence[str] = ()
    """The ids of that model's links."""

    def narrowed(self, dead_band: float) -> "Accepted":
        """For a risk that is in alarm, and for the goal of advice."""
        pascals = self.tolerance.pascals
        return replace(self, tolerance=Tolerance(pascals, min(dead_band, pascals)))

    def excesses(self, assessment: Assessment, display: Display) -> list[str]:
        """The ways in which it is worse than was accepted."""
        pair = self._now_and_accepted(assessment)
        return excesses(*pair, self.tolerance, self.links, display) if pair else []

    def worse_elsewhere(self, assessment: Assessment) -> Whereabouts | None:
        pair = self._now_and_accepted(assessment)
        return worse_elsewhere(*pair, self.tolerance) if pair else None

    def holds(self, assessment: Assessment) -> bool:
        """Whether it has been accepted, and is no worse than that."""
        is_judged = assessment.severity != "unknown"
        return is_judged and assessment.name in self.risks and not self.excesses(assessment, Display())

    def is_news(self, assessment: Assessment) -> bool:
        return assessment.severity != "ok" and not (self.holds(assessment) or only_cuts_supply(assessment))

    def steady_news(self, violations: Sequence[Extreme]) -> list[Extreme]:
        """The places that are newly past a limit without any surge, or further than was accepted."""
        if (acceptance := self.risks.get(STEADY)) is None:
            return list(violations)
        known, slack = acceptance.extent.standing, self.tolerance.pascals - self.tolerance.dead_band
        return [extreme for extreme in violations if extreme.margin < known.get(standing_key(extreme), 0.0) - slack]

    def review(self, name: str, today: date) -> str | None:
        """Why an acceptance should be looked at again. It stays in force meanwhile."""
        act = self.risks[name].act
        if act.model != self.model:
            return "the model has changed since"
        return "its review date has passed" if act.review_by and today > act.review_by else None

    def _now_and_accepted(self, assessment: Assessment) -> tuple[Extent, Extent] | None:
        acceptance = self.risks.get(assessment.name)
        now = extent_of(assessment) if acceptance and assessment.severity != "ok" else None
        return (now, acceptance.extent) if now and acceptance else None
