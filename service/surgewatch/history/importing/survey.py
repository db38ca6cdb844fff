"""What a file holds for each tag: its span and range, and how it was read."""

import math
from dataclasses import dataclass, field

import numpy as np

from surgewatch.core.timestamps import EARLIEST, LATEST
from surgewatch.history.store.rollups import good_values
from surgewatch.history.store.series import Series
from surgewatch.site.samples import Quality, Samples


@dataclass
class Survey:
    """Times are microseconds. Values are in SI, of the good samples inside the tag's valid range."""

    first: int = LATEST
    last: int = EARLIEST
    count: int = 0
    usable: int = 0
    out_of_range: int = 0
    lowest: float = math.inf
    highest: float = -math.inf
    typical: float = -math.inf
    """The highest median of any piece, so that one download in a wrong unit shows among many in the right one."""
    longest_gap: int = 0
    units: dict[str, None] = field(default_factory=dict)
    zones: dict[str, None] = field(default_factory=dict)
    """Both as the file was read, in the order of their first use."""
    doubts: dict[str, None] = field(default_factory=dict)
    """Clauses on what the file says, and that was not heeded."""

    def add(self, series: Series, samples: Samples) -> None:
        times, values = np.sort(samples.times_us), good_values(series, samples)[1]
        beside = (int(times[0]) - self.last, self.first - int(times[-1])) if self.count else ()
        self.longest_gap = max(self.longest_gap, int(np.diff(times).max(initial=0)), *beside)
        self.first, self.last = min(self.first, int(times[0])), max(self.last, int(times[-1]))
        self.count += len(samples)
        self.usable += len(values)
        self.out_of_range += int(np.count_nonzero(samples.quality == Quality.GOOD)) - len(values)
        if len(values):
            self.lowest, self.highest = min(self.lowest, float(values.min())), max(self.highest, float(values.max()))
            self.typical = max(
                self.typical, float(np.partition(values, (len(values) - 1) // 2)[(len(values) - 1) // 2])
            )

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            min(self.first, other.first),
            max(self.last, other.last),
            self.count + other.count,
            self.usable + other.usable,
            self.out_of_range + other.out_of_range,
            min(self.lowest, other.lowest),
            max(self.highest, other.highest),
            max(self.typical, other.typical),
            max(self.longest_gap, other.longest_gap),
            self.units | other.units,
            self.zones | other.zones,
            self.doubts | other.doubts,
        )
