"""A tag: one measured quantity, where it comes from and where in the network it belongs."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from surgewatch.core.arrays import Bools, Floats
from surgewatch.core.settings import Delay, Duration, Elevation, Positive, Settings, in_unit
from surgewatch.core.units import STANDARD_ATMOSPHERE, conversion, split_pressure_mark
from surgewatch.errors import InputError
from surgewatch.site.coding import Coding
from surgewatch.site.samples import Quality, Samples, Signal

Measure = Literal[
    "pressure", "head", "level", "flow", "demand", "running", "speed", "opening", "temperature", "air_volume", "health"
]
POSITIONS = ("running", "speed", "opening")

# For each measure, the units that its values may take inside. A speed is a share of the rated one, or in rad/s.
_SI_UNITS: dict[Measure, tuple[str, ...]] = {
    "pressure": ("Pa",),
    "head": ("m",),
    "level": ("m",),
    "flow": ("m^3/s",),
    "demand": ("m^3/s",),
    "running": ("",),
    "speed": ("", "rad/s"),
    "opening": ("",),
    "temperature": ("K",),
    "air_volume": ("m^3",),
    "health": ("",),
}
_WATER_COLUMNS = {"m": "mH2O", "ft": "ftH2O"}
_COLUMN_HEIGHTS = {"mh2o": "m", "mwc": "m", "masl": "m", "maod": "m", "fth2o": "ft"}


class Scaling(NamedTuple):
    """What numbers mean: the SI value is the number times `factor` plus `offset`."""

    factor: float
    offset: float

    def convert(self, values: Floats, target: "Scaling") -> Floats:
        """The same quantities in another scaling, without the stray last digits of binary arithmetic.

        >>> Scaling(1e3, 0.0).convert(np.array([420.7]), Scaling(1e5, 0.0)).tolist()
        [4.207]
        """
        if self == target:
            return values
        with np.errstate(all="ignore"):
            scaled, shift = values * (self.factor / target.factor), (self.offset - target.offset) / target.factor
            decimals = 13 - np.floor(np.log10(np.maximum(np.abs(scaled), abs(shift))))
            power = 10.0 ** np.clip(decimals, 0, 22)
            return np.where(decimals <= 22, np.rint((scaled + shift) * power) / power, scaled + shift)


SI = Scaling(1.0, 0.0)


class Tag(Settings):
    source: str | None = None
    address: str | None = None
    measures: Measure
    element: str
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0
    """The value in `unit` is the received one times `scale` plus `offset`."""
    bit: int | None = Field(None, ge=0, le=63)
    """Of a packed word, counted from 0."""
    states: dict[str, float] | None = Field(None, min_length=1)
    """The value in `unit` for each state that the source may send. Any other is unknown."""
    absolute: bool = False
    elevation: Elevation | None = None
    """Of a pressure sensor, where it differs from its node's."""
    valid_range: tuple[float, float] | None = None
    """In `unit`."""
    stale_after: Duration | None = None
    poll_interval: Duration | None = None
    """How often the source reads the instrument, and so how long a change may take to show."""
    response_time: Annotated[Delay, Field(le=3600)] | None = None
    """The transmitter's damping: the time in which it shows 63 % of a step."""
    on_change: bool = False
    """Over MQTT it is sent only when it changes, or leaves a dead band."""
    health: str | None = None
    """The tag that tells whether its station is in touch."""
    value_path: str | None = None
    time_path: str | None = None
    quality_path: str | None = None
    rate: Annotated[float, in_unit("Hz"), Positive] | None = None
    """Of the values in an array, where the source sends blocks of samples."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.source is None) != (self.address is None):
            raise ValueError("source and address go together; leave both out for a tag that comes from files")
        if self.scale == 0:
            raise ValueError("scale cannot be zero")
        if self.valid_range and self.valid_range[0] >= self.valid_range[1]:
            raise ValueError("valid_range is [lowest, highest]")
        if self.absolute and self.measures != "pressure":
            raise ValueError("only a pressure can be absolute")
        if self.on_change and self.stale_after:
            raise ValueError("a tag that is sent on change does not go stale; leave out on_change or stale_after")
        self._conversion()
        if self.coding:
            self._check_coding()
        return self

    def _check_coding(self) -> None:
        if "" not in _SI_UNITS[self.measures]:
            raise ValueError(f"bit and states are for a status or a position, not for a {self.measures}")
        if (self.scale, self.offset) != (1, 0):
            raise ValueError('bit and states take no scale or offset; to invert, add states = { "0" = 1, "1" = 0 }')
        if self.unit and not self.states:
            raise ValueError("a bit is 0 or 1, so it takes no unit")

    @property
    def coding(self) -> Coding | None:
        return None if self.bit is None and self.states is None else Coding(self.bit, self.states)

    @property
    def si_unit(self) -> str:
        return self._conversion()[0]

    def _conversion(self) -> tuple[str, float, float]:
        targets = _SI_UNITS[self.measures]
        if not self.unit and "" not in targets:
            raise ValueError(f'a {self.measures} tag needs a unit, such as unit = "{targets[0]}"')
        if self.measures == "speed" and self.unit.lower() == "hz":
            raise ValueError("for a drive frequency leave the unit out and scale to 1 at the rated one: scale = 0.02")
        unit = _WATER_COLUMNS.get(self.unit, self.unit) if self.measures == "pressure" else self.unit
        for target in targets:
            try:
                factor, offset = conversion(unit, target)
            except InputError as error:
                cause = error.cause
                continue
            absolute = self.absolute or split_pressure_mark(unit)[1]
            return target, factor, offset - STANDARD_ATMOSPHERE * absolute
        raise ValueError(f"unit of a {self.measures} tag: {cause}")

    def to_signal(self, samples: Samples) -> Signal:
        return Signal(samples.tag, samples.times_us / 1e6, *_in_si(samples.values, samples.quality, self.terms))

    @property
    def terms(self) -> tuple[float, ...]:
        """What `_in_si` needs."""
        return self.scale, self.offset, *self._conversion()[1:], *(self.valid_range or (-np.inf, np.inf))

    def as_received(self, si_values: Floats) -> Floats:
        """What the source would send for these SI values."""
        _, factor, offset = self._conversion()
        values = ((si_values - offset) / factor - self.offset) / self.scale
        return np.array([coding.encode(value) for value in values]) if (coding := self.coding) else values

    @property
    def scaling(self) -> Scaling:
        """Of values as the source sends them."""
        _, factor, offset = self._conversion()
        return Scaling(self.scale * factor, self.offset * factor + offset)

    def scaling_of(self, unit: str | None = None) -> Scaling:
        """Of values that are written in a unit, by default the tag's own. `scale` and `offset` do not apply to them."""
        if unit is None or unit == self.unit:
            return Scaling(*self._conversion()[1:])
        plain, absolute = split_pressure_mark(unit)
        if plain == unit.strip():
            absolute = self.absolute or split_pressure_mark(self.unit)[1]
        if self.measures == "pressure":
            plain = _WATER_COLUMNS.get(plain, plain)
        elif self.si_unit == "m":
            plain = _COLUMN_HEIGHTS.get(plain.lower(), plain)
        factor, offset = conversion(plain, self.si_unit)
        return Scaling(factor, offset - STANDARD_ATMOSPHERE * absolute)


