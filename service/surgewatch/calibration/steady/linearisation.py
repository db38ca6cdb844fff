"""The operating points solved at one value of the unknowns, and linearised there."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby, pairwise

import numpy as np
from scipy.linalg import solve_triangular

from surgewatch.calibration.steady.cases import Case, solve_case, take_on
from surgewatch.calibration.steady.unknowns import Unknowns
from surgewatch.core.arrays import Floats
from surgewatch.estimation.least_squares import UNCALIBRATED, Fit, Linearised, ModelErrors, left_out_scores
from surgewatch.estimation.observer import Observer
from surgewatch.network.model import Model

_PASSING_ERRORS = ModelErrors(all_pipes=0.0, each_link=0.03, each_pump=0.003, elevation=0.0)
_HEAVY_TAIL = 2.5  # standard deviations, beyond which a reading's pull stops growing
_MOST_CORRELATION = 0.8


@dataclass(frozen=True, eq=False)
class Point:
    """Each array has a row for each sensor that was heard."""

    time: datetime
    model: Model
    fit: Fit
    linear: Linearised
    gradient: Floats
    """By the unknowns."""
    whitening: Floats
    """Turns readings into errors that are independent, with a variance of one."""
    misfit: Floats
    """Whitened."""
    scores: Mapping[str, float]
    """By tag, in standard deviations from what the other sensors predict."""


def linearise(observer: Observer, unknowns: Unknowns, vector: Floats, cases: Sequence[Case]) -> list[Point]:
    """Without the cases that have no steady state."""
    observer.fitter.errors = _PASSING_ERRORS
    try:
        return list(_points(observer, unknowns, vector, cases))
    finally:
        observer.fitter.errors = UNCALIBRATED


def _points(observer: Observer, unknowns: Unknowns, vector: Floats, cases: Sequence[Case]) -> Iterator[Point]:
    for _, alike in groupby(cases, key=lambda case: [fault.holds(case.time) for fault in unknowns.faults]):
        spell = list(alike)
        take_on(observer, unknowns.model, unknowns.parameters(vector, spell[0].time))
        per_step = unknowns.per_step(vector, spell[0].time)
        for case in spell:
            fit = solve_case(observer, case, may_drop=False)
            if fit is None or fit.linear is None or fit.misfit is None or fit.tolerance is None:
                continue
            scores = left_out_scores(fit.misfit, fit.tolerance, fit.used)
            extra = np.maximum(np.abs(scores) / _HEAVY_TAIL - 1, 0.0) / np.diag(np.linalg.inv(fit.tolerance))
            whitening = whitening_of(fit.tolerance + np.diag(extra))
            gradient = unknowns.gradient(observer.model, vector, fit, per_step)
            by_tag = dict(zip((observation.tag for observation in fit.observations), scores.tolist(), strict=True))
            yield Point(case.time, observer.model, fit, fit.linear, gradient, whitening, whitening @ fit.misfit, by_tag)


def whitening_of(covariance: Floats) -> Floats:
    return np.asarray(solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True))


def persistence(series: Sequence[Mapping[str, float]]) -> float:
    """The correlation of each sensor's misfit from one operating point to the next."""
    pairs = np.array([(a[tag], b[tag]) for a, b in pairwise(series) for tag in a if tag in b])
    if not len(pairs):
        return 0.0
    return float(np.clip(np.mean(pairs.prod(axis=1)) / max(np.mean(pairs**2), 1e-12), 0.0, _MOST_CORRELATION))


def overdispersion(points: Sequence[Point]) -> float:
    """Misfits that are large, or that repeat from one operating point to the next, count as fewer readings."""
    size = float(np.mean(np.concatenate([point.misfit for point in points]) ** 2))
    correlation = persistence([point.scores for point in points])
    return max(size * (1 + correlation) / (1 - correlation), 1.0)
