"""One round: every contingency of the estimated state, and of each other position that the data allow.

Those that a change of state has not touched are current from the start, and are simulated again last.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

from surgewatch.estimation.estimator import Estimate
from surgewatch.estimation.positions import Alternative
from surgewatch.estimation.state_change import differs_by_noise_alone
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.closures import left_out
from surgewatch.risk.contingencies import Contingency, derive_contingencies
from surgewatch.risk.limits import Extreme
from surgewatch.risk.screening import Screener
from surgewatch.risk.steady_limits import standing_violations
from surgewatch.risk.still_valid import StateChange
from surgewatch.status.screening import Result, Screening, parts_of
from surgewatch.status.snapshot import Snapshot

Key = tuple[str, frozenset[str], int | None]
"""A contingency's name and zones, and the number of its alternative."""


@dataclass(frozen=True, eq=False)
class _Task:
    contingency: Contingency
    zones: frozenset[str]
    alternative: Alternative | None = None
    is_part: bool = False


class ScreeningRound:
    def __init__(self, snapshot: Snapshot, model: Model, estimate: Estimate) -> None:
        self._model, self._zones, self._settings = model, snapshot.zones, snapshot.site.screening
        self._state, last = estimate.state, snapshot.screening
        is_repeat = False
        if last and last.model is model and not last.waiting and differs_by_noise_alone(last.state, estimate.state):
            self._state, is_repeat = last.state, True
        alternatives = [alternative for zone in estimate.zones.values() for alternative in zone.alternatives]
        self._tasks: dict[Alternative | None, list[_Task]] = {None: list(self._estimated())}
        self._tasks |= {each: list(self._supposed(each)) for each in alternatives}
        self._waiting = [task for tasks in self._tasks.values() for task in tasks]
        split = {task.contingency.name for task in self._tasks[None] if task.is_part}
        self._wholes = {task for task in self._tasks[None] if not task.is_part and task.contingency.name in split}
        earlier = {
            _key(result.assessment.name, result.zones, result.alternative): result
            for result in (last.results if last else ())
        }
        self._results = {
            task: replace(result, alternative=task.alternative)
            for task in self._waiting
            if (result := earlier.get(_key(task.contingency.name, task.zones, task.alternative)))
        }
        if is_repeat:
            self._waiting = [task for task in self._waiting if not self._still_holds(task)]
        self._untouched = set(self._left_as_they_are()) if last and last.model is model else set()
        self._results |= {task: replace(self._results[task], outdated=False) for task in self._untouched}
        standing = tuple(standing_violations(model, self._state))
        self._screening = Screening(
            model=model,
            state=self._state,
            time=estimate.time,
            results=(),
            standing=standing,
            standing_if=tuple(self._standing_if(alternatives, standing)),
            left_out=left_out(model, estimate.state),
            seconds=last.seconds if last else None,
        )

    def run(self, screener: Screener, overtaken: threading.Event) -> Iterator[Screening]:
        """Yields the screening as it stands at first, and after each result."""
        yield self._so_far()
        for alternative, tasks in self._tasks.items():
            touched = [task for task in tasks if task not in self._untouched]
            yield from self._simulate(screener, overtaken, alternative, touched)
        if self._untouched:
            yield from self._simulate(screener, overtaken, None, self._tasks[None])

    def _simulate(
        self, screener: Screener, overtaken: threading.Event, alternative: Alternative | None, tasks: list[_Task]
    ) -> Iterator[Screening]:
        # Parts bear the name of their whole, and the screener tells contingencies apart by name.
        named = {_own_name(task): task for task in tasks if task in self._waiting}
        contingencies = [replace(task.contingency, name=name) for name, task in named.items()]
        state = alternative.state if alternative else self._state
        for assessment in screener.assessments(self._model, state, contingencies, overtaken):
            task = named[assessment.name]
            found = replace(assessment, contingency=task.contingency)
            earlier = self._results.get(task)
            rank = earlier.rank if earlier and not earlier.outdated else None
            self._results[task] = Result(found, task.zones, alternative, task.is_part, earlier_rank=rank, made_in=state)
            self._waiting.remove(task)
            yield self._so_far()

    def _left_as_they_are(self) -> Iterator[_Task]:
        change_from = cache(lambda old: StateChange(self._model, old, self._state))
        for task in self._waiting:
            result = None if task.alternative else self._results.get(task)
            if result is None or result.made_in is None or result.made_in is self._state:
                continue
            is_the_same = result.assessment.contingency.scenario == task.contingency.scenario
            if is_the_same and change_from(result.made_in).leaves(result.assessment):
                yield task

    def _still_holds(self, task: _Task) -> bool:
        """The same state gives the same result, so only a simulation that has failed is tried again."""
        result = None if task.alternative else self._results.get(task)
        return (
            result is not None
            and not result.outdated
            and all(each.kind != "failed" for each in result.assessment.findings)
        )

    def _so_far(self) -> Screening:
        results = self._results
        lacking = [task for task in self._waiting if task not in results or results[task].outdated]
        # What the parts of a contingency say of a zone does not wait for the whole.
        unscreened = (zone for task in lacking if task not in self._wholes for zone in task.zones)
        has_parts = {task for task in lacking if task in self._wholes}
        return replace(
            self._screening,
            results=tuple(result for task, result in results.items() if task not in has_parts),
            waiting=frozenset(task.contingency.name for task in self._waiting),
            unassessed=frozenset(task.contingency.name for task in lacking if task not in results or task in has_parts),
            unscreened=frozenset(unscreened),
        )

    def _contingencies(self, state: SteadyState) -> list[Contingency]:
        settings = self._settings
        return derive_contingencies(self._model, state, duration=settings.duration, time_step=settings.time_step)

    def _estimated(self) -> Iterator[_Task]:
        for contingency in self._contingencies(self._state):
            parts = parts_of(self._model, self._zones, contingency)
            yield _Task(contingency, frozenset(parts) or self._zones.all)
            if len(parts) > 1:
                yield from (_Task(part, frozenset([zone]), is_part=True) for zone, part in parts.items())

    def _supposed(self, alternative: Alternative) -> Iterator[_Task]:
        for contingency in self._contingencies(alternative.state):
            parts = parts_of(self._model, self._zones, contingency)
            if alternative.zone in parts:
                yield _Task(parts[alternative.zone], frozenset([alternative.zone]), alternative, len(parts) > 1)

    def _standing_if(
        self, alternatives: list[Alternative], standing: tuple[Extreme, ...]
    ) -> Iterator[tuple[Alternative, Extreme]]:
        zone_of = self._zones.of_link
        already = {zone_of(extreme.place.pipe) for extreme in standing}
        for alternative in (each for each in alternatives if each.zone not in already):
            found = standing_violations(self._model, alternative.state)
            if worst := next((extreme for extreme in found if zone_of(extreme.place.pipe) == alternative.zone), None):
                yield alternative, worst


def _key(name: str, zones: frozenset[str], alternative: Alternative | None) -> Key:
    return name, zones, alternative.number if alternative else None


def _own_name(task: _Task) -> str:
    return f"{task.contingency.name} in {min(task.zones)}" if task.is_part else task.contingency.name
