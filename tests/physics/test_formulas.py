import math

import numpy as np
import pytest
from fluids import fittings as reference_fittings
from fluids.friction import Colebrook

from surgewatch.errors import InputError
from surgewatch.physics import mixtures, pumps, waves
from surgewatch.physics.duty import HeadCurve
from surgewatch.physics.four_quadrants import characteristic
from surgewatch.physics.friction import resistance
from surgewatch.physics.friction_formulas import ROUGHNESS_FORMULAS, equivalent_friction_factor, friction_factor
from surgewatch.physics.materials import MATERIALS, find_material
from surgewatch.physics.pipe_flow import PipeRun, diameter_for_head, flow_for_head, pipe_loss
from surgewatch.physics.valves import VALVE_KINDS, loss_coefficient, loss_from_kv
from surgewatch.physics.water import water_properties

G = 9.80665


@pytest.mark.parametrize(("celsius", "density"), [(0, 999.8), (99.97, 958.4), (100, 958.4), (130, 934.8), (200, 864.7)])
def test_water_stays_liquid_and_matches_the_steam_tables(celsius, density):
    assert water_properties(273.15 + celsius).density == pytest.approx(density, abs=0.1)


@pytest.mark.parametrize("kind", VALVE_KINDS)
@pytest.mark.parametrize("open_loss", [0.0, 0.2, 8.0])
def test_a_valve_shuts_continuously(kind, open_loss):
    loss = loss_coefficient(kind, np.linspace(0, 1, 10_001), open_loss)
    assert (loss[0], loss[-1]) == (math.inf, open_loss)
    assert np.all(np.diff(loss[1:]) < 0)
    assert np.diff(1 / np.sqrt(1 + loss)).max() < 0.002


def test_valve_losses_match_the_published_points():
    assert loss_coefficient("gate", np.array([0.5, 0.25]), 0.0) == pytest.approx([2.2, 17], rel=0.025)
    assert loss_coefficient("butterfly", 1 - np.array([10, 40, 70]) / 90, 0.3) == pytest.approx([0.82, 11.1, 751.3])
    assert loss_coefficient("ball", 1 - np.array([10, 60]) / 82, 0.0) == pytest.approx([0.29, 206])
    assert loss_coefficient("linear", np.array([0.5]), 0.05) == pytest.approx([0.65])
    assert loss_from_kv(250, 0.15) == pytest.approx(reference_fittings.Kv_to_K(250, 0.15), rel=1e-3)


@pytest.mark.parametrize("pump_type", ["radial", "mixed", "axial"])
def test_four_quadrant_figures_are_the_published_ones(shared, pump_type):
    table = np.genfromtxt(shared / "reference" / "pump-characteristics.csv", delimiter=",", names=True)
    angle, head, torque = characteristic(pump_type)
    assert np.degrees(angle) == pytest.approx(table["angle_deg"], abs=1e-3)
    assert head == pytest.approx(table[f"head_{pump_type}"])
    assert torque == pytest.approx(table[f"torque_{pump_type}"])


def test_inertia_of_thorleys_example():
    assert pumps.estimate_inertia(685e3, 1480 * math.pi / 30) == pytest.approx(44.0, abs=0.05)


def test_resistance_in_laminar_flow_is_poiseuilles():
    flow = 0.6 * math.pi * 0.025**2
    head = resistance("D-W", 100.0, 0.05, 1e-3, np.array([0.6, -0.6]), 303e-6) * flow**2
    assert head == pytest.approx([32 * 303e-6 * 100 * 0.6 / (G * 0.05**2)] * 2)


def test_resistance_by_manning_and_by_colebrook():
    area = math.pi * 0.2**2
    assert resistance("C-M", 1.0, 0.4, 0.012, 1.0, 1e-6) * area**2 == pytest.approx(0.012**2 / 0.1 ** (4 / 3), 1e-4)
    exact = Colebrook(4e5, 1e-3) / (0.4 * 2 * G)
    assert resistance("D-W", 1.0, 0.4, 4e-4, 1.0, 1e-6) * area**2 == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(("law", "roughness"), [("H-W", 120.0), ("D-W", 1e-4), ("C-M", 0.012)])
def test_resistance_is_finite_at_rest(law, roughness):
    assert np.isfinite(resistance(law, 100.0, 0.3, roughness, np.zeros(2), 1e-6)).tolist() == [True, True]


