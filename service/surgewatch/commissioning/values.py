"""What is stored of a test. Pressures are gauge pascals at the sensor; a trace's time counts from the operation."""

import math
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Literal, Self

import numpy as np

from surgewatch.calibration.explanations import Explanation
from surgewatch.calibration.parameters import Parameter
from surgewatch.core.severity import Severity
from surgewatch.network.scenario import Scenario
from surgewatch.risk.assessment import peaks_and_troughs
from surgewatch.risk.limits import Extreme
from surgewatch.risk.profile import Profile
from surgewatch.signals.traces import Trace

Verdict = Literal["pass", "fail", "inconclusive"]
Stage = Literal["armed", "recording", "recorded", "judged", "cancelled"]
SITE_CLOCK = "the site's clock"
WITHOUT_A_GO, AGAINST_A_NO_GO = "Carried out without a go.", "Armed against a no-go"
_CURVE_BINS, _ENVELOPE_BINS = 700, 30


@dataclass(frozen=True)
class Curve:
    """A trace thinned for drawing, with its peaks kept."""

    times: tuple[float, ...] = ()
    values: tuple[float, ...] = ()

    @classmethod
    def of(cls, trace: Trace) -> Self:
        if not len(trace):
            return cls()
        kept = trace.where(np.array(peaks_and_troughs(trace.values, _CURVE_BINS)))
        return cls(tuple(kept.times.round(6).tolist()), tuple(kept.values.round().tolist()))

    @property
    def trace(self) -> Trace:
        return Trace(np.array(self.times), np.array(self.values))


@dataclass(frozen=True)
class Envelope:
    """A longitudinal profile thinned for drawing, as heads in metres. A limit that does not apply is None."""

    distance: tuple[float, ...]
    elevation: tuple[float, ...]
    steady: tuple[float, ...]
    highest: tuple[float, ...]
    lowest: tuple[float, ...]
    upper_limit: tuple[float | None, ...]
    lower_limit: tuple[float | None, ...]
    vapour: tuple[float, ...]
    nodes: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, profile: Profile) -> Self:
        rooms = profile.upper_limit - profile.highest, profile.lowest - profile.lower_limit, profile.elevation
        kept = sorted({at for room in rooms for at in peaks_and_troughs(room, _ENVELOPE_BINS)})
        rows = {name: getattr(profile, name)[kept].round(2).tolist() for name in _ENVELOPE_ROWS}
        finite: Any = {name: tuple(x if math.isfinite(x) else None for x in row) for name, row in rows.items()}
        return cls(**finite, nodes=profile.nodes)

    @property
    def profile(self) -> Profile:
        rows = {name: np.array(getattr(self, name), float) for name in _ENVELOPE_ROWS}
        return Profile(np.arange(len(self.distance)), **rows, nodes=self.nodes)


_ENVELOPE_ROWS = [entry.name for entry in fields(Envelope) if entry.name != "nodes"]


@dataclass(frozen=True)
class Band:
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Start:
    """Pump speeds and valve openings, as shares; flows of the links that are operated."""

    speeds: dict[str, float] = field(default_factory=dict)
    openings: dict[str, float] = field(default_factory=dict)
    flows: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Expected:
    """At one sensor."""

    steady: float
    highest: Band
    lowest: Band
    abort_above: float
    abort_below: float
    curve: Curve

    @property
    def surge(self) -> float:
        return max(self.highest.value - self.steady, self.steady - self.lowest.value)


@dataclass(frozen=True)
class Prediction:
    severity: Severity
    safe: bool
    """The limits are kept over the whole band."""
    message: str
    share_used: float
    upper: Extreme
    lower: Extreme
    """The places in the network that come closest to their limits."""
    highest: Band
    lowest: Band
    """Anywhere in the network."""
    sensors: dict[str, Expected]
    record_for: float
    wait: float
    least_rate: float
    margin: Band | None = None
    """To the nearest limit anywhere. None where no band was computed."""
    envelope: Envelope | None = None
    """From where the surge begins, through its worst place."""


@dataclass(frozen=True)
class Step:
    number: int
    name: str
    scenario: Scenario
    start: Start
    planned: Prediction
    latest: Prediction
    """With what the steps so far have measured."""


