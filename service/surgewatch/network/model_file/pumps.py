"""The model's pumps, from the `[pumps]` tables and their curves."""

import math
from typing import Any

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.errors import InputError
from surgewatch.network.graph import components, neighbours, within_reach
from surgewatch.network.model import Fluid, FourQuadrants, Pump
from surgewatch.network.model_file.assumptions import Assumptions
from surgewatch.network.model_file.tables import ModelFile
from surgewatch.network.names import PUMPS, link_ids, matching_keys, merge
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import Curve, Links, Network
from surgewatch.physics.pumps import RPM, estimate_inertia, estimate_speed, pump_type, shaft_power, specific_speed

_STATION_REACH = 100.0
_EFFICIENCY = 0.75
_CURVE_POINTS = 201
_OPERATION = (
    "variable_speed",
    "start_time",
    "stop_time",
    "operable",
    "most_running",
    "bearing_friction",
    "ratchet",
    "min_flow",
    "npsh_required",
)
_DISPLACES = {"power": ("efficiency",), "efficiency": ("power",)}
_IDLE_HEAD, _LEAST_LIFT = 40.0, 5.0


def build_pumps(
    file: ModelFile, network: Network, fluid: Fluid, state: SteadyState, assumptions: Assumptions
) -> dict[str, Pump]:
    keys = matching_keys(file.pumps, link_ids(network, PUMPS), "pump")
    given = {name: merge((file.pumps[key] for key in found), _DISPLACES) for name, found in keys.items()}
    for valve in file.check_valves.values():
        if valve.link in given:
            given[valve.link].setdefault("check_valve", True)
    stations = _stations(network.links, [name for name in given if "station" not in given[name]])
    for name, station in stations.items():
        if station != name:
            message = f"taken to lose power together with {station}, being within {_STATION_REACH:.0f} m of pipe"
            assumptions.add("station", [name], message)
    return {
        name: _pump(network.links, name, {"station": stations.get(name), **values}, fluid, state, assumptions)
        for name, values in given.items()
    }


def _stations(links: Links, pumps: list[str]) -> dict[str, str]:
    """Each group of pumps near one another takes the name of its first."""
    if len(pumps) < 2:
        return {name: name for name in pumps}
    graph = neighbours(links, _STATION_REACH)
    ends = [{int(links.start[links.index[name]]), int(links.end[links.index[name]])} for name in pumps]
    reached = [within_reach(graph, own, _STATION_REACH) for own in ends]
    pairs = [(one, other) for one, near in enumerate(reached) for other, own in enumerate(ends) if own & near]
    first = components(len(pumps), *np.array(pairs).T)
    return {name: pumps[first[position]] for position, name in enumerate(pumps)}


def _pump(
    links: Links, name: str, given: dict[str, Any], fluid: Fluid, state: SteadyState, assumptions: Assumptions
) -> Pump:
    link = links.index[name]
    curve = working_curve(links.curves[link]) if link in links.curves else None
    flow, head = _given_point(links, link, curve, given) or _likely_point(links, link, curve, state, assumptions)

    def value(key: str, estimate: Any, message: str) -> Any:
        if key not in given:
            assumptions.add(key, [name], message)
        return given.get(key, estimate)

    likely_speed = estimate_speed(flow, head)
    speed = value("speed", likely_speed, f"rated speed taken as {likely_speed / RPM:.0f} rpm, from the duty")
    power = None
    if "power" in given:
        efficiency, power = _from_power(name, Curve(*np.array(given["power"]).T), flow, head, fluid)
    elif link in links.efficiency:
        from_file = float(np.interp(flow, links.efficiency[link].x, links.efficiency[link].y))
        efficiency = given.get("efficiency", min(max(from_file, 0.3), 0.95))
    else:
        efficiency = value("efficiency", _EFFICIENCY, f"efficiency taken as {_EFFICIENCY}")
    likely_inertia = estimate_inertia(shaft_power(fluid.density, flow, head, efficiency), speed)
    inertia = value(
        "inertia", likely_inertia, "inertia estimated from power and speed; it may be out by half or double"
    )
    likely_type = pump_type(specific_speed(speed, flow, head))
    shape = value("characteristic", likely_type, f"taken as {likely_type}-flow, from the specific speed")
    check_valve = value("check_valve", True, "taken to have a check valve that shuts without slam")
    characteristic = _four_quadrants(name, shape) if isinstance(shape, tuple) else shape
    operation = {key: given[key] for key in _OPERATION if key in given}
    has_one_point = link in links.curves and len(links.curves[link].x) == 1
    operation |= {"power": power, "shape_from_characteristic": has_one_point and "characteristic" in given}
    return Pump(
        speed, flow, head, efficiency, inertia, characteristic, check_valve, curve, given["station"], **operation
    )


def _from_power(name: str, power: Curve, flow: float, head: float, fluid: Fluid) -> tuple[float, Curve]:
    """The efficiency at the rated point, and the power as a share of that there."""
    place = f"pumps.{name}.power"
    if not power.x[0] <= flow <= power.x[-1]:
        raise InputError(f"must reach to the rated flow, {flow * 1000:.1f} l/s", place=place)
    at_shaft, in_water = float(np.interp(flow, power.x, power.y)), shaft_power(fluid.density, flow, head)
    if at_shaft <= in_water:
        cause = f"gives {at_shaft / 1000:.3g} kW at the rated flow, where the water takes {in_water / 1000:.3g} kW"
        raise InputError(cause, place=place)
    return in_water / at_shaft, Curve(power.x, power.y / at_shaft)


