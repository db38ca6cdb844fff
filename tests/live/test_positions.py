"""What the service believes of pumps and valves when tags are missing, lie or disagree with the model."""

from dataclasses import replace

import pytest

import systems
from closed_loop.plants import DRIVE, FLYWHEEL, GRAVITY, MAIN, PUMPS, REDUCING, STANDBY, VESSEL, site_of
from closed_loop.stepped import SteppedService
from surgewatch.errors import InputError
from surgewatch.estimation import position_search

METERED = "A_RUN A_FLOW A_OUT"


def speed(service, pump="PA"):
    return service.snapshot.estimate.state.conditions.speeds[pump]


def test_in_a_large_zone_the_element_nearest_to_the_sensors_is_questioned(rig, monkeypatch):
    monkeypatch.setattr(position_search, "_MOST_QUESTIONED", 1)
    upstream = "|[JUNCTIONS]|SIDE# 0 1|[VALVES]|TAP# IN# SIDE# 100 TCV 1"
    service = rig([replace(REDUCING, network=REDUCING.network + upstream)], "A_OUT A_TOWN")
    service.values = {"A_OUT": 13.17, "A_TOWN": 12.79}
    service.run(10)
    assert service.snapshot.estimate.state.conditions.fixed_open == {"VA"}


def test_a_reducing_valve_that_fails_open_is_found_and_the_measurement_is_at_risk(rig):
    service = rig([REDUCING], "A_IN A_OUT A_TOWN A_FLOW")
    assert service.set("day").settle() == "safe"
    assert service.set("failed open").run(100) == {"at_risk"}
    assert "A_OUT measures 13.2 bar at OUTA, above its limit of 10 bar" in service.reason
    assert service.snapshot.estimate.state.conditions.fixed_open == {"VA"}
    assert {alert.kind for alert in service.active()} == {"measured_limit", "steady_limit", "mismatch"}
    assert "valve VA has failed open" in service.active("mismatch")[0].message
    assert service.set("day").settle(60) == "safe" and not service.active()


def test_a_sensor_that_turns_to_nonsense_does_not_take_back_what_it_showed(rig):
    service = rig([REDUCING], "A_IN A_TOWN").set("failed open")
    service.run()
    service.values["A_TOWN"] = 0.0
    assert service.run(150) == {"unknown"} and "valve VA has failed open" in service.reason
    assert service.active("measured_limit") and service.active("steady_limit")


@pytest.mark.parametrize("then", [30.0, None], ids=["set aside", "lost"])
def test_a_possible_reading_past_a_limit_rules_out_safe_until_its_sensor_is_out_of_service(rig, then):
    service = rig([MAIN], f"{METERED} A_MID").set("stopped")
    service.values["A_MID"] = 30.0
    assert service.settle() == "at_risk"
    service.values["A_MID"] = then
    assert "safe" not in service.run(100)
    assert "may be true" in service.reason and service.subjects("measured_limit") == ["A_MID"]
    (alert,) = service.active("sensor" if then else "stale_tag")
    service.alarms.take_out_of_service(alert.id, "ann", service.now, "The transmitter is broken.")
    assert service.settle() == "safe" and not service.active("measured_limit")


def test_meters_give_the_speed_of_a_drive_without_a_speed_tag(rig):
    service = rig([DRIVE], METERED)
    assert (service.set("slow").settle(), speed(service)) == ("safe", pytest.approx(0.82, abs=0.005))
    assert (service.set("fast").settle(), speed(service)) == ("at_risk", pytest.approx(0.94, abs=0.005))
    assert not service.active("sensor", "mismatch")


def test_a_drive_that_nothing_measures_is_screened_at_its_rated_speed_too(rig):
    service = rig([DRIVE], "A_RUN")
    assert service.set("slow").settle() == "at_risk"
    assert service.reason.startswith("The data leave open whether pump PA runs")
    assert "override" in service.active("risk")[0].advice


def test_a_speed_that_contradicts_a_stopped_bit_is_screened_as_it_reads(rig):
    service = rig([DRIVE], "A_RUN A_SPEED")
    service.values = {"A_RUN": 0, "A_SPEED": 0.94}
    assert service.run(50) == {"at_risk"} and "runs at 94% speed" in service.reason
    assert "safe" not in service.run(100) and service.alarms_for("trip:PA")


def test_a_drive_that_runs_too_slowly_to_lift_anything_is_a_doubt(rig):
    service = rig([DRIVE], "A_RUN A_SPEED A_FLOW").set("full")
    service.run()
    service.values |= {name: service.values[name] / 12 for name in ("A_SPEED", "A_FLOW")}
    assert "safe" not in service.run(120) and service.alarms_for("trip:PA")


