"""The model: a network and all that surge needs besides, with every gap filled. Vary it with `dataclasses.replace`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from surgewatch.core.arrays import Floats
from surgewatch.network.devices import Devices, PumpType
from surgewatch.network.scenario import Scenario
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import Curve, Network
from surgewatch.physics.constants import GRAVITY


@dataclass(frozen=True)
class Assumption:
    """A value that the model had to guess."""

    parameter: str
    """The key of the model file that would settle it, such as "wave_speed"."""
    elements: tuple[str, ...]
    message: str


@dataclass(frozen=True)
class Fluid:
    density: float
    kinematic_viscosity: float
    bulk_modulus: float
    vapour_pressure: float
    """Absolute."""
    atmospheric_pressure: float

    @property
    def specific_weight(self) -> float:
        """Pascals in a metre of head."""
        return self.density * GRAVITY


@dataclass(frozen=True)
class Creep:
    """One Kelvin-Voigt element of a viscoelastic wall."""

    retardation_time: float
    compliance: float
    """Its creep compliance times the restraint factor times bore over wall thickness, in 1/Pa."""


@dataclass(frozen=True)
class Bend:
    chainage: float
    angle: float


@dataclass(frozen=True, eq=False)
class Pipes:
    """Arrays run over all links and hold NaN for pumps and valves; mappings are keyed by link index."""

    wave_speed: Floats
    max_pressure: Floats
    proven_pressure: Floats
    """The upper limit that is certain. Where the rating is a guess it is what the pipe has been seen to hold."""
    min_pressure: Floats
    service_pressure: Floats
    material: tuple[str, ...]
    """Empty where it is not known."""
    wall_thickness: Floats
    """NaN where it is not known."""
    profiles: Mapping[int, Curve]
    """Elevation by chainage from the pipe's start, both ends included."""
    creep: Mapping[int, tuple[Creep, ...]]
    bends: Mapping[int, tuple[Bend, ...]]


@dataclass(frozen=True, eq=False)
class FourQuadrants:
    """Head and torque over (speed^2 + flow^2), all relative to rated, by the angle 180 deg + atan2(flow, speed)."""

    angle: Floats
    """In radians, from 0 to 2 pi."""
    head: Floats
    torque: Floats


@dataclass(frozen=True, eq=False)
class Pump:
    rated_speed: float
    """In rad/s."""
    rated_flow: float
    rated_head: float
    """The best-efficiency point, which lies on `curve`."""
    efficiency: float
    inertia: float
    """Of pump, coupling and motor, without flywheels."""
    characteristic: PumpType | FourQuadrants
    check_valve: bool
    curve: Curve | None
    """Head by flow at the rated speed as EPANET works it, in fine steps from zero flow. None for constant power."""
    station: str
    """Pumps of one station lose power together."""
    variable_speed: bool = False
    start_time: float | None = None
    stop_time: float | None = None
    """The ramps of the starter or drive, between standstill and the rated speed. None where they are not stated."""
    operable: bool = True
    """False while it is out of service, so that it cannot start."""
    most_running: int | None = None
    """How many pumps of its station may run together."""
    shape_from_characteristic: bool = False
    """The .inp gives one point only and the characteristic is stated, so a surge follows that and not `curve`."""
    power: Curve | None = None
    """The maker's shaft power by flow at the rated speed, as a share of that at the rated point."""
    bearing_friction: float = 0.0
    """A torque that does not depend on the speed."""
    ratchet: bool = False
    """It cannot turn backwards."""
    min_flow: float | None = None
    """The least flow at which it may run for long. None where it is not stated."""
    npsh_required: float | None = None
    """The suction head that it needs at the rated point. None where it is not stated."""


@dataclass(frozen=True, eq=False)
class Valve:
    kind: str
    """A kind that `physics.valves.loss_coefficient` knows; ignored when there is a `table`."""
    closing_time: float
    """For the whole stroke."""
    open_loss: float
    """Loss coefficient when fully open, on the valve's own diameter."""
    table: Curve | None = None
    """The maker's flow coefficient, as a share of the fully open one, by opening from 0 to 1."""
    stroke: Curve | None = None
    """A staged closure: opening by share of `closing_time`, from (0, 1) to (1, 0)."""
    operable: bool | None = None
    """Whether an operator can close it, which makes that a contingency. None where the model file does not say."""
    modulation_time: float | None = None
    """For a PRV, PSV or FCV that follows its setting during a surge: the time of a full stroke."""
    oversize: float = 1.0
    """A factor on its flow coefficient, for trying a guessed one. It sets the lift at which the valve throttles."""


@dataclass(frozen=True, eq=False)
class Model:
    network: Network
    fluid: Fluid
    pipes: Pipes
    pumps: Mapping[str, Pump]
    valves: Mapping[str, Valve]
    """Every valve of the network, and the pipes that the model file gives an isolation valve."""
    devices: Devices
    scenarios: Mapping[str, Scenario]
    design_state: SteadyState
    """The .inp's own steady state, at time zero."""
    assumptions: tuple[Assumption, ...]
    damping: float | None = None
    """A calibrated multiple of the unsteady friction. When set, it holds in every scenario."""
    spreads: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """How well calibration knows a value: the standard deviation of its logarithm, by parameter and element."""
    least_spreads: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """Likewise, where records have cast doubt on a value without settling it."""
    sensor_offsets: Mapping[str, float] = field(default_factory=dict)
    """By tag, the metres of head by which calibration found a sensor to read high."""
    steady_calibrated: bool = False
