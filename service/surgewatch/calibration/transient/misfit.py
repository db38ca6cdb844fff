"""The misfit of predictions to records, as a function of the unknowns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from surgewatch.calibration.explanations import Rival
from surgewatch.calibration.transient.alignment import Bins, Clock, binned
from surgewatch.calibration.transient.predictor import EventPredictor, Prediction, with_stroke_time
from surgewatch.calibration.transient.records import LEAST_NOISE, HeadTrace
from surgewatch.calibration.transient.rival_candidates import Candidate
from surgewatch.calibration.transient.unknowns import Unknown, of_a_rival, prior_covariance, varied
from surgewatch.core.arrays import Floats
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event
from surgewatch.signals.noise import second_difference_noise

BINS_A_PERIOD, LEAST_BINS, MOST_BINS = 60, 120, 1500
# Until the errors are known, a trace is taken to be matched to this share of its range, at this many places.
FIRST_ERROR_SHARE, FIRST_INDEPENDENT = 0.02, 30
# No trace is trusted beyond this share of its range, since the model is not the plant.
LEAST_ERROR_SHARE = 0.001
MOST_SHIFTS = 160
KEPT_PREDICTIONS = 4
# Unrest before the event counts as noise up to this share of the swing.
MOST_UNREST, FEWEST_CALM_BINS = 0.05, 5
# A fit is down to the noise when it leaves less than this share of the swing beyond it. The grid, and laws that are
# not quite the plant's, account for about a third of that.
AT_THE_NOISE = 0.025


class Leftover(NamedTuple):
    """What a fit leaves, as mean squares over that of the record's swing."""

    error: float
    noise: float
    bins: int

    @property
    def share(self) -> float:
        """The RMS error beyond the noise, over the RMS swing."""
        return math.sqrt(max(self.error - self.noise, 0.0))

    @property
    def is_noise(self) -> bool:
        return self.share <= AT_THE_NOISE


@dataclass(eq=False)
class Piece:
    recording: int
    start: int
    """The position of its clock's start among the unknowns."""
    bins: Bins
    weight: float
    noise: float
    """The standard deviation of a bin."""


