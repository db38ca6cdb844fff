"""Choosing the time step, and refining it where the grid could decide the verdict."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.core.formatting import listed
from surgewatch.network.devices import NodeDevice
from surgewatch.network.graph import components
from surgewatch.network.model import Model
from surgewatch.network.scenario import LoadRejection, PumpTrip
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.physics.constants import GRAVITY
from surgewatch.risk.case import Case
from surgewatch.risk.ending import CHEAP_WORK, Course, evidence_so_far, run_to_end
from surgewatch.risk.limits import ALLOWANCE_PAST_LIMIT, WARNING_SHARE, limits_along
from surgewatch.transient.envelope_grid import at_places, widened
from surgewatch.transient.outcome import LARGE_RIGID_SHARE
from surgewatch.transient.result import Finding, Result
from surgewatch.transient.run import WORK_OF_SETTING_UP_A_LINK, work_of_a_step
from surgewatch.transient.setup.grid import TRAVEL_TIME_TOLERANCE, travel_times
from surgewatch.transient.setup.timing import choose_time_step, event_nodes

# A wave crosses a shorter pipe faster than any valve can seat.
SHORTEST_TRAVEL = 5e-4
FEWEST_REACHES = 30
# In point updates: the most that is spent on one finer run.
MOST_REFINING_WORK = 4e9
# A move needs no more steps than this. Even a gate valve, which acts in its last fiftieth, then has a hundred.
STEPS_OF_A_MOVE, LONGEST_STEP = 5000, 60.0
MOST_WATCHED = 60
# A hidden jump of less head than this decides nothing.
LEAST_JUMP = 1.0
# Rounding the pipes to whole reaches can move a peak by this share of the room to its limit.
CLOSE_CALL = 0.1
# Sharp fronts move it by more. So the step is halved from these shares on: the first where a
# warning is at stake, the second where only a crossing is.
NEAR_SHARES, CONVERGED = (0.55, 0.7), 0.04
AIR_SLAM_STEP = 0.004


class Resolved(NamedTuple):
    course: Course
    unresolved: Finding | None


def work_of(case: Case, step: float, seconds: float | None = None) -> float:
    """Roughly, in point updates."""
    return work_of_a_run(case.model, step, seconds or case.scenario.duration or case.events_over + 2 * case.period)


def work_of_a_run(model: Model, step: float, seconds: float) -> float:
    travel, nodes = travel_times(model), len(model.network.nodes)
    each = work_of_a_step(float(travel.sum()) / step, nodes, int(np.count_nonzero(_is_rigid(travel, step))))
    return seconds / step * each + WORK_OF_SETTING_UP_A_LINK * len(travel)


def first_step(case: Case) -> float:
    """One at which the zone's pipes carry their waves, or a longer one for a move so slow that it makes none."""
    if case.scenario.time_step:
        return case.scenario.time_step
    step = choose_time_step(case.model)
    if (longest := _slow_step(case)) > step:
        while work_of(case, step) > CHEAP_WORK and 2 * step <= longest:
            step *= 2
        return step
    travel = travel_times(case.model)[case.zone & case.model.network.links.is_pipe]
    while step > SHORTEST_TRAVEL and len(travel):
        rigid, smeared = (travel[bad].sum() / travel.sum() for bad in (_is_rigid(travel, step), ~_fits(travel, step)))
        needed = rigid > LARGE_RIGID_SHARE
        wanted = smeared > LARGE_RIGID_SHARE or travel.sum() < FEWEST_REACHES * step
        if work_of(case, step / 2) > (MOST_REFINING_WORK if needed else CHEAP_WORK if wanted else 0):
            break
        step /= 2
    return step


def _slow_step(case: Case) -> float:
    moves = (0.0 if isinstance(event, PumpTrip | LoadRejection) else event.over for event in case.events)
    return min(min(moves, default=0.0) / STEPS_OF_A_MOVE, LONGEST_STEP)


def _fits(travel: Floats, step: float) -> Bools:
    return np.abs(travel / step / np.maximum(np.round(travel / step), 1) - 1) <= TRAVEL_TIME_TOLERANCE


def _is_rigid(travel: Floats, step: float) -> Bools:
    return travel < (1 - TRAVEL_TIME_TOLERANCE) * step


