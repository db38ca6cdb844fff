"""Whether steady calibration names the faults of seeded districts, accuses sound ones, and gives intervals that hold.

Usage: python benchmarks/steady_calibration.py [PLANTS [FIRST_SEED [CASE...]]]
       python benchmarks/steady_calibration.py exning SHARED
"""

import itertools
import re
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from estimation import exning_site, hour

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from districts import HEAD, SENSORS, SETTING, District, Faults
from surgewatch.calibration.steady.calibrate import Periods, calibrate_steady
from surgewatch.history.store import Store
from surgewatch.network.model_file.loading import load_model

LEAK = r"may leak|through a leak"
SOUND = ("sound", "sound, poor pattern", "sound, no meter", "sound, demand jumps")


def cases(district, random):
    """For each, the plant's faults and what the notes must say. 48 h are fitted, and 24 h held out."""
    leak = str(random.choice([name for name in district.junctions if name != "L0"])), random.uniform(2, 4)
    since, sign, tag = range(random.integers(14, 42), 1000), random.choice([-1, 1]), f"p{random.choice(SENSORS)}"
    return {
        "sound": (Faults(), None),
        "sound, poor pattern": (Faults(), None),
        "sound, no meter": (Faults(), None),
        "sound, demand jumps": (Faults(demand=random.uniform(1.15, 1.4), hours=since), None),
        "flow unit": (Faults(factors={"inflow": random.choice([3.6, 1 / 3.6, 15.85, 1e-3, 60, -1])}), "^inflow "),
        "pressure unit": (Faults(factors={tag: random.choice([0.0981, 1.422, 9.81, 3.281])}), f"^{tag} reads .* as if"),
        "leak opens": (Faults(leak=leak, hours=since), LEAK),
        "leak opens, no meter": (Faults(leak=leak, hours=since), LEAK),
        "leak opens late": (Faults(leak=leak, hours=range(random.integers(48, 58), 1000)), LEAK),
        "leak mended": (Faults(leak=leak, hours=range(random.integers(12, 20), random.integers(46, 56))), LEAK),
        "old leak": (Faults(leak=leak), LEAK),
        "sensor jumps": (Faults(offsets={tag: sign * random.uniform(0.6, 2)}, hours=since), f"{tag} reads"),
        "valve shut": (Faults(shut=str(random.choice(["J00-J10", "J03-J13", "J13-J23"])), hours=since), "be shut"),
        "reservoir": (Faults(head=HEAD + sign * random.uniform(2.5, 6)), "^R is taken"),
        "setting": (Faults(setting=SETTING + sign * random.uniform(2.5, 8)), "^PRV is taken"),
    }


def trial(name, seed, intervals):
    with tempfile.TemporaryDirectory() as folder:
        district = District(Path(folder), seed, 0.15 if "poor pattern" in name else 0.04)
        faults, expected = cases(district, np.random.default_rng([seed, 1]))[name]
        district.record(faults, metered="no meter" not in name)
        fitted, said = district.analyse()
    named = [note for note in said if expected and re.search(expected, note)]
    wrong = [note for note in said if note not in named]
    if wrong or (expected and not named):
        print(f"  {name}, seed {seed}: {faults.leak or faults.shut or ''} {wrong or 'not named'}", flush=True)
    at_the_end, offsets = faults if faults.hours.start < 44 and 70 in faults.hours else Faults(), 0
    for parameter in fitted:
        if (true := district.true_value(parameter, at_the_end)) is not None:
            holds = parameter.low <= true <= parameter.high
            intervals[parameter.kind].append((holds, parameter.determined, (parameter.high - parameter.low) / 2))
            offsets += parameter.kind == "sensor_offset" and not (holds or parameter.low <= 0 <= parameter.high)
    placed = bool(faults.leak) and any(faults.leak[0] in note.partition("near")[2] for note in named)
    return Counter(named=int(bool(named)), placed=int(placed), accused=int(bool(wrong)), offsets=min(offsets, 1))


def districts(plants, first, chosen):
    intervals, began = defaultdict(list), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        names = list(cases(District(Path(folder), 0), np.random.default_rng(0)))
    for number, name in enumerate(names):
        if name in (chosen or names):
            seeds = range(first + 100 * number, first + 100 * number + plants * (2 if name in SOUND else 1))
            found = sum((trial(name, seed, intervals) for seed in seeds), Counter())
            print(
                f"{name}: of {len(seeds)}, {found['named']} named, {found['placed']} with the right junction, "
                f"{found['accused']} with a false note, {found['offsets']} with a false offset",
                flush=True,
            )
    for kind, rows in intervals.items():
        holds, determined, width = np.array(rows).T
        sure = holds[determined > 0]
        print(
            f"{kind}: {holds.mean():.0%} of {len(holds)} intervals hold the truth, and {sure.sum():.0f} of the "
            f"{len(sure)} that are determined; median half width {np.median(width):.2g}"
        )
    print(f"{time.process_time() - began:.0f} s of CPU")


def exning(shared):
    """No truth is known, but two honest 90 % intervals of one value fail to overlap in about 2 % of cases."""
    with tempfile.TemporaryDirectory() as folder:
        site, runs = exning_site(shared, Path(folder)), []
        heads = site.model_copy(update={"tags": {n: tag for n, tag in site.tags.items() if tag.measures == "head"}})
        model = load_model(site.model)
        with Store(site) as store:
            for used, first, last in ((site, 0, 24), (site, 0, 64), (heads, 0, 24), (site, 24, 48)):
                periods = Periods(hour(first), hour(last), hour(max(last, 48)))
                result = calibrate_steady(used, model, store, hour(96), periods)
                print(f"Hours {first} to {last}, {len(used.tags)} tags: {result.score.rmse_after_m:.3f} m held out")
                runs.append({(value.kind, value.elements): value for value in result.fitted if value.determined})
    for kind in ("roughness", "sensor_offset"):
        pairs = [(a[key], b[key]) for a, b in itertools.combinations(runs, 2) for key in a.keys() & b.keys()]
        apart = [a.low > b.high or b.low > a.high for a, b in pairs if a.kind == kind]
        counts = [sum(key[0] == kind for key in run) for run in runs]
        print(f"{kind}: {counts} determined; {sum(apart)} of {len(apart)} pairs of intervals do not overlap")


if __name__ == "__main__":
    if sys.argv[1:2] == ["exning"]:
        exning(Path(sys.argv[2]))
    else:
        districts(int(sys.argv[1]) if sys.argv[1:] else 10, int(sys.argv[2]) if sys.argv[2:] else 5000, sys.argv[3:])
