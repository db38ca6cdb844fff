"""The compiled cache, and the list of devices."""

import os
import pkgutil
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import surgewatch
from surgewatch.network.scenario import Scenario
from surgewatch.transient import devices
from surgewatch.transient.devices import air_valve, emitter, registry, relief_valve
from surgewatch.transient.kernel import characteristics, newton, nodes, step
from surgewatch.transient.kernel.fingerprint import fingerprint
from surgewatch.transient.setup.assembly import assemble
from surgewatch.transient.setup.circuit import Circuit
from systems import TRIP, gravity_main, rising_main, shut


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (characteristics, "FRICTION_LIMIT", 0.4),
        (newton, "HEAD_TOLERANCE", 1e-3),
        (air_valve, "CHOKING_RATIO", 0.5),
        (devices.connection, "throttled", air_valve.law),
        (nodes, "larger", nodes.smaller),
        (nodes.Nodes, "_fields", nodes.Nodes._fields[::-1]),
    ],
)
def test_fingerprint_follows_constants_callees_and_layouts(monkeypatch, module, name, value):
    before = fingerprint(step.advance.py_func)
    monkeypatch.setattr(module, name, value)
    assert fingerprint(step.advance.py_func) != before


def test_fingerprint_refuses_what_it_cannot_follow(monkeypatch):
    monkeypatch.setattr(newton, "HEAD_TOLERANCE", np.ones(1))
    with pytest.raises(TypeError, match="ndarray"):
        fingerprint(step.advance.py_func)


def test_cache_is_renamed_by_an_edit_to_compiled_code_and_by_no_other(tmp_path):
    copy = shutil.copytree(Path(surgewatch.__file__).parent, tmp_path / "surgewatch", ignore=lambda *_: ["__pycache__"])

    def cache_name():
        script = "from surgewatch.transient.kernel.step import advance; print(advance._cache._impl.filename_base)"
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True).stdout

    def edit(module, old, new):
        path = copy / "transient" / module
        assert old in path.read_text(encoding="utf-8")
        path.write_text(path.read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8")

    for module in ("simulation.py", "outcome.py", "result.py", "setup/timing.py", "devices/air_vessel.py"):
        edit(module, "\nfrom ", "\nUNUSED = 1\nfrom ")
    assert cache_name().decode().strip() == step.advance._cache._impl.filename_base
    edit("devices/connection.py", "2 * friction", "3 * friction")
    assert cache_name().decode().strip() != step.advance._cache._impl.filename_base


def test_only_the_first_run_compiles_and_says_so_once_for_all_threads(tmp_path):
    (tmp_path / "small.py").write_text("""
import logging
from concurrent.futures import ThreadPoolExecutor
from surgewatch.transient.kernel.compiled import entry_point
logging.basicConfig(level=logging.INFO)
@entry_point
def double(value):
    return 2 * value
assert list(ThreadPoolExecutor(2).map(double, [1, 2])) == [2, 4]
""")
    runs = [subprocess.run([sys.executable, tmp_path / "small.py"], capture_output=True, check=True) for _ in range(2)]
    assert [done.stderr.count(b"Compiling") for done in runs] == [1, 0]


def test_every_module_that_declares_a_device_is_in_the_list():
    modules = [module.name for module in pkgutil.iter_modules(devices.__path__)]
    declared = {name for name in modules if hasattr(import_module(f"{devices.__name__}.{name}"), "DEVICE")}
    assert declared == set(registry.MODULES)


def circuit_of(model, *events):
    return Circuit(model, model.design_state, Scenario(events=events), 0.01)


def test_unlisted_device_is_refused_even_with_the_fields_of_a_listed_one():
    circuit = circuit_of(gravity_main())
    circuit.add_device(replace(emitter.DEVICE), "TWIN", branch=circuit.add_outlet("TWIN", 0))
    with pytest.raises(TypeError, match="TWIN"):
        assemble(circuit, np.float32)


def test_branch_follows_one_law_only():
    circuit = circuit_of(gravity_main())
    branch = circuit.add_outlet("A", 0)
    circuit.add_device(emitter.DEVICE, "A", branch=branch)
    with pytest.raises(ValueError, match="another device"):
        circuit.add_device(relief_valve.DEVICE, "B", branch=branch)


def pending_at(seconds, model, *events):
    assembly, done, found = assemble(circuit_of(model, *events), np.float32), 0, []
    for time in seconds:
        step.advance(assembly.system, done, np.zeros((round(time / 0.01) - done, 0)))
        done = round(time / 0.01)
        found.append(registry.pending(assembly.circuit, assembly.system.devices, time))
    return found


def test_air_pocket_is_pending_from_the_return_of_the_wave():
    valve = '[air_valves.A]\nnode = "N1"\ninflow_diameter = "100 mm"\noutflow_diameter = "20 mm"'
    assert pending_at([1.9, 2.1], gravity_main(valve, head=20, length=1000), shut()) == [False, True]


def test_anticipating_valve_is_pending_until_its_cycle_is_over():
    valve = """[anticipating_valves.SA]\nnode = "N1"\nlow_pressure = "10 bar"\ndiameter = "30 mm"
        opening_time = "1 s"\nhold_time = "1 s"\nclosing_time = "1 s"
    """
    assert pending_at([0, 2.9, 3.1], rising_main(valve), TRIP) == [False, True, False]
