"""What may be learnt without proof: values that add risk, and doubt about the rest."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from surgewatch.calibration.parameters import SAME_WITHIN, Kind, Parameter, applicable, not_covered
from surgewatch.core.formatting import figures, some_of
from surgewatch.network.model import Model
from surgewatch.network.surge_parameters import VESSEL_LOSSES, vessel_losses
from surgewatch.transient.devices.air_vessel import steady_air

# The direction in which a value makes surges worse, as a rule. Screening has the last word.
_HARSHER: Mapping[Kind, int] = {
    "wave_speed": 1,
    "inertia": -1,
    "air_volume": -1,
    "inflow_loss": -1,
    "outflow_loss": 1,
    "damping": -1,
}
_UNITS: Mapping[Kind, str] = {"wave_speed": "m/s", "inertia": "kg m²", "air_volume": "m³"}


@dataclass(frozen=True)
class Conflict:
    """Events that give one value so differently that at most one of them can be right."""

    kind: Kind
    elements: tuple[str, ...]
    low: float
    high: float

    def __str__(self) -> str:
        return (
            f"One event gives the {self.kind.replace('_', ' ')} of {some_of(self.elements, 4)} as {figures(self.low)} "
            f"and another as {figures(self.high)} {_UNITS[self.kind]}. They exclude each other, so it is not "
            "determined: either the plant has changed, or one was not the event that it seemed."
        )


def value_in(model: Model, parameter: Parameter) -> float:
    """What the model has in place of a surge value, at its first element."""
    if parameter.kind == "damping":
        return model.damping or 0.0
    name = parameter.elements[0]
    if parameter.kind in VESSEL_LOSSES:
        return vessel_losses(model, parameter.kind)[name]
    if parameter.kind == "air_volume":
        return steady_air(model, model.design_state, name)[0]
    if parameter.kind == "inertia":
        return model.pumps[name].inertia
    return float(model.pipes.wave_speed[model.network.links.index[name]])


def has_direction(parameter: Parameter) -> bool:
    """A surge value is harsher one way and milder the other. A steady value is neither."""
    return parameter.kind in _HARSHER


def is_harsher(model: Model, parameter: Parameter) -> bool:
    """Than the model's value, or the same. The model may be calibrated, so the parameter's basis does not count."""
    parameter = applicable(model, replace(parameter, basis=()))
    if not has_direction(parameter) or not (parameter.elements or parameter.kind == "damping"):
        return False
    return _HARSHER[parameter.kind] * (parameter.value - value_in(model, parameter)) >= 0


def without_unproven(model: Model, parameters: Iterable[Parameter]) -> list[Parameter]:
    """Those that are proven, and those that are harsher than this model's.

    The latter are left undetermined, since a narrower band removes risk too.
    """
    kept = []
    for parameter in parameters:
        if parameter.grounds == "proven" or parameter.kind == "surge_error":
            kept.append(parameter)
        elif is_harsher(model, parameter):
            kept.append(replace(parameter, determined=False))
    return kept


def in_doubt(model: Model, claimed: Parameter) -> Parameter:
    """The model's own value, undetermined, with an interval that reaches the claimed one."""
    own = value_in(model, claimed)
    return Parameter(claimed.kind, claimed.elements, own, min(own, claimed.low), max(own, claimed.high), False)


def differ(kind: Kind, first: float, second: float) -> bool:
    return kind in SAME_WITHIN and abs(math.log(first / second)) > SAME_WITHIN[kind]


def find_conflicts(events: Iterable[Sequence[Parameter]]) -> list[Conflict]:
    """Among the values that each event gives by itself."""
    found: dict[tuple[Kind, str], list[Parameter]] = defaultdict(list)
    for parameter in (parameter for fitted in events for parameter in fitted if parameter.determined):
        for name in parameter.elements:
            found[parameter.kind, name].append(parameter)
    alike: dict[tuple[Kind, float, float], list[str]] = defaultdict(list)
    for (kind, name), values in found.items():
        lower, upper = min(values, key=lambda each: each.high), max(values, key=lambda each: each.low)
        if lower.high < upper.low and differ(kind, lower.value, upper.value):
            alike[kind, lower.value, upper.value].append(name)
    return [Conflict(kind, tuple(names), low, high) for (kind, low, high), names in alike.items()]


def despite(conflicts: Sequence[Conflict], model: Model, parameters: Iterable[Parameter]) -> list[Parameter]:
    """With each value that is in conflict undetermined. It is the model's, unless an event shows a harsher one."""
    doubted = list(_doubted(conflicts, model))
    return [*not_covered(parameters, doubted), *doubted]


def _doubted(conflicts: Sequence[Conflict], model: Model) -> Iterator[Parameter]:
    for conflict in conflicts:
        harshest = conflict.high if _HARSHER[conflict.kind] > 0 else conflict.low
        claimed = Parameter(conflict.kind, conflict.elements, harshest, conflict.low, conflict.high, False)
        if (claimed := applicable(model, claimed)).elements:
            doubt = in_doubt(model, claimed)
            yield replace(doubt, value=harshest) if is_harsher(model, claimed) else doubt
