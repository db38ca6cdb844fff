"""Accepted risks on C-Town: accept on 30 days of its record, and put later days through the service's own jobs.

python benchmarks/acceptance.py FOLDER [--days 30] [--from-day 30] [--abnormal 20] [--keep FILE]

FOLDER holds CTOWN.INP and scada.csv. Each hourly row goes through estimation, screening and the alarms, and an operator
acknowledges every alarm. The forecast and the advice are not run. It fails at more than one risk alarm a day.

Then come seeded states with any pumps, levels and demand. One counts as abnormal if, in the true state, a contingency's
least margin is over 0.5 bar less than was accepted. The service sees only its sensors, and has to raise a risk alarm.

The one shortcut cannot hide an alarm. Each contingency gets the service's own run, with all its refining, but the
guesses are tried only where they could matter. They change no figure, and can only make a warning of an outcome that
keeps its limits. So they are left out if it crosses one, or if it would be within what was accepted as a warning too.

--keep stores the runs, so that other rules of acceptance can be tried without them. Delete it when the solver changes.
"""

import argparse
import csv
import hashlib
import logging
import pickle
import random
import shutil
import sys
import tempfile
import threading
import time
import zlib
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from closed_loop import stepped
from surgewatch.acceptance import design_risks
from surgewatch.errors import SurgewatchError
from surgewatch.history.store import Store
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.risk import assessment
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.simulator.instruments import Instrument
from surgewatch.site.file import load_site
from surgewatch.site.model import load_site_model
from surgewatch.site.samples import Samples
from surgewatch.study import survey

ROOT = Path(__file__).parents[1]
HOUR, ACCEPTED_HOURS = 3600, 30 * 24
MUCH_WORSE = 0.5e5
MOST_SEEDS_FOR_ONE = 30


class Runs:
    """Assessments by state, contingency and depth. Each new one is appended to the file.

    They lose their traces, and their footprints, so that none is taken to stand in another state.
    """

    def __init__(self, file):
        self._file, self._lock, self._known = file, threading.Lock(), {}
        if file:
            file.seek(0)
            while file.peek(1):
                self._known.update([pickle.load(file)])

    def assess(self, model, state, contingency, progress=None, *, with_corners=True, **depth):
        digest = hashlib.sha256((np.append(state.head, 1000 * state.flow).round(2) + 0.0).tobytes()).hexdigest()
        key = digest[:20], contingency.name, with_corners, *sorted(depth.items())
        if key not in self._known:
            with ExitStack() as stack:
                if not with_corners:
                    stack.enter_context(mock.patch.object(assessment, "try_the_guesses", return_value=(None, None)))
                found = assessment.assess(model, state, contingency, progress, **depth)
            with self._lock:
                self._known[key] = zlib.compress(pickle.dumps(replace(found, trace=None, footprint=None)))
                if self._file:
                    self._file.write(pickle.dumps((key, self._known[key])))
                    self._file.flush()
        return pickle.loads(zlib.decompress(self._known[key]))


class SparingScreener:
    cluster_fault = None

    def __init__(self, runs):
        self.runs, self.accepted = runs, None

    def assessments(self, model, state, contingencies, _stop=None):
        for contingency in contingencies:
            found = self.runs.assess(model, state, contingency, with_corners=False)
            yield self.runs.assess(model, state, contingency) if self._guesses_matter(found) else found

    def _guesses_matter(self, found):
        as_warning = replace(found, evidence=replace(found.evidence, grid_resolves_it=False))
        return found.is_safe and not self.accepted.narrowed(np.inf).holds(as_warning)


def accept(service, model, rows, runs):
    site, times = service.site, (stepped.START + HOUR * np.arange(-len(rows), 0)).astype(np.int64) * 10**6
    with (
        Store(site) as store,
        mock.patch.object(survey, "assess", runs.assess),
        mock.patch.object(design_risks, "assess", runs.assess),
    ):
        good = np.zeros(len(rows), np.uint8)
        store.append([Samples(tag, times, np.array([float(row[tag]) for row in rows]), good) for tag in site.tags])
        risks = design_risks.design_risks(site, model, store, site.http.display, lambda _: None)
    service.register.accept(design_risks.acceptable(risks), "study", "benchmark", "Design risks", None, service.now)
    return service.register.in_force()


def live_through(service, values, hours=1):
    """The calls for attention that these readings cause, over long enough for the on-delays."""
    begin, last = service.time, service.alarms.journal.last_sequence
    for tag in service.site.tags:
        service.deliver(tag, float(values[tag]))
    for service.time in (begin, begin + 12, begin + 30):
        service.step()
    for alert in service.alarms.alerts():
        service.alarms.acknowledge(alert.id, "operator", service.now)
    calls = [entry.alert for entry in service.alarms.journal.entries_after(last) if entry.annunciated]
    service.time = begin + hours * HOUR
    return calls


