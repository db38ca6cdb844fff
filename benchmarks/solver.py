"""Where the solver's time goes, and what its fast path costs in accuracy. Linux only.

python benchmarks/solver.py FOLDER [PART...]

The parts are shares, large, process and agreement. FOLDER holds Net6.inp, BWSN_Network_2.inp and other networks.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import kernel
import numpy as np
from processes import ROOT, command, row
from rig import systems

from surgewatch.network.model_file.loading import load_model
from surgewatch.network.scenario import PumpTrip, Scenario
from surgewatch.risk.assessment import assessment_of
from surgewatch.risk.contingencies import derive_contingencies, running_pumps
from surgewatch.transient.simulation import simulate

SMALL_CASE = ROOT / "models" / "rising-main" / "protected.toml"
SECONDS, TIME_STEP = 60.0, 0.01
network = cache(load_model)


def power_failure(model):
    trip = PumpTrip(pumps=tuple(running_pumps(model, model.design_state)))
    return Scenario(events=(trip,), duration=SECONDS, time_step=TIME_STEP)


def shares(options):
    main, net6 = systems.gravity_main(length=10_000, roughness=130, bore=500), network(options.networks / "Net6.inp")
    closure = Scenario(events=(systems.shut(),), duration=10 * SECONDS, time_step=TIME_STEP)
    for work, model, scenario in (("10 km main", main, closure), ("Net6", net6, power_failure(net6))):
        result = min((simulate(model, scenario) for _ in range(3)), key=lambda result: result.solver_seconds)
        updates = result.steps * result.grid_points / result.solver_seconds
        row(work, f"{result.grid_points:,} points, {updates / 1e6:,.0f} million updates a second")
        cycles = kernel.cycles_a_step(model, scenario)
        row("", ", ".join(f"{part} {count / sum(cycles.values()):.0%}" for part, count in cycles.items()))


def large(options):
    path, costs = options.networks / "BWSN_Network_2.inp", []
    for model in (network(options.networks / "Net6.inp"), network(path)):
        results = [simulate(model, power_failure(model)) for _ in range(3)]
        costs.append(min(result.solver_seconds / result.steps / result.grid_points for result in results))
    ratio = costs[1] / costs[0]
    speed = SECONDS / min(result.solver_seconds for result in results)
    measured = f"{ratio:.2f} times Net6's cost a point; {speed:.0f} times real time"
    row(f"BWSN_Network_2, {results[0].grid_points:,} points", measured, "2 times", ratio <= 2)
    short, long = (
        command("simulate", path, "--trip", "all", "--duration", duration).megabytes for duration in ("10 s", "600 s")
    )
    row("", f"{short:.0f} MB for 10 s, {long:.0f} MB for 600 s", "under 1 GB", max(short, long) < 1000)


def process(_):
    with tempfile.TemporaryDirectory() as folder:
        runs = [command("simulate", SMALL_CASE, "--trip", "all", NUMBA_CACHE_DIR=folder) for _ in range(2)]
    first, second, said = runs[0].seconds, runs[1].seconds, runs[0].said
    measured = f"{second:.2f} s; the first took {first:.0f} s and said: {said.strip()}"
    row("`simulate` on a small case, second run", measured, "under 2 s", second < 2 and "Compiling" in said)


def agreement(options):
    """On each network, the power failure or else the first contingency.

    The plain path is also set against itself, with wave speeds that differ in their seventh digit.
    """

    def differences(fast, other):
        apart = np.maximum(np.abs(fast.head_max - other.head_max), np.abs(fast.head_min - other.head_min))
        return apart / max((other.head_max - other.head_min).max(), 0.01)

    for path in sorted(options.networks.glob("*.inp")):
        model = load_model(path)
        found = derive_contingencies(model, model.design_state, duration=SECONDS)
        for contingency in [case for case in found if case.name == "trip:all"] or found[:1]:
            nudged = replace(model, pipes=replace(model.pipes, wave_speed=model.pipes.wave_speed * (1 + 1e-7)))
            runs = ((model, False), (model, True), (nudged, True))
            fast, plain, again = (simulate(variant, contingency.scenario, plain=plain) for variant, plain in runs)
            ours, own = differences(fast.pipes, plain.pipes), differences(again.pipes, plain.pipes)
            severities = {
                assessment_of(model, model.design_state, contingency, result).severity for result in (fast, plain)
            }
            measured = f"{ours.max():.3%} at worst, {np.percentile(ours, 99):.3%} at 99 % of points; "
            measured += f"plain against itself {own.max():.3%}; {' and '.join(severities)}"
            row(f"Fast against plain, {path.stem}", measured, "0.5 %", ours.max() <= 0.005 and len(severities) == 1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (shares, large, process, agreement)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", type=Path, metavar="FOLDER")
    parser.add_argument("parts", nargs="*", metavar="PART")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {', '.join(unknown)}")
    print("| Work | Measured | Target | |\n|---|---|---|---|")
    for name in arguments.parts or parts:
        parts[name](arguments)
