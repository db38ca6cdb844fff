"""How far the fitted values may be from the plant's, given all that the fit leaves out."""

import numpy as np

from surgewatch.calibration.steady.fitting import Solution
from surgewatch.calibration.steady.lasting_errors import lasting_errors, pattern_errors, whitened
from surgewatch.calibration.steady.linearisation import overdispersion, persistence
from surgewatch.core.arrays import Floats
from surgewatch.estimation.demand_zones import Zones

_PATTERN_ERROR = 0.1  # of the mean demand


def spreads(solution: Solution, zones: Zones, doubts: Floats) -> tuple[Floats, Floats]:
    """The unknowns' covariance after the fit, and before it.

    The fit is linear in its errors: x' - x = H^-1 (w J'(e + L u) - P^-1 x), with H = w J'J + P^-1. Here e is noise, L u
    are the lasting errors, and P is the prior. Only the part from e shrinks as readings are added.
    """
    unknowns, points = solution.unknowns, solution.points
    whitenings, weight = [point.whitening for point in points], 1 / overdispersion(points)
    design = whitened(np.vstack([point.gradient for point in points]), whitenings)
    precision = np.linalg.inv(solution.prior)
    inverse = np.linalg.inv(weight * design.T @ design + precision)
    gain = weight * inverse @ design.T
    lasting = np.hstack([lasting_errors(points, zones), _PATTERN_ERROR * pattern_errors(points, zones)])
    lasting = whitened(lasting, whitenings)
    # The misfit that repeats is the part of the model's error that the fit could not absorb, and tells its size.
    misfit = np.concatenate([point.misfit for point in points])
    repeating = persistence([point.scores for point in points]) * misfit @ misfit
    unabsorbed = ((lasting - design @ (gain @ lasting)) ** 2).sum()
    absorbed = gain @ np.hstack(
        [lasting * np.sqrt(max(repeating / max(unabsorbed, 1.0), 1.0)), whitened(doubts, whitenings)]
    )
    before = np.maximum(unknowns.covariance, solution.prior)
    # Likewise, a plant that is further from the model than expected where it is seen will be so where it is not.
    shrinkage = inverse @ precision
    seen = len(shrinkage) - np.trace(shrinkage)
    surprise = max(solution.vector @ np.linalg.solve(before, solution.vector) / max(seen, 1.0), 1.0)
    return gain @ gain.T / weight + absorbed @ absorbed.T + surprise * shrinkage @ before @ shrinkage.T, before
