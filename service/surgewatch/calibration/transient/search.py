"""Finding the least misfit. It has a local minimum for each swing by which the prediction can slip, so the search
scans the first period or two, where there are few, and then follows its minimum through ever more of the record."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from surgewatch.calibration.transient.misfit import Leftover, Misfit
from surgewatch.core.arrays import Floats
from surgewatch.transient.setup.timing import event_end

FIRST_PERIODS = 1.5
WINDOW_GROWTH = 4.0
SCAN_SPACING = {"air_volume": 0.6, "wave_speed": 0.04, "inertia": 0.7, "stroke_time": 0.35, "delay": 0.3}
# An unknown is left alone when a move by its whole spread would change the residuals by less than this.
LEAST_INFLUENCE = 0.1
MOST_STEPS = 10
RESTRAINTS = (0.0, 0.1, 0.4, 1.5)
SETTLED_SHARE, SETTLED_COST, FORETOLD = 0.02, 0.2, 0.9
# Values suit a record when they leave less than this share of its first swings.
SUITS = 0.15


@dataclass(frozen=True, eq=False)
class Solution:
    misfit: Misfit
    values: Floats
    covariance: Floats

    @cached_property
    def leftover(self) -> Leftover:
        return self.misfit.leftover(self.values)


def search(misfit: Misfit, near: Floats | None = None) -> Solution:
    """`near` is what another record of the plant gave. If that suits this one, the scans are spared."""
    windows = np.array([first_window(misfit, number) for number in range(len(misfit.predictors))])
    misfit.look_at(windows.tolist(), damped=False)
    later_groups = misfit.positions("wave_speed")[1:]
    scanned = [at for kind in SCAN_SPACING for at in misfit.positions(kind) if at not in later_groups]
    values = misfit.aligned(np.zeros(len(misfit.unknowns)) if near is None else near)
    if near is not None:
        own = [at for at in scanned if misfit.unknowns[at].recording is not None]
        values = descend(misfit, _scan(misfit, values, own), held=later_groups)
    if near is None or misfit.leftover(values).share > SUITS:
        values = _first_swings(misfit, values, scanned, later_groups)
    # Cavities that collapse again and again do so differently on every grid, and would pass for inertia and damping.
    cavitating = [misfit.prediction(number, values).cavitates for number in range(len(windows))]
    spans = np.where(cavitating, windows, [predictor.span for predictor in misfit.predictors])
    misfit.cavitating, damped = all(cavitating), not all(cavitating)
    while (windows * WINDOW_GROWTH < spans).any():
        windows = np.minimum(windows * WINDOW_GROWTH, spans)
        misfit.look_at(windows.tolist(), damped=damped)
        values = descend(misfit, values)
    misfit.look_at(spans.tolist(), damped=damped)
    for _ in range(2):
        misfit.weigh_by_errors(values)
        values = descend(misfit, values)
    misfit.weigh_by_errors(values)
    jacobian, directions = linearised(misfit, values)
    return Solution(misfit, values, directions @ np.linalg.inv(jacobian.T @ jacobian) @ directions.T)


def _first_swings(misfit: Misfit, values: Floats, scanned: Sequence[int], later_groups: Sequence[int]) -> Floats:
    values = descend(misfit, _scan(misfit, values, scanned), held=later_groups)
    if (later_groups or len(scanned) > 1) and not misfit.leftover(values).is_noise:
        # The first scan of the wave speed saw the other unknowns before they were fitted.
        felt = _felt(misfit, _jacobian(misfit, values, later_groups), later_groups)
        rescanned = _scan(misfit, values, [*misfit.positions("wave_speed")[:1], *felt])
        values = descend(misfit, rescanned) if rescanned is not values else values
    return values


def linearised(misfit: Misfit, values: Floats, held: Sequence[int] = ()) -> tuple[Floats, Floats]:
    """The residuals' derivatives, and the direction among the unknowns that each column belongs to."""
    free = [at for at in range(len(values)) if at not in held]
    return _jacobian(misfit, values, free), _directions(misfit, free)