@dataclass(frozen=True)
class Placement:
    """A recommended sensor. Its range begins at full vacuum."""

    node: str
    reason: str
    full_scale: float
    rate: float
    tags: tuple[str, ...]
    """Those that the site has there."""


@dataclass(frozen=True)
class Checksum:
    name: str
    sha256: str


@dataclass(frozen=True)
class Programme:
    number: int
    created: datetime
    steps: tuple[Step, ...]
    placements: tuple[Placement, ...]
    model_files: tuple[Checksum, ...]
    calibration: int | None
    """The version that was in force."""
    assumptions: tuple[str, ...]
    planned: bool = True
    """False for a single operation that was judged afterwards."""
    accepted: datetime | None = None
    accepted_calibration: int | None = None


@dataclass(frozen=True)
class Channel:
    """One tag's raw samples, in a file of the attempt's folder."""

    tag: str
    file: Checksum
    scaling: tuple[float, float]
    clock: str
    shift: float = 0.0
    """Seconds by which the engineer said that this clock is ahead."""
    original: Checksum | None = None
    """The logger's own file."""


@dataclass(frozen=True)
class Check:
    """One criterion, or one condition for arming. None means that it could not be told."""

    name: str
    met: bool | None
    message: str


@dataclass(frozen=True)
class Sign:
    kind: Literal["column_separation", "check_valve_slam", "trapped_air"]
    message: str


@dataclass(frozen=True)
class Swing:
    steady: float
    highest: float
    lowest: float
    period: float | None
    decrement: float | None
    """The natural logarithm of the ratio of one peak to the next."""


@dataclass(frozen=True)
class Comparison:
    """One sensor's record beside the model."""

    tag: str
    rate: float
    noise: float
    measured: Swing
    predicted: Swing
    expected: Expected
    curve: Curve
    recalibrated: Curve
    limits: tuple[float | None, float | None]
    """Lower and upper."""
    has_lead_in: bool = True
    """Without one, the measured steady pressure is the model's."""
    is_uneven: bool = False


@dataclass(frozen=True)
class Measurement:
    quantity: Literal["wave_speed", "inertia", "run_down", "closing_time", "air_volume", "damping"]
    element: str
    value: float
    low: float
    high: float
    specified: float | None
    """By the model's files."""


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    start: datetime
    """Of the operation."""
    found: Start
    """The state that the plant was in."""
    checks: tuple[Check, ...]
    signs: tuple[Sign, ...] = ()
    deviations: tuple[str, ...] = ()
    comparisons: tuple[Comparison, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    """What goes into the model."""
    clock_offsets: dict[str, float] = field(default_factory=dict)
    """Seconds by which each clock is ahead of `reference_clock`."""
    reference_clock: str = SITE_CLOCK
    rmse_before_m: float | None = None
    rmse_after_m: float | None = None
    samples: int = 0
    model_files: tuple[Checksum, ...] = ()
    recalibrated: Prediction | None = None
    """Of the operation as it was carried out, by the model that was fitted to this record."""
    explanations: tuple[Explanation, ...] = ()
    doubts: tuple[str, ...] = ()
    """Why the record does not prove its values."""
    unexplained: float | None = None
    """The RMS error beyond the noise that the model leaves, as a share of the record's swing."""
    surge_error: float | None = None
    """By how much that widens the band, as a share of a surge. It holds even when no value goes into the model."""
    rough_clocks: tuple[str, ...] = ()
    """Those of `clock_offsets` that no fitted record has timed, so that they are known only to a few seconds."""


@dataclass(frozen=True)
class Trigger:
    baseline: float
    threshold: float
    delay: float
    """From the operation until the pressure is predicted to pass the threshold."""


@dataclass(frozen=True)
class Attempt:
    number: int
    programme: int
    step: int
    stage: Stage
    created: datetime
    at: datetime | None = None
    """Roughly when the operation began."""
    triggers: dict[str, Trigger] = field(default_factory=dict)
    channels: tuple[Channel, ...] = ()
    notes: tuple[str, ...] = ()
    """For the protocol: overridden checks, and why an attempt was given up."""
    judgement: Judgement | None = None

    @property
    def against_no_go(self) -> str | None:
        """What stood against the step, if it was armed or carried out all the same."""
        return next((note for note in self.notes if note.startswith((WITHOUT_A_GO, AGAINST_A_NO_GO))), None)
