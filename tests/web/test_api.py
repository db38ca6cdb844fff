"""What the API answers. The main's surge has a closed form: rho * a * v on top of 100 m."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest

from servers import wait_until
from surgewatch.alarms import Alert
from surgewatch.calibration.accuracy.log import EventScore, SensorScore, Waveform
from surgewatch.commissioning.attempt_json import AttemptJson
from surgewatch.site.samples import Samples
from surgewatch.site.zones import SiteZones
from surgewatch.web import what_if, workers
from surgewatch.web.responses.alarms_json import AlarmPerformanceJson, AlertsJson, AuditJson
from surgewatch.web.responses.commissioning_json import CancelledJson, CommissioningJson, ReadinessJson, StepTracesJson
from surgewatch.web.responses.contingencies_json import ContingenciesJson, ContingencyJson
from surgewatch.web.responses.forecast_json import ForecastJson
from surgewatch.web.responses.health_json import HealthJson
from surgewatch.web.responses.history_json import EventDetailJson, EventsJson, ReportsJson, TrendJson
from surgewatch.web.responses.network_json import MarginsJson, NetworkJson
from surgewatch.web.responses.overrides_json import OverrideJson, OverridesJson
from surgewatch.web.responses.overview_json import OverviewJson
from surgewatch.web.responses.site_json import SiteJson
from surgewatch.web.responses.state_json import StateJson
from surgewatch.web.responses.wave_json import WaveJson
from surgewatch.web.responses.what_if_json import LiveAdviceJson, WhatIfJson
from systems import G, rising_main

STEADY, JOUKOWSKY = 1000 * G * 100, 1000 * 1000 * 1.0


def closure(station, over, **more):
    return {"events": [{"kind": "valve_move", "valve": station.valve, "to": 0, "over": over}], **more}


def feed(station, seconds, bar):
    stamps = np.rint((station.now().timestamp() + seconds) * 1e6).astype(np.int64)
    station.store.append([Samples(station.tag, stamps, bar, np.zeros(len(bar), np.uint8))])


def test_nothing_is_safe_until_a_current_state_has_been_screened(serve):
    station = serve(closing_time=60)
    get = station.client.get
    assert [get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
    assert station.ask("GET", "overview", OverviewJson)["status"] == "unknown"
    assert station.ask("GET", "state", StateJson)["current"] is False
    assert station.ask("GET", "forecast", ForecastJson)["times"] == []
    assert station.client.post("/api/v1/what-if", json=closure(station, 60)).status_code == 409

    station.screen()
    assert get("/readyz").status_code == 200
    assert station.ask("GET", "overview", OverviewJson)["status"] == "safe"
    assert station.ask("GET", "state", StateJson)["current"] is True
    assert station.ask("GET", "margins", MarginsJson)["current"] is True
    assert station.ask("POST", "what-if", WhatIfJson, json=closure(station, 60))["severity"] == "ok"

    station.lose_state()
    assert get("/readyz").status_code == 503
    assert station.ask("GET", "contingencies", ContingenciesJson)["contingencies"][0]["severity"] == "unknown"
    assert station.ask("GET", "state", StateJson)["current"] is False
    assert station.ask("GET", "margins", MarginsJson)["current"] is False
    assert station.ask("POST", "what-if", WhatIfJson, json=closure(station, 60))["severity"] == "unknown"
    station.hung = True
    assert get("/healthz").status_code == 503


def test_a_contingency_shows_joukowskys_surge_in_every_form(serve):
    station = serve('pressure_unit = "psi"').screen()
    named, peak = {"name": f"close:{station.valve}"}, pytest.approx(STEADY + JOUKOWSKY, rel=0.01)
    assert station.ask("GET", "state", StateJson)["nodes"][station.node]["head_m"] == pytest.approx(100, abs=0.1)
    ahead = station.ask("GET", "forecast", ForecastJson)["nodes"][station.node]["pressure_pa"]
    assert ahead["expected"] == pytest.approx([STEADY] * 3, rel=0.01)
    assert station.ask("GET", "site", SiteJson)["units"]["pressure"]["factor"] == pytest.approx(1 / 6894.757)
    assert station.ask("GET", "health", HealthJson)["links"]["plc"]["connected"]

    shown = station.ask("GET", "contingency", ContingencyJson, params=named)
    assert (shown["severity"], shown["upper"]["pressure_pa"], "232 psi" in shown["message"]) == ("critical", peak, True)
    wave = station.ask("GET", "wave", WaveJson, params=named)
    profile, film = wave["profile"], wave["film"]
    assert max(profile["highest_m"]) * profile["specific_weight_pa_m"] == peak
    assert max(wave["traces"][0]["pressure_pa"]) == peak
    assert wave["traces"][0]["upper_limit_pa"] == 16e5
    # After 0.5 s the front has come halfway from the valve.
    moved = np.array(film["head_m"][np.searchsorted(film["time_s"], 0.5)]) - profile["steady_m"] > 0.5
    assert np.array(profile["distance_m"])[moved].min() == pytest.approx(500, abs=50)

    links = station.ask("GET", "network", NetworkJson)["links"]["ids"]
    margins = dict(zip(links, station.ask("GET", "margins", MarginsJson, params=named)["margin_pa"], strict=True))
    assert margins == {"P1": pytest.approx(16e5 - STEADY - JOUKOWSKY, abs=2e4), station.valve: None}
    assert station.client.get("/api/v1/wave", params={"name": "trip:none"}).status_code == 404

    safe = station.ask("GET", "advice", LiveAdviceJson, params={"valve": station.valve})["safe_closing_time_s"]
    verdicts = [station.ask("POST", "what-if", WhatIfJson, json=closure(station, over)) for over in (safe, safe * 0.8)]
    assert [verdict["operation"]["margin_pa"] >= 0 for verdict in verdicts] == [True, False]


def test_a_device_out_of_service_is_screened_without_it(serve, relief_valve):
    station = serve(devices=relief_valve).screen()
    assert station.current.assessments[0].margin > 0
    answer = station.ask("POST", "what-if", WhatIfJson, json={"out_of_service": [station.device]})
    assert answer["severity"] == "critical"
    assert answer["wave"]["assessment"]["upper"]["pressure_pa"] == pytest.approx(STEADY + JOUKOWSKY, rel=0.01)


def test_a_gentle_start_is_not_safe_if_a_power_failure_afterwards_is_not(serve, monkeypatch):
    """Stopping 0.7 m/s at once takes 72 m off the 50 m that the pump lifts."""
    station, model = serve(), rising_main(lift=50.0)
    with what_if.Hydraulics(model) as hydraulics:
        idle = hydraulics.solve(model.design_state.conditions.with_speeds({"PU1": 0.0}))
    station.change(model=model, doubts=(), zones=SiteZones(station.site, model))
    station.change(screening=station.screening(model, idle))
    start = {"events": [{"kind": "pump_speed", "pump": "PU1", "to": 1, "over": "2 min"}]}
    answer = station.ask("POST", "what-if", WhatIfJson, json=start)
    assert (answer["operation"]["severity"], answer["severity"]) == ("ok", "critical")
    assert answer["wave"]["assessment"]["name"].startswith("trip:")
    # The figure shows the state afterwards. In the idle one a trip would do nothing.
    assert answer["wave"]["assessment"] | {"same_as": None} == answer["afterwards"]["contingencies"][0]

    monkeypatch.setattr(what_if, "SCREENING_SECONDS", -1.0)
    assert station.ask("POST", "what-if", WhatIfJson, json=start)["severity"] == "unknown"


def test_a_bad_or_endless_what_if_is_refused_with_its_cause(serve):
    station = serve().screen()
    for body, cause in [
        ({}, "give events"),
        ({"event": []}, "event: Extra inputs"),
        ({"out_of_service": ["AV9"]}, 'no protective device "AV9"'),
        ({"events": [{"kind": "pump_trip", "pumps": ["P9"]}]}, "P9"),
        (closure(station, "3 bar"), "cannot be converted"),
        (closure(station, 60, duration="10 s"), "ends before the operation"),
        (closure(station, 1, duration="1000 h"), "would take too long"),
        (closure(station, 1e12), "would take too long"),
    ]:
        response = station.client.post("/api/v1/what-if", json=body)
        assert (response.status_code, cause in response.json()["detail"]) == (422, True), (body, response.text)


def test_heavy_requests_are_bounded_and_never_hold_up_an_acknowledgement_or_the_end(serve, monkeypatch):
    station = serve().screen()
    alert = station.alarm()

    def endless(_model, _state, _operation, progress, **_):
        while True:
            progress(0.0)
            threading.Event().wait(0.02)

    monkeypatch.setattr(what_if, "examine", endless)
    with ThreadPoolExecutor(workers.MOST_HEAVY + 1) as callers:
        body = closure(station, 1)
        calls = [
            callers.submit(station.client.post, "/api/v1/what-if", json=body) for _ in range(workers.MOST_HEAVY + 1)
        ]
        (refused,) = wait_until(lambda: [call.result() for call in calls if call.done()])
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        assert station.client.post(f"/api/v1/alerts/{alert}/acknowledge").json()["state"] == "acknowledged"
        station.stop()
        assert all(call.exception() or call.result().status_code in (429, 503) for call in calls)


def test_an_alarm_goes_through_its_life_cycle_into_the_audit_trail(serve):
    station = serve()
    alert = station.alarm("zone/1")
    steps = [
        ("acknowledge", None, "acknowledged"),
        ("shelve", {"reason": "known", "duration_s": 600}, "shelved"),
        ("unshelve", None, "unacknowledged"),
        ("out-of-service", {"reason": "rebuild"}, "out_of_service"),
        ("return-to-service", {"comment": "done"}, "unacknowledged"),
    ]
    for action, body, state in steps:
        assert station.ask("POST", f"alerts/{alert}/{action}", Alert, json=body)["state"] == state
    assert station.ask("GET", "alerts", AlertsJson)["alerts"][0]["active"] is True
    trail = station.ask("GET", "alerts/audit", AuditJson)["entries"]
    assert [(entry["user"], entry["reason"]) for entry in trail[:2]] == [("local", "done"), ("local", "rebuild")]
    assert station.ask("GET", "alerts/performance", AlarmPerformanceJson)["most_frequent"][0]["id"] == alert

    post = station.client.post
    as_curl_sends_it = {"content-type": "application/x-www-form-urlencoded"}
    assert post(f"/api/v1/alerts/{alert}/acknowledge", content='{"comment": "x"}', headers=as_curl_sends_it).is_success
    assert post("/api/v1/alerts/none/acknowledge").status_code == 404
    for body in ('{"reason": " ", "duration_s": 60}', '{"reason": "x", "duration_s": NaN}', '{"reason"', b"\xff{"):
        assert post(f"/api/v1/alerts/{alert}/shelve", content=body).status_code in (400, 422)


def test_trends_events_and_reports_show_what_was_stored(serve):
    station = serve()
    seconds = np.arange(-400, -100, 0.05)
    ringing = np.where(seconds > -200, 3 * np.sin(np.pi * seconds / 2) * np.exp(-(seconds + 200).clip(0) / 10), 0)
    bar = 9.8 + ringing + np.random.default_rng(0).normal(0, 0.005, len(seconds))
    feed(station, seconds, bar)
    station.analysis.catch_up()

    trend = station.ask("GET", "trend", TrendJson, params={"tag": station.tag, "hours": 0.2, "points": 50})
    assert max(filter(None, trend["max"])) == pytest.approx(bar.max() * 1e5)
    assert (trend["mean"][-1], trend["upper_limit"]) == (None, 16e5)
    for query in ({"tag": "none"}, {"tag": station.tag, "start": "9999-12-31T23:59"}, {"tag": station.tag, "hours": 0}):
        assert station.client.get("/api/v1/trend", params=query).status_code == 422

    (event,) = station.ask("GET", "events", EventsJson)["events"]
    # A time without an offset is the site's, which is 5:45 ahead.
    local = (station.now() + timedelta(hours=5)).replace(tzinfo=None).isoformat()
    assert station.ask("GET", "events", EventsJson, params={"end": local})["events"] == []
    score = EventScore(event["id"], 0.0, "x", 0, (SensorScore(station.tag, 3, 2, 1, 1, 0.1),))
    station.accuracy_log.put(score, "", [Waveform(station.tag, *np.array([[0, 1], [1, 3], [1, 2]]))])
    (waveform,) = station.ask("GET", f"events/{event['id']}", EventDetailJson)["waveforms"]
    assert max(waveform["measured"]["pressure_pa"]) == pytest.approx(bar.max() * 1e5, abs=1)
    assert waveform["predicted"] == {"time_s": [0, 1], "pressure_pa": [1, 2]}
    assert station.client.get(f"/api/v1/events/{10**30}").status_code == 404

    (station.site.data / "reports").mkdir()
    (station.site.data / "reports" / "daily 1.html").write_text("<p>stored")
    assert [file["name"] for file in station.ask("GET", "reports", ReportsJson)["reports"]] == ["daily 1.html"]
    assert station.client.get("/api/v1/reports/daily 1.html").text == "<p>stored"
    for path in ("/api/v1/reports/..%2F..%2Fsite.toml", "/static/..%2Fapp.py"):
        assert station.client.get(path).status_code == 404
    report = station.client.get("/api/v1/report")
    assert "Pressure report: &lt;script&gt;" in report.text
    assert report.headers["content-security-policy"].startswith("default-src 'none'")


def test_a_report_as_pdf_needs_the_extra_and_is_saved_under_its_first_day(serve, monkeypatch):
    station, asked = serve(), {"format": "pdf", "start": "2026-03-02T00:00", "end": "2026-03-03T00:00"}
    monkeypatch.setattr("surgewatch.reports.history.history_report", lambda *_, **__: "<p>Quiet.")
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "weasyprint", None)
        refused = station.client.get("/api/v1/report", params=asked)
    assert refused.status_code == 501 and "print it from the browser" in refused.json()["detail"]
    pytest.importorskip("weasyprint")
    report = station.client.get("/api/v1/report", params=asked)
    assert report.content.startswith(b"%PDF") and "report-2026-03-02.pdf" in report.headers["content-disposition"]


def test_a_step_is_armed_only_with_a_go_or_a_reason(serve):
    station = serve()
    assert station.ask("GET", "commissioning", CommissioningJson) == {"test": None}
    station.test_run.plan([f"close:{station.valve}"], station.now())
    # It runs on into the future, so that the sensor stays alive. It reads 2.8 bar low.
    seconds = np.arange(-40, 200, 0.02)
    feed(station, seconds, 7.0 + 0.01 * np.sin(977 * seconds))

    checks = station.ask("GET", "commissioning/steps/1/readiness", ReadinessJson)["checks"]
    assert [check["name"] for check in checks if not check["met"]] == ["Starting state"]
    assert station.client.post("/api/v1/commissioning/steps/1/arm").status_code == 409
    armed = station.ask("POST", "commissioning/steps/1/arm", AttemptJson, json={"override": "agreed"})
    assert "agreed (local)" in armed["notes"][0]
    assert station.ask("GET", "commissioning", CommissioningJson)["test"]["steps"][0]["status"] == "armed"
    (trace,) = station.ask("GET", "commissioning/steps/1/traces", StepTracesJson)["traces"]
    assert trace["predicted"]["pressure_pa"][0] == pytest.approx(STEADY, rel=0.01)
    assert trace["measured"]["pressure_pa"][0] == pytest.approx(7e5, rel=0.01)
    assert station.ask("POST", "commissioning/cancel", CancelledJson)["attempt"]["stage"] == "cancelled"


def test_an_override_is_set_listed_and_ended_by_an_operator_alone(serve, users):
    station = serve(users).screen()
    ann, vic = ({"Authorization": f"Bearer {name}-token-0123456789"} for name in ("ann", "vic"))
    body = {"element": station.valve, "position": 0.5, "duration_s": 600, "reason": "Seen on site."}
    assert station.client.post("/api/v1/overrides", json=body, headers=vic).status_code == 403
    for key, wrong in (("element", "V9"), ("position", 1.5), ("duration_s", 1e6), ("duration_s", 0), ("reason", " ")):
        refused = station.client.post("/api/v1/overrides", json=body | {key: wrong}, headers=ann)
        assert (refused.status_code, refused.json()["detail"].partition(":")[0]) == (422, key)
    made = station.ask("POST", "overrides", OverrideJson, json=body, headers=ann)
    assert (made["by"], made["position"], made["ended_at"]) == ("ann", 0.5, None)
    overview = station.ask("GET", "overview", OverviewJson, headers=vic)
    assert overview["overrides"] == [made]
    assert overview["zones"] == [{"name": station.node, "status": "at_risk", "reason": overview["reason"]}]
    ended = station.ask("POST", "overrides/end", OverrideJson, json={"element": station.valve}, headers=ann)
    assert ended["ended_by"] == "ann"
    assert station.ask("GET", "overrides", OverridesJson, headers=vic) == {"overrides": [], "history": [ended]}
