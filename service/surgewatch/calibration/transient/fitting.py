"""Comparing recorded surges with the model's predictions, and fitting the model to them."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from surgewatch.calibration.parameters import Parameter, apply_parameters
from surgewatch.calibration.transient.alignment import find_clocks, matches
from surgewatch.calibration.transient.misfit import AT_THE_NOISE, Misfit
from surgewatch.calibration.transient.predictor import Check, EventPredictor
from surgewatch.calibration.transient.preparation import cleaned
from surgewatch.calibration.transient.records import Comparison, HeadTrace, Match, Recording
from surgewatch.calibration.transient.search import Solution, first_window, search
from surgewatch.calibration.transient.unknowns import Unknown, of_a_recording, of_the_plant
from surgewatch.core.arrays import Floats
from surgewatch.core.confidence import NINETY_PERCENT
from surgewatch.core.formatting import some_of
from surgewatch.errors import InputError, SurgewatchError
from surgewatch.network.model import Model
from surgewatch.network.names import PIPES, find_link
from surgewatch.network.surge_parameters import pipe_groups
from surgewatch.risk.sampling import STATED

__all__ = ["KINDS", "Comparison", "Fit", "HeadTrace", "Match", "Recording", "compare", "fit", "surge_error"]

KINDS: Final = ("wave_speed", "inertia", "air_volume", "inflow_loss", "outflow_loss", "damping")
MOST_PIPE_GROUPS = 4
# A record determines a value when it leaves less than this share of the spread that it had before.
DETERMINED_BELOW = 0.4
LEAST_EXPLAINED = 0.5
# A fault can hide in the noise of one event, and still show by about this much in another.
LEAST_SURGE_ERROR = 0.025
# Away from the sensors, and in other events, extremes are wrong by about this multiple of the misfit.
ERROR_PER_MISFIT, MOST_SURGE_ERROR = 0.8, 0.15
# What no record removes, as a share of the value: the grid, and the laws that the model takes as exact.
LEAST_SPREAD = {"wave_speed": 0.002, "inertia": 0.02, "air_volume": 0.015, "damping": 0.05, "stroke_time": 0.01}
WITH_CAVITIES = 4.0
# A fit bends its values to hide what the model lacks: by about these multiples of the misfit that is left.
BIAS = {"wave_speed": 0.4, "inertia": 1.2, "air_volume": 0.8, "inflow_loss": 2.0, "outflow_loss": 2.0}

Near = Mapping[tuple[str, str], float]
"""By kind and element, the logarithm of the factor on the model's value."""


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    """With the parameters that the records determine. The others are as they were."""
    parameters: tuple[Parameter, ...]
    comparisons: tuple[Comparison, ...]
    """Of each recording with `model`."""
    notes: tuple[str, ...]
    """Sentences on what the records cannot determine."""


def compare(model: Model, recording: Recording, *, strokes: bool = False, check: Check | None = None) -> Comparison:
    """The model as it is against a record. Only the start and the sensors' offsets are taken from the record.

    With `strokes`, so is the time that valves and ramps took. `check` is called often, and may raise to abandon.
    """
    misfit = _misfit(model, [recording], (), None, strokes, check)
    if misfit.positions("stroke_time") or misfit.positions("delay"):
        solution = search(misfit)
        values, covariance = solution.values, solution.covariance
    else:
        # By the first swings, so that an error in the period shows as one.
        misfit.look_at([first_window(misfit, 0)], damped=False)
        values, covariance = misfit.aligned(np.zeros(len(misfit.unknowns))), misfit.prior
    return _comparison(model, misfit, 0, values, _spreads(misfit, covariance))


def fit(
    model: Model,
    recordings: Sequence[Recording],
    *,
    kinds: Collection[str] = KINDS,
    groups: Sequence[Sequence[str]] | None = None,
    strokes: bool = True,
    check: Check | None = None,
) -> Fit:
    """Fit the `kinds` of parameter to all the recordings together, drawn toward the model's values.

    The pipes of each of the `groups` share a factor on their wave speed; by default those that are alike do.
    A vessel whose air is measured in a recording's state keeps that air in that recording.
    """
    if not recordings:
        raise InputError("there is no recording to fit")
    return fit_of(solve(model, recordings, kinds=kinds, groups=groups, strokes=strokes, check=check), kinds)


