"""Whether a new state differs enough from the last screened one to screen again."""

import numpy as np

from surgewatch.estimation.estimator import Estimate
from surgewatch.estimation.positions import ZoneFindings
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.state_difference import (
    POSITION,
    air_changed,
    flows_changed,
    heads_changed,
    operations,
    settings_changed,
)
from surgewatch.site.zones import SiteZones

_NOISE = 0.1  # of each band within which a state counts as unchanged


def material_change(previous: Estimate | None, current: Estimate) -> str | None:
    """What has changed, in a word or two, or None. Compare with the last screened estimate, so that drift adds up."""
    if previous is None:
        return "first state"
    if set(previous.missing) != set(current.missing):
        return "missing tags"
    return state_change(previous.state, current.state)


def differs_by_noise_alone(old: SteadyState, new: SteadyState) -> bool:
    moves = np.abs([old.speed - new.speed, old.opening - new.opening])
    return state_change(old, new, _NOISE) is None and bool(moves.max() <= _NOISE * POSITION)


def state_change(old: SteadyState, new: SteadyState, share: float = 1.0) -> str | None:
    """`share` narrows the bands of air, flow and head."""
    if (old.head.shape, old.flow.shape) != (new.head.shape, new.flow.shape):
        return "network"
    changed = operations(old, new) | {
        "vessel air": np.array(bool(air_changed(old, new, share))),
        "flow": flows_changed(old.flow, new.flow, share),
        "head": heads_changed(old, new, share),
        "setting": settings_changed(old, new, share),
    }
    return next((what for what, where in changed.items() if where.any()), None)


def operated_zones(model: Model, zones: SiteZones, previous: Estimate, current: Estimate) -> frozenset[str]:
    """Those whose positions have changed, the estimated or the other possible ones, so that their results are void."""

    def moved(old: SteadyState, new: SteadyState) -> set[str]:
        links = np.flatnonzero(np.any(list(operations(old, new).values()), axis=0))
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
