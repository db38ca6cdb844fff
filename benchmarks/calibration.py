"""How well surge calibration recovers simulated plants, and how often the 90 % band holds their true peak.

Usage: python benchmarks/calibration.py [recovery | uncalibrated | calibrated] [PLANTS]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from surge_plants import (
    ONE_TRIP,
    POWER_FAILURE,
    RESTART,
    SETTINGS,
    START,
    VESSEL,
    differing,
    operate,
    recorded,
    roughened,
    true_traces,
    write_site,
)
from surgewatch.calibration.transient.calibrate import recalibrate_transient
from surgewatch.calibration.transient.fitting import fit
from surgewatch.calibration.versions import calibrated_model
from surgewatch.history.store import Store
from surgewatch.network.scenario import Scenario
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.sampling import STATED
from surgewatch.risk.uncertainty import estimate_uncertainty
from surgewatch.transient.setup.grid import travel_times
from surgewatch.transient.simulation import simulate

AIMS = {"wave speed": 0.01, "inertia": 0.1, "air volume": 0.1, "peak before": 0.05, "peak after": 0.05}
FAILURE = Contingency("trip:all", "trip", "A power failure", Scenario(events=POWER_FAILURE, record=("N1",)))


def far_from(model, seed):
    random = np.random.default_rng(seed)
    inertia, air = np.exp(random.uniform(np.log([0.5, 0.5]), np.log([2.0, 1.6])))
    return roughened(differing(model, random.uniform(0.75, 1.1), inertia, air, random.uniform(0, 2)), random)


def true_pressures(plant):
    return true_traces(plant, POWER_FAILURE, ("N1",), 30.0).head["N1"] * plant.fluid.specific_weight


def peak_error(model, truth):
    peak = simulate(model, FAILURE.scenario).traces.head["N1"].max() * model.fluid.specific_weight
    return (peak - truth.max()) / np.ptp(truth)


def recovered(folder, settings, seed):
    """The whole way: the plant's log, the store, event detection, state estimation and the fit."""
    site, model = write_site(Path(tempfile.mkdtemp(dir=folder)), settings)
    plant = far_from(model, seed)
    with Store(site) as store:
        operate(site, model, plant, store, [ONE_TRIP, RESTART], seed=seed, apart=220.0)
        began = time.process_time()
        result, _ = recalibrate_transient(site, model, store, START)
        seconds = time.process_time() - began
    found, truth, true_inertia = calibrated_model(site, model), true_pressures(plant), plant.pumps["PU1"].inertia
    errors = {
        "wave speed": travel_times(plant).sum() / travel_times(found).sum() - 1,
        "inertia": found.pumps["PU1"].inertia / true_inertia - 1,
        "peak before": peak_error(model, truth),
        "peak after": peak_error(found, truth),
    }
    for name, vessel in plant.devices.air_vessels.items():
        errors["air volume"] = found.devices.air_vessels[name].air_volume / vessel.air_volume - 1
    inertia = next(parameter for parameter in result.fitted if parameter.kind == "inertia")
    if abs(errors["inertia"]) > AIMS["inertia"]:
        said = f"{inertia.low:.2f} to {inertia.high:.2f}" if inertia.determined else "not determined"
        print(f"Missed in plant {seed}: inertia {true_inertia:.2f}, reported as {said}")
    return errors, seconds


def recovery(folder, plants=20):
    for label, settings in (("with a vessel", SETTINGS + VESSEL), ("without", SETTINGS)):
        rows, seconds = zip(*(recovered(folder, settings, seed) for seed in range(plants)), strict=True)
        print(f"{plants} plants {label}, {np.median(seconds):.1f} s of CPU a calibration")
        for name in rows[0]:
            errors = np.abs([row[name] for row in rows])
            within = f"{np.sum(errors <= AIMS[name])} within {AIMS[name]:.0%}"
            print(f"  {name:12} median {np.median(errors):6.1%}  worst {errors.max():6.1%}  {within}")


def band(model, seed):
    return estimate_uncertainty(model, model.design_state, FAILURE, nodes=["N1"], seed=seed).nodes["N1"].highest


def report(bands, truths):
    low, _, high = np.transpose(bands)
    peaks, ranges = np.array([(truth.max(), np.ptp(truth)) for truth in truths]).T
    held = np.mean((low <= peaks) & (peaks <= high))
    error = np.sqrt(held * (1 - held) / len(peaks))
    print(
        f"{len(peaks)} plants: the band holds {held:.1%} (standard error {error:.1%}), "
        f"{np.mean(peaks > high):.1%} lie above it; median width {np.median((high - low) / ranges):.1%} of the range"
    )


def uncalibrated(folder, plants=400):
    _, model = write_site(folder)
    bands, truths = [band(model, seed) for seed in range(20)], []
    for seed in range(plants):
        random = np.random.default_rng(1000 + seed)
        factors = np.exp(random.normal(0, [STATED[kind] for kind in ("wave_speed", "inertia", "air_volume")]))
        truths.append(true_pressures(roughened(differing(model, *factors), random)))
    report([bands[seed % len(bands)] for seed in range(plants)], truths)


def calibrated(folder, plants=120):
    _, model = write_site(folder)
    bands, truths = [], []
    for seed in range(plants):
        plant = far_from(model, 3000 + seed)
        record = recorded(plant, ONE_TRIP, ("N1", "MID"), noise=0.1, seed=seed)
        bands.append(band(fit(model, [record]).model, seed))
        truths.append(true_pressures(plant))
    report(bands, truths)


if __name__ == "__main__":
    for measure in (recovery, uncalibrated, calibrated):
        if sys.argv[1:2] in ([], [measure.__name__]):
            print(measure.__name__)
            with tempfile.TemporaryDirectory() as scratch:
                measure(Path(scratch), *map(int, sys.argv[2:3]))
