"""A level main without friction, whose valve shuts at once: the surge is Joukowsky's, a v / g."""

import math
from itertools import islice

import numpy as np
import pytest
from pytest import approx

from random_towns import miss, random_town
from surgewatch.core.display import Display
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.risk.assessment import assess
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.study import survey as surveying
from surgewatch.study.state_search import StateSearch, StateTable
from surgewatch.study.states import OperatingState, model_states
from surgewatch.study.survey import survey
from surgewatch.study.wording import describe_risk
from systems import G, gravity_main, rising_main, screened

HEADS = np.linspace(150.0, 250.0, 11)


def main_in_states(highest, heads=HEADS, lowest=0):
    """The valve passes 1 m/s under 150 m."""
    limit = f'closing_time = "0.01 s"\n[pipes.P1]\nmax_pressure = "{highest} mH2O"\nmin_pressure = "{lowest} mH2O"'
    model = gravity_main(limit, length=500.0)
    with Hydraulics(model) as hydraulics:
        solved = {head: hydraulics.solve(Conditions(heads={"R1": head})) for head in heads}
    return model, [OperatingState(f"{head:.0f} m", state, 1 / len(heads)) for head, state in solved.items()]


def peak(head):
    return head + 1000 * math.sqrt(head / 150) / G


def test_the_worst_state_gives_the_margin_and_the_others_the_share_of_time():
    model, states = main_in_states(highest=round(peak(215)))
    risk = survey(model, states).risks["close:V1"]
    assert (risk.severity, risk.worst.operating.description) == ("critical", "250 m")
    assert risk.upper_margin == approx((round(peak(215)) - peak(250)) * 1000 * G, abs=3000)
    assert risk.lower_margin == approx((2 * 150 - peak(150)) * 1000 * G, abs=3000)
    assert {outcome.operating.description for outcome in risk.governing} == {"150 m", "250 m"}
    assert risk.share_critical == approx(4 / 11)


def test_one_run_is_enough_to_place_the_other_states():
    model, states = main_in_states(highest=round(peak(215)))
    risk = survey(model, states, effort=1e-9).risks["close:V1"]
    assert [outcome.operating.description for outcome in risk.outcomes] == ["250 m"]
    assert risk.share_critical == approx(4 / 11)


def test_an_ok_names_the_states_that_were_not_run():
    model, states = main_in_states(highest=600, heads=HEADS + 100)
    assert "Of its 11 states, 10 were not studied" in describe_risk(
        survey(model, states, effort=1e-9).risks["close:V1"], Display()
    )
    whole = survey(model, states[:3], effort=math.inf).risks["close:V1"]
    assert (whole.severity, whole.not_run) == ("ok", ())
    assert "not studied" not in describe_risk(whole, Display())


def test_no_ok_without_the_guesses(monkeypatch):
    monkeypatch.setattr(surveying, "_worth_guesses", lambda *_: [])
    model, states = main_in_states(highest=600, heads=[250.0])
    risk = survey(model, states).risks["close:V1"]
    assert (risk.worst.assessment.severity, risk.severity) == ("ok", "warning")
    assert "cannot be called ok" in describe_risk(risk, Display())


def test_twins_are_run_once_and_keep_their_names():
    model = rising_main(length=500.0)
    risks = survey(model, [OperatingState("now", model.design_state, 1.0)]).risks
    single, everything = risks["trip:PU1"].worst.assessment, risks["trip:all"].worst.assessment
    assert single.evidence is everything.evidence
    assert (single.name, everything.name) == ("trip:PU1", "trip:all")


def test_a_caller_can_abandon_it():
    def progress(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        survey(*main_in_states(highest=600, heads=[250.0]), progress=progress)


def test_length_past_a_limit_and_time_below_the_atmosphere():
    """The head falls to 150 - 102 = 48 m, which is below a summit of 54 m. Midway it stays there for L / a."""
    profile = '[["0 m", "0 m"], ["1000 m", "54 m"], ["2000 m", "0 m"]]'
    settings = f'closing_time = "0.01 s"\n[pipes.P1]\nrating = "40 bar"\nprofile = {profile}'
    found = screened(gravity_main(settings), "close:V1", duration=9.0)
    assert found.length_past_limit == approx(2000 * (54 - (150 - 1000 / G)) / 54, rel=0.02)
    assert found.verdict.time_below_atmospheric == approx(2.0, abs=0.25)


def test_a_few_runs_find_the_worst_of_all_states():
    """Judged by running them all. benchmarks/study.py does so for every contingency of several towns."""
    model = random_town(100, hours=12)
    states = model_states(model).states
    trips = {
        row: assess(model, operating.state, contingency, try_guesses=False)
        for row, operating in enumerate(states)
        for contingency in derive_contingencies(model, operating.state)
        if contingency.name == "trip:PU1"
    }
    search, found = StateSearch(StateTable(model, states), {row: trip.contingency for row, trip in trips.items()}), []
    for row in islice(search.rows(), len(trips) // 2):
        search.record(row, trips[row].verdict)
        found.append(trips[row])
    missed = miss(found, list(trips.values()))
    assert max(missed.upper, missed.lower) < 1e4
    assert missed.length < 0.1
    assert not missed.critical


def test_a_state_that_is_expected_to_cross_is_run_whatever_the_effort():
    """The highest flow keeps its limits, but under the lowest head the wave that returns crosses the lower one."""
    model, states = main_in_states(highest=600, heads=[90.0, 250.0], lowest=20)
    risk = survey(model, states, effort=1e-9).risks["close:V1"]
    assert (risk.severity, risk.worst.operating.description) == ("critical", "90 m")
