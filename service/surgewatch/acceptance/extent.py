"""How bad a risk is, and where. One margin cannot tell, since a low pressure stops at vapour pressure."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.limits import Extreme, Side

STEADY = "steady:limits"
"""The name under which places that are past a limit without any surge are accepted."""

# In pascals. A pipe with more margin than this is not recorded, and counts as one that has just this much.
AMPLE = 100_000.0
_OF_THE_METHOD = ("coarse_step", "cut_short")
_Key = TypeVar("_Key")


class Harm(NamedTuple):
    """A finding that does harm. That one vessel may drain says nothing of another."""

    kind: str
    subject: str = ""
    is_critical: bool = False


@dataclass(frozen=True)
class Extent:
    severity: Severity
    upper_margin: float
    lower_margin: float
    length: float = 0.0
    """Metres of main past a limit."""
    harms: frozenset[Harm] = frozenset()
    unsupplied: frozenset[str] = frozenset()
    """The nodes that lose their supply."""
    pipes: Mapping[tuple[Side, int], float] = field(default_factory=dict)
    """By side and link, the margins that are not ample."""
    standing: Mapping[tuple[Side, str], float] = field(default_factory=dict)
    """For the steady state, the margins of the places that are past a limit. See `standing_key`."""

    @property
    def margin(self) -> float:
        return min(self.upper_margin, self.lower_margin)


def extent_of(assessment: Assessment) -> Extent | None:
    """None for one that could not be judged, which nobody can accept."""
    if (verdict := assessment.verdict) is None or assessment.severity == "unknown":
        return None
    harms = {
        Harm(finding.kind, finding.subject, finding.level == "critical")
        for finding in assessment.findings
        if finding.level != "note" and finding.kind not in _OF_THE_METHOD
    }
    # Which pipe has the largest cavity is a matter of chance, and the pipes' margins tell where the column parts.
    harms |= {Harm(finding.kind) for finding in assessment.findings if finding.kind == "column_separation"}
    pipes: dict[tuple[Side, int], float] = {}
    for side in ("upper", "lower"):
        margins = verdict.upper_margins if side == "upper" else verdict.lower_margins
        links = np.flatnonzero(margins < AMPLE)
        pipes |= {(side, link): margin for link, margin in zip(links.tolist(), margins[links].tolist(), strict=True)}
    lost = assessment.evidence.supply_lost
    figures = verdict.upper.margin, verdict.lower.margin, verdict.length_past_limit
    return Extent(assessment.severity, *figures, frozenset(harms), frozenset(lost.nodes if lost else ()), pipes)


def standing_key(extreme: Extreme) -> tuple[Side, str]:
    place = extreme.place
    return extreme.side, f"node {place.node}" if place.node else f"pipe {place.pipe}"


def steady_extent(violations: Sequence[Extreme]) -> Extent | None:
    if not violations:
        return None
    upper, lower = (
        min((extreme.margin for extreme in violations if extreme.side == side), default=0.0)
        for side in ("upper", "lower")
    )
    return Extent("warning", upper, lower, standing=_least({standing_key(each): each.margin} for each in violations))


def worst_of(extents: Iterable[Extent | None]) -> Extent | None:
    """Each measure at its own worst."""
    if not (known := [extent for extent in extents if extent]):
        return None
    return Extent(
        max((extent.severity for extent in known), key=SEVERITY_RANK.__getitem__),
        min(extent.upper_margin for extent in known),
        min(extent.lower_margin for extent in known),
        max(extent.length for extent in known),
        frozenset[Harm]().union(*(extent.harms for extent in known)),
        frozenset[str]().union(*(extent.unsupplied for extent in known)),
        _least(extent.pipes for extent in known),
        _least(extent.standing for extent in known),
    )


def _least(margins: Iterable[Mapping[_Key, float]]) -> dict[_Key, float]:
    found: dict[_Key, float] = {}
    for own in margins:
        found |= {key: min(margin, found.get(key, margin)) for key, margin in own.items()}
    return found
