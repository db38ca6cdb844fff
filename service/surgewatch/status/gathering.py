"""Sorts what the jobs have found into the evidence of each zone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set

from surgewatch.acceptance.accepted import Accepted
from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.estimation.positions import Alternative
from surgewatch.risk.limits import Extreme
from surgewatch.risk.wording import describe_standing
from surgewatch.site.zones import SiteZones
from surgewatch.status.evidence import Doubt, Exceedance, Gap, Judged, ZoneEvidence
from surgewatch.status.screening import Screening, supposing

STORAGE, INTAKE, ESTIMATION, SCREENING, ALARMS = "storage", "intake", "state estimation", "screening", "alarm handling"
CONNECTIONS = "watch on the connections"
CANNOT_STORE = "Samples cannot be stored, so no new ones are taken in."
VITAL_TASKS = (STORAGE, INTAKE, CONNECTIONS, ESTIMATION, SCREENING, ALARMS)
"""While one of these fails, no zone is safe and the service is not ready. Any other only alerts."""


def gather(
    zones: SiteZones,
    doubts: Sequence[Doubt],
    measured: Sequence[Exceedance],
    unconfirmed: Set[str],
    screening: Screening | None,
    faults: Mapping[str, str],
    display: Display,
    accepted: Accepted,
) -> list[ZoneEvidence]:
    """The zone with the worst contingency comes first."""
    doubts = [*_failing(zones, faults), *doubts, *_screening_doubts(zones, screening, display)]
    judged: dict[str, list[Judged]] = defaultdict(list)
    if screening:
        for result in screening.ranked:
            if not result.is_outvoted:
                name, severity = result.assessment.name, result.assessment.severity
                message = result.describe(display, accepted) if severity != "ok" else ""
                found = Judged(name, severity, message, result.outdated, not accepted.is_news(result.assessment))
                for zone in sorted(screening.zones_of(result)):
                    judged[zone].append(found)
    violations = _steady_violations(zones, screening, display, accepted) if screening else {}
    places = [*screening.standing, *(extreme for _, extreme in screening.standing_if)] if screening else []
    steady_news = {zones.of_link(extreme.place.pipe) for extreme in accepted.steady_news(places)}
    return [
        ZoneEvidence(
            name=name,
            doubts=tuple(doubt for doubt in doubts if name in doubt.zones),
            measured=tuple(exceedance for exceedance in measured if exceedance.zone == name),
            contingencies=tuple(judged.get(name, ())),
            steady_violation=violations.get(name),
            is_confirmed=name not in unconfirmed,
            steady_is_known=name not in steady_news,
        )
        for name in dict.fromkeys([*judged, *violations, *zones.names])
    ]


def _failing(zones: SiteZones, faults: Mapping[str, str]) -> Iterator[Doubt]:
    if STORAGE in faults:
        yield Doubt(Gap.DATA, zones.all, CANNOT_STORE)
    elif failing := [task for task in VITAL_TASKS if task in faults]:
        yield Doubt(Gap.DATA, zones.all, f"The service's {listed(failing)} is failing.")


def _screening_doubts(zones: SiteZones, screening: Screening | None, display: Display) -> Iterator[Doubt]:
    yield Doubt(
        Gap.UNSCREENED, screening.unscreened if screening else zones.all, "The present state is being screened."
    )
    if screening is None:
        return
    for result in screening.ranked:
        if result.alternative and result.is_outvoted and result.assessment.severity != "ok":
            yield _not_ruled_out(result.alternative, result.describe(display))
    for alternative, extreme in screening.standing_if:
        if alternative.outvoted:
            yield _not_ruled_out(alternative, supposing(alternative) + describe_standing([extreme], display))


def _not_ruled_out(alternative: Alternative, outcome: str) -> Doubt:
    tags = alternative.shown_by
    settle = f" Only {listed(tags)} {'says' if len(tags) == 1 else 'say'} so." if tags else ""
    return Doubt(Gap.POSITION, frozenset([alternative.zone]), outcome + settle, tags)


def _steady_violations(zones: SiteZones, screening: Screening, display: Display, accepted: Accepted) -> dict[str, str]:
    places: dict[str, list[Extreme]] = defaultdict(list)
    for extreme in screening.standing:
        places[zones.of_link(extreme.place.pipe)].append(extreme)
    supposed = {
        alternative.zone: supposing(alternative) + describe_standing([extreme], display)
        for alternative, extreme in screening.standing_if
        if not alternative.outvoted
    }
    told = {zone: describe_standing(accepted.steady_news(own) or own, display) for zone, own in places.items()}
    return told | supposed