def first_window(misfit: Misfit, number: int) -> float:
    predictor = misfit.predictors[number]
    begun = max(*map(event_end, predictor.recording.events), *(clock.onset for clock in misfit.clocks[number]))
    return min(begun + FIRST_PERIODS * predictor.period, predictor.span)


def _directions(misfit: Misfit, free: Sequence[int]) -> Floats:
    """One column for each free unknown. The first wave speed moves all of them, since only that is free of rounding."""
    directions = np.eye(len(misfit.unknowns))
    if speeds := misfit.positions("wave_speed"):
        directions[speeds, 0] = 1.0
    return directions[:, free]


def _scan(misfit: Misfit, values: Floats, positions: Sequence[int]) -> Floats:
    """Tries each unknown over its whole range in turn. Returns `values` itself if nothing is better."""
    least = misfit.cost(values)
    for at, direction in zip(positions, _directions(misfit, positions).T, strict=True):
        unknown, origin = misfit.unknowns[at], values
        for trial in np.arange(unknown.highest, unknown.lowest, -SCAN_SPACING[unknown.kind]):
            candidate = misfit.aligned(origin + direction * (trial - origin[at]))
            if (cost := misfit.cost(candidate)) < least:
                least, values = cost, candidate
    return values


def _jacobian(misfit: Misfit, values: Floats, free: Sequence[int]) -> Floats:
    here = misfit.residuals(values)
    jacobian = np.empty((len(here), len(free)))
    for column, (at, direction) in enumerate(zip(free, _directions(misfit, free).T, strict=True)):
        unknown = misfit.unknowns[at]
        step = unknown.step if values[at] + unknown.step <= unknown.highest else -unknown.step
        jacobian[:, column] = (misfit.residuals(values + step * direction) - here) / step
    return jacobian


def _felt(misfit: Misfit, jacobian: Floats, free: Sequence[int]) -> list[int]:
    influence = np.linalg.norm(jacobian[: -len(misfit.unknowns)], axis=0)
    return [at for at, size in zip(free, influence, strict=True) if size * misfit.unknowns[at].spread > LEAST_INFLUENCE]


def descend(misfit: Misfit, values: Floats, held: Sequence[int] = ()) -> Floats:
    """Gauss-Newton steps within the bounds, restrained more and more until one lowers the misfit."""
    idle = [*held, *([] if misfit.damped else misfit.positions("damping"))]
    free = [at for at in range(len(values)) if at not in idle]
    directions, unknowns = _directions(misfit, free), [misfit.unknowns[at] for at in free]
    bounds = np.array([[unknown.lowest for unknown in unknowns], [unknown.highest for unknown in unknowns]])
    for _ in range(MOST_STEPS):
        residuals, jacobian = misfit.residuals(values), _jacobian(misfit, values, free)
        before = float(residuals @ residuals)
        for restraint in RESTRAINTS:
            move, promised = _step(jacobian, residuals, bounds - values[free], restraint)
            if (after := misfit.cost(values + directions @ move)) < before:
                values = values + directions @ move
                break
        if before - after < max(SETTLED_SHARE * before, SETTLED_COST):
            break
        # Derivatives that foretold this step are good enough to tell that another is not worth new ones.
        if not restraint and before - after > FORETOLD * promised:
            promised = _step(jacobian, misfit.residuals(values), bounds - values[free], 0.0)[1]
            if promised < max(SETTLED_SHARE * after, SETTLED_COST):
                break
    return values


def _step(jacobian: Floats, residuals: Floats, room: Floats, restraint: float) -> tuple[Floats, float]:
    """The move, and by how much it would lower the cost if all were linear."""
    system = np.vstack([jacobian, np.diag(restraint * np.linalg.norm(jacobian, axis=0))])
    move = lsq_linear(system, np.pad(-residuals, (0, jacobian.shape[1])), (room[0], room[1]), "bvls").x
    return move, float(residuals @ residuals - np.sum((residuals + jacobian @ move) ** 2))
