"""What the schematic, the tiles, the trends of margins and the shift summary are told."""

from dataclasses import replace
from datetime import timedelta

import pytest

from surgewatch.acceptance.accepted import Acceptance, Accepted
from surgewatch.acceptance.excess import Tolerance
from surgewatch.acceptance.extent import extent_of
from surgewatch.alarms import Action, Condition
from surgewatch.estimation.estimator import Estimator
from surgewatch.estimation.readings import Reading
from surgewatch.live.jobs.margins import MarginJob
from surgewatch.risk.advice.operating import Operability, Restart
from surgewatch.site.zones import SiteZones
from surgewatch.status.evidence import Doubt, Exceedance, Gap
from surgewatch.status.guidance import Guidance
from surgewatch.status.snapshot import TagHealth
from surgewatch.status.stops import Stop
from surgewatch.transient.result import Finding
from surgewatch.web.responses.margin_trends_json import MarginHistoryJson, MarginsAheadJson
from surgewatch.web.responses.network_json import margins_json
from surgewatch.web.responses.overview_json import OverviewJson
from surgewatch.web.responses.pressure_zones_json import PressureZonesJson
from surgewatch.web.responses.schematic_json import SchematicJson, threat_json
from surgewatch.web.responses.shift_json import ShiftJson
from surgewatch.web.responses.wave_json import WaveJson
from systems import SMOOTH, G, build

# The test main's valve shuts on 1 m/s under 100 m, and 16 bar is allowed.
MARGIN = 16e5 - 1000 * G * 100 - 1000 * 1000


def screen_instead(station, model):
    site = station.site.model_copy(update={"tags": {}})
    station.change(site=site, model=model, zones=SiteZones(site, model), doubts=())
    station.change(screening=station.screening(model, model.design_state))


def test_a_schematic_prefers_the_sensor_then_the_model_and_never_an_old_value(serve):
    station = serve().screen()

    def at_the_valve():
        stop = station.ask("GET", "schematic", SchematicJson)["stops"][1]
        (pressure,), flow = stop["pressures_pa"], stop["way"]["flow_m3_s"]
        return pressure["origin"], pressure["value"], flow["value"], stop["way"]["threat"]

    origin, pressure, flow, threat = at_the_valve()
    assert (origin, pressure, flow) == ("measured", 9.8e5, pytest.approx(0.0707, rel=0.01))
    assert (threat["severity"], threat["margin_pa"]) == ("critical", pytest.approx(MARGIN, rel=0.03))
    fresh = station.current.tags
    station.change(tags={station.tag: TagHealth(3e5, station.now(), "stale")})
    assert at_the_valve()[:2] == ("modelled", pytest.approx(1000 * G * 100, rel=0.01))
    station.lose_state()
    assert at_the_valve() == ("modelled", None, None, None)
    station.change(tags=fresh)
    assert at_the_valve()[:2] == ("measured", 9.8e5)
    station.hung = True
    assert at_the_valve()[1] is None
    assert station.client.get("/api/v1/schematic", params={"pressure_zone": "none"}).status_code == 404


def test_a_position_counts_as_measured_only_while_its_tag_agrees_with_the_state(alder_hill):
    station = alder_hill
    station.change(doubts=(), estimate=Estimator(station.site, station.model).estimate({}, station.now()))

    def position_while_the_tag_reads(value):
        station.change(tags={"V1_POS": TagHealth(value, station.now(), None)})
        ways = (stop["way"] for stop in station.ask("GET", "schematic", SchematicJson)["stops"][1:])
        (found,) = (unit["position"] for way in ways for unit in way["units"] if unit["name"] == "V1")
        return found["origin"], found["value"]

    assert [position_while_the_tag_reads(value) for value in (0.99, 0.4)] == [("measured", 1), ("modelled", 1)]
    station.lose_state()
    assert position_while_the_tag_reads(0.4) == ("measured", 0.4)


def test_a_tile_tells_of_a_doubt_and_of_what_is_measured(serve):
    station = serve(closing_time=60).screen()

    def tile():
        (found,) = station.ask("GET", "pressure-zones", PressureZonesJson)["pressure_zones"]
        return found["zone_status"], found["doubt"], found["measured"], found["threat"]["severity"]

    assert tile() == ("safe", None, [], None)
    station.change(doubts=(Doubt(Gap.UNEXPLAINED, station.current.zones.all, "It is odd."),))
    assert tile() == ("unknown", "It is odd.", [], None)
    station.change(doubts=(), measured=(Exceedance(station.tag, station.node, 17e5, 16e5, "Too high."),))
    assert tile() == ("at_risk", None, ["Too high."], None)


