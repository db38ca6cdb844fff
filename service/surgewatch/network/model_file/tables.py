"""The tables of the model file. Whatever is left out is estimated when the model is built."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from surgewatch.core.settings import (
    AbsolutePressure,
    Duration,
    Elevation,
    Fraction,
    Length,
    NotNegative,
    Positive,
    Pressure,
    RelativePath,
    Settings,
    in_unit,
)
from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.devices import AngularSpeed, Coefficient, Devices, Inertia, PumpType
from surgewatch.network.scenario import Scenario
from surgewatch.physics.materials import find_material
from surgewatch.physics.valves import VALVE_KINDS
from surgewatch.physics.waves import Restraint

Density = Annotated[float, in_unit("kg/m^3"), Positive]
Chainage = Annotated[float, in_unit("m"), NotNegative]
PumpFlow = Annotated[float, in_unit("m^3/s"), NotNegative]
Power = Annotated[float, in_unit("W"), Positive]
AirFraction = Annotated[float, Field(ge=0, le=0.1)]


def _known_material(name: str) -> str:
    try:
        return find_material(name).name
    except InputError as error:
        raise ValueError(error.cause) from None


def _known_valve(kind: str) -> str:
    known = kind.strip().lower().replace(" ", "_").replace("-", "_")
    if known not in VALVE_KINDS:
        hint = did_you_mean(kind, VALVE_KINDS) or f"; choose from {', '.join(VALVE_KINDS)}"
        raise ValueError(f'"{kind}" is not a kind of valve{hint}')
    return known


def _text_or_list(value: Any) -> str:
    return "rows" if isinstance(value, list | tuple) else "single"


def _only_one(table: Settings, *keys: str) -> None:
    if len(table.model_fields_set.intersection(keys)) > 1:
        raise ValueError(f"give {' or '.join(keys)}, not both")


class FluidTable(Settings):
    temperature: Annotated[float, in_unit("K")] = 283.15
    density: Density | None = None
    viscosity: Annotated[float, in_unit("Pa s"), Positive] | None = None
    kinematic_viscosity: Annotated[float, in_unit("m^2/s"), Positive] | None = None
    bulk_modulus: AbsolutePressure | None = None
    vapour_pressure: Annotated[float, in_unit("Pa", absolute=True), NotNegative] | None = None
    atmospheric_pressure: AbsolutePressure = 101_325.0
    solids_fraction: Annotated[float, Field(ge=0, le=0.6)] = 0.0
    solids_density: Density = 2650.0
    air_fraction: AirFraction = 0.0

    @model_validator(mode="before")
    @classmethod
    def _either_viscosity(cls, table: Any) -> Any:
        """Users say "viscosity" for both kinds, and the unit tells which."""
        if isinstance(table, dict) and isinstance(text := table.get("viscosity"), str):
            if "kinematic_viscosity" in table:
                raise ValueError("give viscosity or kinematic_viscosity, not both")
            if text.rstrip().endswith(("St", "stokes")) or ("/" in text and "g" not in text and "N" not in text):
                return {("kinematic_viscosity" if key == "viscosity" else key): value for key, value in table.items()}
        return table


class ValveTable(Settings):
    kind: Annotated[str, AfterValidator(_known_valve)] | None = None
    closing_time: Duration | None = None
    kv: Annotated[float, Positive] | None = None
    cv: Annotated[float, Positive] | None = None
    table: tuple[tuple[Fraction, Annotated[float, NotNegative]], ...] | None = None
    stroke: tuple[tuple[Fraction, Fraction], ...] | None = None
    operable: bool = True
    modulation_time: Duration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _only_one(self, "kv", "cv")
        if self.table is not None:
            rows = sorted(self.table)
            if any(a[0] == b[0] or a[1] > b[1] for a, b in pairwise(rows)):
                raise ValueError("table holds [opening, flow coefficient], and the coefficient rises with the opening")
            if not rows or rows[-1][0] != 1 or rows[-1][1] == 0 or (rows[0][0] == 0 and rows[0][1] > 0):
                raise ValueError("table needs a flow coefficient at opening 1, and none at opening 0")
        if self.stroke is not None:
            points = [(0.0, 1.0), *(point for point in self.stroke if point not in ((0, 1), (1, 0))), (1.0, 0.0)]
            if any(a[0] >= b[0] or a[1] < b[1] for a, b in pairwise(points)):
                raise ValueError("stroke holds [share of the closing time, opening], going from [0, 1] to [1, 0]")
        return self


class CreepTable(Settings):
    retardation_time: Duration
    compliance: Annotated[float, in_unit("1/Pa"), Positive]


class BendTable(Settings):
    chainage: Chainage
    angle: Annotated[float, in_unit("deg"), Field(gt=0, le=180)]


class PipeTable(Settings):
    wave_speed: Annotated[float, in_unit("m/s"), Field(ge=10, le=3000)] | None = None
    material: Annotated[str, AfterValidator(_known_material)] | None = None
    wall_thickness: Length | None = None
    restraint: Restraint = "anchored"
    youngs_modulus: AbsolutePressure | None = None
    poisson_ratio: Annotated[float, Field(ge=0, le=0.5)] | None = None
    air_fraction: AirFraction | None = None
    rating: Annotated[Pressure, Positive] | None = None
    max_pressure: Pressure | None = None
    min_pressure: Pressure = 0.0
    service_pressure: Pressure | None = None
    creep: Annotated[
        Annotated[bool, Tag("single")] | Annotated[tuple[CreepTable, ...], Tag("rows")], Discriminator(_text_or_list)
    ] = True
    profile: (
        Annotated[
            Annotated[RelativePath, Tag("single")] | Annotated[tuple[tuple[Chainage, Elevation], ...], Tag("rows")],
            Discriminator(_text_or_list),
        ]
        | None
    ) = None
    bends: tuple[BendTable, ...] = ()
    valve: ValveTable | None = None


class NodeTable(Settings):
    elevation: Elevation


class PumpTable(Settings):
    speed: AngularSpeed | None = None
    inertia: Inertia | None = None
    efficiency: Coefficient | None = None
    characteristic: (
        Annotated[
            Annotated[PumpType, Tag("single")] | Annotated[tuple[tuple[float, float, float], ...], Tag("rows")],
            Discriminator(_text_or_list),
        ]
        | None
    ) = None
    check_valve: bool = True
    rated_flow: Annotated[float, in_unit("m^3/s"), Positive] | None = None
    rated_head: Length | None = None
    station: Annotated[str, Field(min_length=1)] | None = None
    variable_speed: bool = False
    start_time: Duration | None = None
    stop_time: Duration | None = None
    operable: bool = True
    most_running: Annotated[int, Field(ge=1)] | None = None
    power: Annotated[tuple[tuple[PumpFlow, Power], ...], Field(min_length=2)] | None = None
    min_flow: Annotated[float, in_unit("m^3/s"), NotNegative] | None = None
    npsh_required: Length | None = None
    bearing_friction: Annotated[float, in_unit("N m"), NotNegative] = 0.0
    ratchet: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        _only_one(self, "efficiency", "power")
        if self.power is not None and any(low[0] >= high[0] for low, high in pairwise(self.power)):
            raise ValueError("power holds [flow, shaft power], and the flows must rise from row to row")
        return self


class ModelFile(Devices):
    network: RelativePath
    encoding: str | None = None
    fluid: FluidTable = Field(default_factory=FluidTable)
    pipes: dict[str, PipeTable] = Field(default_factory=dict)
    pipe_data: RelativePath | None = None
    pipes_from_inp: bool | None = None
    """Whether the .inp's tags and comments outrank patterns, or are ignored. Unless it is set, they fill gaps."""
    names: dict[str, str] = Field(default_factory=dict)
    nodes: dict[str, NodeTable] = Field(default_factory=dict)
    pumps: dict[str, PumpTable] = Field(default_factory=dict)
    valves: dict[str, ValveTable] = Field(default_factory=dict)
    scenarios: dict[str, Scenario] = Field(default_factory=dict)

    def devices(self) -> Devices:
        return Devices.model_construct(**{key: getattr(self, key) for key in Devices.model_fields})
