"""A contingency that needs curing, followed through the changes that are tried on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.arrays import Bools
from surgewatch.core.caching import cached_property
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.errors import SurgewatchError
from surgewatch.network.scenario import Event, PumpTrip
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.effects import to_its_end, zone_of
from surgewatch.risk.advice.pump_limits import banks
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.assessment import Assessment, failed, worst_first
from surgewatch.risk.causes import alarm_causes
from surgewatch.risk.contingencies import Contingency, restated, running_pumps
from surgewatch.transient.setup.timing import event_zone

# A change that takes less than this share of the room off a surge has nothing to do with it.
TELLING = 0.05


@dataclass(frozen=True, eq=False)
class Problem:
    trials: Trials
    assessment: Assessment
    fellows: tuple[Contingency, ...] = ()
    """Others that hold the same alarm up, and are to be cured with it."""

    @property
    def contingency(self) -> Contingency:
        return self.assessment.contingency

    @cached_property
    def zone(self) -> Bools:
        return zone_of(self.trials, self.contingency)

    @cached_property
    def zone_nodes(self) -> Bools:
        network = self.trials.model.network
        ends = np.append(network.links.start[self.zone], network.links.end[self.zone])
        return np.bincount(ends, minlength=len(network.nodes)) > 0

    @cached_property
    def banks(self) -> list[list[str]]:
        """Those that have a pump running in its zone, each with its idle pumps too."""
        found = banks(self.trials.model).values()
        return [bank for bank in found if any(self.trials.speed(pump) and self.in_zone(pump) for pump in bank)]

    @property
    def pumps(self) -> list[str]:
        return [pump for bank in self.banks for pump in bank]

    @cached_property
    def vessels(self) -> list[str]:
        model = self.trials.model
        index = model.network.nodes.index
        return [name for name, vessel in model.devices.air_vessels.items() if self.zone_nodes[index[vessel.node]]]

    @cached_property
    def alarm(self) -> str:
        trials = self.trials
        return alarm_causes(trials.model, trials.state, [self.assessment], reviewed=trials.goal.reviewed)[
            self.assessment.name
        ]

    def in_zone(self, link: str) -> bool:
        return bool(self.zone[self.trials.model.network.links.index[link]])

    def after(self, change: Change, fully: bool, *, named: bool = False) -> Assessment | None:
        """The first of its contingencies that still lacks a reserve, or else the first. None when none is left."""
        try:
            plant = self.trials.changed(change)
        except SurgewatchError as error:
            return failed(self.contingency, f"There is no steady state: {error}.")
        found = []
        for contingency in self.left_in(plant):
            found.append(plant.judge(contingency, fully))
            if not plant.goal.is_kept(found[-1]):
                found = found[-1:]
                break
        told = next((one for one in found if not plant.goal.has_reserve(one)), found[0] if found else None)
        return plant.named(told) if named and told else told

    def left_in(self, plant: Trials) -> list[Contingency]:
        return list(filter(None, (carried(self.trials, plant, one) for one in (self.contingency, *self.fellows))))

    def is_ended_by(self, change: Change) -> bool:
        """Whether none of its contingencies can happen any more. That takes no run."""
        try:
            return not self.left_in(self.trials.changed(change))
        except SurgewatchError:
            return False

    def is_eased_in(self, plant: Trials) -> bool:
        """Whether its own surge is clearly milder there. One that cannot happen there tells nothing."""
        if (same := carried(self.trials, plant, self.contingency)) is None or plant.as_screened(same):
            return False
        now, then = self.trials.measure(self.contingency), plant.measure(same)
        if now.verdict is None or then.verdict is None or then.severity == "unknown":
            return False
        if now.severity != then.severity:
            return SEVERITY_RANK[then.severity] < SEVERITY_RANK[now.severity]
        eased = now.verdict.share_used - then.verdict.share_used
        if now.is_safe or abs(eased) > TELLING:
            return eased > TELLING
        # At vapour pressure the share stands still.
        lower_peak = then.verdict.upper.margin - now.verdict.upper.margin > TELLING * now.verdict.change
        return then.verdict.length_past_limit < (1 - TELLING) * now.verdict.length_past_limit or lower_peak


def carried(before: Trials, after: Trials, contingency: Contingency) -> Contingency | None:
    """The same contingency in a changed plant. None when it cannot happen there."""
    if contingency.kind == "trip":
        events = tuple(filter(None, (_trip(before, after, contingency, e) for e in contingency.scenario.events)))
        scenario = contingency.scenario.model_copy(update={"events": events})
        return replace(contingency, scenario=scenario) if events else None
    if contingency.kind == "start" and any(map(after.speed, contingency.elements)):
        return None
    if contingency.kind == "close" and not all(map(after.opening, contingency.elements)):
        return None
    same = restated(after.model, after.state, contingency)
    return same if same.scenario == contingency.scenario else to_its_end(same)


def _trip(before: Trials, after: Trials, contingency: Contingency, event: Event) -> Event | None:
    """A power failure takes whichever pumps of its stations run then."""
    if not isinstance(event, PumpTrip):
        return event
    pumps = before.model.pumps
    of_the_power = contingency.name == "trip:all" or contingency.name.startswith("trip:station:")
    stations = {pumps[pump].station for pump in event.pumps} if of_the_power else set()
    running = running_pumps(after.model, after.state)
    tripped = tuple(pump for pump in running if pump in event.pumps or pumps[pump].station in stations)
    return event.model_copy(update={"pumps": tripped}) if tripped else None


def parts_at_risk(trials: Trials, whole: Assessment) -> list[Assessment]:
    """A power failure strikes zones that have nothing to do with each other. Worst first; the whole if it is one."""
    contingency = whole.contingency
    groups = [] if trials.model.devices.interlocks else _by_zone(trials, contingency.scenario.events)
    if len(groups) < 2:
        return [whole]
    scenarios = (contingency.scenario.model_copy(update={"events": events}) for events in groups)
    parts = trials.pool.map(lambda scenario: trials.judge(replace(contingency, scenario=scenario)), scenarios)
    at_risk = [part for part in parts if part.severity != "ok" and not trials.goal.is_settled(part)]
    return sorted(at_risk, key=worst_first) or [whole]


def _by_zone(trials: Trials, events: Sequence[Event]) -> list[tuple[Event, ...]]:
    singles: list[Event] = []
    for event in events:
        if isinstance(event, PumpTrip):
            singles += [event.model_copy(update={"pumps": (pump,)}) for pump in event.pumps if trials.speed(pump)]
        else:
            singles.append(event)
    groups: list[tuple[Bools, list[int]]] = []
    for number, single in enumerate(singles):
        zone, members = event_zone(trials.model, trials.state, [single]), [number]
        for other, theirs in groups:
            zone, members = (zone | other, members + theirs) if (zone & other).any() else (zone, members)
        groups = [*(group for group in groups if not (zone & group[0]).any()), (zone, members)]
    return [_joined([singles[number] for number in sorted(members)]) for _, members in groups]


def _joined(singles: Sequence[Event]) -> tuple[Event, ...]:
    trips: dict[float, tuple[str, ...]] = {}
    for event in singles:
        if isinstance(event, PumpTrip):
            trips[event.start] = trips.get(event.start, ()) + event.pumps
    others = (event for event in singles if not isinstance(event, PumpTrip))
    return (*(PumpTrip(pumps=pumps, start=start) for start, pumps in trips.items()), *others)
