"""How the sensors' readings move with each quantity that a steady calibration may change."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from surgewatch.core.arrays import Floats, Ints
from surgewatch.estimation.least_squares import Fit
from surgewatch.network.model import Model
from surgewatch.network.supply_values import leak_pressure
from surgewatch.physics.constants import GRAVITY

Cause = Literal[
    "valve_loss",
    "pipe_loss",
    "sensor_offset",
    "reservoir_head",
    "pressure_setting",
    "flow_setting",
    "leak",
    "meter",
    "draw",
    "demand",
]
"""The last three are no parameters: a flow meter's scale, a zone's extra draw at all hours, and its demand's scale."""

LOSSES: tuple[Cause, ...] = ("valve_loss", "pipe_loss")


@dataclass(frozen=True)
class Fault:
    """One way in which the plant departs from the model, from `start` until `end`. None is beyond the record."""

    cause: Cause
    element: str
    """A node, a link, a tag, or the name of a demand zone."""
    start: datetime | None = None
    end: datetime | None = None

    @property
    def lasts(self) -> bool:
        return self.start is None and self.end is None

    def holds(self, time: datetime) -> bool:
        return (self.start is None or self.start <= time) and (self.end is None or time < self.end)


def by_loss_coefficient(model: Model, fit: Fit, links: Ints) -> Floats:
    """How the fit's sensors move with the loss coefficient of each of these pipes or valves."""
    assert fit.linear is not None
    velocity = fit.state.flow[links] / model.network.links.area[links]
    return np.asarray(fit.linear.sensitivity.to_loss[:, links] * velocity * np.abs(velocity) / (2 * GRAVITY))


def signatures(model: Model, fit: Fit, cause: Cause, elements: list[str], zones: tuple[str, ...] = ()) -> Floats:
    """By sensor and element, per unit of the cause. `model` is the one that the fit was solved with."""
    assert fit.linear is not None
    nodes, links, moves, state = model.network.nodes, model.network.links, fit.linear.sensitivity, fit.state
    if cause in ("sensor_offset", "meter"):
        is_own = np.array([[observation.tag == tag for tag in elements] for observation in fit.observations], float)
        return is_own * fit.modelled[:, None] if cause == "meter" else is_own
    if cause in ("draw", "demand"):
        chosen = [zones.index(name) for name in elements]
        return fit.linear.gradient[:, chosen] * (fit.usual.multipliers[chosen] if cause == "demand" else 1.0)
    index = np.array([(nodes if cause in ("leak", "reservoir_head") else links).index[name] for name in elements], int)
    if cause == "leak":
        pressure = np.maximum(state.head[index] - nodes.elevation[index], 0.0)
        share = (pressure / leak_pressure(model)[index]) ** model.network.emitter_exponent
        return np.asarray(moves.to_node[:, index] * share)
    if cause == "reservoir_head":
        return np.where([name in fit.conditions.heads for name in elements], 0.0, moves.to_node[:, index])
    if cause in LOSSES:
        return by_loss_coefficient(model, fit, index)
    # While a control of the .inp gives the valve another setting, its first one does nothing.
    in_force = np.isclose(state.setting[index], [links.settings[link] for link in index.tolist()], rtol=1e-5)
    return np.asarray(moves.to_setting[:, index] * in_force)