def solve(
    model: Model,
    recordings: Sequence[Recording],
    *,
    kinds: Collection[str] = KINDS,
    groups: Sequence[Sequence[str]] | None = None,
    strokes: bool = True,
    check: Check | None = None,
    near: Near | None = None,
) -> Solution:
    """The search behind `fit`."""
    misfit = _misfit(model, recordings, kinds, groups, strokes, check)
    if near is None:
        return search(misfit)
    start = [
        np.clip(near.get((unknown.kind, (*unknown.elements, "")[0]), 0.0), unknown.lowest, unknown.highest)
        for unknown in misfit.unknowns
    ]
    return search(misfit, np.array(start))


def plant_values(misfit: Misfit, values: Floats) -> dict[tuple[str, str], float]:
    return {
        (unknown.kind, name): value
        for unknown, value in zip(misfit.unknowns, values.tolist(), strict=True)
        if unknown.kind in KINDS
        for name in unknown.elements or ("",)
    }


def fit_of(solution: Solution, kinds: Collection[str] = KINDS) -> Fit:
    misfit, values, covariance = solution.misfit, solution.values, solution.covariance
    model, recordings = misfit.model, misfit.predictors
    bias = np.array([BIAS.get(unknown.kind, 0.0) for unknown in misfit.unknowns]) * solution.leftover.share
    spreads = np.hypot(_spreads(misfit, covariance), np.minimum(bias, [unknown.spread for unknown in misfit.unknowns]))

    def outcome(trusted: bool) -> Fit:
        parameters = tuple(
            parameter
            for at, unknown in enumerate(misfit.unknowns)
            for parameter in _parameters(
                model, unknown, values[at], spreads[at], trusted and _telling(misfit, at, covariance)
            )
        )
        fitted = apply_parameters(model, [parameter for parameter in parameters if parameter.determined])
        comparisons = tuple(_comparison(fitted, misfit, number, values, spreads) for number in range(len(recordings)))
        if any(parameter.determined for parameter in parameters):
            fitted = apply_parameters(fitted, [surge_error(comparisons, solution.leftover.share)])
        return Fit(fitted, parameters, comparisons, tuple(_notes(model, misfit, kinds, parameters, trusted)))

    found = outcome(trusted=True)
    return (
        found
        if np.median([comparison.explained for comparison in found.comparisons]) >= LEAST_EXPLAINED
        else outcome(False)
    )


def surge_error(comparisons: Sequence[Comparison], unexplained: float) -> Parameter:
    """How wrong a model may still be in the height of a surge. `unexplained` is the misfit, as a share of the swing.

    It holds what the model misses at the sensor that swung most, what that sensor's damping hides, and the misfit.
    """
    largest = [max(comparison.matches, key=lambda match: match.range) for comparison in comparisons]
    at_sensors = math.sqrt(np.mean([match.surge_error**2 + (match.hidden / 2) ** 2 for match in largest]))
    least = LEAST_SURGE_ERROR if unexplained <= AT_THE_NOISE else STATED["surge_error"]
    share = min(math.hypot(least, at_sensors, ERROR_PER_MISFIT * unexplained), MOST_SURGE_ERROR)
    return Parameter("surge_error", (), share, share, share, determined=True)


def _misfit(
    model: Model,
    recordings: Sequence[Recording],
    kinds: Collection[str],
    groups: Sequence[Sequence[str]] | None,
    strokes: bool,
    check: Check | None,
) -> Misfit:
    predictors = [EventPredictor(model, cleaned(recording), check) for recording in recordings]
    clocks = [
        find_clocks(predictor, predictor.predict(model, predictor.recording.events, predictor.span), strokes=strokes)
        for predictor in predictors
    ]
    given = [np.array([find_link(model.network, name, PIPES) for name in group]) for group in groups or () if group]
    unknowns = of_the_plant(model, predictors, kinds, given or pipe_groups(model, MOST_PIPE_GROUPS))
    for number, predictor in enumerate(predictors):
        unknowns += of_a_recording(number, predictor, clocks[number], strokes=strokes)
    return Misfit(model, predictors, clocks, unknowns)


