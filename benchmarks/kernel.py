"""Inside the time step: the bare loop that bounds it, and the share that each part takes."""

import time

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from surgewatch.transient.kernel import step
from surgewatch.transient.kernel.lanes import larger, smaller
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


@compiled
def _bare_loop(c_plus, c_minus, friction, highest, lowest, steps):
    half, count = np.float32(0.5), len(friction)
    for done in range(steps):
        shift = done % 512
        plus, minus = c_plus[512 - shift : 512 - shift + count], c_minus[shift : shift + count]
        for point in range(count):
            head, flow = half * (plus[point] + minus[point]), half * (plus[point] - minus[point])
            loss = friction[point] * abs(flow) * flow
            highest[point], lowest[point] = larger(highest[point], head), smaller(lowest[point], head)
            plus[point] -= loss
            minus[point] += loss


def bare_seconds_a_point(points):
    """Friction and envelopes in float32, with no nodes and no cavities."""
    waves = np.random.default_rng(0).normal(size=(2, points + 512)).astype(np.float32)
    arrays = *waves, np.full(points, 1e-6, np.float32), *np.zeros((2, points), np.float32)
    steps, times = 200_000_000 // points, []
    for _ in range(4):
        began = time.perf_counter()
        _bare_loop(*arrays, steps)
        times.append(time.perf_counter() - began)
    return min(times) / steps / points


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
