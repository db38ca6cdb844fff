"""The status under telemetry that is polled, sent on change, buffered or late."""

import math

import pytest

from closed_loop.plants import FLYWHEEL, MAIN, REDUCING, STANDBY
from closed_loop.stepped import START
from surgewatch.history.store import Store
from surgewatch.live.jobs.intake import Intake
from surgewatch.site.samples import Samples


def test_a_lost_outstation_leaves_the_other_zone_advised(rig):
    service = rig([MAIN, MAIN], "A_RUN B_RUN", "opcua").set("stopped").set("running", "B")
    service.run()
    service.values["B_RUN"] = None
    service.run()
    assert service.zones == {"A": "safe", "B": "unknown"} and not service.snapshot.status.ready
    assert service.set("running").settle() == "at_risk" and service.alarms_for("trip:PA")
    service.set("stopped").run(60)
    assert not service.alarms_for("trip:PA") and service.alarms_for("trip:PB")


def test_a_power_failure_counts_only_where_it_does_harm(rig):
    service = rig([MAIN, FLYWHEEL], "A_RUN B_RUN").set("running").set("running", "B")
    service.run()
    assert service.zones == {"A": "at_risk", "B": "safe"}
    assert service.snapshot.status.severities["trip:all"] == "critical"


def test_an_operation_voids_the_results_of_its_own_zone_alone(rig):
    service = rig([MAIN, FLYWHEEL], "A_RUN B_RUN").set("stopped").set("running", "B")
    service.run()
    service.time += 1
    service.send(A_RUN=1)
    service.step("state estimation")
    assert service.zones == {"A": "unknown", "B": "safe"}


def test_a_link_that_is_down_leaves_nothing_ok_in_its_zones(rig):
    service = rig([MAIN, MAIN], "A_RUN B_RUN").set("running").set("stopped", "B")
    service.run()
    service.connected["s"] = False
    assert service.run(60) == {"unknown"} and service.alarms_for("trip:PA")
    assert service.reason == "The link to s is down."
    assert service.subjects("link", "stale_tag", "stale_state", "doubt") == ["s"]


@pytest.mark.parametrize(
    "address", ["{zone}/{name}", "{zone}{name}", "plant/{zone}{name}", "plant/{zone}/{name}/value"]
)
def test_a_position_sent_on_change_is_current_only_while_its_own_station_is_heard(rig, address):
    names = [(zone, name) for zone in "AB" for name in ("RUN", "OUT")]
    tags = {f"{zone}_{name}": {"address": address.format(zone=zone, name=name)} for zone, name in names}
    service = rig([MAIN, MAIN], tags).set("stopped", only=["A_OUT"]).set("stopped", "B", only=["B_OUT"])
    service.send(A_RUN=0, B_RUN=0)
    assert service.run(120) == {"safe"}
    del service.values["A_OUT"]
    service.run(70)
    assert service.zones == {"A": "unknown", "B": "safe"}
    assert "nothing else is heard from its station" in service.snapshot.tags["A_RUN"].problem


def test_a_last_will_speaks_for_the_tags_of_its_station(rig):
    keys = {"health": "A_ONLINE"}
    service = rig([MAIN], {"A_ONLINE": {}, "A_RUN": keys, "A_OUT": keys | {"on_change": True}})
    service.send(A_RUN=0, A_OUT=6.08)
    assert service.settle() == "unknown"
    service.send(A_ONLINE=1)
    assert service.run(7200, scan=1800) == {"safe"} and not service.snapshot.tags["A_OUT"].problem
    service.send(A_ONLINE=0)
    assert service.settle() == "unknown"
    assert service.snapshot.tags["A_RUN"].problem == "A_ONLINE says that its station is out of touch"


