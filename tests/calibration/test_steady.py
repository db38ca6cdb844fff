import json

import numpy as np
import pytest
from typer.testing import CliRunner

from surgewatch.calibration.steady.calibrate import Periods, TooLittleDataError, calibrate_steady
from surgewatch.calibration.versions import Calibrations, Parameter, Score, apply, calibrated_model
from surgewatch.cli.commands.calibrations import command
from surgewatch.cli.loading import open_model
from surgewatch.core.database import StorageError
from surgewatch.errors import InputError
from surgewatch.estimation.estimator import Estimator
from surgewatch.estimation.operating_points import read_operating_points
from surgewatch.history.store import Store
from surgewatch.network.epanet.export import export_inp
from surgewatch.network.model_file.loading import load_model
from surgewatch.site.file import Site
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag
from town import MONDAY, TAGS, Plant, at, readings, write_site

BETTER = Score(2.0, 1.0, 50)


def record(site, plant, hours=48, offsets=None):
    factors = np.random.default_rng(2).normal(1.1, 0.1, hours)
    states = [plant.state(h, h % 5 < 3, 3 + np.sin(h / 3), demand_factor=factors[h]) for h in range(hours)]
    with Store(site) as store:
        plant.record(store, states, offsets)


def calibrate(site, model, **options):
    with Store(site) as store:
        return calibrate_steady(site, model, store, at(100), **options)


def find(result, kind, element):
    return next(parameter for parameter in result.fitted if parameter.kind == kind and element in parameter.elements)


def known(kind, elements, value, determined=True):
    return Parameter(kind, elements, value, value, value, determined)


def test_it_recovers_a_plant_that_differs_from_the_model(tmp_path):
    site, model = write_site(tmp_path)
    plant = Plant(tmp_path, noise=0.05, main=95, streets=90, lift=58 * 0.92)
    record(site, plant, offsets={"pC": 3 * model.fluid.specific_weight})
    result = calibrate(site, model)
    assert Calibrations(site).accept(result.proposal)
    assert result.score.rmse_after_m < result.score.rmse_before_m / 10
    assert result.score.fit_period[1] < result.score.held_out_period[0]
    for kind, element, true, within in [
        ("pump_wear", "PU1", 0.08, 0.01),
        ("roughness", "P1", 95 / 120, 0.04),
        ("roughness", "P7", 90 / 120, 0.06),
        ("sensor_offset", "pC", 3.0, 0.2),
    ]:
        found = find(result, kind, element)
        assert found.determined and found.low < true < found.high
        assert found.value == pytest.approx(true, abs=within)
    assert not find(result, "valve_loss", "V1").determined
    assert len(result.notes) == 2 and result.notes[0].startswith("pC is taken to read 3.0 m too high")

    values = plant.values(plant.state())
    values["pC"] += 3 * model.fluid.specific_weight
    assert Estimator(site, calibrated_model(site, model)).estimate(readings(values), MONDAY).pressure_rmse_m < 0.12
    assert Calibrations(site).accept(calibrate(site, model).proposal) is None


@pytest.mark.parametrize(("law", "sound", "rough"), [("D-W", 0.1, 1.5), ("C-M", 0.011, 0.014)])
def test_other_friction_laws(tmp_path, law, sound, rough):
    site, model = write_site(tmp_path, law=law, main=sound, streets=sound)
    record(site, Plant(tmp_path, noise=0.02, law=law, main=sound, streets=rough), 24)
    result = calibrate(site, model)
    assert result.score.rmse_after_m < result.score.rmse_before_m / 4
    assert find(result, "roughness", "P7").low < rough / sound < find(result, "roughness", "P7").high


def test_a_shut_valve_that_the_model_lacks_is_found_and_later_forgotten(tmp_path):
    site, model = write_site(tmp_path)
    shut, sound = Plant(tmp_path, noise=0.02, feeder="Closed"), Plant(tmp_path, noise=0.02)
    with Store(site) as store:
        sound.record(store, [(shut if hour < 24 else sound).state(hour) for hour in range(48)])
    result = calibrate(site, model, periods=Periods(end=at(24)))
    assert result.notes[:-1] == ("a valve may be shut or throttled at P7, or in line with it",)
    Calibrations(site).accept(result.proposal)
    calibrated = calibrated_model(site, model)
    (tmp_path / "out.inp").write_text(export_inp(calibrated))
    for variant in (calibrated, load_model(tmp_path / "out.inp")):
        assert variant.design_state.head == pytest.approx(shut.state().head, abs=0.3)

    Calibrations(site).accept(calibrate(site, model, periods=Periods(start=at(24))).proposal)
    assert calibrated_model(site, model).design_state.head == pytest.approx(sound.state().head, abs=0.1)


def test_a_shut_valve_of_the_model_is_found(tmp_path):
    site, model = write_site(tmp_path)
    record(site, Plant(tmp_path, noise=0.02, valve=1e7), 24)
    result = calibrate(site, model)
    assert result.notes[:-1] == ("a valve may be shut or throttled at V1, or in line with it",)
    # A loss coefficient never quite shuts it, so the aim is the sensors' stated accuracy and not their noise.
    assert result.score.rmse_after_m < site.twin.pressure_accuracy / model.fluid.specific_weight


