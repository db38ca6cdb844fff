"""Assessing many contingencies at once, on this machine's cores or on a cluster."""

import threading
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from types import TracebackType
from typing import Self

from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.assessment import AbandonedError, Assessment, Rank, assess, worst_first
from surgewatch.risk.contingencies import Contingency, derive_contingencies, likeness
from surgewatch.risk.pool import Pool


def checkpoint(*stops: threading.Event) -> Callable[[float], None]:
    """A progress callback that abandons the work once any of the events is set."""

    def check(_share: float = 0.0) -> None:
        if any(stop.is_set() for stop in stops):
            raise AbandonedError

    return check


class Screener:
    """Keeps its pool, and the last ranking so that the next round begins with the worst."""

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        self.pool = Pool(workers, scheduler)
        self._ranks: dict[str, Rank] = {}
        self._closing = threading.Event()

    @property
    def cluster_fault(self) -> str | None:
        """Why the last round ran on this machine although a cluster is set."""
        return self.pool.fault

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._closing.set()
        self.pool.close()

    def assessments(
        self,
        model: Model,
        state: SteadyState,
        contingencies: Sequence[Contingency],
        stop: threading.Event | None = None,
    ) -> Generator[Assessment]:
        """Yields each as it finishes. Raises AbandonedError once `stop` is set."""
        check = checkpoint(self._closing, *([stop] if stop else []))
        # A contingency that is new has no known margin, so it goes first.
        in_order = sorted(contingencies, key=lambda one: self._ranks.get(one.name, (-99, 0.0, 0.0, False, "")))
        alike: dict[object, list[Contingency]] = defaultdict(list)
        for contingency in in_order:
            alike[likeness(model, contingency)].append(contingency)
        twins = {same[0].name: same for same in alike.values()}

        def run(same: list[Contingency]) -> Assessment:
            return self.pool.run(assess, model, state, same[0], progress=check)

        with self.pool.each(run, alike.values(), in_order=False) as finished:
            for found in finished:
                for contingency in twins[found.name]:
                    named = found if contingency.name == found.name else replace(found, contingency=contingency)
                    self._ranks[named.name] = worst_first(named)
                    yield named


def screen(
    model: Model, state: SteadyState | None = None, *, duration: float | None = None, workers: int | None = None
) -> list[Assessment]:
    """Every contingency of a state, by default the .inp's own, worst first."""
    state = state or model.design_state
    with Screener(workers) as screener:
        contingencies = derive_contingencies(model, state, duration=duration)
        return sorted(screener.assessments(model, state, contingencies), key=worst_first)
