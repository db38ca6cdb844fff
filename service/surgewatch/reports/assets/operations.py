"""The period's events by their cause, ranked by the wear that they did."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.reports.assets.carrying import Carried
from surgewatch.reports.assets.gentler import Gentler, gentler
from surgewatch.reports.assets.runs import Runner
from surgewatch.reports.assets.wear import DAMAGE, LOAD, Curves, Wear

_MOST_EASED = 5
_WORTH_EASING = 0.02


@dataclass(frozen=True, eq=False)
class Cause:
    words: str
    kinds: tuple[Carried, ...]
    """The most wearing first."""
    count: int
    not_replayed: int
    swing: float
    """The largest that a sensor saw, in pascals."""
    wear: Floats
    share: float
    """Of the wear of all the pipes, by their length."""
    row: int
    pipe: int | None
    """The row of an array of wear by which it is judged, and the pipe that it wore most."""
    gentler: Gentler | None = None

    @property
    def is_explained(self) -> bool:
        return self.kinds[0].kind.is_explained

    @property
    def saving(self) -> float:
        """The share of its wear of that pipe which the gentler way would save."""
        return 1 - float(self.gentler.left[self.row, self.pipe]) if self.gentler else 0.0


def causes_of(curves: Curves, wear: Wear, start: float, end: float) -> list[Cause]:
    model = curves.points.model
    length = model.network.links.length
    totals = wear.total @ length
    # A pipe with a curve counts by its damage, and the rest by their load.
    rated = (
        float(wear.total[LOAD] @ (length * curves.apply) / totals[LOAD])
        if totals[DAMAGE] > 0 and totals[LOAD] > 0
        else 0.0
    )

    def shares(own: Floats) -> tuple[float, float]:
        damage = rated * float(own[DAMAGE] @ length) / totals[DAMAGE] if rated else 0.0
        return damage, float(own[LOAD] @ (length * ~(curves.apply & bool(rated)))) / max(totals[LOAD], 1e-300)

    by_cause: dict[str, list[Carried]] = defaultdict(list)
    for own in sorted(wear.by_kind, key=lambda own: -sum(shares(wear.by_kind[own]))):
        by_cause[own.cause].append(own)
    found = []
    for words, kinds in by_cause.items():
        surges = [own.kind.during(start, end) for own in kinds]
        done = np.sum([wear.by_kind[own] for own in kinds], axis=0)
        row = (DAMAGE, LOAD)[int(np.argmax(shares(done)))]
        missed = sum(len(some) for own, some in zip(kinds, surges, strict=True) if not own.replay)
        swing = max(some[0].swing for some in surges) * model.fluid.specific_weight
        pipe = int(done[row].argmax()) if done[row].max(initial=0.0) > 0 else None
        found.append(
            Cause(words, tuple(kinds), sum(map(len, surges)), missed, swing, done, sum(shares(done)), row, pipe)
        )
    return sorted(found, key=lambda cause: (-cause.share, -cause.swing))


def eased(runner: Runner, curves: Curves, causes: Sequence[Cause]) -> list[Cause]:
    """With a gentler way for those that wear most, tried on the most wearing kind of each."""
    found = list(causes)
    for number, cause in enumerate(causes[:_MOST_EASED]):
        replay = next((own.replay for own in cause.kinds if own.replay), None)
        if replay and cause.pipe is not None and cause.share >= _WORTH_EASING and runner.work_left > 0:
            found[number] = replace(cause, gentler=gentler(runner, curves, replay, cause.row, cause.pipe))
    return found
