"""Tags whose readings are a multiple of what all else says, as when the unit in the site file is not the meter's."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.calibration.steady.cases import Case, metered, solve_case, tags_of, without_tags
from surgewatch.core.arrays import Floats
from surgewatch.errors import SurgewatchError
from surgewatch.estimation.instruments import Role
from surgewatch.estimation.least_squares import Fit
from surgewatch.estimation.observer import Observer
from surgewatch.estimation.sensitivity import head_losses
from surgewatch.network.state import SteadyState
from surgewatch.site.tags import Tag

_FLOW_UNITS = ("l/s", "m^3/h", "gpm", "m^3/s", "l/min", "m^3/d", "Ml/d", "ft^3/s", "Mgal/d")
_USUAL_UNITS = {
    "flow": _FLOW_UNITS,
    "demand": _FLOW_UNITS,
    "pressure": ("bar", "m", "kPa", "psi", "MPa", "ft", "mbar", "Pa"),
    "head": ("m", "ft"),
}
_MOST_CASES, _FEWEST_CASES = 16, 4
_FAR, _UNIT_FIT = 2.0, 1.4  # factors, for flows
_ALIKE = 0.9  # correlation
_UNTESTED = 0.15  # what is allowed on the log of a predicted flow, beside its own spread
_PROOF = 3.0  # standard deviations
_TWENTY_TO_ONE = 6.0  # twice the log of these odds
_SLOWEST = 0.01  # m/s
_FAR_HEAD, _PRESSURE_FIT, _NEAR_PRESSURE_FIT = 5.0, 0.15, 0.05  # m; shares
_UNHEARD = 10.0  # m^3/s of standard deviation, so that a reading has no weight


@dataclass(frozen=True)
class WrongScale:
    tag: str
    ratio: float
    """Of its readings to what the model and the other sensors give."""
    unit: str | None
    """In which they would be right."""
    proven: bool = True
    """False if the model's demands might as well be wrong."""


