"""The advice job and what-if in the running service. benchmarks/advice.py runs many more episodes."""

from dataclasses import replace

import numpy as np
import pytest

from advice_systems import LIGHT, VESSEL, short_main
from closed_loop.advice_episode import SCAN, AdvisedService, run_episode
from closed_loop.advice_plants import state_of
from surgewatch.errors import InputError
from surgewatch.live import advice_agenda, normal_states
from surgewatch.network.conditions import Conditions
from surgewatch.risk.advice import cures, operability, trials
from surgewatch.risk.advice.advice_json import what_if_request_json
from surgewatch.risk.advice.adviser import Advice
from surgewatch.risk.screening import screen
from surgewatch.web import what_if
from surgewatch.web.request_bodies import Question
from surgewatch.web.responses.guidance_json import guidance_json
from surgewatch.web.responses.what_if_json import what_if_json
from surgewatch.web.what_if import assess_what_if
from systems import SMOOTH, build, no_slam


@pytest.mark.parametrize(("seed", "kind"), [(1, "highest_flow"), (5, "closing_time"), (6, "least_air")])
def test_following_the_first_advice_clears_the_alarm_and_makes_nothing_worse(seed, kind):
    outcome = run_episode(seed, by_brute_force=False)
    assert (outcome.followed, outcome.promised, outcome.cleared, outcome.worse) == (kind, True, True, [])


def test_advice_that_does_too_little_is_caught(monkeypatch):
    restore = cures.restoration

    def timid(problem, undo):
        found = restore(problem, undo)
        return replace(found, remedy=replace(found.remedy, change=replace(undo, air_volumes={"AV": 0.1})))

    monkeypatch.setattr(cures, "restoration", timid)
    assert not run_episode(6, by_brute_force=False).cleared


@pytest.fixture
def two_mains(tmp_path):
    """A rising main with a vessel, and beside it a gravity main whose valve shuts far too fast."""
    network = f"""[JUNCTIONS]|N1 0 0|N2 0 0|[RESERVOIRS]|R1 0|R2 150|R3 150|R4 0|[PUMPS]|PU1 R1 N1 HEAD C
        [PIPES]|P1 N1 R2 600 300 {SMOOTH}|P2 R3 N2 600 300 130|[VALVES]|V1 N2 R4 300 TCV 2900|[CURVES]|C 50 150"""
    settings = '[nodes."R2"]\nelevation = "0 m"\n[nodes.R3]\nelevation = "0 m"\n[pipes."P?"]\nmax_pressure = "18 bar"\n'
    settings += '[pumps.PU1]\ninertia = "0.01 kg m^2"\nstart_time = "10 s"\n'
    model = build(network, f'{settings}{no_slam("PU1")}{VESSEL}[valves.V1]\nkind = "linear"\nclosing_time = "1 s"')
    with AdvisedService(tmp_path, model, ("advice", "restarts")) as service:
        yield service


def with_air(service, air, **conditions):
    return service.show(state_of(service.model, Conditions(air_volumes={"AV": air}, **conditions)))


def ask(service, **question):
    return assess_what_if(service.snapshot, Question(**question), lambda _: None)


def test_advice_is_withdrawn_with_its_state_and_only_in_its_own_zone(two_mains):
    first = with_air(two_mains, 0.05).advise().advice
    (alarm,) = (alert for alert in two_mains.active("risk") if "trip:all" in alert.members)
    assert alarm.message.startswith("Vessel AV has lost its air: 0.05 m³, normally 0.6. A ")
    assert alarm.advice.startswith("Recharge vessel AV to 0.6 m³ of air.")
    assert with_air(two_mains, 0.0505).advise().advice == first
    assert with_air(two_mains, 0.03).snapshot.guidance.advice == {"close:V1": first["close:V1"]}
    assert "0.03 m³, normally" in two_mains.advise().advice["trip:all"].cause


def test_an_alarm_that_only_its_dead_band_holds_up_still_has_advice_that_ends_it(two_mains):
    def trip(air):
        return next(found for found in with_air(two_mains, air).snapshot.assessments if found.name == "trip:all")

    next(air for air in np.geomspace(0.15, 0.6, 40) if trip(air).severity == "ok")
    (remedy,) = two_mains.advise().advice["trip:all"].remedies
    assert any(alert.advice.startswith("Recharge") for alert in two_mains.active("risk"))
    assert trip(remedy.recommended).severity == "ok"
    assert [alert.subject for alert in two_mains.active("risk")] == ["close:V1"]