@pytest.mark.parametrize("will", ["seen", "brief", "retained"])
def test_a_station_that_is_back_in_touch_must_send_its_values_again(rig, will):
    keys = {"health": "A_ONLINE"}
    service = rig([MAIN], {"A_ONLINE": {}, "A_RUN": keys, "A_OUT": keys | {"on_change": True}})
    service.send(A_ONLINE=1, A_RUN=0, A_OUT=6.08)
    assert service.settle() == "safe"
    if will == "retained":
        service.retained("A_ONLINE", 0)
    else:
        service.send(A_ONLINE=0)
    service.run(0 if will == "brief" else 20)
    service.time += 1
    service.send(A_ONLINE=1)
    assert service.run(600, scan=300) == {"unknown"}
    assert "has not sent it again" in service.snapshot.tags["A_RUN"].problem
    service.send(A_RUN=0, A_OUT=6.08)
    assert service.run(600, scan=300) == {"safe"}


def test_a_retained_reading_without_a_time_counts_while_its_station_is_in_touch(rig):
    service = rig([REDUCING], {"A_ONLINE": {}, "A_OUT": {"health": "A_ONLINE", "on_change": True}})
    service.retained("A_ONLINE", 1)
    service.retained("A_OUT", 4.41)
    assert service.run(1200, scan=600) == {"safe"}
    service.send(A_OUT=13.0)
    assert service.settle() == "at_risk"


def test_a_heartbeat_that_stops_ends_its_stations_values(rig):
    service = rig([MAIN], {"A_BEAT": {"stale_after": "30 s"}, "A_RUN": {"health": "A_BEAT"}}, "opcua")
    service.send(A_RUN=0)
    service.values["A_BEAT"] = 1
    assert service.run(60) == {"safe"}
    service.values.clear()
    assert service.settle(40) == "unknown"


def test_the_interval_of_a_poll_is_learnt_and_a_silence_still_shows(rig):
    service = rig([MAIN], "A_RUN A_OUT").set("stopped")
    service.run(2700, scan=900)
    service.values.clear()
    assert service.run(1800, scan=900) == {"safe"}
    assert service.run(900, scan=900) == {"unknown"}


def test_the_interval_of_a_poll_is_known_from_the_history_after_a_restart(rig):
    service = rig([MAIN], "A_RUN A_OUT").set("stopped")
    with Store(service.site) as store:
        for ago in (2800, 1900, 1000, 100):
            store.append([Samples.single(tag, START - ago, value) for tag, value in service.values.items()])
        Intake(store, service.tag_cache, None, None, service.faults).close()
    service.values.clear()
    assert service.run(800, scan=400) == {"safe"} and not service.active()
    assert service.run(1500, scan=1500) == {"unknown"}


def test_a_sample_between_two_polls_does_not_unlearn_their_interval(rig):
    service = rig([MAIN], "A_RUN A_OUT").set("stopped")
    service.run(900, scan=300)
    service.run(20, scan=20)
    service.values.clear()
    assert service.run(280, scan=140) == {"safe"} and not service.active()


@pytest.mark.parametrize("gap", ["restart", "outage"])
def test_a_value_sent_on_change_does_not_outlast_a_gap_in_which_it_may_have_changed(rig, gap):
    service = rig([REDUCING], {"A_ONLINE": {}, "A_OUT": {"health": "A_ONLINE", "on_change": True}})
    if gap == "restart":
        stored = Samples.single("A_OUT", service.now.timestamp(), 4.41)
        service.tag_cache.recall([service.site.tags["A_OUT"].to_signal(stored)])
    else:
        service.send(A_ONLINE=1, A_OUT=4.41)
        assert service.settle() == "safe"
        service.connected["s"] = False
        service.run()
    service.time, service.connected["s"] = 3600, True
    service.send(A_ONLINE=1)
    assert service.run() == {"unknown"}
    service.send(A_OUT=4.41)
    assert service.run(1200, scan=600) == {"safe"}


def test_a_buffer_that_is_played_back_is_no_wrong_clock(rig):
    service = rig([MAIN], "A_RUN A_OUT", "opcua")
    service.deliver("A_RUN", 0, stamped=-7200)
    for minutes in (14, 12, 11, 9, 7, 5, 4, 2):
        service.time += 1
        service.deliver("A_OUT", 6.08 + minutes / 1e4, stamped=-60 * minutes)
        assert service.step().status == "safe"


