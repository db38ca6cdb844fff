"""What follows a screening: advice, how sure the verdicts are, and what may be operated. None outlives its state."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Literal

import numpy as np

from surgewatch.core.arrays import Bools
from surgewatch.core.severity import Severity
from surgewatch.estimation.state_change import state_change
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.advice.adviser import Advice
from surgewatch.risk.advice.operating import Envelope, Operability, Restart
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.uncertainty import Uncertainty
from surgewatch.status.screening import Screening

Topic = Literal["advice", "uncertainty", "without_vessel", "envelopes", "operability", "restarts"]
Key = tuple[Topic, str]


@dataclass(frozen=True, eq=False)
class Basis:
    """The state that an entry was worked out for."""

    model: Model
    state: SteadyState
    zones: frozenset[str]
    links: Bools
    """Of those zones. What happens elsewhere does not outdate it."""
    severity: Severity | None = None
    """Of the contingency that it is about, if any."""
    any_air_in: frozenset[str] = frozenset()
    """The vessels whose present air it does not depend on."""
    positions_only: bool = False
    """Nor on heads and flows."""
    _compared: dict[SteadyState, bool] = field(default_factory=dict, init=False)
    """The last state alone: a screening asks again after each of its results."""

    def stands_for(self, screening: Screening, name: str) -> bool:
        if screening.model is not self.model or self.zones & screening.unscreened:
            return False
        if self.severity:
            result = screening.shown.get(name)
            if result is None or result.alternative or result.assessment.severity != self.severity:
                return False
        if (stands := self._compared.get(screening.state)) is None:
            stands = state_change(self.state, self._as_it_concerns(screening.state)) is None
            self._compared.clear()
            self._compared[screening.state] = stands
        return stands

    def _as_it_concerns(self, new: SteadyState) -> SteadyState:
        """The flows in a town's small pipes never rest, and what matters of them shows in the heads."""
        old, network, links = self.state, self.model.network, self.model.network.links
        ends = np.append(links.start[self.links], links.end[self.links])
        nodes = np.bincount(ends, minlength=len(network.nodes)) > 0
        vessels = [
            name
            for name, vessel in self.model.devices.air_vessels.items()
            if nodes[network.nodes.index[vessel.node]] and name not in self.any_air_in
        ]
        air = {name: air for name, air in old.air_volume.items() if name not in vessels}
        new = replace(new, head=old.head, flow=old.flow) if self.positions_only else new
        return replace(
            old,
            head=np.where(nodes, new.head, old.head),
            flow=np.where(self.links & ~links.is_pipe, new.flow, old.flow),
            speed=np.where(self.links, new.speed, old.speed),
            opening=np.where(self.links, new.opening, old.opening),
            regulating=np.where(self.links, new.regulating, old.regulating),
            air_volume=air | {name: air for name, air in new.air_volume.items() if name in vessels},
        )


@dataclass(frozen=True, eq=False)
class Guidance:
    advice: Mapping[str, Advice] = field(default_factory=dict)
    uncertainty: Mapping[str, Uncertainty] = field(default_factory=dict)
    """These two are by contingency."""
    without_vessel: Assessment | None = None
    """A power failure without the vessels whose air is not measured."""
    envelopes: Mapping[str, Envelope] = field(default_factory=dict)
    restarts: Mapping[str, Restart] = field(default_factory=dict)
    """These two are by station."""
    operability: Mapping[str, Operability] = field(default_factory=dict)
    """By pump or valve."""
    bases: Mapping[Key, Basis] = field(default_factory=dict)

    def awaited(self, model: Model, pump: str, now: datetime) -> Restart | None:
        """The restart whose wait forbids a start of this pump for now. Every verdict supposes a plant at rest."""
        station = model.pumps[pump].station
        own = (found for found in self.restarts.values() if any(model.pumps[p].station == station for p in found.pumps))
        return next((found for found in own if found.is_too_soon(now)), None)

    def with_entry(self, key: Key, entry: object, basis: Basis) -> "Guidance":
        """An entry of None records that there is nothing to tell."""
        return replace(self, bases={**self.bases, key: basis}, **self._changed(key, entry))

    def without(self, key: Key) -> "Guidance":
        bases = {other: basis for other, basis in self.bases.items() if other != key}
        return replace(self, bases=bases, **self._changed(key, None))

    def valid_for(self, screening: Screening) -> "Guidance":
        """Without what was worked out for another state. The same object if that is nothing."""
        guidance = self
        for key, basis in self.bases.items():
            if not basis.stands_for(screening, key[1]):
                guidance = guidance.without(key)
        return guidance

    def _changed(self, key: Key, entry: object) -> dict[str, Any]:
        topic, name = key
        if topic == "without_vessel":
            return {topic: entry}
        others = {other: kept for other, kept in getattr(self, topic).items() if other != name}
        return {topic: others if entry is None else others | {name: entry}}
