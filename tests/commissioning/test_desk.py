"""Arming, triggering and recording, over a store that the test feeds. No source is ever connected."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from surgewatch.commissioning import arming, records
from surgewatch.commissioning.desk import Desk, NotReadyError
from surgewatch.database import StorageError
from surgewatch.errors import InputError
from surgewatch.network.uncertain import with_wave_speeds


@pytest.fixture
def desk(main):
    desk = main.desk(live=True)
    main.plan(desk)
    return desk


def feed(main, desk, first, last, **options):
    times, values = main.surge(**options)
    within = (times >= first) & (times < last)
    main.feed(desk, times[within], values[within])


def test_arming_needs_a_live_fast_sensor_and_a_steady_plant_in_the_planned_state(main, desk):
    def unmet(minute, interval, bar):
        times = np.arange(-20, 0, interval)
        main.feed(desk, times + 60 * minute, bar(times) + 0.01 * np.sin(977 * times))
        return {one.name: one.message for one in desk.readiness(1, main.at(60 * minute)) if not one.met}

    assert "silent" in desk.readiness(1, main.at(0))[2].message
    assert "1 Hz of the 10 Hz" in unmet(1, 1.0, lambda times: 14.7)[arming.SENSORS]
    assert list(unmet(2, 0.01, lambda times: 14.7 + 0.4 * np.sin(times))) == [arming.STEADY]
    assert "reads 11 bar" in unmet(3, 0.01, lambda times: 11.0)["Starting state"]
    assert unmet(4, 0.01, lambda times: 14.7) == {}


def test_a_crash_keeps_the_record_with_its_lead_in(main, desk):
    feed(main, desk, -40, -5)
    desk.arm(1, main.at(-5))
    with pytest.raises(InputError, match="already armed"):
        desk.arm(1, main.at(-5))
    main.feed(desk, np.array([-4.5001]), np.array([30.0]))
    feed(main, desk, -5, -1)
    assert desk.poll(main.at(-1)) is None, "a glitch is no surge"
    feed(main, desk, -1, 3, velocity=1.3)
    assert desk.poll(main.at(3)).at.timestamp() == pytest.approx(main.moment.timestamp(), abs=0.1)
    (live,) = desk.traces(1, main.at(3))
    assert (live.measured.times[-1], live.abort) == (pytest.approx(3, abs=0.1), True)

    with Desk(desk.store, desk.model) as afterwards:
        afterwards.catch_up(main.at(3600))
        (attempt,) = afterwards.progress().attempts
    folder = desk.logbook.folder(1, 1)
    kept = records.read_record(desk.site, folder, attempt.channels)["PT1"].times - main.moment.timestamp()
    assert (attempt.stage, kept[0] < -10, kept[-1]) == ("recorded", True, pytest.approx(3, abs=0.02))

    with (folder / attempt.channels[0].file.name).open("a") as file:
        file.write("1,1.0,0\n")
    with pytest.raises(StorageError, match="has changed since it was recorded"):
        desk.judge(1)


def test_a_step_out_of_turn_needs_a_reason_and_disarms_itself(main, desk):
    feed(main, desk, -40, -5)
    for reason in (None, " "):
        with pytest.raises(NotReadyError, match="Step 1 has not been done"):
            desk.arm(2, main.at(-5), reason)
    assert "owner's wish" in desk.arm(2, main.at(-5), "owner's wish").notes[0]
    assert desk.poll(main.at(1790)) is None
    assert desk.poll(main.at(1800)).stage == "cancelled"
    assert desk.progress().verdict == "inconclusive"


def test_judging_the_same_surge_twice_does_not_turn_a_fail_into_a_pass(main):
    desk = main.desk()
    main.plan(desk)
    main.feed(desk, *main.surge(1300))
    for _ in range(2):
        desk.take(1, main.at(2), main.at(100))
        assert desk.judge(1).judgement.verdict == "fail"


def test_the_plant_is_held_to_the_files_whatever_model_the_desk_is_given(main):
    desk = main.desk()
    desk.model = with_wave_speeds(desk.model, desk.model.pipes.wave_speed / 2)
    assert desk.predictor().model.pipes.wave_speed[0] == 1000
    desk.site.model.write_text(desk.site.model.read_text().replace("1000 m/s", "1100 m/s"))
    assert desk.predictor().model.pipes.wave_speed[0] == 1100


def test_a_newer_logbook_is_refused(main):
    desk = main.desk()
    with closing(sqlite3.connect(desk.site.data / "commissioning" / "logbook.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(StorageError, match="newer surgewatch"):
        Desk(desk.store, desk.model)
