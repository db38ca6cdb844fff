"""The alarm conditions in a snapshot. A function returns None when its conditions cannot be told at present."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import replace
from datetime import datetime, timedelta

from surgewatch.acceptance.accepted import Accepted, only_cuts_supply
from surgewatch.acceptance.extent import STEADY
from surgewatch.alarms import Condition, Threat, alert_id, threat_conditions
from surgewatch.core.formatting import listed
from surgewatch.estimation.positions import describe_positions
from surgewatch.forecast.onset import onset_in_words
from surgewatch.risk.advice.goal import warning_margin
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.causes import alarm_causes
from surgewatch.risk.twins import find_twins
from surgewatch.risk.wording import describe, describe_standing
from surgewatch.status.evidence import Gap
from surgewatch.status.overrides import Override
from surgewatch.status.screening import Result, Screening, supposing, zones_by_name
from surgewatch.status.snapshot import Snapshot

PENDING_ADVICE = "Advice is being worked out; until then, make no quick change and do not raise the flow."
FIND_THE_POSITION = "Find out the position on site, and state it with an override until its tag can be trusted."
_TOLD = (Gap.NO_STATE, Gap.DATA, Gap.NO_TELEMETRY)


def risk_conditions(snapshot: Snapshot, in_alarm: Set[str] = frozenset()) -> list[Condition] | None:
    """Without waiting for the end of a screening, which on a large or busy network may be long in coming.

    An accepted risk that is `in_alarm` has to get better by the dead band before it is quiet again.
    """
    screening, status = snapshot.screening, snapshot.status
    if not status.has_state or screening is None:
        return None
    left_open = undecided(snapshot)
    known = [
        assessment
        for assessment in screening.assessments
        if assessment.name not in left_open and assessment.severity in ("ok", status.severities[assessment.name])
    ]
    accepted, narrowed = snapshot.accepted, snapshot.accepted.narrowed(snapshot.site.alarms.dead_band)
    measures = {each.name: narrowed if each.name in in_alarm else accepted for each in known}
    results = [screening.most_telling(name, measure) for name, measure in measures.items()]
    told = [result.assessment for result in results]
    elsewhere = {each.name: measures[each.name].worse_elsewhere(each) for each in told}
    causes = alarm_causes(screening.model, screening.state, told, reviewed=bool(accepted.risks), places=elsewhere)
    twins = _twins(screening, told)
    threats = (_threat(snapshot, result, measure) for result, measure in zip(results, measures.values(), strict=True))
    conditions = threat_conditions(
        replace(
            _for_the_dead_band(threat, in_alarm),
            cause=causes[threat.name],
            same_as=twins.get(threat.name),
            is_worst_elsewhere=elsewhere[threat.name] is not None,
        )
        for threat in threats
    )
    void = status.without_state
    standing = [extreme for extreme in screening.standing if snapshot.zones.of_link(extreme.place.pipe) not in void]
    measure = narrowed if STEADY in in_alarm else accepted
    standing, likely = measure.steady_news(standing), (pair for pair in screening.standing_if if not pair[0].outvoted)
    supposed = next(((each, extreme) for each, extreme in likely if measure.steady_news([extreme])), None)
    if places := standing or ([supposed[1]] if supposed else []):
        worst, opening = places[0], supposing(supposed[0]) if supposed and not standing else ""
        message = opening + describe_standing(places, snapshot.display)
        advice = "Check the limit and the elevations in the model there; if they are right, the operation must change."
        by_zone: dict[str, str] = {}
        for extreme in places:
            by_zone.setdefault(snapshot.zones.of_link(extreme.place.pipe), extreme.place.node or extreme.place.pipe)
        members = tuple(by_zone.values())
        steady = Condition("steady_limit", "site", members[0], "warning", message, advice, worst.margin)
        conditions.append(replace(steady, timing="predicted", members=members))
    return conditions


def _twins(screening: Screening, assessments: Sequence[Assessment]) -> dict[str, str]:
    """In the midst of a round one of two may have last round's outcome, so then their events alone must tell."""
    if screening.waiting and assessments:
        assessments = [replace(each, evidence=assessments[0].evidence) for each in assessments]
    return find_twins(screening.model, screening.state, assessments)


def in_alarm(conditions: Iterable[Condition]) -> frozenset[str]:
    return frozenset(
        name for each in conditions for name in ((STEADY,) if each.kind == "steady_limit" else each.members)
    )


def undecided(snapshot: Snapshot) -> frozenset[str]:
    """Contingencies without a result, or with a bad one from before the last operation."""
    if (screening := snapshot.screening) is None:
        return frozenset()
    return screening.unassessed | {
        result.assessment.name for result in screening.results if result.outdated and result.assessment.severity != "ok"
    }


def held_alerts(snapshot: Snapshot, conditions: Iterable[Condition]) -> frozenset[str]:
    """The ids and members that concern a zone in doubt. A power failure concerns the zones of its fellow members."""
    if not (held := snapshot.status.held):
        return frozenset()
    zones, network = snapshot.zones, snapshot.model.network

    def zones_of(name: str, kind: str) -> frozenset[str]:
        if kind == "steady_limit":
            on_node = zones.of_node(name) if name in network.nodes.index else frozenset()
            return on_node | ({zones.of_link(name)} if name in network.links.index else set())
        return zones_by_name(snapshot.model, zones, name)

    found: set[str] = set()
    for condition in conditions:
        members = {name: zones_of(name, condition.kind) for name in condition.members or (condition.subject,)}
        if held & (frozenset[str]().union(*members.values()) or zones.all):
            found |= {condition.id, *(name for name, own in members.items() if held & own)}
    return frozenset(found)


