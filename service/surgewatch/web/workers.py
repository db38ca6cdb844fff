"""Where requests are worked on. Each kind has its own threads, so that no what-if delays an acknowledgement."""

import asyncio
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

from starlette.exceptions import HTTPException
from starlette.requests import Request

from surgewatch.risk.assessment import AbandonedError
from surgewatch.web.refusals import too_many

T = TypeVar("T")
Check = Callable[[float], None]

HEAVY_THREADS, MOST_HEAVY = 2, 6
LONGEST_HEAVY = 120.0


class _Lane:
    def __init__(self, name: str, threads: int, most: int) -> None:
        self.threads, self._room = ThreadPoolExecutor(threads, f"web-{name}"), threading.Semaphore(most)
        self._refusal = f"The service is busy with {most} {name} requests. Try again in a moment."

    def submit(self, work: Callable[[], T]) -> "asyncio.Future[T]":
        if not self._room.acquire(blocking=False):
            raise too_many(self._refusal)
        try:
            future = self.threads.submit(work)
        except RuntimeError:
            raise HTTPException(503, "The service is stopping.") from None
        future.add_done_callback(self._leave)
        return asyncio.wrap_future(future)

    def _leave(self, _: "Future[T]") -> None:
        self._room.release()


class Workers:
    def __init__(self) -> None:
        self._urgent, self._reading = _Lane("urgent", 3, 500), _Lane("reading", 2, 200)
        self._heavy = _Lane("heavy", HEAVY_THREADS, MOST_HEAVY)
        self._closing = threading.Event()

    async def urgent(self, work: Callable[[], T]) -> T:
        """What the operator's view of the risk and the alarms hangs on."""
        return await self._urgent.submit(work)

    async def reading(self, work: Callable[[], T]) -> T:
        return await self._reading.submit(work)

    async def heavy(self, request: Request, work: Callable[[Check], T]) -> T:
        """`work` calls its argument often, which ends it once time is up or the caller has gone."""
        gone, deadline = threading.Event(), time.monotonic() + LONGEST_HEAVY

        def check(_share: float = 0.0) -> None:
            if gone.is_set() or self._closing.is_set() or time.monotonic() > deadline:
                raise AbandonedError

        def checked() -> T:
            check()
            return work(check)

        async def watch() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            gone.set()

        future, watcher = self._heavy.submit(checked), asyncio.create_task(watch())
        try:
            return await future
        except AbandonedError:
            if self._closing.is_set():
                raise HTTPException(503, "The service is stopping.") from None
            raise HTTPException(422, f"Given up after {LONGEST_HEAVY:g} s; use the command line for this.") from None
        finally:
            gone.set()
            watcher.cancel()

    def abandon(self) -> None:
        self._closing.set()

    def close(self) -> None:
        self.abandon()
        for lane in (self._urgent, self._reading, self._heavy):
            lane.threads.shutdown(wait=False, cancel_futures=True)


class Memo(Generic[T]):
    """The last few answers, each kept for as long as what it was made from stays the same. Threads may share it."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._kept: OrderedDict[Hashable, tuple[tuple[object, ...], T]] = OrderedDict()

    def find(self, key: Hashable, sources: tuple[object, ...]) -> T | None:
        with self._lock:
            kept = self._kept.get(key)
        return kept[1] if kept and kept[0] == sources else None

    def get(self, key: Hashable, sources: tuple[object, ...], make: Callable[[], T]) -> T:
        if (found := self.find(key, sources)) is not None:
            return found
        made = make()
        with self._lock:
            self._kept[key] = sources, made
            self._kept.move_to_end(key)
            if len(self._kept) > self._size:
                self._kept.popitem(last=False)
        return made