def resolved_run(
    case: Case,
    step: float,
    *,
    record: Sequence[str] = (),
    verdict_only: bool = False,
    halve: bool = True,
    most_work: float = math.inf,
) -> Resolved:
    """The case to its end, and again on a finer grid if a slam in short pipework could have been missed.

    With `halve`, also on finer grids until a result near a threshold has converged.
    """
    watched = _short_pipework(case, step)
    links = case.model.network.links
    names = [name for link in watched for name in (links.ids[link], *_ends(case, link))]
    traced = tuple(dict.fromkeys([*record, *names, *case.model.devices.surge_tanks]))
    course = run_to_end(case, step, record=traced, verdict_only=verdict_only, most_work=most_work)
    case, result = course.case, course.result
    known = evidence_so_far(case, result).severity
    if known == "unknown" or (known == "critical" and verdict_only):
        return Resolved(course, None)
    travel = travel_times(case.model)
    in_zone = travel[case.zone & links.is_pipe]
    has_waves = step > _slow_step(case) and in_zone.sum() > FEWEST_REACHES * SHORTEST_TRAVEL
    if has_waves and in_zone[_is_rigid(in_zone, step)].sum() > LARGE_RIGID_SHARE * in_zone.sum():
        return Resolved(course, _coarse("much of the pipe length is too short to carry waves", step))
    budget = min(most_work, 0.0 if case.scenario.time_step else MOST_REFINING_WORK)
    jumps = {link: jump for link in watched if (jump := _hidden_jump(case, result, link)).head > LEAST_JUMP}
    deciding = _deciding(case, result, jumps)
    if not deciding:
        return Resolved(_converged(course, traced, budget * halve, verdict_only=verdict_only), None)
    shortest = float(travel[deciding].min())
    fine, until = shortest / math.ceil(shortest / step), max(jumps[link].time for link in deciding)
    fine_work = work_of(case, fine, result.duration)
    # Where the whole run would cost too much, the slam and a second after it are enough.
    seconds = None if fine_work <= CHEAP_WORK else min(until + 1.0, result.duration)
    where = f"a slam could hide in {listed([links.ids[link] for link in deciding])}"
    if work_of(case, fine, seconds or result.duration) > min(budget, CHEAP_WORK if known == "critical" else budget):
        matters = known != "critical" and evidence_so_far(case, _with_jumps(result, jumps)).severity != known
        return Resolved(course, _coarse(where, step) if matters else None)
    if seconds is None:
        finer = run_to_end(case, fine, record=traced, verdict_only=verdict_only)
        return Resolved(_converged(finer, traced, budget * halve, verdict_only=verdict_only), None)
    brief = replace(case, scenario=case.scenario.model_copy(update={"duration": seconds}))
    slam = run_to_end(brief, fine, verdict_only=verdict_only).result
    if not slam.trustworthy:
        return Resolved(course, _coarse(where, step))
    return Resolved(replace(course, result=_overlaid(case, result, slam)), None)


def hidden_slam(case: Case, result: Result) -> Finding | None:
    """For a run on a stated grid: whether a valve has slammed in pipework that is too short for it to show."""
    if not any(finding.kind.endswith("_slam") for finding in result.findings) or not _short_pipework(
        case, result.time_step
    ):
        return None
    as_run = case.scenario.model_copy(update={"time_step": result.time_step, "duration": result.duration})
    return resolved_run(replace(case, scenario=as_run), result.time_step).unresolved


def _converged(course: Course, traced: Sequence[str], budget: float, *, verdict_only: bool) -> Course:
    """Halves the step for as long as the verdict is near a threshold and the share of the room still changes."""
    share, least = _share_used(course), NEAR_SHARES[verdict_only]
    while share < 1 + CLOSE_CALL and (share > least or _could_cross_by_open_water(course) or _air_valve_slams(course)):
        step, affordable = course.result.time_step / 2, CHEAP_WORK * (2 if share > 1 - CLOSE_CALL else 0.5)
        if step < SHORTEST_TRAVEL or work_of(course.case, step, course.result.duration) > min(budget, affordable):
            break
        finer = run_to_end(course.case, step, record=traced, verdict_only=verdict_only)
        if not finer.result.trustworthy:
            break
        course, before, share = finer, share, _share_used(finer)
        least = np.inf if abs(share - before) < CONVERGED else least
    return course


def _could_cross_by_open_water(course: Course) -> bool:
    """There is little pressure to lose there, and a sharp front takes it nearer to the end than the grid has points."""
    case, pipes = course.case, course.result.pipes
    limits, weight = limits_along(case.model, case.state, pipes), case.model.fluid.specific_weight
    ends = np.flatnonzero(pipes.open_water & (case.zone & ~case.drained)[pipes.link])
    beside = np.where(pipes.chainage[ends] == 0, ends + 1, ends - 1)
    room = np.maximum(limits.steady - limits.lower, ALLOWANCE_PAST_LIMIT)[ends]
    return bool(((pipes.head_initial - pipes.head_min)[beside] * weight > WARNING_SHARE * room).any())


