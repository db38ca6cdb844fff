"""Telemetry as it arrives, and as the calculations use it."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from surgewatch.core.arrays import Bools, Floats, Ints


class Quality(IntEnum):
    """The numbers are stored, so they never change."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


@dataclass(frozen=True, eq=False, slots=True)
class Samples:
    """Values of one tag as received: in the tag's unit, unscaled, with the source's time stamps."""

    tag: str
    times_us: Ints
    """Microseconds since 1970, UTC."""
    values: Floats
    """NaN where the source sent no value; the quality is then bad."""
    quality: NDArray[np.uint8]

    @classmethod
    def single(cls, tag: str, time: float, value: float, quality: Quality = Quality.GOOD) -> Self:
        return cls(tag, np.array([round(time * 1e6)]), np.array([value], float), np.array([quality], np.uint8))

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False, slots=True)
class Signal:
    """Values of one tag in SI, pressures gauge."""

    tag: str
    times: Floats
    """Seconds since 1970, UTC."""
    values: Floats
    good: Bools
    """False where the source marked the value as bad or uncertain, or it lies outside the tag's valid range."""

    def __len__(self) -> int:
        return len(self.values)
