"""Calibrated parameters, and what each does to a model."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

from surgewatch.core.confidence import NINETY_PERCENT
from surgewatch.network.model import Model
from surgewatch.network.supply_values import SUPPLY_VALUES, supply_value, with_supply_values
from surgewatch.network.surge_parameters import (
    VESSEL_LOSSES,
    vessel_losses,
    with_air_volumes,
    with_inertias,
    with_vessel_values,
    with_wave_speeds,
)
from surgewatch.network.variation import with_design_state, with_pump_wear, with_roughness, with_valve_losses

Kind = Literal[
    "roughness",
    "pump_wear",
    "valve_loss",
    "pipe_loss",
    "sensor_offset",
    "reservoir_head",
    "pressure_setting",
    "flow_setting",
    "leak",
    "wave_speed",
    "inertia",
    "air_volume",
    "damping",
    "inflow_loss",
    "outflow_loss",
    "surge_error",
]
_EDITABLE: tuple[Kind, ...] = (
    "roughness",
    "pump_wear",
    "valve_loss",
    "pipe_loss",
    "wave_speed",
    "inertia",
    "air_volume",
    *VESSEL_LOSSES,
    *SUPPLY_VALUES,
)
Grounds = Literal["proven", "confirmed", "no_milder"]
SAME_WITHIN: Mapping[str, float] = {"wave_speed": 0.05, "inertia": 0.12, "air_volume": 0.12}
"""Values that differ by less than this, as a logarithm, tell the same story."""
_BAND_WIDTH = 2 * NINETY_PERCENT  # standard deviations
_WIDEST_DOUBT = 0.42  # as for a guessed inertia


@dataclass(frozen=True)
class Parameter:
    """
    | kind             | elements    | value                                             |
    |------------------|-------------|---------------------------------------------------|
    | roughness        | pipes       | a factor on the .inp's coefficient                |
    | pump_wear        | a pump      | the share of its head that is lost                |
    | valve_loss       | a valve     | its loss coefficient when open                    |
    | pipe_loss        | a pipe      | added to its minor loss, as by a hidden valve     |
    | sensor_offset    | a tag       | the metres of head by which it reads high         |
    | reservoir_head   | a reservoir | m, at the .inp's time zero                        |
    | pressure_setting | a PRV, PSV  | the metres of pressure head that it holds         |
    | flow_setting     | an FCV      | m^3/s                                             |
    | leak             | a junction  | m^3/s at the pressure of the design state         |
    | wave_speed       | pipes       | m/s                                               |
    | inertia          | pumps       | kg m^2 of each, without flywheels                 |
    | air_volume       | a vessel    | m^3 in the design state                           |
    | inflow_loss      | a vessel    | of its connection, as in the model file           |
    | outflow_loss     | a vessel    | likewise                                          |
    | damping          | none        | `Model.damping`                                   |
    | surge_error      | none        | the usual error of a predicted surge, as a share  |
    """

    kind: Kind
    elements: tuple[str, ...]
    value: float
    low: float
    high: float
    """The 90 % interval."""
    determined: bool
    """False when the data says little, so that the value is mostly the model's own."""
    basis: tuple[float, ...] = ()
    """What the model had for each element at the time. `Calibrations.propose` fills it in."""
    grounds: Grounds | None = None
    """Why it may be in force: the records prove it, a person has confirmed it, or it makes no verdict milder."""

    def only(self, elements: Collection[str]) -> Self:
        wanted = set(elements)
        basis = tuple(value for name, value in zip(self.elements, self.basis, strict=False) if name in wanted)
        return replace(self, elements=tuple(name for name in self.elements if name in wanted), basis=basis)


def with_basis(model: Model, parameter: Parameter) -> Parameter:
    if parameter.kind not in _EDITABLE:
        return parameter
    return replace(
        parameter, basis=tuple(_own_value(model, parameter.kind, name) or 0.0 for name in parameter.elements)
    )


def _own_value(model: Model, kind: Kind, name: str) -> float | None:
    """None when the model has no such element."""
    links = model.network.links
    link, pump = links.index.get(name), model.pumps.get(name)
    match kind:
        case "roughness" | "wave_speed" if link is not None and links.is_pipe[link]:
            return float((links.roughness if kind == "roughness" else model.pipes.wave_speed)[link])
        case "pipe_loss" if link is not None and links.is_pipe[link]:
            return float(links.minor_loss[link])
        case "inertia" if pump:
            return pump.inertia
        case "pump_wear" if pump and link is not None:
            return float(pump.curve.y[0]) if pump.curve else links.power[link]
        case "valve_loss" if name in model.valves:
            return model.valves[name].open_loss
        case "air_volume" if name in model.devices.air_vessels:
            vessel = model.devices.air_vessels[name]
            return vessel.air_volume or vessel.precharge or 0.0
        case "inflow_loss" | "outflow_loss":
            return vessel_losses(model, kind).get(name)
        case "reservoir_head" | "pressure_setting" | "flow_setting" | "leak":
            return supply_value(model, kind, name)
    return None


