"""The wear of every pipe in a period: from the replayed events, and from all else that the sensors counted.

An array of wear has a column for each link, and three rows: Miner's sum, the upper edge of its band, and the load
cycles. These are the cycles from zero to the pipe's upper limit that would wear it as much, if wear grows with the cube
of the range. They rank the pipes for which no curve is known.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.history.fatigue.damage import PipeCurve, pipe_curve
from surgewatch.history.fatigue.rainflow import Cycles
from surgewatch.history.stays import Stay
from surgewatch.reports.assets.carrying import Carried
from surgewatch.reports.assets.gauges import Gauges
from surgewatch.reports.assets.points import Points
from surgewatch.reports.assets.record import Record
from surgewatch.reports.assets.response import LEVELS, Shapes
from surgewatch.reports.assets.routine import Surge, heads_of
from surgewatch.reports.assets.watch import DAY, tells_of_life
from surgewatch.site.events import FatigueSettings

DAMAGE, MOST_DAMAGE, LOAD = range(3)
_SIZES = 8
"""The events of a kind are counted in this many classes of size."""
_ERROR_WITHOUT_REPLAY = 0.3
_ONCE = np.where(LEVELS == 1, 1.0, 0.0)


class Curves:
    def __init__(self, points: Points, settings: FatigueSettings) -> None:
        model, self.points, self.gate = points.model, points, settings.gate
        alike: dict[PipeCurve, list[int]] = defaultdict(list)
        for pipe in np.flatnonzero(model.network.links.is_pipe).tolist():
            alike[pipe_curve(pipe, model, settings)].append(pipe)
        self.pipes: Mapping[PipeCurve, list[int]] = alike
        self.apply: Bools = np.zeros(len(model.network.links), bool)
        for curve, pipes in alike.items():
            self.apply[pipes] = curve.applies

    def wear(self, counts: Floats, ranges: Floats, peaks: Floats, growth: Floats) -> Floats:
        """Of cycles in pascals, a row for each link. At the band's edge their ranges are larger by `growth`."""
        found = np.zeros((3, len(ranges)))
        counts, more = np.where(ranges >= 0.999 * self.gate, counts, 0.0), ranges * growth[:, None]
        found[LOAD] = np.nansum(counts * (ranges / self.points.model.pipes.max_pressure[:, None]) ** 3, axis=1)
        for curve, pipes in self.pipes.items():
            for row, extra in ((DAMAGE, 0.0), (MOST_DAMAGE, more[pipes])) if curve.applies else ():
                each = curve.damage_of_each(ranges[pipes] + extra, peaks[pipes] + extra / 2)
                found[row, pipes] = np.nansum(counts[pipes] * each, axis=1)
        return found

    def wear_of_surges(self, shapes: Shapes, highest: Floats, lowest: Floats, error: Floats) -> Floats:
        """Of surges of one shape and about one size, from rows of their heads at the points."""
        points, weight = self.points, self.points.model.fluid.specific_weight
        swings = points.most(highest - np.fmax(lowest, np.minimum(points.floor, highest)))
        swing = np.cbrt(np.mean(swings**3, axis=0))
        peak = points.most(points.pressure(highest)).mean(axis=0)
        growth = np.sqrt(2) * points.most(error).mean(axis=0) / np.maximum(swing, 1e-3)
        ranges = weight * swing[:, None]
        return self.wear(len(highest) * shapes.counts, ranges * LEVELS, peak[:, None] - ranges * shapes.sags, growth)


@dataclass(frozen=True, eq=False)
class Wear:
    total: Floats
    rate: Floats
    """For each second of watch. NaN where the record is too short to tell."""
    by_kind: Mapping[Carried, Floats]
    """What is left of `total` was done between the events."""
    known: Bools
    """By link: whether a sensor or a replay tells of it at all."""