@pytest.mark.parametrize("pace", [1, 900], ids=["steadily late", "in one go"])
def test_a_late_upload_is_history(rig, pace):
    service = rig([MAIN], "A_RUN A_OUT").set("stopped", only=["A_RUN"])
    for second in range(30):
        service.deliver("A_OUT", 6.9 + (second > 20) * 2 * math.sin(second), stamped=-30_000 + pace * second)
        assert service.run(1, scan=1) == {"safe"}
    assert not service.active("clock", "sensor", "mismatch")


def test_a_wrong_clock_leaves_nothing_safe(rig):
    service = rig([MAIN], "A_RUN")
    for service.time in range(10):
        service.deliver("A_RUN", 0, stamped=service.time + 3600)
    assert "far from this machine's clock" in service.step().reason


def test_a_reading_from_before_an_operation_keeps_its_say_about_the_other_pumps(rig):
    service = rig([STANDBY], {"A_JOCKEY": {}} | {name: {"poll_interval": "10 min"} for name in ("A_OUT", "A_MID")})
    service.set("stopped").run()
    service.values = {"A_JOCKEY": 1}
    assert service.run(300, scan=30) == {"safe"}


def test_a_stop_clears_the_alarm_only_when_the_slow_sensors_bear_it_out(rig):
    service = rig([MAIN], {"A_RUN": {}, "A_FLOW": {"poll_interval": "5 min"}}, "opcua").set("running")
    service.run()
    service.values = {"A_RUN": 0}
    assert service.run(240, scan=30) == {"safe"} and service.alarms_for("trip:PA")
    service.set("stopped").run(40)
    assert not service.active()


def test_a_sensor_sent_on_change_that_stays_silent_contradicts_a_stop_in_the_end(rig):
    service = rig([MAIN], "A_RUN A_FLOW", "opcua").set("running")
    service.run()
    service.values = {"A_RUN": 0}
    assert service.settle(90) == "at_risk" and service.alarms_for("trip:PA")


def test_a_slow_bit_is_not_blamed_for_what_it_said_before_the_change(rig):
    service = rig([FLYWHEEL], {"A_RUN": {"poll_interval": "10 min"}, "A_FLOW": {}, "A_OUT": {}}).set("stopped")
    service.run()
    service.set("running", only=["A_FLOW", "A_OUT"])
    assert service.run(300, scan=30) == {"safe"} and not service.active()


@pytest.mark.parametrize(("operated", "expected"), [(True, {"safe"}), (False, {"unknown"})])
def test_a_surge_that_no_operation_explains_leaves_the_state_open_while_it_lasts(rig, operated, expected):
    service = rig([FLYWHEEL, MAIN], "A_RUN A_OUT B_RUN").set("running").set("stopped", "B")
    service.run(30, scan=1)
    service.values["A_RUN"], seen = int(not operated), []
    for second in range(25):
        service.values["A_OUT"] = 6.5 + 1.5 * math.cos(second / 2)
        service.run(1, scan=1)
        seen.append(service.zones)
    assert seen[3] == {"A": "unknown", "B": "safe"}
    assert {zones["A"] for zones in seen[12:]} == expected


def test_a_logger_that_may_be_a_day_late_is_not_held_against_the_present(rig):
    service = rig([MAIN], {"A_RUN": {}, "A_OUT": {"stale_after": "26 h"}}).set("stopped", only=["A_RUN"])
    service.deliver("A_OUT", 6.9, stamped=-8 * 3600)
    assert service.run(100) == {"safe"} and not service.active()


def test_a_zone_with_a_valve_is_not_safe_when_nothing_is_heard_from_it(rig):
    service = rig([REDUCING, MAIN], "A_OUT B_RUN").set("day").set("stopped", "B")
    assert service.settle() == "safe"
    del service.values["A_OUT"]
    service.run(70)
    assert service.zones == {"A": "unknown", "B": "safe"}
