"""Takes in the sources' samples: stores them first, and then passes them to the tag cache."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import numpy as np

from surgewatch.core.database import StorageError
from surgewatch.core.timestamps import moment
from surgewatch.history.store import Store
from surgewatch.live.jobs.runner import Faults, Stopwatch
from surgewatch.live.operations import Surges
from surgewatch.live.tag_cache import TagCache
from surgewatch.sinks.influx import InfluxSink
from surgewatch.site.samples import Samples, Signal
from surgewatch.site.tags import BatchConverter
from surgewatch.sources import Backfill
from surgewatch.status.gathering import INTAKE, STORAGE

OUTBOX = "InfluxDB outbox"

_RECALLED = 4


def _last_samples(store: Store, name: str) -> Signal | None:
    """Enough of them to show how often a slow tag is polled."""
    tag, found = store.site.tags[name], [last] if (last := store.latest(name)) else []
    while found and len(found) < _RECALLED and not (tag.poll_interval or tag.stale_after or tag.rate):
        if not (earlier := store.latest(name, moment(found[0].times[0]) - timedelta(milliseconds=1))):
            break
        found.insert(0, earlier)
    columns = zip(*((each.times, each.values, each.good) for each in found), strict=True)
    return Signal(name, *(np.concatenate(column) for column in columns)) if found else None


class Intake:
    def __init__(
        self, store: Store, tag_cache: TagCache, surges: Surges, influx: InfluxSink | None, faults: Faults
    ) -> None:
        self._store, self._tag_cache, self._influx, self._faults = store, tag_cache, influx, faults
        tags = store.site.tags
        self._converter = BatchConverter(tags)
        self._surges = surges
        # Its own thread, so that no amount of work for the page can keep telemetry waiting.
        self._thread = ThreadPoolExecutor(1, "intake")
        self.busy = Stopwatch()
        sources = store.site.sources
        # The other protocols send every tag's present value as they connect.
        silent = [name for name, tag in tags.items() if tag.source and sources[tag.source].kind == "mqtt"]
        tag_cache.recall(signal for name in silent if (signal := _last_samples(store, name)))

    def close(self) -> None:
        self._thread.shutdown()

    async def __call__(self, batch: list[Samples]) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._take, batch)

    def last_stored(self) -> dict[str, int]:
        live = (name for name, tag in self._store.site.tags.items() if tag.source)
        newest = ((name, self._store.record(name).latest()) for name in live)
        return {name: round(signal.times[0] * 1e6) for name, signal in newest if signal is not None}

    def _take(self, batch: list[Samples]) -> None:
        try:
            with self.busy:
                self._take_in(batch)
        except StorageError:
            raise
        except Exception as error:
            self._faults.note(INTAKE, error)
            raise
        self._faults.clear(INTAKE)

    def _take_in(self, batch: list[Samples]) -> None:
        now, filled = datetime.now(UTC), [samples for samples in batch if len(samples)]
        signals = dict(zip(filled, self._converter.signals(filled), strict=True))
        # The outbox comes first: after a crash a server's history is read from the last sample in the store.
        self._pass_on(list(signals.values()))
        self._keep(batch)
        live = [signal for samples, signal in signals.items() if not isinstance(samples, Backfill)]
        self._surges.feed(self._tag_cache.take(live, now), now)

    def _keep(self, batch: list[Samples]) -> None:
        try:
            self._store.append(batch)
        except StorageError as error:
            self._faults.note(STORAGE, error)
            raise
        self._faults.clear(STORAGE)

    def _pass_on(self, signals: list[Signal]) -> None:
        if self._influx is None:
            return
        try:
            self._influx.put_signals(signals, self._store.site.tags)
        except StorageError as error:
            self._faults.note(OUTBOX, error)
        else:
            self._faults.clear(OUTBOX)
