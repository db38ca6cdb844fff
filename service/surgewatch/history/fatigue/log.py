"""The hourly summaries on disk. An hour is worked out afresh whenever it gains samples, so none is counted twice.

An hour has several summaries where its sensor moved, where some of it has expired, or where it holds more samples
than should be in memory at once.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.core.database import Records
from surgewatch.core.timestamps import bounds, moment
from surgewatch.history.fatigue.hourly_summary import HOUR, HourlySummary, Loading, summarise
from surgewatch.history.stays import Stay
from surgewatch.history.store import Correction, Record, Store
from surgewatch.signals.spike_filter import SpikeFilter
from surgewatch.site.sensors import Sensor

FORMAT_VERSION = 2
DATABASE_NAME = "fatigue.sqlite"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS digests (
    tag TEXT NOT NULL, first REAL NOT NULL, last REAL NOT NULL, count INTEGER NOT NULL, data BLOB NOT NULL,
    UNIQUE (tag, first));
CREATE TABLE IF NOT EXISTS followed AS SELECT 0 AS correction
"""
_OVERLAPPING = f"FROM digests WHERE tag = ?1 AND first > ?2 - {HOUR} AND last >= ?2 AND first < ?3"
_CONTEXT = 30.0
"""Read beyond either end, so that a spike there is known for one."""
_MOST_SAMPLES = 400_000


