from datetime import UTC, datetime, timedelta

import pytest

from surgewatch.history.margin_log import MarginLog, Outcome

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)


def at(**offset):
    return NOON + timedelta(**offset)


def trip(margin, severity="ok", name="trip:P1"):
    return Outcome(name, f"A {name}", margin, severity)


@pytest.fixture
def log(tmp_path):
    with MarginLog(tmp_path) as opened:
        yield opened


def test_a_bin_has_its_worst_and_a_gap_stays_a_gap(log, tmp_path):
    log.record(at(seconds=5), [trip(3e5), trip(float("inf"), name="no limit")])
    log.record(at(seconds=20), [trip(-1e4, "critical"), trip(5e5, name="close:V1")])
    log.record(at(seconds=50), [trip(2e5)])
    log.record(at(minutes=2), [trip(4e4, "warning")])
    with MarginLog(tmp_path) as reopened:
        history = reopened.history(NOON, at(minutes=3), 100)
    assert (history.start, history.step, history.series.keys()) == (NOON, 60, {"trip:P1", "close:V1"})
    series = history.series["trip:P1"]
    assert (series.margins, series.severities) == ([-1e4, None, 4e4, None], ["critical", None, "warning", None])
    (coarse,) = log.history(at(hours=-23), at(hours=1), 24, "trip:P1").series.values()
    assert (coarse.description, coarse.margins[22:]) == ("A trip:P1", [None, -1e4, None])


def test_old_minutes_give_way_to_quarter_hours_which_stay_five_weeks(log):
    def record(days):
        for hours in (0, 2, 2, 2):
            log.record(at(days=days, hours=hours), [trip(days)])

    def first_hour():
        history = log.history(NOON, at(hours=1), 100)
        return history.step, [series.margins[0] for series in history.series.values()]

    record(0)
    record(1)
    assert first_hour() == (60, [0])
    record(3)
    assert first_hour() == (900, [0])
    record(36)
    assert first_hour() == (900, [])


def test_a_clock_that_is_briefly_far_ahead_deletes_nothing(log):
    log.record(NOON, [trip(1e5)])
    for seconds in range(3):
        log.record(at(days=4000, seconds=seconds), [trip(2e5)])
    assert log.history(NOON, at(minutes=1), 10).series["trip:P1"].margins == [1e5, None]