def wear_of(record: Record, curves: Curves, carried: Sequence[Carried], start: float, end: float) -> Wear:
    gauges, points = record.gauges, curves.points
    # By stay: its loading as the sum of the cubes of its ranges, of which the replays account for some.
    # Of the rest, some is from steep waves that were not replayed.
    cycles = {
        stay: record.cycles(stay, start, end) for stay in record.gauge_of if record.loading(stay, start, end).summaries
    }
    accounted, steep = dict.fromkeys(cycles, 0.0), dict.fromkeys(cycles, 0.0)
    replayed, rough = {}, {}
    known = np.zeros(len(points), bool)
    for own in carried:
        if (surges := own.kind.during(start, end)) and own.replay:
            replayed[own] = _of_replayed(gauges, curves, own, surges)
            known |= own.replay.response.zone
            _account(record, accounted, surges, own.replay.response.by_node, curves.gate)
        elif surges:
            rough[own] = _of_unreplayed(gauges, curves, surges)
            _account(record, steep, surges, None, curves.gate)
    heard = np.isin(np.arange(len(gauges)), [record.gauge_of[stay] for stay in cycles])
    rest, rate, at_sensors, excess = _from_sensors(record, curves, cycles, accounted, steep, heard, (start, end))
    replayed = {own: wear / excess for own, wear in replayed.items()}
    events = sum(replayed.values(), np.zeros_like(rest))
    total = np.maximum(events + rest, at_sensors[0])
    watched = record.watched(start, end)
    rate = np.maximum(rate + events / np.maximum(watched, 1.0), at_sensors[1])
    lasting = [stay for stay in cycles if tells_of_life(record.watch(stay).seconds(start, end), cycles[stay])]
    is_known = points.most((known | gauges.follows(heard)).astype(float)) > 0
    is_known[[pipe for stay in cycles for pipe in stay.sensor.pipes]] = True
    rate[:, ~(is_known & record.reached(lasting))] = np.nan
    claimed = np.maximum(sum(rough.values(), np.zeros_like(rest)), 1e-300)
    rough = {own: wear * np.minimum(np.maximum(total - events, 0) / claimed, 1.0) for own, wear in rough.items()}
    return Wear(total, rate, replayed | rough, is_known)


