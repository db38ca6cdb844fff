"""From evidence to status. "safe" is a claim: it is made here alone, and only when nothing is lacking."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Literal

from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.status.evidence import (
    MAYBE_ANOTHER_STATE,
    NOT_READY,
    SUSPECT_DATA,
    VOID,
    Doubt,
    Gap,
    Judged,
    ZoneEvidence,
)

Status = Literal["safe", "at_risk", "unknown"]

NOTHING_TO_SCREEN = "No pump runs and no operable valve is open."
ALL_OK = "No trip or closure that was screened comes near a pressure limit."
NOTHING_NEW = "No surge risk is new. The worst of those known: "


class Ground(IntEnum):
    """What decides a status, the most pressing first."""

    MEASURED = auto()
    CRITICAL = auto()
    NOT_READY = auto()
    NOT_JUDGED = auto()
    WARNING = auto()
    STEADY_VIOLATION = auto()
    DOUBT = auto()
    ALL_OK = auto()
    NOTHING_TO_SCREEN = auto()

    @property
    def status(self) -> Status:
        if self in (Ground.NOT_READY, Ground.NOT_JUDGED, Ground.DOUBT):
            return "unknown"
        return "safe" if self in (Ground.ALL_OK, Ground.NOTHING_TO_SCREEN) else "at_risk"


@dataclass(frozen=True)
class ZoneStatus:
    name: str
    ground: Ground
    reason: str
    doubts: tuple[Doubt, ...]
    severities: Mapping[str, Severity]
    """Of its contingencies, in the light of the doubts."""
    holds_alarms: bool
    """None of its alarms may clear or ease."""
    pressing: Ground | None
    """The most pressing ground on which someone should act. The reason tells of this one, if there is one."""

    @property
    def status(self) -> Status:
        return self.ground.status

    def doubt(self, gaps: Set[Gap]) -> Doubt | None:
        return next((doubt for doubt in self.doubts if doubt.gap in gaps), None)


@dataclass(frozen=True)
class SiteStatus:
    """The one result that the banner, the alarms, the probes, the metrics and the outputs read."""

    status: Status
    reason: str
    ground: Ground
    zones: tuple[ZoneStatus, ...]
    severities: Mapping[str, Severity]
    """Of each contingency. Use this and not the assessment's own: missing data is never good news."""
    pressing: Ground | None
    """Of the zone that most needs it."""

    @property
    def needs_action(self) -> bool:
        return self.pressing is not None

    def why(self, gaps: Set[Gap], zones: Set[str] | None = None) -> str | None:
        """The gravest such doubt, in these zones or in any."""
        found = (zone.doubt(gaps) for zone in self.zones if zones is None or zone.name in zones)
        gravest = min(filter(None, found), key=lambda doubt: doubt.gap.value, default=None)
        return gravest.reason if gravest else None

    @property
    def ready(self) -> bool:
        """Whether a current state of every zone has been screened."""
        return self.why(NOT_READY) is None

    @property
    def without_state(self) -> frozenset[str]:
        return frozenset(zone.name for zone in self.zones if zone.doubt({Gap.NO_STATE}))

    @property
    def has_state(self) -> bool:
        """Whether any zone has."""
        return len(self.without_state) < len(self.zones)

    @property
    def held(self) -> frozenset[str]:
        """The zones in which no alarm may clear or ease."""
        return frozenset(zone.name for zone in self.zones if zone.holds_alarms)


def zone_status(evidence: ZoneEvidence) -> ZoneStatus:
    doubts = tuple(sorted(evidence.doubts, key=lambda doubt: doubt.gap.value))
    gaps = {doubt.gap for doubt in doubts}
    severities = _worst([(judged.name, _severity(judged, gaps)) for judged in evidence.contingencies])
    grounds = sorted(_grounds(evidence, doubts, gaps), key=lambda found: found[0])
    ground, reason, _ = grounds[0]
    pressing, news = next(((each, why) for each, why, is_known in grounds if not is_known), (None, None))
    reason = news if news is not None else (reason if ground.status == "safe" else NOTHING_NEW + reason)
    holds_alarms = not (evidence.is_confirmed and gaps.isdisjoint(MAYBE_ANOTHER_STATE))
    return ZoneStatus(evidence.name, ground, reason, doubts, severities, holds_alarms, pressing)


def site_status(evidence: Sequence[ZoneEvidence], remarks: str = "", opening: str = "") -> SiteStatus:
    """That of its worst zone; of equals, the first. `remarks` are added to the reason of a safe site."""
    zones = tuple(map(zone_status, evidence))
    worst = min(zones, key=lambda zone: zone.ground)
    severities = _worst([pair for zone in zones for pair in zone.severities.items()])
    told = min((zone for zone in zones if zone.pressing), key=lambda zone: zone.pressing or 0, default=worst)
    reason = opening + told.reason + remarks * (worst.status == "safe")
    return SiteStatus(worst.status, reason, worst.ground, zones, severities, told.pressing)


def _severity(judged: Judged, gaps: Set[Gap]) -> Severity:
    if judged.outdated or gaps & VOID or (judged.severity == "ok" and gaps & SUSPECT_DATA):
        return "unknown"
    return judged.severity


def _worst(severities: list[tuple[str, Severity]]) -> dict[str, Severity]:
    return dict(sorted(severities, key=lambda pair: SEVERITY_RANK[pair[1]]))


def _grounds(evidence: ZoneEvidence, doubts: Sequence[Doubt], gaps: Set[Gap]) -> Iterator[tuple[Ground, str, bool]]:
    """Each with its reason, and whether it calls for no action."""
    for exceedance in evidence.measured:
        yield Ground.MEASURED, exceedance.message, False
    for doubt in doubts:
        yield Ground.NOT_READY if doubt.gap in NOT_READY else Ground.DOUBT, doubt.reason, False
    for judged in evidence.contingencies:
        match _severity(judged, gaps):
            case "critical":
                yield Ground.CRITICAL, judged.message, judged.is_known
            case "unknown":
                yield Ground.NOT_JUDGED, judged.message, False
            case "warning":
                yield Ground.WARNING, judged.message, judged.is_known
            case "ok":
                yield Ground.ALL_OK, ALL_OK, True
    if evidence.steady_violation:
        yield Ground.STEADY_VIOLATION, evidence.steady_violation, evidence.steady_is_known
    yield Ground.NOTHING_TO_SCREEN, NOTHING_TO_SCREEN, True