def ordinary_days(service, rows):
    calls, quiet = Counter(), 0
    for hour, row in enumerate(rows, 1):
        for alert in live_through(service, row):
            calls[alert.kind] += 1
            why = alert.message.partition("worse than was accepted: ")[2] or alert.message
            print(f"hour {hour}: {alert.kind} {alert.subject}: {why[:200]}")
        quiet += not service.snapshot.status.needs_action
        if hour % 24 == 0:
            print(f"after day {hour // 24}: {dict(calls)}, quiet in {quiet / hour:.1%} of the hours", flush=True)
    return calls["risk"] / max(len(rows) / 24, 1)


def abnormal_state(dice, model, hydraulics):
    """Any pumps at all, tanks anywhere, and from a fifth to twice the demand."""
    nodes = model.network.nodes
    return hydraulics.solve(
        Conditions(
            speeds={pump: float(dice.random() < 0.7) for pump in model.pumps},
            openings={"V2": float(dice.random() < 0.5)},
            levels={nodes.ids[at]: dice.uniform(0.05, 0.95) * tank.max_level for at, tank in nodes.tanks.items()},
            demand_factor=dice.uniform(0.2, 2.0),
            time=HOUR * dice.randrange(168),
        )
    )


def is_much_worse(found, accepted):
    """By the least margin alone, and so by none of the product's own rules."""
    known = accepted.risks.get(found.name)
    return found.margin is not None and found.margin < (known.extent.margin if known else 0.0) - MUCH_WORSE


def abnormal_states(service, model, screener, ordinary, count):
    """Of those that are much worse in truth: how many there were, and how many raised a risk alarm that names it."""
    instruments = [Instrument(name, tag, model, 1.0, 0.0, 0) for name, tag in service.site.tags.items()]
    tally = Counter()
    with Hydraulics(model) as hydraulics:
        for seed in range(1, MOST_SEEDS_FOR_ONE * count + 1):
            try:
                state = abnormal_state(random.Random(seed), model, hydraulics)
            except SurgewatchError:
                continue
            contingencies = derive_contingencies(model, state)
            truth = (screener.runs.assess(model, state, each, with_corners=False) for each in contingencies)
            if not (worse := next((found for found in truth if is_much_worse(found, screener.accepted)), None)):
                continue
            for _ in range(3):  # For the last one's alarms to clear.
                live_through(service, ordinary, hours=2)
            readings = {
                each.name: each.tag.as_received(np.array([each.steady(model, state)]))[0] for each in instruments
            }
            calls = live_through(service, readings)
            risks = [alert for alert in calls if alert.kind == "risk"]
            is_named = any(worse.name in alert.members for alert in risks)
            tally.update(tried=1, alarmed=int(bool(risks)), named=int(is_named))
            kinds = dict(Counter(alert.kind for alert in calls))
            print(f"seed {seed}: {worse.name} at {worse.margin / 1e5:.2f} bar; {kinds}; named: {is_named}", flush=True)
            if tally["tried"] == count:
                break
    return tally


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--from-day", type=int, default=30, help="counted from 0")
    parser.add_argument("--abnormal", type=int, default=20)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    logging.disable(logging.ERROR)
    with (options.folder / "scada.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        shutil.copyfile(options.folder / "CTOWN.INP", Path(folder, "CTOWN.INP"))
        path = Path(shutil.copy(ROOT / "config" / "c-town.toml", folder))
        site = load_site(path)
        model = load_site_model(site, path)
        screener = SparingScreener(Runs(options.keep and stack.enter_context(options.keep.open("a+b"))))
        stack.enter_context(mock.patch.object(stepped, "SCREENER", screener))
        service = stack.enter_context(stepped.SteppedService(site, model))
        screener.accepted = accept(service, model, rows[:ACCEPTED_HOURS], screener.runs)
        margins = {name: round(each.extent.margin / 1e5, 2) for name, each in screener.accepted.risks.items()}
        print(f"Accepted after {time.process_time():.0f} s of CPU, in bar: {margins}", flush=True)
        rate = ordinary_days(service, rows[24 * options.from_day :][: 24 * options.days])
        tally = abnormal_states(service, model, screener, rows[ACCEPTED_HOURS - 1], options.abnormal)
    print(f"{rate:.2f} risk alarms a day")
    print(
        f"{tally['alarmed']} of {tally['tried']} abnormal states raise one, and {tally['named']} name the contingency"
    )
    print(f"{time.process_time():.0f} s of CPU")
    return sys.exit(rate > 1 or tally["alarmed"] < options.abnormal)


if __name__ == "__main__":
    main()
