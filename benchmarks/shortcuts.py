"""What a screening misses by ending early and leaving pipes out, against a brute-force run of our own solver.

python benchmarks/shortcuts.py [--each COUNT] NETWORK...

The brute force follows every pipe for five wave periods. A trap is then set where the screening saw least of what the
brute force found: that one pipe gets a limit which the surge crosses by a tenth. The screening must not call that ok.
"""

import argparse
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from surgewatch.network.model_file.loading import load_model
from surgewatch.risk.assessment import assess
from surgewatch.risk.case import Case
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.risk.guesses import with_standby_valves
from surgewatch.risk.limits import judge
from surgewatch.transient.simulation import simulate

PERIODS, CROSSED_BY = 5, 0.1
# Traps are set in pipes whose pressure changes by at least so many pascals.
SIZES = (2_000, 20_000, 100_000)


def margins(verdict):
    return np.array([verdict.upper_margins, verdict.lower_margins])


def traps(model, contingency):
    """Models with one limit tightened each."""
    state = model.design_state
    seen = assess(model, state, contingency, try_guesses=False)
    if not seen.is_safe or seen.evidence.supply_lost:
        return
    case = Case.of(model, state, contingency.scenario)

    def brute_force(events, seconds):
        timing = {"events": events, "duration": seconds, "time_step": seen.time_step}
        result = simulate(with_standby_valves(model, state), contingency.scenario.model_copy(update=timing))
        return margins(judge(model, state, result))

    room = brute_force((), seen.time_step)
    truth = brute_force(case.events, max(case.events_over + PERIODS * case.period, 2 * seen.duration))
    change = np.nan_to_num(room - truth)
    missed = np.nan_to_num(margins(seen.verdict) - truth) / np.maximum(change, 1.0)
    for side, link in {np.unravel_index(np.argmax(missed - 9 * (change < size)), room.shape) for size in SIZES}:
        if change[side, link] >= SIZES[0]:
            key = ("max_pressure", "min_pressure")[side]
            limits = getattr(model.pipes, key).copy()
            limits[link] += (2 * side - 1) * (truth[side, link] + CROSSED_BY * change[side, link])
            where = f"{key} of {model.network.links.ids[link]}, which changes by {change[side, link] / 1e5:.2f} bar"
            yield where, replace(model, pipes=replace(model.pipes, **{key: limits}))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", nargs="+", type=Path)
    parser.add_argument("--each", type=int, default=12, help="contingencies of a network, at most")
    options, counts = parser.parse_args(), Counter()
    for path in options.networks:
        model = load_model(path)
        contingencies = derive_contingencies(model, model.design_state)
        for contingency in contingencies[:: -(-len(contingencies) // options.each)]:
            for where, trapped in traps(model, contingency):
                found = assess(trapped, model.design_state, contingency, try_guesses=False)
                counts[found.severity] += 1
                if found.severity != "critical":
                    print(f"{found.severity} after {found.duration:.0f} s: {path.stem}, {contingency.name}, {where}")
        print(f"With {path.stem}: {dict(counts)}", flush=True)
    sys.exit(counts["ok"] > 0)


if __name__ == "__main__":
    main()
