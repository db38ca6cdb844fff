"""One surge as JSON, for looking at: its profile, the frames that play it, and traces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surgewatch.core.arrays import Floats, Ints
from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.network.model import Model
from surgewatch.network.scenario import PumpSpeed, PumpTrip
from surgewatch.network.topology import NodeKind
from surgewatch.risk.assessment import Assessment, peaks_and_troughs
from surgewatch.risk.assessment_json import AssessmentJson, assessment_json
from surgewatch.risk.guesses import with_standby_valves
from surgewatch.risk.limits import Verdict, limits_along
from surgewatch.risk.profile import Profile, profile_along, telling_route
from surgewatch.transient.result import Result
from surgewatch.transient.routes import Route
from surgewatch.transient.setup.timing import event_nodes
from surgewatch.transient.simulation import simulate
from surgewatch.web.context import PlantState
from surgewatch.web.workers import Check

PROFILE_BINS = 70
MOST_FRAMES = 600
MOST_TRACES = 4
TRACE_BINS = 400
UNTOUCHED_M = 0.05


class WaypointJson(Shape):
    node: str
    distance_m: float


class ProfileJson(Shape):
    """Heads along a route from where the surge begins, through its worst place, to open water."""

    distance_m: list[float]
    elevation_m: list[float]
    steady_m: list[float]
    highest_m: list[float]
    lowest_m: list[float]
    upper_limit_m: Sequence[float | None]
    lower_limit_m: Sequence[float | None]
    """Null where no limit applies."""
    vapour_m: list[float]
    nodes: list[WaypointJson]
    worst_distance_m: float | None
    worst_point: int | None
    """Its position in the columns. The two sides of a pump or valve have one distance."""
    specific_weight_pa_m: float


class FilmJson(Shape):
    time_s: list[float]
    head_m: list[list[float]]
    """One row for each time, one column for each point of the profile."""


class TraceJson(Shape):
    node: str
    time_s: list[float]
    pressure_pa: list[float]
    upper_limit_pa: float | None
    lower_limit_pa: float | None


class WaveJson(Shape):
    state_time: IsoTime
    assessment: AssessmentJson
    profile: ProfileJson | None
    film: FilmJson | None
    """Both are null when the simulation failed."""
    traces: list[TraceJson]


def wave_json(plant: PlantState, known: Assessment, check: Check) -> WaveJson:
    """The contingency is simulated again, since only its verdict tells which pipes are worth filming."""
    model, state, contingency = plant.model, plant.state, known.contingency
    if known.verdict is None:
        return _without_pictures(plant, known)
    # The figure follows the flow, but must not turn round when the pumps stop and the water runs back.
    as_usual = state if state.speed.any() else replace(state, flow=model.design_state.flow)
    route, links = telling_route(model, as_usual, contingency.scenario, known.verdict), model.network.links
    nodes = _telling_nodes(model, known, known.verdict, route)
    record = tuple(model.network.nodes.ids[at] for at in nodes)
    as_judged = {"record": record, "time_step": known.time_step, "duration": known.duration}
    scenario, filmed = contingency.scenario.model_copy(update=as_judged), [links.ids[link] for link in route.links]
    result = simulate(with_standby_valves(model, state), scenario, state, film=filmed, progress=check)
    if not result.trustworthy or result.film is None:
        return _without_pictures(plant, known)
    profile = profile_along(model, state, result, route)
    worst = _worst_point(model, result, known.verdict, profile)
    kept = np.union1d(_kept_points(profile), worst)
    frames = slice(None, None, -(-len(result.film.time) // MOST_FRAMES))
    heads = result.film.head[frames][:, np.searchsorted(result.film.points, profile.points[kept])]
    # In a large network the highest pressure may be a steady one that the surge never reaches.
    touched = [node for node in nodes if np.ptp(result.traces.head[model.network.nodes.ids[node]]) > UNTOUCHED_M]
    return {
        **_without_pictures(plant, known),
        "profile": _profile_json(plant, result, profile, kept, worst),
        "film": {"time_s": result.film.time[frames].round(4).tolist(), "head_m": heads.astype(float).round(2).tolist()},
        "traces": [_trace_json(plant, result, node) for node in touched or nodes],
    }


def _without_pictures(plant: PlantState, assessment: Assessment) -> WaveJson:
    return {
        "state_time": plant.time.isoformat(),
        "assessment": assessment_json(assessment, plant.display),
        "profile": None,
        "film": None,
        "traces": [],
    }


def _telling_nodes(model: Model, assessment: Assessment, verdict: Verdict, route: Route) -> list[int]:
    """At the worst places, where it begins, and at the highest point on the way."""
    nodes, links = model.network.nodes, model.network.links
    found = []
    for extreme in (verdict.worst if verdict.margin < 0 else verdict.tightest, verdict.upper):
        pipe = links.index[extreme.place.pipe]
        ends = [int(links.start[pipe]), int(links.end[pipe])]
        found.append(ends if extreme.place.chainage <= links.length[pipe] / 2 else ends[::-1])
    for event in assessment.contingency.scenario.events[:1]:
        origins = list(event_nodes(model, event))
        # A pump's delivery, and a valve's inlet.
        found.append(origins[::-1] if isinstance(event, PumpTrip | PumpSpeed) else origins)
    found.append(sorted(route.nodes, key=lambda node: -nodes.elevation[node]))
    chosen = (next((int(at) for at in choices if nodes.kind[at] == NodeKind.JUNCTION), None) for choices in found)
    return [at for at in dict.fromkeys(chosen) if at is not None][:MOST_TRACES]


def _kept_points(profile: Profile) -> Ints:
    """An even spread, and in each stretch the points that come closest to the limits."""
    count = len(profile.points)
    width = -(-count // PROFILE_BINS)
    rooms = profile.upper_limit - profile.highest, profile.lowest - profile.lower_limit
    begins = np.arange(0, count, width)
    closest = [begins + np.pad(room, (0, -count % width), "edge").reshape(-1, width).argmin(axis=1) for room in rooms]
    even = np.linspace(0, count - 1, 2 * PROFILE_BINS).round().astype(int)
    return np.unique(np.concatenate([even, *closest]))


def _worst_point(model: Model, result: Result, verdict: Verdict, profile: Profile) -> Ints:
    """The nearest in the worst place's own pipe, since the verdict may be from a finer grid. At most one."""
    pipes, place = result.pipes, verdict.worst.place
    in_pipe = np.flatnonzero(pipes.link[profile.points] == model.network.links.index[place.pipe])
    return in_pipe[np.argsort(np.abs(pipes.chainage[profile.points[in_pipe]] - place.chainage))[:1]]


