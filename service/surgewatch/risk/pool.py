"""Where simulations run: on this machine's cores, or on a cluster for as long as that answers.

Searches and studies stay on this machine, each branch on a thread of its own. Only their single simulations travel,
and those are pure functions, so the results are the same wherever they run.
"""

import logging
import os
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

from surgewatch.risk.assessment import AbandonedError
from surgewatch.risk.cluster import Cluster, ClusterLostError

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")
Check = Callable[[float], None]

# Of each `Pool.each` that this thread works for.
_STOPS: ContextVar[tuple[threading.Event, ...]] = ContextVar("stops", default=())


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """Threads may share it, and its work may use it in turn. Without a `scheduler` it needs no closing."""

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        self._workers = workers or usable_cores()
        self._cores = threading.Semaphore(self._workers)
        self._cluster = Cluster(scheduler) if scheduler else None

    def close(self) -> None:
        if self._cluster:
            self._cluster.close()

    @property
    def fault(self) -> str | None:
        """Why the work runs on this machine although a cluster is set."""
        return self._cluster.fault if self._cluster else None

    @property
    def width(self) -> int:
        """How many simulations can run at once."""
        with suppress(ClusterLostError):
            return max(self._cluster.cores() if self._cluster else 0, self._workers)
        return self._workers

    def run(
        self, simulation: Callable[..., ResultT], *arguments: Any, progress: Check | None = None, **options: Any
    ) -> ResultT:
        """Calls a function of a module, which takes `progress` too, and waits for it."""
        stops = _STOPS.get()

        def check(share: float = 0.0) -> None:
            if any(stop.is_set() for stop in stops):
                raise AbandonedError
            if progress:
                progress(share)

        if self._cluster:
            with suppress(ClusterLostError):
                return self._cluster.run(simulation, arguments, options, check)
        with self._cores:
            check()
            return simulation(*arguments, progress=check, **options)

    @contextmanager
    def each(
        self, work: Callable[[ItemT], ResultT], items: Iterable[ItemT], *, in_order: bool = True
    ) -> Iterator[Iterator[ResultT]]:
        """The results of `work`, which simulates through `run`. What is unfinished when the block is left ends."""
        waiting, stop = list(items), threading.Event()
        if (width := min(self.width, len(waiting))) <= 1:
            yield map(work, waiting)
            return
        threads = ThreadPoolExecutor(width, "simulation", _STOPS.set, ((*_STOPS.get(), stop),))
        try:
            futures = [threads.submit(work, item) for item in waiting]
            yield (future.result() for future in (futures if in_order else as_completed(futures)))
        finally:
            stop.set()
            threads.shutdown(cancel_futures=True)

    def map(
        self, work: Callable[[ItemT], ResultT], items: Iterable[ItemT], progress: Check | None = None
    ) -> list[ResultT]:
        """All the results. `progress` is told the share done, and may raise."""
        waiting, done = list(items), []
        with self.each(work, waiting) as results:
            for result in results:
                done.append(result)
                if progress:
                    progress(len(done) / len(waiting))
        return done


class SharedRuns(Generic[ResultT]):
    """Results that threads share. One that wants what another is simulating waits for that."""

    def __init__(self) -> None:
        self.known: dict[Hashable, ResultT] = {}
        self._running: dict[Hashable, threading.Lock] = {}

    def get(self, key: Hashable, simulate: Callable[[], ResultT]) -> ResultT:
        with self._running.setdefault(key, threading.Lock()):
            if key not in self.known:
                self.known[key] = simulate()
            return self.known[key]


@contextmanager
def open_pool(workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    """For one piece of work. The log says so if the cluster was lost."""
    with closing(Pool(workers, scheduler)) as pool:
        yield pool
    if pool.fault:
        logging.getLogger("surgewatch").warning("%s. The work was done on this machine.", pool.fault)
