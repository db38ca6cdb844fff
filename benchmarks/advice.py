"""The advice: followed in the closed loop, against dense sweeps, and its times.

python benchmarks/advice.py loop [--first SEED] [--episodes COUNT] [--tell]
python benchmarks/advice.py sweep [MODEL...]
python benchmarks/advice.py speed [MODEL...]
"""

import argparse
import logging
import sys
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.model_file.loading import load_model
from surgewatch.risk.advice import adviser, questions
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.screening import screen
from surgewatch.simulator.demo import FOLDER
from surgewatch.simulator.demo.story import LEAST_AIR

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from closed_loop.advice_episode import run_episode

LEAST_CLEARED = 0.95
MODELS = Path(__file__).parents[1] / "models"
STEP, RANGE_ABOVE = 1.01, 4.0
# Where any value is said to be safe, the sweep has orders of magnitude to cover.
WIDE_STEP = 1.05


@dataclass(frozen=True, eq=False)
class SweptTrials(Trials):
    """Sweeps each setting once the search has answered."""

    outcomes: list = field(default_factory=list)

    def least(self, trial, lowest, start, highest):
        found = super().least(trial, lowest, start, highest)
        if found is not None:
            # Half a step off the answer, so that the sweep tries other values than the search did.
            low, high = (found.bare / STEP**12.5, found.bare * RANGE_ABOVE) if found.bare else (lowest, start)
            logs = np.log([max(low, lowest), min(high, highest), STEP if found.bare else WIDE_STEP])
            values = np.exp(np.arange(*logs))
            unsafe = values[~np.array(self.pool.map(lambda value: trial(self, value).is_safe, values), bool)]
            self.outcomes.append((found.bare, unsafe.max(initial=0.0), len(values)))
        return found


def questions_about(trials):
    model = trials.model
    for valve, settings in model.valves.items():
        if settings.operable is not False:
            yield f"closing {valve}", partial(questions.about_valve, trials, valve)
            yield f"opening {valve}", partial(questions.about_valve, trials, valve, opening=True)
    for pump in list(model.pumps)[:1]:
        yield f"pump {pump}", partial(questions.about_pump, trials, pump)
    for vessel in model.devices.air_vessels:
        yield f"vessel {vessel}", partial(questions.about_vessel, trials, vessel)


def sweep(options):
    ratios, zeros, misses, runs = [], 0, 0, 0
    for path in options.models or [*sorted(MODELS.glob("*/*.toml")), FOLDER / "model.toml"]:
        model = load_model(path)
        with Hydraulics(model) as hydraulics:
            trials = SweptTrials(model, model.design_state, hydraulics)
            for label, ask in questions_about(trials):
                ask()
                for bare, unsafe, count in trials.outcomes:
                    holds = unsafe <= bare <= 1.1 * unsafe
                    verdict = "" if holds else "  MISSED"
                    print(
                        f"{path.parent.name}/{path.stem}, {label}: {bare:.4g}; unsafe up to {unsafe:.4g}{verdict}",
                        flush=True,
                    )
                    ratios += [bare / unsafe] if bare and unsafe else []
                    zeros, misses, runs = zeros + (not bare), misses + (not holds), runs + count
                trials.outcomes.clear()
    print(f"{len(ratios)} limits at {min(ratios):.3f} to {max(ratios):.3f} times the highest unsafe value")
    print(f"{zeros} answers that any value is safe; {misses} missed in all; {runs:,} runs in the sweeps")
    return misses


def speed(options):
    """The CPU time of the first advice for each contingency that is not ok, each from a cold start."""
    for path in options.models or [FOLDER / "model.toml", MODELS / "booster-chain" / "model.toml"]:
        model = load_model(path)
        state = replace(model.design_state, air_volume={"AV1": LEAST_AIR} if path.parent == FOLDER else {})
        screened = screen(model, state)
        with Hydraulics(model) as hydraulics:
            for risk in (assessment for assessment in screened if assessment.severity != "ok"):
                began = time.process_time()
                advice = adviser.advise(Trials(model, state, hydraulics).knowing(screened), risk)
                seconds = time.process_time() - began
                print(f"{path.parent.name}, {risk.name}: {seconds:.1f} s. {advice.sentence}", flush=True)


def loop(options):
    logging.disable(logging.ERROR)
    outcomes = []
    for seed in range(options.first, options.first + options.episodes):
        outcomes.append(found := run_episode(seed))
        is_wrong = found.worse or ((found.brute_force or found.promised) and not found.cleared)
        if is_wrong or options.tell:
            print(f"{'WRONG ' * bool(is_wrong)}{found}", flush=True)
    alarmed = [found for found in outcomes if found.alarm]
    curable, followed = (
        [found for found in alarmed if found.brute_force],
        [found for found in alarmed if found.followed],
    )
    cleared, worse = sum(found.cleared for found in curable), sum(bool(found.worse) for found in followed)
    print(f"{len(outcomes)} episodes, {len(alarmed)} with an alarm; brute force finds a remedy in {len(curable)}")
    print(
        f"Following the first advice cleared {cleared} of those, and {sum(o.cleared for o in alarmed) - cleared} more"
    )
    print(f"{len(followed)} remedies followed: {dict(Counter(found.followed for found in followed))}")
    print(f"Something was worse after {worse}; {sum(o.promised and not o.cleared for o in followed)} broke a promise")
    print(f"{sum(found.start_needs_care for found in followed)} stopped a pump whose start is not ok")
    print(f"{sum(found.last_pump_warns for found in followed)} left one pump, whose own trip was then no longer ok")
    print(
        "A cause was named for a new alarm:", dict(Counter(o.cause_named for o in alarmed if o.cause_named is not None))
    )
    median, most = np.percentile([found.seconds for found in alarmed] or [0], (50, 100))
    print(
        f"First advice: {median:.1f} s of CPU in the median, {most:.1f} s at most; {time.process_time():.0f} s in all"
    )
    return bool(worse) or cleared < LEAST_CLEARED * len(curable)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = {"loop": loop, "sweep": sweep, "speed": speed}
    parser.add_argument("part", choices=parts)
    parser.add_argument("models", nargs="*", type=Path)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--episodes", type=int, default=120)
    parser.add_argument("--tell", action="store_true")
    chosen = parser.parse_args()
    sys.exit(bool(parts[chosen.part](chosen)))
