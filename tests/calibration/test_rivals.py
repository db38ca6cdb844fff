"""The plants are built from .inp files of their own, and simulated on a finer grid than the fit's."""

from dataclasses import replace

import numpy as np
import pytest

from surgewatch.calibration.transient.examination import examine
from surgewatch.calibration.transient.records import HeadTrace, Recording
from surgewatch.network.model_file.loading import load_model
from unlike_plants import START, Case, Design, Truth


def examined(folder, design, truth, *, response_time=0.0, rate=50, **options):
    case = Case(design, truth)
    model = load_model(case.write(folder).with_name("model.toml"))
    logged = case.samples(1, START, 15.0 if design.pumped else 22.0)[0]
    every = slice(None, None, 50 // rate)
    time, head = logged.times_us[every] / 1e6 - START.timestamp(), logged.values[every] / model.fluid.specific_weight
    trace = HeadTrace("LOG", "N0", time, head, response_time=response_time)
    return examine(model, Recording(model.design_state, design.steps[0], 1.0, (trace,), 3.0, **options))


def values(examination):
    return {each.kind: each for each in examination.fit.parameters if each.determined}


def standing(examination, how):
    return {each.rival.kind: each.rival for each in examination.explanations if each.standing == how}


def test_a_plant_as_modelled_rules_out_every_rival_and_proves_its_values(tmp_path):
    found = examined(tmp_path, Design(), Truth(wave_speed=0.9, inertia=1.4))
    assert (len(standing(found, "unsupported")), found.doubts) == (5, ())
    for kind, true in (("wave_speed", 900), ("inertia", 1.4)):
        assert (values(found)[kind].value, values(found)[kind].grounds) == (pytest.approx(true, rel=0.02), "proven")


@pytest.mark.parametrize(
    ("truth", "kind", "place", "sizes", "proven"),
    [
        (Truth(course=((7.0, 0.0),)), "ramp", ("PU1",), (7.0,), {"wave_speed"}),
        (Truth(lag=0.7), "sensor_damping", ("LOG",), (0.7,), {"wave_speed", "inertia"}),
        (Truth(pocket=(4, 0.01)), "air_pocket", ("N2",), (0.01,), set()),
        (Truth(branch=(2, 400, 200)), "side_branch", ("N1",), (400, 0.2), set()),
        (Truth(valve_power=1.5), "valve_characteristic", ("V1", "linear"), (1.5,), set()),
    ],
)
def test_the_true_rival_is_found_and_sized_and_bends_no_value(tmp_path, truth, kind, place, sizes, proven):
    found = examined(tmp_path, Design(pumped=kind != "valve_characteristic"), replace(truth, wave_speed=0.93))
    ((shown, rival),) = standing(found, "supported").items()
    assert (shown, rival.place, rival.sizes) == (kind, place, pytest.approx(sizes, rel=0.08))
    assert values(found)["wave_speed"].value == pytest.approx(930, rel=0.01)
    assert {name for name, each in values(found).items() if each.grounds == "proven"} - {"damping"} == proven
    assert (found.unexplained > 0.04) == (not proven), "what the model lacks stays unexplained"


def test_a_stated_response_time_is_allowed_for(tmp_path):
    found = examined(tmp_path, Design(), Truth(inertia=0.8, lag=0.7), response_time=0.7)
    assert not standing(found, "supported")
    assert values(found)["inertia"].value == pytest.approx(0.8, rel=0.05)


@pytest.mark.parametrize("coasted", [(), ("PU1",)])
def test_a_noisy_record_leaves_the_ramp_open_unless_the_speed_tells(tmp_path, coasted):
    found = examined(tmp_path, Design(), Truth(inertia=1.5, noise=0.25e5), rate=10, coasted=frozenset(coasted))
    assert ("ramp" in standing(found, "possible")) == (not coasted)
    if not coasted:
        assert values(found)["inertia"].grounds is None
        assert any("the pump's speed during the stop would tell" in doubt for doubt in found.doubts)


def test_a_fault_that_is_no_rival_proves_nothing_and_widens_the_intervals(tmp_path):
    found = examined(tmp_path, Design(), Truth(loop=(1, 6, 250)))
    assert found.unexplained > 0.05
    assert not any(each.grounds for each in found.fit.parameters)
    assert np.log(values(found)["inertia"].high / values(found)["inertia"].low) > 0.15
