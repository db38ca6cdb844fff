"""What is uncertain about a contingency, by how much, and the models that it might really be."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtri

from surgewatch.core.arrays import Floats
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event, PumpTrip, Scenario, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.network.surge_parameters import (
    VESSEL_LOSSES,
    pump_groups,
    vessel_losses,
    with_air_volumes,
    with_inertias,
    with_vessel_values,
    with_wave_speeds,
)
from surgewatch.risk.contingencies import Contingency
from surgewatch.transient.devices.air_vessel import steady_air

Kind = Literal[
    "wave_speed",
    "inertia",
    "air_volume",
    "gas_exponent",
    "inflow_loss",
    "outflow_loss",
    "closing_time",
    "damping",
    "surge_error",
]

# Standard deviations of the logarithm. A guessed inertia is within half or double nine times in ten.
ASSUMED: Mapping[Kind, float] = {"wave_speed": 0.2, "inertia": 0.42, "closing_time": 0.42}
STATED: Mapping[Kind, float] = {
    "wave_speed": 0.07,
    "inertia": 0.12,
    "air_volume": 0.2,
    "gas_exponent": 0.06,
    "inflow_loss": 0.2,
    "outflow_loss": 0.2,
    "closing_time": 0.07,
    "surge_error": 0.04,
}
MEASURED_AIR = 0.04
# More variables of one kind than this move together, since a small ensemble cannot tell them apart.
MOST_OF_A_KIND = 3
_WORDS: Mapping[Kind, str] = {
    "gas_exponent": "the polytropic exponent",
    "damping": "the damping",
    "surge_error": "what the model leaves out",
}


@dataclass(frozen=True)
class Variable:
    kind: Kind
    spreads: Mapping[str, float]
    """By element; a variable of the whole model has the one element "". They all err in the same direction."""

    @property
    def elements(self) -> tuple[str, ...]:
        return tuple(name for name in self.spreads if name)

    def __str__(self) -> str:
        words, names = _WORDS.get(self.kind, f"the {self.kind.replace('_', ' ')}"), self.elements
        shown = ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"
        return f"{words} of {shown}" if names else words


@dataclass(frozen=True, eq=False)
class Member:
    model: Model
    state: SteadyState
    scenario: Scenario
    surge_factor: float
    """On every departure from the steady head, for what the model leaves out."""


def variables(model: Model, state: SteadyState, contingency: Contingency) -> list[Variable]:
    guessed = {(one.parameter, name) for one in model.assumptions for name in one.elements}
    # The run-down goes with the inertia times the square of the speed.
    guessed |= {("inertia", name) for parameter, name in guessed if parameter == "speed"}

    def spread(kind: Kind, name: str) -> float:
        if kind == "air_volume" and name in state.air_volume:
            return MEASURED_AIR
        is_guess = (kind, name) in guessed and (kind != "closing_time" or contingency.kind == "close")
        known = model.spreads.get((kind, name), ASSUMED[kind] if is_guess else STATED.get(kind, 0.0))
        return max(known, model.least_spreads.get((kind, name), 0.0))

    found = []
    for kind, groups in _groups(model, state, contingency.scenario.events):
        together = [[name for group in groups for name in group]] if len(groups) > MOST_OF_A_KIND else groups
        found += [Variable(kind, {name: spread(kind, name) for name in group}) for group in together]
    return [variable for variable in found if any(variable.spreads.values())]


def _groups(model: Model, state: SteadyState, events: Sequence[Event]) -> Iterator[tuple[Kind, list[list[str]]]]:
    links, by_material = model.network.links, defaultdict(list)
    for link in np.flatnonzero(links.is_pipe).tolist():
        by_material[model.pipes.material[link]].append(links.ids[link])
    yield "wave_speed", list(by_material.values())
    tripped = {pump for event in events if isinstance(event, PumpTrip) for pump in event.pumps}
    yield "inertia", [names for group in pump_groups(model) if (names := [one for one in group if one in tripped])]
    vessels = model.devices.air_vessels
    yield "air_volume", [[name] for name in vessels]
    # A fitted air volume has taken up the error in the exponent.
    loose = [name for name in vessels if name in state.air_volume or ("air_volume", name) not in model.spreads]
    yield "gas_exponent", [loose]
    yield from ((key, [list(vessel_losses(model, key))]) for key in VESSEL_LOSSES)
    moved = dict.fromkeys(event.valve for event in events if isinstance(event, ValveMove) and event.over)
    yield "closing_time", [[name] for name in moved]
    yield "damping", [[""]] if model.damping is not None else []
    yield "surge_error", [[""]]


def design(members: int, count: int, seed: int) -> Floats:
    """A Latin hypercube of standard normal scores, one row a member, reordered so that its columns hardly correlate."""
    scores = ndtri((np.arange(members) + 0.5) / members)
    table: Floats = np.random.default_rng(seed).permuted(np.tile(scores[:, None], count), axis=0)
    for _ in range(3):
        left, _, right = np.linalg.svd(table, full_matrices=False)
        table = scores[(left @ right).argsort(axis=0).argsort(axis=0)]
    return table


def member(model: Model, state: SteadyState, scenario: Scenario, drawn: Sequence[tuple[Variable, float]]) -> Member:
    """`drawn` gives each variable's error in standard deviations."""
    factors: dict[Kind, dict[str, float]] = defaultdict(dict)
    for variable, score in drawn:
        factors[variable.kind] |= {name: math.exp(spread * score) for name, spread in variable.spreads.items()}
    model = _with_waves(model, factors["wave_speed"])
    model = with_inertias(model, {name: model.pumps[name].inertia * by for name, by in factors["inertia"].items()})
    model = _with_vessels(model, factors)
    if model.damping is not None:
        model = replace(model, damping=max((1 + model.damping) * factors["damping"].get("", 1.0) - 1, 0.0))
    measured = {name: air * factors["air_volume"].get(name, 1.0) for name, air in state.air_volume.items()}
    events = tuple(_stretched(event, scenario.events, factors["closing_time"]) for event in scenario.events)
    scenario = scenario.model_copy(update={"events": events})
    return Member(model, replace(state, air_volume=measured), scenario, factors["surge_error"].get("", 1.0))


