"""What a kind of device gives the solver. Its module ends in `DEVICE = Device(...)`, and `registry` lists it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.network.scenario import Event
from surgewatch.transient.kernel.compiled import Record, Records
from surgewatch.transient.result import Finding

if TYPE_CHECKING:
    from surgewatch.transient.setup.circuit import Circuit


class Plant(NamedTuple):
    """What every device may see besides its own record."""

    time_step: float
    tables: Floats
    branches: Records
    head: Floats
    """By node, as departures from the steady state."""
    ramps: Records
    commands: Records
    sensed: Floats
    """What the circuit's sensors read at the end of the last step."""


@dataclass(frozen=True, eq=False)
class Device:
    """Give the parts that the device needs. All but `install` are called for one device, with its record."""

    install: Callable[["Circuit"], None] | None = None
    """Adds the model's devices of this kind to the circuit: their branches, and with `add_device` their records."""
    record: np.dtype[np.void] | None = None
    """The settings and the state of one device. A field `branch` is given the kernel's number of its branch."""

    prepare: Callable[[Record, Plant, float], None] | None = None
    """Compiled. Sets the branch for the step that ends at the given time. The heads are still those before it."""
    law: Callable[[Record, Plant, float], tuple[float, float]] | None = None
    """Compiled. The device's part of its branch's loss at the given flow, and the slope of that, never negative."""
    finish: Callable[[Record, Plant, float], None] | None = None
    """Compiled. Brings the record up to the given time, once the step is solved."""
    react: Callable[[Record, Plant, float], None] | None = None
    """Compiled. Gives commands for what the sensors read at the given time: at the start, and after every step. It may
    be called twice for one time."""

    rests: Callable[[Record, Plant], bool] | None = None
    """Whether it does nothing until a wave reaches it, so that it can be left out until then."""
    findings: Callable[["Circuit", str, Record, Plant], Iterable[Finding]] | None = None
    """What happened to the device of the given name."""
    pending: Callable[[Record, Plant, float], bool] | None = None
    """Whether it still has something ahead of it at the given time, so that the run should not end."""
    fired: Callable[["Circuit", Record, Plant], Iterable[Event]] | None = None
    """The events that it has set off, with their times in the run."""
    largest_air_volume: Callable[[Record], float] | None = None
    stopped_delivering: Callable[[Record], float] | None = None
    """The time at which it did, or zero."""
