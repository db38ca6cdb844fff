"""The screened contingencies that moving a pump or valve leaves as they are, so that they need no run."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from math import isclose

import numpy as np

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
    def __init__(self, model: Model, state: SteadyState, screened: Mapping[Assessment, SteadyState]) -> None:
        """Each of the `screened` comes with the state that it was simulated in."""
        self.model, self.state, self._screened = model, state, screened
        self._change_from = cache(lambda old: StateChange(model, old, state))

    def matches(self, contingency: Contingency) -> Iterator[Assessment]:
        links = [link for event in contingency.scenario.events for link in event_links(self.model, event)]
        for found, old in self._screened.items():
            if (
                found.name == contingency.name
                and _is_same(found.contingency, contingency)
                and np.allclose(self.state.flow[links], old.flow[links], rtol=SAME_SHARE, atol=0.0)
                and self._has_the_same_air(found, old)
                and self._change_from(old).leaves(found)
            ):
                yield found

    def _has_the_same_air(self, found: Assessment, old: SteadyState) -> bool:
        if found.footprint is None:
            return False
        network, felt = self.model.network, found.footprint.pressure > 0
        reached = {*network.links.start[felt], *network.links.end[felt]}
        return all(
            isclose(air, old.air_volume.get(name, 0.0), rel_tol=SAME_SHARE)
            for name, air in self.state.air_volume.items()
            if network.nodes.index[self.model.devices.air_vessels[name].node] in reached
        )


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
