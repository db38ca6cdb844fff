"""The results of the live screening, by zone and by the positions that they suppose."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain

from surgewatch.acceptance.accepted import Accepted
from surgewatch.core.caching import cached_property
from surgewatch.core.display import Display
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.estimation.positions import Alternative
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event, PumpTrip
from surgewatch.network.state import SteadyState
from surgewatch.risk.assessment import Assessment, Rank, worst_first
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.limits import Extreme
from surgewatch.risk.wording import describe
from surgewatch.site.zones import SiteZones
from surgewatch.transient.setup.timing import event_links, event_nodes

# In pascals of margin.
SAME_RANK_WITHIN = 10_000.0


@dataclass(frozen=True, eq=False)
class Result:
    assessment: Assessment
    zones: frozenset[str]
    alternative: Alternative | None = None
    """The positions that it supposes, unless they are the estimated ones."""
    is_part: bool = False
    """Of a contingency that spans zones, such as a power failure: what happens in one of them."""
    outdated: bool = False
    """It is from before a pump or valve of its zones was operated."""
    earlier_rank: Rank | None = None
    """That of the result which it replaces, so that noise does not reorder a steady plant."""
    made_in: SteadyState | None = None
    """The state from which it was simulated."""

    @cached_property
    def rank(self) -> Rank:
        own, earlier = worst_first(self.assessment), self.earlier_rank
        is_alike = earlier is not None and own[0] == earlier[0] and abs(own[1] - earlier[1]) < SAME_RANK_WITHIN
        return earlier if earlier and is_alike else own

    @property
    def is_outvoted(self) -> bool:
        return self.alternative is not None and self.alternative.outvoted

    def describe(self, display: Display, accepted: Accepted | None = None) -> str:
        excesses = accepted.excesses(self.assessment, display) if accepted else []
        worse = f" That is worse than was accepted: {'; '.join(excesses)}." if excesses else ""
        return supposing(self.alternative) + describe(self.assessment, display) + worse


def supposing(alternative: Alternative | None) -> str:
    return f"The data leave open whether {alternative.description}. If so: " if alternative else ""


@dataclass(frozen=True, eq=False)
class Screening:
    """While a screening is under way, contingencies that it has not reached yet keep their result from the last."""

    model: Model
    state: SteadyState
    time: datetime
    """Of the state."""
    results: tuple[Result, ...]
    waiting: frozenset[str] = frozenset()
    """The contingencies that this screening has yet to simulate."""
    unassessed: frozenset[str] = frozenset()
    """Those of them that lack even an earlier result."""
    unscreened: frozenset[str] = frozenset()
    """The zones in which a result is lacking since the last operation."""
    standing: tuple[Extreme, ...] = ()
    """Places past a limit in the steady state."""
    standing_if: tuple[tuple[Alternative, Extreme], ...] = ()
    """The worst such place of each alternative, where the estimated state has none in its zone."""
    left_out: str | None = None
    """Which contingencies are not screened, if any."""
    seconds: float | None = None
    """From an accepted state to its last margin, in the latest screening that was finished."""

    @cached_property
    def ranked(self) -> tuple[Result, ...]:
        """Worst first. An alternative goes before the estimated state only if it is more severe."""

        def rank(result: Result) -> tuple[object, ...]:
            return -SEVERITY_RANK[result.assessment.severity], bool(result.alternative), result.rank

        return tuple(sorted(self.results, key=rank))

    @cached_property
    def shown(self) -> Mapping[str, Result]:
        """For each contingency, its worst over the positions that are as likely as the estimated ones."""
        shown: dict[str, Result] = {}
        for result in self.ranked:
            known = shown.get(result.assessment.name)
            is_as_bad = known and known.assessment.severity == result.assessment.severity
            if not result.is_outvoted and (known is None or (is_as_bad and known.is_part and not result.is_part)):
                shown[result.assessment.name] = result
        return shown

    @cached_property
    def assessments(self) -> tuple[Assessment, ...]:
        """Worst first."""
        return tuple(result.assessment for result in sorted(self.shown.values(), key=lambda result: result.rank))

    def most_telling(self, name: str, accepted: Accepted) -> Result:
        """The one that is shown, unless that is as accepted and another position that is as likely is not."""
        shown = self.shown[name]
        others = (result for result in self.ranked if result.assessment.name == name and not result.is_outvoted)
        return next((result for result in chain([shown], others) if accepted.is_news(result.assessment)), shown)

    def state_of(self, name: str) -> SteadyState:
        """From which this contingency was simulated."""
        alternative = self.shown[name].alternative
        return alternative.state if alternative else self.state

    def zones_of(self, result: Result) -> frozenset[str]:
        """A whole counts where a part is as bad as it is, and everywhere if none is."""
        if len(result.zones) == 1:
            return result.zones
        if result.outdated:
            return result.zones & self.unscreened
        least = SEVERITY_RANK[result.assessment.severity]
        parts = (
            part
            for part in self.results
            if part.is_part and part.alternative is None and part.assessment.name == result.assessment.name
        )
        blamed = (part.zones for part in parts if SEVERITY_RANK[part.assessment.severity] >= least)
        return frozenset[str]().union(*blamed) or result.zones


def parts_of(model: Model, zones: SiteZones, contingency: Contingency) -> dict[str, Contingency]:
    """By zone, the contingency with only the events in that zone. One without events concerns all."""
    events: dict[str, list[Event]] = {}
    for event in contingency.scenario.events:
        for zone, part in _split(model, zones, event):
            events.setdefault(zone, []).append(part)
    if len(events) <= 1:
        return dict.fromkeys(events, contingency)
    return {
        zone: replace(contingency, scenario=contingency.scenario.model_copy(update={"events": tuple(own)}))
        for zone, own in events.items()
    }


def _split(model: Model, zones: SiteZones, event: Event) -> Iterator[tuple[str, Event]]:
    if isinstance(event, PumpTrip):
        for zone in dict.fromkeys(map(zones.of_link, event.pumps)):
            yield zone, event.model_copy(update={"pumps": tuple(p for p in event.pumps if zones.of_link(p) == zone)})
    else:
        yield from ((zone, event) for zone in sorted(event_zones(model, zones, event)))


def event_zones(model: Model, zones: SiteZones, event: Event) -> frozenset[str]:
    links, nodes = model.network.links.ids, model.network.nodes.ids
    operated = frozenset(zones.of_link(links[link]) for link in event_links(model, event))
    return operated or frozenset(zone for node in event_nodes(model, event) for zone in zones.of_node(nodes[node]))


def zones_by_name(model: Model, zones: SiteZones, name: str) -> frozenset[str]:
    """Of a contingency, also one that does not apply at present. Empty where the name does not tell."""
    kind, _, element = name.partition(":")
    if scenario := model.scenarios.get(element if kind == "scenario" else name):
        return frozenset(zone for event in scenario.events for zone in event_zones(model, zones, event))
    if name == "trip:all":
        return frozenset()
    if kind == "reject" and element in model.devices.turbines:
        element = model.devices.turbines[element].valve
    if kind == "trip" and element not in model.pumps:
        what, _, rest = element.partition(":")
        if what == "station":
            return frozenset(zones.of_link(pump) for pump, own in model.pumps.items() if own.station == rest)
        element = rest if what in ("pump", "inflow") else element
        if what != "pump" and element in model.network.nodes.index:
            return zones.of_node(element)
    return frozenset([zones.of_link(element)] if element in model.network.links.index else [])
