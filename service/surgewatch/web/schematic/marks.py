"""Where in the network the risks lie, which is where a schematic has colour."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from surgewatch.acceptance.accepted import only_cuts_supply
from surgewatch.acceptance.extent import AMPLE, extent_of
from surgewatch.core.arrays import Bools
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.risk.assessment import Assessment
from surgewatch.status.snapshot import Snapshot


class Threat(NamedTuple):
    assessment: Assessment
    severity: Severity
    margin: float
    """The least in the pipes that were asked about."""
    is_there: bool
    """It crosses a limit in them, or has its telling place there. A loss of supply alone has none."""
    needs_action: bool


def pressing_pipes(snapshot: Snapshot, assessment: Assessment) -> Bools:
    """By link, where a contingency calls for action. One that has outgrown its acceptance does only where it has."""
    pressing = np.full(len(snapshot.model.network.links), snapshot.needs_action(assessment))
    acceptance, tolerance = snapshot.accepted.risks.get(assessment.name), snapshot.accepted.tolerance
    if pressing.any() and acceptance and (now := extent_of(assessment)):
        worse = [
            link
            for (side, link), margin in now.pipes.items()
            if margin < min(tolerance.least_in_a_pipe(side, acceptance.extent.pipes.get((side, link), AMPLE)), 0.0)
        ]
        return np.isin(np.arange(len(pressing)), worse) if worse else pressing
    return pressing


def worst_threat(snapshot: Snapshot, pipes: Iterable[int]) -> Threat | None:
    """Of the contingencies that are known: what needs action first, then the more severe, then the least margin."""
    chosen, index, found = list(pipes), snapshot.model.network.links.index, []
    zones = {snapshot.zones.of_link(snapshot.model.network.links.ids[pipe]) for pipe in chosen[:1]}

    def reaches(assessment: Assessment) -> bool:
        return bool(snapshot.screening and snapshot.screening.shown[assessment.name].zones & zones)

    for assessment in snapshot.assessments:
        if (verdict := assessment.verdict) and (severity := snapshot.severity(assessment)) != "unknown":
            margin = float(np.fmin.reduce(verdict.pipe_margins[chosen], initial=np.inf))
            is_there = severity != "ok" and (margin < 0 or index[verdict.telling.place.pipe] in chosen)
            is_there = is_there and not only_cuts_supply(assessment)
            if np.isfinite(margin) and (is_there or reaches(assessment)):
                needs_action = is_there and bool(pressing_pipes(snapshot, assessment)[chosen].any())
                found.append(Threat(assessment, severity, margin, is_there, needs_action))
    return min(
        found,
        key=lambda threat: (
            not threat.needs_action,
            -SEVERITY_RANK[threat.severity] * threat.is_there,
            round(threat.margin),
        ),
        default=None,
    )
