import json
import math
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surgewatch.alarms import (
    Condition,
    MeasuredSurge,
    Threat,
    UnknownAlertError,
    alert_id,
    surge_condition,
    threat_conditions,
)
from surgewatch.errors import InputError


def trip(bar, warning_bar=1.0):
    severity = "critical" if bar < 0 else "warning" if bar < warning_bar else "ok"
    return threat_conditions([Threat("trip:PU1", severity, bar * 1e5, f"{bar} bar", "Slow.", "low", warning_bar * 1e5)])


def surge(tag, bar):
    return surge_condition(MeasuredSurge(tag, bar * 1e5, f"{tag} {bar}"))


def test_a_risk_is_raised_acknowledged_and_cleared(room):
    assert room.run(10, trip(np.float32(-1))) == [(3, "raised")]
    shown = json.loads(json.dumps(room.alert.to_json()))
    expected = {"id": "risk-low", "kind": "risk", "subject": "trip:PU1", "severity": "critical", "active": True}
    assert shown.items() >= (expected | {"state": "unacknowledged", "margin_pa": -1e5, "advice": "Slow."}).items()
    assert (room.acknowledge().state, room.alert.active) == ("acknowledged", True)
    assert room.run(30, trip(3)) == [(15, "cleared")]
    assert room.manager.alerts() == []


def test_an_unacknowledged_alarm_stays_listed_after_it_returns(room):
    room.run(5, trip(-1))
    room.run(7200, step=60)
    assert (room.alert.state, room.alert.active) == ("returned_unacknowledged", False)
    assert room.acknowledge().state == "normal"
    assert room.manager.alerts() == []


def test_a_blip_shorter_than_the_on_delay_is_no_alarm(room):
    assert room.run(2, trip(-1)) + room.run(2) + room.run(2, trip(-1)) + room.run(30) == []


def test_the_dead_band_holds_each_severity(room):
    room.run(5, trip(-0.01))
    room.acknowledge()
    assert room.run(7200, trip(0.09), step=60) + room.run(10, trip(-0.01)) == []
    assert room.run(20, trip(0.11)) == [(15, "eased")]
    assert room.run(60, trip(1.09)) == []
    assert (room.alert.severity, room.alert.state) == ("warning", "acknowledged")
    assert room.run(20, trip(1.11)) == [(15, "cleared")]


def test_the_dead_band_can_be_left_where_there_is_little_room(room):
    room.run(5, trip(0.005, warning_bar=0.01))
    assert room.run(20, trip(0.05, warning_bar=0.01)) == [(15, "cleared")]


def test_a_rise_in_severity_alarms_again(room):
    room.run(5, trip(0.5))
    room.acknowledge()
    assert room.run(5, trip(-1)) == [(3, "worsened")]
    assert (room.alert.state, room.alert.acknowledged_by, room.calls) == ("unacknowledged", None, 2)
    assert room.run(20) == [(15, "cleared")]


def test_the_off_delay_grows_for_a_repeating_alarm_and_shrinks_again(room):
    for _ in range(2):
        assert room.run(4, trip(-1)) + room.run(16) == [(3, "raised"), (15, "cleared")]
    assert room.run(30, trip(-1)) == [(23, "raised")]  # a minute after the first
    assert room.run(700, step=10) == [(600, "cleared")]
    room.run(3700, step=100)
    assert room.run(4, trip(-1)) + room.run(16) == [(3, "raised"), (15, "cleared")]


def test_missing_data_never_clears_a_risk(room):
    room.run(5, trip(-1))
    room.acknowledge()
    assert room.run(10) + room.run(7200, None, step=60) == []
    assert room.alert.held and room.alert.active and room.alert.clears_at is None
    assert room.run(20) == [(15, "cleared")]


def test_a_producer_clears_only_its_own_alarms(room):
    room.run(5, trip(-1))
    assert room.run(60, origin="links") == []


def test_shelving_silences_until_its_time_runs_out(room):
    room.run(5, trip(-1))
    shelved = room.manager.shelve("risk-low", "ana", room.now, 600, "vessel is being recharged")
    assert (shelved.state, shelved.active, shelved.reason) == ("shelved", True, "vessel is being recharged")
    room.run(100, step=5)
    room.run(100, trip(-2), step=5)
    assert (room.alert.state, room.calls) == ("shelved", 1)
    assert room.run(410, trip(-2), step=5) == [(400, "unshelved")]
    assert (room.alert.state, room.calls) == ("unacknowledged", 2)


def test_a_shelved_alarm_that_has_ended_comes_back_silently(room):
    room.run(5, trip(-1))
    room.manager.shelve("risk-low", "ana", room.now, 600, "known")
    room.run(20)
    assert room.manager.unshelve("risk-low", "ana", room.now).state == "normal"
    assert room.calls == 1


def test_a_rise_in_severity_ends_shelving_but_not_out_of_service(room):
    room.run(5, trip(0.5))
    room.manager.shelve("risk-low", "ana", room.now, 600, "known")
    room.run(5, trip(-1))
    assert room.alert.state == "unacknowledged"
    room.run(20, trip(0.5))
    room.manager.take_out_of_service("risk-low", "ana", room.now, "model is being rebuilt")
    room.run(200_000, trip(-1), step=10_000)
    assert (room.alert.state, room.calls) == ("out_of_service", 2)
    assert room.manager.return_to_service("risk-low", "ana", room.now).state == "unacknowledged"


