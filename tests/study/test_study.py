"""The register, the failure cases, the facts to find, and the command with its document."""

import json
import re
import sys
import tomllib
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import pytest
from pytest import approx

from random_towns import random_town
from surgewatch.cli import main
from surgewatch.core.display import Display
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.model_file.tables import ModelFile
from surgewatch.reports.study.document import study_document
from surgewatch.risk.assessment import assess
from surgewatch.study import failure_cases
from surgewatch.study.facts import TOPICS, Fact, facts_to_find, model_lines
from surgewatch.study.failures import study_failures
from surgewatch.study.protection.costs import Costs
from surgewatch.study.protection.design import design_protection
from surgewatch.study.recommendations import operating_rules
from surgewatch.study.register import MOST_ENTRIES, risk_register
from surgewatch.study.states import Candidates, OperatingState, model_states
from surgewatch.study.study import run_study
from surgewatch.study.survey import Survey, survey
from surgewatch.transient.simulation import simulate
from systems import (
    SMOOTH,
    G,
    area,
    build,
    gravity_main_files,
    no_slam,
    rising_main,
    rising_main_files,
    screened,
    write_model,
)

STRONG = '[pipes."*"]\nwave_speed = "1000 m/s"\nrating = "40 bar"\n'
DISTRICT = f"""[JUNCTIONS]|UP 0 0|DOWN 0 0|END 0 20|[RESERVOIRS]|R1 150
    [PIPES]|P1 R1 UP 2000 300 {SMOOTH}|P2 DOWN END 200 300 {SMOOTH}|[VALVES]|V1 UP DOWN 300 PRV 40"""


def now(model):
    return [OperatingState("now", model.design_state, 1.0)]


def highest(case, node):
    (trial,) = case.trials
    scenario = trial.contingency.scenario.model_copy(update={"duration": 3.5})
    result = simulate(trial.model, scenario, trial.operating.state)
    return result.nodes.head_max[trial.model.network.nodes.index[node]]


def test_the_trips_of_a_station_are_one_entry_and_give_a_rule():
    """One pump's 25 l/s take 36 m from a head of 60 m, and both together would take 72 m."""
    model = rising_main(STRONG + no_slam("PU1", "PU2"), pumps=2, lift=60.0, length=500.0)
    found = run_study(model, model_states(model), effort=0.05)
    first = found.register[0]
    assert (first.cause, first.places, first.severity) == ("trip", ("PU1",), "critical")
    assert first.worst.name == "trip:all"
    assert first.share_critical == approx(1)
    assert "At station PU1, run at most 1 pump" in operating_rules(found)[0]


def test_many_causes_make_a_dozen_entries_and_none_is_lost():
    model = build(*gravity_main_files('closing_time = "0.01 s"', head=60.0, length=300.0))
    risk = survey(model, now(model)).risks["close:V1"]

    def copy(name):
        contingency = replace(risk.worst.assessment.contingency, name=f"close:{name}", elements=(name,))
        return replace(
            risk, outcomes=(replace(risk.worst, assessment=replace(risk.worst.assessment, contingency=contingency)),)
        )

    risks = {f"close:V{number}": copy(f"V{number}") for number in range(30)}
    register = risk_register(model, Survey(tuple(now(model)), risks))
    assert len(register) == MOST_ENTRIES
    assert [own.name for entry in register for own in entry.risks] == list(risks)


def test_a_closure_that_only_cuts_off_a_supply_is_told_apart_with_its_demand():
    model = build(DISTRICT, STRONG + '[valves.V1]\nkind = "linear"\nclosing_time = "600 s"\nkv = 1000')
    (entry,) = risk_register(model, survey(model, now(model)))
    assert (entry.cause, entry.severity) == ("supply", "warning")
    assert entry.consequence.demand_affected == approx(0.02)


def test_a_prv_that_fails_shut_gives_joukowskys_rise():
    model = build(DISTRICT, STRONG)
    (case,) = failure_cases.prvs_failing_shut(model, now(model))
    assert highest(case, "UP") == approx(150 + 1000 * 0.02 / area(300) / G, abs=0.3)


def test_a_prv_that_fails_open_starts_at_rest_and_passes_the_head_on():
    model = build(DISTRICT, STRONG)
    (case,) = failure_cases.prvs_failing_open(model, now(model))
    (trial,) = case.trials
    late = trial.contingency.scenario.events[0].model_copy(update={"start": 10.0})
    waiting = replace(trial.contingency, scenario=trial.contingency.scenario.model_copy(update={"events": (late,)}))
    assert highest(replace(case, trials=(replace(trial, contingency=waiting),)), "END") == approx(40, abs=0.01)
    verdict = assess(trial.model, trial.operating.state, trial.contingency, try_guesses=False).verdict
    assert verdict.upper_margins[model.network.links.index["P2"]] < model.pipes.max_pressure[1] - 149 * 1000 * G