def test_a_slow_leak_does_not_become_the_normal(two_mains):
    for air in (1.0, 0.8, 0.6, 0.05):
        with_air(two_mains, air)
    assert two_mains.advise().advice["trip:all"].cause.endswith("normally 1.")


def test_the_normal_outlasts_a_restart_and_a_spoilt_file_of_it_does_no_harm(tmp_path, caplog):
    def cause():
        with AdvisedService(tmp_path, model) as service:
            return service.show(model.design_state).advise().advice["trip:all"].cause

    model = short_main(20.5, pumps=2)
    with AdvisedService(tmp_path, model) as service:
        service.show(state_of(model, Conditions(speeds={"PU1": 0.0}))).advise()
    assert cause() == "Pump PU1 is running, and normally is not."
    path = service.site.data / normal_states.FILE_NAME
    stored = path.read_text()
    for spoilt in (stored[:40], "[]", stored.replace("PU1", "PU7")):
        path.write_text(spoilt)
        caplog.clear()
        assert (cause(), "learnt anew" in caplog.text) == ("", True)


def test_going_back_to_the_state_before_needs_no_full_run(tmp_path, monkeypatch):
    with AdvisedService(tmp_path, short_main(20.5, pumps=2)) as service:
        service.show(state_of(service.model, Conditions(speeds={"PU2": 0.0}))).show(service.model.design_state)
        monkeypatch.setattr(trials, "assess", lambda *case, **_: pytest.fail(f"{case[2].name} was judged again"))
        remedy = service.advise().advice["trip:all"].remedies[0]
    assert (remedy.action, remedy.clears) == ("stop pump PU2", True)


def test_a_new_alarm_gets_its_advice_before_a_worse_one_that_stands(two_mains, monkeypatch):
    def advise(_trials, risk, **_options):
        asked.append(risk.name)
        return Advice(risk.name, ())

    asked = []
    monkeypatch.setattr(advice_agenda, "advise", advise)
    with_air(two_mains, 0.6).advise()
    assert asked == ["close:V1"]
    with_air(two_mains, 0.05, openings={"V1": 0.9}).advise()
    assert (two_mains.snapshot.assessments[0].name, asked[-1], len(asked)) == ("close:V1", "close:V1", 4)


def test_keep_it_open_stands_while_the_air_swings(tmp_path):
    network = f"""[JUNCTIONS]|N1 0 0|N2 0 0|TOWN 0 5|[RESERVOIRS]|R1 60|[PIPES]|P1 R1 N1 600 300 {SMOOTH}
        P2 N2 TOWN 100 300 130|[VALVES]|V1 N1 N2 300 TCV 5"""
    settings = f'[nodes.R1]\nelevation = "0 m"\n{VESSEL}[valves.V1]\nkind = "linear"\nclosing_time = "60 s"'
    with AdvisedService(tmp_path, build(network, settings)) as service:
        told = with_air(service, 0.6).advise().advice
        assert told["close:V1"].sentence.startswith("Keep V1 open")
        assert with_air(service, 0.9).snapshot.guidance.advice == told


def test_what_if_judges_the_change_and_not_the_risk_beside_it(two_mains):
    advice = with_air(two_mains, 0.05).advise().advice
    for name, other in (("trip:all", "close:V1"), ("close:V1", "trip:all")):
        answer = ask(two_mains, **what_if_request_json(advice[name].remedies[0].change))
        assert (answer.severity, answer.afterwards.ranked[0].severity) == ("ok", "critical")
        assert (name in answer.afterwards.cured, other in answer.afterwards.remaining) == (True, True)
        assert "Still at risk" in answer.message
    too_little, less = (ask(two_mains, air_volumes={"AV": air}) for air in (0.06, 0.02))
    assert (too_little.severity, "not enough" in too_little.message) == ("warning", True)
    assert (less.severity, "trip:all" in less.afterwards.worse) == ("critical", True)
    for question, cause in [
        ({"air_volumes": {"AW": 1}}, 'no air vessel "AW"'),
        ({"air_volumes": {"AV": "3 m^3"}}, "holds only 2 m³"),
        ({"closing_times": {"PU1": 5}}, "closing_times"),
        ({"start_times": {"PU1": 1e9}}, "3600 s at most"),
    ]:
        with pytest.raises(InputError, match=cause):
            ask(two_mains, **question)


