"""One contingency, simulated and judged. An assessment is small enough to keep and to send between machines."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.errors import SurgewatchError
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.state_difference import flows_changed
from surgewatch.network.topology import NodeKind
from surgewatch.risk.case import Case
from surgewatch.risk.contingencies import Contingency, without_restart
from surgewatch.risk.corners import try_the_guesses
from surgewatch.risk.ending import Course, conclude, evidence_so_far
from surgewatch.risk.evidence import Evidence, no_evidence
from surgewatch.risk.guesses import with_standby_valves
from surgewatch.risk.initial_state import idle_running, unbelievable_start
from surgewatch.risk.limits import Verdict
from surgewatch.risk.resolution import first_step, hidden_slam, resolved_run
from surgewatch.risk.supply import SupplyLoss, loss_by_empty_tanks
from surgewatch.risk.waves_left import with_what_was_on_its_way
from surgewatch.transient.result import Finding, Result
from surgewatch.transient.setup.timing import event_nodes, event_zone

# Up to this many junctions all are traced, so that the one at the worst place can be chosen afterwards.
MOST_TRACED = 40
MOST_LOST_TRACED = 8
TRACE_BINS = 250

Rank = tuple[int, float, float, bool, str]


@dataclass(frozen=True, eq=False)
class PressureTrace:
    node: str
    time: Floats
    pressure: Floats


@dataclass(frozen=True, eq=False)
class Footprint:
    """Where an event is felt. Both are by link."""

    pressure: Floats
    """The most that it changes, over the ranges of the guesses."""
    rerouted: Bools
    """Whether the flow in the end state is another."""


@dataclass(frozen=True, eq=False)
class Assessment:
    contingency: Contingency
    evidence: Evidence
    trace: PressureTrace | None = None
    duration: float = 0.0
    """For which the waves were followed."""
    time_step: float | None = None
    footprint: Footprint | None = None
    """None for a quick look."""

    @property
    def name(self) -> str:
        return self.contingency.name

    @property
    def severity(self) -> Severity:
        return self.evidence.severity

    @property
    def verdict(self) -> Verdict | None:
        return self.evidence.verdict

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.evidence.findings

    @property
    def margin(self) -> float | None:
        return self.verdict.margin if self.verdict else None

    @property
    def length_past_limit(self) -> float:
        return self.verdict.length_past_limit if self.verdict else 0.0

    @property
    def is_safe(self) -> bool:
        return self.severity in ("ok", "warning")


class AbandonedError(Exception):
    """Raised by a progress callback to end a simulation that nobody waits for any longer."""


def worst_first(assessment: Assessment) -> Rank:
    """A sort key. Margins tie at vapour pressure, and then the upper one decides; a scenario follows its twin."""
    verdict = assessment.verdict
    margins = (round(verdict.margin), verdict.upper.margin) if verdict else (0.0, 0.0)
    return -SEVERITY_RANK[assessment.severity], *margins, assessment.contingency.kind == "scenario", assessment.name


def assess(
    model: Model,
    state: SteadyState,
    contingency: Contingency,
    progress: Callable[[float], None] | None = None,
    most_work: float = math.inf,
    *,
    try_guesses: bool = True,
    name_guesses: bool = True,
) -> Assessment:
    """As `examine`, but a failure is an outcome too: it gives "unknown", and a finding that says why."""
    try:
        return examine(
            model, state, contingency, progress, try_guesses=try_guesses, name_guesses=name_guesses, most_work=most_work
        )
    except AbandonedError:
        raise
    except Exception as error:
        if not isinstance(error, SurgewatchError):
            logging.getLogger(__name__).exception("The simulation of %s failed", contingency.name)
        return failed(contingency, f"The simulation failed: {error}.")


def examine(
    model: Model,
    state: SteadyState,
    contingency: Contingency,
    progress: Callable[[float], None] | None = None,
    *,
    try_guesses: bool = True,
    name_guesses: bool = True,
    verdict_only: bool = False,
    most_work: float = math.inf,
) -> Assessment:
    """To its end, on a grid that resolves it, and over the guesses' ranges. It raises what `assess` reports.

    Without `try_guesses` it is a quick look, for a search: the step is not halved to check convergence either.
    Without `name_guesses` the severity and the figures are the same, but a critical outcome is not asked what it rests
    on, and a warning names all the guesses that were moved together.
    With `verdict_only`, a run that has crossed a limit is not carried on to its last peak.
    """
    scenario = contingency.scenario
    if wrong := unbelievable_start(model, state, event_zone(model, state, scenario.events)):
        return Assessment(contingency, no_evidence(wrong, start_is_believable=False))
    case = Case.of(with_standby_valves(model, state), state, scenario, progress)
    step, traced = first_step(case), _traced_nodes(case)
    course, unresolved = resolved_run(
        case, step, record=traced, verdict_only=verdict_only, halve=try_guesses, most_work=most_work
    )
    assessment = _assessment(contingency, course, unresolved, None)
    if try_guesses and assessment.verdict and assessment.severity != "unknown":
        rests_on, changes = None, assessment.verdict.changes
        if name_guesses or assessment.severity != "critical":
            rests_on, changes = try_the_guesses(course, contingency, step, model, single_out=name_guesses)
        changes = with_what_was_on_its_way(course.case, changes, assessment.duration) if case.events else changes
        footprint = Footprint(changes, flows_changed(state.flow, end.flow)) if (end := course.case.end) else None
        assessment = replace(assessment, evidence=replace(assessment.evidence, rests_on=rests_on), footprint=footprint)
    if lasting := without_restart(contingency, course.case.fired):
        if verdict_only and assessment.severity == "critical":
            return assessment
        depth = {"try_guesses": try_guesses, "name_guesses": name_guesses, "verdict_only": verdict_only}
        other = examine(model, state, lasting, progress, **depth, most_work=most_work)
        return min(assessment, other, key=worst_first)
    return assessment


def failed(contingency: Contingency, message: str) -> Assessment:
    return Assessment(contingency, no_evidence(Finding("failed", "unknown", contingency.name, message)))


def assessment_of(model: Model, state: SteadyState, contingency: Contingency, result: Result) -> Assessment:
    """Of one run as it was stated: on its own grid, and with the guesses as they are."""
    case = Case.of(model, state, contingency.scenario, fired=result.fired)
    coarse = next((finding for finding in result.findings if finding.kind == "coarse_step"), None)
    coarse = coarse or hidden_slam(case, result)
    wrong = unbelievable_start(model, state, case.zone) if case.events else None
    return _assessment(contingency, conclude(case, result), coarse, wrong)


def _assessment(
    contingency: Contingency, course: Course, unresolved: Finding | None, wrong_start: Finding | None
) -> Assessment:
    case, result = course.case, course.result
    known = evidence_so_far(case, result)
    if result.trustworthy and known.verdict is None:
        return failed(contingency, "The network has no pipe to which a limit applies.")
    lacking = [finding for finding in (wrong_start, course.cut_short, unresolved) if finding]
    # The solver's own note on the start is about the whole network, open water included.
    replaced = {lack.kind for lack in lacking} | ({"impossible_steady_state"} if case.events else set())
    others = [finding for finding in known.findings if finding.kind not in replaced]
    evidence = Evidence(
        start_is_believable=wrong_start is None,
        reached_its_end=course.cut_short is None,
        grid_resolves_it=unresolved is None,
        verdict=known.verdict,
        findings=(*lacking, *others, *idle_running(case.model, case.state, case.events)),
        supply_lost=_supply_lost(course),
    )
    trace = _trace(case.model, result, known.verdict) if known.verdict else None
    return Assessment(contingency, evidence, trace, result.duration, result.time_step)


def _supply_lost(course: Course) -> SupplyLoss | None:
    case, traces = course.case, course.result.traces
    if case.cut_off is None:
        return loss_by_empty_tanks(case.model, case.state, case.events, case.emptying)
    index = case.model.network.nodes.index
    after = case.cut_off.first_dry(traces.time, {index[name]: head for name, head in traces.head.items()})
    if after is None and course.outlook:
        after = course.outlook.supply_fails_after()
    return case.cut_off.loss(case.model, case.state, case.events_over if after is None else after)


def _traced_nodes(case: Case) -> tuple[str, ...]:
    model, nodes = case.model, case.model.network.nodes
    chosen = np.flatnonzero(nodes.kind == NodeKind.JUNCTION).tolist()
    if len(chosen) > MOST_TRACED:
        near = (node for event in case.events for node in event_nodes(model, event))
        chosen = [node for node in near if nodes.kind[node] == NodeKind.JUNCTION]
    first_lost = case.cut_off.lost[:MOST_LOST_TRACED].tolist() if case.cut_off else []
    return tuple(nodes.ids[node] for node in (*chosen[:MOST_TRACED], *first_lost))


def _trace(model: Model, result: Result, verdict: Verdict) -> PressureTrace | None:
    """At the worst place if that is a traced node, or else where the pressure swings most."""
    heads, nodes = result.traces.head, model.network.nodes
    if not heads:
        return None
    node = verdict.worst.place.node
    if node is None or node not in heads:
        node = max(heads, key=lambda name: float(np.ptp(heads[name])))
    kept = peaks_and_troughs(heads[node], TRACE_BINS)
    pressure = (heads[node][kept] - nodes.elevation[nodes.index[node]]) * model.fluid.specific_weight
    return PressureTrace(node, result.traces.time[kept], pressure)


def peaks_and_troughs(values: Floats, bins: int) -> list[int]:
    """Indices that thin a series out and keep its ends and the highest and lowest value of each bin.

    >>> peaks_and_troughs(np.array([1.0, 9, 2, 3, 4, 0, 5, 4]), bins=2)
    [0, 1, 5, 6, 7]
    """
    width = -(-len(values) // bins)
    rows = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    begins = np.arange(len(rows)) * width
    return sorted({0, len(values) - 1, *(begins + rows.argmin(1)).tolist(), *(begins + rows.argmax(1)).tolist()})