def _profile_json(plant: PlantState, result: Result, profile: Profile, kept: Ints, worst: Ints) -> ProfileJson:
    model = plant.model
    counted = limits_along(model, plant.state, result.pipes).counted[profile.points]

    def column(values: Floats) -> list[float]:
        rounded: list[float] = values[kept].astype(float).round(2).tolist()
        return rounded

    return {
        "distance_m": column(profile.distance),
        "elevation_m": column(profile.elevation),
        "steady_m": column(profile.steady),
        "highest_m": column(profile.highest),
        "lowest_m": column(profile.lowest),
        "upper_limit_m": column(np.where(counted, profile.upper_limit, np.nan)),
        "lower_limit_m": column(np.where(counted, profile.lower_limit, np.nan)),
        "vapour_m": column(profile.vapour),
        "nodes": [{"node": node, "distance_m": distance} for node, distance in profile.nodes],
        "worst_distance_m": round(float(profile.distance[worst[0]]), 2) if len(worst) else None,
        "worst_point": int(np.searchsorted(kept, worst[0])) if len(worst) else None,
        "specific_weight_pa_m": model.fluid.specific_weight,
    }


def _trace_json(plant: PlantState, result: Result, node: int) -> TraceJson:
    model, pipes = plant.model, result.pipes
    nodes, links = model.network.nodes, model.network.links
    head = result.traces.head[nodes.ids[node]]
    kept = peaks_and_troughs(head, TRACE_BINS)
    pressure = (head[kept] - nodes.elevation[node]) * model.fluid.specific_weight
    limits = limits_along(model, plant.state, pipes)
    starts, ends = links.is_pipe & (links.start == node), links.is_pipe & (links.end == node)
    points = np.concatenate([pipes.first[:-1][starts], pipes.first[1:][ends] - 1])
    return {
        "node": nodes.ids[node],
        "time_s": result.traces.time[kept].round(4).tolist(),
        "pressure_pa": pressure.astype(float).round().tolist(),
        "upper_limit_pa": float(limits.upper[points].min(initial=np.inf)),
        "lower_limit_pa": float(limits.lower[points].max(initial=-np.inf)),
    }
