"""Each contingency with the design in place, as screening judges it, and why some are not cured."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from surgewatch.network.model import Model
from surgewatch.risk.assessment import Assessment, failed, worst_first
from surgewatch.risk.contingencies import Contingency, derive_contingencies, restated
from surgewatch.risk.limits import WARNING_SHARE, Extreme, stated_limits
from surgewatch.study.protection.costs import KINDS
from surgewatch.study.protection.hazards import Exposure, is_hazard, nearest_first
from surgewatch.study.protection.load_cases import Duty, LoadCase, Runs
from surgewatch.study.protection.measures import Design, protected
from surgewatch.study.protection.protection import Comparison, Reason, Uncured
from surgewatch.study.protection.requirements import NO_WORSE, Judge
from surgewatch.study.protection.response import Response
from surgewatch.study.protection.search import Search

# Verifying a duty takes about this many runs.
RUNS_OF_AN_AUDIT = 8
NOT_RUN_AGAIN = "It was not run again with the design."


def to_audit(judge: Judge, design: Design, exposures: Sequence[Exposure], work: float) -> list[Duty]:
    """The duties that the design is for. Then, as the work allows, the others that it acts on: the nearest first, and
    every contingency in its worst state before any in a second one."""
    model, runs = judge.runs.model, judge.runs
    nodes, links = model.network.nodes, model.network.links
    places = [
        nodes.index[its.element] if "node" in its.values else int(links.end[links.index[its.element]])
        for its in design.measures
    ]
    worst = nearest_first(model, (duty for exposure in exposures for duty in exposure.judged[:1]), places)
    rest = nearest_first(model, (duty for exposure in exposures for duty in exposure.judged[1:]), places)
    chosen = []
    for duty in dict.fromkeys([*worst, *rest]):
        is_extra = judge.requirements.get(duty, NO_WORSE) == NO_WORSE and runs.acting(design, duty).measures
        cost = RUNS_OF_AN_AUDIT * runs.work_of_a_run(duty) if is_extra else 0.0
        if cost <= work:
            chosen.append(duty)
            work -= cost
    return chosen


def compare(
    runs: Runs, design: Design, model: Model, exposures: Sequence[Exposure], audited: Sequence[Duty]
) -> tuple[Comparison, ...]:
    """`model` has the design in it. What no measure acts on keeps the survey's assessment."""
    dear = [exposure for exposure in exposures if not any(map(runs.is_cheap, set(exposure.duties) & set(audited)))]
    with runs.foreseeing(lambda scout, one: _compared(scout, design, model, [one], audited), dear):
        return _compared(runs, design, model, exposures, audited)


def _compared(
    runs: Runs, design: Design, model: Model, exposures: Sequence[Exposure], audited: Sequence[Duty]
) -> tuple[Comparison, ...]:
    found = []
    for exposure in exposures:
        acted_on = [duty for duty in exposure.duties if runs.acting(design, duty).measures]
        run_again = [duty for duty in acted_on if duty in audited]
        tightest = max(run_again, key=lambda duty: runs.response(design, LoadCase(duty)).share_used, default=None)
        unjudged = [duty for duty, its in exposure.duties.items() if its.assessment.severity == "unknown"]
        for duty in dict.fromkeys(filter(None, [next(iter(exposure.duties)), tightest, *unjudged[:1]])):
            outcome = exposure.duties[duty]
            after = before = outcome.assessment
            if duty in run_again:
                contingency = _in_the_protected(model, duty, before.contingency)
                after = replace(runs.screened(design, duty, named=True), contingency=contingency)
            elif duty in acted_on and before.is_safe and not exposure.is_hazard:
                after = failed(before.contingency, NOT_RUN_AGAIN)
            found.append(Comparison(outcome.operating, None if exposure.is_new else before, after))
        # The tightest state may keep the supply, and must not make the contingency look ok.
        if exposure.cutting_off and all(its.after.severity == "ok" for its in found if its.name == exposure.name):
            duty, outcome = exposure.cutting_off
            contingency = _in_the_protected(model, duty, outcome.assessment.contingency)
            after = (
                runs.screened(design, duty, named=True) if runs.acting(design, duty).measures else outcome.assessment
            )
            found.append(Comparison(outcome.operating, outcome.assessment, replace(after, contingency=contingency)))
    return tuple(sorted(found, key=lambda comparison: worst_first(comparison.after)))


def _in_the_protected(model: Model, duty: Duty, contingency: Contingency) -> Contingency:
    """A closure or a start has its new time, also in its description."""
    same = (its for its in derive_contingencies(model, duty.state) if its.elements == contingency.elements)
    described = next(same, contingency) if contingency.elements else contingency
    return replace(restated(model, duty.state, contingency), description=described.description)


def uncured(
    judge: Judge,
    design: Design,
    exposures: Sequence[Exposure],
    comparisons: Sequence[Comparison],
    searches: Mapping[str, Search],
    failures: Sequence[LoadCase],
) -> tuple[Uncured, ...]:
    """Every contingency that is not ok in the end, worst first. Those of one cause and reason are told together."""
    model, failing = protected(judge.runs.model, design), {failure.duty for failure in failures}
    worst = {comparison.name: comparison for comparison in reversed(comparisons)}
    together: dict[object, list[Uncured]] = defaultdict(list)
    for name in dict.fromkeys(comparison.name for comparison in comparisons):
        own = [exposure for exposure in exposures if exposure.name == name]
        duties, after, search = [duty for its in own for duty in its.duties], worst[name].after, searches.get(name)
        lasting, reason = None, _lesser_reason(after)
        if failing.intersection(duties):
            reason = "worse"
        elif is_hazard(model, after):
            responses = (judge.runs.response(design, LoadCase(duty)) for duty in duties if search)
            lasting = next(filter(None, (_lasting(model, response) for response in responses)), None)
            by_guesses = after.is_safe and after.evidence.rests_on is not None
            reason = "end_state" if lasting else "work" if not search else "guesses" if by_guesses else "no_design"
        if reason:
            tried = tuple(kind for kind in KINDS if search and kind in search.kinds_tried)
            is_eased = any(judge.requirements.get(duty, NO_WORSE).overrun is not None for duty in duties)
            key = reason if reason in ("work", "not_run", "supply_lost", "near_limit") else (reason, search or name)
            together[key].append(Uncured((name,), reason, worst[name], lasting, tried, is_eased))
    return tuple(replace(same[0], names=tuple(its.names[0] for its in same)) for same in together.values())


def _lesser_reason(assessment: Assessment) -> Reason | None:
    if assessment.verdict is None or assessment.severity == "unknown":
        return "not_run" if any(finding.message == NOT_RUN_AGAIN for finding in assessment.findings) else "unknown"
    if assessment.evidence.supply_lost:
        return "supply_lost"
    return "near_limit" if assessment.verdict.share_used > WARNING_SHARE else None


def _lasting(model: Model, response: Response) -> Extreme | None:
    for (side, strain), limits in zip(response.strains.items(), stated_limits(model), strict=False):
        if (past := strain.settled > 1).any():
            beyond = np.abs(strain.settled_pressure - limits[strain.link])
            point = int(np.argmax(np.where(past, beyond, -1.0)))
            pressure, limit = float(strain.settled_pressure[point]), float(limits[strain.link[point]])
            return Extreme(side, strain.place(model, point), np.inf, pressure, limit)
    return None
