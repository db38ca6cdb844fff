"""When a contingency counts as cured: it is ok by enough for its alarm to end, or it is as it was accepted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from surgewatch.risk.assessment import Assessment
from surgewatch.risk.limits import WARNING_SHARE, Verdict

# A recommended value clears the dead band by this factor, and the warning by this share of the room at least.
RESERVE, LEAST_SHARE_LEFT = 1.5, 0.03


def _room(verdict: Verdict) -> float:
    return verdict.tightest.margin / (1 - verdict.share_used)


def warning_margin(verdict: Verdict) -> float | None:
    """The margin below which it warns. None when a limit is crossed.

    The warning is about the share used at the tightest place, and an alarm counts in the least margin anywhere.
    """
    if verdict.share_used >= 1:
        return None
    to_warning = (WARNING_SHARE - verdict.share_used) * _room(verdict)
    return max(verdict.margin - to_warning, 0.0) if to_warning > 0 else (1 - WARNING_SHARE) * _room(verdict)


def surge_is_ok(assessment: Assessment) -> bool:
    """No surge remedy prevents a loss of supply, or keeps a vessel from emptying into the part that is cut off."""
    evidence = assessment.evidence
    if evidence.supply_lost:
        findings = tuple(found for found in evidence.findings if found.level != "warning" or not _is_store(found.kind))
        evidence = replace(evidence, supply_lost=None, findings=findings)
    return evidence.severity == "ok"


def _is_store(kind: str) -> bool:
    return kind.startswith(("vessel_", "tank_"))


@dataclass(frozen=True)
class Goal:
    accepts: Callable[[Assessment, float], bool] = lambda _assessment, _reserve: False
    """Whether an outcome is as accepted for the contingency of its name, with these pascals off the tolerance."""
    dead_band: float = 10_000.0
    """The alarms'."""
    reviewed: bool = False
    """Whether the site has accepted anything, which changes how its alarms are grouped."""

    def is_accepted(self, assessment: Assessment) -> bool:
        return self.accepts(assessment, 0.0)

    def is_settled(self, assessment: Assessment) -> bool:
        """Accepted, and by enough that an alarm for it would have ended."""
        return self.accepts(assessment, self.dead_band)

    def is_kept(self, assessment: Assessment) -> bool:
        """Whether it is on the right side of the bare limit."""
        return assessment.is_safe or self.is_accepted(assessment)

    def is_reached(self, assessment: Assessment) -> bool:
        """Whether its surge would hold no alarm up."""
        verdict = assessment.verdict
        if verdict and surge_is_ok(assessment):
            threshold = warning_margin(verdict) or 0.0
            if verdict.margin - threshold >= min(self.dead_band, threshold):
                return True
        return self.is_settled(assessment)

    def has_reserve(self, assessment: Assessment) -> bool:
        """The same, with room for noise and for a setting that is not met exactly."""
        verdict = assessment.verdict
        if verdict and surge_is_ok(assessment):
            band = min(self.dead_band / max(_room(verdict), 1.0), 1 - WARNING_SHARE)
            if WARNING_SHARE - verdict.share_used >= max(RESERVE * band, LEAST_SHARE_LEFT):
                return True
        return self.accepts(assessment, math.inf)
