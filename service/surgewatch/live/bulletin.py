"""The one place where the jobs put what they have found."""

import threading
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from surgewatch.situation import Situation
from surgewatch.twin.habits import Habits


class Bulletin:
    """Each field of the situation has one job that writes it; any thread may read."""

    def __init__(self, situation: Situation, alive: Callable[[], bool] = lambda: True) -> None:
        self.current, self._alive = situation, alive
        self.habits = Habits()
        self._lock = threading.Lock()

    def for_outputs(self) -> Situation:
        """A job that has hung cannot withdraw what it last posted."""
        situation = self.current
        return situation if self._alive() else replace(situation, blind="The service has stopped following the plant.")

    def post(self, **fields: Any) -> Situation:
        return self.revise(lambda _: fields)

    def revise(self, changes: Callable[[Situation], dict[str, Any]]) -> Situation:
        """For a change that depends on what is there."""
        with self._lock:
            self.current = replace(self.current, time=datetime.now(UTC), **changes(self.current))
            return self.current