def applicable(model: Model, parameter: Parameter) -> Parameter:
    """Without the elements that have left the model, or whose value its owner has changed since the fit."""
    basis = dict(zip(parameter.elements, parameter.basis, strict=False))
    own = ((name, _own_value(model, parameter.kind, name)) for name in parameter.elements)
    same = [
        name for name, value in own if value is not None and math.isclose(value, basis.get(name, value), rel_tol=1e-6)
    ]
    return parameter if parameter.kind == "sensor_offset" else parameter.only(same)


def not_covered(inherited: Iterable[Parameter], fitted: Sequence[Parameter]) -> list[Parameter]:
    """The parameters, or parts of them, whose kind and elements are not among the fitted ones."""
    kinds = {parameter.kind for parameter in fitted}
    covered = {(parameter.kind, element) for parameter in fitted for element in parameter.elements}
    kept = []
    for parameter in inherited:
        part = parameter.only([element for element in parameter.elements if (parameter.kind, element) not in covered])
        if part.elements or (not parameter.elements and parameter.kind not in kinds):
            kept.append(part)
    return kept


def latest_parameters(fits: Iterable[Sequence[Parameter]]) -> list[Parameter]:
    """Of several fits, oldest first: the latest value of each kind for each element."""
    kept: list[Parameter] = []
    for fitted in fits:
        kept = [*not_covered(kept, fitted), *fitted]
    return kept


def apply_parameters(model: Model, parameters: Iterable[Parameter]) -> Model:
    parameters = [applicable(model, parameter) for parameter in parameters]
    varied = vary_steady(model, parameters)
    if varied is not model:
        varied = with_design_state(varied)
    varied = _vary_transient(varied, parameters)
    settled = {
        (parameter.kind, name) for parameter in parameters if parameter.determined for name in parameter.elements
    }
    assumptions = []
    for assumption in model.assumptions:
        left = tuple(name for name in assumption.elements if (assumption.parameter, name) not in settled)
        if left or not assumption.elements:
            assumptions.append(replace(assumption, elements=left))
    return replace(varied, assumptions=tuple(assumptions))


def _values(parameters: Iterable[Parameter], kind: Kind) -> Mapping[str, float]:
    return {name: parameter.value for parameter in parameters if parameter.kind == kind for name in parameter.elements}


def vary_steady(model: Model, parameters: Collection[Parameter]) -> Model:
    """Leaves the design state as it was."""
    links = model.network.links
    if factors := _values(parameters, "roughness"):
        roughness = links.roughness.copy()
        roughness[[links.index[name] for name in factors]] *= list(factors.values())
        model = with_roughness(model, roughness)
    if added := _values(parameters, "pipe_loss"):
        minor_loss = links.minor_loss.copy()
        minor_loss[[links.index[name] for name in added]] += list(added.values())
        model = replace(
            model, network=replace(model.network, links=replace(model.network.links, minor_loss=minor_loss))
        )
    if wear := _values(parameters, "pump_wear"):
        model = with_pump_wear(model, {name: 1 - lost for name, lost in wear.items()})
    if losses := _values(parameters, "valve_loss"):
        model = with_valve_losses(model, losses)
    for kind in SUPPLY_VALUES:
        model = with_supply_values(model, kind, _values(parameters, kind))
    return model


def _vary_transient(model: Model, parameters: Collection[Parameter]) -> Model:
    speeds, wave_speed = _values(parameters, "wave_speed"), model.pipes.wave_speed.copy()
    wave_speed[[model.network.links.index[name] for name in speeds]] = list(speeds.values())
    model = with_inertias(with_wave_speeds(model, wave_speed), _values(parameters, "inertia"))
    for loss in VESSEL_LOSSES:
        model = with_vessel_values(model, loss, _values(parameters, loss))
    return replace(
        with_air_volumes(model, _values(parameters, "air_volume")),
        damping=next((parameter.value for parameter in parameters if parameter.kind == "damping"), model.damping),
        spreads={**model.spreads, **dict(_spreads(parameters))},
        least_spreads={**model.least_spreads, **dict(_least_spreads(parameters))},
    )


def _least_spreads(parameters: Iterable[Parameter]) -> Iterator[tuple[tuple[str, str], float]]:
    """A value that is in doubt is varied far enough to reach either end of its interval."""
    for parameter in parameters:
        if parameter.kind in SAME_WITHIN and not parameter.determined and parameter.low > 0:
            reach = math.log(max(parameter.high / parameter.value, parameter.value / parameter.low))
            for name in parameter.elements:
                yield (parameter.kind, name), min(reach / NINETY_PERCENT, _WIDEST_DOUBT)


def _spreads(parameters: Iterable[Parameter]) -> Iterator[tuple[tuple[str, str], float]]:
    for parameter in parameters:
        if parameter.kind == "surge_error":
            yield (parameter.kind, ""), parameter.value
        elif parameter.kind == "damping" and parameter.determined:
            yield (parameter.kind, ""), math.log((1 + parameter.high) / (1 + parameter.low)) / _BAND_WIDTH
        elif (
            parameter.kind in ("wave_speed", "inertia", "air_volume", *VESSEL_LOSSES)
            and parameter.determined
            and parameter.low > 0
        ):
            yield from (
                ((parameter.kind, name), math.log(parameter.high / parameter.low) / _BAND_WIDTH)
                for name in parameter.elements
            )
