"""Where a record that looks whole has missed a surge: a move in one of its gaps, or a sensor that ran off its scale."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.timestamps import bounds, moment
from surgewatch.history.events.operations import OPERATED
from surgewatch.history.events.values import Detection
from surgewatch.history.placements import Placement
from surgewatch.history.stays import Stay
from surgewatch.reports.assets.record import Record
from surgewatch.reports.assets.watch import is_flat
from surgewatch.site.samples import Signal

_MINUTE, _MOST_MINUTES = 60.0, 550_000
_LEAST_MOVE = 0.25
"""Of a full stroke or of the rated speed, within two minutes."""
_LONGEST_PAUSE, _LEAST_SAMPLES = 3.0, 0.9
_AROUND = 10.0
_FLAT_SAMPLES, _FLAT_SECONDS, _FLATTER = 5, 0.2, 3
_NEAR_VAPOUR = -0.8e5


@dataclass(frozen=True)
class UnseenMove:
    """The fast sensors that its wave would reach were there, but none of them was recording."""

    element: str
    time: float
    """The start of its minute."""
    stays: tuple[Stay, ...]


@dataclass(frozen=True)
class OffScale:
    stay: Stay
    time: float
    pressure: float


def unseen_moves(record: Record, start: float, end: float) -> list[UnseenMove]:
    """In order of time. They are read from roll-ups, which outlast the samples."""
    start = max(start, record.began)
    fast = [stay for stay in record.gauge_of if record.seconds_watched([stay], start, end, fast=True)]
    covers = {stay: _Cover(record, stay) for stay in fast}
    events = np.reshape([(event.onset, event.end) for event in record.events], (-1, 2))
    found: dict[tuple[str, float], UnseenMove] = {}
    for placement in record.analysis.store.placements(moment(start), moment(end)) if fast and start < end else ():
        element, travel = placement.element, record.analysis.travel
        if placement.measures not in OPERATED:
            continue
        near = tuple(stay for stay in fast if math.isfinite(travel.to_link(stay.sensor.node, element)))
        caused = events[[any(move.element == element for move in event.operations) for event in record.events]]
        for first, last in _moves(record, placement, start, end) if near else ():
            is_event = ((caused[:, 0] < last + _MINUTE) & (caused[:, 1] >= first - 2 * _MINUTE)).any()
            if not is_event and not any(covers[stay].holds(first, last) for stay in near):
                found[element, first] = UnseenMove(element, first, near)
    return sorted(found.values(), key=lambda move: move.time)


def _moves(record: Record, placement: Placement, start: float, end: float) -> Iterator[tuple[float, float]]:
    """The two ends of each minute that shows a large change."""
    since, until = bounds(placement.since, placement.until)
    first, last = max(start, since) // _MINUTE * _MINUTE, min(end, until)
    minutes = math.ceil((last - first) / _MINUTE)
    own = record.analysis.store.record_of(placement)
    trend = own.trend(moment(first), moment(first + minutes * _MINUTE), min(minutes, _MOST_MINUTES))
    times, low, high = (values[trend.count > 0] for values in (trend.times, trend.min, trend.max))
    if not len(times):
        return
    full = float(np.abs([low, high]).max()) if placement.settings.si_unit else 1.0
    before = np.maximum(np.arange(len(times)) - 1, 0)
    within = high - low > _LEAST_MOVE * full
    between = np.maximum(low - high[before], low[before] - high) > _LEAST_MOVE * full
    for at in np.flatnonzero(within | between).tolist():
        yield float(times[at]), min(float(times[at]) + trend.step, last)


class _Cover:
    """Whether a sensor recorded fast and alive throughout a short time."""

    def __init__(self, record: Record, stay: Stay) -> None:
        self._stay, self._watch = stay, record.watch(stay)
        self._parts = record.loading(stay, record.began, record.end).summaries

    def holds(self, start: float, end: float) -> bool:
        spells, fast = self._watch.spells, self._watch.fast
        touched = np.flatnonzero((spells[:, 0] < end) & (spells[:, 1] > start) & fast)
        if self._watch.only_surges:  # Its silence says that there was no surge.
            return bool(len(touched))
        parts = [part for number in touched.tolist() if not is_flat(part := self._parts[number])]
        if not parts or any(p.first <= start and end <= p.last and p.longest_pause < _LONGEST_PAUSE for p in parts):
            return bool(parts)
        # A record that begins or ends in that minute is not blamed for the rest of it.
        start, end = max(start, self._parts[0].first), min(end, self._parts[-1].last)
        count = self._stay.record.trend(moment(start), moment(max(end, start + 1e-3)), 1).count.sum()
        return bool(count * parts[0].interval >= _LEAST_SAMPLES * (end - start))


def off_scale(record: Record, start: float, end: float) -> list[OffScale]:
    """A sensor's range cuts its largest surge first, so only its highest and its lowest are looked at."""
    by_stay: dict[Stay, list[Detection]] = {}
    for seen in (seen for event in record.events if start <= event.onset < end for seen in event.detections):
        if (stay := record.stay_of(seen.tag, seen.onset)) and stay in record.gauge_of:
            by_stay.setdefault(stay, []).append(seen)
    found = []
    for stay, own in by_stay.items():
        highest, lowest = max(own, key=lambda seen: seen.pressure_max), min(own, key=lambda seen: seen.pressure_min)
        for seen, sign, time, pressure in (
            (highest, 1, highest.time_of_max, highest.pressure_max),
            (lowest, -1, lowest.time_of_min, lowest.pressure_min),
        ):
            moved = sign * (pressure - seen.pressure_before) > seen.swing / 10
            if moved and pressure > _NEAR_VAPOUR and _is_cut_off(stay, seen, sign, time):
                found.append(OffScale(stay, time, pressure))
    return found


def _is_cut_off(stay: Stay, seen: Detection, sign: int, time: float) -> bool:
    """By samples beyond it that do not count, or by a top that is far flatter than the calm before the event."""

    def read(first: float, last: float) -> Signal:
        return stay.sensor.pressure(stay.record.signal(moment(first), moment(last)))

    peak, calm = read(time - _AROUND, time + _AROUND), read(seen.onset - _AROUND, seen.onset)
    if not peak.good.any() or len(calm.values) < _FLAT_SAMPLES:
        return False
    values, least = sign * peak.values, max(_FLAT_SAMPLES, _FLAT_SECONDS / seen.sample_interval)
    top = values[peak.good].max()
    if np.count_nonzero(~peak.good & (values > top) & (values < top + seen.swing)) >= least:
        return True
    plateau = _longest_run(np.where(values == top, top, np.nan))
    return plateau >= max(least, _FLATTER * _longest_run(calm.values)) and bool(np.ptp(calm.values[:-1]) > 0)


def _longest_run(values: Floats) -> int:
    """Of equal values."""
    return int(np.diff(np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan) != 0)).max())