@pytest.mark.parametrize(("other", "expected"), [("A_IN", "unknown"), ("A_FLOW", "unknown"), ("A_TOWN", "safe")])
def test_only_a_sensor_behind_a_reducing_valve_can_stand_in_for_a_broken_one_there(rig, other, expected):
    service = rig([REDUCING], f"A_OUT {other}").set("night")
    service.run()
    service.values["A_OUT"] = 0.4
    assert service.settle(180) == expected
    (alarm,) = service.active("sensor")
    service.alarms.take_out_of_service(alarm.id, "operator", service.now, "Broken")
    assert service.settle() == "safe"


@pytest.mark.parametrize(("held_for", "alarms"), [(1, False), (20, True)], ids=["passed through", "stayed at"])
def test_a_drive_on_its_ramp_is_not_judged_as_a_steady_state(rig, held_for, alarms):
    """Were the valve shut, a pump at 60 % would supply the town, and leave the top of the main in a vacuum."""
    network = DRIVE.network.replace("MID# 20 0", "MID# 20 10|END# 35 0").replace("MID# TOP#", "MID# END#")
    valve = '[valves.V#]\nkind = "linear"\nclosing_time = "120 s"\n'
    plant = replace(DRIVE, network=f"{network}|[VALVES]|V# END# TOP# 300 TCV 5", settings=DRIVE.settings + valve)
    service = rig([plant], "A_RUN A_SPEED")
    service.values = {"A_RUN": 0, "A_SPEED": 0}
    service.run()
    for share in (0.3, 0.6):
        service.values = {"A_RUN": 1, "A_SPEED": share}
        assert service.run(2, scan=1) == {"unknown"} and "Pump PA is on its ramp" in service.reason
    service.run(held_for, scan=1)
    assert service.alarms_for("close:VA") == alarms


def test_a_pump_that_coasts_down_has_stopped(rig):
    service = rig([DRIVE], "A_RUN A_SPEED").set("slow")
    service.run()
    for share in (0.7, 0.3, 0.13, 0.08, *[0.06] * 30):
        service.values = {"A_RUN": 0, "A_SPEED": share}
        assert service.run(5, scan=5) == {"safe"} and service.reason.startswith("Pump PA stopped at 09:00")


def test_a_speed_that_falls_a_little_and_stays_is_no_coasting(rig):
    service = rig([DRIVE], "A_RUN A_SPEED").set("full")
    service.run()
    service.values = {"A_RUN": 0, "A_SPEED": 0.89}
    service.run(180)
    assert service.alarms_for("trip:PA") and "runs at 89% speed" in service.reason
    assert "cleared" not in [entry.action for entry in service.alarms.journal.entries_after(0)]


def test_a_meter_that_fails_to_zero_does_not_slow_a_drive_down(rig):
    service = rig([DRIVE], "A_RUN A_FLOW").set("full")
    service.run()
    service.values["A_FLOW"] = 0.0
    assert service.run(100) == {"at_risk"}


def test_pressures_rule_an_untagged_pump_out_and_in(rig):
    service = rig([STANDBY], "A_JOCKEY A_OUT A_MID")
    assert service.set("jockey").settle() == "safe"
    assert (service.set("both").settle(), speed(service)) == ("at_risk", 1)


@pytest.mark.parametrize(("plant", "expected"), [(MAIN, "at_risk"), (FLYWHEEL, "safe")], ids=["risky", "harmless"])
def test_a_pump_that_nothing_tells_of_takes_the_worst_of_its_positions(rig, plant, expected):
    service = rig([MAIN, plant], "A_RUN").set("stopped")
    service.run()
    assert service.zones == {"A": "safe", "B": expected}
    assert {"trip:PB", "start:PB"} <= {assessment.name for assessment in service.snapshot.assessments}


def test_too_many_unknown_pumps_leave_their_zone_unknown(tmp_path):
    network, _ = systems.rising_main_files(pumps=6)
    model = systems.build(network, PUMPS + '[nodes.R2]\nelevation = "0 m"')
    site = site_of(tmp_path, {"TOP": {"source": "s", "measures": "head", "element": "R2"}}, {"s": "mqtt"})
    with SteppedService(site, model) as service:
        service.deliver("TOP", 150.0)
        (zone,) = service.step("state estimation").zones
    assert any("too many combinations" in doubt.reason for doubt in zone.doubts)


def test_a_pump_that_reports_running_is_not_safe_while_its_speed_awaits_the_poll(rig):
    service = rig([DRIVE], f"{METERED} A_SPEED", "opcua")
    service.set("stopped").run()
    service.values = {"A_RUN": 1}
    assert service.run(900, scan=60) == {"unknown"} and "runs at 100% speed" in service.reason
    assert not service.active("risk")
    assert service.set("slow").settle(60) == "safe"


