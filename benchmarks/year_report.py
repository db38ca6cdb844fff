"""The time that a report on a long record takes, on the demonstration's scheme.

python benchmarks/year_report.py FOLDER [--days COUNT]

It fills FOLDER once, which takes minutes, and leaves the report there. Every day a pump stops and starts three times.
Every 17th day the power fails while the vessel is short of air, and every 23rd a hydrant is slammed. The loggers store
10 Hz around each surge and a sample a minute otherwise. The surges' heights vary by a tenth from day to day.
"""

import argparse
import sys
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from surgewatch.history.analysis import Analysis
from surgewatch.history.store import Store
from surgewatch.network.scenario import DemandChange, PumpSpeed, PumpTrip
from surgewatch.network.surge_parameters import with_wave_speeds
from surgewatch.reports.document import write_document
from surgewatch.reports.history import history_report
from surgewatch.simulator.demo import write_demo
from surgewatch.simulator.plant import Plant
from surgewatch.site.file import load_site
from surgewatch.site.model import load_site_model

START, DAY, MOST_SECONDS = datetime(2025, 1, 1, tzinfo=UTC), 86_400, 30.0
LOGGERS = ("PT101", "PT201", "PT301")
BEFORE, AFTER = 130, 400
STOP, RESTART = [PumpTrip(pumps=("P2",))], [PumpSpeed(pump="P2", to=1.0, over=8.0)]
ROUTINE = {1.2: STOP, 4.3: RESTART, 10.4: STOP, 11.2: RESTART, 14.6: STOP, 15.3: RESTART}
POWER_FAILURE = {
    19.4: [PumpTrip(pumps=("P1", "P2"))],
    19.8: [PumpSpeed(pump="P1", to=1.0, over=8.0)],
    20.2: RESTART,
}
HYDRANT = {8.4: [DemandChange(node="VILLAGE", to=0.025, over=40.0)], 8.7: [DemandChange(node="VILLAGE", to=0.014)]}


def one_day(site, model, operations, air=None):
    """Each tag's samples as they are stored, and how much of each is surge."""
    truth = with_wave_speeds(model, 0.93 * model.pipes.wave_speed)
    plant = Plant(site, truth, START, rates=dict.fromkeys(LOGGERS, 10.0), friction="unsteady")
    for hour, events in operations.items():
        plant.operate(events, START + timedelta(hours=hour))
    if air:
        plant.set_air("AV1", air, START + timedelta(hours=16), over=7200)
        plant.set_air("AV1", 4.0, START + timedelta(hours=21), over=7200)
    found = []
    for samples in plant.advance(START + timedelta(days=1)):
        seconds = samples.times_us / 1e6 - START.timestamp()
        kept, surge = seconds % 60 == 0, np.zeros(len(seconds))
        for hour in operations:
            near = (seconds > 3600 * hour - BEFORE) & (seconds < 3600 * hour + AFTER)
            kept |= near
            if samples.tag in LOGGERS:
                values = samples.values[near]
                surge[near] = (values - values[:50].mean()) * np.linspace(1.3, 0, len(values))
        stored = replace(samples, times_us=samples.times_us[kept], values=samples.values[kept])
        found.append((replace(stored, quality=samples.quality[kept]), surge[kept]))
    return found


def fill(analysis, days):
    site, model, random = analysis.site, analysis.model, np.random.default_rng(0)
    usual, hydrant = one_day(site, model, ROUTINE), one_day(site, model, ROUTINE | HYDRANT)
    failure = one_day(site, model, ROUTINE | POWER_FAILURE, air=0.55)
    for day in range(days):
        more, shift = random.uniform(-0.1, 0.1), day * DAY * 10**6
        logs = failure if day % 17 == 16 else hydrant if day % 23 == 22 else usual
        analysis.store.append(
            [
                replace(log, times_us=log.times_us + shift, values=(log.values + more * surge).round(4))
                for log, surge in logs
            ]
        )
    analysis.catch_up()


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--days", type=int, default=365)
    options = parser.parse_args()
    path, end = write_demo(options.folder), START + timedelta(days=options.days)
    site = load_site(path)
    with Store(site) as store, Analysis(site, load_site_model(site, path), store) as analysis:
        if not store.span(LOGGERS[0]):
            fill(analysis, options.days)
        events, began = len(analysis.log.events()), time.process_time()
        write_document(history_report(analysis, START, end, end), options.folder / "report.html")
    took = time.process_time() - began
    print(f"{options.days} days, {events} events: {took:.1f} s of CPU")
    sys.exit(took > MOST_SECONDS)


if __name__ == "__main__":
    main()
