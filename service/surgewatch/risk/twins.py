"""Contingencies that are one event under two names, such as a power failure and the trip of the only pump."""

from collections.abc import Iterable

from surgewatch.network.model import Model
from surgewatch.network.scenario import Event, PumpTrip
from surgewatch.network.state import SteadyState
from surgewatch.risk.assessment import Assessment

# A scenario may have a grid or a friction of its own. Within this many pascals that tells an operator nothing new.
SAME_MARGIN = 2000.0


def find_twins(model: Model, state: SteadyState, ranked: Iterable[Assessment]) -> dict[str, str]:
    """For each contingency that repeats another in events and in outcome, the name of that one.

    The first of them stands for the rest, but a scenario only for scenarios, so that noise cannot swap the two.
    """
    first: dict[frozenset[Event], list[Assessment]] = {}
    twins = {}
    for assessment in sorted(ranked, key=lambda each: each.contingency.kind == "scenario"):
        if events := _effective_events(model, state, assessment.contingency.scenario.events):
            earlier = first.setdefault(events, [])
            if twin := next((other for other in earlier if _end_alike(assessment, other)), None):
                twins[assessment.name] = twin.name
            else:
                earlier.append(assessment)
    return twins


def _effective_events(model: Model, state: SteadyState, events: Iterable[Event]) -> frozenset[Event]:
    """A pump that stands still cannot trip."""
    index, found = model.network.links.index, set[Event]()
    for event in events:
        if isinstance(event, PumpTrip):
            driven = (pump for pump in event.pumps if event.start > 0 or state.speed[index[pump]] > 0)
            found.update(PumpTrip(pumps=(pump,), start=event.start) for pump in driven)
        else:
            found.add(event)
    return frozenset(found)


def _end_alike(assessment: Assessment, other: Assessment) -> bool:
    if assessment.margin is None or other.margin is None:
        return assessment.margin == other.margin
    return assessment.severity == other.severity and abs(assessment.margin - other.margin) <= SAME_MARGIN
