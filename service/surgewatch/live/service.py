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

from surgewatch.acceptance.register import Register
from surgewatch.alarms import AlarmManager
from surgewatch.calibration.accuracy.log import AccuracyLog
from surgewatch.calibration.versions import Calibrations, apply
from surgewatch.commissioning.run.surge_test import TestRun
from surgewatch.forecast.log import ForecastLog
from surgewatch.history.analysis import Analysis
from surgewatch.history.lock import exclusive
from surgewatch.history.margin_log import MarginLog
from surgewatch.history.store import Store
from surgewatch.live import systemd
from surgewatch.live.clock_steps import Clock
from surgewatch.live.jobs.acceptance import RegisterJob, StudyJob
from surgewatch.live.jobs.advice import AdviceJob
from surgewatch.live.jobs.alarms import AlarmJob
from surgewatch.live.jobs.estimation import EstimationJob
from surgewatch.live.jobs.events import EventMonitor
from surgewatch.live.jobs.forecast import ForecastJob
from surgewatch.live.jobs.influx import InfluxJob
from surgewatch.live.jobs.intake import Intake
from surgewatch.live.jobs.maintenance import Maintenance
from surgewatch.live.jobs.margins import MarginJob
from surgewatch.live.jobs.runner import Faults, HeavyJob, Job, JobRunner
from surgewatch.live.jobs.screening import ScreeningRequest, ScreeningScheduler
from surgewatch.live.operations import Surges
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.live.tag_cache import TagCache
from surgewatch.network.model import Model
from surgewatch.network.model_file.loading import load_model
from surgewatch.risk.screening import Screener, checkpoint
from surgewatch.sinks.influx import InfluxSink
from surgewatch.sinks.notify import Notifier
from surgewatch.sinks.prometheus import render_metrics
from surgewatch.site.file import Site
from surgewatch.site.model import with_tagged_drives
from surgewatch.sources import open_source
from surgewatch.status.gathering import ALARMS, CONNECTIONS, ESTIMATION, SCREENING
from surgewatch.status.overrides import Overrides
from surgewatch.status.snapshot import Snapshot, first_snapshot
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
        first = first_snapshot(datetime.now(UTC), site, apply(model, calibration), calibration)
        self._snapshots = snapshots = SnapshotStore(first, self.faults, self.alive)
        self.store, self.alarm_manager = (
            opened(Store(site)),
            opened(AlarmManager(site.alarms, site.data, model.network.names)),
        )
        self.analysis = opened(Analysis(site, snapshots.current.model, self.store))
        self.accuracy_log, self.test_run = (
            opened(AccuracyLog(site.data)),
            opened(TestRun(self.store, snapshots.current.model)),
        )
        influx = opened(InfluxSink(site.influxdb, site.data / "outbox.sqlite", site.name)) if site.influxdb else None
        self.influx = influx
        notifier, tag_cache = Notifier(self.alarm_manager, site.name, site.zone), TagCache(site, first.zones)
        self.overrides, surges = opened(Overrides(site, model)), Surges(site, first.zones)
        self.register, self.margin_log = opened(Register(site, model)), opened(MarginLog(site.data))
        self._study_job = StudyJob(snapshots, self.store, checkpoint(self._stopping))
        self.intake = intake = opened(Intake(self.store, tag_cache, surges, influx, self.faults))
        self._sources = {name: open_source(name, site, intake, intake.last_stored) for name in site.sources}
        self.statuses = {name: source.status for name, source in self._sources.items()}
        self.tasks: dict[str, Callable[[], Awaitable[None]]] = {
            **{f"source {name}": source.run for name, source in self._sources.items()},
            **({"InfluxDB writer": influx.run} if influx else {}),
            "alarm delivery": notifier.run,
        }

        advice_job, forecast_job = AdviceJob(snapshots), ForecastJob(snapshots, self.store, opened(ForecastLog(site)))

        def after_screening(request: ScreeningRequest) -> None:
            advice_job.follow(request)
            forecast_job.follow(request)

        screener = resources.enter_context(Screener(site.screening.workers, site.screening.scheduler))
        self._scheduler = scheduler = ScreeningScheduler(snapshots, screener, self.faults, after_screening)
        estimation = EstimationJob(
            snapshots,
            tag_cache,
            lambda: self.statuses,
            surges,
            scheduler,
            self.overrides,
            self.alarm_manager,
        )
        clock = Clock()
        alarm_job = AlarmJob(snapshots, self.alarm_manager, notifier, influx, clock)
        pace = min(max(len(site.tags) / TAGS_A_SECOND, 0.5), 2.0)
        self._vital = Job(ESTIMATION, estimation.step, pace), Job(ALARMS, alarm_job.step, 0.5)
        records = self.store, self.analysis, self.accuracy_log, self.test_run, self.alarm_manager
        maintenance = Maintenance(snapshots, model, *records, clock, checkpoint(self._stopping))
        self.jobs = [
            *self._vital,
            HeavyJob(SCREENING, scheduler.step, 60.0, scheduler.wake),
            HeavyJob("advice", advice_job.step, 60.0, advice_job.wake),
            HeavyJob("forecast", forecast_job.step, 10.0, forecast_job.wake),
            HeavyJob("study", self._study_job.step, 60.0, self._study_job.wake),
            Job("register of accepted risks", RegisterJob(snapshots, self.register, self.alarm_manager).step, 1.0),
            Job("margin history", MarginJob(self.snapshot, self.margin_log).step, 5.0),
            Job("event detection", opened(EventMonitor(snapshots, self.store, self.alarm_manager)).step, 1.0),
            *([Job("publishing", InfluxJob(snapshots, self.alarm_manager, influx).step, 0.25)] if influx else []),
            *maintenance.jobs(),
        ]
        self._runner = JobRunner(self.jobs, self._stopping, self.faults)

    def snapshot(self) -> Snapshot:
        return self._snapshots.for_outputs()

    def request_study(self) -> None:
        self._study_job.request()

    def alive(self) -> bool:
        busiest = max(self.intake.busy.seconds, *(job.busy.seconds for job in self._vital))
        return busiest < HUNG_AFTER and self._scheduler.without_result.seconds < SCREENING_HUNG_AFTER

    def metrics(self) -> bytes:
        return render_metrics(self.snapshot(), self.alarm_manager.alerts(), max(self._lags.copy()))

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. Only a failure of the web server, such as a port that is taken, ends it earlier."""
        self._runner.start()
        tasks = [asyncio.create_task(self._supervise(name, work)) for name, work in self.tasks.items()]
        tasks.append(asyncio.create_task(self._supervise(CONNECTIONS, self._beat)))
        try:
            await serve_http(self, stop)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=2 * SHUTDOWN_PATIENCE)

    def close(self) -> None:
        self._stopping.set()
        self._scheduler.abandon()
        self._runner.stop(SHUTDOWN_PATIENCE)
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
            self.statuses = {name: source.status for name, source in self._sources.items()}
            if beat % 20 == 0 and self.alive():
                systemd.notify(f"WATCHDOG=1\nSTATUS={self.snapshot().status.status.replace('_', ' ')}")
            began = time.monotonic()
            await asyncio.sleep(BEAT)
            self._lags.append(time.monotonic() - began - BEAT)


async def serve(site: Site, stop: asyncio.Event) -> None:
    """Run a site until `stop` is set."""
    service = await asyncio.to_thread(lambda: Service(site, with_tagged_drives(site, load_model(site.model))))
    try:
        await service.run(stop)
    finally:
        await asyncio.to_thread(service.close)
