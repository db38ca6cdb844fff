"""Inside the time step: the share that each part takes."""

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from surgewatch.transient.kernel import step
from surgewatch.transient.run import LONGEST_LOG_STEPS
from surgewatch.transient.setup.assembly import assemble
from surgewatch.transient.setup.circuit import Circuit

PARTS = (
    "plain junctions",
    "stations and short pipes",
    "nodes to pipe ends",
    "pipes",
    "pipe ends to nodes",
    "envelope log",
)
compiled = numba.njit(error_model="numpy", fastmath={"contract"}, _nrt=False)


@intrinsic
def _cycles(_context):
    def generate(_context, builder, _signature, _arguments):
        counter = builder.module.declare_intrinsic("llvm.readcyclecounter", fnty=ir.FunctionType(ir.IntType(64), []))
        return builder.call(counter, [])

    return numba.int64(), generate


@compiled
def _timed_steps(system, spent):
    """The solver's own parts, in its order."""
    waves, nodes = system.waves, system.nodes
    for done in range(len(spent)):
        now, cycles, logs = (done + 1) * system.time_step, spent[done], (done + 1) % system.log_every == 0
        mark = _cycles()
        step.solve_junctions(system)
        mark = _add(cycles, 0, mark)
        step.solve_devices(system, now)
        mark = _add(cycles, 1, mark)
        step.finish_nodes(system)
        mark = _add(cycles, 0, mark)
        if logs:
            step.log_nodes(system, now)
            mark = _add(cycles, 5, mark)
        c_plus, c_minus = step.windows(waves, done + 1)
        for turn in range(len(waves.patches)):
            patch = waves.patches[step.in_turn(len(waves.patches), turn, done + 1)]
            step.reflect_from_nodes(waves, patch, c_plus, c_minus, nodes.head)
            mark = _add(cycles, 2, mark)
            step.sweep(waves, patch, c_plus, c_minus)
            mark = _add(cycles, 3, mark)
            if logs:
                step.log_points(system, patch, c_plus, c_minus, now)
                mark = _add(cycles, 5, mark)
            step.deliver_to_nodes(waves, patch, c_plus, c_minus, nodes.inflow)
            mark = _add(cycles, 4, mark)


@compiled
def _add(cycles, part, since):
    now = _cycles()
    cycles[part] += now - since
    return now


def cycles_a_step(model, scenario):
    """By part. The steps that the system has interrupted are left out."""
    steps = round(scenario.duration / scenario.time_step)
    system = assemble(Circuit(model, model.design_state, scenario, scenario.time_step), np.float32).system
    spent = np.zeros((steps, len(PARTS)), np.int64)
    _timed_steps(system._replace(log_every=LONGEST_LOG_STEPS), spent)
    whole = spent.sum(axis=1)
    return dict(zip(PARTS, spent[whole < 8 * np.median(whole)].mean(axis=0), strict=True))
