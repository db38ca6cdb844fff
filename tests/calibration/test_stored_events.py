"""From the simulated plant's log to scores and a calibration."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from surge_plants import (
    ONE_TRIP,
    POWER_FAILURE,
    RESTART,
    SETTINGS,
    START,
    TAGS,
    differing,
    operate,
    true_traces,
    write_site,
)
from surgewatch.calibration.acceptance import Decision
from surgewatch.calibration.accuracy.log import DATABASE_NAME, AccuracyLog
from surgewatch.calibration.accuracy.score_json import score_json, waveform_json
from surgewatch.calibration.accuracy.scoring import score_events
from surgewatch.calibration.steady.calibrate import Periods, TooLittleDataError
from surgewatch.calibration.transient.calibrate import calibrate_transient, recalibrate_transient
from surgewatch.calibration.transient.event_causes import cause_of
from surgewatch.calibration.transient.stored_events import Recordings, UnreplayableError
from surgewatch.calibration.versions import Calibrations, calibrated_model
from surgewatch.core.database import StorageError
from surgewatch.history.events.log import EventLog
from surgewatch.history.events.values import Operation
from surgewatch.history.store import Store
from surgewatch.network.scenario import PumpSpeed, PumpTrip
from surgewatch.site.samples import Signal


def events_of(site):
    with EventLog(site.data) as log:
        return log.events()


def test_events_are_scored_and_calibrate_the_model_for_another(tmp_path):
    site, model = write_site(tmp_path)
    plant = differing(model, wave_speed=0.83, inertia=1.5, air=0.6)
    with Store(site) as store:
        operate(site, model, plant, store, [ONE_TRIP, RESTART], apart=220.0)
        trip, restart = events_of(site)
        (unscored,) = score_events(site, model, store, [trip])
        result, _ = recalibrate_transient(site, model, store, START)
        calibrated = calibrated_model(site, model)
        (scored,) = score_events(site, calibrated, store, [trip, restart])
        with pytest.raises(TooLittleDataError, match="no surge is recorded"):
            calibrate_transient(site, model, store, START, Periods(fit_until=START + timedelta(days=1)))
    assert (result.fitted_events, result.held_out_events) == ((trip.id,), (restart.id,))
    assert result.score.rmse_after_m < 0.2 < 0.5 < result.score.rmse_before_m
    assert calibrated.pipes.wave_speed[:2] == pytest.approx(830, rel=0.01)
    assert calibrated.pumps["PU2"].inertia == pytest.approx(1.8, rel=0.1)
    assert calibrated.devices.air_vessels["AV"].air_volume == pytest.approx(0.09, rel=0.1)
    truth, predicted = (true_traces(variant, POWER_FAILURE, ("N1",), 15).head["N1"] for variant in (plant, calibrated))
    assert abs(predicted.max() - truth.max()) < 0.05 * np.ptp(truth)

    assert [(score.event, score.calibration) for score in (unscored, scored)] == [(trip.id, 0), (restart.id, 1)]
    assert unscored.sensors[0].measured_min_pa == pytest.approx(trip.strongest.pressure_min, abs=5000)
    assert scored.sensors[0].rmse_m < 0.2 < 1 < unscored.sensors[0].rmse_m
    with AccuracyLog(site.data) as log:
        assert log.scores() == [unscored, scored]
        assert log.accuracy().events == 2
        waveform = log.waveforms(trip.id)[0]
        assert log.score(10**30) is None
    assert waveform.time[waveform.measured.argmin()] == pytest.approx(trip.strongest.time_of_min - trip.onset, abs=0.5)
    json.dumps([score_json(scored), waveform_json(waveform)], allow_nan=False)

    edited = calibrated_model(site, differing(model, inertia=3))
    assert (edited.pumps["PU1"].inertia, round(edited.pipes.wave_speed[0], -1)) == (pytest.approx(3.6), 830)


def test_the_command_calibrates_from_one_logged_trip(tmp_path, cli):
    site, model = write_site(tmp_path, SETTINGS)
    with Store(site) as store:
        operate(site, model, differing(model, wave_speed=0.78, inertia=0.7), store, [ONE_TRIP], apart=90.0)
        found = json.loads(cli("calibrate", tmp_path / "site.toml", "--apply", "--json").stdout)
        assert recalibrate_transient(site, model, store, START)[1] == Decision()
        (event,) = events_of(site)
        later = [replace(move, start=move.start + 7, end=move.end + 7) for move in event.operations]
        seen = [replace(detection, onset=detection.onset + 7) for detection in event.detections]
        with pytest.raises(UnreplayableError, match="was not steady before it"):
            Recordings(site, model, store).of(replace(event, operations=tuple(later), detections=tuple(seen)))
    assert (found["scope"], found["version"], found["steady"]) == ("transient", 1, None)
    assert found["rmse_after_m"] < found["rmse_before_m"] / 5
    assert calibrated_model(site, model).pipes.wave_speed[0] == pytest.approx(780, rel=0.01)
    with AccuracyLog(site.data) as log:
        assert log.score(event.id).calibration == 0


def test_a_soft_stop_does_not_pass_for_a_great_inertia(tmp_path):
    site, model = write_site(tmp_path, SETTINGS)
    with Store(site) as store:
        operate(site, model, model, store, [(PumpSpeed(pump="PU1", to=0, over=9),)], apart=90.0)
        recalibrate_transient(site, model, store, START)
    assert calibrated_model(site, model).pumps["PU1"].inertia == pytest.approx(1.2, rel=0.1)


def test_too_little_data_says_what_is_missing_and_changes_nothing(tmp_path):
    site, model = write_site(tmp_path, SETTINGS, TAGS.split("RUN1")[0])
    with Store(site) as store, pytest.raises(TooLittleDataError, match="no running, speed or opening tag"):
        recalibrate_transient(site, model, store, START)
    site, model = write_site(tmp_path, SETTINGS)
    with Store(site) as store, pytest.raises(TooLittleDataError, match="no surge is recorded at PT1"):
        recalibrate_transient(site, model, store, START)
    assert Calibrations(site).versions() == []


def stop(tag, start, end, pump="PU1", after=0.0):
    return Operation("pump_speed" if after else "pump_stop", pump, tag, 100.0 + start, 100.0 + end, 1.0, after)


@pytest.mark.parametrize(
    ("moves", "coasting", "expected"),
    [
        ([stop("RUN1", 0, 1), stop("RUN2", 1, 2, "PU2")], True, POWER_FAILURE),
        ([stop("RUN1", 0, 1), stop("RUN2", 8, 9, "PU2")], True, (*ONE_TRIP, PumpTrip(pumps=("PU2",), start=8))),
        ([stop("SPEED", 0, 12, after=0.1), stop("RUN1", 0, 1), stop("SPEED", 20, 40)], True, ONE_TRIP),
        ([stop("SPEED", 0, 30), stop("RUN1", 29, 30)], False, (PumpSpeed(pump="PU1", to=0, over=30),)),
        ([stop("SPEED", 0, 30)], False, (PumpSpeed(pump="PU1", to=0, over=30),)),
        ([stop("SPEED", 0, 30, after=0.06)], True, ONE_TRIP),
    ],
)
def test_tags_tell_a_trip_from_a_soft_stop(tmp_path, moves, coasting, expected):
    site, model = write_site(tmp_path, SETTINGS, TAGS + 'SPEED = { measures = "speed", element = "PU1" }')
    time = np.arange(31.0)
    speed = Signal("SPEED", 100 + time, 1 / (1 + time / 2) if coasting else 1 - time / 30, np.ones(31, bool))
    assert cause_of(site, model, moves, 100.5, lambda move: speed).events == expected


def test_a_newer_accuracy_log_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / DATABASE_NAME)) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(StorageError, match="newer surgewatch"):
        AccuracyLog(tmp_path)
