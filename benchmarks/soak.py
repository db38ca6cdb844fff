"""A hundred days of the demonstration's scheme, replayed at speed through the whole service. Linux only.

python benchmarks/soak.py [--days 100]

Every job of the service runs on a thread of its own, but in turn, on a clock that moves ten minutes at a step. Only
the sources are stood in for. One simulated day repeats: a vessel loses its air and is recharged, an engineer accepts
the risk and withdraws that, a pump trips and restarts, and the sources drop out. A page is open all the time.
"""

import argparse
import asyncio
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest import mock

import httpx
import numpy as np
import time_machine
from rig import allocated_megabytes, resident_megabytes, servers

from surgewatch.history import analysis
from surgewatch.live.memory import share_one_heap
from surgewatch.live.service import Service
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.scenario import PumpTrip
from surgewatch.simulator.demo import demo_site
from surgewatch.simulator.plant import Plant
from surgewatch.sources import SourceStatus
from surgewatch.status.gathering import SCREENING
from surgewatch.web.server import serve_http

START, STEP, HOUR, DAY = datetime(2026, 3, 2, tzinfo=UTC), timedelta(minutes=10), timedelta(hours=1), timedelta(days=1)
LOGGER_RATE, OTHER_RATE = 1.0, 1 / 30
RAW_DAYS = 7
HOUR_OF_ACCEPTANCE, HOUR_OF_WITHDRAWAL, HOUR_OF_OUTAGE = 4, 6, 20
# A job gets a turn each half hour, or else as given here, counted from a moment when the vessel lacks air.
LOW_ON_AIR, SELDOM = START + 3.5 * HOUR, 25 * DAY
RATIONED = {
    "event detection": STEP,
    "housekeeping": 2 * HOUR,
    "event scoring": 2 * HOUR,
    "publishing": 6 * HOUR,
    SCREENING: DAY,
}
RATIONED |= dict.fromkeys(("advice", "forecast", "demand learning", "calibration"), SELDOM)
PAGE = "overview", "contingencies", "state", "health", "alerts", "margins/history", "events", "trend?tag=PT101"
# Memory has levelled off when it grows by less than this a day over the second half of the replay.
LEVEL_MEGABYTES_A_DAY = 0.05


@dataclass(frozen=True)
class Soak:
    """Resident memory over the second half of the replay."""

    days: int
    least_megabytes: float
    most_megabytes: float
    megabytes_a_day: float

    @property
    def levels_off(self):
        return self.megabytes_a_day < LEVEL_MEGABYTES_A_DAY


class Replay:
    def __init__(self, site, model, stack):
        self.now, self.counts, self.cpu = START, Counter(), Counter()
        self._wall = stack.enter_context(time_machine.travel(START, tick=False))
        clock = SimpleNamespace(**vars(time) | {"monotonic": lambda: (self.now - START).total_seconds()})
        for name, module in list(sys.modules.items()):
            if name.startswith("surgewatch.live.") and getattr(module, "time", None) is time:
                stack.enter_context(mock.patch.object(module, "time", clock))
        # Stored samples are analysed a second time one sensor an hour, and not one at each step.
        stack.enter_context(mock.patch.multiple(analysis, _REPLAY_SHARE=1e-9, _LONGEST_REPLAY_PAUSE=3600.0))
        self.service = stack.enter_context(closing(Service(site, model)))
        self._screened = None
        self._jobs = {job.name: job for job in self.service.jobs}
        self._threads = {name: stack.enter_context(ThreadPoolExecutor(1)) for name in self._jobs}
        self._page = stack.enter_context(httpx.Client(base_url=site.http.url, timeout=120, trust_env=False))

    async def step(self, batch):
        self.now += STEP
        self._wall.move_to(self.now)
        status = SourceStatus(self.now.hour != HOUR_OF_OUTAGE, None, 0, 0, {}, False, frozenset())
        self.service.statuses = dict.fromkeys(self.service.statuses, status)
        if status.connected:
            await self.service.intake(batch)
            self.counts["samples"] += sum(map(len, batch))
        await asyncio.to_thread(self._work)

    def _work(self):
        for name, job in self._jobs.items():
            screening = self.service.snapshot().screening
            is_outdated = name == SCREENING and (not screening or screening.unscreened)
            if is_outdated or not (self.now - LOW_ON_AIR) % RATIONED.get(name, HOUR / 2):
                self._attempt(job)
        self.counts["rounds"] += bool(screening and screening.time != self._screened)
        self._screened = screening and screening.time
        if faults := self.service.faults.current():
            raise RuntimeError(f"at {self.now}: {faults}")
        if self.now.minute == STEP.seconds // 60:
            self._use_the_page()

    def _attempt(self, job):
        began = time.process_time()
        self._threads[job.name].submit(job.attempt, self.now, self.service.faults, threading.Event()).result()
        self.cpu[job.name] += time.process_time() - began

    def _use_the_page(self):
        for path in ("/metrics", f"/api/v1/{PAGE[self.now.hour % len(PAGE)]}"):
            self._page.get(path).raise_for_status()
        everything = {"all": True, "reason": "A replay"}
        if self.now.hour == HOUR_OF_ACCEPTANCE:
            answer = self._page.post("/api/v1/acceptances", json=everything | {"basis": "present"})
            self.counts["acceptances"] += answer.is_success
        if self.now.hour == HOUR_OF_WITHDRAWAL and self.service.register.in_force().risks:
            self._page.post("/api/v1/acceptances/withdraw", json=everything).raise_for_status()


