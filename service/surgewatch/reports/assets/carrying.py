"""Decides which events are replayed, and which of the others their replays will do for."""

from collections.abc import Sequence
from dataclasses import dataclass

from surgewatch.calibration.transient.stored_events import UnreplayableError
from surgewatch.errors import InputError
from surgewatch.network.scenario import PumpTrip
from surgewatch.reports.assets.record import Record
from surgewatch.reports.assets.replay import NotFollowedError, Replay, replay
from surgewatch.reports.assets.routine import Kind, kinds_of, resembles
from surgewatch.reports.assets.runs import NO_WORK_LEFT, Runner

_WORK_OF_A_STATE, _WORK_OF_A_LINK = 5e7, 1.5e5
_MOST_EXAMPLES, _MOST_MISFITS = 3, 2
_MINOR = 0.03
"""A kind with less than this share of the period's loading takes a similar kind's replay, if there is one."""


@dataclass(frozen=True, eq=False)
class Carried:
    """A kind of event with its replay, or with the reason why it has none."""

    kind: Kind
    replay: Replay | None
    reason: str = ""
    contradicts_model: bool = False

    @property
    def cause(self) -> str:
        if self.replay and self.replay.supposed:
            return f"{self.kind.cause} (looks like {self.replay.supposed})"
        sudden = self.replay and all(isinstance(event, PumpTrip) for event in self.replay.case.events)
        return self.kind.cause + " with no ramp" * bool(sudden)


def carry(record: Record, runner: Runner, start: float, end: float) -> list[Carried]:
    """All the record's events. Those of the period have the first call on the work."""
    found: list[Carried] = []
    for kind, is_minor in _in_order(kinds_of(record.surges, record.analysis.model.pumps), start, end):
        if not (is_minor and (carried := _borrowed(kind, found))):
            carried = _replayed(record, runner, kind, start, end)
        found.append(carried)
    return [own if own.replay or own.contradicts_model else _borrowed(own.kind, found) or own for own in found]


def _in_order(kinds: Sequence[Kind], start: float, end: float) -> list[tuple[Kind, bool]]:
    """The largest event of each cause and the most wearing kinds take turns. Each comes with whether it is minor."""
    swings = {kind: [surge.swing for surge in kind.during(start, end)] for kind in kinds}
    loading = {kind: sum(swing**3 for swing in own) for kind, own in swings.items()}
    by_size = sorted((kind for kind in kinds if swings[kind]), key=lambda kind: -swings[kind][0])
    by_loading = sorted(by_size, key=lambda kind: -loading[kind])
    largest = set({kind.cause: kind for kind in reversed(by_size)}.values())
    by_size.sort(key=lambda kind: kind not in largest)
    in_turns = dict.fromkeys(kind for pair in zip(by_size, by_loading, strict=True) for kind in pair)
    earlier = sorted(
        (kind for kind in kinds if not swings[kind]), key=lambda kind: -len(kind.surges) * kind.surges[0].swing ** 3
    )
    total = sum(loading.values())
    return [(kind, kind not in largest and loading[kind] <= _MINOR * total) for kind in (*in_turns, *earlier)]


def _borrowed(kind: Kind, others: Sequence[Carried]) -> Carried | None:
    replays = (other.replay for other in others if other.replay and other.kind.cause == kind.cause)
    fitting = [found for found in replays if resembles(kind, found.example)]
    if not fitting:
        return None
    return Carried(kind, min(fitting, key=lambda found: abs(found.example.swing - kind.surges[0].swing)))


def _replayed(record: Record, runner: Runner, kind: Kind, start: float, end: float) -> Carried:
    surges, reason, misfits = kind.during(start, end) or list(kind.surges), NO_WORK_LEFT, 0
    for surge in surges[:: -(-len(surges) // _MOST_EXAMPLES)]:
        if runner.work_left <= 0 or misfits == _MOST_MISFITS:
            break
        runner.work_left -= _WORK_OF_A_STATE + _WORK_OF_A_LINK * len(record.analysis.model.network.links)
        try:
            return Carried(kind, replay(runner, record.gauges, surge, record.recording(surge.event), record.tagged))
        except NotFollowedError as error:
            reason, misfits = str(error), misfits + 1
        except (UnreplayableError, InputError) as error:
            reason = reason if misfits else str(error)
    return Carried(kind, None, reason, contradicts_model=misfits > 0)
