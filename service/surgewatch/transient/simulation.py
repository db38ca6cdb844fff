"""Running a scenario as it is stated. What earns a verdict, by running on, refining and varying, is in `risk`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.network.model import Model
from surgewatch.network.scenario import Scenario
from surgewatch.network.state import SteadyState
from surgewatch.transient.result import Finding, Result
from surgewatch.transient.run import Progress, Run
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.timing import UNDISTURBED_DURATION, Timing, choose_time_step, choose_timing

# An open duration is extended up to this time or this work, whichever comes first.
LONGEST_EXTENSION = 900.0
MOST_EXTENSION_WORK = 2e9
# Envelopes have settled when they grow in a window by less than this share of their range, or this many metres.
SETTLED_SHARE = 0.005
SETTLED_HEAD = 0.02


def simulate(
    model: Model,
    scenario: Scenario,
    state: SteadyState | None = None,
    *,
    film: Sequence[str] = (),
    progress: Progress | None = None,
    most_work: float = math.inf,
    plain: bool = False,
) -> Result:
    """Simulate a scenario from a steady state, by default the .inp's own.

    `film` names pipes whose heads are kept for playing the wave. `progress` is told the share done, and may raise to
    abandon the run. A run of more than `most_work` point updates is refused. `plain` takes the float64 oracle.
    """
    circuit = Circuit(model, state or model.design_state, scenario, scenario.time_step or choose_time_step(model))
    run = Run(circuit, np.float64 if plain else np.float32)
    timing = choose_timing(circuit) if scenario.events and not scenario.duration else None
    least = timing.least if timing else scenario.duration or UNDISTURBED_DURATION
    run.plan(least, progress, most_work, film)
    run.load_kernel()
    if timing is None:
        run.advance_to(least)
        return run.result()
    longest = max(least, min(LONGEST_EXTENSION, run.seconds_for(min(most_work, MOST_EXTENSION_WORK))))
    growth = _advance_until_settled(run, timing, longest)
    result = run.result()
    if not growth:
        return result
    message = f"Pressures still reached new extremes, by {growth:.1f} m, when the run ended at {run.now:.0f} s."
    return replace(result, findings=(Finding("unsettled", "note", "duration", message, run.now), *result.findings))


def _advance_until_settled(run: Run, timing: Timing, longest: float) -> float:
    """By how much the envelopes still grew in the last window; zero when they had settled."""
    run.advance_to(timing.least - timing.window / 2)
    goal = timing.least
    while not run.diverged:
        before = _extremes(run)
        run.advance_to(goal)
        after = _extremes(run)
        growth = float((after - before).max())
        settled = growth <= max(SETTLED_SHARE * float(after.max()), SETTLED_HEAD)
        if goal >= longest or (settled and not run.open_cavities().any() and not run.device_is_busy()):
            return 0.0 if settled or run.diverged else growth
        goal = min(goal + timing.window, longest)
    return 0.0


def _extremes(run: Run) -> Floats:
    waves, nodes = run.system.waves, run.system.nodes
    place = run.assembly.grid.layout.place
    return np.concatenate(
        [waves.head_max[place], -waves.head_min[place], nodes.head_max, -nodes.head_min], dtype=np.float64
    )
