"""What someone may do to a plant, as a value that advice can try and what-if can be asked."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.model import Assumption, Model
from surgewatch.network.scenario import Event, PumpSpeed, PumpTrip, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.network.surge_parameters import with_air_volumes
from surgewatch.network.valve_loss import valve_at
from surgewatch.network.vessel_air import with_air_kept
from surgewatch.transient.devices.air_vessel import steady_air


@dataclass(frozen=True)
class Change:
    speeds: Mapping[str, float] = field(default_factory=dict)
    openings: Mapping[str, float] = field(default_factory=dict)
    air_volumes: Mapping[str, float] = field(default_factory=dict)
    """At the pressure before any pump or valve is moved."""
    closing_times: Mapping[str, float] = field(default_factory=dict)
    start_times: Mapping[str, float] = field(default_factory=dict)
    """New settings of actuators and starters. They move nothing now."""
    events: tuple[Event, ...] = ()
    """How the pumps and valves get to their `speeds` and `openings`."""

    @staticmethod
    def by(*events: Event) -> "Change":
        """Where these operations leave the pumps and valves."""
        speeds: dict[str, float] = {}
        openings: dict[str, float] = {}
        for event in sorted(events, key=lambda event: event.start):
            match event:
                case PumpTrip():
                    speeds |= dict.fromkeys(event.pumps, 0.0)
                case PumpSpeed():
                    speeds[event.pump] = event.to
                case ValveMove():
                    openings[event.valve] = event.to
        return Change(speeds, openings, events=events)

    @property
    def _tables(self) -> tuple[Mapping[str, float], ...]:
        return self.speeds, self.openings, self.air_volumes, self.closing_times, self.start_times

    @property
    def outcome(self) -> Hashable:
        """Changes that share it lead to the same plant."""
        return tuple(frozenset(table.items()) for table in self._tables)

    @property
    def elements(self) -> list[str]:
        return [name for table in self._tables for name in table]

    def __bool__(self) -> bool:
        return bool(self.events) or any(self._tables)

    def __or__(self, other: "Change") -> "Change":
        """Both. Where they differ, `other` holds."""
        speeds, openings, air, closing, starting = (
            {**mine, **theirs} for mine, theirs in zip(self._tables, other._tables, strict=True)
        )
        return Change(speeds, openings, air, closing, starting, self.events + other.events)


def applied(model: Model, state: SteadyState, change: Change, hydraulics: Hydraulics) -> tuple[Model, SteadyState]:
    """The plant once it has settled."""
    for vessel, air in change.air_volumes.items():
        model, state = _with_air(model, state, vessel, air)
    if change.closing_times or change.start_times:
        model = _retimed(model, change)
    if change.speeds or change.openings:
        conditions = state.conditions.with_speeds(change.speeds).with_openings(change.openings)
        state = with_air_kept(model, state, hydraulics.solve(conditions))
    return model, state


def _with_air(model: Model, state: SteadyState, vessel: str, air: float) -> tuple[Model, SteadyState]:
    """Air that no tag measures stays a guess, so it is changed in the model and not in the state."""
    if vessel in state.air_volume:
        measured = {**state.air_volume, vessel: air}
        return model, replace(state, air_volume=measured, conditions=replace(state.conditions, air_volumes=measured))
    as_designed, now = (steady_air(model, at, vessel)[0] for at in (model.design_state, state))
    return with_air_volumes(model, {vessel: air * as_designed / now}), state


def _retimed(model: Model, change: Change) -> Model:
    """A time that someone has set is no guess any more."""
    links = model.network.links
    valves = {
        name: replace(valve_at(links, model.valves, links.index[name]), closing_time=seconds)
        for name, seconds in change.closing_times.items()
    }
    pumps = {name: replace(model.pumps[name], start_time=seconds) for name, seconds in change.start_times.items()}
    assumptions = [
        replace(guess, elements=tuple(name for name in guess.elements if name not in valves))
        if guess.parameter == "closing_time"
        else guess
        for guess in model.assumptions
    ]
    if on_pipes := tuple(name for name in valves if name not in model.valves):
        assumptions.append(Assumption("kind", on_pipes, "the kind of the pipe's valve is not stated"))
    return replace(
        model, valves={**model.valves, **valves}, pumps={**model.pumps, **pumps}, assumptions=tuple(assumptions)
    )
