"""A steady fit that keeps faults out of the ordinary parameters: it is repeated until its review finds no more."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.calibration.parameters import Parameter
from surgewatch.calibration.steady.cases import Case, tags_of, take_on, without_tags
from surgewatch.calibration.steady.fault_scan import Finding
from surgewatch.calibration.steady.fitting import Solution, converge
from surgewatch.calibration.steady.intervals import spreads
from surgewatch.calibration.steady.linearisation import linearise
from surgewatch.calibration.steady.review import review
from surgewatch.calibration.steady.signatures import LOSSES, Fault
from surgewatch.calibration.steady.unknowns import Unknowns, belief
from surgewatch.calibration.steady.wrong_units import WrongScale, wrong_scales
from surgewatch.estimation.instruments import Role
from surgewatch.estimation.observer import Observer
from surgewatch.network.model import Model

_MOST_FITS, _FEWEST_CASES = 4, 3


@dataclass(frozen=True)
class Analysis:
    parameters: tuple[Parameter, ...]
    """As they hold at the end of the record."""
    wrong: tuple[WrongScale, ...]
    findings: tuple[Finding, ...]
    later: tuple[Finding, ...]
    """Changes in the held-out period, from which nothing is learnt."""
    suspicions: tuple[Finding, ...]
    left_out: frozenset[str]


def analyse(observer: Observer, model: Model, cases: Sequence[Case], held_out: Sequence[Case]) -> Analysis:
    """`model` is the uncalibrated one, and the fit is drawn toward its values. No parameters if no pressure is left."""
    take_on(observer, model, [])
    wrong = wrong_scales(observer, cases)
    found = _analyse(observer, model, cases, held_out, wrong)
    if suspects := {scale.tag for scale in wrong}.intersection(tags_of(observer, Role.FLOW)):
        # The fit may have found the shut valve that explains a meter.
        take_on(observer, model, found.parameters)
        if cleared := suspects - {scale.tag for scale in wrong_scales(observer, cases)}:
            return _analyse(observer, model, cases, held_out, [scale for scale in wrong if scale.tag not in cleared])
    return found


def _analyse(
    observer: Observer, model: Model, cases: Sequence[Case], held_out: Sequence[Case], wrong: Sequence[WrongScale]
) -> Analysis:
    left_out, learnt, meters = {scale.tag for scale in wrong}, list[Finding](), list[Finding]()
    if not any(case.readings.keys() - left_out & set(tags_of(observer, Role.HEAD)) for case in cases):
        return Analysis((), tuple(wrong), (), (), (), frozenset(left_out))
    for count in range(_MOST_FITS):
        solution = _fit(observer, model, without_tags(observer, cases, left_out), learnt)
        # No value is fitted to the later moments, but they tell whether a change has come to stay.
        ahead = linearise(observer, solution.unknowns, solution.vector, without_tags(observer, held_out, left_out))
        reviewed = review(replace(solution, points=[*solution.points, *ahead]), observer.zones)
        later = [finding for finding in reviewed.findings if _is_too_late(finding.fault, cases)]
        current = [finding for finding in reviewed.findings if finding not in later]
        # What else would do as well is told best before a fault enters the fit.
        current = [next((first for first in learnt if first.fault == new.fault), new) for new in current]
        changed = [finding for finding in current if finding.fault.cause == "meter"]
        wanted = [finding for finding in current if _is_learnt(finding.fault)]
        # A valve that is shut is beyond the linear review, so it stays as the fit has it.
        wanted += [finding for finding in learnt if finding.fault in reviewed.unreviewed]
        if count == _MOST_FITS - 1 or not (changed or _faults(wanted) != _faults(learnt)):
            break
        learnt, meters = wanted, meters + changed
        left_out |= {finding.fault.element for finding in changed}
    findings = [*meters, *(_sized(solution, finding) for finding in dict.fromkeys([*current, *wanted]))]
    rows = sum(len(point.misfit) for point in solution.points)
    found = spreads(solution, observer.zones, reviewed.doubts[:rows])
    parameters = solution.unknowns.parameters(solution.vector, held_out[-1].time, found)
    suspicions, omitted = reviewed.suspicions, frozenset(left_out)
    # A large change that is only linearised leaves a remainder, which would pass for a second one.
    later = sorted(later, key=lambda finding: -finding.gain)[:1]
    return Analysis(tuple(parameters), tuple(wrong), tuple(findings), tuple(later), suspicions, omitted)


def _is_too_late(fault: Fault, cases: Sequence[Case]) -> bool:
    return sum(fault.holds(case.time) for case in cases) < _FEWEST_CASES


def _is_learnt(fault: Fault) -> bool:
    """Lasting valves, offsets, heads and settings are for the fit itself to free."""
    return fault.cause == "leak" or not (fault.lasts or fault.cause in ("meter", "draw", "demand"))


def _faults(findings: Sequence[Finding]) -> set[Fault]:
    return {finding.fault for finding in findings}


def _fit(observer: Observer, model: Model, cases: Sequence[Case], learnt: Sequence[Finding]) -> Solution:
    heard = {tag for case in cases for tag in case.readings}
    sensors = [observer.instruments[tag] for tag in tags_of(observer, Role.HEAD) if tag in heard]
    nodes, gauged = model.network.nodes, {name for case in cases for name in case.conditions.heads}
    reservoirs = [nodes.ids[node] for node in nodes.reservoir_heads if nodes.ids[node] not in gauged]
    unknowns = Unknowns(model, sensors, reservoirs, [finding.fault for finding in learnt])
    vector = np.zeros(len(unknowns))
    vector[unknowns.is_fault] = [
        np.log1p(finding.size / (1 + belief(model, finding.fault.cause, finding.fault.element).own))
        if finding.fault.cause in LOSSES
        else finding.size
        for finding in learnt
    ]
    return converge(observer, unknowns, np.clip(vector, unknowns.lowest, unknowns.highest), cases)


def _sized(solution: Solution, finding: Finding) -> Finding:
    """With its size by the fit, which is not linearised."""
    unknowns = solution.unknowns
    if finding.fault not in unknowns.faults or finding.fault.cause in LOSSES:
        return finding
    return replace(finding, size=float(solution.vector[unknowns.is_fault][unknowns.faults.index(finding.fault)]))