def test_in_a_large_network_what_if_cuts_its_screening_short_only_once_it_is_critical(two_mains, monkeypatch):
    monkeypatch.setattr(what_if, "MOST_LINKS_OF_A_SMALL_ONE", 0)
    monkeypatch.setattr(what_if, "SECONDS_IF_CRITICAL", -1.0)
    stop = {"events": [{"kind": "pump_trip", "pumps": ["PU1"]}]}
    harmless = ask(with_air(two_mains, 0.6), **stop)
    assert (harmless.severity, harmless.afterwards.not_reached) == ("ok", 0)
    harsh = ask(with_air(two_mains, 0.05), **stop)
    assert (harsh.severity, harsh.afterwards.severity, harsh.afterwards.not_reached) == ("critical", "unknown", 1)
    assert [found.name for found in harsh.afterwards.ranked] == ["close:V1"]


def test_a_restart_is_advised_from_the_stop_until_the_pump_runs_again(two_mains):
    assert not with_air(two_mains, 0.6).advise().restarts
    with_air(two_mains, 0.6, speeds={"PU1": 0.0}).advise()
    (told,) = guidance_json(two_mains.snapshot)["restarts"]
    assert (told["pumps"], told["not_before"] > told["stopped_at"]) == (["PU1"], True)
    too_soon = ask(two_mains, **told["what_if"])
    assert (too_soon.severity, too_soon.message.startswith("Not before 09:")) == ("warning", True)
    for swinging in (1.1, 0.3, 0.8):
        two_mains.show(state_of(two_mains.model, Conditions(air_volumes={"AV": swinging}, speeds={"PU1": 0.0})), SCAN)
        assert guidance_json(two_mains.snapshot)["restarts"][0]["message"] == told["message"]
        assert two_mains.advise().restarts["PU1"].sentence == told["message"]
    two_mains.show(state_of(two_mains.model, Conditions(air_volumes={"AV": 0.02}, speeds={"PU1": 0.0})), 6 * SCAN)
    assert "Then recharge vessel AV" in two_mains.advise().restarts["PU1"].sentence
    two_mains.time += 1200
    with_air(two_mains, 0.6, speeds={"PU1": 0.0}).show(two_mains.snapshot.screening.state, 4 * SCAN).advise()
    assert ask(two_mains, **told["what_if"]).severity == "ok"
    assert not with_air(two_mains, 0.6).advise().restarts


def test_what_can_wait_is_dropped_for_a_new_state_and_never_holds_its_screening_up(tmp_path, monkeypatch):
    def slow(plant, _element):
        screening = replace(service.snapshot.screening, state=fuller, waiting=frozenset({"trip:all"}))
        service.snapshots.post(screening=screening)
        plant.check(0.0)
        pytest.fail("it went on with a state that is gone")

    model = short_main(25, VESSEL)
    now, fuller = (state_of(model, Conditions(air_volumes={"AV": air})) for air in (0.6, 1.0))
    monkeypatch.setattr(operability, "operability", slow)
    with AdvisedService(tmp_path, model, ("operability",)) as service:
        assert not service.show(now).advise().operability


def test_nothing_may_be_operated_on_a_state_that_is_not_known(tmp_path):
    model = short_main(25)
    with AdvisedService(tmp_path, model, ("operability", "envelopes")) as service:
        service.show(model.design_state).advise()
        known = guidance_json(service.snapshot)
        service.time += 3600
        service.step()
        lost = guidance_json(service.snapshot)
    assert [(found["element"], found["allowed"]) for found in known["operability"]] == [("PU1", "yes")]
    assert known["envelopes"][0]["flow_m3_s"] == pytest.approx(0.05, rel=0.02)
    assert {found["allowed"] for found in lost["operability"]} <= {"unknown"}
    assert all(found["doubt"] for found in lost["envelopes"])


