"""Whatever can be commanded follows a ramp: a pump's speed, a valve's opening, a demand.

A command begins a new straight ramp from the value of the moment. The scenario's commands are due at their own times,
and an interlock's become due when it fires.
"""

import numpy as np

from surgewatch.transient.devices.device import Plant
from surgewatch.transient.kernel.compiled import Record, kernel, record_type
from surgewatch.transient.kernel.lanes import larger

RAMP = record_type(reals="origin to start over", indices="first last", flags="moved coasting by_interlock")
"""Its commands are those from `first` up to `last`. A pump that is `coasting` keeps its speed in `origin`."""
COMMAND = record_type(reals="due start to over stroke_time", indices="ramp interlock log obeyed", flags="trips lowers")
"""It takes `over`, plus `stroke_time` for each unit of change. One that `lowers` may not undo what has gone further.
An interlock's command notes its time and duration in the tables from `log` on, each time that it is obeyed."""

BY_SCENARIO = 0
SAME_TIME = 1e-9
SAME_VALUE = 1e-9


def has_no_commands(device: Record, plant: Plant) -> bool:
    """Of a device that follows a `ramp`."""
    ramp = plant.ramps[device["ramp"]]
    return bool(ramp["first"] == ramp["last"])


@kernel
def value_at(ramp: Record, time: float) -> float:
    if ramp.coasting:
        return float(ramp.origin)
    if time >= ramp.start + ramp.over:
        return float(ramp.to)
    return float(ramp.origin + (ramp.to - ramp.origin) * (time - ramp.start) / ramp.over)


@kernel
def _duration(command: Record, present: float) -> float:
    return float(command.over + command.stroke_time * abs(command.to - present))


@kernel
def has_effect(ramp: Record, command: Record, time: float) -> bool:
    """A stop does not drive a pump that has lost its power, and a closure does not slow or undo a faster one."""
    if not command.lowers:
        return bool(ramp.coasting or ramp.to != command.to)
    otherwise = value_at(ramp, time + _duration(command, value_at(ramp, time)))
    return bool(not ramp.coasting and larger(otherwise, ramp.to) > command.to + SAME_VALUE)


@kernel
def follow(ramp: Record, plant: Plant, time: float) -> float:
    """Obey the commands that have become due, and give the value at `time`."""
    for index in range(ramp.first, ramp.last):
        command = plant.commands[index]
        if command.due < time - SAME_TIME:
            start, command.due = larger(command.due, ramp.start), np.inf
            by_interlock = command.interlock != BY_SCENARIO
            if (by_interlock or ramp.by_interlock) and not has_effect(ramp, command, start):
                continue
            ramp.origin = value_at(ramp, start)
            ramp.start, ramp.to, ramp.over = start, command.to, _duration(command, ramp.origin)
            ramp.moved, ramp.coasting, ramp.by_interlock = True, command.trips, by_interlock
            if by_interlock:
                entry = command.log + 2 * command.obeyed
                plant.tables[entry], plant.tables[entry + 1] = start, ramp.over
                command.obeyed += 1
    return value_at(ramp, time)
