"""Assessments as sentences."""

from collections.abc import Sequence

from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.core.severity import Severity
from surgewatch.network.model import Assumption
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.evidence import Sensitivity
from surgewatch.risk.limits import WARNING_SHARE, Extreme, Verdict
from surgewatch.risk.supply import SupplyLoss
from surgewatch.transient.result import Finding

# In pascals.
NO_SURGE = 2_000.0
# Notes without which the sentence would mislead.
_ALWAYS_SAID = ("pump_at_no_flow", "rough_peak", "hot_cavity", "interlock_fires")


def reach(extreme: Extreme, display: Display) -> str:
    """Such as "reach 19.4 bar at node N1 after 12 s, where 16 bar is allowed"."""
    verb, rule = ("reach", "allowed") if extreme.side == "upper" else ("drop the pressure to", "the least allowed")
    pressure, limit = display.pressures(extreme.pressure, extreme.limit)
    place = display.place(extreme.place)
    bound = f"the pipe is past its limit already and {limit} is tolerated" if extreme.widened else f"{limit} is {rule}"
    if extreme.time == 0 and extreme.margin >= 0:
        change = "rise above" if extreme.side == "upper" else "fall below"
        return f"not make the pressure {change} its steady {pressure} at {place}, where {bound}"
    return f"{verb} {pressure} at {place} after {_time(extreme.time)}, where {bound}"


def describe(assessment: Assessment, display: Display) -> str:
    subject, evidence = assessment.contingency.description, assessment.evidence
    # A vacuum in a part that is cut off crosses no limit, so nothing else would tell of it.
    notes = (*_ALWAYS_SAID, "column_separation") if evidence.supply_lost else _ALWAYS_SAID
    told = [finding for finding in evidence.findings if finding.level != "note" or finding.kind in notes]
    # An interlock may fire many times, and the first tells the story.
    said = list(
        reversed({(finding.kind, finding.subject): _as_foreseen(finding) for finding in reversed(told)}.values())
    )
    if evidence.verdict is None or assessment.severity == "unknown":
        return " ".join([f"{subject} could not be judged.", *said])
    if (lost := evidence.supply_lost) and assessment.severity != "critical":
        surge = _surge(evidence.verdict, display, only_near_a_limit=True)
        sentences = [f"{subject} would {_loss(lost, display)}.", *([f"It would {surge}."] if surge else [])]
    else:
        surge = _surge(evidence.verdict, display)
        sentences = [f"{subject} would {surge or 'cause no surge to speak of'}."]
        sentences += [f"It would also {_loss(lost, display)}."] if lost else []
    guessed = [_rests_on(evidence.rests_on, assessment.severity, display)] if evidence.rests_on else []
    return " ".join([*sentences, *said, *guessed])


def _as_foreseen(finding: Finding) -> str:
    """In an alarm, "Air vessel AV1 drains" would be read as something that is happening."""
    if "would" in finding.message or not finding.kind.startswith(("vessel_", "tank_", "column_")):
        return finding.message
    return f"In that event, {finding.message[0].lower()}{finding.message[1:]}"


def _surge(verdict: Verdict, display: Display, *, only_near_a_limit: bool = False) -> str | None:
    crossed = [extreme for extreme in (verdict.upper, verdict.lower) if extreme.margin < 0]
    near = verdict.share_used > WARNING_SHARE
    if not crossed and not near and (only_near_a_limit or verdict.change < NO_SURGE):
        return None
    # Where the surge itself sets the margin, the sentence tells of that place, as the margin and the figure do.
    sets_the_margin = verdict.tightest.margin <= verdict.margin + NO_SURGE
    shown = crossed or [verdict.tightest if near or sets_the_margin else verdict.largest]
    return ", and ".join(reach(extreme, display) for extreme in shown)


def _loss(lost: SupplyLoss, display: Display) -> str:
    when = "at once" if lost.after < 1 else f"after {_time(lost.after)}"
    flow = display.flow(lost.demand)
    return f"cut off the supply {'' if flow.startswith('0 ') else f'of {flow} '}at {listed(lost.nodes)} {when}"


def _rests_on(sensitivity: Sensitivity, severity: Severity, display: Display) -> str:
    phrases, otherwise = sensitivity.phrases, sensitivity.otherwise
    opening = f"This verdict rests on {'a guess' if len(phrases) == 1 else 'guesses'}: {'; '.join(phrases)}."
    if severity == "critical":
        return f"{opening} With other plausible values it would keep the limits."
    crossed = otherwise.verdict and otherwise.verdict.margin < 0 and otherwise.verdict.worst
    if crossed:
        place, limit = display.place(crossed.place), display.pressure(crossed.limit)
        side = "rise above" if crossed.side == "upper" else "fall below"
        return f"{opening} With other plausible values the pressure at {place} would {side} {limit}."
    fault = next((finding.message for finding in otherwise.findings if finding.level in ("critical", "unknown")), "")
    return f"{opening} With other plausible values: {fault[:1].lower()}{fault[1:]}"


def _time(seconds: float) -> str:
    """
    >>> _time(0.256), _time(754.0), _time(5000.0), _time(40_000.0)
    ('0.26 s', '754 s', '83 min', '11 h')
    """
    if seconds < 1000:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 18_000 else f"{seconds / 3600:.0f} h"


def describe_standing(violations: Sequence[Extreme], display: Display) -> str:
    worst, others = violations[0], len(violations) - 1
    side = "above" if worst.side == "upper" else "below"
    more = f" {others} more place{'s are' if others > 1 else ' is'} past a limit." if others else ""
    pressure, limit = display.pressures(worst.pressure, worst.limit)
    place = display.place(worst.place)
    return f"The steady pressure at {place} is {pressure}, already {side} its limit of {limit}.{more}"


def describe_assumption(assumption: Assumption) -> str:
    return f"Assumed{f' for {listed(assumption.elements)}' if assumption.elements else ''}: {assumption.message}"
