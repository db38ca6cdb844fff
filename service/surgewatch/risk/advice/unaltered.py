"""The screened contingencies that moving a pump or valve leaves as they are, so that they need no run."""

from collections.abc import Iterable, Sequence
from math import isclose

import numpy as np

from surgewatch.core.caching import cached_property
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.still_valid import StateChange
from surgewatch.transient.setup.timing import event_links

# The service lets a flow drift by more before it screens again. But this change is asked about, and is no drift.
SAME_SHARE = 0.01


class Unaltered:
    def __init__(self, model: Model, old: SteadyState, new: SteadyState, screened: Iterable[Assessment]) -> None:
        self.model, self._old, self.state = model, old, new
        self._screened: dict[str, list[Assessment]] = {}
        for found in screened:
            self._screened.setdefault(found.name, []).append(found)

    @cached_property
    def _change(self) -> StateChange:
        return StateChange(self.model, self._old, self.state)

    def get(self, contingency: Contingency) -> Assessment | None:
        links = [link for event in contingency.scenario.events for link in event_links(self.model, event)]
        if not np.allclose(self.state.flow[links], self._old.flow[links], rtol=SAME_SHARE, atol=0.0):
            return None
        same = (found for found in self._screened.get(contingency.name, ()) if _is_same(found.contingency, contingency))
        return next(filter(self._change.leaves, same), None)


def _is_same(one: Contingency, other: Contingency) -> bool:
    settings = (found.scenario.model_dump(exclude={"events"}) for found in (one, other))
    return next(settings) == next(settings) and _move_alike(one.scenario.events, other.scenario.events)


def _move_alike(events: Sequence[Event], others: Sequence[Event]) -> bool:
    """A control valve's closure starts from its lift, which follows the last digit of the flow."""

    def alike(one: Event, other: Event) -> bool:
        if not (isinstance(one, ValveMove) and isinstance(other, ValveMove)):
            return one == other
        pairs = (one.start, other.start), (one.over, other.over), (one.to, other.to)
        return one.valve == other.valve and all(isclose(*pair, rel_tol=SAME_SHARE) for pair in pairs)

    return len(events) == len(others) and all(map(alike, events, others))
