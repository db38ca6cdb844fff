"""Whether an assessment still stands in another state, because nothing has changed where its event is felt."""

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.state_difference import air_changed, flows_changed, heads_changed, operations, settings_changed
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.risk.assessment import Assessment, Footprint
from surgewatch.risk.initial_state import unbelievable_start
from surgewatch.risk.limits import WARNING_SHARE, Verdict
from surgewatch.risk.steady_limits import rooms
from surgewatch.transient.setup.timing import event_nodes, event_zone

# In pascals. Whatever a smaller wave meets cannot send back enough to matter.
FELT = 5_000.0
# A steady pressure that moves by less has only jittered.
NOISE = 1_000.0
# Of what a tank holds. It decides how soon an event empties it.
LESS_WATER = 0.2


class StateChange:
    """From the state in which assessments were made to another of the same model."""

    def __init__(self, model: Model, old: SteadyState, new: SteadyState) -> None:
        self._model, self._new = model, new
        nodes, links = model.network.nodes, model.network.links
        at_nodes = heads_changed(old, new) | (old.cut_off != new.cut_off)
        for node, tank in nodes.tanks.items():
            had, has = (tank.usable_volume(float(state.head[node]) - tank.floor) for state in (old, new))
            at_nodes[node] |= has < (1 - LESS_WATER) * had
        operated = np.any(list(operations(old, new).values()), axis=0)
        self._differs = operated | (old.is_open != new.is_open) | flows_changed(old.flow, new.flow)
        self._differs |= at_nodes[links.start] | at_nodes[links.end]
        # At a tank or a vessel a wave is all flow and no pressure, so there is no telling whether it has met these.
        vessels = [nodes.index[model.devices.air_vessels[name].node] for name in air_changed(old, new)]
        self._matter_anywhere = (operated & (links.kind != LinkKind.PUMP)) | settings_changed(old, new)
        self._matter_anywhere |= np.isin(links.start, vessels) | np.isin(links.end, vessels)
        self._rooms, before = rooms(model, new), rooms(model, old)
        has_limit = np.isfinite(self._rooms) & np.isfinite(before)
        self._lost = np.subtract(before, self._rooms, out=np.zeros_like(before), where=has_limit)

    def leaves(self, assessment: Assessment) -> bool:
        """Whether its severity stands, and its margins to within what the service counts as no change of state."""
        model, verdict, events = self._model, assessment.verdict, assessment.contingency.scenario.events
        if verdict is None or assessment.footprint is None or assessment.severity == "unknown":
            return False
        zone = event_zone(model, self._new, events)
        if model.devices.interlocks or (self._matter_anywhere & zone).any():
            return False
        if (self._differs & self._felt(assessment, assessment.footprint)).any():
            return False
        if unbelievable_start(model, self._new, zone):
            return False
        return self._keeps_its_severity(assessment, verdict, assessment.footprint.pressure, zone)

    def _felt(self, assessment: Assessment, footprint: Footprint) -> Bools:
        model, events = self._model, assessment.contingency.scenario.events
        nodes, links = model.network.nodes, model.network.links
        felt, at_nodes = (footprint.pressure > FELT) | footprint.rerouted, np.zeros(len(nodes), bool)
        at_nodes[links.start[felt]] = at_nodes[links.end[felt]] = True
        at_nodes[[node for event in events for node in event_nodes(model, event)]] = True
        at_nodes &= nodes.kind != NodeKind.RESERVOIR
        widened: Bools = felt | at_nodes[links.start] | at_nodes[links.end]
        return widened

    def _keeps_its_severity(self, assessment: Assessment, verdict: Verdict, changes: Floats, zone: Bools) -> bool:
        """With the same waves on top of the new steady pressures."""
        margins = np.array([verdict.upper_margins, verdict.lower_margins]) - self._lost
        tighter = (self._lost > NOISE) & zone
        if (tighter & (changes > WARNING_SHARE * self._rooms)).any():
            return False
        return assessment.is_safe or bool((margins < 0).any())
