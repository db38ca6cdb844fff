"""Fits roughness, pump wear, valve losses and sensor offsets to snapshots, by regularised Gauss-Newton steps.

Each snapshot's demands are fitted along the way and then integrated out, so they take no part in the outer problem.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from surgewatch.arrays import Floats
from surgewatch.errors import SurgewatchError
from surgewatch.network.conditions import Conditions
from surgewatch.network.model import Model
from surgewatch.twin.fitting import UNCALIBRATED, Fit, ModelErrors, left_out_scores
from surgewatch.twin.instruments import Role
from surgewatch.twin.observer import Observer
from surgewatch.twin.parameters import Parameter, vary_steady
from surgewatch.twin.readings import Reading
from surgewatch.twin.unknowns import Unknowns

_STEPS = 30
_PASSING_ERRORS = ModelErrors(all_pipes=0.0, each_link=0.03, each_pump=0.003, elevation=0.0)
_DEMAND_BIAS = 0.3
_HEAVY_TAIL = 2.5  # standard deviations, beyond which a reading's pull stops growing
_SURPRISE, _MOST_SURPRISES = 16.0, 4  # chi-square that frees a valve or an offset from its prior
_FREE_VALVE, _FREE_OFFSET = 4.0, 5.0
_MOST_CORRELATION = 0.8


@dataclass(frozen=True)
class Case:
    """A snapshot that can be solved."""

    time: datetime
    conditions: Conditions
    readings: Mapping[str, Reading]
    """Of the sensors that are fitted."""


def solve_case(observer: Observer, case: Case, unheard: Collection[str] = (), *, may_drop: bool) -> Fit | None:
    observations = [one for one in observer.observations(observer.values(case.readings)[0]) if one.tag not in unheard]
    try:
        usual = observer.usual(case.conditions, case.time)
        return observer.fitter.fit(case.conditions, usual, observations, may_drop=may_drop)
    except (SurgewatchError, np.linalg.LinAlgError):
        return None


def take_on(observer: Observer, model: Model, parameters: Sequence[Parameter]) -> None:
    offsets = {tag: one.value for one in parameters if one.kind == "sensor_offset" for tag in one.elements}
    observer.vary(vary_steady(model, parameters), offsets)


def fit_steady(observer: Observer, model: Model, cases: Sequence[Case]) -> list[Parameter]:
    """`model` is the uncalibrated one, and the fit is drawn toward its values."""
    heard = {tag for case in cases for tag in case.readings}
    unknowns = Unknowns(
        model, [one for one in observer.instruments.values() if one.role is Role.HEAD and one.tag in heard]
    )
    vector, prior, last_step = np.zeros(len(unknowns)), unknowns.covariance.copy(), np.zeros(len(unknowns))
    observer.fitter.errors, stride, freed = _PASSING_ERRORS, 1.0, 0
    for count in range(_STEPS):
        spread = np.sqrt(np.diag(prior))
        take_on(observer, model, unknowns.parameters(vector, spread, spread))
        curvature, pull = _normal_equations(observer, unknowns, vector, cases)
        own = slice(len(unknowns))
        hessian, gradient = curvature[own, own] + np.linalg.inv(prior), pull[own] - np.linalg.solve(prior, vector)
        step = _bounded_step(hessian, gradient, unknowns.lowest - vector, unknowns.highest - vector)
        gain = step @ hessian @ step
        may_free = freed < _MOST_SURPRISES and count < _STEPS / 2 and gain < _SURPRISE
        if may_free and _free_a_surprise(unknowns, prior, hessian, vector + step):
            freed += 1
        elif gain < 0.2 and np.abs(step[unknowns.valves]).max(initial=0.0) < 0.1:
            break
        stride = stride / 2 if step @ hessian @ last_step < -0.5 * gain else min(2 * stride, 1.0)
        last_step = step * stride / max(np.abs(step[: unknowns.offsets.start]).max(initial=0.0) / 1.5, 1.0)
        vector = vector + last_step
    observer.fitter.errors = UNCALIBRATED
    curvature[own, own] += np.linalg.inv(prior)
    curvature[own.stop :, own.stop :] += np.eye(len(curvature) - own.stop)
    return unknowns.parameters(vector, np.sqrt(np.diag(np.linalg.inv(curvature))[own]), np.sqrt(np.diag(prior)))


def _normal_equations(
    observer: Observer, unknowns: Unknowns, vector: Floats, cases: Sequence[Case]
) -> tuple[Floats, Floats]:
    """After the unknowns come lasting errors of the zones' demands and the meters, which only widen the intervals."""
    meters = [one.tag for one in observer.instruments.values() if one.role is Role.FLOW]
    rows, misfits, series = [], [], []
    for case in cases:
        fit = solve_case(observer, case, may_drop=False)
        if fit is None or fit.linear is None or fit.misfit is None or fit.tolerance is None:
            continue
        by_demand = fit.linear.gradient[:, : len(observer.zones)] * fit.multipliers * _DEMAND_BIAS
        by_meter = np.array([[one.sigma * (one.tag == tag) for tag in meters] for one in fit.observations])
        gradient = np.hstack([unknowns.gradient(observer.model, vector, fit), by_demand, by_meter])
        scores = left_out_scores(fit.misfit, fit.tolerance, fit.used)
        doubt = np.maximum(np.abs(scores) / _HEAVY_TAIL - 1, 0.0) / np.diag(np.linalg.inv(fit.tolerance))
        root = np.linalg.cholesky(fit.tolerance + np.diag(doubt))
        rows.append(solve_triangular(root, gradient, lower=True))
        misfits.append(solve_triangular(root, fit.misfit, lower=True))
        series.append(dict(zip((one.tag for one in fit.observations), scores.tolist(), strict=True)))
    if len(rows) < len(cases) / 2:
        raise SurgewatchError("the network has no steady state for most of the recorded moments")
    design, misfit = np.vstack(rows), np.concatenate(misfits)
    weight = 1 / _overdispersion(misfit, series)
    return weight * design.T @ design, weight * design.T @ misfit


