"""How sure an assessment is: a seeded ensemble over what the model does not know. Pressures are gauge pascals."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.display import Display
from surgewatch.errors import InputError, SurgewatchError, did_you_mean
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.case import Case
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.ending import evidence_so_far
from surgewatch.risk.guesses import with_standby_valves
from surgewatch.risk.limits import limits_along
from surgewatch.risk.pool import Check, Pool
from surgewatch.risk.resolution import first_step, resolved_run
from surgewatch.risk.sampling import Variable, design, member, variables

MEMBERS, FEWEST_MEMBERS = 30, 10
# A contingency is near a limit when it uses this share of the room to it.
NEAR_SHARE = 0.6
MOST_FAILED_SHARE = 0.2
TRACE_BINS = 500
# Outcomes that differ by less than this many pascals are the same.
ALIKE = 1000.0
# A fall that ends at vapour pressure is taken to have been this much larger, had the water not boiled.
PAST_VAPOUR = 1.15


class Band(NamedTuple):
    """The 5th, 50th and 95th percentile."""

    low: float
    median: float
    high: float


@dataclass(frozen=True, eq=False)
class NodeBand:
    highest: Band
    lowest: Band
    time: Floats
    low: Floats
    median: Floats
    high: Floats
    """These three are the band of the pressure at each time."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    name: str
    members: int
    failed: int
    """Members that could not be simulated. They count as crossing a limit."""
    highest: Band
    lowest: Band
    """Of all places to which the limits apply."""
    margin: Band
    crossing_probability: float
    unsafe_probability: float
    """Of a crossing or of another critical outcome, such as a vessel that drains."""
    influences: tuple[tuple[Variable, float], ...]
    """Each variable's share in the variance of the margin, the largest first. Empty when none makes a difference."""
    nodes: Mapping[str, NodeBand]
    cuts_off: bool = False
    """A part loses its supply. It has no lower limit, and yet its pressure is in `lowest`."""

    @property
    def matters_most(self) -> Variable | None:
        return self.influences[0][0] if self.influences else None


class _Outcome(NamedTuple):
    highest: float
    lowest: float
    margin: float
    upper_margin: float
    critical: bool
    time: Floats
    pressures: Mapping[str, Floats]


def is_near_a_limit(assessment: Assessment) -> bool:
    """Or past one: whether an ensemble is worth its time."""
    verdict = assessment.verdict
    return verdict is not None and (assessment.severity != "ok" or verdict.share_used > NEAR_SHARE)


def estimate_uncertainty(
    model: Model,
    state: SteadyState,
    contingency: Contingency,
    *,
    nodes: Sequence[str] = (),
    members: int = MEMBERS,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
    pool: Pool | None = None,
) -> Uncertainty:
    """It costs `members` simulations, one after another unless there is a `pool`.

    `nodes` get a band of their pressure in time. `progress` is told the share done, and may raise to abandon.
    Raises `SurgewatchError` when too many members cannot be simulated.
    """
    if members < FEWEST_MEMBERS:
        raise InputError(f"a 90 % band needs at least {FEWEST_MEMBERS} members")
    known = model.network.nodes.index
    if unknown := [name for name in nodes if name not in known]:
        raise InputError(f'the network has no node "{unknown[0]}"{did_you_mean(unknown[0], known)}')
    model = with_standby_valves(model, state)
    case = Case.of(model, state, contingency.scenario)
    step = first_step(case)
    uncertain = variables(model, state, contingency)
    scores = design(members, len(uncertain), seed)
    outcomes: list[_Outcome | None] = []
    pool = pool or Pool(1)

    def report(_share: float = 0.0) -> None:
        if progress:
            progress(len(outcomes) / members)

    def run(row: Floats) -> _Outcome | None:
        drawn = member(model, state, case.scenario, list(zip(uncertain, row.tolist(), strict=True)))
        varied = replace(case, model=drawn.model, state=drawn.state, scenario=drawn.scenario)
        return pool.run(_outcome, varied, step, nodes, drawn.surge_factor, progress=report)

    with pool.each(run, scores) as finished:
        for outcome in finished:
            outcomes.append(outcome)
            report()
    return replace(_summary(contingency.name, uncertain, scores, outcomes), cuts_off=case.cut_off is not None)


