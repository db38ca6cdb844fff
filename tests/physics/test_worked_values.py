"""Textbook cases, through the command line. They were worked with g = 9.81 m/s^2, so heads differ by 0.03 %."""

import math

import pytest

WATER = "--density 1000kg/m3 --viscosity 1mm2/s"
MAIN = f"--flow 0.1m3/s --length 1km {WATER}"
TANK = "--length 10m --diameter 100mm --friction-factor 0.032 --fitting inlet --free-outflow"
NOZZLE = (
    "--length 5m --diameter 125mm --friction-factor 0.030 --k 0.6 --then '5 m, 150 mm, f=0.028, K=0'"
    " --then '5 m, 100 mm, f=0.032, K=0.34' --then '0 m, 75 mm, K=0.28' --free-outflow"
)
DRAIN = "drain --tank-diameter 1.2m --level 3m --diameter 100mm --discharge-coefficient 0.65"
OIL = "loss --density 960kg/m3 --viscosity 303e-6m2/s --velocity 0.6m/s --length 100m --diameter 50mm"
SURGE = "joukowsky --length 5km --wave-speed 1000m/s --velocity 1m/s --diameter 300mm --density 1000kg/m3"
PUMP = "--curve '100 l/s: 30 m' --density 1000kg/m3"  # H = 40 - 1000 Q^2


@pytest.mark.parametrize(
    ("line", "key", "expected", "last_digit"),
    [
        (f"loss {MAIN} --diameter 310mm --roughness 2mm", "velocity_m_s", 1.325, 0.001),
        (f"loss {MAIN} --diameter 310mm --roughness 2mm", "friction_factor", 0.0330, 0.0001),
        (f"loss {MAIN} --diameter 310mm --friction-factor 0.0330", "pressure_loss_pa", 93.4e3, 100),
        (f"loss {MAIN} --diameter 300mm --friction-factor 0.0330", "pressure_loss_pa", 110.1e3, 100),
        (f"diameter {MAIN} --roughness 2mm --head 93.4kPa", "diameter_m", 0.310, 0.001),
        (OIL, "reynolds", 99, 1),
        (OIL, "pressure_loss_pa", 223.4e3, 100),
        (f"flow --head 1m {TANK}", "velocity_m_s", 2.043, 0.001),
        (f"flow --head 3m {TANK}", "velocity_m_s", 3.539, 0.001),
        (f"flow --head 5m {TANK}", "velocity_m_s", 4.569, 0.002),
        (f"flow --head 9.5m {NOZZLE}", "flow_m3_s", 0.0408, 0.0001),
        (f"flow --head {9.5 * 9.81 + 25}kPa {NOZZLE} {WATER}", "flow_m3_s", 0.0459, 0.0001),
        ("orifice --diameter 60mm --discharge-coefficient 0.69 --head 0.9m", "flow_m3_s", 8.20e-3, 1e-5),
        (f"{DRAIN} --final-level 1.5m", "drain_time_s", 50.7, 0.1),
        (DRAIN, "drain_time_s", 173.3, 0.1),
        (
            "test-volume --length 40m --diameter 500mm --pressure 5MPa --bulk-modulus 2GPa",
            "added_volume_m3",
            0.0196,
            1e-4,
        ),
        ("water --temperature 100degC", "vapour_pressure_pa", 1.01e5, 1e3),
        ("water --temperature 130degC", "vapour_pressure_pa", 2.70e5, 1e3),
        (SURGE, "reflection_time_s", 10, 1e-9),
        (SURGE, "pressure_rise_pa", 1e6, 1e-3),
        (SURGE, "surge_energy_j", 176.7e3, 100),
        (f"{SURGE} --closing-time 0.5s", "surge_power_w", 353e3, 1e3),
        (f"{SURGE} --closing-time 30s", "surge_power_w", 5.9e3, 100),
        ("kv --kv 100 --diameter 100mm", "loss_coefficient", 15.99, 0.01),
        ("kv --kv 100 --flow 50m3/h --density 1000kg/m3", "pressure_drop_pa", 25e3, 1e-3),
        ("kv --cv 100 --pressure-drop 1psi --density 1000kg/m3", "flow_m3_s", 100 * 3.785412e-3 / 60, 1e-7),
        ("kv --flow 36m3/h --pressure-drop 0.25bar --density 1000kg/m3", "kv_m3_h", 72, 1e-6),
        ("thrust --pressure 10bar --diameter 300mm", "thrust_n", 70686, 1),
        ("thrust --pressure 10bar --diameter 300mm --outlet-diameter 150mm", "thrust_n", 70686 * 0.75, 1),
        (f"thrust --pressure 10bar --diameter 300mm --angle 60deg --velocity 10m/s {WATER}", "thrust_n", 77754, 1),
        # Thomson's 1.38 h^2.5, and Francis's 1.84 b h^1.5
        ("weir --angle 90deg --head 0.3m", "flow_m3_s", 0.068, 0.001),
        ("weir --width 1m --crest-height 0.6m --head 0.2m", "flow_m3_s", 0.165, 0.004),
        (f"duty {PUMP} --count 2 --static-head 10m --system-point '200 l/s: 30 m'", "flow_m3_s", 0.2, 1e-9),
        (
            f"duty {PUMP} --count 2 --arrangement series --static-head 50m --system-point '100 l/s: 60 m'",
            "head_m",
            60,
            1e-6,
        ),
        (f"duty {PUMP} --speed 50% --static-head 5m --system-point '50 l/s: 7.5 m'", "flow_m3_s", 0.05, 1e-9),
        (f"duty {PUMP} --efficiency 0.75 --static-head 30m --system-point '1 l/s: 30 m'", "shaft_power_w", 39227, 1),
        ("suction --level -3m --loss 0.5m", "npsh_available_m", 10.35 - 0.24 - 3.5, 0.01),
        (
            "suction --level 2m --loss 0m --temperature 130degC --surface-pressure 2.703bara",
            "npsh_available_m",
            2,
            0.01,
        ),
        ("suction --level 0m --loss 0m --altitude 1000m", "npsh_available_m", 9.18 - 0.24, 0.01),
    ],
)
def test_worked_value(calc, line, key, expected, last_digit):
    assert calc(line)[key] == pytest.approx(expected, abs=last_digit)


