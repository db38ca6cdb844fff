"""Changes and outcomes as parts of sentences."""

from collections.abc import Sequence

from surgewatch.core.formatting import listed
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.limits import WARNING_SHARE
from surgewatch.risk.wording import reach
from surgewatch.transient.devices.air_vessel import steady_air


def named(pumps: Sequence[str]) -> str:
    """
    >>> named(["P1"]), named(["P1", "P2", "P3"])
    ('pump P1', 'pumps P1, P2 and P3')
    """
    return f"pump{'s' * (len(pumps) > 1)} {listed(pumps, len(pumps))}"


def lowered(words: str) -> str:
    return words[:1].lower() + words[1:]


def raised(words: str) -> str:
    return words[:1].upper() + words[1:]


def action_words(trials: Trials, change: Change) -> str:
    """Such as "recharge vessel AV1 to 4 m³ of air and stop pump P2", in the order in which it is done."""
    words = []
    for vessel, air in change.air_volumes.items():
        if air > steady_air(trials.model, trials.state, vessel)[0]:
            words.append(f"recharge vessel {vessel} to {air:g} m³ of air")
        else:
            words.append(f"let air out of vessel {vessel}, down to {air:g} m³")
    alike: dict[tuple[int, str, str], list[str]] = {}
    for pump, speed in change.speeds.items():
        now, at = trials.speed(pump), f"{speed:.0%} speed"
        if not now:
            alike.setdefault((0, "start", "" if speed == 1 else f" at {at}"), []).append(pump)
        elif speed:
            alike.setdefault((1, "slow" if speed < now else "speed up", f" to {at}"), []).append(pump)
        else:
            alike.setdefault((2, "stop", ""), []).append(pump)
    words += [f"{verb} {named(pumps)}{how}" for (_, verb, how), pumps in sorted(alike.items())]
    for valve, opening in change.openings.items():
        verb = "open" if opening > trials.opening(valve) else "throttle" if opening else "shut"
        words.append(f"{verb} valve {valve}{f' to {100 * opening:g}% open' if 0 < opening < 1 else ''}")
    return listed(words, len(words))


def predicted(trials: Trials, assessment: Assessment) -> str:
    """The one thing that keeps it from being ok, as a sentence without its full stop."""
    subject, evidence, verdict = assessment.contingency.description, assessment.evidence, assessment.verdict
    if verdict is None or assessment.severity == "unknown":
        return f"{subject} could not be judged"
    if verdict.margin < 0:
        return f"{subject} would {reach(verdict.worst, trials.display)}"
    if finding := next((found for found in evidence.findings if found.level == assessment.severity), None):
        return f"{subject} would not be ok ({lowered(finding.message).rstrip('.')})"
    if evidence.supply_lost:
        return f"{subject} would cut off the supply at {listed(evidence.supply_lost.nodes)}"
    if evidence.rests_on and verdict.share_used <= WARNING_SHARE:
        return f"{subject} might cross a limit, depending on {listed(evidence.rests_on.phrases)}"
    return f"{subject} would {reach(verdict.tightest, trials.display)}"
