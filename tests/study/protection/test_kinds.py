"""Each kind of protection, sized by the search and judged by a closed form or a plain run on a finer grid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import systems
from study.protection.designs import FLYWHEEL, SWING, design, keeps_the_limits, kinds, lift, only, outfall, plain_run
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.surge_parameters import with_air_volumes
from surgewatch.study.protection.protected_file import write_protected

SUDDEN = '[scenarios.sudden]\nevents = [{ kind = "valve_move", valve = "V1", to = 0, over = "0.5 s" }]\n'
IMPEDANCE, FLOW = 1000 / (systems.G * systems.area(300)), systems.area(300)


def test_vessel_is_as_large_as_the_energy_of_the_column_needs():
    """The air does the work of stopping the column: I Q^2 / 2 is the integral of (H0 - H) dV, with H V^1.2 constant."""
    model = lift()
    protection = design(model, only("air_vessel"))
    (vessel,) = protection.model.devices.air_vessels.values()
    start, energy = 40 + 10.3, 1000 / (systems.G * systems.area(300)) * 0.05**2 / 2
    swelling = (start / 10.3) ** (1 / 1.2)
    least_air = energy / (start * (swelling - 1) - start * (1 - swelling**-0.2) / 0.2)
    assert vessel.node == "N1"
    assert least_air * swelling < vessel.volume < 4 * least_air * swelling

    (name,) = protection.model.devices.air_vessels
    for factor in (0.75, 1.25):
        varied = with_air_volumes(protection.model, {name: factor * vessel.air_volume})
        result = plain_run(varied, "trip:PU1")
        assert keeps_the_limits(varied, result)
        assert result.air_volume_max[name] < 0.9 * vessel.volume
    assert protection.verification.water_left[name] == pytest.approx(
        1 - result.air_volume_max[name] / vessel.volume, abs=0.02
    )


def test_stroke_is_little_longer_than_allievis_chain_needs():
    model = outfall()
    allowed = 100 + 0.9 * (15e5 / model.fluid.specific_weight - 100)

    def peak(seconds):
        times = np.arange(0, seconds + 8, 0.05)
        return systems.allievi(100, IMPEDANCE, FLOW, lambda time: max(1 - time / seconds, 0), 2.0, times).max()

    least = brentq(lambda seconds: peak(seconds) - allowed, 2.0, 30.0)
    assert least < design(model, only("stroke")).model.valves["V1"].closing_time < 1.6 * least


def test_relief_valve_is_the_first_size_that_passes_what_joukowsky_leaves():
    """At the head H the pipe still brings Q0 - (H - H0) / B, and the orifice has to pass that."""
    model = outfall(SUDDEN, closing=None)
    (valve,) = design(model, only("relief_valve", premium_for_ok=0)).model.devices.relief_valves.values()
    head = 100 + 0.9 * (15e5 / model.fluid.specific_weight - 100)
    area = (FLOW - (head - 100) / IMPEDANCE) / (0.6 * np.sqrt(2 * systems.G * head))
    assert valve.node == "N1"
    assert area < np.pi / 4 * valve.diameter**2 < 1.3**2 * area
    assert valve.set_pressure > 100 * model.fluid.specific_weight


def idle_pump():
    model = lift(FLYWHEEL.format(9), limit="4.9 bar", pump='start_time = "0.5 s"')
    with Hydraulics(model) as hydraulics:
        return model, hydraulics.solve(Conditions(speeds={"PU1": 0.0}))


VESSEL = '[air_vessels.AV]\nnode = "{}"\nvolume = "1.5 m^3"\nair_volume = "{} m^3"\n'
CURES = {
    "flywheel": (lambda: lift(), "trip:PU1"),
    "surge_tank": (lambda: lift(lift=20.0), "trip:PU1"),
    "one_way_tank": (lambda: lift(FLYWHEEL.format(2), lift=60.0, summit=45.0), "trip:PU1"),
    "air_valve": (lambda: lift(FLYWHEEL.format(2), lift=60.0, summit=45.0), "trip:PU1"),
    "bypass": (lambda: lift(suction=4.0, lift=25.0, flow=90.0), "trip:PU1"),
    "check_valve": (lambda: lift(VESSEL.format("TOP", 0.6), slam=SWING, first=20), "trip:PU1"),
    "vessel_air": (lambda: lift(VESSEL.format("N1", 1.3)), "trip:PU1"),
    "bursting_disc": (
        lambda: outfall(SUDDEN + "[fluid]\nsolids_fraction = 0.2\n", closing=None, limit="21 bar"),
        "sudden",
    ),
    "two_stage_stroke": (lambda: outfall(), "close:V1"),
}


@pytest.mark.parametrize("kind", CURES)
def test_cures(kind):
    build, contingency = CURES[kind]
    model = build()
    protection = design(model, only(kind))
    assert set(kinds(protection)) == {kind}
    assert not keeps_the_limits(model, plain_run(model, contingency))
    assert keeps_the_limits(protection.model, plain_run(protection.model, contingency))


def test_soft_start():
    model, idle = idle_pump()
    protection = design(model, only("soft_start"), [idle])
    assert kinds(protection) == ["soft_start"]
    assert not keeps_the_limits(model, plain_run(model, "start:PU1", idle))
    assert keeps_the_limits(protection.model, plain_run(protection.model, "start:PU1", idle))


def test_bare_inp_is_cured_over_the_ranges_of_its_guesses(tmp_path):
    """The tank's inlet is a pipe, which gets a valve; its kind and the wave speed stay unknown."""
    network = """[JUNCTIONS]|N1 0 0|[RESERVOIRS]|R1 100|[TANKS]|T1 90 4 0 5 15 0
        [PIPES]|MAIN R1 N1 900 200 130|INLET N1 T1 100 200 130|[CONTROLS]|LINK INLET CLOSED IF NODE T1 ABOVE 4.8"""
    source = systems.write_model(tmp_path, network).with_name("network.inp")
    protection = design(load_model(source), only("stroke"))
    written = load_model(write_protected(protection, source, tmp_path / "study"))
    assert kinds(protection) == ["stroke"]
    assert {(its.parameter, its.elements) for its in written.assumptions} == {
        (its.parameter, its.elements) for its in protection.model.assumptions
    }
    for kind in ("gate", "ball"):
        for speed in (250.0, 1450.0):
            valves = {"INLET": replace(written.valves["INLET"], kind=kind)}
            varied = replace(written, valves=valves, pipes=replace(written.pipes, wave_speed=np.full(2, speed)))
            assert keeps_the_limits(varied, plain_run(varied, "close:INLET", seconds=20.0))
