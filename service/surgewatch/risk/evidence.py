"""What a contingency's severity rests on. "ok" is a claim: it is made here alone, and only when nothing is lacking."""

from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.severity import Severity
from surgewatch.risk.limits import WARNING_SHARE, Verdict
from surgewatch.risk.supply import SupplyLoss
from surgewatch.transient.result import Finding


@dataclass(frozen=True)
class Guess:
    """A value that the model lacks, under the model file's `key`."""

    element: str
    key: str
    message: str


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Guesses that, within their plausible ranges, would put the outcome on the other side of a limit."""

    guesses: tuple[Guess, ...]
    phrases: tuple[str, ...]
    """The same in words, such as "the kind of valve V1"."""
    otherwise: "Evidence"
    """A run with such values."""
    is_singled_out: bool = True
    """False where more runs could tell which of them matter, and nobody has asked."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """The first four have no default, so that whoever judges must say how each stands."""

    start_is_believable: bool
    reached_its_end: bool
    grid_resolves_it: bool
    verdict: Verdict | None
    """None when the simulation failed."""
    findings: tuple[Finding, ...] = ()
    supply_lost: SupplyLoss | None = None
    rests_on: Sensitivity | None = None

    @property
    def guesses(self) -> tuple[Guess, ...]:
        return self.rests_on.guesses if self.rests_on else ()

    @property
    def warns_of_guesses_alone(self) -> bool:
        return self.severity == "warning" and replace(self, rests_on=None).severity == "ok"

    @property
    def severity(self) -> Severity:
        levels, verdict = {finding.level for finding in self.findings}, self.verdict
        if not self.start_is_believable or verdict is None or not np.isfinite(verdict.margin):
            return "unknown"
        # What has happened already does not need the rest of the run.
        if verdict.margin < 0 or "critical" in levels:
            return "critical"
        if not self.reached_its_end or "unknown" in levels:
            return "unknown"
        earned = (
            self.grid_resolves_it
            and verdict.share_used <= WARNING_SHARE
            and levels <= {"note"}
            and self.supply_lost is None
            and self.rests_on is None
        )
        return "ok" if earned else "warning"


def no_evidence(*findings: Finding, start_is_believable: bool = True) -> Evidence:
    return Evidence(start_is_believable, reached_its_end=False, grid_resolves_it=False, verdict=None, findings=findings)