def _overdispersion(misfit: Floats, series: Sequence[Mapping[str, float]]) -> float:
    """Misfits that are large, or that repeat from one snapshot to the next, count as fewer readings."""
    pairs = np.array([(a[tag], b[tag]) for a, b in pairwise(series) for tag in a.keys() & b.keys()])
    size = float(np.mean(misfit**2))
    if not len(pairs):
        return max(size, 1.0)
    correlation = float(np.clip(np.mean(pairs.prod(axis=1)) / max(np.mean(pairs**2), 1e-12), 0.0, _MOST_CORRELATION))
    return max(size * (1 + correlation) / (1 - correlation), 1.0)


def _bounded_step(hessian: Floats, gradient: Floats, lowest: Floats, highest: Floats) -> Floats:
    root = np.linalg.cholesky(hessian)
    return np.asarray(lsq_linear(root.T, solve_triangular(root, gradient, lower=True), (lowest, highest), "bvls").x)


def _free_a_surprise(unknowns: Unknowns, prior: Floats, hessian: Floats, vector: Floats) -> bool:
    """Most valves and sensors are as the model has them, and a few are far off. Widens the prior of the likeliest."""
    believed, found = np.diag(prior), np.diag(np.linalg.inv(hessian))
    free = np.zeros(len(vector))
    free[unknowns.valves], free[unknowns.offsets] = _FREE_VALVE**2 * (vector[unknowns.valves] > 0), _FREE_OFFSET**2
    surprise = (free > believed) * vector**2 / np.maximum(believed - found, 1e-12)
    best = int(surprise.argmax())
    if surprise[best] <= _SURPRISE or not math.isfinite(surprise[best]):
        return False
    prior[best, best] = free[best]
    return True
