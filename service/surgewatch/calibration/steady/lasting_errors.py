"""Errors of the model that no parameter stands for. They repeat at every operating point, so they never average out.

Each is a column: what one standard deviation of it does to every reading of every point.
"""

from collections.abc import Sequence

import numpy as np

from surgewatch.calibration.steady.linearisation import Point
from surgewatch.core.arrays import Floats
from surgewatch.estimation.demand_zones import DAY, Zones, time_of_week
from surgewatch.estimation.sensitivity import head_losses

_EACH_PIPE = 0.2  # of its head loss
_EACH_USER, _EACH_METERED_USER = 0.25, 0.05
_HABITS = 0.3  # the error of a user's daily rhythm, over that of its amount
_EACH_ZONE, _EACH_DAY, _DAILY_SHAPE = 0.3, 0.1, 0.03
_HARMONICS = 3
_MOST_COLUMNS = 150


def lasting_errors(points: Sequence[Point], zones: Zones) -> Floats:
    """Of single pipes, single users, whole zones, single days and flow meters."""
    meters = sorted({seen.tag for point in points for seen in point.fit.observations if seen.kind == "flow"})
    days = sorted({point.time.astimezone(zones.timezone).date() for point in points})
    users = np.union1d(zones.nodes, zones.metered)
    by_pipe, by_user, by_day, others = [], [], [], []
    for point in points:
        fit, moves, by_zone = point.fit, point.linear.sensitivity, point.linear.gradient[:, : len(zones)]
        pipes, demand = point.model.network.links.is_pipe, fit.state.demand
        by_pipe.append(_EACH_PIPE * moves.to_loss[:, pipes] * head_losses(point.model, fit.state)[pipes])
        spread = np.full(len(demand), _EACH_USER)
        spread[zones.metered] = _EACH_METERED_USER
        habits = [1.0, *(_HABITS * wave for wave in _waves(point, zones)[:4])]
        by_user.append(np.kron(moves.to_node[:, users] * (demand * spread)[users], habits))
        is_today = np.array([day == point.time.astimezone(zones.timezone).date() for day in days])
        shape = _DAILY_SHAPE * np.outer(by_zone.sum(axis=1), [1.0, *_waves(point, zones)[:2]])
        by_day.append(np.kron(np.column_stack([_EACH_DAY * by_zone @ fit.usual.multipliers, shape]), is_today))
        by_meter = [[seen.sigma * (seen.tag == tag) for tag in meters] for seen in fit.observations]
        others.append(np.hstack([_EACH_ZONE * by_zone * fit.usual.multipliers, by_meter]))
    return np.hstack([*(_strongest(points, part) for part in (by_pipe, by_user, by_day)), np.vstack(others)])


def pattern_errors(points: Sequence[Point], zones: Zones) -> Floats:
    """Of the shape of each zone's daily pattern, per unit of its mean demand."""
    rows = [np.kron(point.linear.gradient[:, : len(zones)], [1.0, *_waves(point, zones)]) for point in points]
    return _strongest(points, [np.asarray(row, float) for row in rows])


def _waves(point: Point, zones: Zones) -> list[float]:
    angle = 2 * np.pi * time_of_week(point.time, zones.timezone) / DAY
    return [float(wave(order * angle)) for order in range(1, _HARMONICS + 1) for wave in (np.sin, np.cos)]


def _strongest(points: Sequence[Point], rows: Sequence[Floats]) -> Floats:
    strength = np.sum([((point.whitening @ row) ** 2).sum(axis=0) for point, row in zip(points, rows, strict=True)], 0)
    chosen = np.argsort(-strength, kind="stable")[: min(np.count_nonzero(strength), _MOST_COLUMNS)]
    return np.vstack([row[:, chosen] for row in rows])


def whitened(columns: Floats, whitenings: Sequence[Floats]) -> Floats:
    parts = np.split(columns, np.cumsum([len(whitening) for whitening in whitenings])[:-1])
    return np.concatenate([whitening @ part for whitening, part in zip(whitenings, parts, strict=True)])
