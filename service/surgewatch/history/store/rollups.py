"""Minimum, mean and maximum of the good samples in each interval, in SI."""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.history.store.codec import pack_table, unpack_table
from surgewatch.history.store.series import Series, run_starts, select
from surgewatch.site.samples import Quality, Samples

# The roll-ups of blocks that retention has removed. A block that is still there carries its own.
SCHEMA = """
CREATE TABLE IF NOT EXISTS rollups (
    series TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS rollups_in_time ON rollups (series, last, first);
"""
Buckets = NDArray[Any]
_BUCKET = np.dtype([("first", "i8"), ("width", "i8"), ("count", "i8"), ("min", "f8"), ("max", "f8"), ("sum", "f8")])
_WORDS = _BUCKET.itemsize // 8


@dataclass(frozen=True, eq=False)
class Trend:
    """Good values of one tag in equal bins, in SI. An empty bin has a count of 0 and NaN for the rest."""

    tag: str
    step: float
    times: Floats
    """The start of each bin, in seconds since 1970, UTC."""
    min: Floats
    mean: Floats
    max: Floats
    count: Ints


def good_values(series: Series, samples: Samples) -> tuple[Ints, Floats]:
    """The times and SI values of the samples that count."""
    with np.errstate(over="ignore"):
        values = samples.values * series.scaling.factor + series.scaling.offset
    low, high = series.valid_si
    good = (samples.quality == Quality.GOOD) & np.isfinite(values) & (values >= low) & (values <= high)
    return samples.times_us[good], values[good]


def roll_up(series: Series, samples: Samples, interval_us: int, origin_us: int = 0) -> Buckets:
    times, values = good_values(series, samples)
    starts = run_starts((times - origin_us) // interval_us)
    buckets = np.empty(len(starts), _BUCKET)
    if len(starts):
        stops = np.append(starts[1:], len(times))
        buckets["first"], buckets["width"] = times[starts], times[stops - 1] - times[starts]
        buckets["count"] = stops - starts
        with np.errstate(over="ignore"):
            for name, operation in (("min", np.minimum), ("max", np.maximum), ("sum", np.add)):
                buckets[name] = operation.reduceat(values, starts)
    return buckets


def pack(buckets: Buckets) -> bytes:
    return pack_table(buckets.view(np.int64).reshape(-1, _WORDS)) if len(buckets) else b""


def unpack(packed: Iterable[bytes]) -> Buckets:
    tables = [unpack_table(blob, _WORDS) for blob in packed if blob]
    return np.concatenate(tables).view(_BUCKET)[:, 0] if tables else np.empty(0, _BUCKET)


def joined(parts: Sequence[Buckets]) -> Buckets:
    return np.concatenate([np.empty(0, _BUCKET), *parts])


def lasting(connection: sqlite3.Connection, key: str, first: int, last: int) -> Buckets:
    """The buckets in this time whose samples are gone."""
    query = "SELECT data FROM rollups WHERE series = ? AND last >= ? AND first <= ?"
    buckets = unpack(data for (data,) in connection.execute(query, (key, first, last)))
    inside: Buckets = buckets[(buckets["first"] <= last) & (buckets["first"] + buckets["width"] >= first)]
    return inside


def drop(connection: sqlite3.Connection, key: str, buckets: Buckets) -> None:
    """Delete these lasting buckets."""
    query = "SELECT rowid, data FROM rollups WHERE series = ? AND last >= ? AND first <= ?"
    starts = buckets["first"]
    for row, data in connection.execute(query, (key, int(starts.min()), int(starts.max()))).fetchall():
        left = unpack([data])
        left = left[~np.isin(left["first"], starts)]
        connection.execute("DELETE FROM rollups WHERE rowid = ?", (row,))
        if len(left):
            span = int(left["first"].min()), int((left["first"] + left["width"]).max())
            connection.execute("INSERT INTO rollups VALUES (?, ?, ?, ?)", (key, *span, pack(left)))


def covered(buckets: Buckets, times: Ints) -> Bools:
    """Which of the times lie in a bucket."""
    begun = np.sort(buckets["first"]).searchsorted(times, "right")
    inside: Bools = begun > np.sort(buckets["first"] + buckets["width"]).searchsorted(times, "left")
    return inside


def holding(buckets: Buckets, times: Ints) -> Bools:
    """Which of the buckets hold one of these sorted times."""
    start, stop = _rows(buckets, times)
    return stop > start


def compare(buckets: Buckets, series: Series, samples: Samples) -> tuple[Bools, Bools]:
    """Of the buckets that hold some of these tidy samples: which lack the range for them, and which differ at all."""
    if not len(buckets):
        return np.empty(0, bool), np.empty(0, bool)
    times, values = good_values(series, samples)
    start, stop = _rows(buckets, times)
    edges, values = np.column_stack((start, stop)).ravel(), np.append(values, np.nan)
    low, high, total = (operation.reduceat(values, edges)[::2] for operation in (np.minimum, np.maximum, np.add))
    slack = 1e-9 * np.maximum(np.abs(buckets["min"]), np.abs(buckets["max"]))
    outside = (stop > start) & ((low < buckets["min"] - slack) | (high > buckets["max"] + slack))
    alike = (stop - start == buckets["count"]) & (np.abs(total - buckets["sum"]) <= slack * buckets["count"])
    return outside, outside | (holding(buckets, samples.times_us) & ~alike)


def _rows(buckets: Buckets, times: Ints) -> tuple[Ints, Ints]:
    return times.searchsorted(buckets["first"]), times.searchsorted(buckets["first"] + buckets["width"], "right")


def uncounted(connection: sqlite3.Connection, samples: Samples) -> Samples:
    """Without the samples that a lasting bucket has counted: kept waveforms, and old files imported again."""
    times = samples.times_us
    if not len(times) or not len(buckets := lasting(connection, samples.tag, int(times[0]), int(times[-1]))):
        return samples
    return select(samples, ~covered(buckets, times))


class TrendBuilder:
    """Gathers buckets into equal bins from `first` to `last`."""

    def __init__(self, first: int, last: int, step_us: int) -> None:
        self.first, self.last, self.step = first, last, step_us
        bins = max(0, (last - first) // step_us + 1)
        self._min, self._max = np.full(bins, np.nan), np.full(bins, np.nan)
        self._sum, self._count = np.zeros(bins), np.zeros(bins, np.int64)

    def add(self, buckets: Buckets) -> None:
        buckets = buckets[(buckets["first"] <= self.last) & (buckets["first"] + buckets["width"] >= self.first)]
        middles = np.clip(buckets["first"] + buckets["width"] // 2, self.first, self.last)
        bins = (middles - self.first) // self.step
        np.fmin.at(self._min, bins, buckets["min"])
        np.fmax.at(self._max, bins, buckets["max"])
        np.add.at(self._sum, bins, buckets["sum"])
        np.add.at(self._count, bins, buckets["count"])

    def finish(self, tag: str) -> Trend:
        times = (self.first + self.step * np.arange(len(self._count))) / 1e6
        mean = np.clip(self._sum / np.maximum(self._count, 1), self._min, self._max)
        return Trend(tag, self.step / 1e6, times, self._min, mean, self._max, self._count)