def test_a_user_that_shuts_off_gives_joukowskys_rise():
    model = build(f"[JUNCTIONS]|END 0 20|[RESERVOIRS]|R1 150|[PIPES]|P1 R1 END 2000 300 {SMOOTH}", STRONG)
    (case,) = failure_cases.large_users(model, now(model))
    assert highest(case, "END") == approx(150 + 1000 * 0.02 / area(300) / G, abs=0.1)


def test_a_hydrant_shuts_from_a_state_in_which_it_draws():
    model = random_town(0, hours=0)
    (case,) = failure_cases.hydrants(model, now(model))
    node, (trial,) = model.network.nodes.index[case.element], case.trials
    assert trial.operating.state.demand[node] - model.design_state.demand[node] == approx(1 / 60, rel=1e-3)
    assert trial.contingency.scenario.events[0].to == approx(model.design_state.demand[node])


def test_a_vessel_out_of_service_is_a_failure_case_and_no_risk():
    vessel = '[air_vessels.AV]\nnode = "N1"\nvolume = "6 m^3"\nair_volume = "2 m^3"\n'
    model = rising_main(STRONG + vessel + no_slam("PU1"), lift=50.0, length=500.0)
    found = survey(model, now(model))
    failures = {failure.case.name: failure.outcome.assessment for failure in study_failures(model, found).studied}
    assert {risk.severity for risk in found.risks.values()} == {"ok"}
    assert failures["device_out:AV"].severity == "critical"
    assert failures.keys() == {"device_out:AV", "burst:N1"}


def test_the_first_fact_is_the_guess_that_decides():
    """Shut in a third of the guessed 30 s the valve crosses the limit, and in 30 s it does not."""
    model = build(*gravity_main_files('[pipes.P1]\nmax_pressure = "17 bar"'))
    facts = facts_to_find(model, survey(model, now(model)))
    assert [(fact.element, fact.key, fact.could_confirm) for fact in facts] == [("V1", "closing_time", ("close:V1",))]


def test_a_standby_pump_that_makes_the_only_critical_is_a_fact_to_find():
    network, settings = rising_main_files(STRONG + no_slam("PU1", "PU2"), pumps=2, lift=60.0, length=500.0)
    model = build(f"{network}|[STATUS]|PU2 Closed", settings)
    facts = facts_to_find(model, survey(model, model_states(model).states, effort=0.05))
    assert "trip:all" in next(fact for fact in facts if fact.key == "most_running").could_clear


def test_the_lines_to_paste_load_only_once_they_are_filled_in():
    model = random_town(0, hours=0)
    elements = {
        "valves": "V1",
        "pumps": "PU1",
        "check_valves": "PU1",
        "pipes": "MAIN",
        "nodes": "R1",
        "air_vessels": "A V",
    }
    lines = model_lines(model, [Fact(elements[topic.table], key, "", (), ()) for key, topic in TOPICS.items()])
    with pytest.raises(tomllib.TOMLDecodeError):
        tomllib.loads(lines)
    filled = lines.replace('material = "?"', 'material = "steel"').replace('PU1"\nkind = "?"', 'PU1"\nkind = "swing"')
    tables = tomllib.loads(filled.replace('"?"', '"gate"').replace("?", "2"))
    tables["air_vessels"]["A V"] |= {"node": "A", "volume": "4 m^3"}
    assert ModelFile.model_validate({"network": "a.inp", **tables}).valves["V1"].closing_time == 2


def test_a_rating_for_all_pipes_comes_with_a_warning_where_the_inp_gives_some():
    fact = Fact("P1", "rating", "", (), (), one_of_many=True)
    assert "pipes_from_inp = true" in model_lines(build(f"{DISTRICT}|[TAGS]|LINK P2 PN6"), [fact])
    assert "pipes_from_inp" not in model_lines(build(DISTRICT), [fact])


def test_a_document_with_nothing_to_study_does_not_call_it_safe():
    model = build("[JUNCTIONS]|N 0 0|[RESERVOIRS]|R1 50|R2 49|[PIPES]|P1 R1 N 100 300 120|<b> N R2 100 300 120")
    html = study_document(run_study(model, Candidates(tuple(now(model)))), "a.inp", Display(), date(2025, 1, 1))
    assert "There is no contingency to study" in html
    assert "P1, &lt;b&gt;" in html


