"""What could happen from a state."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surgewatch.core.formatting import figures, listed
from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.model import Model
from surgewatch.network.scenario import DemandChange, Event, LoadRejection, PumpSpeed, PumpTrip, Scenario
from surgewatch.network.state import SteadyState
from surgewatch.network.valve_lift import actual_lift
from surgewatch.risk.closures import SelfClosing, minor_valves, own_closure, self_closing
from surgewatch.transient.setup.timing import event_end

Kind = Literal["trip", "start", "close", "reject", "scenario"]

# The start of a pump that has no ramp.
DIRECT_START = 1.0
# A borehole pump is light, and has stopped delivering after this time.
WELL_RUN_DOWN = 0.5
# An inflow that moves the water beside it more slowly than this is bookkeeping, and no well.
LEAST_WELL_VELOCITY = 0.02


@dataclass(frozen=True)
class Contingency:
    name: str
    kind: Kind
    description: str
    """The subject of a sentence, such as "A trip of pump P1"."""
    scenario: Scenario
    elements: tuple[str, ...] = ()
    """The valves that close, or the pump that starts."""
    automatic: bool = False
    """A closure that a control or a full tank brings about."""


def running_pumps(model: Model, state: SteadyState) -> list[str]:
    index = model.network.links.index
    return [name for name in model.pumps if state.speed[index[name]] > 0]


def derive_contingencies(
    model: Model, state: SteadyState, *, duration: float | None = None, time_step: float | None = None
) -> list[Contingency]:
    """Trips, starts, closures, load rejections and the model's scenarios. A scenario's own duration and step stand."""
    derived = (*_trips(model, state), *_starts(model, state), *_closures(model, state), *_rejections(model, state))
    found = {contingency.name: contingency for contingency in derived}
    for name, scenario in model.scenarios.items():
        key = f"scenario:{name}" if name in found else name
        found[key] = Contingency(key, "scenario", f"Scenario {name}", scenario)

    def timed(scenario: Scenario) -> Scenario:
        timing = {"duration": scenario.duration or duration, "time_step": scenario.time_step or time_step}
        return scenario.model_copy(update=timing)

    return [replace(contingency, scenario=timed(contingency.scenario)) for contingency in found.values()]


def find_contingency(model: Model, name: str) -> Contingency:
    """Of the model's own steady state. A valve that screening leaves out can be named too."""
    state = model.design_state
    known = {found.name: found for found in derive_contingencies(model, state)}
    minor = (model.network.links.ids[link] for link in minor_valves(model, state))
    if name not in known and name in {f"close:{valve}" for valve in minor}:
        return _closure(model, state, name.removeprefix("close:"), None)
    if name not in known:
        hint = did_you_mean(name, known) or f"; there are: {', '.join(list(known)[:12]) or 'none'}"
        raise InputError(f'there is no scenario "{name}"{hint}')
    return known[name]


def restated(model: Model, state: SteadyState, contingency: Contingency) -> Contingency:
    """The same in a variation of the model, whose valves and starters may take other times."""
    events: Sequence[Event] = contingency.scenario.events
    if contingency.kind == "close" and contingency.elements:
        events = [move for name in contingency.elements for move in own_closure(model, state, name)]
    elif contingency.kind == "start":
        events = [_start_ramp(model, name) for name in contingency.elements]
    return replace(contingency, scenario=contingency.scenario.model_copy(update={"events": tuple(events)}))


def likeness(model: Model, contingency: Contingency) -> object:
    """Contingencies that share it have one and the same assessment."""
    if model.devices.interlocks:
        return contingency.name
    # A closure's or a start's own time may be a guess, and a scenario's is not.
    return contingency.scenario, contingency.elements


def without_restart(contingency: Contingency, fired: Sequence[Event]) -> Contingency | None:
    """The same trip with the power off for good, if an interlock has counted on its coming back."""
    events = contingency.scenario.events
    tripped = {pump for event in events if isinstance(event, PumpTrip) for pump in event.pumps}
    started = {event.pump for event in fired if isinstance(event, PumpSpeed) and event.to > 0}
    is_power_failure = contingency.name == "trip:all" or contingency.name.startswith("trip:station:")
    if (
        contingency.kind != "trip"
        or not contingency.scenario.restarts
        or not (started & tripped or (started and is_power_failure))
    ):
        return None
    lasting = contingency.scenario.model_copy(update={"restarts": False})
    return replace(contingency, description=f"{contingency.description} with no restart", scenario=lasting)


