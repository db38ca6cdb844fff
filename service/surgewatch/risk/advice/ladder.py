"""The value to recommend, out of a row of round ones that each do more than the last.

Round values are what an operator can set, and they keep the advice still while the readings jitter. The search is
made with quick looks, and only its answer is tried over the ranges of the guesses.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from surgewatch.risk.advice.goal import Goal
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.evidence import Guess
from surgewatch.risk.limits import WARNING_SHARE

# Renard's series R10, rounded, and the values between its own that make R20.
TEN_TO_A_DECADE = (1.0, 1.3, 1.6, 2.0, 2.5, 3.2, 4.0, 5.0, 6.3, 8.0)
TWENTY_TO_A_DECADE = tuple(sorted((*TEN_TO_A_DECADE, 1.1, 1.4, 1.8, 2.2, 2.8, 3.6, 4.5, 5.6, 7.1, 9.0)))
LONGEST_STRIDE = 4
# The guesses may raise a value by this many rungs: a gate valve needs some ten times as long as a globe valve.
MOST_FOR_GUESSES, RESERVE_FOR_GUESSES = 12, 2
# "No less than" is checked this many rungs up, since a slower move can meet a returning wave.
CHECKED_ABOVE = (1, 3)
PRECISION = 0.02

Trial = Callable[[float, bool, bool], Assessment]
"""Tries a value: with all the evidence or for a quick look, and with the guesses that it rests on or without."""
Standard = Callable[[Assessment], bool]


@dataclass(frozen=True)
class DeadEnds:
    """Tells outcomes that fall short for a reason which no higher rung touches."""

    look: Callable[[Assessment], bool] = lambda _: False
    confirmation: Callable[[Assessment, Assessment], bool] = lambda _lower, _higher: False
    """From those of two rungs."""


def names_its_guesses(found: Assessment) -> bool:
    """Of a judgement that was not asked to: whether asking would give the same."""
    guessed = found.evidence.rests_on
    return found.severity != "critical" and (guessed is None or guessed.is_singled_out)


@dataclass(frozen=True, eq=False)
class Threshold:
    bare: float
    """Just safe, and never past the true limit. Zero when even the least value tried is safe."""
    recommended: float
    confirmation: Assessment
    """The run at the recommended value, with all the evidence."""
    rests_on: tuple[Guess, ...] = ()
    """The guesses that have raised that value, or that could still take it across a limit."""


def round_values(lowest: float, highest: float, steps: Sequence[float] = TEN_TO_A_DECADE) -> list[float]:
    """
    >>> round_values(0.45, 2)
    [0.5, 0.63, 0.8, 1.0, 1.3, 1.6, 2.0]
    """
    decades = range(math.floor(math.log10(lowest)), math.floor(math.log10(highest)) + 1)
    values = (float(f"{step}e{decade}") for decade in decades for step in steps)
    return [value for value in values if lowest <= value <= highest]


def first(
    holds: Callable[[int], bool], low: int, high: int, start: int, gives_up: Callable[[int], bool] = lambda _: False
) -> int | None:
    """The least number from `low` to `high` from which on something holds. It takes few tries if `start` is near.

    `gives_up` is asked at each failure on the way up, and says that nothing beyond it holds either.

    >>> first(lambda n: n >= 7, 0, 20, start=15), first(lambda n: n >= 7, 0, 20, 0), first(lambda n: False, 0, 20, 3)
    (7, 7, None)
    """
    failing, passing, stride = low - 1, high + 1, 1
    at = min(max(start, low), high)
    while passing - failing > 1:
        failing, passing = (failing, at) if holds(at) else (at, passing)
        if passing > high:
            if failing < high and gives_up(failing):
                return None
            at = min(failing + stride, high)
        elif failing < low:
            at = max(passing - stride, low)
        else:
            at = (failing + passing) // 2
        stride = min(2 * stride, LONGEST_STRIDE)
    return passing if passing <= high else None


class Ladder:
    """`too_far` tells an outcome that more of the same cannot mend, such as a vessel that drains."""

    def __init__(
        self,
        trial: Trial,
        rungs: Sequence[float],
        goal: Goal,
        too_far: Callable[[Assessment], bool] = lambda _: False,
        *,
        is_a_time: bool = False,
        dead_ends: DeadEnds = DeadEnds(),
    ) -> None:
        self.rungs, self._goal, self._too_far, self._is_a_time = rungs, goal, too_far, is_a_time
        self._trial, self._dead_ends = cache(trial), dead_ends
        self._allowed_for: tuple[Guess, ...] = ()

    def look(self, rung: int) -> Assessment:
        return self._trial(self.rungs[rung], False, False)

    def confirm(self, rung: int) -> Assessment:
        return self._trial(self.rungs[rung], True, False)

    def _named(self, rung: int) -> Assessment:
        return found if names_its_guesses(found := self.confirm(rung)) else self._trial(self.rungs[rung], True, True)

    def threshold(self, rung: int, bare: float | None) -> Threshold:
        """For the rung that was recommended."""
        confirmation = self._named(rung)
        return Threshold(
            bare or 0.0, self.rungs[rung], confirmation, confirmation.evidence.guesses or self._allowed_for
        )

    def nearest(self, value: float) -> int:
        return min(range(len(self.rungs)), key=lambda rung: abs(self.rungs[rung] - value))

    def recommend(self, floor: int, start: float, failing_that: Sequence[Standard]) -> int | None:
        """The least rung from `floor` on that reaches the goal, or else the first of the lesser standards."""
        goal, begin = self._goal, self.nearest(start)
        for standard in (goal.has_reserve, goal.is_reached, *failing_that):
            if (rung := self._by_quick_looks(standard, floor, begin)) is None:
                continue
            rung = self._off_the_edge(rung, standard)
            if (sure := self._over_the_guesses(standard, rung, begin)) is not None:
                return sure
            if goal.is_kept(self.confirm(rung)):
                return rung
        return None

    def bare(self, safe: float, quantity: Callable[[float], float] = lambda value: value) -> float | None:
        """The limit below a value that is safe, to 2 % of its `quantity`. None when every rung below is safe too."""
        rising = self.rungs[-1] >= self.rungs[0]
        below = sum(rung < safe if rising else rung > safe for rung in self.rungs)
        kept = first(lambda rung: self._goal.is_kept(self.look(rung)), 0, below - 1, below - 1)
        if kept == 0 or not below:
            return None
        unsafe, safe = (self.rungs[below - 1], safe) if kept is None else self.rungs[kept - 1 : kept + 1]
        while not math.isclose(quantity(safe), quantity(unsafe), rel_tol=PRECISION) and abs(unsafe / safe - 1) > 1e-4:
            middle = (safe + unsafe) / 2
            unsafe, safe = (unsafe, middle) if self._goal.is_kept(self._trial(middle, False, False)) else (middle, safe)
        return safe

    def _least(
        self,
        standard: Standard,
        outcome: Callable[[int], Assessment],
        span: tuple[int, int, int],
        gives_up: Callable[[int], bool],
    ) -> int | None:
        rung = first(lambda rung: standard(outcome(rung)) or self._too_far(outcome(rung)), *span, gives_up)
        return rung if rung is not None and standard(outcome(rung)) else None

    def _by_quick_looks(self, standard: Standard, floor: int, start: int) -> int | None:
        def gives_up(rung: int) -> bool:
            return self._dead_ends.look(self.look(rung))

        top = len(self.rungs) - 1
        while (rung := self._least(standard, self.look, (floor, top, start), gives_up)) is not None and self._is_a_time:
            above = (min(rung + step, top) for step in CHECKED_ABOVE)
            if (unsafe := next((at for at in above if not self._goal.is_kept(self.look(at))), None)) is None:
                break
            floor = start = unsafe + 1
        return rung

    def _off_the_edge(self, rung: int, standard: Standard) -> int:
        """A whole rung lies between the recommended value and the bare limit, where there is room for one."""
        on_the_edge = rung > 0 and not self._goal.is_kept(self.look(rung - 1))
        return rung + 1 if on_the_edge and rung + 1 < len(self.rungs) and standard(self.look(rung + 1)) else rung

    def _over_the_guesses(self, standard: Standard, rung: int, start: int) -> int | None:
        if standard(outcome := self.confirm(rung)):
            return rung
        # What is left may be no matter of degree, such as a grid that cannot resolve a slam.
        is_mild = outcome.verdict is None or outcome.verdict.share_used < WARNING_SHARE / 2
        if is_mild and not (outcome.evidence.rests_on or self._named(rung).evidence.rests_on):
            return None
        failures = [outcome]

        def gives_up(higher: int) -> bool:
            failures.append(self.confirm(higher))
            return self._dead_ends.confirmation(*failures[-2:])

        span = rung + 1, min(rung + MOST_FOR_GUESSES, len(self.rungs) - 1), start - RESERVE_FOR_GUESSES
        if (sure := self._least(standard, self.confirm, span, gives_up)) is None:
            return None
        # The harshest plausible values only just keep the limits there.
        self._allowed_for = self._named(sure - 1).evidence.guesses
        further = range(min(sure + RESERVE_FOR_GUESSES, len(self.rungs) - 1), sure, -1) if self._allowed_for else ()
        return next((at for at in further if standard(self.confirm(at))), sure)