def _spreads(misfit: Misfit, covariance: Floats) -> Floats:
    least = np.array([LEAST_SPREAD.get(unknown.kind, 0.0) for unknown in misfit.unknowns])
    for at in misfit.positions("wave_speed"):
        rounding = misfit.unknowns[at].step / 2 if at else max(predictor.rounding for predictor in misfit.predictors)
        least[at] = math.hypot(least[at], rounding)
    return np.asarray(np.sqrt(np.diag(covariance) + (least * (WITH_CAVITIES if misfit.cavitating else 1)) ** 2))


def _telling(misfit: Misfit, at: int, covariance: Floats) -> bool:
    return bool(covariance[at, at] < DETERMINED_BELOW**2 * misfit.prior[at, at])


def _estimate(unknown: Unknown, value: float, spread: float) -> tuple[float, float, float]:
    most = unknown.highest if unknown.kind == "air_volume" else math.inf
    low, high = value - NINETY_PERCENT * spread, min(value + NINETY_PERCENT * spread, max(most, value))
    return unknown.value(value), unknown.value(low), unknown.value(high)


def _parameters(model: Model, unknown: Unknown, value: float, spread: float, determined: bool) -> Iterator[Parameter]:
    if unknown.kind not in KINDS:
        return
    best, low, high = _estimate(unknown, value, spread) if determined else _estimate(unknown, 0.0, unknown.spread)
    if unknown.kind != "wave_speed":
        yield Parameter(unknown.kind, unknown.elements, best, low, high, determined)
        return
    by_speed: dict[float, list[str]] = {}
    for name in unknown.elements:
        by_speed.setdefault(float(model.pipes.wave_speed[model.network.links.index[name]]), []).append(name)
    for speed, names in by_speed.items():
        yield Parameter("wave_speed", tuple(names), speed * best, speed * low, speed * high, determined)


def _comparison(model: Model, misfit: Misfit, number: int, values: Floats, spreads: Floats) -> Comparison:
    predictor, events, unknowns = misfit.predictors[number], misfit.events(number, values), misfit.unknowns
    prediction = predictor.predict(model, events, predictor.span, misfit.speed_factor(values))
    if not prediction.trustworthy:
        raise SurgewatchError("the simulation of the recorded event broke down")
    starts = [unknowns[at].value(float(values[at])) for at in misfit.positions("start", number)]
    found = matches(predictor, prediction, misfit.clocks[number], starts)
    if not found:
        raise InputError("no pressure record has a sample during the event")
    strokes = {
        unknowns[at].elements[0]: _estimate(unknowns[at], values[at], spreads[at])
        for at in misfit.positions("stroke_time", number)
        if spreads[at] < DETERMINED_BELOW * unknowns[at].spread
    }
    return Comparison(starts[0], events, found, strokes)


def _notes(
    model: Model, misfit: Misfit, kinds: Collection[str], parameters: Sequence[Parameter], trusted: bool
) -> Iterator[str]:
    if not trusted:
        yield "No choice of values makes the prediction follow the record: check the cause, the state and the sensors."
        return
    if misfit.cavitating:
        yield "The water column parts, so only the first swings were fitted; a milder event would tell more."
    for kind in KINDS:
        if loose := [parameter for parameter in parameters if parameter.kind == kind and not parameter.determined]:
            names = [name for parameter in loose for name in parameter.elements]
            yield f"The records cannot determine the {kind.replace('_', ' ')}{_of(names)}."
    fitted = {(unknown.kind, name) for unknown in misfit.unknowns for name in unknown.elements}
    if "inertia" in kinds and (names := [name for name in model.pumps if ("inertia", name) not in fitted]):
        yield f"The inertia{_of(names)} needs a recorded trip."
    if "air_volume" in kinds and (
        names := [name for name in model.devices.air_vessels if ("air_volume", name) not in fitted]
    ):
        yield f"The air volume{_of(names)} is measured, so it was not fitted."


def _of(names: Sequence[str]) -> str:
    """
    >>> _of([]), _of(list("ABCDEFG"))
    ('', ' of A, B, C, D, E and 2 more')
    """
    return f" of {some_of(names, 5)}" if names else ""
