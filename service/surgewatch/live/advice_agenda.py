"""All the guidance that a screened state should have, in the order in which it is worked out."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache, cached_property, partial

import numpy as np

from surgewatch.core.arrays import Bools
from surgewatch.live.pump_stops import PumpStops
from surgewatch.risk.advice import envelope, operability
from surgewatch.risk.advice.adviser import advise, without_unmeasured_vessels
from surgewatch.risk.advice.goal import surge_is_ok
from surgewatch.risk.advice.normal import Normals
from surgewatch.risk.advice.operating import SWINGS_FOR
from surgewatch.risk.advice.pump_limits import banks
from surgewatch.risk.advice.restart import restart
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.causes import FOR_REVIEW, alarm_causes, unusual_vessels
from surgewatch.risk.contingencies import likeness, running_pumps
from surgewatch.risk.uncertainty import Uncertainty, estimate_uncertainty, is_near_a_limit
from surgewatch.status.guidance import Basis, Key
from surgewatch.status.screening import Screening
from surgewatch.status.snapshot import Snapshot

MOST_ENSEMBLES = 4
# Friction damps the swing much sooner while a pump runs.
SWINGS_WITH_FLOW = timedelta(minutes=3)


@dataclass(frozen=True, eq=False)
class Round:
    """A screening that has been finished."""

    snapshot: Snapshot
    screening: Screening
    overtaken: threading.Event
    stops: PumpStops
    at_risk: list[Assessment]
    """Worst first. One that is ok again counts until it has left the dead band."""
    news: frozenset[str] = frozenset()
    """Those of them that have had no advice yet at their severity. The operator has read that for the others."""
    before_the_operation: Screening | None = None
    """The last one before a pump or valve was moved. Undoing the operation leads back to it."""


@dataclass(frozen=True, eq=False)
class Task:
    key: Key
    basis: Basis
    work: Callable[[], object]
    grade: Hashable = None
    """An entry that was made with another is worked out again."""
    can_wait: bool = False


class Agenda:
    def __init__(self, round_: Round, trials: Trials, normals: Normals) -> None:
        self._round, self._trials, self._normals = round_, trials, normals
        self._zones, self._links_of = round_.snapshot.zones, cache(self._links_in)
        self._bands: dict[object, Uncertainty] = {}

    def tasks(self) -> Iterator[Task]:
        trials, round_, accepted = self._trials, self._round, self._round.snapshot.accepted
        quiet = [risk for risk in round_.at_risk if trials.goal.is_settled(risk)]
        risks = [risk for risk in round_.at_risk if risk not in quiet]
        places = {risk.name: accepted.worse_elsewhere(risk) for risk in risks}
        causes = alarm_causes(trials.model, trials.state, risks, reviewed=trials.goal.reviewed, places=places)
        leaders = {causes[risk.name]: risk for risk in reversed(risks)}
        alarming = [risk for risk in risks if risk is leaders[causes[risk.name]] and causes[risk.name] != FOR_REVIEW]
        # Which of them names the alarm is for the alarm to say. They have the same runs.
        twins = {likeness(trials.model, risk.contingency) for risk in alarming}
        alarming = [risk for risk in risks if likeness(trials.model, risk.contingency) in twins]
        alarming.sort(key=lambda risk: risk.name not in round_.news)
        yield from (self._advice(risk, "accepted") for risk in quiet)
        yield from (self._advice(risk, "first") for risk in alarming)
        yield from self._restarts()
        others = sorted((risk for risk in risks if risk not in alarming), key=lambda risk: risk not in leaders.values())
        yield from (replace(self._advice(risk, "first"), can_wait=risk not in leaders.values()) for risk in others)
        envelopes, unusual = list(self._envelopes()), unusual_vessels(trials.model, trials.state)
        yield from (task for vessel, task in envelopes if vessel in unusual)
        yield from (replace(self._advice(risk, "thorough"), can_wait=True) for risk in alarming)
        yield Task(("without_vessel", ""), self._basis(self._zones.all), partial(without_unmeasured_vessels, trials))
        near = sorted(filter(is_near_a_limit, of_the_estimate(round_.screening)), key=accepted.holds)
        scenarios = list(dict.fromkeys(found.contingency.scenario for found in near))[:MOST_ENSEMBLES]
        yield from (self._uncertainty(found) for found in near if found.contingency.scenario in scenarios[:1])
        yield from map(self._operability, operability.operable(trials))
        yield from (self._uncertainty(found) for found in near if found.contingency.scenario in scenarios[1:])
        yield from (task for vessel, task in envelopes if vessel not in unusual)

    def _envelopes(self) -> Iterator[tuple[str | None, Task]]:
        """Each with its station's vessel."""
        trials = self._trials
        for name, pumps in banks(trials.model).items():
            vessel = envelope.guarding_vessel(trials, pumps)
            basis = replace(self._basis_at(pumps), any_air_in=frozenset([vessel] if vessel else []))
            yield vessel, Task(("envelopes", name), basis, partial(envelope.envelope, trials, name), can_wait=True)

    @property
    def _acceptances(self) -> Hashable:
        return frozenset(acceptance.act.id for acceptance in self._round.snapshot.accepted.risks.values())

    def _advice(self, risk: Assessment, grade: str) -> Task:
        normal = self._normals.get(risk.name)
        work = partial(advise, self._trials, risk, thorough=grade == "thorough", normal=normal)
        basis, vessels = self._basis_of(risk), frozenset(self._trials.model.devices.air_vessels)
        # "Keep it open" holds however the plant swings.
        if only_supply := risk.contingency.kind == "close" and bool(risk.evidence.supply_lost) and surge_is_ok(risk):
            basis = replace(basis, positions_only=True, any_air_in=vessels)
        return Task(("advice", risk.name), basis, work, (grade, self._acceptances, only_supply))

    def _restarts(self) -> Iterator[Task]:
        trials, stops = self._trials, self._round.stops
        for name, pumps in banks(trials.model).items():
            if not (speeds := {pump: stops.stopped[pump][0] for pump in pumps if pump in stops.stopped}):
                continue
            time = max(stops.stopped[pump][1] for pump in speeds)
            starts = [(stops.started[pump], pump) for pump in pumps if stops.started.get(pump, time) > time]
            basis, grade = self._despite_the_swing(pumps, time)
            work = partial(restart, self._at_rest, speeds, time, max(starts, default=None))
            yield Task(("restarts", name), basis, work, grade)

    def _operability(self, element: str) -> Task:
        trials, basis, grade = self._trials, self._basis_at([element]), self._acceptances
        if stop := self._swings_since(self._zones.of_link(element)):
            trials, (basis, grade) = self._at_rest, self._despite_the_swing([element], stop)
        work = partial(operability.operability, trials, element)
        return Task(("operability", element), basis, work, grade, can_wait=True)

    def _swings_since(self, zone: str) -> datetime | None:
        """When a pump of a zone with a measured vessel last stopped or started, if that was a short while ago."""
        model, stops, zones = self._trials.model, self._round.stops, self._zones
        times = [time for pump, (_, time) in stops.stopped.items() if zones.of_link(pump) == zone]
        has_vessel = any(zone in zones.of_node(model.devices.air_vessels[name].node) for name in stops.air)
        if not times or not has_vessel:
            return None
        time = max(times + [time for pump, time in stops.started.items() if zones.of_link(pump) == zone])
        is_idle = zone not in map(zones.of_link, running_pumps(model, self._trials.state))
        return time if self._round.screening.time - time < (SWINGS_FOR if is_idle else SWINGS_WITH_FLOW) else None

    @cached_property
    def _at_rest(self) -> Trials:
        return replace(self._trials, state=self._round.stops.at_rest(self._trials.model, self._trials.state))

    def _despite_the_swing(self, links: Iterable[str], stop: datetime) -> tuple[Basis, Hashable]:
        """The basis and grade of what is worked out at rest, so that readings which swing do not outdate it."""
        air, swings = self._round.stops.air, self._round.screening.time - stop < SWINGS_FOR
        basis = replace(self._basis_at(links), any_air_in=frozenset(air), positions_only=swings)
        return basis, (stop, swings, tuple(air.values()), self._acceptances)

    def _uncertainty(self, found: Assessment) -> Task:
        return Task(("uncertainty", found.name), self._basis_of(found), partial(self._band, found), can_wait=True)

    def _band(self, found: Assessment) -> Uncertainty:
        trials, scenario = self._trials, found.contingency.scenario
        if scenario not in self._bands:
            band = estimate_uncertainty(
                trials.model, trials.state, found.contingency, progress=trials.check, pool=trials.pool
            )
            self._bands[scenario] = band
        return replace(self._bands[scenario], name=found.name)

    def _links_in(self, zones: frozenset[str]) -> Bools:
        return np.array([self._zones.of_link(name) in zones for name in self._trials.model.network.links.ids])

    def _basis(self, zones: frozenset[str]) -> Basis:
        return Basis(self._trials.model, self._trials.state, zones, self._links_of(zones))

    def _basis_at(self, links: Iterable[str]) -> Basis:
        return self._basis(frozenset(map(self._zones.of_link, links)))

    def _basis_of(self, found: Assessment) -> Basis:
        return replace(self._basis(self._round.screening.shown[found.name].zones), severity=found.severity)


def of_the_estimate(screening: Screening) -> list[Assessment]:
    """For a position that is merely possible, the advice is to find out."""
    return [found for found in screening.assessments if screening.shown[found.name].alternative is None]
