"""Advice about one valve, pump or vessel, whether or not it is at risk."""

from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.scenario import PumpTrip
from surgewatch.risk.advice import protection, ramps, strokes
from surgewatch.risk.advice.trials import Remedy, Trials
from surgewatch.risk.contingencies import running_pumps


def about_valve(trials: Trials, valve: str, *, opening: bool = False) -> list[Remedy]:
    """Closing it, or opening it if it is shut or `opening` is set. A pipe stands for its isolation valve."""
    links = trials.model.network.links
    if valve not in links.index or valve in trials.model.pumps:
        raise InputError(f'the network has no valve or pipe "{valve}"{did_you_mean(valve, trials.model.valves)}')
    if opening or trials.state.opening[links.index[valve]] == 0:
        return [strokes.opening_time(trials, valve)]
    closing = strokes.closing_time(trials, valve)
    staged = strokes.two_stage_closure(trials, closing)
    return [closing, staged] if staged else [closing]


def about_pump(trials: Trials, pump: str) -> list[Remedy]:
    if pump not in trials.model.pumps:
        raise InputError(f'the network has no pump "{pump}"{did_you_mean(pump, trials.model.pumps)}')

    def stopping() -> list[Remedy]:
        return [ramps.stop_ramp(trials, pump)]

    def starting() -> list[Remedy]:
        return [start := ramps.start_ramp(trials, pump), ramps.restart_wait(trials, start)]

    return [found for answers in trials.pool.map(lambda ask: ask(), (stopping, starting)) for found in answers]


def about_vessel(trials: Trials, vessel: str) -> list[Remedy]:
    """The least air for a power failure."""
    vessels = trials.model.devices.air_vessels
    if vessel not in vessels:
        raise InputError(f'the model has no air vessel "{vessel}"{did_you_mean(vessel, vessels)}')
    if not (pumps := running_pumps(trials.model, trials.state)):
        raise InputError("no pump runs in this state, so there is no power failure to size the air for")
    return [protection.least_air(trials, vessel, [PumpTrip(pumps=tuple(pumps))])]