def operable(service):
    return {found["element"]: found for found in guidance_json(service.snapshot)["operability"]}


def test_a_pump_may_not_start_before_its_restart_and_the_answer_outlasts_the_swing(tmp_path):
    model = short_main(25, VESSEL, pump=f'{LIGHT}start_time = "10 s"\n')
    with AdvisedService(tmp_path, model, ("restarts", "operability")) as service:
        with_air(service, 0.6).advise()
        (restart,) = with_air(service, 0.6, speeds={"PU1": 0.0}).advise().restarts.values()
        told = operable(service)["PU1"]
        assert (told["allowed"], f"Not before {restart.not_before:%H:%M:%S}" in told["message"]) == ("no", True)
        worked_out = service.snapshot.guidance.operability
        for swinging in (1.1, 0.3, 0.8):
            service.show(state_of(model, Conditions(air_volumes={"AV": swinging}, speeds={"PU1": 0.0})), SCAN)
            assert service.snapshot.guidance.operability == worked_out
        service.time += 1200
        with_air(service, 0.6, speeds={"PU1": 0.0}).advise()
        assert operable(service)["PU1"]["allowed"] == "yes", operable(service)["PU1"]["message"]


def test_what_may_be_operated_outlasts_the_swing_after_one_pump_of_two_but_not_for_long(tmp_path, monkeypatch):
    monkeypatch.setattr(operability, "operability", lambda plant, _element: plant.state.air_volume["AV"])
    with AdvisedService(tmp_path, short_main(25, VESSEL, pumps=2), ("operability",)) as service:
        with_air(service, 0.6)
        with_air(service, 0.6, speeds={"PU2": 0.0}).advise()
        service.show(state_of(service.model, Conditions(air_volumes={"AV": 0.9}, speeds={"PU2": 0.0})), SCAN)
        assert service.snapshot.guidance.operability["PU2"] == pytest.approx(0.6, rel=0.02)
        service.time += 180
        assert with_air(service, 0.3, speeds={"PU2": 0.0}).advise().operability["PU2"] == pytest.approx(0.3, rel=0.02)


def test_a_change_that_brings_an_accepted_risk_about_is_not_called_harmless(tmp_path):
    model = short_main(18, pump=f'{LIGHT}start_time = "60 s"\n')
    with AdvisedService(tmp_path, model, ("operability",)) as service:
        service.accept(service.show(model.design_state).snapshot.assessments)
        service.show(state_of(model, Conditions(speeds={"PU1": 0.0}))).advise()
        start = operable(service)["PU1"]
        assert (start["allowed"], "as was accepted" in start["message"]) == ("accepted", True)
        answer = what_if_json(ask(service, **start["what_if"]), lambda _: None)
    assert (answer["severity"], answer["afterwards"]["worst_severity"]) == ("warning", "critical")
    assert "trip:all" in answer["afterwards"]["accepted"] and "nothing worse" not in answer["message"]


def test_what_if_does_not_say_that_an_accepted_risk_is_gone(two_mains):
    two_mains.accept(with_air(two_mains, 0.05).snapshot.assessments)
    message = ask(with_air(two_mains, 0.02), air_volumes={"AV": 0.05}).message
    assert "Back to what was accepted: a " in message and "No longer a risk" not in message


def test_a_contingency_that_was_ok_all_along_does_not_hold_up_an_accepted_alarm(tmp_path):
    """The limit is set so that the trip of one pump of two uses 79 % of its room, just short of a warning."""
    roomy = short_main(40, pumps=2)
    one = next(found.verdict for found in screen(roomy, roomy.design_state, workers=1) if found.name == "trip:PU1")
    steady = roomy.design_state.head.max() * roomy.fluid.specific_weight
    model = short_main((steady + (one.upper.pressure - steady) / 0.79) / 1e5, pumps=2)
    with AdvisedService(tmp_path, model) as service:
        found = {each.name: each for each in service.show(model.design_state).snapshot.assessments}
        assert (found["trip:all"].severity, found["trip:PU1"].severity) == ("critical", "ok")
        assert found["trip:PU1"].verdict.share_used > 0.78 and service.active("risk")
        service.accept(found.values())
        assert not service.show(model.design_state, 6 * SCAN).active()