def _classes(surges: Sequence[Surge]) -> list[Sequence[Surge]]:
    size = min(-(-len(surges) // _SIZES), 200)
    return [surges[first : first + size] for first in range(0, len(surges), size)]


def _of_replayed(gauges: Gauges, curves: Curves, own: Carried, surges: Sequence[Surge]) -> Floats:
    assert own.replay
    response, found = own.replay.response, []
    for some in _classes(surges):
        heads = own.replay.heads(gauges, some)
        highest = np.where(response.zone, heads.highest, np.nan)
        found.append(curves.wear_of_surges(response.by_link, highest, heads.lowest, heads.error))
    return np.asarray(np.sum(found, axis=0))


def _of_unreplayed(gauges: Gauges, curves: Curves, surges: Sequence[Surge]) -> Floats:
    """One cycle of each swing. It serves only to tell which causes the sensors' cycles had."""
    once = Shapes(_ONCE[None], np.zeros((1, len(LEVELS))))
    found = []
    for some in _classes(surges):
        highest, lowest = (
            gauges.steady + gauges.spread(heads - gauges.steady_at_gauges) for heads in heads_of(some)[1:]
        )
        found.append(curves.wear_of_surges(once, highest, lowest, _ERROR_WITHOUT_REPLAY * (highest - lowest)))
    return np.asarray(np.sum(found, axis=0))


def _account(
    record: Record, accounted: dict[Stay, float], surges: Sequence[Surge], shapes: Shapes | None, gate: float
) -> None:
    for seen in (seen for surge in surges for seen in surge.event.detections):
        if (stay := record.stay_of(seen.tag, seen.onset)) and stay in accounted:
            ranges = seen.swing * LEVELS
            accounted[stay] += float(
                (shapes.counts[stay.sensor.node] if shapes else _ONCE) @ (ranges**3 * (ranges >= gate))
            )


def _from_sensors(
    record: Record,
    curves: Curves,
    cycles: Mapping[Stay, Cycles],
    accounted: Mapping[Stay, float],
    steep: Mapping[Stay, float],
    heard: Bools,
    period: tuple[float, float],
) -> tuple[Floats, Floats, Floats, Floats]:
    """The wear that the replays leave unaccounted for, and its rate; the wear and rate that were measured at each
    pipe's own sensors; and by link, the factor by which the replays have more wear than the sensors counted."""
    gauges, points = record.gauges, curves.points
    weight, count = points.model.fluid.specific_weight, len(curves.apply)
    weights, remote = gauges.weights(heard), gauges.remoteness(heard)
    follows = weights.sum(axis=0)
    # A pipe wears most where it follows the liveliest sensor most closely.
    liveliness = np.zeros(len(gauges))
    for stay, own in cycles.items():
        liveliness[record.gauge_of[stay]] += np.cbrt(own.counts @ own.ranges**3)
    at = points.where_most(liveliness[heard] @ weights + 1e-9 * follows)
    steeper = np.maximum(gauges.undiminished(heard) / np.maximum(follows, 1e-12), 1.0)[at] if cycles else np.ones(count)
    rest, rate, at_sensors, excess = np.zeros((3, count)), np.zeros((3, count)), np.zeros((2, 3, count)), np.ones(count)
    for stay, own in cycles.items():
        gauge, sensor = record.gauge_of[stay], stay.sensor
        seconds = record.watch(stay).seconds(*period)
        seconds = seconds if tells_of_life(seconds, own) else max(seconds, DAY)
        beside = [other for other in cycles if record.gauge_of[other] == gauge]
        share = weights[int(heard[:gauge].sum()), at] / np.maximum(follows[at], 1e-12)
        binned, gain = _binned(own), follows[at, None]
        rise = sensor.scale.head(binned.peaks) - gauges.steady_at_gauges[gauge]
        peaks = weight * ((gauges.steady - points.elevation)[at, None] + gain * rise)
        ranges = gain * binned.ranges * weight / sensor.specific_weight
        loading = max(float(own.counts @ own.ranges**3), 1.0)
        explained, steep_share = accounted[stay] / loading, min(steep[stay] / max(loading - accounted[stay], 1.0), 1.0)
        growth = (1 + _ERROR_WITHOUT_REPLAY) * np.cbrt(1 + steep_share * (steeper**3 - 1)) - 1
        wear = share * curves.wear(binned.counts, ranges, peaks, growth * remote[at])
        # Sensors at one node share its time, whether they stood there together or one after the other.
        spells = [record.watch(other).seconds(*period) for other in beside]
        together = max(record.seconds_watched(beside, *period), 1.0) / max(sum(spells), 1.0)
        rest += together * max(1 - explained, 0.0) * wear
        rate += spells[beside.index(stay)] / max(sum(spells), 1.0) * max(1 - explained, 0.0) * wear / seconds
        excess += share * min(max(explained - 1, 0.0), 2.0) / len(beside)
        is_own = np.isin(np.arange(count), sensor.pipes)[:, None]
        measured = curves.wear(
            binned.counts, is_own * binned.ranges, is_own * (binned.peaks + sensor.lift), np.zeros(count)
        )
        at_sensors = np.maximum(at_sensors, [measured, measured / seconds])
    return rest, rate, at_sensors, excess


def _binned(cycles: Cycles) -> Cycles:
    """Those within 3 % in range and a bar in peak as one, at their means. A year may hold millions."""
    keys = np.round(np.log(cycles.ranges) / 0.03) * 4096 + np.round(cycles.peaks / 1e5)
    which = np.unique(keys, return_inverse=True)[1]
    counts = np.bincount(which, cycles.counts).astype(np.float64)
    ranges, peaks = (np.bincount(which, cycles.counts * values) / counts for values in (cycles.ranges, cycles.peaks))
    return Cycles(ranges, peaks, counts)
