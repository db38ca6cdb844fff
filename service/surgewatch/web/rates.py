"""How often each client may do something."""

import threading
import time
from collections import OrderedDict

MOST_CLIENTS = 10_000


class Allowance:
    """A token bucket for each client. Threads may share it."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second, self._burst = per_second, burst
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()
        self._lock = threading.Lock()

    def take(self, client: str) -> bool:
        return self._change(client, -1)

    def give_back(self, client: str) -> None:
        self._change(client, 1)

    def _change(self, client: str, by: int) -> bool:
        with self._lock:
            now = time.monotonic()
            left, since = self._buckets.pop(client, (self._burst, now))
            left = min(left + (now - since) * self._per_second, self._burst)
            allowed = left + by >= 0
            self._buckets[client] = left + by * allowed, now
            if len(self._buckets) > MOST_CLIENTS:
                self._buckets.popitem(last=False)
            return allowed
