"""The status of a site, and the alarms that follow from it."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from closed_loop.plants import FLYWHEEL, MAIN, REDUCING
from closed_loop.rig import Rig
from closed_loop.stepped import SCREENER
from surgewatch.alarms import AlarmManager
from surgewatch.live import alarm_conditions, fault_conditions
from surgewatch.live.jobs import maintenance
from surgewatch.live.jobs.influx import InfluxJob
from surgewatch.live.jobs.runner import Faults
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.risk.assessment import failed
from surgewatch.sinks.prometheus import render_metrics
from surgewatch.site.alarms import AlarmSettings
from surgewatch.status.evidence import Doubt, Gap
from surgewatch.status.gathering import ALARMS, ESTIMATION, SCREENING, VITAL_TASKS
from surgewatch.status.guidance import Guidance
from surgewatch.status.snapshot import ComingRisk, ConnectionHealth, TagHealth

T0 = datetime(2027, 1, 12, 15, 40, tzinfo=UTC)


def screened(folder, plant):
    with Rig(folder, [plant], "A_RUN") as service:
        service.set("running").run()
        return service.snapshot


@pytest.fixture(scope="module")
def risky(tmp_path_factory):
    return screened(tmp_path_factory.mktemp("risky"), MAIN)


@pytest.fixture(scope="module")
def safe(tmp_path_factory):
    return screened(tmp_path_factory.mktemp("safe"), FLYWHEEL)


@pytest.fixture
def alarm_manager(tmp_path):
    with AlarmManager(AlarmSettings(), tmp_path) as alarm_manager:
        yield alarm_manager


def with_screening(snapshot, **fields):
    return replace(snapshot, screening=replace(snapshot.screening, **fields))


def outdated(snapshot):
    results = tuple(replace(result, outdated=True) for result in snapshot.screening.results)
    return with_screening(snapshot, results=results, unscreened=snapshot.zones.all)


def doubting(snapshot, gap, *tags):
    return replace(snapshot, doubts=(Doubt(gap, snapshot.zones.all, "A doubt.", tags),))


def fail(*_, **__):
    raise RuntimeError("a fault of the test")


def tell(alarm_manager, snapshot, second):
    found, now = alarm_conditions.risk_conditions(snapshot), T0 + timedelta(seconds=second)
    held = alarm_conditions.held_alerts(snapshot, alarm_manager.conditions("screening"))
    entries = alarm_manager.report("screening", found, now, alarm_conditions.undecided(snapshot) | held)
    return [entry.action.value for entry in entries]


def test_only_a_current_complete_and_trusted_screening_is_safe(safe):
    assert (safe.status.status, safe.status.ready) == ("safe", True)
    unready = replace(safe, screening=None), outdated(safe), *(replace(safe, faults={task: ""}) for task in VITAL_TASKS)
    assert {(snapshot.status.status, snapshot.status.ready) for snapshot in unready} == {("unknown", False)}
    broken = replace(safe.screening.results[0], assessment=failed(safe.assessments[0].contingency, "It failed."))
    status = with_screening(safe, results=(broken,)).status
    assert (status.status, status.ready) == ("unknown", True)
    assert replace(safe, faults={"forecast": ""}).status.status == "safe"


def test_a_site_without_telemetry_is_not_safe(rig):
    service = rig([REDUCING], "")
    assert service.settle(200) == "unknown" and "No tag has a source" in service.reason and not service.active()


def test_a_steady_violation_is_at_risk_although_no_sensor_sees_it(rig):
    service = rig([replace(REDUCING, settings=REDUCING.settings.replace("10 bar", "4.2 bar"))], "A_IN")
    service.values["A_IN"] = 13.17
    assert service.settle() == "at_risk" and service.subjects("steady_limit") == ["OUTA"]


def test_a_warning_of_the_steady_state_is_shown_without_an_alarm(safe):
    noted = with_screening(safe, state=replace(safe.screening.state, warnings=("tank T1 is empty",)))
    assert noted.status.status == "safe"
    assert noted.status.reason.endswith("Note: tank T1 is empty.")
    assert {condition.severity for condition in alarm_conditions.risk_conditions(noted)} == {"ok"}


def test_a_zone_is_unknown_until_its_last_result_is_in(rig, monkeypatch):
    service, seen = rig([MAIN], "A_RUN").set("stopped"), []
    assert service.settle() == "safe"
    service.send(A_RUN=1)
    assert not service.step(ESTIMATION).ready
    assess = SCREENER.assessments
    monkeypatch.setattr(SCREENER, "assessments", lambda *given: seen.append(service.snapshot.status) or assess(*given))
    assert service.step(SCREENING).status == "at_risk"
    assert [(status.status, status.ready) for status in seen] == [("unknown", False)]


def test_a_screening_that_falls_behind_a_change_leaves_nothing_safe(rig):
    service = rig([REDUCING], "A_FLOW A_OUT").set("day")
    assert service.settle() == "safe"
    service.set("night")
    for service.time in range(30, 100, 30):
        service.send(**service.values)
        assert service.step(ESTIMATION).status == "safe"
    service.time = 100
    assert "has not caught up" in service.step(ESTIMATION).reason


def test_a_round_that_fails_voids_what_was_known(rig, monkeypatch):
    service = rig([FLYWHEEL], "A_RUN").set("running")
    assert service.settle() == "safe"
    with monkeypatch.context() as patch:
        patch.setattr(SCREENER, "assessments", fail)
        assert service.settle(80) == "unknown" and service.subjects("service") == [SCREENING]
    service.faults.clear(SCREENING)
    assert not service.snapshot.status.ready
    assert service.settle() == "safe"


def test_an_estimation_job_that_fails_withdraws_the_state(rig, monkeypatch):
    service = rig([MAIN], "A_RUN").set("running")
    service.run()
    monkeypatch.setattr(service.tag_cache, "view", fail)
    assert service.run(60) == {"unknown"} and service.alarms_for("trip:PA")


def test_a_service_that_hangs_has_no_state(safe):
    assert SnapshotStore(safe, Faults(), lambda: False).for_outputs().status.status == "unknown"


def test_a_fault_in_the_risk_conditions_is_an_alarm_and_silences_no_other(rig, monkeypatch):
    service = rig([MAIN], "A_RUN A_OUT").set("running")
    service.run(60)
    monkeypatch.setattr(alarm_conditions, "risk_conditions", fail)
    service.values = {"A_RUN": 0, "A_OUT": None}
    service.run(60)
    assert sorted(service.subjects()) == ["A_OUT", "accepted risks", ALARMS, "trip:PA"]
    assert (service.snapshot.status.status, service.snapshot.status.ready) == ("unknown", False)
    metrics = render_metrics(service.snapshot, [], 0.0).decode()
    assert 'surgewatch_task_failing{task="alarm handling",vital="true"} 1.0' in metrics
    assert 'surgewatch_zone_status{status="unknown",zone="OUTA"} 1.0' in metrics


def test_a_calibration_that_fails_stays_a_fault_until_one_succeeds(rig, monkeypatch):
    service = rig([FLYWHEEL], "A_RUN").set("running")
    store, model = SimpleNamespace(site=service.site), service.snapshot.model
    jobs = maintenance.Maintenance(service.snapshots, model, store, None, None, None, service.alarms, None, None).jobs()
    service.jobs["calibration"] = next(job for job in jobs if job.name == "calibration")
    monkeypatch.setattr(maintenance, "calibrate_automatically", fail)
    assert service.run(3600, scan=600) == {"safe"} and service.subjects("service") == ["calibration"]
    monkeypatch.setattr(maintenance, "calibrate_automatically", lambda *_, **__: None)
    service.run(86_400, scan=86_400)
    assert service.settle() == "safe" and not service.active()


def test_a_task_that_fails_every_other_time_counts_as_failing(rig):
    service, standing = rig([MAIN], "A_RUN"), []
    for service.time in range(0, 8, 2):
        service.faults.note("forecast", "It failed.")
        service.faults.clear("forecast")
        standing.append("forecast" in service.faults.current())
    assert standing == [False, False, True, True]
    service.time += 60
    assert service.faults.current() == {}


def test_an_alarm_rises_and_clears_on_a_plant_that_is_operated_every_other_second(alarm_manager, risky, safe):
    def busy(snapshot, seconds):
        told = ((at, tell(alarm_manager, outdated(snapshot) if at % 2 else snapshot, at)) for at in seconds)
        return {at: actions for at, actions in told if actions}

    assert busy(risky, range(10)) == {3: ["raised"]}
    assert busy(safe, range(10, 40)) == {25: ["cleared"]}


def test_an_alarm_holds_while_nothing_new_is_known_of_it(alarm_manager, risky):
    assert tell(alarm_manager, risky, 0) + tell(alarm_manager, risky, 3) == ["raised"]
    shown = alarm_manager.alerts()[0]
    begun = with_screening(risky, results=(), unassessed=frozenset(shown.members))
    for start, snapshot in ((10, outdated(risky)), (100, begun), (200, doubting(risky, Gap.NO_STATE))):
        assert tell(alarm_manager, snapshot, start) + tell(alarm_manager, snapshot, start + 60) == []
        assert alarm_manager.alerts()[0].message == shown.message


def test_doubt_that_comes_during_the_off_delay_stops_the_alarm_from_clearing(alarm_manager, risky, safe):
    assert [tell(alarm_manager, *step) for step in ((risky, 0), (risky, 3), (safe, 5))] == [[], ["raised"], []]
    assert tell(alarm_manager, doubting(safe, Gap.UNEXPLAINED), 60) == []
    assert tell(alarm_manager, safe, 61) + tell(alarm_manager, safe, 75) == []
    assert tell(alarm_manager, safe, 76) == ["cleared"]


def test_an_alarm_names_the_contingency_that_is_ranked_first(risky):
    for results in (risky.screening.results, risky.screening.results[::-1]):
        (alarm,) = alarm_conditions.risk_conditions(with_screening(risky, results=results))
        assert (alarm.subject, len(alarm.members)) == (risky.assessments[0].name, 2)


def test_advice_that_comes_after_its_alarm_is_published_once(alarm_manager, risky):
    points, snapshots = [], SnapshotStore(risky, Faults())
    influx_job = InfluxJob(snapshots, alarm_manager, SimpleNamespace(put=points.extend))
    advice = dict.fromkeys(("trip:PA", "trip:all"), SimpleNamespace(sentence="Slow down.", cause=""))
    for second, snapshot in enumerate([risky] * 4 + [replace(risky, guidance=Guidance(advice))] * 2):
        tell(alarm_manager, snapshot, second)
        influx_job.step(T0 + timedelta(seconds=second))
    assert [entry.action.value for entry in alarm_manager.journal.entries_after(0)] == ["raised", "advised"]
    told = [(point.fields["action"], point.fields["advice"]) for point in points if point.measurement == "alert"]
    assert told == [("raised", alarm_conditions.PENDING_ADVICE), ("advised", "Slow down.")]
    assert [(point.tags["zone"], point.fields["status"]) for point in points if point.measurement == "zone"] == [
        ("OUTA", "at_risk")
    ]


def test_a_forecast_alarm_holds_until_the_coming_hours_are_screened(risky, safe):
    assert alarm_conditions.forecast_conditions(safe) is None
    ahead = {"looked_ahead": True, "coming": (ComingRisk(T0.replace(hour=22), risky.assessments[0]),)}
    assert alarm_conditions.forecast_conditions(replace(safe, **ahead))[0].message.startswith("From about 22:00")
    assert alarm_conditions.forecast_conditions(replace(risky, **ahead)) == []


def test_one_cause_of_lost_telemetry_is_one_alarm(safe):
    def kinds(snapshot, health, connected=True):
        snapshot = replace(snapshot, tags=health, connections={"s": ConnectionHealth(connected, None, 0, 0)})
        return [condition.kind for condition in fault_conditions.telemetry_conditions(snapshot)]

    silent, awaited = ({"A_RUN": TagHealth(None, None, "nothing has arrived", early)} for early in (False, True))
    blind = doubting(safe, Gap.NO_STATE, "A_RUN")
    assert kinds(blind, silent, connected=False) == ["link"]
    assert kinds(safe, silent) == kinds(blind, awaited) == ["stale_tag"]
    assert kinds(safe, awaited) == []
    assert kinds(doubting(safe, Gap.NO_STATE), safe.tags) == ["stale_state"]


def test_a_lost_standby_server_is_an_alert_and_no_doubt(safe):
    health = ConnectionHealth(True, None, 1, 0, standby_faults={"opc.tcp://b": "Connection refused"})
    snapshot = replace(safe, connections={"s": health})
    assert [(found.kind, found.severity) for found in fault_conditions.telemetry_conditions(snapshot)] == [
        ("standby", "warning")
    ]
    assert snapshot.status.status == "safe"
