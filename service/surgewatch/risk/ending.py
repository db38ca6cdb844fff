"""Running a case to its end: until every event is over, and what still moves can change the verdict no more."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.risk import rough_peaks
from surgewatch.risk.case import Case
from surgewatch.risk.evidence import Evidence
from surgewatch.risk.outlook import Outlook
from surgewatch.risk.waves_left import (
    can_be_set_off,
    least_wave,
    reach_of_what_is_left,
    ripples_could_decide,
    share_of_what_is_left,
)
from surgewatch.transient.envelope_grid import widened
from surgewatch.transient.result import Finding, Result
from surgewatch.transient.run import HeadRange, Run
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.timing import Timing, choose_timing, period_of
from surgewatch.transient.simulation import SETTLED_HEAD, SETTLED_SHARE

# In point updates. Up to the first the waves are followed for a better figure, and up to the second for the verdict.
CHEAP_WORK, MOST_WORK = 2e8, 2e10
# Rigid columns follow a swing well enough once it is this many times slower than the waves.
SLOW_SWING = 100.0
# Beyond this share of the room to a limit, beats between the zone's modes could still matter.
NEAR_SHARE = 0.55
NEAR_PERIODS = 12
# An envelope that grows is taken to do so for this many more windows.
GROWTH_AHEAD = 3
# In a large network, what is left may change a margin that is negative already by this many pascals.
IMMATERIAL = 10_000.0
MANY_PIPES, ECHO_PERIODS = 100, 0.55


@dataclass(frozen=True, eq=False)
class Course:
    case: Case
    result: Result
    """The waves, and after them what the rigid columns add."""
    outlook: Outlook | None
    cut_short: Finding | None


def evidence_so_far(case: Case, result: Result) -> Evidence:
    """As if nothing else were lacking."""
    return Evidence(True, True, True, case.judge(result) if result.trustworthy else None, case.findings(result))


def run_to_end(
    case: Case,
    time_step: float,
    *,
    record: Sequence[str] = (),
    verdict_only: bool = False,
    most_work: float = math.inf,
) -> Course:
    """A stated duration is kept to. With `verdict_only` the run ends as soon as it is critical."""
    scenario = case.scenario.model_copy(update={"record": tuple(record)})

    def follow(ripple: float) -> Course:
        run = Run(Circuit(case.model, case.state, scenario, time_step), least_wave=ripple)
        run.keep_sustained_peaks(rough_peaks.time_constant(case))
        return _Ending(case, run, verdict_only).follow(most_work)

    course = follow(ripple := least_wave(case))
    return follow(0.0) if ripple and ripples_could_decide(course.case, course.result, ripple) else course


def conclude(case: Case, result: Result) -> Course:
    """For a run that someone else has ended: what was still to come, from the slower model alone."""
    if not case.events or not result.trustworthy:
        return Course(case, result, None, None)
    timing = Timing(case.events_over, case.period, result.duration)
    outlook = Outlook(case, case.end, timing) if case.end else None
    complete = outlook.completed(result) if outlook else result
    unseen = bool(outlook and any(np.isinf(jolt.head) for jolt in outlook.jolts(result.duration)))
    early = result.duration < timing.over + timing.period / 2
    return _concluded(case, result, complete, outlook, open_question=early or unseen)


def _concluded(case: Case, result: Result, complete: Result, outlook: Outlook | None, *, open_question: bool) -> Course:
    """What lies beyond a stated duration is not reported as seen, but it must not be able to reach a limit."""
    stated = case.scenario.duration is not None
    ahead = stated and evidence_so_far(case, complete).severity == "critical"
    if ahead and evidence_so_far(case, result).severity == "critical":
        return Course(case, result, outlook, None)
    if not (ahead or open_question or outlook is None):
        return Course(case, complete, outlook, None)
    if outlook is None:
        why = "no steady state could be found for it to end in"
    elif ahead:
        why = "a limit would still be crossed, or a vessel or tank would drain"
    elif result.duration < case.events_over:
        why = "the operation is not over"
    else:
        why = "what still moves could reach a limit"
    cure = " Give a longer duration, or none." if stated and outlook else ""
    message = f"The run ended after {result.duration:.4g} s, before the outcome was known: {why}.{cure}"
    finding = Finding("cut_short", "unknown", "duration", message, result.duration)
    return Course(case, result if stated else complete, outlook, finding)


class _Ending:
    def __init__(self, case: Case, run: Run, verdict_only: bool) -> None:
        self._case, self._run, self._verdict_only = case, run, verdict_only
        self._timing = timing = choose_timing(run.circuit, case.period)
        self._outlook = Outlook(case, case.end, timing) if case.end else None
        cheap = run.seconds_for(CHEAP_WORK)
        followed = timing.swing <= SLOW_SWING * timing.period or timing.least <= cheap
        self._swung = timing.over + 1.25 * timing.swing * followed
        self._first = max(self._swung, timing.over + 1.5 * timing.period)
        # Only many branches scatter a wave. In a few pipes it comes back whole, whatever that costs to see.
        self._scatters = np.count_nonzero(case.zone) >= MANY_PIPES and not can_be_set_off(case.model)
        self._is_large = self._scatters and (verdict_only or self._first - timing.over > cheap / 2)
        self._cheap = max(cheap, 2 * self._first)
        self._before: Result | None = None

    def follow(self, most_work: float) -> Course:
        run, timing, stated = self._run, self._timing, self._case.scenario.duration
        run.plan(stated or self._first, self._case.check, most_work)
        if not self._case.events:
            run.advance_to(stated or timing.period)
            return Course(self._case, run.result(), None, None)
        last = stated or max(self._cheap, run.seconds_for(min(MOST_WORK, most_work)))
        # In a large network the waves are often spent long before they have crossed it, so it is looked at sooner.
        window = timing.period / 8 if self._is_large else timing.period
        goal = max(self._swung, timing.over + window) if self._is_large else self._first
        goal, window = (stated, min(window, stated / 4)) if stated else (goal, window)
        while True:
            if self._verdict_only and (course := self._critical_on_the_way(goal - window)):
                return course
            if self._before is None and goal > window:
                run.advance_to(goal - window)
                self._before = self._results()[1]
            run.advance_to(goal - window)
            recent = run.range_until(goal)
            result, complete = self._results()
            if not result.trustworthy:
                return Course(self._case, result, None, None)
            needed, wanted = self._still_to_do(result, complete, recent)
            if run.now >= last - run.time_step / 2 or not (needed or (wanted and run.now < self._cheap)):
                return _concluded(self._case, result, complete, self._outlook, open_question=needed)
            self._before = complete
            goal = min(run.now + max(window, (run.now - timing.over) / 3), last)

    def _critical_on_the_way(self, goal: float) -> Course | None:
        run = self._run
        while (stop := run.now + max(run.seconds_for(CHEAP_WORK / 4), run.now / 2)) < goal and not run.diverged:
            run.advance_to(stop)
            result = rough_peaks.steadied(self._case, run.result())
            if result.fired == self._case.fired and self._severity(result) == "critical":
                return Course(self._case, result, self._outlook, None)
        return None

    def _results(self) -> tuple[Result, Result]:
        """The waves so far, and the same with what the rigid columns say comes after."""
        result = self._run.result()
        if (case := self._case.after(result)) is not self._case:
            self._case = case
            over = max(self._timing.over, case.events_over)
            self._timing = self._timing._replace(over=over, period=max(self._timing.period, case.period))
            self._first = max(self._first, over + max(1.5 * self._timing.period, 1.25 * self._timing.swing))
            self._outlook = Outlook(case, case.end, self._timing) if case.end else None
        # Whether the grid is fine enough is judged in `resolution`, for the zone and the event.
        findings = tuple(finding for finding in result.findings if finding.kind != "coarse_step")
        result = rough_peaks.steadied(case, replace(result, findings=findings))
        return result, self._outlook.completed(result) if self._outlook and result.trustworthy else result

    def _severity(self, result: Result) -> Severity:
        return evidence_so_far(self._case, result).severity

    def _still_to_do(self, result: Result, complete: Result, recent: HeadRange) -> tuple[bool, bool]:
        """Whether the verdict needs more of the run, and whether its figures would gain by it."""
        case, run, outlook, now = self._case, self._run, self._outlook, self._run.now
        known = evidence_so_far(case, complete)
        if outlook is None or known.verdict is None:
            return False, False
        critical = known.severity == "critical"
        if critical and self._verdict_only:
            return False, False
        recent = recent._replace(high=np.minimum(recent.high, result.pipes.head_max))
        jolts = list(outlook.jolts(now / 1.2 - self._timing.period))
        # An anticipating valve that sits on its high pilot is busy for ever, but after some cycles shows nothing new.
        devices = case.model.devices
        settled = [*devices.air_valves, *(devices.anticipating_valves if now >= self._cheap else ())]
        switching = any(np.isinf(jolt.head) for jolt in jolts) or run.device_is_busy(settled)
        if switching or now < case.events_over:
            return not critical, True
        early = now < self._timing.over + NEAR_PERIODS * self._timing.period
        # Cavities that open and shut with every wave go on doing so, and after a while show nothing new.
        lasting = early or (recent.high < result.pipes.head_min + 1.0) & ~case.drained[result.pipes.link]
        collapsing = bool(((run.open_cavities() > 0) & lasting & ~outlook.boils_for_good(result.pipes)).any())
        may_end_early = now < self._first - run.time_step and not collapsing and self._scatters
        if may_end_early and self._is_spent(known, complete, recent, outlook):
            return False, False
        if now < self._first - run.time_step and (
            not case.scenario.duration or now < self._timing.over + case.period / 2
        ):
            return not critical, True

        rise, fall = self._growth(complete)
        ahead, jolt = outlook.with_ripple(result.pipes, recent), max((jolt.head for jolt in jolts), default=0.0)
        high = np.maximum(ahead.high + jolt, complete.pipes.head_max + GROWTH_AHEAD * rise)
        low = np.minimum(ahead.low - jolt, complete.pipes.head_min - GROWTH_AHEAD * fall)
        worst = self._severity(_with_heads(complete, high, low))
        tolerance = max(SETTLED_SHARE * float((result.pipes.head_max - result.pipes.head_min).max()), SETTLED_HEAD)
        growing = max(rise.max(), fall.max()) > tolerance
        near = not critical and known.verdict.share_used > NEAR_SHARE
        carried = known.verdict.telling.time > now and known.verdict.telling.time < self._cheap
        beating = near and early and not (self._is_large or self._is_spent(known, complete, recent, outlook))
        jolt_is_near = any(coming.head > tolerance and coming.time < self._cheap for coming in jolts)
        # The rigid columns may never have opened an air valve that the waves have.
        jolt_is_near |= run.device_is_busy(outlook.open_for_good())
        unsure = SEVERITY_RANK[worst] > SEVERITY_RANK[known.severity]
        return (
            not critical and worst == "critical",
            growing or collapsing or jolt_is_near or unsure or beating or (near and carried),
        )

    def _growth(self, complete: Result) -> tuple[Floats, Floats]:
        pipes = complete.pipes
        high, low = (
            (self._before.pipes.head_max, self._before.pipes.head_min) if self._before else [pipes.head_initial] * 2
        )
        rise, fall = np.maximum(pipes.head_max - high, 0.0), np.maximum(low - pipes.head_min, 0.0)
        if self._run.now >= self._first - self._run.time_step:
            return rise, fall
        # Until the first peaks are over, an envelope that has grown tells only that one of them has passed.
        lately = self._run.now - self._timing.period / 20
        return rise * (pipes.time_of_max > lately), fall * (pipes.time_of_min > lately)

    def _is_spent(self, known: Evidence, complete: Result, recent: HeadRange, outlook: Outlook) -> bool:
        """Whether the waves that are left would change nothing, wherever they went next."""
        pipes, case, since = complete.pipes, self._case, self._run.now - self._timing.over
        moving, end = (case.zone & ~case.drained)[pipes.link], outlook.end_heads(pipes)
        period, most = self._period_awake(), np.full(len(end), np.inf)
        # The farthest echo is back at the event after half a period, and goes on from there.
        passed = (ECHO_PERIODS * period + np.minimum(case.arrival, period / 4) <= since)[pipes.link]
        if self._is_large and passed.any():
            most = share_of_what_is_left(pipes, recent, moving, self._run.system.sleep.least_wave)
        reach = reach_of_what_is_left(pipes, recent, end, moving, since / period, passed, most)
        worst = evidence_so_far(case, _with_heads(complete, end + reach, end - reach))
        assert known.verdict is not None
        assert worst.verdict is not None
        if known.severity == "critical":
            return all(
                getattr(worst.verdict, side).margin > min(getattr(known.verdict, side).margin - IMMATERIAL, 0.0)
                for side in ("upper", "lower")
            )
        return worst.severity == known.severity

    def _period_awake(self) -> float:
        """Of the part that the waves have reached so far."""
        run, case = self._run, self._case
        return period_of(case.arrival[run.links_awake()]) if run.system.sleep.least_wave else case.period


def _with_heads(result: Result, high: Floats, low: Floats) -> Result:
    pipes = result.pipes
    return replace(result, pipes=widened(pipes, high, low, pipes.time_of_max, pipes.time_of_min))
