"""What-ifs and advice on demand as JSON."""

from collections.abc import Sequence

from surgewatch.core.display import Display
from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.risk.advice.advice_json import ElementAdviceJson, element_advice_json
from surgewatch.risk.advice.trials import Remedy
from surgewatch.risk.assessment_json import AssessmentJson, assessment_json
from surgewatch.risk.twins import find_twins
from surgewatch.status.evidence import IN_DOUBT
from surgewatch.status.snapshot import Snapshot
from surgewatch.web.context import screening_of
from surgewatch.web.responses.wave_json import WaveJson, wave_json
from surgewatch.web.what_if import Afterwards, WhatIf
from surgewatch.web.workers import Check


class ContingencyAfterwardsJson(AssessmentJson):
    same_as: str | None
    """Another contingency that is the same event."""


class AfterwardsJson(Shape):
    """The contingencies of the steady state that the change leads to."""

    severity: Severity
    """Of what the change makes worse. A risk that it leaves as it is does not count."""
    message: str
    worst_severity: Severity
    """Of the state and all its contingencies, whatever the change has to do with them."""
    worse: list[str]
    accepted: list[str]
    """New or worse for the change, but no worse than was accepted."""
    cured: list[str]
    remaining: list[str]
    """Neither ok nor as accepted, but no worse for the change."""
    contingencies: list[ContingencyAfterwardsJson]
    not_reached: int
    """For lack of time."""


def _afterwards_json(afterwards: Afterwards, display: Display) -> AfterwardsJson:
    twins = find_twins(afterwards.plant.model, afterwards.plant.state, afterwards.ranked)
    severities = afterwards.severity, *(found.severity for found in afterwards.ranked)
    return {
        "severity": afterwards.severity,
        "message": afterwards.message,
        "worst_severity": max(severities, key=SEVERITY_RANK.__getitem__),
        "worse": list(afterwards.worse),
        "accepted": list(afterwards.accepted),
        "cured": list(afterwards.cured),
        "remaining": list(afterwards.remaining),
        "contingencies": [
            {**assessment_json(found, display), "same_as": twins.get(found.name)} for found in afterwards.ranked
        ],
        "not_reached": afterwards.not_reached,
    }


class WhatIfJson(Shape):
    severity: Severity
    """The worse of the operation's own and of what the change makes worse."""
    message: str
    state_time: IsoTime
    doubt: str | None
    """Why the state that this rests on may not be the plant's."""
    wait: str | None
    """Why a pump that it starts may not start yet."""
    operation: AssessmentJson | None
    afterwards: AfterwardsJson | None
    wave: WaveJson | None
    """Of the operation, or of the contingency afterwards that decides the severity."""


def what_if_json(what_if: WhatIf, check: Check) -> WhatIfJson:
    display = what_if.before.display
    return {
        "severity": what_if.severity,
        "message": what_if.message,
        "state_time": what_if.before.time.isoformat(),
        "doubt": what_if.caveat,
        "wait": what_if.wait,
        "operation": assessment_json(what_if.operation, display) if what_if.operation else None,
        "afterwards": _afterwards_json(what_if.afterwards, display) if what_if.afterwards else None,
        "wave": wave_json(*what_if.shown, check) if what_if.shown else None,
    }


class LiveAdviceJson(ElementAdviceJson):
    """As `advise --json`: each number also has a key of its own, such as `safe_closing_time_s`."""

    state_time: IsoTime
    doubt: str | None
    """Why the state that this rests on may not be the plant's."""


def live_advice_json(snapshot: Snapshot, remedies: Sequence[Remedy]) -> LiveAdviceJson:
    state_time = screening_of(snapshot).time.isoformat()
    return {**element_advice_json(remedies), "state_time": state_time, "doubt": snapshot.status.why(IN_DOUBT)}