def test_a_drive_whose_speed_never_follows_its_start_is_taken_at_its_worst(rig):
    service = rig([DRIVE], "A_RUN A_SPEED", "opcua")
    service.set("stopped").run()
    service.values = {"A_RUN": 1}
    service.run(1200, scan=60)
    assert service.alarms_for("trip:PA")


def test_old_zeros_are_not_held_against_a_start(rig):
    service = rig([DRIVE], {f"A_{name}": {"poll_interval": "5 min"} for name in ("SPEED", "FLOW")} | {"A_RUN": {}})
    service.set("stopped").run()
    service.values["A_RUN"] = 1
    service.run(200)
    assert speed(service) > 0 and not service.active("sensor", "mismatch")


def test_a_meter_that_was_set_aside_cannot_stop_the_pump(rig):
    service = rig([MAIN], METERED).set("running")
    service.values["A_FLOW"] = 0.0
    service.run(100)
    assert service.subjects("sensor") == ["A_FLOW"]
    service.values["A_RUN"] = None
    assert service.run(100) == {"at_risk"} and service.alarms_for("trip:PA") and speed(service) == 1


def test_two_sensors_outvote_a_run_bit(rig):
    service = rig([MAIN], METERED).set("running")
    service.run()
    service.values["A_RUN"] = 0
    assert service.run(100) == {"at_risk"} and speed(service) == 1 and service.subjects("sensor") == ["A_RUN"]
    assert service.set("stopped").settle(60) == "safe" and not service.active()


@pytest.mark.parametrize(("state", "bit"), [("running", 0), ("stopped", 1)])
def test_one_sensor_against_one_bit_is_screened_both_ways_and_nobody_is_blamed(rig, state, bit):
    service = rig([MAIN], "A_RUN A_FLOW").set(state)
    service.values["A_RUN"] = bit
    assert service.run(150) == {"at_risk"}
    assert service.active("mismatch") and not service.active("sensor")


def test_a_bit_that_says_running_counts_although_it_is_outvoted(rig):
    service = rig([MAIN], METERED).set("stopped")
    service.values["A_RUN"] = 1
    assert service.run(40) == {"at_risk"} and speed(service) == 0


def test_one_sensor_against_two_tags_leaves_a_doubt_that_holds_the_alarm_and_raises_its_own(rig):
    service = rig([MAIN], METERED).set("running")
    service.run()
    service.values |= {"A_RUN": 0, "A_FLOW": 0.0}
    assert service.run(150) == {"unknown"} and "Only A_OUT says so" in service.reason
    assert service.alarms_for("trip:PA") and service.subjects("doubt") == ["OUTA"]
    service.values["A_OUT"] = None
    assert service.run(60) == {"unknown"}


def test_a_failed_bit_is_harmless_only_where_a_sensor_checks_the_other_bits(rig):
    service = rig([STANDBY], "A_RUN A_JOCKEY A_FLOW")
    service.values = {"A_RUN": 0, "A_JOCKEY": None}
    assert service.settle() == "unknown" and "no pressure or flow checks" in service.reason
    assert service.set("jockey", only=["A_FLOW"]).settle() == "safe"


def test_it_takes_two_sensors_to_stand_in_for_a_failed_bit(rig):
    service = rig([MAIN], METERED).set("stopped", only=["A_FLOW"])
    service.values["A_RUN"] = None
    assert service.settle() == "unknown"
    assert service.set("stopped", only=["A_OUT"]).settle() == "safe"


@pytest.mark.parametrize(("tags", "expected"), [("A_RUN A_OUT", "unknown"), (f"{METERED} A_MID", "safe")])
def test_a_sensor_that_nothing_explains_is_dismissed_only_in_time_and_beside_a_sound_one(rig, tags, expected):
    service = rig([MAIN], tags).set("stopped")
    service.values["A_OUT"] = 4.0
    assert service.run(40) == {"unknown"} and "explains the reading of A_OUT" in service.reason
    assert service.settle(60) == expected


def test_a_dead_band_that_leaves_a_meter_above_zero_is_no_doubt(rig):
    service = rig([MAIN], "A_RUN A_FLOW").set("stopped")
    service.values["A_FLOW"] = 3.0
    assert service.run(40) == {"safe"}


def test_meters_give_the_opening_of_a_valve_whose_tag_has_failed(rig):
    service = rig([GRAVITY], "A_OPENING A_FLOW A_END").set("half")
    service.values["A_OPENING"] = None
    assert service.settle() == "at_risk" and service.alarms_for("close:VA")


def test_a_vessel_whose_air_is_not_known_voids_its_zone_alone(rig):
    service = rig([VESSEL, MAIN], "A_RUN A_AIR B_RUN").set("running").set("stopped", "B")
    assert service.settle() == "safe"
    service.values["A_AIR"] = None
    service.run()
    assert service.zones == {"A": "unknown", "B": "safe"}


