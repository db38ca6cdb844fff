"""How far the waves that are left in a network could still take the heads, and which are too small to follow."""

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.network.model import Model
from surgewatch.risk.case import Case
from surgewatch.risk.limits import WARNING_SHARE
from surgewatch.risk.steady_limits import rooms
from surgewatch.transient.result import PipeEnvelope, Result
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


def ripples_could_decide(case: Case, result: Result, ripple: float) -> bool:
    """Whether a surge comes so close to a limit, from either side, that the waves which were left out matter."""
    verdict, error = case.judge(result), AMPLIFICATION * ripple * case.model.fluid.specific_weight
    return verdict is not None and verdict.share_used > WARNING_SHARE and abs(verdict.telling.margin) < error


def can_be_set_off(model: Model) -> bool:
    """Whether a wave that keeps the limits may still start a surge of its own."""
    return bool(model.devices.interlocks or model.devices.bursting_discs or model.devices.anticipating_valves)


def reach_of_what_is_left(
    pipes: PipeEnvelope, recent: HeadRange, end: Floats, moving: Bools, periods_on: float, passed: Bools, most: Floats
) -> Floats:
    """By point, from the `end` heads, if the largest movement anywhere went there next.

    `periods_on` counts from the end of the events. Where the first waves and their echoes have `passed`, no more than
    `most` can come.
    """
    largest = float(((recent.high - recent.low) * moving).max())
    # A slow swing that stands at its crest goes as far the other way.
    reach: Floats = np.maximum(recent.high - end, end - recent.low)
    reach += np.where(passed, np.minimum(largest, most), AMPLIFICATION * largest)
    if periods_on >= 1:
        return reach * moving
    # A place that has seen a magnified front may see it again with the other sign.
    seen = np.minimum(np.maximum(pipes.head_max - end, end - pipes.head_min), AMPLIFICATION**2 * largest)
    return np.maximum(reach, seen) * moving


def share_of_what_is_left(pipes: PipeEnvelope, recent: HeadRange, moving: Bools, ripple: float) -> Floats:
    """The most that can still come to a place which the first waves and all their echoes have passed.

    They have shown how much of a disturbance gets there. What is left of it, by its largest movement or by its energy,
    brings no more than that share.
    """
    lately, ever = (recent.high - recent.low) * moving, (pipes.head_max - pipes.head_min) * moving
    # No dot product: for arrays of this size BLAS starts threads of its own, which then keep a core busy with waiting.
    left = max(lately.max() / ever.max(), np.sqrt(np.sum(lately**2) / np.sum(ever**2))) if lately.any() else 0.0
    arriving: Floats = AMPLIFICATION * (left * ever + ripple)
    return arriving


def with_what_was_on_its_way(case: Case, changes: Floats, duration: float) -> Floats:
    """By link. A run may end before a front that can cross no limit has been everywhere."""
    beyond = case.arrival > (duration - case.events_over) / 1.5
    return np.where(beyond, AMPLIFICATION * changes[beyond].max(initial=0.0), changes)
