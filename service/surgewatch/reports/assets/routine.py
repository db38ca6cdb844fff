"""Sorts events into kinds that had one cause and looked alike, so that one replay serves for many."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.core.formatting import listed
from surgewatch.history.events.values import Event, Operation

# Two events are alike when one, scaled within these bounds, is within this share of the other's swing at every sensor.
_ALIKE = (0.7, 1.15, 0.15)
_ROUGHLY_ALIKE = (0.3, 1.3, 0.35)
_LEAST_SHIFT = 3.0
"""Metres by which the head before two events may differ, however small they are."""


@dataclass(frozen=True, eq=False)
class Surge:
    """An event as heads at the gauges where it was measured, with NaN at the others."""

    event: Event
    before: Floats
    highest: Floats
    lowest: Floats

    @cached_property
    def swing(self) -> float:
        return float(np.nanmax(self.highest - self.lowest))

    @property
    def heard(self) -> Bools:
        return np.asarray(~np.isnan(self.before))


@dataclass(frozen=True, eq=False)
class Kind:
    cause: str
    surges: tuple[Surge, ...]
    """The largest first."""

    @property
    def is_explained(self) -> bool:
        return self.surges[0].event.cause is not None

    def during(self, start: float, end: float) -> list[Surge]:
        return [surge for surge in self.surges if start <= surge.event.onset < end]


def kinds_of(surges: Sequence[Surge], pumps: Collection[str]) -> list[Kind]:
    by_cause: dict[tuple[str, bool], list[Surge]] = defaultdict(list)
    for surge in sorted(surges, key=lambda surge: -surge.swing):
        event = surge.event
        by_cause[cause_in_words(event, pumps), not event.cause and event.detections[0].first_swing > 0].append(surge)
    return [Kind(cause, alike) for (cause, _), own in by_cause.items() for alike in _sorted_out(own)]


def cause_in_words(event: Event, pumps: Collection[str]) -> str:
    if not event.cause:
        what = "Suspected burst" if event.kind == "suspected_burst" else "Unknown cause"
        return f"{what}, first seen at {event.detections[0].tag}"
    done: dict[str, set[str]] = defaultdict(set)
    for move in event.operations or (event.cause,):
        done[_verb(move, pumps)].add(move.element)
    # A speed tag may tell the beginning or the end of a start or stop as a move of its own.
    switched = done.get("stopped", set()) | done.get("started", set())
    for verb in ("slowed", "sped up"):
        done.get(verb, set()).difference_update(switched)
    return ", then ".join(f"{listed(sorted(names))} {verb}" for verb, names in done.items() if names)


def _verb(move: Operation, pumps: Collection[str]) -> str:
    rises = move.after > move.before
    if move.element not in pumps:
        return "opened" if rises else "closed" if move.after < 0.05 else "throttled"
    return {"pump_stop": "stopped", "pump_start": "started"}.get(move.kind) or ("sped up" if rises else "slowed")


def heads_of(surges: Sequence[Surge]) -> Floats:
    """The heads before, the highest and the lowest: for each a row a surge."""
    return np.array([(surge.before, surge.highest, surge.lowest) for surge in surges]).transpose(1, 0, 2)


def scales(heads: Floats, example: Surge) -> Floats:
    """How large each surge was beside the example, at the gauges that saw both."""
    own, other = heads[1] - heads[2], example.highest - example.lowest
    return np.asarray(np.nansum(own * other, axis=1) / np.maximum(np.nansum((0 * own + other) ** 2, axis=1), 1e-12))


def resembles(kind: Kind, example: Surge) -> bool:
    """Whether the replay of the example will do for a kind that cannot have its own."""
    return bool(_alike(heads_of(kind.surges[:1]), example, *_ROUGHLY_ALIKE)[0])


def _sorted_out(surges: list[Surge]) -> Iterator[tuple[Surge, ...]]:
    heads, waiting = heads_of(surges), np.arange(len(surges))
    while len(waiting):
        alike = _alike(heads[:, waiting], surges[waiting[0]], *_ALIKE)
        alike[0] = True
        yield tuple(surges[number] for number in waiting[alike])
        waiting = waiting[~alike]


def _alike(heads: Floats, example: Surge, least: float, most: float, tolerance: float) -> Bools:
    scale, (before, highest, lowest) = scales(heads, example), heads
    errors = np.fmax(
        np.abs(highest - before - scale[:, None] * (example.highest - example.before)),
        np.abs(lowest - before - scale[:, None] * (example.lowest - example.before)),
    )
    # Where the example was not seen, all of a swing is an error.
    errors = np.where(example.heard, errors, (highest - lowest) / 2)
    shifted = np.abs(before - example.before) > 2 * tolerance * example.swing + _LEAST_SHIFT
    unlike = (errors > tolerance * example.swing * scale[:, None]) | shifted
    return np.asarray((least <= scale) & (scale <= most) & ~unlike.any(axis=1))
