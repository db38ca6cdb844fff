"""Where samples enter the service: made durable first, and only then believed and passed on."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from surgewatch.database import StorageError
from surgewatch.history.store import Store
from surgewatch.live.board import Board
from surgewatch.live.jobs import Faults
from surgewatch.sinks.influx import InfluxSink
from surgewatch.site.samples import Samples
from surgewatch.twin.steadiness import Steadiness, SteadinessGate

STORAGE = "storage"
OUTBOX = "InfluxDB outbox"
# A surge shows on any of the sensors near it, so a large site need not watch them all for one.
MOST_WATCHED = 100


class Intake:
    def __init__(self, store: Store, board: Board, influx: InfluxSink | None, faults: Faults) -> None:
        self._store, self._board, self._influx, self._faults = store, board, influx, faults
        tags = store.site.tags
        swinging = [name for name, tag in tags.items() if tag.source and tag.measures in ("pressure", "head", "flow")]
        swinging.sort(key=lambda name: tags[name].measures == "flow")
        self._watched = set(swinging[:MOST_WATCHED])
        self._gate, self._gate_lock = SteadinessGate(store.site), threading.Lock()
        # Its own thread, so that no amount of work for the page can keep telemetry waiting.
        self._thread = ThreadPoolExecutor(1, "intake")

    def close(self) -> None:
        self._thread.shutdown()

    async def __call__(self, batch: list[Samples]) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._take, batch)

    def last_stored(self) -> dict[str, int]:
        newest = ((name, self._store.latest(name)) for name, tag in self._store.site.tags.items() if tag.source)
        return {name: round(signal.times[0] * 1e6) for name, signal in newest if signal is not None}

    def steadiness(self, now: datetime) -> Steadiness:
        with self._gate_lock:
            return self._gate.assess(now)

    def _take(self, batch: list[Samples]) -> None:
        tags, now = self._store.site.tags, datetime.now(UTC)
        try:
            self._store.append(batch)
        except StorageError as error:
            self._faults.note(STORAGE, error)
            raise
        self._faults.clear(STORAGE)
        signals = [tags[samples.tag].to_signal(samples) for samples in batch if len(samples)]
        with self._gate_lock:
            for signal in signals:
                if signal.tag in self._watched:
                    self._gate.feed(signal, now)
        self._board.take(signals, now)
        if self._influx:
            try:
                self._influx.put_signals(signals, tags)
            except StorageError as error:
                self._faults.note(OUTBOX, error)
            else:
                self._faults.clear(OUTBOX)