@pytest.mark.parametrize("formula", ROUGHNESS_FORMULAS)
def test_each_formula_is_its_own_equation(formula):
    reynolds, wall = 1e5, 1e-3
    swamee_jain = 0.25 / math.log10(wall / 3.7 + 5.74 / reynolds**0.9) ** 2
    expected = {
        "colebrook": Colebrook(reynolds, wall),
        "serghides": Colebrook(reynolds, wall),
        "haaland": (1.8 * math.log10((wall / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2,
        "swamee-jain": swamee_jain,
        "churchill": swamee_jain,  # which it tends to in turbulent flow
        "altshul": 0.11 * (wall + 68 / reynolds) ** 0.25,
        "moody": 0.0055 * (1 + (2e4 * wall + 1e6 / reynolds) ** (1 / 3)),
        "blasius": 0.3164 / reynolds**0.25,
        "prandtl-karman": Colebrook(reynolds, 0.0),
        "nikuradse": (2 * math.log10(3.7 / wall)) ** -2,
        "shifrinson": 0.11 * wall**0.25,
    }
    assert friction_factor(reynolds, wall, formula).factor == pytest.approx(expected[formula], rel=5e-4)


def test_manning_is_chezy_with_c_from_the_hydraulic_radius():
    manning = equivalent_friction_factor("manning", 0.012, 0.4, 1.0, 1e-6).factor
    assert manning == pytest.approx(8 * G / (0.1 ** (1 / 6) / 0.012) ** 2, rel=1e-4)


@pytest.mark.parametrize("formula", ROUGHNESS_FORMULAS)
def test_flow_and_bore_invert_the_loss(formula):
    random = np.random.default_rng(1)
    for _ in range(6):
        length, diameter, velocity = 10 ** random.uniform([0, -1, -0.5], [5, 0.5, 1])
        pipe = PipeRun(length, diameter, 1e-3, 2.0, ("elbow-90",), formula)
        flow, viscosity = velocity * math.pi * diameter**2 / 4, random.choice([1e-6, 0.1])
        head = pipe_loss(pipe, flow, viscosity).head
        assert flow_for_head([pipe], head, viscosity) == pytest.approx(flow)
        assert diameter_for_head(pipe, flow, head, viscosity) == pytest.approx(diameter)


def test_a_three_point_curve_recovers_its_parabola():
    curve = HeadCurve(((0.0, 40.0), (0.1, 30.0), (0.15, 17.5)))
    assert (curve.head(0.05), curve.flow(37.5)) == pytest.approx((37.5, 0.05))


def test_wave_speed_of_a_thin_wall_is_kortewegs():
    expected = math.sqrt(2.2e6 / (1 + 2.2e9 * 100 / 207e9))
    assert waves.wave_speed(1000, 2.2e9, 1.0, 0.01, 207e9, 0.3, "joints") == pytest.approx(expected)


def test_a_thick_wall_is_lames():
    # An open-ended cylinder's bore stretches by (p/E) ((b^2 + a^2) / (b^2 - a^2) + nu).
    stretch = (0.06**2 + 0.05**2) / (0.06**2 - 0.05**2) + 0.46
    expected = 1 / math.sqrt(1000 * (1 / 2.2e9 + 2 * stretch / 1.4e9))
    assert waves.wave_speed(1000, 2.2e9, 0.1, 0.01, 1.4e9, 0.46, "joints") == pytest.approx(expected)


@pytest.mark.parametrize("name", MATERIALS)
def test_a_thinner_wall_always_slows_the_wave(name):
    wall = find_material(name.upper().replace(" ", "_"))
    ratios = np.linspace(5, 80, 151)
    speeds = [waves.wave_speed(1000, 2.2e9, ratio, 1.0, wall.youngs_modulus, wall.poisson_ratio) for ratio in ratios]
    assert np.all(np.diff(speeds) < 0)


def test_bubbly_water_has_woods_speed():
    assert waves.wave_speed_with_air(1480.0, 1000.0, 0.5) == pytest.approx(math.sqrt(101325 / 250), rel=1e-3)


def test_a_dilute_suspension_has_einsteins_viscosity():
    relative = mixtures.mixture_kinematic_viscosity(1.0, 1000.0, 1e-3, 1000.0)
    assert relative - 1 == pytest.approx(2.5e-3, rel=0.03)


def test_python_callers_are_told_which_argument_is_wrong():
    with pytest.raises(InputError, match=r"^diameter: must be greater"):
        PipeRun(length=10.0, diameter=-0.1)
    with pytest.raises(InputError, match=r"^flow: must be greater"):
        pipe_loss(PipeRun(10.0, 0.1), math.nan, 1e-6)
