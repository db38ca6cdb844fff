"""Operations on runs of samples, and the name under which a tag is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from surgewatch.core.arrays import Bools, Ints
from surgewatch.core.timestamps import EARLIEST, LATEST
from surgewatch.errors import InputError
from surgewatch.site.samples import Quality, Samples
from surgewatch.site.tags import Scaling, Tag


@dataclass(frozen=True)
class Series:
    """A tag's samples in the store. A tag that comes to measure something else starts a new series."""

    key: str
    scaling: Scaling
    valid_si: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def of(cls, name: str, tag: Tag) -> Self:
        factor, offset = tag.scaling_of()
        low, high = (limit * factor + offset for limit in tag.valid_range or (-np.inf, np.inf))
        return cls(f"{name} [{tag.si_unit}]", tag.scaling, (low - 1e-12 * abs(low), high + 1e-12 * abs(high)))


def name_and_unit(key: str) -> tuple[str, str]:
    """Of a series' key.

    >>> name_and_unit("PT [1] [Pa]")
    ('PT [1]', 'Pa')
    """
    name, _, unit = key.rpartition(" [")
    return name, unit[:-1]


def select(samples: Samples, which: slice | Ints | Bools) -> Samples:
    return Samples(samples.tag, samples.times_us[which], samples.values[which], samples.quality[which])


def between(samples: Samples, first: int, last: int) -> Samples:
    """Of sorted samples, those from `first` to `last`, both included."""
    return select(samples, slice(*samples.times_us.searchsorted((first, last + 1))))


def join(tag: str, parts: Sequence[Samples]) -> Samples:
    if not parts:
        return Samples(tag, np.empty(0, np.int64), np.empty(0), np.empty(0, np.uint8))
    return Samples(
        tag,
        np.concatenate([part.times_us for part in parts], dtype=np.int64),
        np.concatenate([part.values for part in parts], dtype=np.float64),
        np.concatenate([part.quality for part in parts]).astype(np.uint8, copy=False),
    )


def rescale(samples: Samples, source: Scaling, target: Scaling) -> Samples:
    return samples if source == target else replace(samples, values=source.convert(samples.values, target))


def winners(samples: Samples) -> Ints | slice:
    """Picks one sample for each time, in time order: the one of best quality, and of those the first."""
    times = samples.times_us
    if (times[1:] > times[:-1]).all():
        return slice(None)
    order = np.lexsort((samples.quality, times))
    return order[run_starts(times[order])]


def tidy(samples: Samples) -> Samples:
    return select(samples, winners(samples))


def flag_missing(samples: Samples) -> Samples:
    missing = ~np.isfinite(samples.values)
    if not missing.any():
        return samples
    quality = np.where(missing, np.uint8(Quality.BAD), samples.quality)
    return replace(samples, values=np.where(missing, np.nan, samples.values), quality=quality)


def checked(samples: Samples) -> Samples:
    if not len(samples.times_us) == len(samples.values) == len(samples.quality):
        raise ValueError("samples need as many times and qualities as values")
    if len(samples) and not EARLIEST <= samples.times_us.min() <= samples.times_us.max() <= LATEST:
        raise InputError("a sample's time lies outside the years 1 to 9999")
    return flag_missing(samples)


def run_starts(labels: Ints) -> Ints:
    """Where each run of equal labels begins.

    >>> run_starts(np.array([4, 4, 7, 9, 9])).tolist()
    [0, 2, 3]
    """
    starts = np.ones(len(labels), bool)
    starts[1:] = labels[1:] != labels[:-1]
    return np.flatnonzero(starts)
