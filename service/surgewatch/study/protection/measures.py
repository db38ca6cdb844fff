"""A measure is one table of the model file, added or changed. A design is a set of them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from surgewatch.network.devices import Devices
from surgewatch.network.model import Assumption, Model
from surgewatch.network.model_file.device_checks import check_devices
from surgewatch.network.topology import Curve
from surgewatch.network.valve_loss import valve_at
from surgewatch.study.protection.costs import Kind

TIMINGS: dict[Kind, str] = {"stroke": "closing_time", "two_stage_stroke": "closing_time", "soft_start": "start_time"}
"""The kinds that only set a time, with its key."""


@dataclass(frozen=True)
class Measure:
    kind: Kind
    element: str
    """The node, pump or valve at which it is."""
    table: str
    name: str
    settings: tuple[tuple[str, Any], ...]
    """Keys of the model file, in SI. None removes a key."""
    size: float
    """What its price goes by, in SI."""
    cost: float

    @property
    def values(self) -> dict[str, Any]:
        return dict(self.settings)


@dataclass(frozen=True)
class Design:
    measures: tuple[Measure, ...] = ()

    @property
    def cost(self) -> float:
        return sum(measure.cost for measure in self.measures)

    def plus(self, measures: Iterable[Measure]) -> "Design":
        """A measure takes the place of an earlier one in the same table of the file."""
        by_table = {(measure.table, measure.name): measure for measure in (*self.measures, *measures)}
        return Design(tuple(by_table.values()))

    def paced(self, factor: float) -> "Design":
        """With every stroke and start taking that many times as long."""

        def timed(measure: Measure) -> Measure:
            key = TIMINGS.get(measure.kind)
            return replace(measure, settings=tuple((k, v * factor if k == key else v) for k, v in measure.settings))

        return Design(tuple(map(timed, self.measures)))


def protected(model: Model, design: Design) -> Model:
    """As it would load from its file with the design in it. No measure changes a steady state.

    Raises `InputError` for a device that cannot work.
    """
    for measure in design.measures:
        change = {"valves": _with_stroke, "pumps": _with_start}.get(measure.table, _with_device)
        model = change(model, measure)
    check_devices(model)
    return model


def _with_device(model: Model, measure: Measure) -> Model:
    table = getattr(model.devices, measure.table)
    before = table[measure.name].model_dump(exclude_unset=True) if measure.name in table else {}
    settings = get_args(Devices.model_fields[measure.table].annotation)[1]
    device = settings(**{key: value for key, value in (before | measure.values).items() if value is not None})
    return replace(model, devices=model.devices.model_copy(update={measure.table: table | {measure.name: device}}))


def _with_stroke(model: Model, measure: Measure) -> Model:
    links, name, values = model.network.links, measure.name, measure.values
    valve = replace(valve_at(links, model.valves, links.index[name]), closing_time=values["closing_time"])
    if "stroke" in values:
        valve = replace(valve, stroke=Curve(*np.array([(0.0, 1.0), *values["stroke"], (1.0, 0.0)]).T))
    assumptions = _stated(model.assumptions, "closing_time", name)
    if name not in model.valves:
        assumptions += (Assumption("kind", (name,), f"taken as a {valve.kind} valve"),)
    return replace(model, valves={**model.valves, name: valve}, assumptions=assumptions)


def _with_start(model: Model, measure: Measure) -> Model:
    pump = replace(model.pumps[measure.name], start_time=measure.values["start_time"])
    assumptions = _stated(model.assumptions, "start_time", measure.name)
    return replace(model, pumps={**model.pumps, measure.name: pump}, assumptions=assumptions)


def _stated(assumptions: tuple[Assumption, ...], key: str, element: str) -> tuple[Assumption, ...]:
    """Without the guess that a measure has settled."""
    kept = []
    for assumption in assumptions:
        if assumption.parameter != key:
            kept.append(assumption)
        elif others := tuple(name for name in assumption.elements if name != element):
            kept.append(replace(assumption, elements=others))
    return tuple(kept)