def test_the_worst_place_is_on_its_own_side_of_a_valve(serve):
    """Behind the valve there are 5 m of head, so the column parts, while upstream the limit is far away."""
    station = serve(listening=False)
    model = build(
        f"""[JUNCTIONS]|UP 0 0|DOWN 0 0|[RESERVOIRS]|R1 100|R2 5|[VALVES]|V UP DOWN 300 TCV {2 * G * 95}
        [PIPES]|P1 R1 UP 500 300 {SMOOTH}|P2 DOWN R2 500 300 {SMOOTH}""",
        '[nodes.R1]\nelevation = "0 m"\n[nodes.R2]\nelevation = "0 m"\n[valves.V]\nclosing_time = "0.1 s"\n'
        '[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "40 bar"\n',
    )
    screen_instead(station, model)
    station.start()
    try:
        profile = station.ask("GET", "wave", WaveJson, params={"name": "close:V"})["profile"]
    finally:
        station.stop()
    at = profile["worst_point"]
    assert profile["distance_m"][at - 1 : at + 1] == [500, 500]
    assert profile["steady_m"][at] == pytest.approx(5, abs=1) and profile["lowest_m"][at] < -9


def test_one_event_under_two_names_is_marked_and_ok_is_no_leave_to_operate(alder_hill):
    answers = Operability("V1", "close", "no", ""), Operability("P3", "start", "yes", "")
    alder_hill.screen().change(guidance=Guidance(operability={answer.element: answer for answer in answers}))
    overview = alder_hill.ask("GET", "overview", OverviewJson)
    listed, worst = overview["contingencies"], overview["worst"]
    assert [each["name"] for each in listed if each["not_allowed"]] == ["close:V1"]
    # The pressure falls furthest at the station, but the margin is that of the summit, where 0 bar is allowed.
    assert float(worst["message"].split(" bar")[0].split()[-1]) == pytest.approx(worst["margin_pa"] / 1e5, abs=0.03)
    twins = {each["name"]: each["same_as"] for each in listed if each["same_as"]}
    # The scenario also trips P3, which stands still. P1 and P2 are alike, but are two pumps.
    assert twins == {"power-failure": "trip:all", "pump-trip": "trip:P2"}
    assert {"trip:P1", "trip:P2", "trip:all"} < {each["name"] for each in listed}


def test_after_a_power_failure_starts_wait_and_a_loss_of_supply_is_not_told_as_a_surge(alder_hill):
    station, now = alder_hill, alder_hill.now()
    stopped = {f"P{number}_RUN": Reading(0.0, now) for number in (1, 2, 3)}
    estimate = Estimator(station.site, station.model).estimate(stopped, now)
    restart = Restart(("P1", "P2"), now, now + timedelta(hours=1), "", None)
    station.change(doubts=(), estimate=estimate, screening=station.screening(station.model, estimate.state))
    station.change(stops=(Stop(restart.pumps, now),), guidance=Guidance(restarts={"Alder Hill": restart}))
    overview = station.ask("GET", "overview", OverviewJson)
    assert overview["no_restart_before"] == restart.not_before.isoformat()
    waiting = {each["name"] for each in overview["contingencies"] if each["not_allowed"]}
    assert waiting == {"start:P1", "start:P2", "start:P3"}
    assert "cut off the supply" in overview["reason"] and " bar" not in overview["reason"]
    closure = station.current.screening.shown["close:V1"].assessment
    drains = Finding("vessel_drains", "warning", "AV1", "Air vessel AV1 drains.")
    foreseen = station.current.describe(replace(closure, evidence=replace(closure.evidence, findings=(drains,))))
    assert foreseen.endswith("In that event, air vessel AV1 drains.")
    ways = [stop["way"] for stop in station.ask("GET", "schematic", SchematicJson)["stops"][1:]]
    assert {way["threat"]["severity"] for way in ways if way["threat"]} == {None}
    nodes = station.ask("GET", "wave", WaveJson, params={"name": "close:V1"})["profile"]["nodes"]
    assert (nodes[0]["node"], nodes[-1]["node"]) == ("STATION", "RESERVOIR")