def _air_valve_slams(course: Course) -> bool:
    """Beside it the pressure is next to nothing, and the slam's front is sharper than the valve can answer."""
    slams = any(finding.kind == "air_valve_slam" for finding in course.result.findings)
    return slams and course.result.time_step > AIR_SLAM_STEP


def _share_used(course: Course) -> float:
    verdict = course.case.judge(course.result)
    return verdict.share_used if verdict else 0.0


def _coarse(why: str, step: float) -> Finding:
    return Finding("coarse_step", "warning", "time_step", f"At a time step of {step:.2g} s {why}. Use a shorter step.")


def _ends(case: Case, link: int) -> tuple[str, str]:
    network = case.model.network
    return network.nodes.ids[network.links.start[link]], network.nodes.ids[network.links.end[link]]


def _short_pipework(case: Case, step: float) -> list[int]:
    """The pipes that the grid does not resolve, next to something that can stop their flow at once."""
    model, state, nodes, links = case.model, case.state, case.model.network.nodes, case.model.network.links
    travel = travel_times(model)
    short = case.zone & links.is_pipe & ~_fits(travel, step) & (travel < 2 * step)
    if not short.any():
        return []
    is_junction = nodes.kind == NodeKind.JUNCTION
    joins = (short | links.is_valve) & is_junction[links.start] & is_junction[links.end]
    root = components(len(nodes), links.start[joins], links.end[joins])
    seating = case.zone & (state.flow != 0) & np.isin(links.kind, (LinkKind.PUMP, LinkKind.CHECK_PIPE))
    sudden = [*links.start[seating], *links.end[seating]]
    sudden += [node for event in case.events for node in event_nodes(model, event)]
    sudden += [nodes.index[device.node] for _, _, device in model.devices.named() if isinstance(device, NodeDevice)]
    near = np.isin(root, root[sudden]) & is_junction
    found = np.flatnonzero(short & (travel >= SHORTEST_TRAVEL) & (near[links.start] | near[links.end]))
    by_velocity = found[np.argsort(-np.abs(state.flow[found]) / links.area[found], kind="stable")]
    return [int(link) for link in by_velocity[:MOST_WATCHED]]


class _Jump(NamedTuple):
    head: float
    time: float


def _hidden_jump(case: Case, result: Result, link: int) -> _Jump:
    """Joukowsky's head for the pipe's most sudden change of flow, less the jump that the run has shown there."""
    links, traces = case.model.network.links, result.traces
    impedance = float(case.model.pipes.wave_speed[link] / (GRAVITY * links.area[link]))

    def change(values: Floats) -> Floats:
        """A valve that seats between two steps shares its slam between them."""
        return np.maximum(np.abs(values[1:-1] - values[:-2]), np.abs(values[2:] - values[:-2]))

    shown = np.maximum(*(change(traces.head[node]) for node in _ends(case, link)))
    hidden = np.append(impedance * change(traces.flow[links.ids[link]]) - shown, 0.0)
    at = int(np.argmax(hidden))
    return _Jump(float(hidden[at]), float(traces.time[at + 1]))


def _with_jumps(result: Result, jumps: dict[int, _Jump]) -> Result:
    pipes, by_link = result.pipes, np.zeros(len(result.pipes.first))
    by_link[list(jumps)] = [jump.head for jump in jumps.values()]
    extra = by_link[pipes.link]
    return replace(result, pipes=replace(pipes, head_max=pipes.head_max + extra, head_min=pipes.head_min - extra))


def _deciding(case: Case, result: Result, jumps: dict[int, _Jump]) -> list[int]:
    """The pipes in which the hidden jump would take over a third of the margin that is left."""
    verdict = case.judge(result) if jumps else None
    if verdict is None:
        return []
    weight, margins = case.model.fluid.specific_weight, verdict.pipe_margins
    return [link for link, jump in jumps.items() if 3 * jump.head * weight > abs(margins[link])]


def _overlaid(case: Case, result: Result, finer: Result) -> Result:
    """The whole run, on the grid of a finer one that covers only its beginning."""
    fine = finer.pipes
    whole = at_places(case.model, result.pipes, fine.link, fine.chainage)
    pipes = widened(
        replace(whole, elevation=fine.elevation), fine.head_max, fine.head_min, fine.time_of_max, fine.time_of_min
    )
    own = {(finding.kind, finding.subject) for finding in result.findings}
    slams = (finding for finding in finer.findings if (finding.kind, finding.subject) not in own)
    return replace(result, pipes=pipes, findings=(*result.findings, *(slam for slam in slams if slam.level == "note")))
