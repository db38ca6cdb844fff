"""Single simulations on Dask workers. Each network is sent to them once."""

import contextlib
import io
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from importlib.util import find_spec
from typing import Any, TypeVar

from surgewatch.errors import InputError, SurgewatchError
from surgewatch.network.topology import Network

ResultT = TypeVar("ResultT")

ANSWER_SECONDS = 5.0
POLL_SECONDS = 0.5
# After a loss, work runs locally for this long rather than each piece waiting for the scheduler.
RETRY_SECONDS = 60.0
MOST_NETWORKS = 4


class ClusterLostError(SurgewatchError):
    """The scheduler does not answer, has no workers, or its workers cannot do the work."""


class _Packer(pickle.Pickler):
    """Leaves the networks out: they are most of a model, and its variations share them."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.networks: dict[Network, int] = {}

    def persistent_id(self, value: object) -> int | None:
        return self.networks.setdefault(value, len(self.networks)) if isinstance(value, Network) else None


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, networks: Sequence[Network]) -> None:
        super().__init__(io.BytesIO(packed))
        self._networks = networks

    def persistent_load(self, number: int) -> Network:
        return self._networks[number]


def _simulate(packed: bytes, *networks: Network) -> tuple[Any, SurgewatchError | None]:
    """On a worker. What the simulation refuses is its answer, and no fault of the cluster."""
    simulation, arguments, options = _Unpacker(packed, networks).load()
    try:
        return simulation(*arguments, progress=None, **options), None
    except SurgewatchError as error:
        return None, error


class _Connection:
    def __init__(self, address: str) -> None:
        from distributed import Client

        # A default client would capture all other uses of Dask in the process.
        self._client: Any = Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
        self._sent: dict[Network, Any] = {}
        self._sending, self._counted, self._is_closed = threading.Lock(), (-POLL_SECONDS, 0), False

    def close(self) -> None:
        self._is_closed = True
        with contextlib.suppress(Exception):
            self._client.close(timeout=ANSWER_SECONDS)

    def cores(self) -> int:
        if self._is_closed or time.monotonic() > self._counted[0] + POLL_SECONDS:
            self._counted = time.monotonic(), sum(self._ask(self._client.scheduler.ncores).values())
        if not self._counted[1]:
            raise ClusterLostError("it has no workers")
        return self._counted[1]

    def submit(self, call: object) -> Any:
        """Dask drops a task whose future nobody holds."""
        self.cores()
        packer = _Packer(packed := io.BytesIO())
        packer.dump(call)
        return self._client.submit(
            _simulate, packed.getvalue(), *map(self._at_the_workers, packer.networks), pure=False
        )

    def answer(self, future: Any) -> tuple[Any, SurgewatchError | None] | None:
        """None if there is none yet after a short wait."""
        try:
            future.exception(timeout=POLL_SECONDS)
        except TimeoutError:
            self.cores()
            return None

        async def gather() -> Any:
            return await self._client.gather([future], asynchronous=True)

        value, error = self._ask(gather)[0]
        return value, error

    def _ask(self, question: Callable[..., Any]) -> Any:
        """A frozen scheduler would keep a plain call waiting for ever."""
        if self._is_closed:
            raise ClusterLostError("the connection is closed")
        return self._client.sync(question, callback_timeout=ANSWER_SECONDS * 2)

    def _at_the_workers(self, network: Network) -> Any:
        async def scatter() -> Any:
            return await self._client.scatter([network], broadcast=True, hash=False, asynchronous=True)

        with self._sending:
            sent = self._sent.pop(network, None)
            self._sent[network] = sent = sent if sent and sent.status == "finished" else self._ask(scatter)[0]
            if len(self._sent) > MOST_NETWORKS:
                del self._sent[next(iter(self._sent))]
            return sent


class Cluster:
    """Threads may share it. Once it is lost, it raises ClusterLostError until `cores` has found it again."""

    def __init__(self, address: str) -> None:
        if find_spec("distributed") is None:
            raise InputError("needs Dask: install surgewatch with its cluster extra", place="scheduler")
        self._address, self._lock = address, threading.RLock()
        self._connection: _Connection | None = None
        self._lost_at = 0.0
        self.fault: str | None = None

    def close(self) -> None:
        with self._lock:
            connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def cores(self) -> int:
        connection = self._connected(retry=time.monotonic() > self._lost_at + RETRY_SECONDS)
        with self._watching(connection):
            return connection.cores()

    def run(
        self,
        simulation: Callable[..., ResultT],
        arguments: Sequence[object],
        options: Mapping[str, object],
        check: Callable[[float], None],
    ) -> ResultT:
        check(0.0)
        connection, answer = self._connected(retry=False), None
        with self._watching(connection):
            future = connection.submit((simulation, arguments, options))
        while answer is None:
            check(0.0)
            with self._watching(connection):
                answer = connection.answer(future)
        result: ResultT = answer[0]
        if answer[1]:
            raise answer[1]
        return result

    def _connected(self, *, retry: bool) -> _Connection:
        with self._lock:
            if self._connection is None:
                if self.fault and not retry:
                    raise ClusterLostError(self.fault)
                with self._watching(None):
                    self._connection, self.fault = _Connection(self._address), None
            return self._connection

    @contextlib.contextmanager
    def _watching(self, connection: _Connection | None) -> Iterator[None]:
        try:
            yield
        except (Exception, CancelledError) as error:  # Dask has no common base for its failures.
            cause = str(error).partition("\n")[0] or type(error).__name__
            with self._lock:
                # The first thread to notice knows the cause. The others see only that it has closed the connection.
                if connection is self._connection:
                    self._lost_at, self.fault = time.monotonic(), f"The cluster at {self._address} is lost: {cause}"
                    self.close()
            raise ClusterLostError(cause) from None
