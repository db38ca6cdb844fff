"""What could happen from a state."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.model import Model, Valve
from surgewatch.network.scenario import Event, LoadRejection, PumpTrip, Scenario, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import Curve

Kind = Literal["trip", "close", "reject", "scenario"]

# A network drawn from a utility's maps may hold thousands of hand valves. Of those that the model file does not call
# operable, this many are closed: the ones whose flow times velocity is greatest.
MOST_PRESUMED_VALVES = 40


@dataclass(frozen=True)
class Contingency:
    name: str
    kind: Kind
    description: str
    """The subject of a sentence, such as "A trip of pump P1"."""
    scenario: Scenario


def running_pumps(model: Model, state: SteadyState) -> list[str]:
    index = model.network.links.index
    return [name for name in model.pumps if state.speed[index[name]] > 0]


def closure(name: str, opening: float, seconds: float, stroke: Curve | None = None) -> tuple[ValveMove, ...]:
    """The moves that shut a valve from its present opening, when the whole stroke takes `seconds`."""
    corners = [(0.0, 1.0), (1.0, 0.0)] if stroke is None else list(zip(stroke.x, stroke.y, strict=True))
    moves, now = [], 0.0
    for (begin, upper), (end, lower) in pairwise(corners):
        if lower <= opening:
            left = 1.0 if upper <= opening else (opening - lower) / (upper - lower)
            moves.append(ValveMove(valve=name, to=lower, start=now, over=(end - begin) * left * seconds))
            now += moves[-1].over
    return tuple(moves)


def derive_contingencies(
    model: Model, state: SteadyState, *, duration: float | None = None, time_step: float | None = None
) -> list[Contingency]:
    """Trips, closures, load rejections and the model's scenarios. A scenario's own duration and step stand."""
    found = {
        name: Contingency(name, kind, description, Scenario(events=events, duration=duration, time_step=time_step))
        for name, kind, description, events in (*_trips(model, state), *_closures(model, state))
    }
    for name, scenario in model.scenarios.items():
        timing = {"duration": scenario.duration or duration, "time_step": scenario.time_step or time_step}
        key = f"scenario:{name}" if name in found else name
        found[key] = Contingency(key, "scenario", f"Scenario {name}", scenario.model_copy(update=timing))
    return list(found.values())


def find_contingency(model: Model, name: str) -> Contingency:
    """Of the model's own steady state."""
    known = {found.name: found for found in derive_contingencies(model, model.design_state)}
    if name not in known:
        hint = did_you_mean(name, known) or f"; there are: {', '.join(list(known)[:12]) or 'none'}"
        raise InputError(f'there is no scenario "{name}"{hint}')
    return known[name]


_Derived = tuple[str, Kind, str, tuple[Event, ...]]


def _trip(name: str, description: str, pumps: Sequence[str]) -> _Derived:
    return f"trip:{name}", "trip", description, (PumpTrip(pumps=tuple(pumps)),)


def _trips(model: Model, state: SteadyState) -> Iterator[_Derived]:
    running = running_pumps(model, state)
    stations = defaultdict(list)
    for pump in running:
        stations[model.pumps[pump].station].append(pump)
        yield _trip(f"pump:{pump}" if pump == "all" else pump, f"A trip of pump {pump}", [pump])
    for station, pumps in stations.items():
        if 1 < len(pumps) < len(running):
            yield _trip(f"station:{station}", f"A power failure at station {station}", pumps)
    if running:
        yield _trip("all", "A power failure", running)


def _minor_valves(model: Model, state: SteadyState) -> list[int]:
    links = model.network.links
    presumed = [links.index[name] for name, valve in model.valves.items() if valve.operable is None]
    by_momentum = sorted(presumed, key=lambda link: -(state.flow[link] ** 2) / links.area[link])
    return [link for link in by_momentum if state.is_open[link]][MOST_PRESUMED_VALVES:]


def left_out(model: Model, state: SteadyState) -> str | None:
    """Says which closures are not among the contingencies, if any."""
    if not (minor := _minor_valves(model, state)):
        return None
    fastest = max(abs(state.flow[minor]) / model.network.links.area[minor])
    return (
        f"Of the valves not marked operable, only the {MOST_PRESUMED_VALVES} with the strongest flow are screened. "
        f"The other {len(minor)} carry up to {fastest:.2g} m/s; give one `operable = true` to have it screened."
    )


def _closures(model: Model, state: SteadyState) -> Iterator[_Derived]:
    index, minor = model.network.links.index, set(_minor_valves(model, state))
    for name, valve in model.valves.items():
        if valve.operable is not False and state.is_open[index[name]] and index[name] not in minor:
            yield _closure(name, valve, float(state.opening[index[name]]))
    for name, turbine in model.devices.turbines.items():
        if state.is_open[index[turbine.valve]]:
            yield f"reject:{name}", "reject", f"A load rejection of turbine {name}", (LoadRejection(turbine=name),)


def _closure(name: str, valve: Valve, opening: float) -> _Derived:
    moves = closure(name, opening, valve.closing_time, valve.stroke)
    return f"close:{name}", "close", f"Closing valve {name} in {moves[-1].start + moves[-1].over:.3g} s", moves
