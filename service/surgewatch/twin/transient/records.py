"""What goes into a comparison of record and prediction, and what comes out. Heads are in metres above the datum."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surgewatch.arrays import Floats
from surgewatch.network.scenario import Event
from surgewatch.network.state import SteadyState


@dataclass(frozen=True, eq=False)
class Trace:
    """One sensor's record. Times are seconds from any origin, and may be uneven."""

    name: str
    node: str
    time: Floats
    head: Floats
    clock: str = ""
    """Traces that name the same clock are aligned together. Give a logger whose clock may be off a name of its own."""


@dataclass(frozen=True, eq=False)
class Recording:
    """A recorded event whose cause is known."""

    state: SteadyState
    """Just before it."""
    events: tuple[Event, ...]
    start: float
    """About when the events' time zero was, on the traces' clocks."""
    traces: tuple[Trace, ...]
    start_tolerance: float = 10.0
    """By how many seconds `start` may be wrong."""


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