@pytest.mark.parametrize(("celsius", "expected"), [(10, 1.304), (20, 1.003), (60, 0.474), (100, 0.294)])
def test_viscosity_of_water(calc, celsius, expected):
    # The table is older than IAPWS 2008, which gives 1.306 at 10 degC.
    assert calc(f"water --temperature {celsius}degC")["kinematic_viscosity_m2_s"] == pytest.approx(
        expected * 1e-6, 2e-3
    )


def test_us_units_in_and_out(calc_text):
    # The US form of Hazen-Williams: 4.727 L q^1.852 / (C^1.852 d^4.871), in feet and cfs.
    text = calc_text(
        "loss --flow 1cfs --diameter 6in --length 1000ft --formula hazen-williams --coefficient 120 --units us"
    )
    head, unit = next(line for line in text.splitlines() if line.startswith("Head loss")).split()[2:]
    assert (float(head), unit) == (pytest.approx(4.727 * 1000 / (120**1.852 * 0.5**4.871), 1e-3), "ft")
    assert "448.8 gpm" in text


def test_dynamic_viscosity_is_divided_by_density(calc):
    assert calc("water --density 800kg/m3 --viscosity 80cP")["kinematic_viscosity_m2_s"] == pytest.approx(1e-4)


def test_duty_on_a_pipe_matches_the_closed_form(calc):
    steepness = 0.02 * 1000 / 0.3 / (2 * 9.80665 * (math.pi * 0.15**2) ** 2)
    found = calc(f"duty {PUMP} --static-head 20m --length 1km --diameter 300mm --friction-factor 0.02")
    assert found["flow_m3_s"] == pytest.approx(math.sqrt(20 / (1000 + steepness)))


def test_a_surge_is_total_up_to_the_reflection_time(calc):
    assert calc(f"{SURGE} --closing-time 10s")["total_surge"] is True
    slow = calc(f"{SURGE} --closing-time 40s")
    assert (slow["total_surge"], slow["slow_closure_rise_pa"]) == (False, pytest.approx(0.25e6))
