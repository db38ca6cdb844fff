"""Whether a transient is still ringing, so that its swings are not taken for a new steady state."""

import math
import statistics
from collections import deque
from datetime import datetime
from enum import Enum

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.physics.constants import GRAVITY
from surgewatch.signals.noise import first_difference_noise
from surgewatch.site.file import Site
from surgewatch.site.samples import Signal

_SLICES = 10  # of a window
_REMEMBERED_WINDOWS = 60
_LONGEST_CALM = 45.0  # s
_FLOW_BAND = 0.15  # of the flow
_LEAST_FLOW_BAND = 0.002  # m^3/s


class Steadiness(Enum):
    STEADY = "steady"
    WAIT = "wait"
    """A transient has just begun: keep the last state."""
    RINGING = "ringing"
    """It has gone on for `steady_wait`: estimate with `ringing=True`."""


class SteadinessGate:
    """Feed it every signal as it arrives and ask it before each estimate. One thread at a time."""

    def __init__(self, site: Site) -> None:
        self._settings = site.twin
        band, window = site.twin.steady_band, site.twin.steady_window
        bands = {
            "pressure": (band, 0.0),
            "head": (band / (1000 * GRAVITY), 0.0),
            "flow": (_LEAST_FLOW_BAND, _FLOW_BAND),
        }
        self._swings = {
            name: _Swing(window, *bands[tag.measures]) for name, tag in site.tags.items() if tag.measures in bands
        }
        self._began = self._last_seen = -math.inf

    def feed(self, signal: Signal, now: datetime) -> None:
        """`now` is the time of arrival, so a source's clock may be wrong."""
        swing = self._swings.get(signal.tag)
        if swing is None or not swing.add(signal.times[signal.good], signal.values[signal.good]):
            return
        if self._is_calm(now):
            self._began = now.timestamp()
        self._last_seen = now.timestamp()

    def assess(self, now: datetime) -> Steadiness:
        if self._is_calm(now):
            return Steadiness.STEADY
        return (
            Steadiness.WAIT if 0 <= now.timestamp() - self._began < self._settings.steady_wait else Steadiness.RINGING
        )

    def _is_calm(self, now: datetime) -> bool:
        # A slow oscillation looks calm at each turning point, so the calm has to last: the longer, the longer
        # it has swung. Half a swing against an air vessel can take minutes.
        swung = min(self._last_seen - self._began, _LONGEST_CALM) if self._began > -math.inf else 0.0
        return abs(now.timestamp() - self._last_seen) >= max(self._settings.steady_window, swung)


class _Swing:
    """The range of one tag over the last window, against what is ordinary for that tag."""

    def __init__(self, window: float, band: float, share: float) -> None:
        self._width, self._band, self._share = window / _SLICES, band, share
        self._slices: dict[int, tuple[float, float, int]] = {}
        self._steps: deque[float] = deque(maxlen=200)
        self._ranges: deque[float] = deque(maxlen=_REMEMBERED_WINDOWS)
        self._previous: float | None = None
        self._window = 0

    def add(self, times: Floats, values: Floats) -> bool:
        """Whether the tag swings, with these samples."""
        if not len(times):
            return False
        self._note_steps(values)
        numbers = np.floor(times / self._width).astype(np.int64)
        newest = int(numbers.max())
        for number in np.unique(numbers[numbers > newest - _SLICES]).tolist():
            part = values[numbers == number]
            low, high, count = self._slices.get(number, (math.inf, -math.inf, 0))
            self._slices[number] = min(low, part.min()), max(high, part.max()), count + len(part)
        # Slices ahead of the newest sample go too: the source's clock has stepped back.
        self._slices = {number: kept for number, kept in self._slices.items() if abs(newest - number) < _SLICES}
        lows, highs, counts = zip(*self._slices.values(), strict=True)
        low, high = min(lows), max(highs)
        if newest // _SLICES != self._window:
            self._window = newest // _SLICES
            self._ranges.append(high - low)
        return bool(high - low > max(self._band, self._share * max(high, -low), self._ordinary_range(sum(counts))))

    def _note_steps(self, values: Floats) -> None:
        recent = values[-201:] if self._previous is None else np.append(self._previous, values[-200:])
        self._steps.extend(np.abs(np.diff(recent)).tolist())
        self._previous = float(values[-1])

    def _ordinary_range(self, count: int) -> float:
        """White noise shows in the steps between samples; pulsation and a hunting valve, in earlier windows."""
        if len(self._steps) < 4:
            return math.inf
        noise = first_difference_noise(self._steps) * (1 + 6 / len(self._steps))
        usual = statistics.median(self._ranges) if len(self._ranges) >= 6 else 0.0
        return max(noise * (3 + 2 * math.sqrt(2 * math.log(count))), 2 * usual)
