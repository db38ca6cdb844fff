"""The heads along the pipes apart from the replayed events, hour by hour, from the sensors' summaries alone."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.history.events.values import Detection
from surgewatch.history.fatigue.hourly_summary import HOUR, HourlySummary
from surgewatch.reports.assets.gauges import alike_rows
from surgewatch.reports.assets.record import Record
from surgewatch.reports.assets.routine import Surge

_SAME_PRESSURE = 1e3
_HOURS_AT_ONCE = 200
# The band's half-width away from the sensors: metres, and a share of the departure from the model's steady head.
_LEAST_ERROR, _ERROR_SHARE = 0.5, 0.15


@dataclass(frozen=True, eq=False)
class Hours:
    """A row for each hour, a column for each point, with NaN where no sensor tells."""

    times: Floats
    highest: Floats
    lowest: Floats
    error: Floats


class Background:
    def __init__(self, record: Record, replayed: Sequence[Surge], start: float, end: float) -> None:
        self._gauges = gauges = record.gauges
        seen: dict[tuple[str, float], list[Detection]] = defaultdict(list)
        for detection in (detection for surge in replayed for detection in surge.event.detections):
            for hour in range(int(detection.onset // HOUR), int(detection.end // HOUR) + 1):
                seen[detection.tag, hour].append(detection)
        stays = [(stay, record.loading(stay, start, end).summaries) for stay in record.gauge_of]
        self._hours = np.unique([part.first // HOUR for _, parts in stays for part in parts])
        self._low, self._high = np.full((2, len(self._hours), len(gauges)), np.nan)
        self._spent: dict[int, list[tuple[Ints, Floats, Floats]]] = defaultdict(list)
        for stay, parts in (pair for pair in stays if pair[1]):
            gauge, head = record.gauge_of[stay], stay.sensor.scale.head
            rows = self._hours.searchsorted([part.first // HOUR for part in parts])
            ends = head(
                np.array([_calm_range(part, seen.get((stay.sensor.name, part.first // HOUR), ())) for part in parts])
            )
            np.fmin.at(self._low[:, gauge], rows, ends[:, 0])
            np.fmax.at(self._high[:, gauge], rows, ends[:, 1])
            pressures, seconds = (
                np.concatenate(column)
                for column in zip(*((part.pressures, part.seconds) for part in parts), strict=True)
            )
            self._spent[gauge].append(
                (np.repeat(rows, [len(part.seconds) for part in parts]), head(pressures), seconds)
            )

    def hours(self) -> Iterator[Hours]:
        gauges = self._gauges
        for heard, weights, rows in self._alike():
            steady = np.where(gauges.follows(heard), gauges.steady, np.nan)
            low, high = (
                (ends[rows][:, heard] - gauges.steady_at_gauges[heard]) @ weights for ends in (self._low, self._high)
            )
            error = _LEAST_ERROR * weights.sum(axis=0) + _ERROR_SHARE * np.maximum(-low, high)
            yield Hours(self._hours[rows] * HOUR, steady + high, steady + low, error * gauges.remoteness(heard))

    def seconds_below_atmospheric(self, chosen: Ints) -> Floats:
        """At these points. Within an hour the head is taken to move in step with the sensor that counts most there."""
        gauges, elevation = self._gauges, self._gauges.points.elevation[chosen]
        low, high = np.full((2, len(self._hours), len(chosen)), np.nan)
        leader = np.full(low.shape, -1)
        for heard, weights, rows in self._alike():
            steady, own = np.where(gauges.follows(heard), gauges.steady, np.nan)[chosen], weights[:, chosen]
            for heads, ends in ((low, self._low), (high, self._high)):
                heads[rows] = steady + (ends[rows][:, heard] - gauges.steady_at_gauges[heard]) @ own
            leader[rows] = np.flatnonzero(heard)[own.argmax(axis=0)]
        share = np.where(low < elevation, (elevation - low) / np.maximum(high - low, 1e-9), -np.inf)
        found = np.zeros(len(chosen))
        for gauge, spent in self._spent.items():
            for rows, heads, seconds in spent:
                least, span = self._low[rows, gauge], (self._high - self._low)[rows, gauge]
                position = np.clip((heads - least) / np.maximum(span, 1e-9), 0.0, 1.0)
                for column in np.flatnonzero(((leader == gauge) & (share > 0)).any(axis=0)):
                    below = np.where(leader[:, column] == gauge, share[:, column], -np.inf)[rows]
                    # Two sensors at one node would each count the same time.
                    found[column] += seconds[position < below].sum() / self._sharing(spent, rows)
        return found

    @staticmethod
    def _sharing(spent: Sequence[tuple[Ints, Floats, Floats]], rows: Ints) -> int:
        return max(sum(bool(other[0] < rows[-1] and rows[0] < other[-1]) for other, _, _ in spent), 1)

    def _alike(self) -> Iterator[tuple[Bools, Floats, Ints]]:
        """Hours in which the same gauges were heard, with their weights."""
        for heard, rows in alike_rows(~np.isnan(self._low)) if len(self._hours) else ():
            weights = self._gauges.weights(heard)
            for first in range(0, len(rows), _HOURS_AT_ONCE):
                yield heard, weights, rows[first : first + _HOURS_AT_ONCE]


def _calm_range(part: HourlySummary, surges: Sequence[Detection]) -> tuple[float, float]:
    """Where a surge set one of the hour's extremes, its time is taken off that end of the hour's pressures."""
    low, high = float(part.residue.min()), float(part.residue.max())
    if not (surges := [seen for seen in surges if seen.onset <= part.last and seen.end >= part.first]):
        return low, high
    order = np.argsort(part.pressures)
    pressures, spent = part.pressures[order], np.cumsum(part.seconds[order])
    lasted = min(sum(seen.duration + seen.sample_interval for seen in surges), spent[-1] / 2)
    inner = np.clip(pressures[np.minimum(spent.searchsorted((lasted, spent[-1] - lasted)), len(spent) - 1)], low, high)
    return (
        float(inner[0]) if min(seen.pressure_min for seen in surges) < low + _SAME_PRESSURE else low,
        float(inner[1]) if max(seen.pressure_max for seen in surges) > high - _SAME_PRESSURE else high,
    )
