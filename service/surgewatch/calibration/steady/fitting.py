"""Fits the unknowns to operating points, by regularised Gauss-Newton steps.

The demands at each point are fitted along the way and then integrated out, so they take no part in the outer problem.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import lsq_linear

from surgewatch.calibration.steady.cases import Case
from surgewatch.calibration.steady.linearisation import Point, linearise, overdispersion
from surgewatch.calibration.steady.signatures import Fault, by_loss_coefficient
from surgewatch.calibration.steady.unknowns import Unknowns
from surgewatch.core.arrays import Floats
from surgewatch.errors import SurgewatchError
from surgewatch.estimation.observer import Observer

SURPRISE = 16.0  # chi-square that frees a value from its prior
_RESERVOIR_SURPRISE = 6.0  # less, since there are few of them
_STEPS, _MOST_SURPRISES = 50, 4
_PREFERENCE = 1.2
_LARGE_LOSS = 1e4  # passes over links whose flow is too slight for any valve in them to show


@dataclass(frozen=True, eq=False)
class Solution:
    unknowns: Unknowns
    vector: Floats
    prior: Floats
    """With the values that were freed."""
    points: Sequence[Point]


def converge(observer: Observer, unknowns: Unknowns, vector: Floats, cases: Sequence[Case]) -> Solution:
    """From `vector`. The fit is drawn toward the model's values, but frees a few that are clearly far off."""
    prior, last_step, stride, freed = unknowns.prior.copy(), np.zeros(len(unknowns)), 1.0, 0
    for count in range(_STEPS):
        points = linearise(observer, unknowns, vector, cases)
        if len(points) < len(cases) / 2:
            raise SurgewatchError("the network has no steady state for most of the recorded moments")
        solution, weight = Solution(unknowns, vector, prior.copy(), points), 1 / overdispersion(points)
        design = np.vstack([point.whitening @ point.gradient for point in points])
        hessian = weight * design.T @ design + np.linalg.inv(prior)
        gradient = weight * design.T @ np.concatenate([point.misfit for point in points])
        gradient -= np.linalg.solve(prior, vector)
        step = _bounded_step(hessian, gradient, unknowns.lowest - vector, unknowns.highest - vector)
        gain = step @ hessian @ step
        if freed < _MOST_SURPRISES and count < _STEPS / 2 and gain < SURPRISE:
            known, changes = _surprises(unknowns, prior, hessian, vector + step)
            hidden, losses = _hidden_valves(solution, weight, hessian, step)
            if known.any() or hidden.max() > SURPRISE:
                best, change, vector = int(known.argmax()), changes[known.argmax()], vector.copy()
                # Where the sensors cannot tell them apart, a valve that the model has is the likelier.
                if hidden.max() > max(_PREFERENCE * known.max(), SURPRISE):
                    pipe = int(hidden.argmax())
                    best, change = len(unknowns), losses[pipe]
                    unknowns = unknowns.with_fault(Fault("pipe_loss", unknowns.model.network.links.ids[pipe]))
                    vector, prior = np.append(vector, 0.0), block_diag(prior, 0.0)
                prior[best, best] = unknowns.free[best] ** 2
                # On a log scale an open valve has next to no gradient, so it would never leave that state by itself.
                vector[best] += np.log1p(change / 2) if unknowns.is_loss[best] else 0.0
                freed, last_step = freed + 1, np.zeros(len(unknowns))
                continue
        if gain < 0.2 and np.abs(step[unknowns.is_loss]).max(initial=0.0) < 0.1:
            break
        stride = stride / 2 if step @ hessian @ last_step < -0.5 * gain else min(2 * stride, 1.0)
        is_log = unknowns.is_loss | (np.arange(len(step)) < unknowns.first_single)
        last_step = step * stride / max(np.abs(step[is_log]).max(initial=0.0) / 1.5, 1.0)
        vector = vector + last_step
    return solution


def _bounded_step(hessian: Floats, gradient: Floats, lowest: Floats, highest: Floats) -> Floats:
    root = np.linalg.cholesky(hessian)
    return np.asarray(lsq_linear(root.T, solve_triangular(root, gradient, lower=True), (lowest, highest), "bvls").x)


def _surprises(unknowns: Unknowns, prior: Floats, hessian: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """For each unknown, the chi-square that freeing it would gain, if that is much; and its value by the linear fit."""
    believed, found = np.diag(prior), np.diag(np.linalg.inv(hessian))
    pull = (unknowns.free**2 * (~unknowns.is_loss | (vector > 0)) > believed) * vector / found
    values = pull / (np.maximum(1 / found - 1 / believed, 0.0) + _LARGE_LOSS**-2)
    gains, is_reservoir = pull * values, unknowns.of_cause("reservoir_head")
    gains *= gains > np.where(is_reservoir, _RESERVOIR_SURPRISE, SURPRISE)
    # A lone sensor cannot tell its offset from these. A setting is likelier to be off, a reservoir less likely.
    by_kind = np.select([is_reservoir, unknowns.of_cause("pressure_setting")], [1 / _PREFERENCE, _PREFERENCE], 1.0)
    return gains * by_kind, values


def _hidden_valves(solution: Solution, weight: float, hessian: Floats, step: Floats) -> tuple[Floats, Floats]:
    """For each link, the chi-square that a throttled valve in it would gain, and its loss coefficient.

    Most models leave isolation valves out.
    """
    model = solution.unknowns.model
    links = model.network.links
    may_hide = links.is_pipe.copy()
    may_hide[[links.index[fault.element] for fault in solution.unknowns.faults if fault.cause == "pipe_loss"]] = False
    pipes, terms = np.flatnonzero(may_hide), np.zeros((2 + len(step), len(links)))
    for point in solution.points:
        by_pipe = point.whitening @ by_loss_coefficient(model, point.fit, pipes)
        own = (by_pipe**2).sum(axis=0), point.misfit @ by_pipe, (point.whitening @ point.gradient).T @ by_pipe
        terms[:, pipes] += weight * np.vstack(own)
    curvature, coupling = terms[0], terms[2:]
    pull = np.maximum(terms[1] - step @ coupling, 0.0)
    unshared = curvature - (coupling * np.linalg.solve(hessian, coupling)).sum(axis=0)
    losses = pull / (np.maximum(unshared, 0.0) + _LARGE_LOSS**-2)
    return pull * losses, losses
