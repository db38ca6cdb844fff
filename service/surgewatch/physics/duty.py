"""Where pumps run on a system, and the suction head that they are given."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from fluids.atmosphere import ATMOSPHERE_1976

from surgewatch.errors import InputError
from surgewatch.physics.checks import require_not_negative, require_positive
from surgewatch.physics.constants import ATMOSPHERE, GRAVITY
from surgewatch.physics.pipe_flow import FLOW_RANGE, find_root


@dataclass(frozen=True)
class HeadCurve:
    """A pump's head against its flow, from points of (m^3/s, m), read as EPANET reads them.

    One point stands for a parabola that starts a third higher. Three from zero flow are fitted by H = A - B Q^C.
    Any others are joined by straight lines. `speed` is a share of the curve's own, and acts by the affinity laws.

    >>> round(HeadCurve(((0.1, 30.0),)).head(0.0), 6), round(HeadCurve(((0.1, 30.0),), speed=0.5).head(0.05), 6)
    (40.0, 7.5)
    """

    points: tuple[tuple[float, float], ...]
    speed: float = 1.0

    def __post_init__(self) -> None:
        require_positive(speed=self.speed)
        if not self.points or not (self.points[0][0] >= 0 <= self.points[-1][1]):
            raise InputError("needs points whose flow and head are not negative", place="curve")
        if len(self.points) == 1 and min(self.points[0]) == 0:
            raise InputError("a single point needs a flow and a head above zero", place="curve")
        if not all(left[0] < right[0] and left[1] > right[1] for left, right in pairwise(self.points)):
            raise InputError("flow must rise and head must fall from each point to the next", place="curve")

    def head(self, flow: float) -> float:
        return self.speed**2 * self._head_at_full_speed(flow / self.speed)

    def flow(self, head: float) -> float:
        """Zero above the shut-off head, where the pump's check valve holds."""
        return find_root(lambda flow: head - self.head(flow), *FLOW_RANGE) or 0.0

    def covers(self, flow: float) -> bool:
        """Whether the head at this flow rests on the given points. A single point covers up to its run-out."""
        first, last = self.points[0][0], self.points[-1][0]
        first, last = (0.0, 2 * last) if first == last else (first, last)
        return first * (1 - 1e-9) <= flow / self.speed <= last * (1 + 1e-9)

    def _head_at_full_speed(self, flow: float) -> float:
        points = self.points
        if len(points) == 1:
            return points[0][1] * (4 - (flow / points[0][0]) ** 2) / 3
        if len(points) == 3 and points[0][0] == 0:
            (_, shut_off), (flow_1, head_1), (flow_2, head_2) = points
            exponent = math.log((shut_off - head_2) / (shut_off - head_1)) / math.log(flow_2 / flow_1)
            if exponent <= 20:  # EPANET's own bound; a sharper knee is joined by straight lines
                return shut_off - (shut_off - head_1) * math.pow(flow / flow_1, exponent)
        after = min(max(bisect_left([point[0] for point in points], flow), 1), len(points) - 1)
        (flow_1, head_1), (flow_2, head_2) = points[after - 1], points[after]
        return head_1 + (head_2 - head_1) * (flow - flow_1) / (flow_2 - flow_1)


@dataclass(frozen=True)
class Duty:
    """Flow and head of the station, and of each pump as (flow, head)."""

    flow: float
    head: float
    pumps: tuple[tuple[float, float], ...]
    warnings: tuple[str, ...]


def duty_point(
    pumps: Sequence[HeadCurve],
    system_head: Callable[[float], float],
    arrangement: Literal["parallel", "series"] = "parallel",
) -> Duty:
    """Where the pumps meet `system_head(flow)`. In parallel they add their flows, in series their heads.

    >>> duty = duty_point([HeadCurve(((0.1, 30.0),))] * 2, lambda flow: 10 + 500 * flow**2)
    >>> round(duty.flow, 6), round(duty.head, 6)
    (0.2, 30.0)
    """
    if not pumps or arrangement not in ("parallel", "series"):
        raise InputError('needs at least one pump, in "parallel" or "series"', place="arrangement")
    parallel = arrangement == "parallel"

    def shortfall(flow: float) -> float:
        head = system_head(flow)
        if parallel:
            return flow - sum(pump.flow(head) for pump in pumps)
        return head - sum(pump.head(flow) for pump in pumps)

    shut_offs = [pump.head(0.0) for pump in pumps]
    shut_off = max(shut_offs) if parallel else sum(shut_offs)
    if shut_off <= system_head(0.0):
        held = tuple((0.0, head) for head in shut_offs)
        return Duty(0.0, shut_off, held, ("There is no flow: the shut-off head does not reach the static head.",))
    flow = find_root(shortfall, *FLOW_RANGE)
    if flow is None:
        raise InputError("does not meet the system curve at any flow", place="curve")
    head = system_head(flow)
    flows = [pump.flow(head) if parallel else flow for pump in pumps]
    points = tuple((share, pump.head(share)) for pump, share in zip(pumps, flows, strict=True))
    return Duty(flow, head, points, _objections(pumps, flows))


def _objections(pumps: Sequence[HeadCurve], flows: Sequence[float]) -> tuple[str, ...]:
    warnings = []
    for number, (pump, flow) in enumerate(zip(pumps, flows, strict=True), 1):
        if flow == 0:
            warnings.append(f"Pump {number} delivers nothing: the others hold its check valve shut.")
        elif pump.head(flow) < 0:
            warnings.append(f"Pump {number} is driven past its run-out and only throttles the flow.")
        elif not pump.covers(flow):
            warnings.append(f"Pump {number} runs outside the given points, where its curve is extrapolated.")
    return tuple(warnings)


def air_pressure(altitude: float) -> float:
    """Absolute pressure in Pa of the 1976 standard atmosphere at an altitude in m.

    >>> round(air_pressure(1000.0), -2)
    89900.0
    """
    if not -600 <= altitude <= 11_000:
        raise InputError("must lie between -600 m and 11000 m", place="altitude")
    return float(ATMOSPHERE_1976(altitude).P)


def available_suction_head(
    density: float, vapour_pressure: float, level: float, loss: float, surface_pressure: float = ATMOSPHERE
) -> float:
    """NPSH available in m: (p_surface - p_vapour) / (rho g) + level - loss. Both pressures are absolute.

    `level` is the height of the liquid's surface above the pump, negative for a lift.

    >>> round(available_suction_head(998.2, 2339.0, level=-3.0, loss=0.5), 2)
    6.61
    """
    require_positive(density=density, surface_pressure=surface_pressure)
    require_not_negative(vapour_pressure=vapour_pressure, loss=loss)
    return (surface_pressure - vapour_pressure) / (density * GRAVITY) + level - loss
