"""Screening on Dask workers."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from typing import Any

from surgewatch.errors import InputError, SurgewatchError
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.assessment import Assessment, assess
from surgewatch.risk.contingencies import Contingency

ANSWER_SECONDS = 5.0
POLL_SECONDS = 0.5
# After a loss, rounds run locally for this long rather than each waiting for the scheduler.
RETRY_SECONDS = 60.0


class ClusterLostError(SurgewatchError):
    """The scheduler does not answer, has no workers, or its workers cannot do the work."""


class Cluster:
    def __init__(self, address: str) -> None:
        if find_spec("distributed") is None:
            raise InputError("needs Dask: install surgewatch with its cluster extra", place="scheduler")
        self._address = address
        self._client: Any = None
        self._sent: tuple[Model, Any] | None = None
        self._lost: tuple[float, ClusterLostError] | None = None

    def close(self) -> None:
        client, self._client, self._sent = self._client, None, None
        if client is not None:
            with contextlib.suppress(Exception):
                client.close(timeout=ANSWER_SECONDS)

    def assessments(
        self, model: Model, state: SteadyState, contingencies: Sequence[Contingency], check: Callable[[float], None]
    ) -> Iterator[Assessment]:
        if self._lost and time.monotonic() < self._lost[0] + RETRY_SECONDS:
            raise self._lost[1].with_traceback(None)
        with self._watching():
            pending = self._submit(model, state, contingencies)
        try:
            while pending:
                check(0.0)
                with self._watching():
                    finished = self._wait(pending)
                yield from finished
        finally:
            # Dask drops the tasks whose futures nobody holds.
            pending.clear()

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        from concurrent.futures import CancelledError

        try:
            yield
        except (Exception, CancelledError) as error:  # Dask has no common base for its failures.
            self.close()
            cause = str(error).partition("\n")[0] or type(error).__name__
            self._lost = time.monotonic(), ClusterLostError(f"The cluster at {self._address} is lost: {cause}")
            raise self._lost[1] from None

    def _ask(self, question: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """A frozen scheduler would keep a plain call waiting for ever."""
        return self._client.sync(question, *arguments, callback_timeout=ANSWER_SECONDS * 2, **options)

    def _require_workers(self) -> None:
        if not self._ask(self._client.scheduler.ncores):
            raise ClusterLostError("it has no workers")

    def _send(self, value: object) -> Any:
        async def scatter() -> Any:
            return await self._client.scatter([value], broadcast=True, hash=False, asynchronous=True)

        return self._ask(scatter)[0]

    def _submit(self, model: Model, state: SteadyState, contingencies: Sequence[Contingency]) -> list[Any]:
        from distributed import Client

        if self._client is None:
            self._client = Client(self._address, timeout=ANSWER_SECONDS, set_as_default=False)
        self._require_workers()
        if self._sent is None or self._sent[0] is not model or self._sent[1].status != "finished":
            self._sent = model, self._send(model)
        sent_state = self._send(state)
        return [
            self._client.submit(assess, self._sent[1], sent_state, contingency, pure=False, priority=-position)
            for position, contingency in enumerate(contingencies)
        ]

    def _wait(self, pending: list[Any]) -> list[Assessment]:
        """Dask's own `wait` needs a default client, which would capture all other uses of Dask in the process."""
        deadline = time.monotonic() + POLL_SECONDS
        while not (done := [future for future in pending if future.status not in ("pending", "lost")]):
            if time.monotonic() > deadline:
                self._require_workers()
                return []
            time.sleep(0.01)
        pending[:] = [future for future in pending if future not in done]

        async def gather() -> Any:
            return await self._client.gather(done, asynchronous=True)

        return list(self._ask(gather))
