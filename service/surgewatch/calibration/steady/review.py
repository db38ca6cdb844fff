"""Chooses the few faults that explain a fit's readings best: leaks and changes, against valves and offsets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surgewatch.calibration.steady.fault_scan import TIE, FaultScan, Finding, price
from surgewatch.calibration.steady.fitting import SURPRISE, Solution
from surgewatch.calibration.steady.residuals import Residuals
from surgewatch.calibration.steady.signatures import Fault
from surgewatch.core.arrays import Floats
from surgewatch.estimation.demand_zones import Zones

_MOST_MOVES = 4
_NEARLY_SHUT = np.log(5000.0)  # beyond this loss coefficient, a valve's effect is far from linear
_FOLLOWS = 4.0  # times the lasting errors that are expected of a model
_PLAIN_CHANGE = 0.5  # of the chi-square that is left
_KEPT_CHANGE, _KEPT_LEAK = 26.0, 6.0  # chi-square


@dataclass(frozen=True, eq=False)
class Review:
    findings: tuple[Finding, ...]
    suspicions: tuple[Finding, ...]
    """Old leaks that the readings favour, but do not prove."""
    doubts: Floats
    """Columns: what each explanation that the fit lacks, but the readings allow, would do to them."""
    unreviewed: tuple[Fault, ...]


def review(solution: Solution, zones: Zones) -> Review:
    """Whatever the fit has freed must earn its place again, beside every other fault."""
    reopened, scan = _reopened(solution, zones)
    chosen = _Choice(scan, [fault for fault in reopened if fault in solution.unknowns.faults]).best(reopened)
    findings = [scan.described(fault, _without(chosen, fault)) for fault in chosen]
    # Where the model is far off in ways that nobody has named, a leak or a slight change is just one more help.
    is_far_off = scan.residuals.model_error > _FOLLOWS
    is_metered = any(seen.kind == "flow" for point in solution.points for seen in point.fit.observations)
    least_change = _PLAIN_CHANGE * scan.chi_square(chosen) if is_far_off else -np.inf
    least_leak = np.inf if is_far_off else -np.inf if is_metered else SURPRISE
    suspicions = [
        finding
        for finding in findings
        if _is_old_leak(finding.fault) and finding.fault not in reopened and finding.gain < least_leak
    ]
    findings = [
        finding
        for finding in findings
        if finding not in suspicions
        and (finding.fault.lasts or finding.fault in reopened or finding.gain > least_change)
    ]
    for other in scan.best_of_each_cause(chosen):
        if _is_old_leak(other.fault) and other.gain > TIE:
            suspicions.append(scan.placed(other.fault, chosen))
    unfitted = [finding for finding in findings if finding.fault not in solution.unknowns.singles]
    doubted = [*suspicions, *unfitted, *(finding.rival for finding in findings if finding.rival)]
    doubts = scan.columns([doubt.fault for doubt in doubted]) * [doubt.size for doubt in doubted]
    unreviewed = tuple(fault for fault in solution.unknowns.faults if fault not in reopened)
    return Review(tuple(findings), tuple(suspicions), doubts, unreviewed)


def _is_old_leak(fault: Fault) -> bool:
    return fault.cause == "leak" and fault.lasts


def _reopened(solution: Solution, zones: Zones) -> tuple[list[Fault], FaultScan]:
    """The freed values, and a scan of the readings as they would be with every value at the model's own."""
    unknowns, vector, points = solution.unknowns, solution.vector, solution.points
    freed = unknowns.is_fault | (np.diag(solution.prior) > np.diag(unknowns.prior))
    reopened = freed & ~(unknowns.is_loss & (vector > _NEARLY_SHUT))
    prior = solution.prior.copy()
    prior[reopened, reopened] = np.where(unknowns.is_fault, 1e-16, np.diag(unknowns.prior))[reopened]
    gradient = np.vstack([point.gradient for point in points])
    # Readings go with a loss coefficient itself, and not with its logarithm.
    change = np.where(reopened & unknowns.is_loss, -np.expm1(-vector), vector)
    readings = np.concatenate([point.linear.innovation for point in points]) + gradient @ change
    residuals = Residuals(points, zones, readings, gradient @ np.linalg.cholesky(prior))
    faults = [unknowns.singles[position - unknowns.first_single] for position in np.flatnonzero(reopened)]
    return faults, FaultScan(points, zones, unknowns, residuals)


class _Choice:
    """A stepwise search for the faults with the least chi-square plus price. `admitted` are those that the fit has."""

    def __init__(self, scan: FaultScan, admitted: Sequence[Fault]) -> None:
        self._scan, self._admitted = scan, admitted

    def best(self, chosen: list[Fault]) -> list[Fault]:
        scan = self._scan
        # A fault inflates the scatter that it is judged by, so that is estimated with the likeliest one allowed for.
        likeliest = sorted(scan.best_of_each_cause(chosen), key=lambda finding: -finding.gain)[:1]
        scan.weigh([*chosen, *(finding.fault for finding in likeliest)])
        for _ in range(_MOST_MOVES):
            if (better := self._improved(chosen)) == chosen:
                break
            scan.weigh(chosen := better)
        return chosen

    def _improved(self, chosen: list[Fault]) -> list[Fault]:
        """By dropping some, by adding one, by putting one in the place of another, or by one in the place of all."""
        trials = [self._pruned(chosen)]
        for kept in dict.fromkeys([tuple(chosen), *(tuple(_without(chosen, fault)) for fault in chosen), ()]):
            best = next(iter(self._scan.best_of_each_cause(kept)), None)
            if best and best.fault not in chosen:
                trials += [self._pruned([*kept, best.fault]), self._pruned([*chosen, best.fault])]
        cheapest = min(trials, key=self._cost)
        # Each move costs a new fit, so a fault is not exchanged for its equal.
        least = TIE / 2 if self._admitted else 0.0
        return cheapest if self._cost(cheapest) < self._cost(chosen) - least else chosen

    def _pruned(self, faults: list[Fault]) -> list[Fault]:
        fewer = min((_without(faults, fault) for fault in faults), key=self._cost, default=None)
        return self._pruned(fewer) if fewer is not None and self._cost(fewer) < self._cost(faults) else faults

    def _cost(self, faults: Sequence[Fault]) -> float:
        """A fault pays its full price once, where the model is linearised without it.

        Linearised with it, less roughness and more demand seem able to undo it, though they cannot.
        """
        both = faults, self._admitted
        changes = min(sum(not fault.lasts for fault in listed) for listed in both)
        leaks = min(sum(map(_is_old_leak, listed)) for listed in both)
        return self._scan.chi_square(faults) + sum(map(price, faults)) - _KEPT_CHANGE * changes - _KEPT_LEAK * leaks


def _without(faults: Sequence[Fault], fault: Fault) -> list[Fault]:
    return [other for other in faults if other != fault]
