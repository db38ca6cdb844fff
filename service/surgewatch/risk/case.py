"""A scenario in one state of a model, with what can be known of it before any wave is computed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.core.caching import cached_property
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event, Scenario
from surgewatch.network.state import SteadyState
from surgewatch.risk.limits import Judge, Verdict
from surgewatch.risk.supply import CutOff, find_cut_off
from surgewatch.risk.tanks import EmptyingTank, emptying_tanks
from surgewatch.transient.result import Finding, Result
from surgewatch.transient.rigid_column import EndState, end_state
from surgewatch.transient.run import Progress
from surgewatch.transient.setup.timing import UNDISTURBED_DURATION, arrival_times, event_end, event_zone, period_of


@dataclass(frozen=True, eq=False)
class Case:
    model: Model
    state: SteadyState
    scenario: Scenario
    zone: Bools
    """The links that the event's waves can reach."""
    end: EndState | None
    """None when there is no event, or no steady solution after it."""
    cut_off: CutOff | None
    emptying: tuple[EmptyingTank, ...]
    fired: tuple[Event, ...] = ()
    """What interlocks have added to the scenario's events."""
    check: Progress | None = None
    """Called often; it may raise to abandon the work."""

    @staticmethod
    def of(
        model: Model, state: SteadyState, scenario: Scenario, check: Progress | None = None, fired: Sequence[Event] = ()
    ) -> "Case":
        events = (*scenario.events, *fired)
        whole = scenario.model_copy(update={"events": events})
        end = end_state(model, state, whole) if events else None
        emptying = emptying_tanks(model, state, whole, end) if end else ()
        cut_off = find_cut_off(model, state, events, end) if end else None
        return Case(
            model, state, scenario, event_zone(model, state, events), end, cut_off, emptying, tuple(fired), check
        )

    @property
    def events(self) -> tuple[Event, ...]:
        return (*self.scenario.events, *self.fired)

    @property
    def events_over(self) -> float:
        """When the last event has ended."""
        return max(map(event_end, self.events), default=0.0)

    @cached_property
    def arrival(self) -> Floats:
        """By link of the zone: the seconds that the first wave takes to its far end."""
        return arrival_times(self.model, self.state, self.events, self.zone)

    @cached_property
    def period(self) -> float:
        return period_of(self.arrival) if self.events else UNDISTURBED_DURATION

    @cached_property
    def zone_nodes(self) -> Bools:
        links = self.model.network.links
        ends = np.append(links.start[self.zone], links.end[self.zone])
        return np.bincount(ends, minlength=len(self.model.network.nodes)) > 0

    @cached_property
    def drained(self) -> Bools:
        """The pipes of the part that is cut off."""
        return self.cut_off.pipes if self.cut_off else np.zeros(len(self.zone), bool)

    def after(self, result: Result) -> "Case":
        """An interlock that has fired changes the end state, and may widen the zone."""
        if result.fired == self.fired:
            return self
        return Case.of(self.model, self.state, self.scenario, self.check, result.fired)

    def judge(self, result: Result) -> Verdict | None:
        return self._judge.verdict(result.pipes)

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self.model, self.state, self.zone, self.drained)

    def findings(self, result: Result) -> tuple[Finding, ...]:
        """Without those of devices in other zones. A store that empties in a part that is cut off only warns."""
        kept = []
        for finding in result.findings:
            node = self._node_of(finding)
            if node is not None and not self.zone_nodes[node] and finding.time is None and finding.level != "unknown":
                continue
            excused = finding.level == "critical" and node is not None and self.cut_off and self.cut_off.nodes[node]
            kept.append(replace(finding, level="warning") if excused else finding)
        return tuple(kept)

    def _node_of(self, finding: Finding) -> int | None:
        devices = self.model.devices
        store = devices.air_vessels.get(finding.subject) or devices.surge_tanks.get(finding.subject)
        about_a_store = finding.kind.startswith(("vessel_", "tank_"))
        return self.model.network.nodes.index[store.node] if store and about_a_store else None