def test_a_steady_pressure_past_its_limit_heads_the_document_and_a_shut_valve_is_named():
    network = f"{DISTRICT}|V2 UP END 100 TCV 1|[STATUS]|V2 Closed"
    slow = '[valves.V1]\nkind = "linear"\nclosing_time = "600 s"\nkv = 1000\noperable = false'
    model = build(network, f'[pipes.P1]\nmax_pressure = "12 bar"\n{slow}')
    html = study_document(run_study(model, Candidates(tuple(now(model)))), "a.inp", Display(), date(2025, 1, 1))
    assert 'critical">The pressure is past a limit even without a surge' in html
    assert "No state has valve V2 open" in html


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["surgewatch", "study", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return exit_.value.code, *capsys.readouterr()

    return run


def test_the_command_finds_the_risk_of_a_later_hour_and_writes_the_document(tmp_path, command):
    """The pump runs one hour in four. Its trip lets the head fall until the sump, at the datum, feeds the main."""
    network, settings = rising_main_files(STRONG + 'min_pressure = "2 bar"', lift=50.0, length=500.0)
    path = write_model(tmp_path, network.replace("HEAD C", "HEAD C PATTERN S") + "|[PATTERNS]|S 0 0 0 1", settings)
    path.write_text(f'{path.read_text()}\n[names]\nPU1 = "Well"')
    code, out, _ = command(path, "--json", "--out", tmp_path / "study", "--no-pdf")
    worst = json.loads(out)["risks"][0]
    assert (code, worst["name"][:5], worst["severity"]) == (0, "trip:", "critical")
    assert (worst["margin_pa"], worst["share_critical"]) == (approx(-2e5, abs=1.5e4), approx(0.25))
    assert json.loads((tmp_path / "study" / "study.json").read_text()) == json.loads(out)
    assert "Well (PU1)" in json.loads(out)["register"][0]["title"]
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", (tmp_path / "study" / "study.html").read_text())
    assert {"Basis and assumptions", "Risk register", "Profiles", "Operating rules", "What was not studied"} < {
        *headings
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--effort", "0"), "--effort"),
        (("--effort", "nan"), "--effort"),
        (("--pdf",), "--out"),
        (("--out", "network.inp"), "not a folder"),
    ],
)
def test_bad_flags_are_refused_before_the_work(tmp_path, monkeypatch, command, flags, message):
    monkeypatch.chdir(tmp_path)
    code, out, error = command(write_model(tmp_path, *gravity_main_files()), *flags)
    assert (code, out) == (2, "")
    assert message in error


def test_a_cured_closure_still_warns_of_the_supply_that_it_cuts_off_in_another_state():
    """With the pump off, the user lives on what flows back through the valve."""
    network = """[JUNCTIONS]|A 0 0|B 0 2|C 0 0|[RESERVOIRS]|R1 2|R2 60|[PIPES]|P1 A B 300 200 130|P2 C R2 20 200 130
        [PUMPS]|PU1 R1 A HEAD H|[CURVES]|H 40 62|[VALVES]|V1 B C 200 TCV 1"""
    valve = '[valves.V1]\nkind = "linear"\nclosing_time = "0.5 s"\n'
    model = build(network, '[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "12 bar"\n' + valve)
    found = survey(model, model_states(model).states)
    closure = replace(found, risks={"close:V1": found.risks["close:V1"]})
    protection = design_protection(model, closure, Costs(), effort=0.02)
    assert closure.risks["close:V1"].severity == "critical"
    assert [(left.names, left.reason) for left in protection.uncured] == [(("close:V1",), "supply_lost")]


def test_protect_writes_the_model_and_puts_the_design_into_the_document(tmp_path, monkeypatch, command):
    limit = 'closing_time = "1 s"\n[pipes.P1]\nmax_pressure = "17 bar"'
    path = write_model(tmp_path, *gravity_main_files(limit, length=300.0))
    (site := tmp_path / "site.toml").write_text(f'model = "{path.name}"')
    calibrations = SimpleNamespace(current=lambda: SimpleNamespace(version=3))
    monkeypatch.setattr("surgewatch.cli.studying.Calibrations", lambda _: calibrations)
    code, out, _ = command(site, "--protect", "--out", tmp_path / "study", "--no-pdf", "--effort", "0.1")
    html = (tmp_path / "study" / "study.html").read_text()
    assert (code, "Design:" in out) == (0, True)
    assert all(
        words in html for words in ("with the design", "Before and after", "With the protection", "calibration 3")
    )
    assert "calibration 3" in (tmp_path / "study" / "protected.toml").read_text().replace("\n# ", " ")
    assert screened(load_model(tmp_path / "study" / "protected.toml"), "close:V1").is_safe
