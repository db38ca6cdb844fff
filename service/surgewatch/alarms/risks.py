"""Alarms for screened risks and measured surges, grouped so that one cause gives one alarm."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from surgewatch.alarms.values import Condition
from surgewatch.core.formatting import listed
from surgewatch.core.severity import SEVERITY_RANK, Severity


@dataclass(frozen=True)
class Threat:
    """A screened contingency, or a place that is outside its limits in the steady state."""

    name: str
    severity: Severity
    margin: float | None
    """Pa to the nearest limit, negative when it is crossed."""
    message: str
    advice: str = ""
    cause: str = ""
    """Threats with the same cause are one alarm, such as "low:zone-2" or "vessel:AV1". Without one it stands alone."""
    warning_margin: float | None = None
    """The margin below which it is a warning. It gives the warning its dead band."""
    advice_follows: bool = False
    same_as: str | None = None
    """Another that is the same event. A sentence names only one of them."""
    is_worst_elsewhere: bool = False
    """Its margin and its message are about another place than the cause, so it names the alarm only if it must."""


@dataclass(frozen=True)
class MeasuredSurge:
    """A limit that a sensor has seen crossed."""

    tag: str
    margin: float
    """Pa to the limit, so negative."""
    message: str
    advice: str = ""
    area: str = "site"
    """The sensors of one area share an alarm, since one wave reaches them all."""


def threat_conditions(threats: Iterable[Threat], kind: str = "risk") -> list[Condition]:
    """Pass every threat, also those that are ok: their margins decide when an alarm has left its dead band.

    Of threats with the same severity and, to a pascal, the same margin, the one that comes first names the alarm.
    """
    groups, failed = defaultdict(list), []
    for threat in sorted(threats, key=_rank):
        if threat.severity == "unknown":
            failed.append(threat)
        else:
            groups[threat.cause or threat.name].append(threat)
    conditions = [_group(kind, cause, members) for cause, members in groups.items()]
    return [*conditions, _failures(kind, failed)] if failed else conditions


def surge_condition(surge: MeasuredSurge) -> Condition:
    """For `AlarmManager.record`. The alarm shows the worst surge since it was last acknowledged."""
    return Condition(
        kind="surge",
        key=surge.area,
        subject=surge.tag,
        severity="critical",
        message=surge.message,
        advice=surge.advice,
        margin=surge.margin,
        timing="immediate",
        latching=True,
        members=(surge.tag,),
    )


def _margin(threat: Threat) -> float:
    return math.inf if threat.margin is None or math.isnan(threat.margin) else float(threat.margin)


def _rank(threat: Threat) -> tuple[int, bool, float]:
    return -SEVERITY_RANK[threat.severity], threat.is_worst_elsewhere, round(_margin(threat), 0)


def _above_its_warning(threat: Threat) -> float:
    return math.inf if threat.warning_margin is None else _margin(threat) - threat.warning_margin


def _group(kind: str, cause: str, threats: Sequence[Threat]) -> Condition:
    # Where all are ok, the one that is nearest to a warning may still hold the alarm up, and must speak for it.
    worst = threats[0] if threats[0].severity != "ok" else min(threats, key=_above_its_warning)
    members = [threat.name for threat in threats if threat.severity != "ok"] or [worst.name]
    events: dict[str, str] = {}
    for threat in threats:
        if threat.severity != "ok":
            events.setdefault(threat.same_as or threat.name, threat.name)
    named = list(events.values())[1:]
    others = f" Also at risk from the same cause: {listed(named)}." if named else ""
    clearance, widest = _clearance(threats)
    return Condition(
        kind=kind,
        key=cause,
        subject=worst.name,
        severity=worst.severity,
        message=worst.message + others,
        advice=worst.advice,
        margin=_margin(worst) if math.isfinite(_margin(worst)) else None,
        clearance=clearance,
        widest_dead_band=widest,
        timing="predicted",
        members=tuple(members),
        critical_members=tuple(threat.name for threat in threats if threat.severity == "critical"),
        advice_follows=worst.advice_follows,
    )


def _clearance(threats: Sequence[Threat]) -> tuple[float | None, float | None]:
    """How far the group is from its next worse severity, and the widest dead band that there is room for."""
    if threats[0].severity == "warning":
        distances = [(_margin(threat), threat.warning_margin) for threat in threats]
    elif threats[0].severity == "ok":
        distances = [(_above_its_warning(threat), threat.warning_margin) for threat in threats]
    else:
        distances = []
    finite = (pair for pair in distances if math.isfinite(pair[0]))
    return min(finite, key=lambda pair: pair[0], default=(None, None))


def _failures(kind: str, threats: Sequence[Threat]) -> Condition:
    names = tuple(threat.name for threat in threats)
    others = f" There is no result for {listed(names[1:])} either." if names[1:] else ""
    return Condition(
        kind="simulation",
        key=kind,
        subject=names[0],
        severity="unknown",
        message=threats[0].message + others,
        advice=threats[0].advice or "Treat these operations as unsafe until they can be simulated again.",
        timing="predicted",
        members=names,
        obscures=names,
    )
