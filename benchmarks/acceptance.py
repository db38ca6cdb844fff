"""Accepted risks on C-Town: accept on 30 days of its record, and put the next 30 through the service's own jobs.

python benchmarks/acceptance.py FOLDER [--days 30] [--abnormal 20] [--keep FILE]

FOLDER holds CTOWN.INP and scada.csv. A whole screening of each hour would take four hours of a core, so a contingency
gets one run on the first grid, and all its evidence only where that run is within 0.15 bar of raising an alarm.
--keep stores the runs, so that a second pass with other acceptances is quick.
"""

import argparse
import csv
import hashlib
import logging
import random
import shelve
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from closed_loop import stepped
from surgewatch.acceptance.design_risks import acceptable, design_risks
from surgewatch.errors import SurgewatchError
from surgewatch.history.store import Store
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.risk.assessment import assess
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.simulator.instruments import Instrument
from surgewatch.site.file import load_site
from surgewatch.site.model import load_site_model
from surgewatch.site.samples import Samples

ROOT = Path(__file__).parents[1]
HOUR, ACCEPTED_HOURS = 3600, 30 * 24
NEAR, MUCH_WORSE = 0.15e5, 0.5e5


class SparingScreener:
    cluster_fault = None

    def __init__(self, kept):
        self.accepted, self._kept = None, kept

    def run(self, model, state, contingency, whole):
        key = f"{hashlib.sha256(state.head.round(2).tobytes()).hexdigest()} {contingency.name} {whole}"
        if key not in self._kept:
            self._kept[key] = replace(assess(model, state, contingency, try_guesses=whole), trace=None)
        return self._kept[key]

    def assessments(self, model, state, contingencies, _stop=None):
        for contingency in contingencies:
            quick = self.run(model, state, contingency, whole=False)
            yield self.run(model, state, contingency, whole=True) if self._may_alarm(quick) else quick

    def _may_alarm(self, quick):
        if quick.name not in self.accepted.risks:
            return quick.severity != "ok" or quick.verdict.share_used > 0.4
        could_turn = self.accepted.risks[quick.name].extent.severity == "warning" and (quick.margin or 0.0) < NEAR
        return could_turn or self.accepted.narrowed(NEAR).is_news(quick)


def accept(service, model, rows):
    site, times = service.site, (stepped.START + HOUR * np.arange(-len(rows), 0)).astype(np.int64) * 10**6
    with Store(site) as store:
        good = np.zeros(len(rows), np.uint8)
        store.append([Samples(tag, times, np.array([float(row[tag]) for row in rows]), good) for tag in site.tags])
        risks = design_risks(site, model, store, site.http.display, lambda _: None)
    service.register.accept(acceptable(risks), "study", "benchmark", "Design risks", None, service.now)
    return service.register.in_force()


def live_through(service, values, hours=1):
    """The calls for attention that these readings cause, over long enough for every delay."""
    begin, last = service.time, service.alarms.journal.last_sequence
    for tag in service.site.tags:
        service.deliver(tag, float(values[tag]))
    for service.time in (begin, begin + 12, begin + 30):
        service.step()
    service.time = begin + hours * HOUR
    return [entry.alert for entry in service.alarms.journal.entries_after(last) if entry.annunciated]


def ordinary_days(service, rows):
    calls, quiet = Counter(), 0
    for hour, row in enumerate(rows, 1):
        for alert in live_through(service, row):
            calls[alert.kind] += 1
            why = alert.message.partition("worse than was accepted: ")[2] or alert.message
            print(f"hour {hour}: {alert.kind} {alert.subject}: {why[:200]}")
        quiet += not service.snapshot.status.needs_action
        if hour % 24 == 0:
            print(f"after day {hour // 24}: {dict(calls)}, quiet in {quiet / hour:.0%} of the hours", flush=True)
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
    """How many of those that are much worse in truth raise a risk alarm."""
    instruments = [Instrument(name, tag, model, 1.0, 0.0, 0) for name, tag in service.site.tags.items()]
    tried = alarmed = seed = 0
    with Hydraulics(model) as hydraulics:
        while tried < count and (seed := seed + 1) <= 30 * count:
            try:
                state = abnormal_state(random.Random(seed), model, hydraulics)
            except SurgewatchError:
                continue
            # The lower margin cannot be much worse where it was accepted at vapour pressure, but the upper can.
            truth = (screener.run(model, state, each, whole=False) for each in derive_contingencies(model, state))
            if worse := next((found for found in truth if is_much_worse(found, screener.accepted)), None):
                live_through(service, ordinary, hours=2)
                live_through(service, ordinary, hours=2)
                readings = {
                    each.name: each.tag.as_received(np.array([each.steady(model, state)]))[0] for each in instruments
                }
                calls = [alert for alert in live_through(service, readings) if alert.kind == "risk"]
                tried, alarmed = tried + 1, alarmed + bool(calls)
                print(f"seed {seed}: {worse.name} {worse.margin / 1e5:.2f} bar, {len(calls)} alarms", flush=True)
    return alarmed, tried


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--abnormal", type=int, default=20)
    parser.add_argument("--keep")
    options = parser.parse_args()
    logging.disable(logging.ERROR)
    with (options.folder / "scada.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    with (
        tempfile.TemporaryDirectory() as folder,
        shelve.open(options.keep) if options.keep else nullcontext({}) as kept,
    ):
        shutil.copyfile(options.folder / "CTOWN.INP", Path(folder, "CTOWN.INP"))
        path = Path(shutil.copy(ROOT / "config" / "c-town.toml", folder))
        site, screener = load_site(path), SparingScreener(kept)
        model = load_site_model(site, path)
        with mock.patch.object(stepped, "SCREENER", screener), stepped.SteppedService(site, model) as service:
            screener.accepted = accept(service, model, rows[:ACCEPTED_HOURS])
            print(
                {name: round(each.extent.margin / 1e5, 2) for name, each in screener.accepted.risks.items()}, flush=True
            )
            rate = ordinary_days(service, rows[ACCEPTED_HOURS : ACCEPTED_HOURS + 24 * options.days])
            alarmed, tried = abnormal_states(service, model, screener, rows[ACCEPTED_HOURS - 1], options.abnormal)
    print(f"{rate:.2f} risk alarms a day; {alarmed} of {tried} abnormal states raise one")
    print(f"{time.process_time():.0f} s of CPU")
    return sys.exit(rate > 1 or alarmed < options.abnormal)


if __name__ == "__main__":
    main()