class FatigueLog(Records):
    def __init__(self, store: Store) -> None:
        super().__init__(store.site.data / DATABASE_NAME, _SCHEMA, FORMAT_VERSION)
        self._store = store

    def span(self, tag: str) -> tuple[float, float] | None:
        """The times of the first and last sample that were ever counted."""
        ((first, last),) = self.query("SELECT min(first), max(last) FROM digests WHERE tag = ?", tag)
        return None if first is None else (first, last)

    def loading(self, sensor: Sensor, start: float, end: float) -> Loading:
        """From `start` up to but not including `end`."""
        record, summaries, widened = self._store.record(sensor.name, sensor.tag), [], False
        rows = self.query(f"SELECT first, last, count, data {_OVERLAPPING} ORDER BY first", sensor.name, start, end)
        for index, part in enumerate(HourlySummary.unpack(*row) for row in rows):
            if start <= part.first and part.last < end:
                summaries.append(part)
            elif _have_expired(record, np.array([[part.first, part.last]]))[0]:
                summaries.append(part)
                widened = True
            else:
                stop = min(end, _hour(part.first) + HOUR, *(row[0] for row in rows[index + 1 : index + 2]))
                for batch in self._summaries(record, sensor, max(start, part.first), stop, np.empty((0, 2))):
                    summaries += batch
        return Loading(summaries, self._store.site.fatigue.gate, widened)

    def update(self, stay: Stay, start: float, end: float, check: Callable[[], None]) -> Iterator[float]:
        """Summarises the stay's part of the hours that this period touches. Yields the time reached.

        A summary whose raw data has expired stays, and only samples before or after it are added. `check` is called in
        each transaction, and may raise to abandon it.
        """
        tag, (done, stop) = stay.sensor.name, stay.clip(_hour(start), _hour(end) + HOUR)
        if done >= stop:
            return
        stored = self.query(f"SELECT first, last, count {_OVERLAPPING} ORDER BY first", tag, done, stop)
        for (first, _, count), (following, _, _) in pairwise(stored):
            if count != _MOST_SAMPLES or first < done or following > start - _CONTEXT:
                break
            done = following
        spans = np.array([row[:2] for row in stored]).reshape(-1, 2)
        lasting = spans[_have_expired(self._store.record(tag, stay.sensor.tag), spans)]
        for batch in self._summaries(stay.record, stay.sensor, done, stop, lasting):
            reached = batch[-1].last + 1e-6
            self._write(tag, (done, reached), lasting, batch, check)
            yield (done := reached)
        self._write(tag, (done, stop), lasting, [], check)

    def followed(self) -> int:
        """The id of the last correction that `follow` was given."""
        return int(self.query("SELECT correction FROM followed")[0][0])

    def follow(self, correction: Correction) -> None:
        """Drops the summaries of corrected samples, inside `writing`."""
        if correction.changes_samples:
            self.query(f"DELETE {_OVERLAPPING}", correction.tag, *bounds(correction.start, correction.end))
        self.query("UPDATE followed SET correction = ?", correction.id)

    def _summaries(
        self, record: Record, sensor: Sensor, start: float, end: float, lasting: Floats
    ) -> Iterator[list[HourlySummary]]:
        """In batches that are never empty. `lasting` holds the first and last time of each summary to leave alone."""
        before = record.latest(moment(start - 1e-3))
        previous = float(before.times[0]) if before else -np.inf
        hold, gate = sensor.tag.stale_after or 0.0, self._store.site.fatigue.gate
        barriers = np.append(lasting[:, 0], end)
        waiting: list[tuple[Floats, Floats]] = []
        for chunk in self._clean_chunks(record, sensor, start, end, lasting):
            waiting += [chunk] if chunk else []
            is_full = sum(len(times) for times, _ in waiting) > _MOST_SAMPLES
            if not waiting or (chunk and not is_full and _hour(waiting[0][0][0]) == _hour(chunk[0][-1])):
                continue
            times, values = map(np.concatenate, zip(*waiting, strict=True))
            ends = np.minimum(times // HOUR * HOUR + HOUR, barriers[barriers.searchsorted(times, "right")])
            runs = pairwise([0, *(np.flatnonzero(np.diff(ends)) + 1).tolist(), len(times)])
            edges = [edge for run in runs for edge in range(*run, _MOST_SAMPLES)] + ([] if chunk else [len(times)])
            if np.isinf(previous) and len(times) > 1:
                previous = 2 * times[0] - times[1]  # The first sample of a record stands as long as the second.
            batch = []
            for first, stop in pairwise(edges):
                until = float(min([ends[first], *times[stop : stop + 1]]))
                batch.append(summarise(times[first:stop], values[first:stop], float(previous), until, hold, gate))
                previous = times[stop - 1]
            waiting = [(times[edges[-1] :].copy(), values[edges[-1] :].copy())]
            if batch:
                yield batch

    def _clean_chunks(
        self, record: Record, sensor: Sensor, start: float, end: float, lasting: Floats
    ) -> Iterator[tuple[Floats, Floats] | None]:
        """None marks the end."""

        def wanted(times: Floats, values: Floats) -> Iterator[tuple[Floats, Floats]]:
            inside = (times >= start) & (times < end)
            if len(lasting):
                inside &= lasting[:, 0].searchsorted(times, "right") == lasting[:, 1].searchsorted(times)
            if inside.any():
                yield times[inside], values[inside]

        spike_filter = SpikeFilter(self._store.site.events.min_change, sensor.zero)
        for samples in record.read(moment(start - _CONTEXT), moment(end + _CONTEXT)):
            yield from wanted(*spike_filter.feed(sensor.pressure(sensor.tag.to_signal(samples))))
        if len(spike_filter.held[0]) == 1:
            yield from wanted(*spike_filter.held)
        yield None

    def _write(
        self,
        tag: str,
        period: tuple[float, float],
        lasting: Floats,
        summaries: Sequence[HourlySummary],
        check: Callable[[], None],
    ) -> None:
        rows = [(tag, part.first, part.last, part.count, part.pack()) for part in summaries]
        spared = set(lasting[:, 0].tolist())
        with self.writing():
            check()
            old = [(tag, first) for (first,) in self.query(f"SELECT first {_OVERLAPPING}", tag, *period)]
            delete = "DELETE FROM digests WHERE tag = ? AND first = ?"
            self._connection.executemany(delete, [row for row in old if row[1] not in spared])
            self._connection.executemany("INSERT OR REPLACE INTO digests VALUES (?, ?, ?, ?, ?)", rows)


def _hour(time: float) -> float:
    return float(time // HOUR * HOUR)


def _have_expired(record: Record, spans: Floats) -> Bools:
    """For each first and last time, in order: whether retention has taken samples from between them."""
    if not len(spans):
        return np.empty(0, bool)
    buckets = record.expired(moment(spans[0, 0]), moment(spans[-1, 1] + 1e-6))
    begun = np.sort(buckets["first"] / 1e6).searchsorted(spans[:, 1], "right")
    expired: Bools = begun > np.sort((buckets["first"] + buckets["width"]) / 1e6).searchsorted(spans[:, 0])
    return expired
