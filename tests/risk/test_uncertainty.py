import json
import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from surge_plants import POWER_FAILURE, differing, roughened, write_site
from surgewatch.calibration.parameters import Parameter, apply_parameters
from surgewatch.core.display import Display
from surgewatch.errors import InputError, SurgewatchError
from surgewatch.network.model import Assumption
from surgewatch.network.scenario import Scenario
from surgewatch.risk.assessment import AbandonedError
from surgewatch.risk.contingencies import Contingency, find_contingency
from surgewatch.risk.pool import Pool
from surgewatch.risk.sampling import STATED, design
from surgewatch.risk.uncertainty import describe_uncertainty, estimate_uncertainty
from systems import build, gravity_main, gravity_main_files, run, shut, write_model

SLAM = Contingency("slam", "scenario", "A slam", Scenario(events=(shut(),), duration=2.0))
LIMIT = '[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "25.3 bar"\n'


def ensemble(model, contingency=SLAM, **options):
    return estimate_uncertainty(model, model.design_state, contingency, **options)


@pytest.fixture(scope="module")
def main():
    return gravity_main(LIMIT)


def test_band_and_probability_follow_joukowsky(main):
    """The rise is proportional to the wave speed and to the surge's error, so it is log-normal."""
    found, steady = ensemble(main, nodes=["N1"], members=60), 150 * main.fluid.specific_weight
    rise, spread = main.fluid.density * 1000, math.hypot(STATED["wave_speed"], STATED["surge_error"])
    expected = rise * np.exp(spread * np.array([-1.645, 0, 1.645]))
    assert np.array(found.highest) - steady == pytest.approx(expected, rel=0.025)
    assert found.crossing_probability == pytest.approx(
        1 - NormalDist(0, spread).cdf(math.log((25.3e5 - steady) / rise)), abs=0.07
    )
    assert found.margin.low == pytest.approx(25.3e5 - found.highest.high)
    assert str(found.matters_most) == "the wave speed of P1"
    band = found.nodes["N1"]
    assert band.highest == pytest.approx(found.highest, rel=1e-4)
    assert np.interp(1.0, band.time, band.high) - steady == pytest.approx(expected[2], rel=0.025)


def test_the_band_is_wide_for_a_guess_and_narrow_once_calibrated(main):
    guessed = replace(main, assumptions=(Assumption("wave_speed", ("P1",), "a guess"),))
    measured = (
        Parameter("wave_speed", ("P1",), 1000, 995, 1005, True),
        Parameter("surge_error", (), 0.01, 0.01, 0.01, True),
    )
    unsure = [replace(measured[0], determined=False)]
    models = guessed, apply_parameters(guessed, unsure), main, apply_parameters(guessed, measured)
    wide, still_wide, moderate, narrow = (np.ptp(ensemble(model, members=12).highest) for model in models)
    assert wide == still_wide > 2 * moderate > 8 * narrow > 0


def test_the_band_holds_nine_peaks_in_ten_of_plants_drawn_independently(tmp_path):
    _, model = write_site(tmp_path)
    failure = Contingency("trip:all", "trip", "", Scenario(events=POWER_FAILURE, duration=16.0))
    found, random, held = ensemble(model, failure, nodes=["N1"]), np.random.default_rng(5), []
    for _ in range(150):
        plant = roughened(differing(model, *np.exp(random.normal(0, [0.07, 0.12, 0.2]))), random)
        peak = run(plant, *POWER_FAILURE, duration=16, time_step=0.005).traces.head["N1"].max()
        held.append(
            found.nodes["N1"].highest.low <= peak * model.fluid.specific_weight <= found.nodes["N1"].highest.high
        )
    assert 0.85 <= np.mean(held) <= 0.95


def test_the_design_is_stratified_and_uncorrelated():
    table = design(30, 6, seed=3)
    strata = np.floor(np.vectorize(NormalDist().cdf)(table) * 30)
    assert (np.arange(30) == np.sort(strata, axis=0).T).all()
    assert np.abs(np.corrcoef(table.T) - np.eye(6)).max() < 0.12


def test_threads_give_the_same_result_and_the_work_can_be_abandoned(main):
    def give_up(share):
        if share > 0.2:
            raise AbandonedError

    alone = ensemble(main, members=10).margin
    assert ensemble(main, members=10, pool=Pool(2)).margin == alone != ensemble(main, members=10, seed=1).margin
    with pytest.raises(AbandonedError):
        ensemble(main, progress=give_up, pool=Pool(2))


def test_bad_requests_and_failed_simulations_give_no_band(main):
    with pytest.raises(InputError, match='did you mean "N1"'):
        ensemble(main, nodes=["n1"])
    with pytest.raises(InputError, match="at least 10 members"):
        ensemble(main, members=3)
    with pytest.raises(SurgewatchError, match="30 of the 30 simulations"):
        ensemble(main, replace(SLAM, scenario=SLAM.scenario.model_copy(update={"time_step": 1e-9})))


def test_screen_adds_bands_only_near_a_limit(tmp_path, cli):
    scenario = '[scenarios.nudge]\nevents = [{ kind = "valve_move", valve = "V1", to = 0.99 }]\n'
    path = write_model(tmp_path, *gravity_main_files(f'closing_time = "1 s"\n{LIMIT}{scenario}'))
    done = cli("screen", path, "--uncertainty", "--duration", "9 s", "--json")
    near, far = json.loads(done.stdout)["contingencies"]
    assert (near["name"], near["severity"], far["uncertainty"]) == ("close:V1", "warning", None)
    assert 0.1 < near["uncertainty"]["crossing_probability"] < 0.5
    assert near["uncertainty"]["margin_pa"]["low"] < 0 < near["margin_pa"] < near["uncertainty"]["margin_pa"]["high"]
    assert near["uncertainty"]["matters_most"]["parameter"] == "wave_speed"


def test_the_sentence_gives_no_lowest_pressure_for_a_part_that_is_cut_off():
    network = "[JUNCTIONS]|N1 0 0|N2 0 0|N3 0 5|[RESERVOIRS]|R1 40|[VALVES]|V1 N1 N2 200 TCV 5"
    network += "|[PIPES]|P1 R1 N1 300 200 130|P2 N2 N3 300 200 130"
    model = build(
        network, f'{LIMIT}[nodes.R1]\nelevation = "0 m"\n[valves.V1]\nkind = "linear"\nclosing_time = "5 s"\n'
    )
    said = describe_uncertainty(ensemble(model, find_contingency(model, "close:V1"), members=10), Display())
    assert said.startswith("None of 10") and "cut off has no lower limit" in said and "lowest" not in said