def wrong_scales(observer: Observer, cases: Sequence[Case]) -> list[WrongScale]:
    """By the model that the observer has. Pressures are tried first, since they then bear witness on the flows."""
    cases = cases[:: -(-len(cases) // _MOST_CASES)]
    found: list[WrongScale] = []
    for check in (_pressures, _demands, _flows):
        found += check(observer, without_tags(observer, cases, [wrong.tag for wrong in found]))
    return found


def _likely_unit(tag: Tag, ratio: float, within: float) -> tuple[str | None, float]:
    """The usual unit that would give this ratio, within a factor, and its own ratio."""
    own = tag.scaling_of().factor
    ratios = {unit: own / tag.scaling_of(unit).factor for unit in _USUAL_UNITS[tag.measures]}
    unit = min(ratios, key=lambda unit: abs(np.log(ratios[unit] / ratio)))
    fits = abs(np.log(ratios[unit] / ratio)) < np.log(within) < abs(np.log(ratios[unit]))
    return (unit, ratios[unit]) if fits else (None, ratio)


def _ratio(read: Floats, modelled: Floats) -> float | None:
    """None unless the one goes with the other."""
    product = float(read @ modelled)
    is_alike = len(read) >= _FEWEST_CASES and abs(product) > _ALIKE * np.linalg.norm(read) * np.linalg.norm(modelled)
    return product / float(modelled @ modelled) if is_alike else None


def _unaided(observer: Observer, cases: Sequence[Case]) -> list[tuple[Case, SteadyState]]:
    """Each case as the model has it, before any sensor is heard."""
    fits = ((case, solve_case(observer, case, case.readings, may_drop=False)) for case in cases)
    return [(case, fit.state) for case, fit in fits if fit]


def _pairs(observer: Observer, tag: str, solved: Sequence[tuple[Case, SteadyState]]) -> Floats:
    """The tag's readings and the model's, as two rows."""
    sensor, pairs = observer.instruments[tag], []
    for case, state in solved:
        if reading := case.readings.get(tag) or case.impossible.get(tag):
            if sensor.role is Role.FLOW:
                pairs.append((reading.value, state.flow[sensor.index]))
            elif not state.cut_off[sensor.index]:
                pairs.append((reading.value, sensor.to_reading(state.head[sensor.index])))
    return np.array(pairs).reshape(-1, 2).T


def _pressures(observer: Observer, cases: Sequence[Case]) -> Iterator[WrongScale]:
    solved, off, suspects = _unaided(observer, cases), {}, {}
    pairs = {tag: _pairs(observer, tag, solved) for tag in tags_of(observer, Role.HEAD)}
    ratios = {tag: _ratio(*pair) for tag, pair in pairs.items()}
    # The model may be as far off at a suspect as it is at the other sensors.
    ordinary = [abs(ratio - 1) for ratio in ratios.values() if ratio and abs(ratio - 1) < _PRESSURE_FIT]
    near_fit = min(_NEAR_PRESSURE_FIT + float(np.median(ordinary or [0.0])), _PRESSURE_FIT)
    for tag, (read, modelled) in pairs.items():
        if (ratio := ratios[tag]) and ratio > 0:
            off[tag] = float(np.mean(read - modelled)) * observer.instruments[tag].factor
            unit, exact = _likely_unit(observer.site.tags[tag], ratio, 1 + _PRESSURE_FIT)
            within = _PRESSURE_FIT if _is_far(exact) else near_fit
            fits = np.linalg.norm(read / exact - modelled) < within * np.linalg.norm(modelled)
            if unit and fits and abs(off[tag]) > _FAR_HEAD:
                suspects[tag] = WrongScale(tag, ratio, unit)
    for tag, wrong in suspects.items():
        # Metres and psi differ no more than a wrong reservoir or valve could, but that would move other sensors too.
        if _is_far(wrong.ratio) or all(abs(off[other] / off[tag] - 1) > 0.5 for other in off.keys() - suspects.keys()):
            yield wrong


def _is_far(ratio: float) -> bool:
    return not 1 / _FAR < ratio < _FAR


def _demands(observer: Observer, cases: Sequence[Case]) -> Iterator[WrongScale]:
    """A user's demand in the .inp may be anything, so only the other sensors can convict its meter."""
    nominal, alike = [observer.zones.nominal(case.time) for case in cases], defaultdict(list)
    for tag in tags_of(observer, Role.DEMAND):
        meter = observer.instruments[tag]
        pairs = [
            (metered(case)[meter.element], usual[meter.index])
            for case, usual in zip(cases, nominal, strict=True)
            if meter.element in metered(case)
        ]
        if (ratio := _ratio(*np.array(pairs).reshape(-1, 2).T)) and ratio > 0 and _is_far(ratio):
            unit, exact = _likely_unit(observer.site.tags[tag], ratio, _UNIT_FIT)
            if unit:
                alike[exact].append(WrongScale(tag, ratio, unit))
    before = _misfit(observer, cases)[0] if alike else 0.0
    for exact, suspects in alike.items():
        users = {observer.instruments[wrong.tag].element for wrong in suspects}
        mended = []
        for case in cases:
            demands = {user: flow / exact if user in users else flow for user, flow in metered(case).items()}
            mended.append(replace(case, conditions=replace(case.conditions, demands=demands)))
        after, per_reading = _misfit(observer, mended)
        if after < before - _TWENTY_TO_ONE and per_reading < 1:
            yield from suspects


def _misfit(observer: Observer, cases: Sequence[Case]) -> tuple[float, float]:
    """Of the median case: minus twice the log of its likelihood, and its chi-square for each reading."""
    fits = (solve_case(observer, case, may_drop=False) for case in cases)
    deviance, per_reading = np.median([_deviance(fit) for fit in fits], axis=0).tolist()
    return deviance, per_reading


def _deviance(fit: Fit | None) -> tuple[float, float]:
    if fit is None or fit.misfit is None or fit.tolerance is None:
        return np.inf, np.inf
    chi_square = float(fit.misfit @ np.linalg.solve(fit.tolerance, fit.misfit))
    # Too high a demand also inflates the errors that are allowed to the model, and would hide behind them.
    return chi_square + float(np.linalg.slogdet(fit.tolerance)[1]), chi_square / len(fit.misfit)


def _flows(observer: Observer, cases: Sequence[Case]) -> Iterator[WrongScale]:
    solved, suspects = _unaided(observer, cases), []
    for tag in tags_of(observer, Role.FLOW):
        read, modelled = _pairs(observer, tag, solved)
        least = _SLOWEST * observer.model.network.links.area[observer.instruments[tag].index]
        if (ratio := _ratio(read, modelled)) and _is_far(ratio) and np.abs(modelled).max() > least:
            suspects.append(tag)
    for tag in suspects:
        rows = [row for case in cases if (row := _witnessed(observer, case, tag, suspects))]
        read, predicted, spread, by_losses = np.array(rows).reshape(-1, 4).T
        if not (ratio := _ratio(read, predicted)) or not _is_far(ratio):
            continue
        size = float(np.linalg.norm(predicted))
        unit, _ = _likely_unit(observer.site.tags[tag], abs(ratio), _UNIT_FIT)
        # In a loop, a valve that the model lacks can give a flow of any size.
        if unit or not _is_far(-ratio) or np.linalg.norm(by_losses) < 0.1 * size:
            allowed = _PROOF * np.hypot(np.linalg.norm(spread) / size, _UNTESTED)
            yield WrongScale(tag, ratio, unit, ratio < 0 or bool(abs(np.log(ratio)) > allowed))


def _witnessed(observer: Observer, case: Case, tag: str, suspects: Sequence[str]) -> tuple[float, ...] | None:
    """The reading; the flow that all else gives, and its spread; and how much that flow depends on losses."""
    if not (reading := case.readings.get(tag) or case.impossible.get(tag)):
        return None
    values = {name: value for name, value in observer.values(case.readings)[0].items() if name not in suspects}
    probe = replace(observer.observations({tag: 0.0})[0], sigma=_UNHEARD)
    try:
        usual = observer.usual(case.conditions, case.time)
        fit = observer.fitter.fit(case.conditions, usual, [*observer.observations(values), probe], may_drop=False)
    except (SurgewatchError, np.linalg.LinAlgError):
        return None
    assert fit.linear is not None and fit.tolerance is not None
    joint = fit.tolerance
    variance = joint[-1, -1] - _UNHEARD**2 - joint[-1, :-1] @ np.linalg.solve(joint[:-1, :-1], joint[:-1, -1])
    by_losses = np.abs(fit.linear.sensitivity.to_loss[-1] * head_losses(observer.model, fit.state)).sum()
    return reading.value, fit.modelled[-1], np.sqrt(max(variance, 0.0)), by_losses
