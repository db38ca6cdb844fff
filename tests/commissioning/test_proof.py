"""A go and a pass are claims. By the model, the power failure of these plants crosses the lower limit."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from surgewatch.calibration.parameters import Parameter
from surgewatch.calibration.versions import Confirmation, calibrated_model
from surgewatch.commissioning.evaluate import criteria
from surgewatch.commissioning.evaluate.observation import Timing, with_switching
from surgewatch.commissioning.evaluate.positions import left_undone
from surgewatch.commissioning.progress import Progress
from surgewatch.commissioning.tables import remarks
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


def unproven(inertia):
    return Parameter("inertia", ("PU1", "PU2"), inertia, 0.98 * inertia, 1.02 * inertia, True)


@pytest.mark.parametrize("inertia", [0.99, 1.1])
def test_accepting_an_unproven_value_or_band_releases_no_step(tmp_path, inertia):
    """The model keeps the limit, and only its band holds the step. So no verdict of a screening gets milder."""
    steady, _, lowest = Case(Design(), Truth()).pressures()
    limit = lowest.min() - 0.081 * (steady - lowest)[lowest.argmin()]
    with opened(Case(Design(limits=(limit, 40e5)), Truth()).write(tmp_path)) as test_run:
        assert not test_run.plan(["mild", "design"], START).steps[1].planned.safe
        found = unproven(inertia), Parameter("wave_speed", ("P1", "P2", "P3", "P4"), 1001, 998, 1004, True)
        judgement = Judgement("pass", START, Start(), (), parameters=found, rmse_before_m=2.0, rmse_after_m=1.0)
        test_run.log.save(Attempt(0, 1, 1, "judged", START, START, judgement=judgement))
        assert "do not prove" in test_run.predict_again().step(2).latest.message
        assert test_run.accept(START)[1].accepted
        assert "do not prove" in test_run.predict_again().step(2).latest.message


def test_a_step_that_was_run_before_the_milder_one_had_no_go(test_run):
    passed = Judgement("pass", START, Start(), ())
    test_run.log.save(Attempt(0, 1, 1, "judged", START, START + timedelta(hours=3), judgement=passed))
    notes = [test_run.take(2, START + timedelta(hours=hour), START).against_no_go for hour in (2, 4)]
    assert ["Step 1 passed only afterwards" in note for note in notes] == [True, False]


def test_a_valve_that_stops_short_of_its_seat_does_not_pass(tmp_path):
    case = Case(Design(pumped=False, limits=(-0.9e5, 40e5)), Truth(course=((9.2, 0.08),)))
    with opened(case.write(tmp_path)) as test_run:
        judgement = test_run.examine("mild", case.log(test_run.store, 1, 1), START).attempts[-1].judgement
    (check,) = (check for check in judgement.checks if not check.met)
    assert ("V1 went only to 8%, not to 0%" in check.message, judgement.parameters) == (True, ())


@pytest.mark.parametrize(
    ("second_stops", "until", "undone"),
    [(np.inf, 60, ["RUN2 shows that PU2 kept running"]), (2.0, 60, []), (np.inf, 3, [])],
)
def test_a_power_failure_needs_every_pump_to_stop(tmp_path, second_stops, until, undone):
    times, clocks = np.arange(-20.0, until), dict.fromkeys(("RUN1", "RUN2"), "scada")
    stops = {"RUN1": 0.0, "RUN2": second_stops}
    signals = {name: Signal(name, times, 1.0 * (times < at), np.ones(len(times), bool)) for name, at in stops.items()}
    timing, scenario = Timing("logger", {"logger": 0.0}, 0.0, {"scada": 0.0}), Scenario(events=DESIGN.steps[1])
    with opened(Case(DESIGN, Truth()).write(tmp_path)) as test_run:
        assert list(left_undone(test_run.site, test_run.model, scenario, signals, clocks, timing)) == undone


def test_a_clock_that_no_fit_has_timed_is_given_to_the_second():
    offsets = {"scada.csv": -6.3, "summit.csv": 47.254}
    judgement = Judgement("pass", START, Start(), (), clock_offsets=offsets, rough_clocks=("scada.csv",))
    rough, exact = remarks(judgement)
    assert ("about 6 s behind" in rough, "47.25 s ahead" in exact, "few seconds" in exact) == (True, True, False)