def test_the_score_includes_an_inherited_offset(tmp_path):
    """The sensor is silent while the fit runs, and has been mended since its offset was found."""
    site, model = write_site(tmp_path, [tag for tag in TAGS if tag != "pC"])
    plant, store = Plant(tmp_path), Calibrations(site)
    with Store(site) as history:
        plant.record(history, [plant.state(hour) for hour in range(24)])
    store.accept(store.propose(model, "steady", [known("sensor_offset", ("pC",), 3.0)], BETTER, MONDAY))
    site, _ = write_site(tmp_path)
    with Store(site) as history:
        history.append([Samples.single("pC", at(20).timestamp(), plant.values(plant.state(20))["pC"])])
    assert calibrate(site, model).sensors["pC"] == pytest.approx((3, 3), abs=0.05)


def test_held_out_data_takes_no_part_in_the_fit(tmp_path):
    """The plant changes just where the held-out period begins."""
    site, model = write_site(tmp_path)
    sound, worn = Plant(tmp_path, noise=0.02), Plant(tmp_path, main=70)
    with Store(site) as store:
        sound.record(store, [(sound if hour < 12 else worn).state(hour) for hour in range(24)])
    result = calibrate(site, model, periods=Periods(fit_until=at(12)))
    assert find(result, "roughness", "P1").value == pytest.approx(1, abs=0.02)
    assert result.score.rmse_after_m > 1 and Calibrations(site).accept(result.proposal) is None


def test_a_frozen_sensor_is_not_calibrated_to(tmp_path):
    site, model = write_site(tmp_path)
    plant = Plant(tmp_path, noise=0.02)
    with Store(site) as store:
        times = (int(MONDAY.timestamp()) + 3600 * np.arange(24)) * 10**6
        store.append([Samples("pE", times, np.full(24, 2e5), np.zeros(24, np.uint8))])
    record(site, plant, 24)
    result = calibrate(site, model)
    assert "pE" not in result.sensors and "pE had no usable readings" in result.notes[-1]
    assert result.score.rmse_after_m < 0.1


@pytest.mark.parametrize(
    ("tags", "hours", "message"),
    [(["run"], 24, "needs a pressure or head tag"), (["pA"], 0, "no history of pA"), (TAGS, 6, "found 4 and 2")],
)
def test_too_little_data(tmp_path, tags, hours, message):
    site, model = write_site(tmp_path, tags)
    if hours:
        record(site, Plant(tmp_path), hours)
    with pytest.raises(TooLittleDataError, match=message):
        calibrate(site, model)
    assert not (site.data / "calibrations").exists()


def test_operating_points_hold_statuses_and_skip_switching_and_surges(tmp_path):
    site, _ = write_site(tmp_path, ["run", "pA", "level"])
    seconds = np.arange(600)
    pressure = np.where(seconds < 150, 6e5, 5e5) + 3e5 * np.sin(seconds) * ((seconds > 400) & (seconds < 410))
    with Store(site) as store:
        store.append([Samples("pA", (int(MONDAY.timestamp()) + seconds) * 10**6, pressure, np.zeros(600, np.uint8))])
        for tag, second, value in (("run", -9000, 1), ("run", 150, 0), ("level", -50, 2.5)):
            store.append([Samples.single(tag, MONDAY.timestamp() + second, value)])
        found = read_operating_points(site, store, MONDAY, at(1 / 6), 100)
    rows = {parameter.time.minute: tuple(parameter.readings[tag].value for tag in site.tags) for parameter in found}
    assert rows == {m: (1, 6e5, 2.5) if m < 2 else (0, 5e5, 2.5) for m in (0, 1, 3, 4, 5, 7, 8, 9)}


def test_versions_inherit_roll_back_and_branch(tmp_path):
    site, model = write_site(tmp_path)
    store = Calibrations(site)
    first = store.accept(store.propose(model, "steady", [known("roughness", ("P1", "P2"), 0.8)], BETTER, MONDAY))
    surge = [known("wave_speed", ("P1", "P2"), 900), known("damping", (), 2.0)]
    store.accept(store.propose(model, "transient", surge, BETTER, at(1)))
    assert store.accept(store.propose(model, "steady", [], Score(1.0, 1.1, 50), at(2))) is None
    late = store.propose(model, "steady", [], BETTER, at(2))
    third = store.accept(store.propose(model, "transient", [known("wave_speed", ("P2",), 700)], BETTER, at(2)))
    with pytest.raises(StorageError, match="meanwhile"):
        store.accept(late)
    assert Calibrations(site).current() == third and set(third.scores) == {"steady", "transient"}
    varied = open_model(tmp_path / "site.toml")
    assert (*varied.network.links.roughness[1:4], *varied.pipes.wave_speed[1:3], varied.damping) == (
        96,
        96,
        120,
        900,
        700,
        2,
    )
    assert (store.roll_back().version, store.roll_back(), store.roll_back(), store.current()) == (2, first, None, None)
    with pytest.raises(InputError, match="nothing to roll back"):
        store.roll_back()
    with pytest.raises(InputError, match="no calibration 9"):
        store.roll_back(9)
    fourth = store.accept(store.propose(model, "transient", surge, BETTER, at(3)))
    assert (fourth.version, fourth.parent, len(store.versions())) == (4, None, 4)