def _outcome(case: Case, step: float, traced: Sequence[str], factor: float, progress: Check | None) -> _Outcome | None:
    model, fluid = case.model, case.model.fluid
    try:
        course = resolved_run(replace(case, check=progress), step, record=traced).course
    except InputError:
        return None
    case, result = course.case, course.result
    boiling = (fluid.vapour_pressure - fluid.atmospheric_pressure) / fluid.specific_weight

    def scaled(head: Floats, steady: Floats | float, elevation: Floats | float) -> Floats:
        at_vapour = head < elevation + boiling + 0.1
        by = np.where(at_vapour, min(factor * PAST_VAPOUR, 1.0), factor)
        return np.maximum(steady + by * (head - steady), np.minimum(head, elevation + boiling))

    pipes = result.pipes
    peaks, troughs = (scaled(head, pipes.head_initial, pipes.elevation) for head in (pipes.head_max, pipes.head_min))
    evidence = evidence_so_far(case, replace(result, pipes=replace(pipes, head_max=peaks, head_min=troughs)))
    if (verdict := evidence.verdict) is None or evidence.severity == "unknown":
        return None
    counted, nodes = limits_along(model, case.state, pipes).counted, model.network.nodes
    heights = {name: float(nodes.elevation[nodes.index[name]]) for name in result.traces.head}
    return _Outcome(
        highest=float((peaks - pipes.elevation)[counted].max()) * fluid.specific_weight,
        lowest=float((troughs - pipes.elevation)[counted].min()) * fluid.specific_weight,
        margin=verdict.margin,
        upper_margin=verdict.upper.margin,
        critical=evidence.severity == "critical",
        time=result.traces.time,
        pressures={
            name: (scaled(head, head[0], heights[name]) - heights[name]) * fluid.specific_weight
            for name, head in result.traces.head.items()
            if name in traced
        },
    )


def _summary(name: str, uncertain: Sequence[Variable], scores: Floats, all_: Sequence[_Outcome | None]) -> Uncertainty:
    outcomes = [outcome for outcome in all_ if outcome]
    failed = len(all_) - len(outcomes)
    if failed > MOST_FAILED_SHARE * len(all_):
        raise SurgewatchError(f"{failed} of the {len(all_)} simulations of {name} could not be judged")
    margins = np.array([outcome.margin for outcome in outcomes])
    # Where every member reaches vapour pressure, only the upper margin tells them apart.
    telling = margins if np.ptp(margins) > ALIKE else np.array([outcome.upper_margin for outcome in outcomes])
    return Uncertainty(
        name=name,
        members=len(all_),
        failed=failed,
        highest=_band(outcome.highest for outcome in outcomes),
        lowest=_band(outcome.lowest for outcome in outcomes),
        margin=_band(margins),
        crossing_probability=(int(np.sum(margins < 0)) + failed) / len(all_),
        unsafe_probability=(sum(outcome.critical for outcome in outcomes) + failed) / len(all_),
        influences=_influences(uncertain, scores[[outcome is not None for outcome in all_]], telling),
        nodes={node: _node_band(node, outcomes) for node in outcomes[0].pressures},
    )


def _percentiles(values: Floats) -> Floats:
    # The usual linear rule would make the band of a small ensemble too narrow.
    return np.quantile(values, [0.05, 0.5, 0.95], axis=0, method="median_unbiased")


def _band(values: Iterable[float]) -> Band:
    return Band(*_percentiles(np.array(list(values))).tolist())


def _influences(uncertain: Sequence[Variable], scores: Floats, outcome: Floats) -> tuple[tuple[Variable, float], ...]:
    """From a regression on ranks, so that one member with a collapsing cavity does not decide it."""
    if np.ptp(outcome) < 1.0:
        return ()
    ranks = (outcome[:, None] > outcome).sum(axis=1) + (outcome[:, None] == outcome).sum(axis=1) / 2
    squares = np.linalg.lstsq(scores - scores.mean(axis=0), ranks - ranks.mean())[0] ** 2
    shares = squares / max(float(squares.sum()), math.ulp(0.0))
    return tuple((uncertain[at], float(shares[at])) for at in np.argsort(-shares).tolist())


def _node_band(node: str, outcomes: Sequence[_Outcome]) -> NodeBand:
    """The band in time holds the highest and lowest pressure of each bin, so that no peak falls between two points."""
    time = min((outcome.time for outcome in outcomes), key=len)
    table = np.array([outcome.pressures[node][: len(time)] for outcome in outcomes])
    first = np.arange(0, len(time), -(-len(time) // TRACE_BINS))
    return NodeBand(
        highest=_band(outcome.pressures[node].max() for outcome in outcomes),
        lowest=_band(outcome.pressures[node].min() for outcome in outcomes),
        time=time[first],
        low=_percentiles(np.minimum.reduceat(table, first, axis=1))[0],
        median=_percentiles(table[:, first])[1],
        high=_percentiles(np.maximum.reduceat(table, first, axis=1))[2],
    )


def describe_uncertainty(found: Uncertainty, display: Display) -> str:
    crossing = round(found.crossing_probability * found.members)
    if crossing in (0, found.members):
        chance = f"{'All' if crossing else 'None of'} {found.members} likely variants of the model cross a limit."
    else:
        chance = f"The chance of crossing a limit is about {found.crossing_probability * 100:.0f} %."
    highest, lowest = (
        " to ".join(dict.fromkeys(map(display.pressure, (band.low, band.high))))
        for band in (found.highest, found.lowest)
    )
    low = ". The part that is cut off has no lower limit" if found.cuts_off else f" and the lowest {lowest}"
    cause = f" The margin depends most on {found.matters_most}." if found.matters_most else ""
    return f"{chance} Nine times in ten the highest pressure is {highest}{low}.{cause}"