def override(service, position, seconds=100):
    readings = {name: tag.value for name, tag in service.snapshot.tags.items() if tag.problem is None}
    return service.overrides.set("PA", position, seconds, "ann", "Seen on site.", readings, service.now)


def test_an_override_stands_in_for_a_lost_tag_until_it_runs_out(rig):
    service = rig([MAIN], "A_RUN")
    service.values["A_RUN"] = None
    assert service.settle() == "unknown"
    override(service, 0)
    assert service.run(90) == {"safe"} and "override of PA" in service.reason
    assert service.run(30) == {"unknown"}
    entries = [entry for entry in service.alarms.journal.latest()[::-1] if entry.alert.kind == "override"]
    assert [(entry.action, entry.user) for entry in entries] == [
        ("raised", None),
        ("acknowledged", "ann"),
        ("cleared", None),
    ]
    (record,) = service.overrides.latest()
    assert (record.ended, record.ended_by) == (record.until, None)


def test_an_override_silences_a_stuck_tag_but_not_one_that_changes(rig):
    service = rig([MAIN], "A_RUN").set("running")
    service.run()
    override(service, 0)
    assert service.settle() == "safe"
    service.set("stopped").run()
    override(service, 0)
    assert service.set("running").settle() == "at_risk"


@pytest.mark.parametrize("restarts", [False, True])
def test_a_tag_that_has_moved_under_an_override_counts_when_it_moves_back(rig, restarts):
    service = rig([MAIN], "A_RUN").set("running")
    service.run()
    override(service, 0, seconds=3600)
    assert service.set("stopped").settle() == "safe"
    if restarts:
        service.close()
        service = rig([MAIN], "A_RUN")
    assert service.set("running").settle() == "at_risk" and service.snapshot.overrides


def test_a_restart_does_not_forget_a_lost_sensor_that_read_past_its_limit(rig):
    first = rig([REDUCING], "A_OUT A_IN").set("failed open")
    first.run(40)
    first.close()
    second = rig([REDUCING], "A_OUT A_IN").set("failed open", only=["A_IN"])
    second.time = 100
    assert second.run(120) == {"unknown"} and second.subjects("measured_limit", "steady_limit") == ["A_OUT", "OUTA"]
    assert second.set("day").settle(60) == "safe" and not second.active()


@pytest.mark.parametrize("tags", ["A_RUN A_FLOW", "A_RUN A_FLOW A_OUT A_MID"], ids=["contested", "outvoted"])
def test_a_restart_does_not_make_a_disputed_bit_believed_before_the_sensors_report(rig, tags):
    first = rig([MAIN], tags).set("running")
    first.values["A_RUN"] = 0
    first.run(120)
    first.close()
    second = rig([MAIN], tags).set("stopped", only=["A_RUN"])
    second.time = 200
    assert second.run(120) == {"unknown"} and second.alarms_for("trip:PA")
    assert second.set("stopped").settle(60) == "safe" and not second.active("risk")


def test_a_limit_alarm_of_a_zone_in_doubt_does_not_end_with_that_of_another(rig):
    service = rig([REDUCING, REDUCING], "A_OUT A_IN B_OUT B_IN").set("failed open").set("day", "B")
    service.run(40)
    service.values["A_OUT"] = None
    service.run(40)
    service.set("failed open", "B").run(40)
    assert service.subjects("measured_limit") == ["B_OUT"]
    service.set("day", "B").run(90)
    assert service.subjects("measured_limit", "steady_limit") == ["A_OUT", "OUTA"]
    assert service.set("day").settle(90) == "safe" and not service.active("measured_limit", "steady_limit")


def test_a_doubt_during_the_off_delay_holds_a_limit_alarm(rig):
    service = rig([REDUCING], "A_IN A_OUT A_TOWN").set("failed open")
    service.run()
    service.set("night").run(2, scan=1)
    assert service.active("measured_limit")[0].clears_at
    service.values["A_OUT"] = 0.0
    assert service.run(20, scan=1) == {"unknown"} and service.active("measured_limit")


def test_an_override_does_not_silence_a_meter(rig):
    service = rig([MAIN], "A_RUN A_FLOW").set("running")
    service.run()
    override(service, 0)
    assert service.run(60) == {"at_risk"}


def test_an_override_outlives_a_restart_but_not_a_clock_that_is_set_back(rig):
    first = rig([MAIN], "A_RUN")
    set_first = override(first, 1)
    first.close()
    second = rig([MAIN], "A_RUN")
    assert second.overrides.in_force(second.now) == (set_first,)
    second.time = -3600
    assert second.overrides.in_force(second.now) == ()
    with pytest.raises(InputError, match="no override is in force"):
        second.overrides.end("PA", "ann", second.now)