class Misfit:
    def __init__(
        self,
        model: Model,
        predictors: Sequence[EventPredictor],
        clocks: Sequence[Sequence[Clock]],
        unknowns: Sequence[Unknown],
        rival: Rival | None = None,
    ) -> None:
        """The sizes of `rival` are the last unknowns."""
        self._rival = rival
        self.model, self.predictors, self.clocks, self.unknowns = model, predictors, clocks, unknowns
        self.prior = prior_covariance(model, unknowns)
        self._whitening = np.linalg.inv(np.linalg.cholesky(self.prior))
        self.damped = False
        self.cavitating = False
        """Whether the search found that the column parts in every recording."""
        self._pieces: list[Piece] = []
        self._durations: list[float] = []
        self._predictions: list[dict[bytes, Prediction]] = []

    def trying(self, candidate: Candidate | None, sharper: float = 1.0) -> "Misfit":
        """The same comparison, perhaps with a rival explanation, and with the records weighted so many times more."""
        added = of_a_rival(candidate.rival.sizes, candidate.bounds) if candidate else []
        rival = candidate.rival if candidate else None
        other = Misfit(self.model, self.predictors, self.clocks, [*self.unknowns, *added], rival)
        other.damped, other.cavitating, other._durations = self.damped, self.cavitating, self._durations
        other._pieces = [replace(piece, weight=piece.weight * sharper) for piece in self._pieces]
        other._predictions = [{} for _ in self.predictors]
        return other

    def rivals(self, values: Floats) -> tuple[Rival, ...]:
        """The one that is being tried, if any."""
        sizes = tuple(self.unknowns[at].value(float(values[at])) for at in self.positions("rival"))
        return (replace(self._rival, sizes=sizes),) if self._rival else ()

    def positions(self, kind: str, recording: int | None = None) -> list[int]:
        return [
            at
            for at, unknown in enumerate(self.unknowns)
            if unknown.kind == kind and recording in (None, unknown.recording)
        ]

    def look_at(self, windows: Sequence[float], *, damped: bool) -> None:
        """Compare so many seconds of each recording from now on."""
        self.damped, self._pieces, self._durations = damped, [], []
        self._predictions = [{} for _ in self.predictors]
        for number, (predictor, window) in enumerate(zip(self.predictors, windows, strict=True)):
            self._durations.append(window + max(clock.slack for clock in self.clocks[number]) + predictor.period / 20)
            width = float(np.clip(predictor.period / BINS_A_PERIOD, window / MOST_BINS, window / LEAST_BINS))
            for clock, start in zip(self.clocks[number], self.positions("start", number), strict=True):
                begin = clock.start - clock.slack - predictor.period / 4
                largest = max(float(np.ptp(trace.head)) for trace in clock.traces)
                for trace in clock.traces:
                    if bins := binned(trace, begin, clock.start + window, width, predictor.time_step):
                        # A trace that hardly moves must not outweigh the rest.
                        size = max(float(np.ptp(bins.head)), largest / 4)
                        error = math.hypot(FIRST_ERROR_SHARE * size, second_difference_noise(trace.head, LEAST_NOISE))
                        weight = math.sqrt(min(FIRST_INDEPENDENT / len(bins.head), 1)) / error
                        self._pieces.append(Piece(number, start, bins, weight, _noise(trace, bins, begin, width)))

    def weigh_by_errors(self, values: Floats) -> None:
        """Errors that run on from bin to bin tell less than their number suggests."""
        for piece in self._pieces:
            errors = self._errors(piece, values)
            size = max(float(errors.std()), LEAST_ERROR_SHARE * float(np.ptp(piece.bins.head)), 1e-3)
            piece.weight = 1 / (size * math.sqrt(_correlation_length(errors)))

    def events(self, recording: int, values: Floats) -> tuple[Event, ...]:
        events = self.predictors[recording].recording.events
        starts = {
            self.unknowns[at].base: self.unknowns[at].value(values[at]) for at in self.positions("delay", recording)
        }
        events = tuple(event.model_copy(update={"start": starts.get(event.start, event.start)}) for event in events)
        for at in self.positions("stroke_time", recording):
            events = with_stroke_time(events, self.unknowns[at].elements[0], self.unknowns[at].value(values[at]))
        return events

    def speed_factor(self, values: Floats) -> float:
        return math.exp(values[0]) if self.unknowns[0].kind == "wave_speed" else 1.0

    def prediction(self, recording: int, values: Floats) -> Prediction:
        felt = [unknown.kind != "start" and unknown.recording in (None, recording) for unknown in self.unknowns]
        key, kept = values[felt].tobytes(), self._predictions[recording]
        if (prediction := kept.pop(key, None)) is None:
            model = varied(self.model, self.unknowns, values, damped=self.damped)
            events, duration = self.events(recording, values), self._durations[recording]
            factor, rivals = self.speed_factor(values), self.rivals(values)
            prediction = self.predictors[recording].predict(model, events, duration, factor, rivals)
        kept[key] = prediction
        if len(kept) > KEPT_PREDICTIONS + len(values):
            del kept[next(iter(kept))]
        return prediction

    def _errors(self, piece: Piece, values: Floats) -> Floats:
        start = self.unknowns[piece.start].value(values[piece.start])
        return piece.bins.errors(self.prediction(piece.recording, values), start)

    def residuals(self, values: Floats) -> Floats:
        """Those of the records, then one for each unknown's distance from the model."""
        of_records = [piece.weight * self._errors(piece, values) for piece in self._pieces]
        return np.concatenate([*of_records, self._whitening @ values])

    def cost(self, values: Floats) -> float:
        return float(np.sum(self.residuals(values) ** 2))

    def leftover(self, values: Floats) -> Leftover:
        """Of the traces together, so that each counts by its swing, however fast it was sampled."""
        swing = sum(float(piece.bins.head.var()) for piece in self._pieces) or 1.0
        error = sum(float(self._errors(piece, values).var()) for piece in self._pieces)
        noise = sum(piece.noise**2 for piece in self._pieces)
        return Leftover(error / swing, noise / swing, sum(len(piece.bins.head) for piece in self._pieces))

    def aligned(self, values: Floats) -> Floats:
        """With the best start for each clock, out of all that it may have."""
        values = values.copy()
        for at in self.positions("start"):
            if pieces := [piece for piece in self._pieces if piece.start == at]:
                unknown, prediction = self.unknowns[at], self.prediction(pieces[0].recording, values)
                low, high = unknown.lowest, unknown.highest
                spacing = self.predictors[pieces[0].recording].period / BINS_A_PERIOD
                for count in (int(np.clip((high - low) / spacing, 9, MOST_SHIFTS)), 17):
                    shifts, spacing = np.linspace(low, high, count), (high - low) / (count - 1)
                    costs = (shifts / unknown.spread) ** 2
                    for piece in pieces:
                        costs += np.sum((piece.weight * piece.bins.errors(prediction, unknown.base + shifts)) ** 2, 1)
                    values[at] = shifts[np.argmin(costs)]
                    low, high = np.clip(values[at] + np.array([-spacing, spacing]), unknown.lowest, unknown.highest)
        return values


def _noise(trace: HeadTrace, bins: Bins, begin: float, width: float) -> float:
    """From the calm before `begin`, since at a low rate the surge itself would pass for noise."""
    each = max(float(np.median(bins.end - bins.begin) / np.median(np.diff(trace.time))), 1.0)
    white = second_difference_noise(trace.head) / math.sqrt(each)
    calm = binned(trace, begin - float(np.ptp(bins.end)), begin, width, width)
    if calm is None or len(calm.head) < FEWEST_CALM_BINS:
        return white
    return min(float(calm.head.std(ddof=1)), max(white, MOST_UNREST * float(bins.head.std())))


def _correlation_length(errors: Floats) -> float:
    """In bins: the sum of the autocorrelation over the lags before it first turns negative, on both sides."""
    correlation = np.correlate(errors, errors, "full")[len(errors) - 1 :]
    if not correlation[0] > 0:
        return 1.0
    positive = correlation[: int(np.argmax(np.append(correlation, 0) <= 0))]
    return float(2 * positive.sum() / correlation[0] - 1)