def _for_the_dead_band(threat: Threat, in_alarm: Set[str]) -> Threat:
    """One that has been ok all along must not hold up the alarm of another, however near it is to a warning."""
    is_bystander = threat.severity == "ok" and threat.name not in in_alarm
    return replace(threat, margin=None, warning_margin=None) if is_bystander else threat


def _threat(snapshot: Snapshot, result: Result, accepted: Accepted) -> Threat:
    assessment = result.assessment
    if accepted.holds(assessment) or (accepted.risks and only_cuts_supply(assessment)):
        return Threat(assessment.name, "ok", None, "")
    advice, verdict = snapshot.guidance.advice.get(assessment.name), assessment.verdict
    sentence = advice.sentence if advice else PENDING_ADVICE if verdict else ""
    sentence = FIND_THE_POSITION if result.alternative else sentence
    cause = f"{advice.cause} " if advice and advice.cause and not result.alternative else ""
    message = cause + result.describe(snapshot.display, accepted)
    threat = Threat(assessment.name, assessment.severity, assessment.margin, message, sentence)
    return replace(
        threat, warning_margin=warning_margin(verdict) if verdict else None, advice_follows=sentence == PENDING_ADVICE
    )


def forecast_conditions(snapshot: Snapshot) -> list[Condition] | None:
    if not snapshot.status.has_state or not snapshot.looked_ahead:
        return None
    if not (coming := snapshot.risks_ahead):
        return []
    first = coming[0]
    outcome = describe(first.assessment, snapshot.display)
    onset = onset_in_words(first.since, snapshot.time, snapshot.site.zone)
    return [
        Condition(
            "forecast",
            "site",
            first.assessment.name,
            "warning",
            f"From about {onset} this will be unsafe. {outcome}",
            "There is time to act: change the pumping schedule, or check the protection before then.",
            first.assessment.margin,
            timing="predicted",
            members=tuple(risk.assessment.name for risk in coming),
        )
    ]


def measured_conditions(snapshot: Snapshot) -> list[Condition] | None:
    """The `surge` alarm speaks for this one until it is acknowledged, which ends it although the pressure stays."""
    if not snapshot.measured:
        return [] if snapshot.status.has_state else None
    worst, tags = snapshot.measured[0], tuple(exceedance.tag for exceedance in snapshot.measured)
    others = f" Also past a limit: {listed(tags[1:])}." if tags[1:] else ""
    return [
        Condition(
            "measured_limit",
            "site",
            worst.tag,
            "critical",
            worst.message + others,
            "Look for a control valve that has failed, or a pump or valve that is not as reported.",
            -abs(worst.pressure - worst.limit),
            members=tags,
            critical_members=tags,
            caused_by=(alert_id("surge", "site"),),
        )
    ]


def unsure_limits(snapshot: Snapshot, conditions: Iterable[Condition]) -> frozenset[str]:
    """The sensors of the zones in doubt: one that falls from past its limit to nonsense has not recovered.

    An alarm about one of them is named too, so that a doubt which comes during its off-delay holds it.
    """
    held = snapshot.status.held
    unsure = frozenset(tag for tag, zone in snapshot.zones.inside.items() if zone in held) if held else frozenset()
    return unsure | {condition.id for condition in conditions if not unsure.isdisjoint(condition.members)}


def override_condition(snapshot: Snapshot, override: Override) -> Condition:
    position = describe_positions(snapshot.model, {override.element: override.position})
    until = f"{override.until.astimezone(snapshot.site.zone):%Y-%m-%d %H:%M}"
    message = f"{override.user} has stated that {position}, until {until}: {override.reason}"
    advice = "End the override if the position changes, or once its tag is mended."
    return Condition("override", str(override.id), override.element, "warning", message, advice, timing="immediate")


class LastingDoubt:
    """One alarm for the zones that stay in a doubt which has no alarm of its own."""

    def __init__(self) -> None:
        self._since: dict[str, datetime] = {}

    def conditions(self, snapshot: Snapshot, now: datetime) -> list[Condition]:
        doubts = {
            zone.name: zone.doubts[0]
            for zone in snapshot.status.zones
            if zone.doubts and zone.doubts[0].gap not in _TOLD
        }
        self._since = {zone: min(self._since.get(zone, now), now) for zone in doubts}
        delay = timedelta(seconds=snapshot.site.alarms.doubt_on_delay)
        if not (lasting := tuple(zone for zone, since in self._since.items() if now - since >= delay)):
            return []
        message = f"The surge risk in zone {listed(lasting)} stays in doubt. {doubts[lasting[0]].reason}"
        advice = "Check the tags and positions named. Until then, operate as if there were no advice there."
        return [Condition("doubt", "site", lasting[0], "unknown", message, advice, timing="immediate", members=lasting)]