@pytest.mark.parametrize(
    ("duration", "reason", "place"),
    [
        (0, "x", "duration"),
        (math.nan, "x", "duration"),
        (9e4, "x", "24 h"),
        (9, " ", "reason"),
        (9, "x" * 1001, "1000"),
    ],
)
def test_bad_shelving_is_refused(room, duration, reason, place):
    room.run(5, trip(-1))
    with pytest.raises(InputError, match=place):
        room.manager.shelve("risk-low", "ana", room.now, duration, reason)
    assert room.alert.state == "unacknowledged"


def test_an_alarm_that_is_not_yet_raised_cannot_be_acknowledged(room):
    room.run(1, trip(-1))
    with pytest.raises(UnknownAlertError, match="risk-low"):
        room.manager.acknowledge("risk-low", "ana", room.now)


@pytest.mark.parametrize(("bar", "kept"), [(-0.5, "advised"), (-0.52, "advised"), (-0.9, "bare")])
def test_a_cleared_alarm_keeps_its_cause_unless_it_was_worse_without_advice(room, bar, kept):
    advised = Condition("risk", "pumps", "trip:P1", "critical", "advised", margin=-0.5e5, timing="predicted")
    room.run(10, [advised])
    room.run(2, [replace(advised, message="bare", margin=bar * 1e5, advice_follows=True)])
    room.run(30)
    assert (room.alert.active, room.alert.message) == (False, kept)


def test_a_measured_surge_latches_and_shows_the_worst(room):
    for tag, bar in [("PT1", -1), ("PT2", -3), ("PT3", -2)]:
        room.manager.record("surges", surge(tag, bar), room.now)
    room.run(7200, origin="surges", step=60)
    room.restart()
    assert (room.alert.subject, room.alert.members, room.calls) == ("PT2", ("PT2", "PT1", "PT3"), 1)
    assert room.alert.active and room.alert.latched
    assert room.acknowledge().state == "normal"
    room.manager.record("surges", surge("PT1", -0.5), room.now)
    assert (room.alert.members, room.alert.state, room.calls) == (("PT1",), "unacknowledged", 2)


def test_an_acknowledged_latch_stays_while_its_condition_holds(room):
    room.run(1, [surge("PT1", -1)])
    room.acknowledge()
    assert room.run(60, [surge("PT1", -1)]) == []
    assert room.run(1) == [(0, "cleared")]


def test_what_nobody_acknowledges_is_escalated_once(room):
    assert room.run(3000, trip(0.5), step=3) == [(3, "raised"), (903, "escalated")]
    assert room.run(600, trip(-1), step=3) == [(3, "worsened")]
    room.acknowledge()
    assert room.run(3000, trip(-1), step=60) == []


CAUSE = Condition("power", "station", "station", "unknown", "No power.", timing="immediate")
EFFECT = Condition("sensor", "PT1", "PT1", "warning", "Frozen.", caused_by=(CAUSE.id,))


def test_an_effect_is_suppressed_until_it_outlasts_its_cause(room):
    room.run(60, [CAUSE, EFFECT])
    assert [alert.state for alert in room.manager.alerts()] == ["unacknowledged", "suppressed"]
    assert room.run(30, [EFFECT]) == [(15, "cleared"), (15, "unsuppressed")]
    assert room.calls == 2


def test_an_effect_that_ends_with_its_cause_never_sounds(room):
    room.run(60, [CAUSE, EFFECT])
    room.run(5, [EFFECT])
    room.run(60)
    assert (room.alert.id, room.calls) == (CAUSE.id, 1)


@pytest.mark.parametrize(
    "conditions",
    [
        [CAUSE, replace(EFFECT, severity="critical")],
        [CAUSE, replace(EFFECT, latching=True)],
        [replace(CAUSE, caused_by=(EFFECT.id,)), replace(EFFECT, severity="unknown")],
    ],
)
def test_suppression_hides_nothing_worse_latched_or_circular(room, conditions):
    room.run(20, conditions)
    assert [alert.state for alert in room.manager.alerts()] == ["unacknowledged"] * 2


def test_a_clock_set_back_does_not_prolong_a_delay_or_a_shelving(room):
    room.run(1, trip(-1))
    room.now -= timedelta(days=1)
    assert room.run(5, trip(-1)) == [(3, "raised")]
    room.manager.shelve("risk-low", "ana", room.now, 60, "known")
    room.now -= timedelta(days=1)
    assert room.run(70, trip(-1)) == [(60, "unshelved")]


@settings(max_examples=50)
@given(st.lists(st.text("aA1 :/.-_é#+", max_size=60), unique=True))
def test_ids_are_distinct_and_safe_in_a_url(keys):
    ids = {alert_id("risk", key) for key in keys}
    assert len(ids) == len(keys)
    assert all(re.fullmatch(r"[A-Za-z0-9_-]{1,80}", id_) for id_ in ids)
