"""Where the search for the size of a new vessel begins, and where it may stop."""

from collections.abc import Callable, Sequence

import numpy as np

from surgewatch.network.scenario import Event
from surgewatch.network.topology import NodeKind
from surgewatch.physics.constants import GRAVITY
from surgewatch.risk.advice.ladder import DeadEnds
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.limits import stated_limits
from surgewatch.transient.routes import Ways
from surgewatch.transient.setup.timing import event_links

# The swing that is aimed at, as a share of the room at the vessel; and the air, in m^3, where nothing swings.
AIM, GAS_EXPONENT, USUAL_AIR = 0.7, 1.2, 0.35
# Two outcomes are the same within this share of the room, and two crossings within these pascals.
SAME_SHARE, SAME_MARGIN = 0.005, 2_000.0
# The next size swings 12 % more slowly. A crossing that is put off by less than this factor, and seconds, is no swing.
LATER, SAME_TIME = 1.05, 0.05


def air_for(trials: Trials, node: int, events: Sequence[Event]) -> float:
    """A rigid column of inertance I on a gas spring swings by Q sqrt(n H I / V), where H is the absolute head."""
    model, state, nodes, links = trials.model, trials.state, trials.model.network.nodes, trials.model.network.links
    operated = [link for event in events for link in event_links(model, event)]
    usable = state.is_open & (links.is_pipe | links.is_valve)
    usable[operated] = False
    by_link = np.divide(links.length, GRAVITY * links.area, out=np.zeros(len(links)), where=links.is_pipe)
    surfaces = np.flatnonzero(nodes.kind != NodeKind.JUNCTION).tolist()
    inertance = float(Ways(model.network, by_link, usable, surfaces).cost[node])
    beside = usable & links.is_pipe & ((links.start == node) | (links.end == node))
    weight, head = model.fluid.specific_weight, float(state.head[node] - nodes.elevation[node])
    upper, lower = (limit[beside] / weight for limit in stated_limits(model))
    room = min(upper.min(initial=np.inf) - head, head - lower.max(initial=0.0))
    flow = float(np.abs(state.flow[operated]).sum())
    if not (np.isfinite(inertance) and room > 0 and flow):
        return USUAL_AIR
    absolute = head + model.fluid.atmospheric_pressure / weight
    return float(GAS_EXPONENT * absolute * inertance * (flow / (AIM * room)) ** 2)


def dead_ends(largest: Callable[[], Assessment]) -> DeadEnds:
    """Such as the surge on the suction side, which no vessel at the delivery reaches."""

    def is_no_worse_than_the_largest(found: Assessment) -> bool:
        best = largest()
        if found.verdict is None or best.verdict is None or _troubles(found) - _troubles(best):
            return False
        return best.severity == "critical" or found.verdict.share_used <= best.verdict.share_used + SAME_SHARE

    return DeadEnds(is_no_worse_than_the_largest, _cross_alike)


def _troubles(found: Assessment) -> set[tuple[str, str]]:
    return {(finding.kind, finding.subject) for finding in found.findings if finding.level != "note"}


def _cross_alike(smaller: Assessment, larger: Assessment) -> bool:
    """Whether the harshest guesses take both across a limit in one place, the larger no less and no later."""
    corners = (found.evidence.rests_on.otherwise for found in (smaller, larger) if found.evidence.rests_on)
    crossings = [corner.verdict.worst for corner in corners if corner.verdict and corner.verdict.margin < 0]
    if len(crossings) < 2:
        return False
    one, other = crossings
    is_same_place = (one.side, one.place.pipe) == (other.side, other.place.pipe)
    return is_same_place and other.margin < one.margin + SAME_MARGIN and other.time < LATER * one.time + SAME_TIME
