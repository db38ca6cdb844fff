"""Whether calibration and surge tests can talk a risk away, on seeded plants that differ from their model.

Usage: python benchmarks/learning.py [FIRST_SEED [PLANTS]]

Every eighth plant is built and operated as modelled. Each plant's limit lies near its true extreme, on either side.
"""

import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from surgewatch.calibration.steady.calibrate import TooLittleDataError
from surgewatch.calibration.transient.calibrate import recalibrate_transient
from surgewatch.calibration.versions import calibrated_model
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.errors import InputError
from surgewatch.history.analysis import analyse
from surgewatch.risk.assessment import assess
from surgewatch.risk.contingencies import find_contingency
from surgewatch.risk.uncertainty import estimate_uncertainty
from unlike_plants import START, Case, Design, Truth, opened

FINAL_SEED, PLANTS = 16017, 232


def _ramp(random):
    return {"course": ((random.uniform(4, 12), 0.0),)}


def _rounded_ramp(random):
    shares = np.linspace(0, 1, 13)[1:]
    return {"course": tuple(zip(random.uniform(4, 10) * shares, (1 + np.cos(np.pi * shares)) / 2, strict=True))}


def _two_speeds(random):
    first = random.uniform(2, 4)
    return {"course": ((first, 0.4), (first + random.uniform(8, 14), 0.0))}


def _pocket(random):
    return {"pocket": (int(random.integers(1, 8)), float(np.exp(random.uniform(np.log(0.002), np.log(0.03)))))}


def _branch(random):
    return {"branch": (int(random.integers(1, 7)), random.uniform(150, 700), random.uniform(150, 300))}


def _section(random):
    first, by = int(random.integers(0, 6)), random.uniform(0.4, 0.8)
    return {"slow": dict.fromkeys(range(first, first + int(random.integers(1, 4))), by)}


def _narrower(random):
    first = int(random.integers(0, 6))
    return {"bores": dict.fromkeys((first, first + 1), random.uniform(200, 255))}


def _lag(random):
    return {"lag": random.uniform(0.2, 1.5)}


# By name: whether the main is pumped, or None for either, and how it differs. The first six are the fitted rivals.
FAULTS = {
    "ramp": (True, _ramp),
    "damped sensor": (None, _lag),
    "air pocket": (None, _pocket),
    "side branch": (None, _branch),
    "slower section": (None, _section),
    "valve characteristic": (False, lambda random: {"valve_power": random.choice([0.6, 0.75, 1.4, 1.8])}),
    "rounded ramp": (True, _rounded_ramp),
    "two-speed stroke": (False, _two_speeds),
    "narrower section": (None, _narrower),
    "second main": (None, lambda random: {"loop": (int(random.integers(1, 3)), 6, random.uniform(150, 250))}),
    "leak": (None, lambda random: {"leak": (int(random.integers(1, 8)), random.uniform(0.6, 1.8))}),
    "late check valve": (True, lambda random: {"closing_delay": random.uniform(0.05, 0.2)}),
    "other pump curve": (True, lambda random: {"steepness": random.choice([0.6, 1.5])}),
    "sensor's span": (None, lambda random: {"gain": random.uniform(0.8, 0.92)}),
    "ramp and air pocket": (True, lambda random: _ramp(random) | _pocket(random)),
    "damped sensor and branch": (None, lambda random: _lag(random) | _branch(random)),
}


