"""The rule of acceptance. By the model, a power failure crosses the lower limit; with twice the inertia it does not."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from surgewatch.calibration.acceptance import Claim, Decision, decide
from surgewatch.calibration.parameters import Parameter
from surgewatch.calibration.steady.calibrate import SteadyResult
from surgewatch.calibration.steady_claim import steady_claim
from surgewatch.calibration.transient.calibrate import recalibrate_transient
from surgewatch.calibration.versions import Calibrations, Confirmation, Score, calibrated_model, flags
from surgewatch.calibration.vouched import vouched_model
from surgewatch.calibration.waiting import all_waiting
from surgewatch.cli import build_app
from surgewatch.errors import InputError
from surgewatch.history.analysis import analyse
from surgewatch.live.calibration_conditions import review_conditions
from surgewatch.network.conditions import Conditions
from surgewatch.risk.assessment import assess
from surgewatch.risk.contingencies import find_contingency
from surgewatch.risk.sampling import variables
from surgewatch.site.samples import Samples
from unlike_plants import START, Case, Design, Truth, opened

DESIGN = Design(limits=(2.5e5, 40e5))
BETTER, NO_BETTER = Score(2.0, 1.0, 100), Score(2.0, 2.0, 100)
PUMPS, PIPES = ("PU1", "PU2"), ("P1", "P2", "P3", "P4")


def value(kind, elements, number, grounds=None):
    return Parameter(kind, elements, number, 0.98 * number, 1.02 * number, True, grounds=grounds)


HEAVY = value("inertia", PUMPS, 2.2)


class Plant:
    def __init__(self, test_run):
        self.site, self.model, self.store = test_run.site, test_run.model, test_run.store
        self.test_run = test_run

    def claim(self, *parameters, score=BETTER, **more):
        proposal = Calibrations(self.site).propose(self.model, "transient", parameters, score, START)
        return Claim("transient", proposal, ("A ramp would fit too.",), **more)

    def decide(self, *parameters, confirmation=None, **more):
        return decide(self.site, self.model, self.claim(*parameters, **more), START, confirmation)

    @property
    def calibrated(self):
        return calibrated_model(self.site, self.model)

    @property
    def severity(self):
        model = self.calibrated
        return assess(model, model.design_state, find_contingency(model, "design")).severity

    def spread(self, kind):
        model = self.calibrated
        found = variables(model, model.design_state, find_contingency(model, "design"))
        return max(spread for variable in found if variable.kind == kind for spread in variable.spreads.values())

    def alerts(self):
        current = Calibrations(self.site).current()
        return review_conditions(all_waiting(self.site), current, flags(current, self.model) if current else [])

    def store_as_released(self):
        """Release 0.1.0 wrote these keys and no others."""
        heavy = {"kind": "inertia", "elements": PUMPS, "value": 2.2, "low": 2.1, "high": 2.3, "determined": True}
        scores = {"transient": {"rmse_before_m": 2.0, "rmse_after_m": 1.0, "samples": 100}}
        version = {"format": 1, "version": 1, "parent": None, "created": START.isoformat(), "scope": "transient"}
        folder = self.site.data / "calibrations"
        folder.mkdir()
        (folder / "0001.json").write_text(
            json.dumps(version | {"parameters": [heavy | {"basis": [1, 1]}], "scores": scores})
        )
        (folder / "current.json").write_text('{"format": 1, "version": 1}')


@pytest.fixture
def plant(tmp_path):
    with opened(Case(DESIGN, Truth()).write(tmp_path)) as test_run:
        yield Plant(test_run)


def run(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False).stdout


def test_a_milder_verdict_waits_with_an_alert_until_a_person_confirms_it(plant):
    faster = value("wave_speed", PIPES, 1050)
    decision = plant.decide(HEAVY, faster)
    assert (decision.accepted, plant.severity) == (None, "critical")
    assert plant.calibrated.pipes.wave_speed[0] == 1050, "what adds risk does not wait"
    assert plant.spread("inertia") > 0.4, "the band reaches toward what was claimed"
    (alert,) = plant.alerts()
    assert "design from critical" in alert.message and "A ramp would fit too." in alert.message
    assert plant.decide(HEAVY, faster).in_part is None, "the same records make no new version"

    word = Confirmation("they were power cuts", "engineer")
    assert plant.decide(HEAVY, faster, confirmation=word).accepted.confirmation == word
    assert (plant.severity != "critical", plant.alerts()) == (True, [])


def test_proof_removes_risk_and_anything_may_add_it(plant):
    assert plant.decide(replace(HEAVY, grounds="proven")).accepted
    assert plant.severity != "critical"
    (lighter,) = plant.decide(value("inertia", PUMPS, 0.8)).accepted.parameters
    assert (lighter.grounds, plant.severity) == ("no_milder", "critical")


def test_a_verdict_of_another_way_of_running_counts_too(tmp_path):
    path = Case(DESIGN, Truth()).write(tmp_path)
    network = tmp_path / "network.inp"
    network.write_text(network.read_text().replace("[END]", "[STATUS]\nPU1 Closed\nPU2 Closed\n[END]"))
    with opened(path) as test_run:
        decision = Plant(test_run).decide(HEAVY, seen=(Conditions(speeds=dict.fromkeys(PUMPS, 1.0)),))
    assert {change.running for change in decision.waiting.changes} == {PUMPS}


def test_a_declined_fit_still_widens_the_band_once(plant):
    caution = (value("surge_error", (), 0.15),)
    decision = plant.decide(HEAVY, score=NO_BETTER, caution=caution)
    assert (decision.accepted, plant.calibrated.pumps["PU1"].inertia, plant.spread("surge_error")) == (None, 1, 0.15)
    assert plant.decide(HEAVY, score=NO_BETTER, caution=caution) == Decision()


def test_a_steady_fit_without_a_flow_meter_cannot_throttle_the_risk_away(plant):
    fitted = (value("roughness", PIPES, 0.2),)
    proposal = Calibrations(plant.site).propose(plant.model, "steady", fitted, Score(2.0, 0.05, 100), START)
    claim = steady_claim(plant.store, plant.model, SteadyResult(proposal, fitted, {}, (), ()), ())
    decision = decide(plant.site, plant.model, claim, START)
    assert "No flow is metered" in decision.waiting.message
    assert Calibrations(plant.site).current() is None


def test_a_released_calibration_that_raised_an_inertia_is_flagged_until_it_is_proven(plant, tmp_path):
    plant.store_as_released()
    (listed,) = json.loads(run("calibrations", "list", tmp_path / "site.toml", "--json"))["calibrations"]
    assert "raised from 1 to 2.2" in listed["flags"][0]
    assert "FLAGGED" in run("calibrations", "list", tmp_path / "site.toml")
    assert flags(plant.decide(value("inertia", PUMPS, 2.15)).accepted), "being no milder than a flagged one is no proof"
    assert [alert.key for alert in plant.alerts()] == ["flagged"]
    assert plant.decide(replace(HEAVY, grounds="proven"), score=NO_BETTER).accepted
    assert plant.alerts() == []


def test_a_flagged_inertia_releases_no_test_step(plant):
    plant.store_as_released()
    design = plant.test_run.plan(["design", "mild"], START).steps[1].planned
    assert (design.severity != "critical", design.safe) == (True, False)


def test_soft_stops_take_back_an_unproven_inertia(plant):
    plant.store_as_released()
    Case(DESIGN, Truth(course=((8.0, 0.0),))).log(plant.store, 1, 1, 100.0)
    analyse(plant.site, plant.model, plant.store)
    result, _ = recalibrate_transient(plant.site, plant.model, plant.store, START)
    assert any("on a ramp of" in note for note in result.notes)
    assert (plant.calibrated.pumps["PU1"].inertia, plant.severity, plant.alerts()) == (1, "critical", [])


def test_two_trips_that_exclude_each_other_determine_no_inertia(plant):
    for hour, inertia in enumerate((2.2, 1.3)):
        Case(DESIGN, Truth(wave_speed=0.9, inertia=inertia)).log(plant.store, 1, hour, 100.0)
    analyse(plant.site, plant.model, plant.store)
    result, _ = recalibrate_transient(plant.site, plant.model, plant.store, START)
    assert [each.determined for each in result.fitted if each.kind == "inertia"] == [False]
    assert any("exclude each other" in note for note in result.notes)
    assert (plant.calibrated.pumps["PU1"].inertia, plant.spread("inertia") > 0.4) == (1, True)


@pytest.mark.parametrize(
    ("flags", "cause"), [(("--confirm", "x"), "goes with --apply"), (("--apply", "--confirm", " "), "needs a reason")]
)
def test_a_confirmation_needs_a_reason_and_something_to_confirm(plant, tmp_path, flags, cause):
    with pytest.raises(InputError, match=cause):
        run("calibrate", tmp_path / "site.toml", *flags)


def test_what_adds_risk_does_not_wait_on_a_calibrated_model_either(plant):
    plant.decide(value("wave_speed", PIPES, 950, "proven"))
    assert plant.decide(HEAVY, value("wave_speed", PIPES, 1050)).waiting
    assert plant.calibrated.pipes.wave_speed[0] == 1050


def test_a_claim_that_waits_does_not_flag_a_proven_inertia(plant):
    plant.decide(value("inertia", PUMPS, 1.15, "proven"))
    assert plant.decide(HEAVY).waiting
    assert (plant.calibrated.pumps["PU1"].inertia, [alert.key for alert in plant.alerts()]) == (
        1.15,
        ["waiting:transient"],
    )


def test_small_steps_wait_where_one_large_step_would(tmp_path):
    """The limit is so high that every trip stays critical."""
    with opened(Case(Design(limits=(4.5e5, 40e5)), Truth()).write(tmp_path)) as test_run:
        plant = Plant(test_run)
        waits = [bool(plant.decide(value("inertia", PUMPS, 1.11**step)).waiting) for step in (1, 2)]
    assert waits == [False, True]


def test_an_unproven_value_falls_back_on_the_last_that_was_vouched_for(plant):
    def vouched():
        calibrations = Calibrations(plant.site)
        model = vouched_model(calibrations, plant.model, calibrations.current())
        return model and model.pumps["PU1"].inertia

    found = []
    for inertia, grounds in ((2.2, "proven"), (2.25, None), (2.3, None), (2.1, None)):
        assert plant.decide(value("inertia", PUMPS, inertia, grounds)).accepted
        found.append(vouched())
    assert found == [None, 2.2, 2.2, 2.1]


@pytest.mark.parametrize(("meter", "is_proof"), [('"flow", element = "P1"', True), ('"demand", element = "N2"', False)])
def test_a_smaller_flow_is_proven_only_by_a_meter_that_it_passes(tmp_path, meter, is_proof):
    path = Case(DESIGN, Truth()).write(tmp_path, more=f'FT = {{ measures = {meter}, unit = "l/s" }}')
    with opened(path) as test_run:
        plant, fitted = Plant(test_run), (value("roughness", PIPES, 0.2),)
        plant.store.append([Samples("FT", np.array([int(START.timestamp() * 1e6)]), np.ones(1), np.zeros(1, np.uint8))])
        proposal = Calibrations(plant.site).propose(plant.model, "steady", fitted, Score(2.0, 0.05, 100), START)
        claim = steady_claim(plant.store, plant.model, SteadyResult(proposal, fitted, {}, (), ()), ())
        assert bool(decide(plant.site, plant.model, claim, START).accepted) == is_proof


def test_a_rollback_to_a_flagged_version_says_so(plant, tmp_path):
    plant.store_as_released()
    plant.decide(value("inertia", PUMPS, 0.9, "proven"))
    assert "raised from 1 to 2.2" in run("calibrations", "rollback", tmp_path / "site.toml")