def test_a_risk_that_outgrows_its_acceptance_has_colour_only_where_it_is_worse(serve):
    """The valve's surge passes both pipes, and crosses the limit in each by 3.8 bar."""
    station, name = serve(listening=False), "close:V"
    model = build(
        f"""[JUNCTIONS]|MID 0 0|END 0 0|[RESERVOIRS]|R1 100|R2 0|[VALVES]|V END R2 300 TCV {2 * G * 100}
        [PIPES]|P1 R1 MID 500 300 {SMOOTH}|P2 MID END 500 300 {SMOOTH}""",
        '[nodes.R1]\nelevation = "0 m"\n[valves.V]\nclosing_time = "0.1 s"\n'
        '[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "16 bar"\n',
    )
    screen_instead(station, model)
    assessment, index = station.current.screening.shown[name].assessment, model.network.links.index
    now = extent_of(assessment)

    def coloured(extent):
        accepted = Accepted({name: Acceptance(extent, None)}, Tolerance(25_000), links=model.network.links.ids)
        snapshot = replace(station.current, accepted=accepted)
        on_the_map = margins_json(snapshot, (assessment,))["needs_action"]
        marked = [pipe for pipe in ("P1", "P2") if threat_json(snapshot, [index[pipe]])["needs_action"]]
        assert marked == [pipe for pipe in ("P1", "P2") if on_the_map[index[pipe]]]
        return marked

    assert coloured(now) == []
    assert coloured(replace(now, pipes={**now.pipes, ("upper", index["P2"]): MARGIN + 1e5})) == ["P2"]
    assert coloured(replace(now, length=0.0)) == ["P1", "P2"]


def test_margins_are_kept_while_they_are_known_and_a_shift_sums_them_up(serve):
    station = serve().screen()
    name, job, now = f"close:{station.valve}", MarginJob(station.snapshot, station.margin_log), station.now()
    job.step(now - timedelta(minutes=30))
    station.alarm_manager.acknowledge(station.alarm(), "ann", station.now(), "Seen.")
    signed = Condition("register", "1", name, "ok", "Eve has accepted it.")
    station.alarm_manager.enter_once(signed, Action.ACCEPTED, "eve", "Known.", now, station.now())
    station.overrides.set(station.valve, 1.0, 600, "ann", "Looked.", {}, station.now())
    station.lose_state()
    job.step(now - timedelta(minutes=10))

    history = station.ask("GET", "margins/history", MarginHistoryJson, params={"hours": 1, "points": 60})
    margins = history["contingencies"][name]["margin_pa"]
    assert [margin for margin in margins if margin is not None] == [pytest.approx(MARGIN, rel=0.03)]
    assert margins[30] or margins[29]
    shift = station.ask("GET", "shift", ShiftJson)
    assert [(each["name"], each["severity"], each["not_ok_s"]) for each in shift["margins"]] == [(name, "critical", 60)]
    assert (shift["screened_s"], shift["alarm_count"], len(shift["overrides"])) == (60, 1, 1)
    assert [(entry["user"], entry["reason"]) for entry in shift["actions"]] == [("eve", "Known."), ("ann", "Seen.")]
    earlier = station.ask("GET", "shift", ShiftJson, params={"end": (now - timedelta(hours=1)).isoformat()})
    assert [earlier[key] for key in ("margins", "alarms", "actions", "overrides")] == [[]] * 4


def test_the_day_ahead_follows_the_forecast_states_and_ends_with_the_state(serve, monkeypatch):
    station = serve().screen()
    forecast, named = station.current.forecast, {"name": f"close:{station.valve}"}
    now = forecast.states[0]
    halved = replace(now, flow=now.flow / 2)
    shut = replace(now, flow=0 * now.flow, is_open=now.is_open & station.model.network.links.is_pipe)
    station.change(forecast=replace(forecast, states=(now, halved, shut)))
    first, second = station.ask("GET", "margins/ahead", MarginsAheadJson, params=named)["hours"]
    assert (first["margin_pa"], second["margin_pa"]) == (pytest.approx(MARGIN + 5e5, abs=1e4), None)
    monkeypatch.setattr("surgewatch.web.routes.history.LONGEST_LOOK_AHEAD", -1.0)
    station.change(forecast=replace(forecast, states=(now, halved, halved)))
    assert station.ask("GET", "margins/ahead", MarginsAheadJson, params=named) == {"hours": [], "not_reached": 2}
    station.lose_state()
    assert station.client.get("/api/v1/margins/ahead", params=named).status_code == 409
    assert station.client.get("/api/v1/forecast").json()["times"] == []