def _in_si(received: Floats, quality: NDArray[np.uint8], terms: tuple[float, ...] | Floats) -> tuple[Floats, Bools]:
    """The values, and whether each is good. A term is one number, or one for each value."""
    scale, offset, factor, shift, lowest, highest = terms
    with np.errstate(over="ignore"):
        scaled = received * scale + offset
        values = scaled * factor + shift
    return values, (quality == Quality.GOOD.value) & np.isfinite(values) & (scaled >= lowest) & (scaled <= highest)


class BatchConverter:
    """`Tag.to_signal` for thousands of tags with a sample each, at the price of one call."""

    def __init__(self, tags: Mapping[str, Tag]) -> None:
        self._columns = {name: column for column, name in enumerate(tags)}
        self._terms = np.array([tag.terms for tag in tags.values()]).T

    def signals(self, batch: Sequence[Samples]) -> list[Signal]:
        if not batch:
            return []
        counts = [len(part.values) for part in batch]
        terms = self._terms[:, [self._columns[part.tag] for part in batch]].repeat(counts, axis=1)
        times = np.concatenate([part.times_us for part in batch]) / 1e6
        received = np.concatenate([part.values for part in batch])
        values, good = _in_si(received, np.concatenate([part.quality for part in batch]), terms)
        spans = pairwise(accumulate(counts, initial=0))
        return [
            Signal(part.tag, times[start:end], values[start:end], good[start:end])
            for part, (start, end) in zip(batch, spans, strict=True)
        ]
