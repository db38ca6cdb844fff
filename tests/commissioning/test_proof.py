"""A go and a pass are claims. By the model, the power failure of these plants crosses the lower limit."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from surgewatch.calibration.parameters import Parameter
from surgewatch.calibration.versions import Confirmation, calibrated_model
from surgewatch.commissioning.evaluate import criteria
from surgewatch.commissioning.evaluate.observation import Timing, with_switching
from surgewatch.commissioning.progress import Progress
from surgewatch.commissioning.values import Attempt, Judgement, Start
from surgewatch.network.scenario import Scenario
from surgewatch.site.samples import Signal
from unlike_plants import START, Case, Design, Truth, opened

DESIGN = Design(limits=(2.5e5, 40e5))


def unmet(judgement):
    return {check.name: check.met for check in judgement.checks if not check.met}


@pytest.fixture
def test_run(tmp_path):
    with opened(Case(DESIGN, Truth()).write(tmp_path)) as test_run:
        assert [step.planned.safe for step in test_run.plan(["mild", "design"], START).steps] == [True, False]
        yield test_run


def is_go(test_run):
    return test_run.progress().is_go(test_run.progress().step(2))


def test_a_proven_inertia_releases_the_held_step(test_run):
    judgement = Case(DESIGN, Truth(inertia=2.2)).carry_out(test_run, "mild")
    assert (judgement.verdict, judgement.doubts, is_go(test_run)) == ("pass", (), True)
    assert judgement.recalibrated.margin.low > 0


def test_a_ramp_releases_nothing_and_the_step_run_against_the_no_go_is_recorded(test_run):
    case = Case(DESIGN, Truth(course=((8.0, 0.0),)))
    assert unmet(case.carry_out(test_run, "mild")) == {criteria.OPERATION: None}
    assert not test_run.progress().step(2).latest.safe
    test_run.take(2, case.log(test_run.store, 2, 2, 5.0), START + timedelta(days=1))
    (attempt,) = test_run.progress().against_no_go
    assert (attempt.step, "Step 1 was inconclusive" in attempt.against_no_go) == (2, True)


def test_an_unproven_inertia_holds_the_step_and_waits_for_a_person(test_run):
    """The plant is safe, but the record shows that the model lacks a part of it."""
    assert Case(DESIGN, Truth(inertia=3.0, pocket=(2, 0.02))).carry_out(test_run, "mild").verdict == "pass"
    assert not is_go(test_run)
    assert "the records do not prove" in test_run.progress().step(2).latest.message
    assert test_run.accept(START)[1].waiting
    assert calibrated_model(test_run.site, test_run.model).pumps["PU1"].inertia == 1
    assert test_run.accept(START, None, Confirmation("the maker's data sheet", "engineer"))[1].accepted
    assert calibrated_model(test_run.site, test_run.model).pumps["PU1"].inertia == pytest.approx(3, rel=0.1)


def test_a_peak_that_a_damped_sensor_hides_does_not_pass(tmp_path):
    case = Case(Design(pumped=False), Truth(lag=1.0))
    steady, highest, _ = case.pressures()
    limit = highest.max() - 0.05 * (highest - steady).max()
    case = replace(case, design=replace(case.design, limits=(-0.9e5, limit)))
    with opened(case.write(tmp_path, 'response_time = "1 s"')) as test_run:
        judgement = test_run.examine("design", case.log(test_run.store, 2, 1), START).attempts[-1].judgement
    assert judgement.comparisons[0].measured.highest < limit
    assert list(unmet(judgement)) == [criteria.NETWORK]


def test_steps_that_exclude_each_other_leave_the_harsher_value_in_doubt(test_run):
    def attempt(step, inertia):
        found = Parameter("inertia", ("PU1", "PU2"), inertia, 0.97 * inertia, 1.03 * inertia, True, grounds="proven")
        return Attempt(
            step, 1, step, "judged", START, judgement=Judgement("pass", START, Start(), (), parameters=(found,))
        )

    for inertias, expected in (((1.5, 2.2), 1.0), ((0.7, 2.2), 0.7)):
        progress = Progress(test_run.progress().programme, tuple(map(attempt, (1, 2), inertias)))
        (kept,) = progress.parameters(test_run.model)
        assert (kept.value, kept.determined, "exclude each other" in progress.doubts[0]) == (expected, False, True)


def test_a_clock_without_a_fast_pressure_is_timed_by_the_status_that_changed(test_run):
    times = np.arange(900.4, 1100)
    signals = {"RUN1": Signal("RUN1", times, 1.0 * (times < 992.7), np.ones(len(times), bool))}
    timing = Timing("logger", {"logger": 1000.0}, 1000.0)
    found = with_switching(timing, test_run.site, signals, {"RUN1": "scada"}, Scenario(events=DESIGN.steps[0]))
    assert (found.start_on("scada"), found.start_on("logger")) == (pytest.approx(992.4), 1000.0)
