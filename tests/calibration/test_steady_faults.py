"""Faults are named, and do not become roughness or offsets. Each plant is an edited .inp that EPANET solves."""

import re

import numpy as np
import pytest

from districts import District, Faults
from surgewatch.calibration.steady.calibrate import TooLittleDataError, calibrate_steady
from surgewatch.calibration.versions import Calibrations, calibrated_model
from surgewatch.history.store import Store
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag
from town import MONDAY, TAGS, Plant, at, write_site


def analysed(folder, faults, seed=1, **options):
    """The parameters by kind and first element, and the faults named. Whatever is determined must hold the truth."""
    district = District(folder, seed)
    district.record(faults, **options)
    parameters, said = district.analyse()
    at_the_end = faults if faults.hours.start < 44 and 70 in faults.hours else Faults()
    for parameter in parameters:
        if parameter.determined and (true := district.true_value(parameter, at_the_end)) is not None:
            assert parameter.low <= true <= parameter.high, parameter
    return {(parameter.kind, parameter.elements[0]): parameter for parameter in parameters}, said


def test_a_sound_district_whose_demand_jumps_is_not_accused(tmp_path):
    found, said = analysed(tmp_path, Faults(demand=1.3, hours=range(24, 1000)))
    assert said == []
    assert sum(parameter.determined for (kind, _), parameter in found.items() if kind == "roughness") >= 3


@pytest.mark.parametrize(
    ("tag", "factor", "message"),
    [
        ("inflow", 3.6, r"inflow reads .* times .* as if it were in m\^3/h and not l/s; it was left out"),
        ("inflow", 1000, "inflow reads .* times"),
        ("inflow", -1, "inflow counts against the direction of its link"),
        ("pJ12", 1.422, "pJ12 reads .* as if it were in psi and not m"),
    ],
)
def test_a_tag_in_the_wrong_unit_is_named_and_left_out(tmp_path, tag, factor, message):
    found, said = analysed(tmp_path, Faults(factors={tag: factor}), hours=36)
    assert len(said) == 1 and re.match(message, said[0])
    assert ("sensor_offset", tag) not in found


def test_when_every_pressure_is_in_the_wrong_unit_nothing_is_fitted(tmp_path):
    district = District(tmp_path, 1)
    district.record(Faults(factors=dict.fromkeys(district.offsets, 9.81)), hours=36)
    with pytest.raises(TooLittleDataError, match=r"no pressure can be believed: pJ01 .* in kPa and not m"):
        district.calibrate()


def test_a_demand_meter_in_the_wrong_unit_is_named(tmp_path):
    site, model = write_site(tmp_path, [*(tag for tag in TAGS if tag != "stored"), "works"])
    site = site.model_copy(update={"tags": site.tags | {"works": Tag(measures="demand", element="F", unit="l/s")}})
    plant, works = Plant(tmp_path, noise=0.02), model.network.nodes.index["F"]
    states = [plant.state(hour) for hour in range(12)]
    rows = [plant.values(state) | {"works": 3600 * state.demand[works]} for state in states]
    times = (int(MONDAY.timestamp()) + 3600 * np.arange(12)) * 10**6
    with Store(site) as store:
        store.append(
            [Samples(tag, times, np.array([row[tag] for row in rows]), np.zeros(12, np.uint8)) for tag in site.tags]
        )
        result = calibrate_steady(site, model, store, at(12))
    assert len(result.faults) == 1 and result.faults[0].startswith("works reads 3.6 times")
    assert all(
        parameter.value == pytest.approx(1, abs=0.05) for parameter in result.fitted if parameter.kind == "roughness"
    )


def test_a_leak_that_opens_is_dated_placed_and_put_in_force(tmp_path):
    district = District(tmp_path, 1)
    site = district.record(Faults(leak=("J20", 3.0), hours=range(24, 1000)))
    result = district.calibrate()
    (said,) = result.faults
    assert re.match(r"about (2\.[5-9]|3(\.[0-5])?) l/s may leak near J20.*, since about 2024-01-09 00:00", said)
    assert all(found.low < 0 < found.high for found in result.fitted if found.kind == "sensor_offset")
    Calibrations(site).accept(result.proposal)
    in_force = calibrated_model(site, district.model).design_state
    assert in_force.emitter_flow == pytest.approx(district.plant.design_state.emitter_flow, abs=5e-4)


@pytest.mark.parametrize(
    ("hours", "message", "is_in_force"),
    [
        (range(1000), "near L2( or L1)?$", True),
        (range(14, 44), "from about 2024-01-08 14:00 until about 2024-01-09 20:00", False),
        (range(52, 1000), "since about 2024-01-10 04:00.* after the fitted period", False),
    ],
)
def test_an_old_a_mended_and_a_late_leak(tmp_path, hours, message, is_in_force):
    found, said = analysed(tmp_path, Faults(leak=("L2", 2.5), hours=hours))
    assert len(said) == 1 and "may leak near L2" in said[0] and re.search(message, said[0])
    assert (("leak", "L2") in found) == is_in_force


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        (
            Faults(offsets={"pJ20": -1.0}, hours=range(24, 1000)),
            r"pJ20 reads (0\.9|1\.[01]) m lower, since about 2024-01-09 00:00",
        ),
        (Faults(factors={"inflow": 1.6}, hours=range(24, 1000)), "inflow reads .* it was left out"),
    ],
)
def test_a_sensor_that_changes_is_no_leak(tmp_path, faults, message):
    _, said = analysed(tmp_path, faults)
    assert len(said) == 1 and re.match(message, said[0]) and "leak" not in said[0]


def test_a_reservoir_head_and_a_valve_setting_are_calibrated(tmp_path):
    found, said = analysed(tmp_path, Faults(head=76.0, setting=46.0), hours=72)
    assert found["reservoir_head", "R"].value == pytest.approx(76, abs=0.3)
    assert found["pressure_setting", "PRV"].value == pytest.approx(46, abs=0.4)
    assert [note.split(" is taken")[0] for note in said] == ["R", "PRV"]
    assert all(abs(parameter.value) < 0.5 for (kind, _), parameter in found.items() if kind == "sensor_offset")
