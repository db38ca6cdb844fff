"""The ways in which a risk is worse than was accepted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from surgewatch.acceptance.extent import AMPLE, Extent, Harm
from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.risk.causes import Whereabouts
from surgewatch.risk.limits import Side

# A level main that hovers at its limit crosses it all at once, so the length needs more room than the margins.
MORE_BY_SHARE, LONGER_BY_METRES = 0.25, 200.0
# This share of the tolerance is noise: a limit that is crossed for so small a change has not been crossed anew.
HAIR = 0.4
# Multiples of the tolerance. A peak is a sum of returning waves, and moves from pipe to pipe with the state.
IN_ONE_PIPE: dict[Side, float] = {"upper": 2.0, "lower": 1.0}
_IMPLIED = {"vessel_drains": "vessel_nearly_drains", "tank_empties": "tank_nearly_empties"}


@dataclass(frozen=True)
class Tolerance:
    pascals: float = 0.0
    """By which a margin may be less than was accepted."""
    dead_band: float = 0.0
    """By which a risk that is in alarm must be better than that. It is no more than `pascals`."""

    def least_margin(self, accepted: Extent, allowed: float) -> float:
        """For one side, of which `allowed` was accepted."""
        # A margin that shrinks is no news while it keeps its limit and is not the least.
        shrunk = min(allowed, max(accepted.margin, 0.0)) - self.pascals + self.dead_band
        slack = self.pascals * (1.0 if accepted.severity == "critical" else HAIR)
        return max(shrunk, min(allowed - slack, 0.0) + min(self.dead_band, slack / 2))

    def least_in_a_pipe(self, side: Side, allowed: float) -> float:
        """Only a pipe that is past its limit counts."""
        slack = IN_ONE_PIPE[side] * self.pascals
        crossed = min(self.dead_band - HAIR * self.pascals, 0.0)
        return min(allowed - slack + min(self.dead_band, slack / 2), crossed)

    def most_length(self, allowed: float) -> float:
        share_left = 1 - self.dead_band / self.pascals / 2 if self.pascals else 1.0
        return allowed + share_left * max(MORE_BY_SHARE * allowed, LONGER_BY_METRES)


class _WorsePipe(NamedTuple):
    by: float
    side: Side
    link: int


def _worse_pipes(now: Extent, accepted: Extent, tolerance: Tolerance) -> list[_WorsePipe]:
    """Those that are further past a limit than was accepted for them, the one that is most so first."""
    past = ((key, margin, accepted.pipes.get(key, AMPLE)) for key, margin in now.pipes.items() if margin < 0)
    found = (
        _WorsePipe(min(allowed, 0.0) - margin, side, link)
        for (side, link), margin, allowed in past
        if margin < tolerance.least_in_a_pipe(side, allowed)
    )
    return sorted(found, reverse=True)


def excesses(now: Extent, accepted: Extent, tolerance: Tolerance, links: Sequence[str], display: Display) -> list[str]:
    """A clause for each way. `links` are the network's ids."""
    found = [*_of_margins(now, accepted, tolerance, links, display)]
    if new := sorted({_in_words(harm) for harm in _new_harms(now, accepted)}):
        found.append(f"it has {'a new finding' if len(new) == 1 else 'new findings'}, {listed(new)}")
    if now.length > tolerance.most_length(accepted.length):
        lengths = display.length(now.length), display.length(accepted.length)
        found.append(f"{lengths[0]} of main would be past a limit, where {lengths[1]} was accepted")
    if nodes := _newly_unsupplied(now, accepted):
        found.append(f"the supply at {listed(nodes)} would be lost")
    if found and SEVERITY_RANK[now.severity] > SEVERITY_RANK[accepted.severity]:
        found.append(f"it is {now.severity}, and was accepted as a {accepted.severity}")
    return found


def worse_elsewhere(now: Extent, accepted: Extent, tolerance: Tolerance) -> Whereabouts | None:
    """Where it is worse than was accepted, if its least margin is not."""
    allowed = accepted.upper_margin if now.upper_margin <= now.lower_margin else accepted.lower_margin
    if now.margin < tolerance.least_margin(accepted, allowed):
        return None
    places: list[Whereabouts] = [pipe.link for pipe in _worse_pipes(now, accepted, tolerance)]
    places += [harm.subject for harm in _new_harms(now, accepted) if harm.subject]
    return next(iter([*places, *_newly_unsupplied(now, accepted)]), None)


def _of_margins(
    now: Extent, accepted: Extent, tolerance: Tolerance, links: Sequence[str], display: Display
) -> Iterator[str]:
    pipes = _worse_pipes(now, accepted, tolerance)
    for side, margin, allowed in (
        ("upper", now.upper_margin, accepted.upper_margin),
        ("lower", now.lower_margin, accepted.lower_margin),
    ):
        if margin < tolerance.least_margin(accepted, allowed):
            shown = display.pressures(margin, allowed)
            yield f"its {side} margin is {shown[0]}, where {shown[1]} was accepted"
        elif worst := next((pipe for pipe in pipes if pipe.side == side), None):
            key = worst.side, worst.link
            before = accepted.pipes.get(key, AMPLE)
            was = f"{display.pressure(before)} was accepted" if before < 0 else "the limit was kept"
            yield f"its {side} margin in pipe {links[worst.link]} is {display.pressure(now.pipes[key])}, where {was}"


def _new_harms(now: Extent, accepted: Extent) -> list[Harm]:
    milder = {
        Harm(kind, harm.subject) for harm in accepted.harms for kind in (harm.kind, _IMPLIED.get(harm.kind)) if kind
    }
    return sorted(now.harms - accepted.harms - milder)


def _newly_unsupplied(now: Extent, accepted: Extent) -> list[str]:
    """How far a loss of supply reaches up a slope depends on the levels and the demand, so a few more are no news."""
    nodes = sorted(now.unsupplied - accepted.unsupplied)
    return nodes if len(nodes) > MORE_BY_SHARE * len(accepted.unsupplied) else []


def _in_words(harm: Harm) -> str:
    """
    >>> _in_words(Harm("vessel_drains", "AV1")), _in_words(Harm("reverse_rotation", "PU1"))
    ('vessel AV1 drains', 'reverse rotation at PU1')
    """
    first, *rest = harm.kind.split("_")
    if first in ("vessel", "tank", "disc", "interlock"):
        return " ".join([first, harm.subject, *rest])
    return " ".join([first, *rest, *(["at", harm.subject] if harm.subject else [])])
