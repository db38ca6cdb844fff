"""The service's own jobs, stepped by hand on a simulated clock."""

import threading
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace
from unittest import mock

from surgewatch.acceptance.register import Register
from surgewatch.alarms import AlarmManager
from surgewatch.live.jobs import estimation, runner, screening
from surgewatch.live.jobs.acceptance import RegisterJob
from surgewatch.live.jobs.alarms import AlarmJob
from surgewatch.live.operations import Surges
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.live.tag_cache import TagCache
from surgewatch.risk.assessment import assess
from surgewatch.sinks.notify import Notifier
from surgewatch.site.samples import Quality, Samples
from surgewatch.sources import SourceStatus
from surgewatch.sources.batch import Reading
from surgewatch.sources.report_by_exception import Statuses
from surgewatch.status.gathering import ALARMS, ESTIMATION, SCREENING
from surgewatch.status.overrides import Overrides
from surgewatch.status.snapshot import first_snapshot
from surgewatch.transient.setup.timing import event_zone

START = datetime(2027, 1, 12, 9, tzinfo=UTC).timestamp()


class RememberingScreener:
    """Simulates once for states that are alike in the contingency's zone: within 2 l/s, 1 m and 1 %."""

    cluster_fault = None

    def __init__(self):
        self._known = {}

    def assessments(self, model, state, contingencies, _stop=None):
        for contingency in contingencies:
            links = event_zone(model, state, contingency.scenario.events)
            heads = state.head[model.network.links.end[links]]
            parts = state.flow[links] / 0.002, heads, state.speed[links] * 100, state.opening[links] * 100
            air = tuple(round(volume, 1) for volume in state.air_volume.values())
            key = model, contingency.scenario, air, *((part.round() + 0.0).tobytes() for part in parts)
            if key not in self._known:
                self._known[key] = assess(model, state, contingency)
            yield replace(self._known[key], contingency=contingency)


SCREENER = RememberingScreener()


class SteppedService(ExitStack):
    """Times are in seconds from `START`. It stands in only for the protocols' clients and the store."""

    def __init__(self, site, model):
        super().__init__()
        self.site, self.time, self.connected = site, 0.0, dict.fromkeys(site.sources, True)
        clock = SimpleNamespace(monotonic=lambda: self.time, thread_time=lambda: 0.0)
        for module in (runner, estimation, screening):
            self.enter_context(mock.patch.object(module, "time", clock))
        first, self.faults = first_snapshot(self.now, site, model), runner.Faults()
        self.snapshots = SnapshotStore(first, self.faults)
        self.tag_cache, self._surges = TagCache(site, first.zones), Surges(site, first.zones)
        self.alarms = self.enter_context(AlarmManager(site.alarms, site.data))
        self.overrides = self.enter_context(closing(Overrides(site, model)))
        self.scheduler = screening.ScreeningScheduler(self.snapshots, SCREENER, self.faults, lambda _: None)
        parts = self.tag_cache, self._sources, self._surges, self.scheduler, self.overrides, self.alarms
        notifier, steady_clock = Notifier(self.alarms, site.name, site.zone), SimpleNamespace(new_step=lambda: 0.0)
        self.register = self.enter_context(Register(site, model))
        steps = {
            "register": RegisterJob(self.snapshots, self.register, self.alarms).step,
            ESTIMATION: estimation.EstimationJob(self.snapshots, *parts).step,
            SCREENING: self.scheduler.step,
            ALARMS: AlarmJob(self.snapshots, self.alarms, notifier, None, steady_clock).step,
        }
        self.jobs = {name: runner.Job(name, step, 0.0) for name, step in steps.items()}
        self._statuses = {
            name: Statuses({key: tag for key, tag in site.tags.items() if tag.source == name}) for name in site.sources
        }

    @property
    def now(self):
        return datetime.fromtimestamp(START + self.time, UTC)

    @property
    def snapshot(self):
        return self.snapshots.for_outputs()

    def deliver(self, name, value, stamped=None, good=True):
        """A sample arrives now, in the tag's unit."""
        tag, quality = self.site.tags[name], Quality.GOOD if good else Quality.BAD
        samples = Samples.single(name, START + (self.time if stamped is None else stamped), value, quality)
        if self.site.sources[tag.source].kind == "mqtt":
            self._statuses[tag.source].hear(name, Reading(int(samples.times_us[0]), (value,), quality))
        self._surges.feed(self.tag_cache.take([tag.to_signal(samples)], self.now), self.now)

    def retained(self, name, value):
        """A retained message without a time arrives now."""
        found = Reading(round((START + self.time) * 1e6), (value,), Quality.GOOD)
        self._statuses[self.site.tags[name].source].hear(name, found, undated=True)

    def step(self, *jobs):
        """Those named, or all in turn."""
        for name in jobs or self.jobs:
            self.jobs[name].attempt(self.now, self.faults, threading.Event())
        return self.snapshot.status

    def active(self, *kinds):
        return [alert for alert in self.alarms.alerts() if alert.active and (not kinds or alert.kind in kinds)]

    def _sources(self):
        found = {}
        for name, source in self.site.sources.items():
            statuses = self._statuses[name]
            if not self.connected[name]:
                statuses.reconnect()
            heard = statuses.standing, frozenset(statuses.unheard)
            found[name] = SourceStatus(self.connected[name], None, 0, 0, {}, source.kind != "mqtt", frozenset(), *heard)
        return found
