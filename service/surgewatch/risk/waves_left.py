"""How far the waves that are left in a network could still take the heads, and which are too small to follow."""

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.risk.case import Case
from surgewatch.risk.steady_limits import rooms
from surgewatch.transient.result import PipeEnvelope
from surgewatch.transient.run import HeadRange

# A front grows where it enters narrower pipes, and doubles at a dead end.
AMPLIFICATION = 3.0
# From this many links on, pipes are left out until a wave reaches them: one of this head, or of this share of the
# least room that any place has to a limit.
CITY_LINKS, RIPPLE, RIPPLE_SHARE = 800, 0.05, 1 / 8


def least_wave(case: Case) -> float:
    """The head of the smallest wave that is followed into pipes at rest."""
    model = case.model
    if len(model.network.links) < CITY_LINKS or not case.events:
        return 0.0
    least = rooms(model, case.state).min(initial=np.inf, where=case.zone)
    return min(RIPPLE, RIPPLE_SHARE * float(least) / model.fluid.specific_weight)


def reach_in_a_few_pipes(
    pipes: PipeEnvelope, recent: HeadRange, end: Floats, moving: Bools, periods_on: float
) -> Floats:
    """By point, from the `end` heads, if the largest movement anywhere went there next.

    `periods_on` counts from the end of the events.
    """
    largest = float((recent.high - recent.low)[moving].max(initial=0.0))
    return _reach(pipes, recent, end, largest, largest * (AMPLIFICATION if periods_on < 0.5 else 1.0), periods_on)


def reach_among_many_pipes(
    pipes: PipeEnvelope, recent: HeadRange, end: Floats, moving: Bools, periods_on: float, passed: Bools, ripple: float
) -> Floats:
    """Where the first waves have `passed`, they have shown how much of a disturbance gets there.

    What is left of the disturbance, by its largest movement or by its energy, then brings no more than its share.
    """
    lately, ever = (recent.high - recent.low) * moving, (pipes.head_max - pipes.head_min) * moving
    largest = float(lately.max())
    left = max(largest / ever.max(), float(np.sqrt(lately @ lately / (ever @ ever)))) if largest else 0.0
    arriving = np.where(passed, np.minimum(AMPLIFICATION * (left * ever + ripple), largest), AMPLIFICATION * largest)
    return _reach(pipes, recent, end, largest, arriving, periods_on)


def _reach(
    pipes: PipeEnvelope, recent: HeadRange, end: Floats, largest: float, arriving: Floats | float, periods_on: float
) -> Floats:
    # A slow swing that stands at its crest goes as far the other way.
    reach: Floats = np.maximum(recent.high - end, end - recent.low) + arriving
    if periods_on >= 1:
        return reach
    # A place that has seen a magnified front may see it again with the other sign.
    seen = np.minimum(np.maximum(pipes.head_max - end, end - pipes.head_min), AMPLIFICATION**2 * largest)
    return np.maximum(reach, seen)
