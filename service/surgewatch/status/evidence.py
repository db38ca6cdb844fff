"""What the status of a zone rests on."""

from dataclasses import dataclass
from enum import Enum, auto

from surgewatch.core.severity import Severity


class Gap(Enum):
    """The ways in which evidence can be lacking."""

    NO_STATE = auto()
    """There is no current state, so results are void."""
    DATA = auto()
    """Readings may be old or incomplete, or a vital job fails. A risk still counts, but nothing is ok."""
    RAMP = auto()
    """A drive is passing through speeds at which nobody runs it, so results are void."""
    UNSCREENED = auto()
    """A contingency has no result since the last operation."""
    UNCONFIRMED = auto()
    """As `DATA`, for a position that is known only from a retained message."""
    POSSIBLE_LIMIT = auto()
    """A sensor that is not believed, or is lost, last read past a limit."""
    POSITION = auto()
    """A position that cannot be ruled out is not screened, or is not safe."""
    UNEXPLAINED = auto()
    """The state does not explain a sensor."""
    SETTLING = auto()
    BEHIND = auto()
    """The screening does not keep up with the plant."""
    NO_TELEMETRY = auto()


VOID = frozenset({Gap.NO_STATE, Gap.RAMP})
"""With either of these, not even bad news counts."""
SUSPECT_DATA = frozenset({Gap.NO_STATE, Gap.DATA, Gap.UNCONFIRMED})
NOT_READY = SUSPECT_DATA | {Gap.RAMP, Gap.UNSCREENED}
MAYBE_ANOTHER_STATE = SUSPECT_DATA | {Gap.RAMP, Gap.POSSIBLE_LIMIT, Gap.POSITION, Gap.UNEXPLAINED, Gap.SETTLING}
"""With any of these, good news may be wrong, so no alarm of the zone clears."""
IN_DOUBT = NOT_READY | MAYBE_ANOTHER_STATE


@dataclass(frozen=True)
class Doubt:
    gap: Gap
    zones: frozenset[str]
    reason: str
    tags: tuple[str, ...] = ()
    """Those that it is about."""


@dataclass(frozen=True)
class Exceedance:
    """A sensor's reading past the limit at its place, in pascals."""

    tag: str
    zone: str
    pressure: float
    limit: float
    message: str


@dataclass(frozen=True)
class Judged:
    """A contingency's result, as far as it concerns one zone."""

    name: str
    severity: Severity
    message: str
    outdated: bool = False
    is_known: bool = False
    """It is as it was accepted, or only cuts off a supply, so nobody need act on it."""


@dataclass(frozen=True)
class ZoneEvidence:
    """Nothing that could hide a risk has a default, so that whoever gathers it must say how each part stands."""

    name: str
    doubts: tuple[Doubt, ...]
    measured: tuple[Exceedance, ...]
    """By sensors that are believed."""
    contingencies: tuple[Judged, ...]
    """Worst first, over all the positions that the data allow."""
    steady_violation: str | None
    is_confirmed: bool
    """Its sensors have reported since it was last operated."""
    steady_is_known: bool = False
    """The steady violation is as it was accepted."""