def record_day(site, model):
    """A batch for each step."""
    rates = {name: LOGGER_RATE if tag.rate else OTHER_RATE for name, tag in site.tags.items()}
    plant = Plant(site, model, START, rates=rates)
    plant.set_air("AV1", 0.55, START + 3 * HOUR, over=600)
    plant.set_air("AV1", 4.0, START + 5 * HOUR, over=600)
    plant.operate([PumpTrip(pumps=("P2",))], START + 10 * HOUR + STEP / 5)
    plant.restore(START + 11 * HOUR + STEP / 5)
    return [plant.advance(START + step * STEP) for step in range(1, DAY // STEP + 1)]


async def play(replay, recording, days):
    """Returns the resident memory at the end of each day."""
    service, stop, memory = replay.service, asyncio.Event(), []
    serving, sending = asyncio.create_task(serve_http(service, stop)), asyncio.create_task(service.influx.run())
    page = servers.Server(None, port=service.store.site.http.port)
    await asyncio.to_thread(servers.wait_until, lambda: page.request("/healthz"))
    print("day  resident MB  allocated MB  Python blocks  data folder MB  CPU s")
    for day in range(days):
        for batch in recording:
            await replay.step([replace(part, times_us=part.times_us + day * 86_400 * 10**6) for part in batch])
        while service.influx.status.backlog:
            await asyncio.sleep(0.05)
        memory.append(resident_megabytes())
        stored = sum(path.stat().st_size for path in service.store.site.data.rglob("*") if path.is_file())
        held = f"{memory[-1]:11.1f}  {allocated_megabytes():12.1f}  {sys.getallocatedblocks():13,}"
        print(f"{day + 1:3}  {held}  {stored / 1e6:14.1f}  {time.process_time():5.0f}", flush=True)
    sending.cancel()
    stop.set()
    await serving
    return memory


def replayed_site(data, influxdb):
    site = demo_site(data, f"{servers.HOST}:{servers.free_port()}")
    tables = {
        "influxdb": {"url": influxdb.url, "bucket": "surge"},
        "history": {"raw_retention": f"{RAW_DAYS} d"},
        "screening": {"duration": "40 s", "time_step": "0.02 s", "stale_after": "25 h"},
    }
    checked = type(site).model_validate({"model": site.model, **tables})
    return site.model_copy(update={name: getattr(checked, name) for name in tables})


def soak(days=100):
    share_one_heap()
    with ExitStack() as stack:
        site = replayed_site(Path(stack.enter_context(TemporaryDirectory())), stack.enter_context(servers.influxdb()))
        model = load_model(site.model)
        recording, replay = record_day(site, model), Replay(site, model, stack)
        memory = asyncio.run(play(replay, recording, days))
        service = replay.service
        counts = replay.counts | Counter({"points written": service.influx.status.written})
        counts["events"] = len(service.analysis.log.events(START))
        counts["alarm entries"] = service.alarm_manager.journal.cursor("(influxdb)")
    print(", ".join(f"{count:,} {name}" for name, count in counts.items()))
    print("CPU:", ", ".join(f"{name} {seconds:.0f} s" for name, seconds in replay.cpu.most_common(8)))
    late = memory[(days - 1) // 2 :]
    found = Soak(days, min(late), max(late), float(np.polyfit(range(len(late)), late, 1)[0]))
    print(
        f"from day {days - len(late) + 1}: {min(late):.0f} to {max(late):.0f} MB, {found.megabytes_a_day:+.3f} MB a day"
    )
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=100, help="at least 2; the caches take some weeks to fill")
    if not soak(max(parser.parse_args().days, 2)).levels_off:
        sys.exit("Memory has not levelled off.")