def _is_formula(points: Curve) -> bool:
    return len(points.x) == 1 or (len(points.x) == 3 and points.x[0] == 0)


def working_curve(points: Curve) -> Curve:
    """From zero flow to zero head as EPANET works it: a power law through one or three points, else straight lines."""
    x, y = points.x, points.y
    if len(x) == 1:
        x, y = np.array([0.0, x[0], 2 * x[0]]), np.array([1.33334 * y[0], y[0], 0.0])
    if _is_formula(points):
        exponent = math.log((y[0] - y[2]) / (y[0] - y[1])) / math.log(x[2] / x[1])
        run_out = x[1] * math.exp(min(math.log(y[0] / (y[0] - y[1])) / exponent, math.log(10 * x[2] / x[1])))
        flow = _fine_steps(run_out, x)
        return Curve(flow, y[0] - (y[0] - y[1]) * (flow / x[1]) ** exponent)
    slope = np.diff(y) / np.diff(x)
    flow = _fine_steps(float(np.clip(x[-1] - y[-1] / slope[-1], x[-1], 10 * x[-1])), x)
    above = np.clip(np.searchsorted(x, flow), 1, len(x) - 1)
    return Curve(flow, y[above] + slope[above - 1] * (flow - x[above]))


def _fine_steps(last: float, knots: Floats) -> Floats:
    """Even steps from zero, with the file's own points in place of their nearest."""
    even = np.linspace(0.0, last, _CURVE_POINTS)
    knots = np.append(0.0, knots[knots > 0])
    apart = np.abs(even[:, None] - knots).min(axis=1) > even[1] / 4
    return np.sort(np.append(even[apart], knots))


def _given_point(links: Links, link: int, curve: Curve | None, given: dict[str, Any]) -> tuple[float, float] | None:
    flow, head = given.get("rated_flow"), given.get("rated_head")
    if not flow and not head:
        return None
    if curve is None:
        return flow or links.power[link] / given["rated_head"], head or links.power[link] / given["rated_flow"]
    flow = flow or float(np.interp(given["rated_head"], curve.y[::-1], curve.x[::-1]))
    on_curve = float(np.interp(flow, curve.x, curve.y))
    if not (0 < flow < curve.x[-1] and on_curve > 0) or abs((head or on_curve) / on_curve - 1) > 0.1:
        cause = f"the rated point is not on the .inp's curve, which gives {on_curve:.1f} m at {flow * 1000:.1f} l/s"
        raise InputError(cause, place=f"pumps.{links.ids[link]}")
    return flow, on_curve


def _likely_point(
    links: Links, link: int, curve: Curve | None, state: SteadyState, assumptions: Assumptions
) -> tuple[float, float]:
    name = links.ids[link]
    if curve is None:
        assumptions.add("rated_flow", [name], "constant-power pump: a usual curve is laid through its duty")
        lift = float(state.head[links.end[link]] - state.head[links.start[link]])
        if state.flow[link] > 1e-6 and lift > 0:
            return float(state.flow[link] / state.speed[link]), lift / float(state.speed[link]) ** 2
        head = lift if lift > _LEAST_LIFT else _IDLE_HEAD
        return links.power[link] / head, head
    points = links.curves[link]
    # A usual pump's best efficiency lies at sqrt(3)/2 of the flow at which it gives the water most power.
    flow = max(float(curve.x[np.argmax(curve.x * curve.y * (curve.x <= points.x[-1]))]) * 0.75**0.5, points.x[0])
    efficiency = links.efficiency.get(link)
    if _is_formula(points):
        flow = points.x[len(points.x) // 2]
    elif efficiency and np.ptp(efficiency.y) > 0 and 0 < efficiency.x[np.argmax(efficiency.y)] < points.x[-1]:
        flow = efficiency.x[np.argmax(efficiency.y)]
    else:
        assumptions.add("rated_flow", [name], "best-efficiency point estimated from the shape of the curve")
    head = float(np.interp(flow, curve.x, curve.y))
    if not (flow > 0 and head > 0):
        raise InputError(f'the curve of pump "{name}" gives no head at any flow')
    return float(flow), head


def _four_quadrants(name: str, rows: tuple[tuple[float, float, float], ...]) -> FourQuadrants:
    place = f"pumps.{name}.characteristic"
    angle, head, torque = np.array(rows).reshape(-1, 3).T
    if len(angle) < 9 or angle[0] != 0 or angle[-1] != 360 or (np.diff(angle) <= 0).any():
        raise InputError("needs at least nine rows of [angle, head, torque], rising from 0 to 360 degrees", place=place)
    rated = [float(np.interp(225.0, angle, column)) for column in (head, torque)]
    if max(abs(value - 0.5) for value in rated) > 0.05:
        cause = f"head and torque must be 0.5 at the rated point, 225 degrees, not {rated[0]:.2f} and {rated[1]:.2f}"
        raise InputError(cause, place=place)
    if np.interp(90.0, angle, head) <= 0 or np.interp(270.0, angle, head) >= 0:
        cause = "a pump that stands can only lose head: that must be positive at 90 degrees and negative at 270"
        raise InputError(cause, place=place)
    return FourQuadrants(np.radians(angle), head, torque)
