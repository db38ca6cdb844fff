"""rthym-moc on the same work as ours. Each function returns a run that is ready to be timed."""

import contextlib
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import rthym_moc

NET6 = Path(find_spec("wntr").origin).parent / "library" / "networks" / "Net6.inp"
WAVE_SPEED = 4000 * 0.3048
"""The peer's for a pipe without a wall, in m/s."""
TIME_STEP = 0.01


def _filled(item, **fields):
    for name, value in fields.items():
        setattr(item, name, value)
    return item


def _run(solver, seconds):
    """Without unsteady friction, as ours."""
    return solver.run(total_time=seconds, dt=TIME_STEP, k_bru=0.0)


def main(reaches, seconds):
    """Its wave speed cannot be set outright, so the pipe is as long as the same number of reaches takes."""
    solver, reach = rthym_moc.MOCSolver(), WAVE_SPEED * TIME_STEP / 0.3048
    solver.add_node(_filled(rthym_moc.NodeInput(), id="R1", type="PressureBoundary", head=492.0))
    solver.add_node(_filled(rthym_moc.NodeInput(), id="V1", type="Valve", diameter=20.0, current_setting=100.0))
    solver.add_node(_filled(rthym_moc.NodeInput(), id="R2", type="PressureBoundary", head=410.0))
    for name, start, end, count in (("P1", "R1", "V1", reaches), ("P2", "V1", "R2", 1)):
        pipe = _filled(rthym_moc.PipeInput(), id=name, from_node=start, to_node=end, length=count * reach)
        solver.add_pipe(_filled(pipe, diameter=20.0, roughness=130.0, flow_gpm=3200.0))
    solver.set_valve_schedule("V1", [(0.0, 100.0), (TIME_STEP, 0.0)])
    head = np.asarray(_run(solver, 2.5 * reaches * TIME_STEP)["node_head"]["V1"])
    returned = int(np.argmin(np.diff(head)))
    if abs(returned - 2 * reaches) > 5:
        raise RuntimeError(f"the peer's wave came back after {returned} steps, so its grid is not ours")
    return lambda: _run(solver, seconds)


def power_failure(network, pumps, seconds):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        solver = rthym_moc.load_inp(str(network))
    for pump in pumps:
        solver.set_pump_power(f"_PUMP_{pump}", False)
    return lambda: _run(solver, seconds)
