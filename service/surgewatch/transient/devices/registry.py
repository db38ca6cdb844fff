"""The list of devices, and all that the solver asks of them. A new one needs its module and a line in `MODULES`."""

from collections.abc import Callable, Collection, Iterable, Iterator
from importlib import import_module
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from surgewatch.core.arrays import Ints
from surgewatch.network.scenario import Event
from surgewatch.transient.devices.device import Device, Plant
from surgewatch.transient.kernel.branches import NO_LAW
from surgewatch.transient.kernel.compiled import Record, Records, kernel
from surgewatch.transient.result import Finding
from surgewatch.transient.setup.circuit import Circuit

# They are installed, prepared and finished in this order. One that works on another's branch comes after that one.
MODULES = (
    "stroke",
    "pump",
    "check_valve",
    "valve",
    "altitude_valve",
    "tank",
    "borehole",
    "air_vessel",
    "surge_tank",
    "air_valve",
    "relief_valve",
    "bursting_disc",
    "anticipating_valve",
    "bypass",
    "turbine",
    "loss_curve",
    "control_valve",
    "emitter",
    "demand",
    "interlock",
)
KINDS: tuple[Device, ...] = tuple(import_module(f"{__package__}.{module}").DEVICE for module in MODULES)
_WITH_RECORDS = tuple(kind for kind in KINDS if kind.record is not None)


class Devices(NamedTuple):
    plant: Plant
    records: tuple[Records, ...]
    """An array for each kind that has records, in the order of the list."""


def install_devices(circuit: Circuit) -> None:
    for kind in KINDS:
        if kind.install:
            kind.install(circuit)


def pack_devices(circuit: Circuit, plant: Plant, branch_number: Ints) -> Devices:
    """The installed devices as the kernel takes them. Each branch is told whose law it follows."""
    if unlisted := [rows[0].name for kind, rows in circuit.devices.items() if kind not in _WITH_RECORDS]:
        raise TypeError(f"the kind of device {unlisted[0]} has no record, or its module is not in the registry's list")
    packed = []
    for number, kind in enumerate(_WITH_RECORDS):
        rows = circuit.devices.get(kind, [])
        records = np.zeros(len(rows), kind.record)
        for field in {field for row in rows for field in row.fields}:
            values = [row.fields.get(field, 0) for row in rows]
            records[field] = branch_number[np.array(values, int)] if field == "branch" else values
        if kind.law and rows:
            plant.branches["law"][records["branch"]] = _law_number(number)
            plant.branches["device"][records["branch"]] = np.arange(len(rows))
        packed.append(records)
    return Devices(plant, tuple(packed))


def _law_number(number: int) -> int:
    return NO_LAW + 1 + number


def _compiled(part: str, arguments: str, template: str, *last_lines: str) -> Any:
    """numba cannot loop over functions, so the calls are written out: `template` once for each kind with that part."""
    parts = {number: getattr(kind, part) for number, kind in enumerate(_WITH_RECORDS) if getattr(kind, part)}
    calls = [template.format(number=number, law=_law_number(number)) for number in parts]
    scope = {f"{part}_{number}": function for number, function in parts.items()} | {"__name__": __name__}
    exec("\n    ".join([f"def {part}_all({arguments}):", "plant, records = devices", *calls, *last_lines]), scope)
    return kernel(scope[f"{part}_all"])


_FOR_EACH = "for row in range(len(records[{{number}}])): {}_{{number}}(records[{{number}}][row], plant, time)"
prepare_devices: Callable[[Devices, float], None] = _compiled("prepare", "devices, time", _FOR_EACH.format("prepare"))
finish_devices: Callable[[Devices, float], None] = _compiled("finish", "devices, time", _FOR_EACH.format("finish"))
react_devices: Callable[[Devices, float], None] = _compiled("react", "devices, time", _FOR_EACH.format("react"))
device_law: Callable[[Devices, Record], tuple[float, float]] = _compiled(
    "law",
    "devices, branch",
    "if branch.law == {law}: return law_{number}(records[{number}][branch.device], plant, branch.flow)",
    "return 0.0, 0.0",
)


def _each(circuit: Circuit, devices: Devices, part: str) -> Iterable[tuple[Callable[..., Any], str, Record]]:
    """That part of each device that has it, with the device's name and its record."""
    for kind, records in zip(_WITH_RECORDS, devices.records, strict=True):
        if function := getattr(kind, part):
            for row, record in zip(circuit.devices.get(kind, []), records, strict=True):
                yield function, row.name, record


def restless_branches(devices: Devices) -> Ints:
    """Those of the devices that may move before any wave reaches them."""
    kinds = zip(_WITH_RECORDS, devices.records, strict=True)
    found = [
        record["branch"]
        for kind, records in kinds
        if "branch" in (records.dtype.names or ())
        for record in records
        if not (kind.rests and kind.rests(record, devices.plant))
    ]
    return np.array(found, np.int64)


def device_findings(circuit: Circuit, devices: Devices) -> Iterator[Finding]:
    for findings, name, record in _each(circuit, devices, "findings"):
        yield from findings(circuit, name, record, devices.plant)


def pending(circuit: Circuit, devices: Devices, now: float, besides: Collection[str] = ()) -> bool:
    """Whether a device still has something ahead of it, such as an air pocket to vent or a cycle to finish."""
    asked = _each(circuit, devices, "pending")
    return any(is_pending(record, devices.plant, now) for is_pending, name, record in asked if name not in besides)


def fired_events(circuit: Circuit, devices: Devices) -> tuple[Event, ...]:
    """What interlocks have done so far, as a scenario would say it, in order of time."""
    events = (fired(circuit, record, devices.plant) for fired, _, record in _each(circuit, devices, "fired"))
    return tuple(sorted(chain.from_iterable(events), key=lambda event: event.start))


def largest_air_volumes(circuit: Circuit, devices: Devices) -> dict[str, float]:
    return {name: volume(record) for volume, name, record in _each(circuit, devices, "largest_air_volume")}


def delivery_stop_times(circuit: Circuit, devices: Devices) -> dict[str, float]:
    """When each pump that ceased to deliver did so."""
    times = {name: time_of(record) for time_of, name, record in _each(circuit, devices, "stopped_delivering")}
    return {name: time for name, time in times.items() if time}
