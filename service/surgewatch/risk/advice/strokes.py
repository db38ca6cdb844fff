"""How slowly a valve must move."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from surgewatch.core.formatting import figures, listed
from surgewatch.network.scenario import ValveMove
from surgewatch.network.topology import Curve
from surgewatch.network.valve_lift import actual_lift
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.ladder import Threshold
from surgewatch.risk.advice.trials import Remedy, Trials, remedy
from surgewatch.risk.closures import closure

# A two-stage stroke goes to one of these openings in this share of its time, and must save this share to be offered.
KNEES = (0.5, 0.3, 0.15, 0.07)
FAST_SHARE = 0.15
WORTHWHILE_SAVING = 0.15


def timing_sentence(verb: str, found: Threshold | None, longest: float) -> str:
    """`verb` is such as "Close valve V1"."""
    if found is None:
        return f"No time up to {longest:.0f} s makes it safe to {verb[0].lower()}{verb[1:]}."
    if not found.recommended:
        return f"{verb} as fast as you like: it stays within the limits."
    bare = (
        f"the bare limit is {figures(found.bare)} s"
        if found.bare
        else "any faster is safe too, but with little reserve"
    )
    return f"{verb} in no less than {found.recommended:g} s ({bare})."


def _lift(trials: Trials, valve: str) -> float:
    return actual_lift(trials.model, trials.state, trials.model.network.links.index[valve])


def _closure(trials: Trials, valve: str, stroke: Curve | None) -> Callable[[float], Sequence[ValveMove]]:
    """Times are those of the move itself, from the present opening; for a valve that throttles, of a whole stroke."""
    opening = trials.opening(valve)
    if (lift := _lift(trials, valve)) < 1:
        return lambda seconds: closure(valve, opening, seconds, stroke, lift)
    last = closure(valve, opening, 1.0, stroke)[-1]
    share_left = last.start + last.over or 1.0
    return lambda seconds: closure(valve, opening, seconds / share_left, stroke)


def closing_time(trials: Trials, valve: str) -> Remedy:
    known = trials.model.valves.get(valve)
    moves = _closure(trials, valve, known.stroke if known else None)
    found = trials.shortest(moves, known.closing_time if known else 20.0)
    sentence = timing_sentence(f"Close valve {valve}", found, trials.longest_move)
    if found and found.recommended and (lift := _lift(trials, valve)) < 0.995:
        sentence += f" That is for a whole stroke, and it stands {lift:.0%} open."
    if found and (lost := found.confirmation.evidence.supply_lost):
        sentence += f" But keep it open unless {listed(lost.nodes)} can do without water."
    return remedy("closing_time", valve, "s", found, sentence, moves)


def two_stage_closure(trials: Trials, closing: Remedy) -> Remedy | None:
    """A fast stage and a slow one, where that beats the plain closure."""
    if not closing.bare or not closing.recommended or _lift(trials, closing.subject) < 1:
        return None
    valve, goal = closing.subject, closing.bare * (1 - WORTHWHILE_SAVING)
    opening = trials.opening(valve)

    def stroke(knee: float) -> Curve:
        return Curve(np.array([0, FAST_SHARE, 1]), np.array([opening, knee * opening, 0]))

    tried = {knee: trials.attempt(closure(valve, opening, goal, stroke(knee))) for knee in KNEES}
    shares = {knee: one.verdict.share_used for knee, one in tried.items() if one.verdict and one.is_safe}
    if not shares:
        return None
    knee = min(shares, key=shares.__getitem__)
    moves = _closure(trials, valve, stroke(knee))
    found = trials.shortest(moves, goal / 2)
    if found is None or not 0 < found.recommended < closing.recommended * (1 - WORTHWHILE_SAVING):
        return None
    fast = found.recommended * FAST_SHARE
    sentence = (
        f"In two stages it takes {found.recommended:g} s: to {knee * opening:.0%} open in {figures(fast)} s, then shut."
    )
    return remedy("two_stage_closing_time", valve, "s", found, sentence, moves)


def opening_time(trials: Trials, valve: str) -> Remedy:
    """From shut, with all else as it is."""

    def moves(seconds: float) -> list[ValveMove]:
        return [ValveMove(valve=valve, to=1, over=seconds)]

    found = trials.changed(Change(openings={valve: 0.0})).shortest(moves)
    sentence = timing_sentence(f"Open valve {valve}", found, trials.longest_move)
    answer = remedy("opening_time", valve, "s", found, sentence, moves)
    return replace(answer, change=None) if trials.opening(valve) else answer