def _with_waves(model: Model, factors: Mapping[str, float]) -> Model:
    own = model.pipes.wave_speed
    speeds = own * [factors.get(name, 1.0) for name in model.network.links.ids]
    in_a_rigid_pipe = math.sqrt(model.fluid.bulk_modulus / model.fluid.density)
    return with_wave_speeds(model, np.minimum(speeds, np.maximum(own, in_a_rigid_pipe)))


def _with_vessels(model: Model, factors: Mapping[Kind, Mapping[str, float]]) -> Model:
    vessels = model.devices.air_vessels
    air = {name: steady_air(model, model.design_state, name)[0] * by for name, by in factors["air_volume"].items()}
    for key in VESSEL_LOSSES:
        losses = vessel_losses(model, key)
        model = with_vessel_values(model, key, {name: losses[name] * by for name, by in factors[key].items()})
    exponents = {name: vessels[name].polytropic_exponent * by for name, by in factors["gas_exponent"].items()}
    possible = {name: min(max(exponent, 1.0), 1.4) for name, exponent in exponents.items()}
    return with_vessel_values(with_air_volumes(model, air), "polytropic_exponent", possible)


def _stretched(event: Event, events: Sequence[Event], factors: Mapping[str, float]) -> Event:
    if not isinstance(event, ValveMove) or event.valve not in factors:
        return event
    first = min(one.start for one in events if isinstance(one, ValveMove) and one.valve == event.valve)
    factor = factors[event.valve]
    return event.model_copy(update={"start": first + (event.start - first) * factor, "over": event.over * factor})
