"""Groups the detections of several sensors into events, and finds the cause and the source of each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial

import numpy as np

from surgewatch.history.events.location import Arrival, locate
from surgewatch.history.events.travel_times import Travel
from surgewatch.history.events.values import Detection, Event, EventKind, Location, Operation
from surgewatch.site.events import EventSettings

_SLOWEST_SHARE = 1.5
"""Of the model's travel time: real waves may be this much later."""
_CLOCK_SLACK = 2.0
_VAGUEST_ARRIVAL = 2.0


class Explainer:
    def __init__(self, settings: EventSettings, node_of: Callable[[Detection], int], travel: Travel) -> None:
        """`node_of` gives the node at which a detection was made, or -1 if the model does not have it."""
        self._settings, self._node_of, self._travel = settings, node_of, travel
        # An open event is explained again and again, but its arrivals seldom change.
        self._located = lru_cache(64)(partial(locate, travel, wave_speed_error=settings.wave_speed_error))

    def join(self, detections: Iterable[Detection]) -> list[list[Detection]]:
        """A sensor joins the latest event that it is not part of, if a wave of that event could be reaching it."""
        groups: list[list[Detection]] = []
        nodes = {detection: self._node_of(detection) for detection in detections}
        for detection in sorted(nodes, key=lambda found: (found.onset, found.tag)):
            fitting = (group for group in reversed(groups[-20:]) if self._belongs(detection, group, nodes))
            if (group := next(fitting, None)) is None:
                groups.append([detection])
            else:
                group.append(detection)
        return groups

    def _belongs(self, late: Detection, group: Sequence[Detection], nodes: Mapping[Detection, int]) -> bool:
        if nodes[late] < 0 or any(early.tag == late.tag for early in group):
            return False
        for early in group:
            if nodes[early] >= 0:
                delay = self._travel.times(nodes[early])[nodes[late]]
                slack = _CLOCK_SLACK + 3 * np.hypot(early.onset_error, late.onset_error)
                if np.isfinite(delay) and late.onset <= early.end + _SLOWEST_SHARE * delay + slack:
                    return True
        return False

    def explain(self, number: int, detections: Sequence[Detection], nearby: Iterable[Operation]) -> Event:
        known = {detection: node for detection in detections if (node := self._node_of(detection)) >= 0}
        end = max(detection.end for detection in detections)
        lags = {operation: self._lag(operation, known) for operation in nearby if operation.start <= end + 60}
        causes = [operation for operation, lag in lags.items() if lag <= self._settings.cause_window]
        # A long stroke explains any onset within it, so the move that began nearest comes first.
        cause = min(causes, key=lambda move: abs(move.start - detections[0].onset), default=None)
        during = [move for move, lag in lags.items() if np.isfinite(lag) and detections[0].onset <= move.start <= end]
        operations = tuple(sorted({*causes, *during}, key=lambda move: (move.start, move.tag)))
        kind: EventKind = "operation" if cause else "unexplained"
        if not cause and self._is_drop(detections):
            kind = "suspected_burst"
        return Event(number, kind, tuple(detections), operations, cause, self._locate(known))

    def _is_drop(self, detections: Sequence[Detection]) -> bool:
        deepest = -min(detection.first_swing for detection in detections)
        return detections[0].first_swing < 0 and deepest >= self._settings.burst_drop

    def _lag(self, operation: Operation, nodes: Mapping[Detection, int]) -> float:
        """By how much the operation misses the time at which it would explain the first sensor that it can reach."""
        for seen, node in nodes.items():
            delay = self._travel.to_link(node, operation.element)
            if np.isfinite(delay):
                early = seen.onset - _SLOWEST_SHARE * delay - operation.end
                # A slow surge shows long before it is large, and its tag is often as slow to move.
                rising = min(seen.time_of_max, seen.time_of_min) - seen.onset if seen.onset_error > 1 else 0.0
                late = operation.start - (seen.onset - delay) - rising
                return max(early, late) - 2 * seen.onset_error
        return np.inf

    def _locate(self, nodes: Mapping[Detection, int]) -> Location | None:
        arrivals = [
            Arrival(node, seen.onset, np.hypot(seen.onset_error, self._settings.clock_error))
            for seen, node in nodes.items()
            if seen.onset_error <= _VAGUEST_ARRIVAL
        ]
        return self._located(tuple(arrivals)) if len(arrivals) > 1 else None
