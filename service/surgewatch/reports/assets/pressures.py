"""The highest and lowest head of a period at every point, with their bands, and the time below atmospheric."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.timestamps import moment
from surgewatch.history.fatigue.hourly_summary import HOUR
from surgewatch.reports.assets.background import Background
from surgewatch.reports.assets.carrying import Carried
from surgewatch.reports.assets.gauges import Gauges
from surgewatch.reports.assets.record import Record
from surgewatch.reports.assets.replay import Heads, Replay
from surgewatch.reports.assets.routine import Surge, heads_of
from surgewatch.risk.limits import AIR_VALVE_SUCTION

DOUBT = 3.0
"""An event that was not replayed may have been this many times larger at a place than at the sensors around it."""
_EVENTS_AT_ONCE = 200
_BOUNDING = 1e-6


class Extreme:
    """The highest heads if `sign` is 1, the lowest if it is -1. All are NaN where nothing is known."""

    def __init__(self, sign: int, count: int) -> None:
        self._sign = sign
        self.best, self.edge, self.doubt, self.time = np.full((4, count), np.nan)
        """The estimate; the outer edge of its band; what an event that was not replayed may have reached; when."""
        self.cause = np.full(count, "", object)

    def take(self, heads: Floats, error: Floats, times: Floats, causes: Sequence[str]) -> None:
        """From rows of heads, each with its time and cause."""
        signed = np.nan_to_num(self._sign * heads, nan=-np.inf)
        row = signed.argmax(axis=0)
        worst = np.take_along_axis(signed, row[None], 0)[0]
        new = worst > np.nan_to_num(self._sign * self.best, nan=-np.inf)
        self.best[new], self.time[new] = self._sign * worst[new], times[row[new]]
        self.cause[new] = np.array(causes, object)[row[new]]
        self.edge = self.outermost(self.edge, heads + self._sign * error)

    def outermost(self, known: Floats, rows: Floats) -> Floats:
        return np.asarray(self._sign * np.fmax(self._sign * known, np.fmax.reduce(self._sign * rows, axis=0)))


@dataclass(frozen=True, eq=False)
class Pressures:
    """By point."""

    high: Extreme
    low: Extreme
    seconds_below_atmospheric: Floats
    not_replayed: Floats
    supposed: Floats
    """How many events reached it without a replay, and how many with the replay of a cause that no tag confirms."""


def pressures_of(record: Record, carried: Sequence[Carried], start: float, end: float) -> Pressures:
    gauges, points = record.gauges, record.gauges.points
    found = Pressures(Extreme(1, len(points)), Extreme(-1, len(points)), *np.zeros((3, len(points))))
    replayed: list[Surge] = []
    others: dict[float, str] = {}
    for own in carried:
        surges = own.kind.during(start, end)
        for some in _batches(surges):
            if own.replay:
                _take_replayed(found, gauges, own.replay, some, own.cause)
            else:
                _take_unreplayed(found, gauges, some)
        replayed += surges if own.replay else []
        others = {surge.event.onset // HOUR: own.cause for surge in surges if not own.replay} | others
    background = Background(record, replayed, start, end)
    calm = Extreme(-1, len(points))
    for hours in background.hours():
        causes = [others.get(time // HOUR, "") for time in hours.times]
        found.high.take(hours.highest, hours.error, hours.times, causes)
        found.low.take(hours.lowest, hours.error, hours.times, causes)
        calm.best = calm.outermost(calm.best, hours.lowest)
    lowest = points.where_most(points.elevation - calm.best)[points.model.network.links.is_pipe]
    if len(under := lowest[calm.best[lowest] < points.elevation[lowest]]):
        found.seconds_below_atmospheric[under] += background.seconds_below_atmospheric(under)
    _take_violations(found, record, start, end)
    floor = np.where(
        points.at_air_valve, points.elevation - AIR_VALVE_SUCTION / points.model.fluid.specific_weight, points.floor
    )
    for heads in (found.low.best, found.low.edge, found.low.doubt):
        np.maximum(heads, floor, out=heads)
    return found


def _take_violations(found: Pressures, record: Record, start: float, end: float) -> None:
    """A slow sensor's lone sample past a limit is in no envelope. It may be a glitch, so it only widens the band."""
    for violation in record.analysis.log.violations(moment(start), moment(end)):
        stay = record.stay_of(violation.tag, violation.time_of_extreme)
        if stay and stay in record.gauge_of and start <= violation.time_of_extreme < end:
            extreme, there = found.high if violation.side == "max" else found.low, record.gauges.points.node
            heads = np.where(there == stay.sensor.node, stay.sensor.scale.head(violation.extreme), np.nan)
            extreme.edge = extreme.outermost(extreme.edge, heads[None])


def _batches(surges: Sequence[Surge]) -> Iterator[Sequence[Surge]]:
    return (surges[first : first + _EVENTS_AT_ONCE] for first in range(0, len(surges), _EVENTS_AT_ONCE))


def _take_replayed(found: Pressures, gauges: Gauges, replay: Replay, surges: Sequence[Surge], cause: str) -> None:
    heads, zone = replay.heads(gauges, surges), replay.response.zone
    onsets = np.array([surge.event.onset for surge in surges])
    for extreme, rows in ((found.high, heads.highest), (found.low, heads.lowest)):
        extreme.take(np.where(zone, rows, np.nan), heads.error, onsets, [cause] * len(surges))
    found.supposed[zone] += len(surges) * bool(replay.supposed)
    _time_troughs(found, gauges, replay, heads)


def _time_troughs(found: Pressures, gauges: Gauges, replay: Replay, heads: Heads) -> None:
    depths = (gauges.points.elevation - heads.lowest) / heads.scale[:, None]
    for point in np.flatnonzero((depths > 0).any(axis=0) & replay.response.zone).tolist():
        own = depths[:, point]
        found.seconds_below_atmospheric[point] += replay.response.seconds_within(point, own[own > 0]).sum()


def _take_unreplayed(found: Pressures, gauges: Gauges, surges: Sequence[Surge]) -> None:
    """The background has their estimate. The band lets the largest swing at the nearest sensors pass undiminished."""
    (before, highest, lowest), heard = heads_of(surges), np.any([surge.heard for surge in surges], axis=0)
    level, weights = gauges.steady + gauges.spread(before - gauges.steady_at_gauges), gauges.weights(heard)
    reach = gauges.undiminished(heard)
    reached, follows, remote = gauges.reached(heard), gauges.follows(heard), gauges.remoteness(heard)

    def largest_nearby(sizes: Floats) -> Floats:
        """Of the gauges that bound each point; of all, where none of those saw it."""
        near = np.full(level.shape, np.nan)
        for size, bounds in zip(sizes[:, heard].T, weights > _BOUNDING, strict=True):
            near[:, bounds] = np.fmax(near[:, bounds], size[:, None])
        return np.where(np.isnan(near), np.nanmax(sizes, axis=1, keepdims=True), near)

    swing = largest_nearby(highest - lowest)
    for extreme, sign, heads in ((found.high, 1, highest), (found.low, -1, lowest)):
        slow, fast = gauges.spread(heads - before), sign * largest_nearby(sign * (heads - before)) * reach
        extreme.edge = extreme.outermost(extreme.edge, np.where(follows, level + slow + remote * (fast - slow), np.nan))
        extreme.doubt = extreme.outermost(extreme.doubt, np.where(reached, level + sign * DOUBT * swing, np.nan))
    found.not_replayed[reached] += len(surges)
