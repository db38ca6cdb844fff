import csv
import json

import numpy as np
import pytest
from pytest import approx

from surgewatch.network.scenario import Scenario
from surgewatch.transient.loads import peak_forces, surges
from systems import SMOOTH, G, area, build, gravity_main_files, rising_main_files, run, shut, write_model

CLOSURE = """[pipes.P1]
bends = [{ chainage = "1000 m", angle = "90 deg" }]
[scenarios.shut]
duration = "25 s"
record = ["N1", "V1"]
events = [{ kind = "valve_move", valve = "V1", to = 0, over = "0.5 s" }]
"""


def test_simulate_gives_thrust_energy_and_power_of_a_total_surge(cli, tmp_path):
    path = write_model(tmp_path, *gravity_main_files(CLOSURE, length=5000))
    result = json.loads(cli("simulate", path, "--scenario", "shut", "--json").stdout)
    peak = 150 * 1000 * G + 1e6
    assert result["pipes"]["P1"]["pressure_max_pa"] == approx(peak, rel=0.002)
    assert (result["steps"], len(result["traces"]["time_s"]), result["traces"]["flow_m3_s"]["V1"][-1]) == (
        2500,
        2501,
        0,
    )
    (surge,) = result["surges"]
    assert (surge["total"], surge["reflection_time_s"]) == (True, approx(10))
    assert (surge["energy_j"], surge["power_w"]) == approx((176.7e3, 353e3), rel=0.003)
    forces = {force["kind"]: force["force_n"] for force in result["forces"]}
    bend = np.sqrt(2) * (peak + 1000) * area(300)
    assert forces == approx({"valve": peak * area(300), "unbalanced": 1e6 * area(300), "bend": bend}, rel=0.002)


def test_slow_closure_is_partial_and_a_dead_end_takes_its_pressure_times_its_area():
    model = build(
        f"""[JUNCTIONS]|N1 0 0|E 0 0|[RESERVOIRS]|R1 150|R2 0|[PIPES]|P1 R1 N1 5000 300 {SMOOTH}|P2 N1 E 50 100 {SMOOTH}
        [VALVES]|V1 N1 R2 300 TCV {2 * G * 150}"""
    )
    scenario, result = Scenario(events=(shut(30),)), run(model, shut(30), duration=40)
    (surge,) = surges(model, model.design_state, scenario, result)
    assert (surge.is_total, surge.power) == (False, approx(5.9e3, rel=0.005))
    (end,) = (force for force in peak_forces(model, model.design_state, scenario, result) if force.kind == "end")
    assert end.newtons == approx(result.nodes.head_max[1] * model.fluid.specific_weight * area(100))


def test_undisturbed_run_has_no_traces_and_lists_its_assumptions(cli, tmp_path):
    write_model(tmp_path, *rising_main_files())
    result = json.loads(cli("simulate", tmp_path / "network.inp", "--duration", "2 s", "--json").stdout)
    assert (result["traces"], result["steps"]) == ({}, 200)
    assert {"wave_speed", "inertia"} <= {assumption["parameter"] for assumption in result["assumptions"]}


def test_out_writes_tables_and_plots_in_which_names_stay_text(cli, tmp_path):
    network, settings = rising_main_files()
    path = write_model(tmp_path, network.replace("P1 N1", "=1+1 N1").replace("N1", r"$\x_$"), settings)
    done = cli("simulate", path, "--trip", "PU1", "--duration", "5 s", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    with (tmp_path / "out" / "envelopes.csv").open(newline="") as file:
        first = next(csv.DictReader(file))
    assert (first["pipe"], float(first["head_min_m"])) == ("'=1+1", approx(150 - 50 / area(300) / G, abs=0.1))
    assert (tmp_path / "out" / "traces.csv").read_text().count("\n") == 502
    assert all((tmp_path / "out" / name).read_bytes().startswith(b"\x89PNG") for name in ("traces.png", "profile.png"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--trip", "PU2"], '--trip: the network has no pump "PU2" (did you mean "PU1"?)'),
        (["--scenario", "nothing"], 'there is no scenario "nothing"; there are: trip:PU1, trip:all'),
        (["--duration", "60"], '--duration: "60" needs a unit'),
        (["--record", "X9"], "--record: "),
    ],
)
def test_bad_arguments_are_named(cli, tmp_path, arguments, message):
    done = cli("simulate", write_model(tmp_path, *rising_main_files()), *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_screen_prints_the_worst_first(cli, tmp_path):
    path = write_model(tmp_path, *rising_main_files('[pipes."P?"]\nmax_pressure = "21 bar"', pumps=2))
    worst, *others = json.loads(cli("screen", path, "--json").stdout)["contingencies"]
    assert (worst["name"], worst["severity"], len(others)) == ("trip:all", "critical", 2)
    assert worst["margin_pa"] == approx(21e5 - 150 * 1000 * G - 0.05e6 / area(300), abs=3000)


def test_a_later_run_loads_the_solver_and_compiles_nothing(cli, tmp_path):
    path = write_model(tmp_path, *rising_main_files(pumps=2))
    assert cli("screen", path).returncode == 0
    again = cli("screen", path, cold=True)
    assert (again.returncode, again.stderr.count("Compiling")) == (0, 0)
