"""What protection costs, and what may be built. The defaults are engineering judgement, and no maker's prices."""

from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, model_validator

from surgewatch.core.settings import Duration, Length, Settings, Volume, read_settings
from surgewatch.errors import InputError
from surgewatch.network.model import Model
from surgewatch.network.names import find_node

Kind = Literal[
    "air_vessel",
    "vessel_air",
    "surge_tank",
    "one_way_tank",
    "air_valve",
    "relief_valve",
    "bursting_disc",
    "bypass",
    "check_valve",
    "flywheel",
    "stroke",
    "two_stage_stroke",
    "soft_start",
]
KINDS: tuple[Kind, ...] = get_args(Kind)

# By kind: what its size is, and the unit in which a price counts it, in words and in SI.
SIZES: dict[Kind, tuple[str, str, float]] = {
    "air_vessel": ("volume", "1 m³", 1.0),
    "vessel_air": ("volume", "1 m³", 1.0),
    "surge_tank": ("volume", "1 m³", 1.0),
    "one_way_tank": ("volume", "1 m³", 1.0),
    "air_valve": ("bore", "100 mm", 0.1),
    "relief_valve": ("bore", "100 mm", 0.1),
    "bursting_disc": ("bore", "100 mm", 0.1),
    "bypass": ("bore", "100 mm", 0.1),
    "check_valve": ("bore", "100 mm", 0.1),
    "flywheel": ("stored energy", "1 kJ", 1e3),
    "stroke": ("closing time", "1 min", 60.0),
    "two_stage_stroke": ("closing time", "1 min", 60.0),
    "soft_start": ("shaft power", "1 kW", 1e3),
}

Money = Annotated[float, Field(ge=0, le=1e15, strict=True)]


class Price(Settings):
    """Of one item, installed: fixed + per_unit * size ^ exponent."""

    fixed: Money
    per_unit: Money
    exponent: Annotated[float, Field(gt=0, le=3, strict=True)] = 1.0
    offered: bool = True


class Costs(Settings):
    currency: Annotated[str, Field(min_length=1, max_length=20)] = "EUR"
    premium_for_ok: Annotated[float, Field(ge=0, le=1000, strict=True)] = 0.2
    """The share by which a cure may cost more if it then leaves so much room that screening does not warn."""
    largest_vessel: Volume = 200.0
    tallest_tank: Length = 30.0
    longest_stroke: Duration = 1200.0
    longest_start: Duration = 120.0
    longest_run_up: Duration = 15.0
    """Of a pump with its flywheel, at the rated torque. A motor cannot start more."""
    not_at: tuple[str, ...] = ()
    """Junctions at which nothing can be built."""

    air_vessel: Price = Price(fixed=15_000, per_unit=9_000, exponent=0.7)
    vessel_air: Price = Price(fixed=500, per_unit=0)
    surge_tank: Price = Price(fixed=30_000, per_unit=2_500, exponent=0.7)
    one_way_tank: Price = Price(fixed=25_000, per_unit=2_500, exponent=0.7)
    air_valve: Price = Price(fixed=3_000, per_unit=1_500, exponent=1.3)
    relief_valve: Price = Price(fixed=5_000, per_unit=3_500, exponent=1.3)
    bursting_disc: Price = Price(fixed=3_000, per_unit=1_500, exponent=1.3)
    bypass: Price = Price(fixed=4_000, per_unit=2_500, exponent=1.3)
    check_valve: Price = Price(fixed=1_000, per_unit=1_200, exponent=1.5)
    flywheel: Price = Price(fixed=6_000, per_unit=250, exponent=0.7)
    stroke: Price = Price(fixed=1_500, per_unit=100)
    two_stage_stroke: Price = Price(fixed=4_000, per_unit=100)
    soft_start: Price = Price(fixed=2_000, per_unit=40)

    @model_validator(mode="before")
    @classmethod
    def _over_the_defaults(cls, table: Any) -> Any:
        """A table need give only what differs."""
        if not isinstance(table, dict):
            return table
        given = (kind for kind in KINDS if isinstance(table.get(kind), dict))
        return table | {kind: dict(cls.model_fields[kind].default) | table[kind] for kind in given}

    def price(self, kind: Kind) -> Price:
        price: Price = getattr(self, kind)
        return price

    def of(self, kind: Kind, size: float) -> float:
        """`size` is in SI.

        >>> Costs().of("stroke", 300.0), Costs().of("air_valve", 0.1)
        (2000.0, 4500.0)
        """
        price = self.price(kind)
        return float(price.fixed + price.per_unit * (size / SIZES[kind][2]) ** price.exponent)


def load_costs(path: Path, model: Model) -> Costs:
    costs = read_settings(path, Costs)
    for position, name in enumerate(costs.not_at, 1):
        try:
            find_node(model.network, name)
        except InputError as error:
            raise InputError(error.cause, path, f"not_at[{position}]") from None
    return costs
