"""Scoring explained events against the model as it stands."""

import hashlib
from collections.abc import Iterable
from itertools import islice

from surgewatch.calibration.accuracy.log import AccuracyLog, EventScore, SensorScore, Waveform
from surgewatch.calibration.transient.fitting import Comparison, Match, Recording, compare
from surgewatch.calibration.transient.predictor import Check
from surgewatch.calibration.transient.stored_events import Recordings, can_explain, has_untimed_move
from surgewatch.calibration.versions import Calibrations
from surgewatch.core.database import StorageError
from surgewatch.errors import SurgewatchError
from surgewatch.history.events.values import Event
from surgewatch.history.events.views import describe_cause
from surgewatch.history.past import with_former_places
from surgewatch.history.store import Store
from surgewatch.network.model import Model
from surgewatch.risk.assessment import peaks_and_troughs
from surgewatch.site.file import Site
from surgewatch.site.sensors import Sensor, find_sensors

WAVEFORM_BINS = 120


def replayed(model: Model, recording: Recording, check: Check | None = None) -> Comparison:
    return compare(model, recording, strokes=has_untimed_move(recording), check=check)


def score_events(
    site: Site,
    model: Model,
    store: Store,
    events: Iterable[Event],
    *,
    most: int | None = None,
    retry: bool = False,
    check: Check | None = None,
) -> list[EventScore]:
    """Score those of `events` that are explained, over and not scored yet, newest first. `model` is the calibrated one.

    A score is never redone for a later calibration, so the record says how well events were foreseen. With `retry`,
    events that could not be replayed are tried again. `check` is called often, and may raise to abandon.
    """
    explained = sorted(filter(can_explain, events), key=lambda event: -event.onset)
    if not explained:
        return []
    with AccuracyLog(site.data) as log:
        waiting = list(
            islice((event for event in explained if not log.holds(event.id, _basis(event), scored=retry)), most)
        )
        if not waiting:
            return []
        recordings, sensors, current = (
            Recordings(site, model, store),
            find_sensors(with_former_places(site, model, store), model),
            Calibrations(site).current(),
        )
        scores = []
        for event in waiting:
            try:
                matches, reason = _matches(model, recordings.of(event), check), ""
            except StorageError:
                raise
            except SurgewatchError as error:
                matches, reason = [], str(error)
            waveforms = [_waveform(match, start, sensors[match.name]) for match, start in matches]
            found = tuple(_score(waveform, match.rms) for waveform, (match, _) in zip(waveforms, matches, strict=True))
            version = current.version if current else 0
            scores.append(EventScore(event.id, event.onset, describe_cause(event), version, found, reason))
            log.put(scores[-1], _basis(event), waveforms)
        return scores


def _basis(event: Event) -> str:
    known = (
        round(event.onset),
        [detection.tag for detection in event.detections],
        [(move.tag, move.kind) for move in event.operations],
    )
    return hashlib.sha256(repr(known).encode()).hexdigest()[:16]


def _matches(model: Model, recording: Recording, check: Check | None) -> list[tuple[Match, float]]:
    """Each with the start on its own clock."""
    comparison = replayed(model, recording, check)
    return [
        (match, comparison.start + match.clock_offset)
        for match in sorted(comparison.matches, key=lambda match: -match.range)
    ]


def _waveform(match: Match, start: float, sensor: Sensor) -> Waveform:
    kept = sorted(
        {*peaks_and_troughs(match.measured, WAVEFORM_BINS), *peaks_and_troughs(match.predicted, WAVEFORM_BINS)}
    )
    measured, predicted = (sensor.scale.reading(head[kept]) for head in (match.measured, match.predicted))
    return Waveform(match.name, match.time[kept] + start, measured, predicted)


def _score(waveform: Waveform, rms: float) -> SensorScore:
    measured, predicted = waveform.measured.tolist(), waveform.predicted.tolist()
    return SensorScore(waveform.tag, max(measured), max(predicted), min(measured), min(predicted), rms)
