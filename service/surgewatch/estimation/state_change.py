"""Whether a new state differs enough from the last screened one to screen again."""

import numpy as np

from surgewatch.core.arrays import Bools
from surgewatch.estimation.estimator import Estimate
from surgewatch.estimation.positions import ZoneFindings
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.site.zones import SiteZones

_POSITION = 0.02  # of a full stroke, or of the rated speed
_HEAD = 1.0  # m
_FLOW, _SMALL_FLOW = 0.05, 0.1  # of a link's flow, which counts as no less than this share of the largest
_LEAST_FLOW = 1e-4
_AIR = 0.05
_NOISE = 0.1  # of each of those


def material_change(previous: Estimate | None, current: Estimate) -> str | None:
    """What has changed, in a word or two, or None. Compare with the last screened estimate, so that drift adds up."""
    if previous is None:
        return "first state"
    if set(previous.missing) != set(current.missing):
        return "missing tags"
    return state_change(previous.state, current.state)


def differs_by_noise_alone(old: SteadyState, new: SteadyState) -> bool:
    moves = np.abs([old.speed - new.speed, old.opening - new.opening])
    return state_change(old, new, _NOISE) is None and bool(moves.max() <= _NOISE * _POSITION)


def state_change(old: SteadyState, new: SteadyState, share: float = 1.0) -> str | None:
    """`share` narrows the bands of air, flow and head."""
    if (old.head.shape, old.flow.shape) != (new.head.shape, new.flow.shape):
        return "network"
    flow = np.maximum(np.abs(old.flow), np.abs(new.flow))
    flow_band = np.maximum(_FLOW * np.maximum(flow, _SMALL_FLOW * flow.max()), _LEAST_FLOW)
    changed = _operations(old, new) | {
        "vessel air": np.array([_air_changed(old, new, name, share) for name in {*old.air_volume, *new.air_volume}]),
        "flow": np.abs(old.flow - new.flow) > share * flow_band,
        "head": (np.abs(old.head - new.head) > share * _HEAD) & ~(old.cut_off & new.cut_off),
    }
    return next((what for what, where in changed.items() if where.any()), None)


def operated_zones(model: Model, zones: SiteZones, previous: Estimate, current: Estimate) -> frozenset[str]:
    """Those whose positions have changed, the estimated or the other possible ones, so that their results are void."""

    def moved(old: SteadyState, new: SteadyState) -> set[str]:
        links = np.flatnonzero(np.any(list(_operations(old, new).values()), axis=0))
        return {zones.of_link(model.network.links.ids[link]) for link in links}

    operated = moved(previous.state, current.state)
    for zone in previous.zones.keys() | current.zones.keys():
        before, after = (estimate.zones.get(zone, ZoneFindings()).alternatives for estimate in (previous, current))
        if len(before) != len(after) or any(
            old.outvoted != new.outvoted or zone in moved(old.state, new.state)
            for old, new in zip(before, after, strict=True)
        ):
            operated.add(zone)
    return frozenset(operated)


def _operations(old: SteadyState, new: SteadyState) -> dict[str, Bools]:
    switched = ((old.speed > 0) != (new.speed > 0)) | ((old.opening > 0) != (new.opening > 0))
    return {
        "status": switched | (old.regulating != new.regulating),
        # Near its seat, a small move of a valve is a large one.
        "opening": np.abs(old.opening - new.opening) > np.minimum(_POSITION, 0.2 * old.opening + 0.005),
        "speed": np.abs(old.speed - new.speed) > _POSITION,
    }


def _air_changed(old: SteadyState, new: SteadyState, vessel: str, share: float) -> bool:
    if vessel not in old.air_volume or vessel not in new.air_volume:
        return True
    return abs(old.air_volume[vessel] - new.air_volume[vessel]) > share * (_AIR * old.air_volume[vessel] + 1e-3)
