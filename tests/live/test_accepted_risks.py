"""The alarms and the status of a site with accepted risks."""

from datetime import timedelta

from closed_loop.plants import DRIVE, FLYWHEEL, MAIN, REDUCING, VESSEL
from surgewatch.acceptance.extent import STEADY, extent_of, steady_extent
from surgewatch.alarms.history import AlarmHistory


def accept_the_present(service, review_by=None):
    snapshot = service.snapshot
    risks = {found.name: extent_of(found) for found in snapshot.assessments if found.severity != "ok"}
    risks |= {STEADY: steady_extent(snapshot.screening.standing)} if snapshot.screening.standing else {}
    service.register.accept(risks, "present", "engineer", "Known", review_by, service.now)
    service.run(60)


def test_an_accepted_risk_is_quiet_but_never_safe_and_alarms_when_it_is_worse(rig):
    service = rig([VESSEL], "A_RUN A_AIR")
    service.values = {"A_RUN": 1, "A_AIR": 0.35}
    service.run(60)
    assert service.snapshot.status.needs_action and {alert.kind for alert in service.active()} == {"risk"}
    accept_the_present(service)
    status = service.snapshot.status
    assert (status.status, status.needs_action, service.active()) == ("at_risk", False, [])
    assert "safe" not in status.reason
    service.values["A_AIR"] = 0.1
    service.run(60)
    (alarm,) = service.active()
    assert "worse than was accepted" in alarm.message and "worse than was accepted" in service.reason
    service.values["A_AIR"] = 0.35
    service.run(60)
    assert not service.active() and not service.snapshot.status.needs_action
    (cleared,) = (alert for alert in service.alarms.alerts() if alert.kind == "risk")
    assert (cleared.message, cleared.margin_pa) == (alarm.message, alarm.margin_pa)


def test_an_accepted_risk_hides_neither_a_new_one_nor_a_doubt(rig):
    service = rig([MAIN, MAIN], "A_RUN B_RUN", "opcua").set("running").set("stopped", "B")
    service.run()
    accept_the_present(service)
    service.values["B_RUN"] = None
    service.run()
    assert service.snapshot.status.needs_action and "B_RUN" in service.reason
    service.set("running", "B").run()
    assert service.alarms_for("trip:PB") and not service.alarms_for("trip:PA")


def test_a_crossing_in_another_place_does_not_hide_under_an_accepted_worse_one(rig):
    """The power failure is accepted for mains A and C, whose columns part. Main B is sped up, and crosses by less."""
    service = rig([MAIN, DRIVE, MAIN], "A_RUN B_RUN B_SPEED C_RUN").set("running").set("slow", "B").set("running", "C")
    service.run()
    accept_the_present(service)
    accepted = service.snapshot.accepted.risks["trip:all"].extent
    service.values["B_SPEED"] = 0.84
    service.run(60)
    now = next(found for found in service.snapshot.assessments if found.name == "trip:all")
    assert now.margin >= accepted.margin and now.length_past_limit < 1.25 * accepted.length
    (alarm,) = service.active()
    assert alarm.members == ("trip:PB", "trip:all")


def test_a_new_finding_is_one_alarm_also_if_the_power_failure_is_worst_elsewhere(rig):
    service = rig([MAIN, VESSEL], "A_RUN B_RUN B_AIR").set("running").set("running", "B")
    service.run()
    accept_the_present(service)
    service.values["B_AIR"] = 0.35
    service.run(60)
    (alarm,) = service.active()
    assert set(alarm.members) == {"trip:PB", "trip:all"} and "vessel AVB floods" in alarm.message


def test_acts_enter_the_audit_trail_once_and_a_withdrawal_alarms_again(rig):
    service = rig([MAIN], "A_RUN").set("running")
    service.run()
    accept_the_present(service)
    service.register.withdraw(None, "other", "Wrong", service.now)
    service.close()
    service = rig([MAIN], "A_RUN").set("running")
    service.run()
    entries = [entry for entry in service.alarms.journal.entries_after(0) if entry.alert.kind == "register"]
    told = [(entry.action.value, entry.user, entry.reason) for entry in entries]
    assert told == [("accepted", "engineer", "Known"), ("withdrawn", "other", "Wrong")]
    assert AlarmHistory(entries[0].time - timedelta(days=1), service.now, tuple(entries)).episodes == ()
    assert service.alarms_for("trip:PA")


def test_an_acceptance_past_its_date_asks_for_a_review_and_stays_in_force(rig):
    service = rig([MAIN], "A_RUN").set("running")
    service.run()
    accept_the_present(service, service.now.date() + timedelta(days=1))
    service.time += 2 * 86_400
    service.run(60)
    assert [alert.kind for alert in service.active()] == ["acceptance"]
    assert "review date has passed" in service.active()[0].message


def test_the_notice_that_nothing_is_accepted_is_given_once(rig):
    service = rig([MAIN], "A_RUN")
    for state in ("stopped", "running", "stopped", "running"):
        service.set(state).run(60)
    entries = (entry for entry in service.alarms.journal.entries_after(0) if entry.alert.kind == "acceptance")
    assert [entry.action.value for entry in entries] == ["raised", "cleared"]


def test_the_notice_is_not_spent_on_the_risks_that_follow_a_stop_of_the_pumps(rig):
    service = rig([FLYWHEEL, MAIN], "A_RUN B_RUN").set("running").set("stopped", "B")
    service.run(60)
    assert not service.active()
    service.set("stopped").set("running", "B").run(60)
    assert service.active("risk") and not service.active("acceptance")
    service.set("running").run(60)
    assert service.active("acceptance")


def test_a_measurement_past_a_limit_cannot_be_accepted_away(rig):
    service = rig([REDUCING], "A_OUT")
    service.values["A_OUT"] = 13.16
    service.run(60)
    accept_the_present(service)
    assert service.snapshot.status.needs_action and service.active("measured_limit")


def test_the_reason_says_that_the_pumps_have_stopped_until_they_run_again(rig):
    service = rig([FLYWHEEL], "A_RUN", "opcua").set("running")
    service.run()
    service.values["A_RUN"] = None
    service.run()
    assert "stopped at" not in service.reason
    service.set("stopped").run(3600, scan=600)
    assert service.reason.startswith("Pump PA stopped at 09:10")
    service.set("running").run()
    assert "stopped" not in service.reason


def test_noise_neither_reorders_the_ranking_nor_has_it_simulated_again(rig):
    service = rig([DRIVE], "A_RUN A_SPEED").set("full")
    service.run()
    first = service.snapshot.screening
    service.values["A_SPEED"] -= 1e-4
    service.run(120)
    later = service.snapshot.screening
    assert later.time > first.time and later.assessments == first.assessments
