"""How bad a risk is. One margin cannot tell, since a low pressure stops at vapour pressure."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.limits import Extreme

STEADY = "steady:limits"
"""The name under which places that are past a limit without any surge are accepted."""

# A level main that hovers at its limit crosses it all at once, so the length needs more room than the margins.
LONGER_BY_SHARE, LONGER_BY_METRES = 0.25, 200.0
_OF_THE_METHOD = ("coarse_step", "cut_short")
# That one vessel may drain says nothing of another.
OF_A_VESSEL = ("vessel_drains", "vessel_nearly_drains")
_IMPLIED = {"vessel_drains": "vessel_nearly_drains", "tank_empties": "tank_nearly_empties"}


@dataclass(frozen=True)
class Extent:
    severity: Severity
    upper_margin: float
    lower_margin: float
    length: float
    """Metres of main past a limit."""
    kinds: frozenset[str]
    """Of the findings that do harm; a vessel's as KIND:VESSEL. For the steady state, the pipes past a limit."""

    @property
    def margin(self) -> float:
        return min(self.upper_margin, self.lower_margin)


def extent_of(assessment: Assessment) -> Extent | None:
    """None for one that could not be judged, which nobody can accept."""
    if (verdict := assessment.verdict) is None or assessment.severity == "unknown":
        return None
    kinds = {
        f"{finding.kind}:{finding.subject}" if finding.kind in OF_A_VESSEL else finding.kind
        for finding in assessment.findings
        if (finding.level != "note" and finding.kind not in _OF_THE_METHOD) or finding.kind == "column_separation"
    }
    kinds |= {"supply_lost"} if assessment.evidence.supply_lost else set()
    margins = verdict.upper.margin, verdict.lower.margin
    return Extent(assessment.severity, *margins, verdict.length_past_limit, frozenset(kinds))


def steady_extent(violations: Sequence[Extreme]) -> Extent | None:
    if not violations:
        return None
    upper, lower = (
        min((extreme.margin for extreme in violations if extreme.side == side), default=0.0)
        for side in ("upper", "lower")
    )
    return Extent("warning", upper, lower, 0.0, frozenset(extreme.place.pipe for extreme in violations))


def worst_of(extents: Iterable[Extent | None]) -> Extent | None:
    """Each measure at its own worst."""
    if not (known := [extent for extent in extents if extent]):
        return None
    return Extent(
        max((extent.severity for extent in known), key=SEVERITY_RANK.__getitem__),
        min(extent.upper_margin for extent in known),
        min(extent.lower_margin for extent in known),
        max(extent.length for extent in known),
        frozenset[str]().union(*(extent.kinds for extent in known)),
    )


def _in_words(finding: str) -> str:
    kind, _, vessel = finding.partition(":")
    return kind.replace("_", " ").replace("vessel", f"vessel {vessel}".strip())


def excesses(now: Extent, accepted: Extent, tolerance: float, display: Display) -> Iterator[str]:
    """A clause for each way in which a risk is worse than was accepted. `tolerance` is in pascals."""
    for side, margin, allowed in (
        ("upper", now.upper_margin, accepted.upper_margin),
        ("lower", now.lower_margin, accepted.lower_margin),
    ):
        # A margin that shrinks is no news while it keeps its limit and is not the least.
        matters_below = min(allowed, max(accepted.margin, 0.0)) - tolerance
        if margin < matters_below or margin < 0 <= allowed - tolerance:
            shown = display.pressure(margin), display.pressure(allowed)
            yield f"its {side} margin is {shown[0]}, where {shown[1]} was accepted"
    if now.length > accepted.length + max(LONGER_BY_SHARE * accepted.length, LONGER_BY_METRES):
        lengths = display.length(now.length), display.length(accepted.length)
        yield f"{lengths[0]} of main would be past a limit, where {lengths[1]} was accepted"
    parts = (kind.partition(":") for kind in accepted.kinds)
    known = accepted.kinds | {_IMPLIED[kind] + colon + vessel for kind, colon, vessel in parts if kind in _IMPLIED}
    if new := sorted(map(_in_words, now.kinds - known)):
        yield f"it has {'a new finding' if len(new) == 1 else 'new findings'}, {listed(new)}"
    if SEVERITY_RANK[now.severity] > SEVERITY_RANK[accepted.severity]:
        yield f"it is {now.severity}, and was accepted as a {accepted.severity}"
