"""Where two steady states of a network differ by enough to matter to a surge."""

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.network.state import SteadyState

POSITION = 0.02  # of a full stroke, or of the rated speed
_HEAD = 1.0  # m
_FLOW, _SMALL_FLOW = 0.05, 0.1  # of a link's flow, which counts as no less than this share of the largest
_LEAST_FLOW = 1e-4
_AIR = 0.05


def operations(old: SteadyState, new: SteadyState) -> dict[str, Bools]:
    """By what has changed, the links."""
    switched = ((old.speed > 0) != (new.speed > 0)) | ((old.opening > 0) != (new.opening > 0))
    return {
        "status": switched | (old.regulating != new.regulating),
        # Near its seat, a small move of a valve is a large one.
        "opening": np.abs(old.opening - new.opening) > np.minimum(POSITION, 0.2 * old.opening + 0.005),
        "speed": np.abs(old.speed - new.speed) > POSITION,
    }


def flows_changed(old: Floats, new: Floats, share: float = 1.0) -> Bools:
    """`share` narrows the band, here and below."""
    flow = np.maximum(np.abs(old), np.abs(new))
    band = np.maximum(_FLOW * np.maximum(flow, _SMALL_FLOW * flow.max()), _LEAST_FLOW)
    changed: Bools = np.abs(old - new) > share * band
    return changed


def settings_changed(old: SteadyState, new: SteadyState, share: float = 1.0) -> Bools:
    """Of control valves. That of one which stands shut shows in no head or flow, but decides when it opens."""
    changed: Bools = np.abs(old.setting - new.setting) > share * np.minimum(_HEAD, _FLOW * np.abs(old.setting))
    return changed


def heads_changed(old: SteadyState, new: SteadyState, share: float = 1.0) -> Bools:
    return (np.abs(old.head - new.head) > share * _HEAD) & ~(old.cut_off & new.cut_off)


def air_changed(old: SteadyState, new: SteadyState, share: float = 1.0) -> list[str]:
    """The vessels."""
    before, after = old.air_volume, new.air_volume
    both = before.keys() & after.keys()
    moved = (name for name in both if abs(before[name] - after[name]) > share * (_AIR * before[name] + 1e-3))
    return [*(before.keys() ^ after.keys()), *moved]
