"""The unknowns of a transient calibration, with their priors and bounds. Each is zero at the model's own value."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from surgewatch.calibration.transient.alignment import Clock
from surgewatch.calibration.transient.predictor import EventPredictor, mover, stroke_time
from surgewatch.core.arrays import Floats, Ints
from surgewatch.network.model import Model, Pump
from surgewatch.network.scenario import PumpTrip
from surgewatch.network.surge_parameters import (
    FULLEST_VESSEL,
    VESSEL_LOSSES,
    pump_groups,
    vessel_losses,
    with_air_volumes,
    with_vessel_values,
    with_wave_speeds,
)
from surgewatch.transient.devices.air_vessel import steady_air
from surgewatch.transient.setup.grid import travel_times

Kind = Literal[
    "wave_speed",
    "inertia",
    "air_volume",
    "inflow_loss",
    "outflow_loss",
    "damping",
    "stroke_time",
    "start",
    "delay",
    "rival",
]

MOST_DAMPING = 10.0
MOST_DELAYS = 3
# Of the errors in wave speed of two groups of one material.
SAME_MATERIAL_CORRELATION = 0.8


@dataclass(frozen=True)
class Unknown:
    """Starts and delays are shifted by their unknown. The rest, and one plus the damping, scale by its exponential."""

    kind: Kind
    elements: tuple[str, ...]
    base: float
    spread: float
    """The standard deviation before the record is seen."""
    lowest: float
    highest: float
    step: float
    """For derivatives."""
    recording: int | None = None
    """Where it belongs to one recording only."""

    def value(self, unknown: float) -> float:
        if self.kind in ("start", "delay"):
            return self.base + unknown
        if self.kind == "damping":
            return max((1 + self.base) * math.exp(unknown) - 1, 0.0)
        return self.base * math.exp(unknown)


def of_the_plant(
    model: Model, predictors: Sequence[EventPredictor], kinds: Collection[str], groups: Sequence[Ints]
) -> list[Unknown]:
    """Wave speeds come first."""
    found = (
        list(_wave_speeds(model, groups, max(predictor.time_step for predictor in predictors)))
        if "wave_speed" in kinds
        else []
    )
    events = [event for predictor in predictors for event in predictor.recording.events]
    tripped = {pump for event in events if isinstance(event, PumpTrip) for pump in event.pumps}
    for names in pump_groups(model) if "inertia" in kinds else ():
        if tripped.intersection(names):
            found.append(Unknown("inertia", names, model.pumps[names[0]].inertia, 0.7, -2.5, 2.5, 0.02))
    for name, vessel in model.devices.air_vessels.items() if "air_volume" in kinds else ():
        if any(name not in predictor.recording.state.air_volume for predictor in predictors):
            air = steady_air(model, model.design_state, name)[0]
            most = max(math.log(FULLEST_VESSEL * vessel.volume / air), 0.0)
            found.append(Unknown("air_volume", (name,), air, 0.8, -4.5, most, 0.02))
    for key in VESSEL_LOSSES:
        losses = vessel_losses(model, key) if key in kinds else {}
        found += [Unknown(key, (name,), loss, 0.5, -2.0, 2.0, 0.03) for name, loss in losses.items()]
    if "damping" in kinds:
        base = min(1.0 if model.damping is None else model.damping, MOST_DAMPING)
        least = -math.log1p(base)
        found.append(Unknown("damping", (), base, 0.8, least, least + math.log1p(MOST_DAMPING), 0.05))
    return found


def _wave_speeds(model: Model, groups: Sequence[Ints], time_step: float) -> Iterator[Unknown]:
    ids, travel = model.network.links.ids, travel_times(model)
    guessed = {
        name for assumption in model.assumptions if assumption.parameter == "wave_speed" for name in assumption.elements
    }
    for number, group in enumerate(groups):
        names = tuple(ids[link] for link in group)
        # Only the first group's speed carries the time step along. The others must move by a whole reach to be felt.
        step = float(np.clip(time_step / travel[group].max(), 0.004, 0.1)) if number else 0.002
        spread, slowest = (0.4, 0.2) if guessed.intersection(names) else (0.2, 0.2 if number else 0.5)
        yield Unknown("wave_speed", names, 1.0, spread, math.log(slowest), math.log(1.45), step)


def of_a_recording(number: int, predictor: EventPredictor, clocks: Sequence[Clock], *, strokes: bool) -> list[Unknown]:
    found = [
        Unknown("start", (), clock.start, 2 * clock.slack, -clock.slack, clock.slack, predictor.time_step / 2, number)
        for clock in clocks
    ]
    events, slack = predictor.recording.events, predictor.recording.timing_tolerance
    for start in sorted({event.start for event in events})[1 : 1 + MOST_DELAYS] if slack else ():
        found.append(Unknown("delay", (), start, slack, -min(slack, start), slack, 2 * predictor.time_step, number))
    for name in dict.fromkeys(filter(None, map(mover, events))) if strokes else ():
        # What is said to be sudden takes an unknown, short time.
        base, spread = (stated, 0.5) if (stated := stroke_time(events, name)) else (predictor.period / 20, 1.5)
        found.append(Unknown("stroke_time", (name,), base, spread, -3 * spread, 2.5 * spread, 0.02, number))
    return found


def of_a_rival(sizes: Sequence[float], bounds: Sequence[tuple[float, float]]) -> list[Unknown]:
    """Next to nothing is known of them beforehand."""
    return [
        Unknown("rival", (), size, 2.0, math.log(low / size), math.log(high / size), 0.03)
        for size, (low, high) in zip(sizes, bounds, strict=True)
    ]


def prior_covariance(model: Model, unknowns: Sequence[Unknown]) -> Floats:
    index = model.network.links.index
    materials = [
        model.pipes.material[index[unknown.elements[0]]] for unknown in unknowns if unknown.kind == "wave_speed"
    ]
    correlation = np.zeros((len(unknowns), len(unknowns)))
    correlation[: len(materials), : len(materials)] = [
        [SAME_MATERIAL_CORRELATION * (material == other) for other in materials] for material in materials
    ]
    np.fill_diagonal(correlation, 1.0)
    spreads = np.array([unknown.spread for unknown in unknowns])
    return correlation * np.outer(spreads, spreads)


@lru_cache(maxsize=64)  # The solver keeps a pump's characteristic for as long as it is given the very same pump.
def _with_inertia(pump: Pump, inertia: float) -> Pump:
    return replace(pump, inertia=inertia)


def varied(model: Model, unknowns: Sequence[Unknown], values: Floats, *, damped: bool) -> Model:
    """Without `damped`, the model keeps its own damping, which as a rule is none and much the quickest."""
    speeds, index = model.pipes.wave_speed.copy(), model.network.links.index
    for unknown, value in zip(unknowns, values.tolist(), strict=True):
        if unknown.kind == "wave_speed":
            speeds[[index[name] for name in unknown.elements]] *= unknown.value(value)
        elif unknown.kind == "inertia":
            pumps = {name: _with_inertia(model.pumps[name], unknown.value(value)) for name in unknown.elements}
            model = replace(model, pumps={**model.pumps, **pumps})
        elif unknown.kind == "air_volume":
            model = with_air_volumes(model, {unknown.elements[0]: unknown.value(value)})
        elif unknown.kind in VESSEL_LOSSES:
            model = with_vessel_values(model, unknown.kind, {unknown.elements[0]: unknown.value(value)})
        elif unknown.kind == "damping" and damped:
            model = replace(model, damping=unknown.value(value))
    return with_wave_speeds(model, speeds)
