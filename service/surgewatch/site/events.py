"""How transient events are detected and how fatigue is counted."""

from typing import Annotated

from pydantic import Field

from surgewatch.core.settings import Delay, Duration, NotNegative, Positive, Pressure, Settings, in_unit

PressureRange = Annotated[float, in_unit("Pa", absolute=True), Positive]


class EventSettings(Settings):
    """The `[events]` table."""

    min_change: PressureRange = 5e3
    """The least change of pressure that is an event, however quiet the sensor."""
    threshold: Annotated[float, Field(ge=4, le=1000)] = 6.0
    """The least change that is an event, in standard deviations of the sensor's noise."""
    burst_drop: PressureRange = 1e4
    """The least unexplained drop that is a suspected burst."""
    settle_time: Duration = 20.0
    """The least time of calm that ends an event."""
    max_duration: Duration = 3600.0
    lead_in: Delay = 30.0
    """How much of the waveform is kept before the onset and after the end."""
    cause_window: Duration = 10.0
    """How far the time stamp of an operation may lie from the surge that it explains."""
    clock_error: Duration = 0.01
    """The standard deviation of the loggers' clocks against each other."""
    wave_speed_error: Annotated[float, Field(ge=0, le=1)] = 0.05


class FatigueCurve(Settings):
    """Cycles to failure by pressure range: `cycles` at `range`, falling with the range to the power `exponent`."""

    range: PressureRange
    cycles: Annotated[float, Positive]
    exponent: Annotated[float, Field(gt=0, le=30)]
    endurance_limit: Annotated[Pressure, NotNegative] = 0.0
    """Smaller ranges do no damage."""


class FatigueSettings(Settings):
    """The `[fatigue]` table."""

    gate: PressureRange = 2e4
    """Smaller reversals are taken for noise."""
    curves: dict[str, FatigueCurve] = Field(default_factory=dict)
    """By the id of a pipe, or a glob."""
    prior_damage: dict[str, Annotated[float, NotNegative]] = Field(default_factory=dict)
    """By pipe or tag: Miner's sum from before the record began."""