def _trip(name: str, description: str, pumps: Sequence[str], wells: Sequence[str] = ()) -> Contingency:
    stops = (DemandChange(node=well, to=0.0, over=WELL_RUN_DOWN) for well in wells)
    events = (*([PumpTrip(pumps=tuple(pumps))] if pumps else []), *stops)
    return Contingency(f"trip:{name}", "trip", description, Scenario(events=events))


def _trips(model: Model, state: SteadyState) -> Iterator[Contingency]:
    running, wells = running_pumps(model, state), _wells(model, state)
    stations = defaultdict(list)
    for pump in running:
        stations[model.pumps[pump].station].append(pump)
        yield _trip(f"pump:{pump}" if pump == "all" else pump, f"A trip of pump {pump}", [pump])
    for well in wells:
        name = f"inflow:{well}" if well == "all" or well in model.pumps else well
        yield _trip(name, f"A trip of the inflow at {well}", [], [well])
    for station, pumps in stations.items():
        if 1 < len(pumps) < len(running) + len(wells):
            yield _trip(f"station:{station}", f"A power failure at station {station}", pumps)
    if running or wells:
        yield _trip("all", "A power failure", running, wells)


def _wells(model: Model, state: SteadyState) -> list[str]:
    """A well is often entered as a negative demand, without its pump."""
    nodes, links = model.network.nodes, model.network.links
    bore = np.zeros(len(nodes))
    for ends in (links.start, links.end):
        np.maximum.at(bore, ends, links.area)
    return [nodes.ids[node] for node in np.flatnonzero(-state.demand > LEAST_WELL_VELOCITY * bore)]


def start_speed(model: Model, pump: str) -> float:
    """The highest at which the .inp runs it."""
    return min(model.network.top_speeds.get(model.network.links.index[pump], 1.0), 2.0)


def _start_ramp(model: Model, pump: str) -> PumpSpeed:
    return PumpSpeed(pump=pump, to=start_speed(model, pump), over=model.pumps[pump].start_time or DIRECT_START)


def _starts(model: Model, state: SteadyState) -> Iterator[Contingency]:
    links, running = model.network.links, running_pumps(model, state)
    busy = Counter(model.pumps[pump].station for pump in running)
    most: dict[str, int] = {}
    for pump in model.pumps.values():
        if pump.most_running:
            most[pump.station] = min(pump.most_running, most.get(pump.station, pump.most_running))
    for name, pump in model.pumps.items():
        has_water = not state.cut_off[links.start[links.index[name]]]
        if name not in running and pump.operable and has_water and busy[pump.station] < most.get(pump.station, np.inf):
            how = f"over {figures(pump.start_time)} s" if pump.start_time else "direct on line"
            scenario = Scenario(events=(_start_ramp(model, name),))
            yield Contingency(f"start:{name}", "start", f"Starting pump {name} {how}", scenario, (name,))


def _closures(model: Model, state: SteadyState) -> Iterator[Contingency]:
    index, minor, automatic = model.network.links.index, set(minor_valves(model, state)), self_closing(model, state)
    for name, valve in model.valves.items():
        if valve.operable is not False and state.is_open[index[name]] and index[name] not in minor:
            yield _closure(model, state, name, None)
    for name, cause in automatic.items():
        if name not in model.valves:
            yield _closure(model, state, name, cause)
    # Inlets that are all valves have been closed one by one, but a full tank shuts them together.
    for cause in dict.fromkeys(automatic.values()):
        if len(cause.together) > 1 and all(name in model.valves for name in cause.together):
            yield replace(_closure(model, state, cause.together[0], cause), name=f"close:tank:{cause.tank}")


def _closure(model: Model, state: SteadyState, name: str, cause: SelfClosing | None) -> Contingency:
    names = cause.together if cause else (name,)
    moves = tuple(move for valve in names for move in own_closure(model, state, valve))
    seconds, lift = max(map(event_end, moves)), actual_lift(model, state, model.network.links.index[name])
    if cause is None:
        opening = "under 1%" if lift < 0.005 else f"{lift:.0%}"
        subject = f"Closing valve {name}{f' from {opening} open' if lift < 0.995 else ''}"
    elif cause.tank is None:
        subject = f"A control shutting pipe {name}"
    else:
        subject = f"Tank {cause.tank} filling and shutting {listed(names)}"
    scenario = Scenario(events=moves)
    return Contingency(
        f"close:{name}", "close", f"{subject} in {figures(seconds)} s", scenario, names, cause is not None
    )


def _rejections(model: Model, state: SteadyState) -> Iterator[Contingency]:
    for name, turbine in model.devices.turbines.items():
        if state.is_open[model.network.links.index[turbine.valve]]:
            scenario = Scenario(events=(LoadRejection(turbine=name),))
            yield Contingency(f"reject:{name}", "reject", f"A load rejection of turbine {name}", scenario)
