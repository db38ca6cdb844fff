"""The service for one site: what it opens, which jobs it runs, and how it ends."""

import asyncio
import itertools
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from typing import Protocol, TypeVar

from surgewatch.alarms import AlarmBook
from surgewatch.commissioning.desk import Desk
from surgewatch.history.analysis import Analysis
from surgewatch.history.lock import exclusive
from surgewatch.history.store import Store
from surgewatch.live import systemd
from surgewatch.live.alarming import Alarming
from surgewatch.live.board import Board
from surgewatch.live.bulletin import Bulletin
from surgewatch.live.clock import Clock
from surgewatch.live.guiding import Guide
from surgewatch.live.intake import Intake
from surgewatch.live.jobs import Crew, Faults, HeavyJob, Job
from surgewatch.live.looking_ahead import Lookahead
from surgewatch.live.publishing import Publisher
from surgewatch.live.rounds import Order, Rounds
from surgewatch.live.tracking import Tracker
from surgewatch.live.upkeep import Upkeep
from surgewatch.live.vigil import Vigil
from surgewatch.network.loading import load_model
from surgewatch.network.model import Model
from surgewatch.replay.scorebook import Scorebook
from surgewatch.risk.screening import Screener, checkpoint
from surgewatch.sinks.influx import InfluxSink
from surgewatch.sinks.notify import Notifier
from surgewatch.sinks.prometheus import render_metrics
from surgewatch.site.file import Site
from surgewatch.situation import Situation
from surgewatch.sources import open_source
from surgewatch.twin.calibrations import Calibrations, apply
from surgewatch.twin.forecast_log import ForecastLog
from surgewatch.web.server import serve_http

BEAT = 0.1
# Seconds after which storing samples, following the plant or raising alarms counts as hung, and a screening.
HUNG_AFTER = 60.0
SCREENING_HUNG_AFTER = 1800.0
SHUTDOWN_PATIENCE = 3.0
# Each step of the state looks at every tag, so a large site takes fewer steps.
TAGS_A_SECOND = 4000


class Closable(Protocol):
    def close(self) -> None: ...


ClosableT = TypeVar("ClosableT", bound=Closable)


class Service:
    """Making one opens the data folder, which may take a while and may fail; `close` releases it."""

    def __init__(self, site: Site, model: Model) -> None:
        """`model` is without calibration."""
        self.faults, self._stopping = Faults(), threading.Event()
        self._lags: deque[float] = deque([0.0], maxlen=round(60 / BEAT))
        with ExitStack() as resources:
            resources.enter_context(exclusive(site.data))
            self._open(site, model, resources)
            self._resources = resources.pop_all()

    def _open(self, site: Site, model: Model, resources: ExitStack) -> None:
        def opened(resource: ClosableT) -> ClosableT:
            return resources.enter_context(closing(resource))

        calibration = Calibrations(site).current()
        first = Situation(datetime.now(UTC), site, apply(model, calibration), calibration)
        self._bulletin = bulletin = Bulletin(first, self.alive)
        self.store, self.book = opened(Store(site)), opened(AlarmBook(site.alarms, site.data))
        self.analysis = opened(Analysis(site, bulletin.current.model, self.store))
        self.scorebook, self.desk = opened(Scorebook(site.data)), opened(Desk(self.store, bulletin.current.model))
        influx = opened(InfluxSink(site.influxdb, site.data / "outbox.sqlite", site.name)) if site.influxdb else None
        notifier, board = Notifier(self.book, site.name, site.zone), Board(site)
        self._intake = intake = opened(Intake(self.store, board, influx, self.faults))
        self._sources = {name: open_source(name, site, intake, intake.last_stored) for name in site.sources}
        self._statuses = {name: source.status for name, source in self._sources.items()}
        self._tasks: dict[str, Callable[[], Awaitable[None]]] = {
            **{f"source {name}": source.run for name, source in self._sources.items()},
            **({"InfluxDB writer": influx.run} if influx else {}),
            "alarm delivery": notifier.run,
        }

        guide, lookahead = Guide(bulletin), Lookahead(bulletin, self.store, opened(ForecastLog(site)))

        def after_round(order: Order) -> None:
            guide.follow(order)
            lookahead.follow(order)

        screener = resources.enter_context(Screener(site.screening.workers, site.screening.scheduler))
        self._rounds = rounds = Rounds(bulletin, screener, self.faults, after_round)
        tracker = Tracker(bulletin, board, lambda: self._statuses, intake.steadiness, rounds)
        clock = Clock()
        alarming = Alarming(bulletin, self.book, notifier, influx, self.faults, clock)
        pace = min(max(len(site.tags) / TAGS_A_SECOND, 0.5), 2.0)
        self._vital = Job("state estimation", tracker.step, pace), Job("alarm handling", alarming.step, 0.5)
        records = self.store, self.analysis, self.scorebook, self.desk, self.book
        upkeep = Upkeep(bulletin, model, *records, clock, checkpoint(self._stopping))
        jobs = [
            *self._vital,
            HeavyJob("screening", rounds.step, 60.0, rounds.wake),
            HeavyJob("advice", guide.step, 60.0, guide.wake),
            HeavyJob("forecast", lookahead.step, 10.0, lookahead.wake),
            Job("event detection", opened(Vigil(bulletin, self.store, self.book)).step, 1.0),
            *([Job("publishing", Publisher(bulletin, self.book, influx).step, 0.25)] if influx else []),
            *upkeep.jobs(),
        ]
        self._crew = Crew(jobs, self._stopping, self.faults)

    def situation(self) -> Situation:
        return self._bulletin.for_outputs()

    def alive(self) -> bool:
        busiest = max(self._intake.busy.seconds, *(job.busy.seconds for job in self._vital))
        return busiest < HUNG_AFTER and self._rounds.without_result.seconds < SCREENING_HUNG_AFTER

    def metrics(self) -> bytes:
        return render_metrics(self.situation(), self.book.alerts(), max(self._lags.copy()))

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. Only a failure of the web server, such as a port that is taken, ends it earlier."""
        self._crew.start()
        tasks = [asyncio.create_task(self._supervise(name, work)) for name, work in self._tasks.items()]
        tasks.append(asyncio.create_task(self._beat()))
        try:
            await serve_http(self, stop)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=2 * SHUTDOWN_PATIENCE)

    def close(self) -> None:
        self._stopping.set()
        self._rounds.abandon()
        self._crew.stop(SHUTDOWN_PATIENCE)
        self._resources.close()

    async def _supervise(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                await work()
            except Exception as error:
                self.faults.note(name, error)
            await asyncio.sleep(15.0)
            self.faults.clear(name)

    async def _beat(self) -> None:
        """Sources may be asked on the loop only, so their status is copied here for the jobs."""
        await asyncio.sleep(BEAT)
        systemd.notify("READY=1")
        for beat in itertools.count():
            self._statuses = {name: source.status for name, source in self._sources.items()}
            if beat % 20 == 0 and self.alive():
                systemd.notify(f"WATCHDOG=1\nSTATUS={self.situation().status[0].replace('_', ' ')}")
            began = time.monotonic()
            await asyncio.sleep(BEAT)
            self._lags.append(time.monotonic() - began - BEAT)


async def serve(site: Site, stop: asyncio.Event) -> None:
    """Run a site until `stop` is set."""
    service = await asyncio.to_thread(lambda: Service(site, load_model(site.model)))
    try:
        await service.run(stop)
    finally:
        await asyncio.to_thread(service.close)