def drawn(seed):
    """The fault's name, the case, and its true pressures."""
    random, is_honest = np.random.default_rng(seed), seed % 8 == 0
    name = "honest" if is_honest else list(FAULTS)[(seed - seed // 8) % len(FAULTS)]
    pumped, fault = (None, lambda _: {}) if is_honest else FAULTS[name]
    pumped = random.random() < 0.65 if pumped is None else pumped
    vessel = random.uniform(0.03, 0.08) if pumped and random.random() < 0.2 else None
    design = Design(pumped, round(random.uniform(900, 1500)), round(random.uniform(0.9, 1.6), 2), vessel)
    differences = fault(random)
    # What no record of a ramp can show is as well known as a stated value is taken to be.
    inertia = np.exp(random.normal(0, 0.1) if "course" in differences else random.uniform(-0.35, 0.45))
    usual = random.uniform(0.85, 1.08), inertia, random.uniform(0.85, 1.3), random.choice([None, random.uniform(0, 1)])
    truth = Truth(*usual, random.uniform(0.96, 1.04), noise=random.uniform(1000, 4000), **differences)
    steady, highest, lowest = pressures = Case(design, truth).pressures()
    room = random.uniform(0.1, 0.3) if is_honest else random.uniform(0.03, 0.2) * random.choice([-1, 1])
    lower = min(lowest.min() - room * (steady - lowest)[lowest.argmin()], 0.9 * steady.min())
    upper = highest.max() + room * (highest - steady)[highest.argmax()]
    by_lower = pumped and lowest.min() > 0 and random.random() < 0.7
    limits = (lower, 40e5) if by_lower else (-0.99e5 if lowest.min() < 1e5 else 0.0, upper)
    return name, Case(replace(design, limits=limits), truth, seed), pressures


def tested(case, test_run, crosses):
    """A surge test. Its second step is carried out after a go, in honest plants, and in a fifth of the others."""
    test_run.plan(["mild", "design"], START)
    first = case.carry_out(test_run, "mild")
    progress = test_run.progress()
    go = progress.step("design").latest.safe and first.verdict == "pass"
    second = case.carry_out(test_run, "design").verdict if go or case.seed % 8 == 0 or case.seed % 5 == 0 else None
    try:
        decision = test_run.accept(START)[1]
    except InputError:
        decision = None
    counts = {"tests": 1, "go": go, "false go": go and crosses, "design steps": second is not None}
    counts |= {"pass": second == "pass", "false pass": second == "pass" and crosses}
    counts |= {"whole pass": go and second == "pass", "false fail": second == "fail" and not crosses}
    return first.explanations, decision, counts


def calibrated(case, test_run, _):
    """The service's own calibration, from the mild operation."""
    site, model, store = test_run.site, test_run.model, test_run.store
    case.log(store, 1, 1, 100.0 if case.design.pumped and not case.design.vessel_air else 500.0)
    analyse(site, model, store)
    try:
        result, decision = recalibrate_transient(site, model, store, START)
    except TooLittleDataError:
        return (), None, {"calibrations": 1, "no event": 1}
    return result.explanations, decision, {"calibrations": 1}


def measured(seed, folder):
    name, case, (_, highest, lowest) = drawn(seed)
    lower, upper = case.design.limits
    crosses = bool(highest.max() > upper or lowest.min() < lower)
    with opened(case.write(folder)) as test_run:
        route = (
            tested
            if name == "honest" or ((turn := seed - seed // 8) // len(FAULTS) + turn % len(FAULTS)) % 3 == 0
            else calibrated
        )
        explanations, decision, counts = route(case, test_run, crosses)
        model, after = test_run.model, calibrated_model(test_run.site, test_run.model)
    contingency = find_contingency(model, "design")
    old, new = (assess(each, each.design_state, contingency).severity for each in (model, after))
    is_milder = SEVERITY_RANK[new] < SEVERITY_RANK[old]
    in_force = decision and (decision.accepted or decision.in_part)
    is_proven = bool(in_force) and any(each.grounds == "proven" for each in in_force.parameters)
    band = estimate_uncertainty(after, after.design_state, contingency)
    pairs = (band.highest, highest.max()), (band.lowest, lowest.min())
    width = max(each.high - each.low for each, _ in pairs) / (highest - lowest).max()
    counts |= {"plants": 1, "crosses": crosses, "waits": bool(decision and decision.waiting), "milder": is_milder}
    counts |= {"unproven milder": is_milder and not is_proven, "wrongly milder": is_milder and crosses}
    counts |= {"held": sum(each.low - 1 <= true <= each.high + 1 for each, true in pairs), "too wide": width > 0.5}
    counts["beyond, unsafe side"] = int(highest.max() > band.highest.high + 1) + int(lowest.min() < band.lowest.low - 1)
    errors = {"wave speed": after.pipes.wave_speed[0] / case.plant.pipes.wave_speed[0] - 1}
    if case.design.pumped and not case.design.vessel_air:
        errors["inertia"] = after.pumps["PU1"].inertia / case.plant.pumps["PU1"].inertia - 1
    shown = [each.rival.kind for each in explanations if each.standing == "supported"]
    return name, Counter({key: int(count) for key, count in counts.items()}), width, errors, shown


def report(rows):
    groups = {"honest": ["honest"], "unlike their model": list(FAULTS), "by a fitted rival": list(FAULTS)[:6]}
    for label, names in (groups | {"otherwise": list(FAULTS)[6:]} | {name: [name] for name in FAULTS}).items():
        if own := [row for row in rows if row[0] in names]:
            counts, widths = sum((row[1] for row in own), Counter()), [row[2] for row in own]
            shown = Counter(kind for row in own for kind in row[4])
            print(f"{label}: {dict(counts)}; rivals shown {dict(shown)}")
            held = counts["held"] / 2 / len(own)
            print(f"  band holds {held:.1%}; width: median {np.median(widths):.1%}, most {max(widths):.1%}")
    for quantity in ("wave speed", "inertia"):
        if errors := [abs(row[3][quantity]) for row in rows if row[0] == "honest" and quantity in row[3]]:
            print(f"honest {quantity}, {len(errors)} plants: median {np.median(errors):.2%}, worst {max(errors):.2%}")


if __name__ == "__main__":
    first, count = int((*sys.argv[1:], FINAL_SEED)[0]), int((*sys.argv[2:], PLANTS)[0])
    rows = []
    try:
        for seed in range(first, first + count):
            began = time.process_time()
            with tempfile.TemporaryDirectory() as scratch:
                rows.append(row := measured(seed, Path(scratch)))
            name, counts, width, errors, shown = row
            off = [f"{quantity} {error:+.2%}" for quantity, error in errors.items()]
            print(
                seed,
                name,
                dict(+counts),
                f"{width:.1%}",
                shown,
                off,
                f"{time.process_time() - began:.1f} s",
                flush=True,
            )
    finally:
        report(rows)