def test_applying_settles_assumptions_and_yields_to_later_edits(tmp_path):
    site, model = write_site(tmp_path)
    parameters = [
        known("roughness", ("P1", "P3", "gone"), 0.8),
        known("pump_wear", ("PU1",), 0.1),
        known("valve_loss", ("V1",), 500),
        known("wave_speed", ("P1", "gone"), 900),
        known("inertia", ("PU1",), 3.0, determined=False),
        known("air_volume", ("AV1", "gone"), 1.0),
    ]
    calibration = Calibrations(site).propose(model, "steady", parameters, BETTER, MONDAY)
    _, edited = write_site(tmp_path, streets=100)
    varied = apply(edited, calibration)
    assumed = {(assumption.parameter, name) for assumption in varied.assumptions for name in assumption.elements}
    assert ("wave_speed", "P1") not in assumed and {("wave_speed", "P2"), ("inertia", "PU1")} <= assumed
    assert (varied.pumps["PU1"].inertia, varied.devices.air_vessels["AV1"].air_volume) == (3.0, 1.0)
    text = (tmp_path / "town.inp").read_text()
    for old, new in (("1500 300 120", "1500 300 96"), ("C1 60 58", "C1 60 52.2"), ("TCV 2", "TCV 500")):
        text = text.replace(old, new)
    (tmp_path / "by-hand.inp").write_text(text)
    assert varied.design_state.head == pytest.approx(load_model(tmp_path / "by-hand.inp").design_state.head, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"), [('{"format": 2}', "newer"), ("{", "damaged"), ('{"format": 1}', "damaged")]
)
def test_a_newer_or_damaged_file_is_refused_and_can_be_rolled_past(tmp_path, text, message):
    site, model = write_site(tmp_path)
    store = Calibrations(site)
    store.accept(store.propose(model, "steady", [], BETTER, MONDAY))
    (site.data / "calibrations/0001.json").write_text(text)
    with pytest.raises(StorageError, match=message):
        calibrated_model(site, model)
    store.roll_back(0)
    assert calibrated_model(site, model) is model


def test_the_commands(tmp_path, cli):
    site, _ = write_site(tmp_path)
    path, original = tmp_path / "site.toml", (tmp_path / "town.inp").read_bytes()
    refused = cli("calibrate", path, "--apply")
    assert refused.returncode == 2 and "too little data" in refused.stderr
    plant = Plant(tmp_path, noise=0.02, main=90, lift=55)
    record(site, plant, 24)
    document = json.loads(cli("calibrate", path, "--apply", "--json", "--fit-until", "2024-01-08 14:00").stdout)
    assert document["rmse_after_m"] < 0.1 < document["rmse_before_m"] and document["version"] == 1
    assert document["held_out_period"][0] == at(14).isoformat()

    def run(action, *arguments):
        return CliRunner().invoke(command, [action, str(path), *map(str, arguments)])

    assert "1 (in force)" in run("list").stdout
    assert run("export", "-o", tmp_path / "out.inp").exit_code == 0
    assert load_model(tmp_path / "out.inp").design_state.head == pytest.approx(plant.state().head, abs=0.15)
    assert isinstance(run("export", "-o", tmp_path / "town.inp").exception, InputError)
    assert "No calibration is in force" in run("rollback").stdout
    assert json.loads(run("list", "--json").stdout)["current"] is None
    assert (tmp_path / "town.inp").read_bytes() == original


def test_exning(shared, tmp_path):
    folder = shared / "telemetry/exning"
    heads, demands = (
        np.genfromtxt(folder / name, delimiter=",", names=True) for name in ("heads_m.csv", "demands.csv")
    )
    tags, batch, times = {}, [], (int(MONDAY.timestamp()) + 3600 * np.arange(96)) * 10**6
    for table, measure, unit in ((heads, "head", "m"), (demands, "demand", "m^3/s")):
        for name in table.dtype.names[1:]:
            tags[measure + name] = Tag(measures=measure, element=name.replace("inlet_head", "reservoir_1"), unit=unit)
            batch.append(Samples(measure + name, times, table[name].copy(), np.zeros(96, np.uint8)))
    site = Site(model=folder / "exning.inp", data=tmp_path, tags=tags)
    with Store(site) as store:
        store.append(batch)
    result = calibrate(site, load_model(site.model), periods=Periods(fit_until=at(24), held_out_from=at(48)))
    score = result.score
    # Its misfit repeats from day to day, and a user near one logger draws water for some hours of each.
    assert not any(parameter.determined for parameter in result.fitted if parameter.kind == "roughness")
    assert all("valve may be shut" in fault for fault in result.faults)
    assert score.samples == 14 * 48
    assert score.rmse_before_m == pytest.approx(3.0, abs=0.1) and score.rmse_after_m < 0.385
