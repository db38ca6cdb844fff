"""Fits the rival explanations to a recording, beside the model's own values.

A rival is first tried at each place and size on the early part of the record, at the price of one simulation each:
how the other unknowns would give way to it is estimated from their derivatives. Only the promising ones are fitted.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surgewatch.calibration.explanations import Rival, RivalKind
from surgewatch.calibration.parameters import SAME_WITHIN
from surgewatch.calibration.transient.fitting import DETERMINED_BELOW, Near, plant_values
from surgewatch.calibration.transient.misfit import Leftover, Misfit
from surgewatch.calibration.transient.rival_candidates import Candidate, candidates
from surgewatch.calibration.transient.search import SUITS, Solution, descend, first_window, linearised
from surgewatch.calibration.transient.unknowns import varied
from surgewatch.core.arrays import Floats

# One fit reaches another if it leaves less than this multiple of its misfit, or if the two differ by no more than this
# share of the swing, or by what this many bins of noise could bring about by chance.
REACH, ALIKE, BY_CHANCE = 2.0, 0.007, 12.0
# A rival helps when it leaves less than this share of the misfit.
HELPS = 0.75
# It is fitted when, at one of the sizes tried, it leaves less than this share.
PROMISES = 0.9
EARLY_SHARE = 1 / 3
# Rivals differ by little, so the records weigh more against the priors than in the fit itself.
SHARPER = 3.0
MOST_FINALISTS = 3


@dataclass(frozen=True, eq=False)
class Trial:
    rival: Rival
    leftover: Leftover
    plain: Leftover
    """Without the rival, on the same part of the record."""
    is_whole: bool
    """It was fitted to the whole record, since the early part did not rule it out."""
    near: Near
    contests: frozenset[str]
    """The kinds of parameter that it gives other values than the plain fit, or none at all."""


def reaches(fit: Leftover, best: Leftover) -> bool:
    allowed = (REACH**2 - 1) * best.share**2 + ALIKE**2 + BY_CHANCE * best.noise / best.bins
    return fit.error - best.error <= allowed


def helps(fit: Leftover, plain: Leftover) -> bool:
    return fit.error < plain.error - ALIKE**2 and fit.share < HELPS * plain.share


def try_rivals(solution: Solution, kinds: Collection[RivalKind]) -> list[Trial]:
    """The best of each kind that could apply. `solution` is of one recording."""
    misfit, few = solution.misfit, solution.leftover.is_noise
    model = varied(misfit.model, misfit.unknowns, solution.values, damped=False)
    tried = [found for kind in kinds if (found := candidates(kind, model, misfit.predictors[0], few=few))]
    if not tried:
        return []
    early = _EarlyPart(solution)
    entrants = [early.best_of(tried[0])]
    # A ramp that explains everything is adopted, and the other rivals are then tried against that.
    if few or entrants[0].candidate.rival.kind != "ramp" or not entrants[0].leftover.is_noise:
        entrants = sorted([*entrants, *map(early.best_of, tried[1:])], key=lambda entrant: entrant.leftover.error)
    best = min(early.plain, entrants[0].leftover, key=lambda leftover: leftover.error)
    trials: list[Trial] = []
    for entrant in entrants:
        rival, contests = entrant.misfit.rivals(entrant.values)[0], early.contested_by(entrant)
        # Where the plain fit is poor, any rival that adds to it reaches it, and that says nothing.
        matters = (
            rival.kind == "ramp" or helps(entrant.leftover, early.plain) or (few and _is_material(rival, contests))
        )
        has_room = rival.kind == "ramp" or sum(trial.is_whole for trial in trials) < MOST_FINALISTS
        if matters and has_room and reaches(entrant.leftover, best):
            trials.append(_on_the_whole(solution, entrant, early))
        else:
            trials.append(Trial(rival, entrant.leftover, early.plain, False, {}, contests))
    return trials


def _is_material(rival: Rival, contests: Collection[str]) -> bool:
    """Another characteristic changes the surges of other closures, even where it changes no value."""
    return bool(contests) or rival.kind == "valve_characteristic"


class _Entrant(NamedTuple):
    candidate: Candidate
    misfit: Misfit
    values: Floats
    leftover: Leftover
    held: Sequence[int] = ()


class _EarlyPart:
    def __init__(self, solution: Solution) -> None:
        self._solution, self._is_noise = solution, solution.leftover.is_noise
        self._misfit = misfit = solution.misfit.trying(None)
        window = max(first_window(misfit, 0), EARLY_SHARE * misfit.predictors[0].span)
        # In a poor fit the damping has taken up some of what is missing.
        misfit.look_at([window], damped=solution.misfit.damped and self._is_noise)
        self._misfit = misfit = misfit.trying(None, SHARPER)
        slight = [at for at in misfit.positions("wave_speed")[1:] if not self._is_told(at)]
        self._held = [*slight, *misfit.positions("damping")]
        self._values = descend(misfit, solution.values, self._held)
        self.plain = misfit.leftover(self._values)
        self._slopes, self._directions = linearised(misfit, self._values, self._held)

    def _is_told(self, at: int) -> bool:
        """By the record, and not just by way of a like value."""
        precision = np.linalg.inv(self._solution.covariance) - np.linalg.inv(self._misfit.prior)
        return bool(precision[at, at] * self._misfit.prior[at, at] > DETERMINED_BELOW**-2)

    def best_of(self, tried: Sequence[Candidate]) -> _Entrant:
        ranked = sorted(map(self._estimated, tried), key=lambda entrant: entrant.leftover.error)
        first = ranked[0]
        if first.candidate.rival.kind == "ramp":
            return self._fitted(first)
        if not self._is_noise:
            # A place that merely mimics the true one may look better before its size is fitted.
            second = next(
                (other for other in ranked if other.candidate.rival.place != first.candidate.rival.place), None
            )
            if first.leftover.share > PROMISES * self.plain.share:
                return first
            fitted = self._fitted(first)
            if second and not fitted.leftover.is_noise and helps(second.leftover, self.plain):
                return min(fitted, self._fitted(second), key=lambda entrant: entrant.leftover.error)
            return fitted
        if helps(first.leftover, self.plain):
            return self._fitted(first)
        # Left free, it would shrink to nothing. What matters is whether one of some size could hide in this record.
        material = (each for each in ranked if _is_material(each.candidate.rival, self.contested_by(each)))
        if (hiding := next(material, None)) is None:
            return first
        is_near = hiding.leftover.share < REACH * math.hypot(REACH * self.plain.share, ALIKE)
        return self._fitted(hiding._replace(held=hiding.misfit.positions("rival"))) if is_near else hiding

    def _estimated(self, candidate: Candidate) -> _Entrant:
        misfit, sizes, count = self._misfit.trying(candidate), len(candidate.bounds), len(self._values)
        values, usable = np.pad(self._values, (0, sizes)), np.ones(self._slopes.shape[1], bool)
        is_bent = bool(candidate.slowing) and not self._is_noise
        if is_bent:
            # A poor fit has slowed all the pipes to match the period, and a very poor one has blurred the stroke.
            speeds = misfit.positions("wave_speed")
            values[speeds] = np.minimum(values[speeds] + candidate.slowing, misfit.unknowns[0].highest)
            values[misfit.positions("stroke_time")] /= 2 if self.plain.share > SUITS else 1
        if is_bent or candidate.rival.kind in ("ramp", "sensor_damping", "valve_characteristic"):
            values = misfit.aligned(values)
        if candidate.rival.kind == "ramp":
            values[misfit.positions("inertia")] = 0.0
            usable &= ~self._directions[misfit.positions("inertia")].any(axis=0)
        residuals, slopes = misfit.residuals(values)[:-sizes], self._slopes[:, usable]
        move = np.linalg.lstsq(slopes, -residuals)[0]
        before, after = residuals[:-count], (residuals + slopes @ move)[:-count]
        leftover = misfit.leftover(values)
        leftover = leftover._replace(error=leftover.error * float(after @ after) / max(float(before @ before), 1e-12))
        bounds = np.array([(unknown.lowest, unknown.highest) for unknown in misfit.unknowns]).T
        moved = np.clip(values + np.pad(self._directions[:, usable] @ move, (0, sizes)), *bounds)
        return _Entrant(candidate, misfit, moved, leftover)

    def _fitted(self, entrant: _Entrant) -> _Entrant:
        misfit = entrant.misfit
        values = descend(misfit, misfit.aligned(entrant.values), [*self._held, *entrant.held])
        return entrant._replace(values=values, leftover=misfit.leftover(values))

    def contested_by(self, entrant: _Entrant, plain: Floats | None = None) -> frozenset[str]:
        if entrant.candidate.rival.kind == "ramp":
            return frozenset({"inertia"})
        shifts = np.abs(entrant.values[: len(self._values)] - (self._values if plain is None else plain))
        return frozenset(
            unknown.kind
            for at, unknown in enumerate(self._misfit.unknowns)
            if unknown.kind in SAME_WITHIN
            and self._is_told(at)
            and shifts[at] > max(SAME_WITHIN[unknown.kind], 2 * math.sqrt(self._solution.covariance[at, at]))
        )

    def held(self) -> list[int]:
        """The wave speeds that the record says nothing of."""
        return [at for at in self._held if self._misfit.unknowns[at].kind == "wave_speed"]


def _on_the_whole(solution: Solution, entrant: _Entrant, early: _EarlyPart) -> Trial:
    misfit, values = solution.misfit.trying(entrant.candidate, SHARPER), entrant.values.copy()
    if not solution.leftover.is_noise:
        values[misfit.positions("damping")] = [misfit.unknowns[at].lowest for at in misfit.positions("damping")]
    values = descend(misfit, values, [*early.held(), *entrant.held])
    contests = early.contested_by(entrant._replace(values=values), solution.values)
    rival, near = misfit.rivals(values)[0], plant_values(misfit, values)
    return Trial(rival, misfit.leftover(values), solution.leftover, True, near, contests)
