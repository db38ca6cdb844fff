"""A recorded surge, and its comparison with a prediction. Heads are in metres above the datum."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from surgewatch.calibration.explanations import Rival
from surgewatch.core.arrays import Floats
from surgewatch.network.scenario import Event
from surgewatch.network.state import SteadyState
from surgewatch.signals.noise import second_difference_noise

# No sensor is trusted to better than this many metres.
LEAST_NOISE = 0.002
NOISE_LEFT = 0.001  # of the range


@dataclass(frozen=True, eq=False)
class HeadTrace:
    """One sensor's record. Times are seconds from any origin, and may be uneven."""

    name: str
    node: str
    time: Floats
    head: Floats
    clock: str = ""
    """Traces that name the same clock are aligned together. Give a logger whose clock may be off a name of its own."""
    response_time: float = 0.0


@dataclass(frozen=True, eq=False)
class Recording:
    """A recorded event whose cause is known."""

    state: SteadyState
    """Just before it."""
    events: tuple[Event, ...]
    start: float
    """About when the events' time zero was, on the traces' clocks."""
    traces: tuple[HeadTrace, ...]
    start_tolerance: float = 10.0
    """By how many seconds `start` may be wrong."""
    timing_tolerance: float = 0.0
    """By how many seconds the later events' starts may be wrong against the first."""
    coasted: frozenset[str] = frozenset()
    """The pumps whose own speed shows that they ran down freely."""
    rivals: tuple[Rival, ...] = ()
    """What the plant or its sensors are taken to have, that the model lacks."""


@dataclass(frozen=True, eq=False)
class Match:
    """One trace beside its prediction, at the record's own instants, in seconds from the aligned start."""

    name: str
    node: str
    time: Floats
    measured: Floats
    predicted: Floats
    """With `offset` added, so that both begin at the same head."""
    offset: float
    """By how much the sensor read above the steady state before the event."""
    clock_offset: float
    """By how many seconds its clock is ahead of the first trace's."""
    hidden: float = 0.0
    """The share of the surge's height that the sensor's damping keeps it from showing, by the model."""

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean((self.predicted - self.measured) ** 2)))

    @property
    def range(self) -> float:
        """From the measured trough to the measured peak."""
        return float(np.ptp(self.measured))

    @property
    def peak_error(self) -> float:
        """Positive when the prediction is higher."""
        return float(self.predicted.max() - self.measured.max())

    @property
    def trough_error(self) -> float:
        return float(self.predicted.min() - self.measured.min())

    def error_share(self, noise: float) -> float:
        """The RMS error beyond a noise of so many metres, over the record's RMS swing."""
        return math.sqrt(max(self.rms**2 - noise**2, 0.0)) / max(float(self.measured.std()), 1e-9)

    @property
    def surge_error(self) -> float:
        """The error of peak and trough as a share of the surge's height, with the noise averaged out of both."""
        wanted = (
            second_difference_noise(self.measured, LEAST_NOISE) / (NOISE_LEFT * max(self.range, LEAST_NOISE))
        ) ** 2
        size = int(np.clip(wanted, 1, max(len(self.time) // 200, 1)))
        measured, predicted = (uniform_filter1d(head, size) for head in (self.measured, self.predicted))
        height = max(float(np.abs(measured - self.predicted[0]).max()), LEAST_NOISE)
        return math.hypot(predicted.max() - measured.max(), predicted.min() - measured.min()) / math.sqrt(2) / height


@dataclass(frozen=True, eq=False)
class Comparison:
    start: float
    """The events' time zero on the first trace's clock."""
    events: tuple[Event, ...]
    """As they were simulated, with their fitted durations."""
    matches: tuple[Match, ...]
    stroke_times: Mapping[str, tuple[float, float, float]]
    """By valve, ramped pump or demand node: the effective time of its movement and the 90 % interval of that.
    Only those that were fitted and that the record determines."""

    @property
    def samples(self) -> int:
        return sum(len(match.time) for match in self.matches)

    @property
    def rms(self) -> float:
        """Each trace counts alike, however fast it was sampled."""
        return float(np.sqrt(np.mean([match.rms**2 for match in self.matches])))

    @property
    def explained(self) -> float:
        """The share of the record's variance that the prediction accounts for; negative when it is worse than none."""
        variance = float(np.mean([match.measured.var() for match in self.matches]))
        return 1 - self.rms**2 / variance if variance > 0 else 0.0
