"""What each rival explanation does to a simulation."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surgewatch.calibration.explanations import Rival
from surgewatch.network.additions import with_air_pocket, with_dead_end
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event, PumpSpeed, PumpTrip, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.network.surge_parameters import with_wave_speeds
from surgewatch.network.valve_loss import valve_at

# Shares of a stroke between which it is straight. They crowd at its ends, where a power bends it most.
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 21))) / 2


class Setup(NamedTuple):
    model: Model
    state: SteadyState
    events: tuple[Event, ...]


def with_rivals(setup: Setup, rivals: Iterable[Rival]) -> Setup:
    for rival in rivals:
        setup = _with_rival(setup, rival)
    return setup


def lags(stated: Mapping[str, float], rivals: Iterable[Rival]) -> dict[str, float]:
    """Each sensor's response time."""
    found = dict(stated)
    for rival in rivals:
        for name in found.keys() & rival.place if rival.kind == "sensor_damping" else ():
            found[name] += rival.sizes[0]
    return found


def _with_rival(setup: Setup, rival: Rival) -> Setup:
    model, state, events = setup
    links, name = model.network.links, rival.place[0]
    match rival.kind:
        case "ramp":
            return setup._replace(events=as_ramps(events, rival))
        case "air_pocket":
            return Setup(*with_air_pocket(model, state, name, rival.sizes[0]), events)
        case "side_branch":
            return Setup(*with_dead_end(model, state, name, rival.sizes[0], rival.sizes[1]), events)
        case "slower_section":
            speeds = model.pipes.wave_speed.copy()
            speeds[[links.index[pipe] for pipe in rival.place]] *= rival.sizes[0]
            return setup._replace(model=with_wave_speeds(model, speeds))
        case "valve_characteristic":
            valve = valve_at(links, model.valves, links.index[name])
            if valve.kind != rival.place[1]:
                model = replace(model, valves={**model.valves, name: replace(valve, kind=rival.place[1], table=None)})
            bent = _bent(events, name, float(state.opening[links.index[name]]), rival.sizes[0])
            return Setup(model, state, tuple(bent))
    return setup


def as_ramps(events: Iterable[Event], ramp: Rival) -> tuple[Event, ...]:
    """The drives of the ramp's pumps stop them, in place of a trip."""
    found: list[Event] = []
    for event in events:
        if not isinstance(event, PumpTrip):
            found.append(event)
            continue
        driven = [pump for pump in event.pumps if pump in ramp.place]
        found += [PumpSpeed(pump=pump, to=0.0, start=event.start, over=ramp.sizes[0]) for pump in driven]
        if coasting := tuple(pump for pump in event.pumps if pump not in driven):
            found.append(event.model_copy(update={"pumps": coasting}))
    return tuple(found)


def _bent(events: Iterable[Event], valve: str, opening: float, power: float) -> Iterator[Event]:
    """A valve that passes what the model's would at opening^power is the model's on a bent stroke."""
    events = sorted(events, key=lambda event: event.start)
    own = [event for event in events if isinstance(event, ValveMove) and event.valve == valve]
    top = max([opening, *(move.to for move in own)]) or 1.0
    for event in events:
        if not isinstance(event, ValveMove) or event.valve != valve:
            yield event
            continue
        shares = _KNOTS if event.over else np.array([0.0, 1.0])
        times = (event.start + event.over * shares).tolist()
        openings = (top * ((opening * (1 - shares) + event.to * shares) / top) ** power).tolist()
        for begin, end, to in zip(times, times[1:], openings[1:], strict=False):
            yield event.model_copy(update={"start": begin, "over": end - begin, "to": to})
        opening = event.to
