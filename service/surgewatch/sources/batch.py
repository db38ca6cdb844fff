"""Readings as the protocols decode them, gathered into one `Samples` a tag."""

import math
import time
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from surgewatch.site.coding import Coding
from surgewatch.site.samples import Quality, Samples

LAST_TIME_US = 7_258_118_400 * 10**6  # The year 2200.
MAX_BLOCK_VALUES = 1_000_000
_SWITCH_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


class BadValueError(ValueError):
    """A message, or one value in it, cannot be understood."""


class Reading(NamedTuple):
    """One value, or a block of evenly spaced ones that begins at `time_us`."""

    time_us: int
    values: Sequence[float]
    quality: Quality
    step_us: float = 0.0

    @property
    def end_us(self) -> int:
        return self.time_us + round((len(self.values) - 1) * self.step_us) if self.step_us else self.time_us

    def says_the_same(self, other: "Reading") -> bool:
        both_empty = math.isnan(self.values[0]) and math.isnan(other.values[0])
        return self.quality == other.quality and (self.values == other.values or both_empty)


def now_us() -> int:
    return time.time_ns() // 1000


def excerpt(value: object) -> str:
    """A stranger's value, short and on one line."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    return repr(value[:40] if isinstance(value, str | bytes) else value)[:60]


def number(value: object) -> float:
    """A value as a float; NaN for none.

    >>> number(True), number(" 4.2"), number("OFF"), number(None)
    (1.0, 4.2, 0.0, nan)
    """
    if value is None:
        return math.nan
    if type(value) is float:
        return value
    if isinstance(value, str) and (word := value.strip().lower()) in _SWITCH_WORDS:
        return _SWITCH_WORDS[word]
    if isinstance(value, float | int) or (isinstance(value, str) and "_" not in value):
        try:
            return float(value)
        except (ValueError, OverflowError):
            pass
    raise BadValueError(f"{excerpt(value)} is not a number")


def single_precision(values: Sequence[float]) -> list[float]:
    """The shortest decimals that give these 32-bit floats, which is what their sender meant.

    >>> single_precision([4.199999809265137, -0.25])
    [4.2, -0.25]
    """
    return [float(str(value)) for value in np.asarray(values, np.float32)]


def reading(time_us: int, value: object, quality: Quality, rate: float | None, coding: Coding | None = None) -> Reading:
    """Check what a source sent. A list is a block of `rate` values a second."""
    if coding:
        value = list(map(coding.decode, value)) if isinstance(value, list) else coding.decode(value)
    if not isinstance(value, list):
        result = Reading(time_us, (number(value),), quality)
    elif not 0 < len(value) <= MAX_BLOCK_VALUES:
        raise BadValueError(f"a block holds 1 to {MAX_BLOCK_VALUES} values, not {len(value)}")
    elif rate is None and len(value) > 1:
        raise BadValueError('a block of values needs its rate; give the tag one, such as rate = "100 Hz"')
    elif rate is not None and not 1e-6 <= rate <= 1e6:
        raise BadValueError(f"a rate of {rate} Hz is not between 1e-6 and 1e6")
    else:
        values = [item if type(item) is float else number(item) for item in value]
        result = Reading(time_us, values, quality, 1e6 / rate if rate else 0.0)
    if time_us < 0 or (result.end_us if result.step_us else time_us) >= LAST_TIME_US:
        raise BadValueError("the time is not between 1970 and 2200")
    return result


class Batch:
    def __init__(self) -> None:
        self.size = 0
        self._columns: dict[str, tuple[list[int], list[float], list[int]]] = {}
        self.past: Batch | None = None
        """Values that are to be stored, but are not the present ones."""

    def add_past(self, tag: str, found: Reading) -> None:
        self.past = self.past or Batch()
        self.past.add(tag, found)

    def add_present(self, tag: str, found: Reading) -> None:
        """Whoever reads a batch takes a tag's latest stamp for its present value, so any later ones make way."""
        if tag in self._columns and self._columns[tag][0][-1] > found.end_us:
            for time_us, value, quality in zip(*self._columns.pop(tag), strict=True):
                self.add_past(tag, Reading(time_us, (value,), Quality(quality)))
                self.size -= 1
        self.add(tag, found)

    def add(self, tag: str, found: Reading) -> None:
        times, values, qualities = self._columns.setdefault(tag, ([], [], []))
        count = len(found.values)
        self.size += count
        if count == 1:
            times.append(found.time_us)
        else:
            times += (found.time_us + np.rint(np.arange(count) * found.step_us).astype(np.int64)).tolist()
        if math.isfinite(sum(found.values)):
            values += found.values
            qualities += [found.quality] * count
            return
        for value in found.values:
            finite = math.isfinite(value)
            values.append(value if finite else math.nan)
            qualities.append(found.quality if finite else Quality.BAD)

    def samples(self, kind: type[Samples] = Samples) -> list[Samples]:
        """Each tag's values in the order of their times, which is not always that of their arrival."""
        result, end = [], 0
        all_times, all_values, all_qualities = (
            np.fromiter(chain.from_iterable(columns[index] for columns in self._columns.values()), dtype, self.size)
            for index, dtype in enumerate((np.int64, np.float64, np.uint8))
        )
        for tag, (times, _, _) in self._columns.items():
            start, end = end, end + len(times)
            columns = all_times[start:end], all_values[start:end], all_qualities[start:end]
            if len(times) > 1 and times != sorted(times):
                order = np.argsort(columns[0], kind="stable")
                columns = columns[0][order], columns[1][order], columns[2][order]
            result.append(kind(tag, *columns))
        return result


class Changes:
    """Keeps apart the changes of a tag that a server reports under one time stamp.

    A value often turns bad, and good again, while its source time stands still. Samples are told apart by tag and
    time, so such a change would be dropped as a repeat, and the old value would go on passing as good.
    """

    def __init__(self) -> None:
        self._last: dict[str, tuple[int, Reading]] = {}

    def distinct(self, tag: str, found: Reading, noticed_us: int) -> Reading:
        source_time = found.time_us
        if tag in self._last:
            last_source_time, last = self._last[tag]
            if source_time == last_source_time or (source_time <= last.time_us and found.quality != last.quality):
                if found.says_the_same(last):
                    return last
                found = found._replace(time_us=max(last.end_us + 1, min(noticed_us, now_us())))
        self._last[tag] = source_time, found
        return found

    def newest_us(self, tag: str) -> int | None:
        return self._last[tag][1].end_us if tag in self._last else None
