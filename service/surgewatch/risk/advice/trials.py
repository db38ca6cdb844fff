"""What every search needs: a model, a state, and a way to try something on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from surgewatch.core.arrays import Floats
from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event, Scenario
from surgewatch.network.state import SteadyState
from surgewatch.network.vessel_air import with_air_kept
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.search import Threshold, least_safe, until_ok
from surgewatch.risk.assessment import Assessment, examine
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.evidence import Guess
from surgewatch.transient.setup.grid import travel_times
from surgewatch.transient.setup.timing import choose_time_step

# The share of the room to a limit that a recommended value may use, with and without guesses behind the surge.
SHARE_WITH_GUESSES, SHARE_WITHOUT_GUESSES = 0.8, 0.9
DECISIVE_GUESSES = {"wave_speed", "inertia", "kind", "material", "wall_thickness"}
# No stroke or ramp is tried beyond an hour, or beyond this many point updates.
LONGEST_MOVE = 3600.0
MOST_WORK_OF_A_MOVE = 5e9


@dataclass(frozen=True, eq=False)
class Remedy:
    """One answer. Values are in SI; both are None where nothing is safe, and where the answer is no number."""

    kind: str
    subject: str
    sentence: str
    helps: bool = True
    unit: str = ""
    """The suffix of the values' JSON keys."""
    bare: float | None = None
    recommended: float | None = None
    action: str | None = None
    """Such as "stop pump P2", where the sentence tells an outcome and gives no order."""
    rests_on: tuple[Guess, ...] = ()
    change: Change | None = None
    """What what-if is to be asked."""
    clears: bool = False
    """Once it is followed, the alarm ends."""
    restores: bool = False
    """It undoes what has changed from the normal."""


def remedy(kind: str, subject: str, unit: str, found: Threshold | None, sentence: str) -> Remedy:
    if found is None:
        return Remedy(kind, subject, sentence, helps=False, unit=unit)
    values = found.bare, found.recommended
    return Remedy(kind, subject, sentence + caveat(found), True, unit, *values, rests_on=found.rests_on)


def caveat(found: Threshold) -> str:
    guesses = [f"{guess.key} of {guess.element}" for guess in found.rests_on]
    return f" That rests on the guessed {listed(guesses)}." if guesses else ""


@dataclass(frozen=True, eq=False)
class Trials:
    model: Model
    state: SteadyState
    hydraulics: Hydraulics
    display: Display = field(default_factory=Display)
    check: Callable[[float], None] | None = None
    """Called often while it works; it may raise to abandon the search."""
    demands: Floats | None = None
    """The forecast's, for each of the coming hours, as `Hydraulics.run` takes them."""
    try_guesses: bool = False

    @property
    def time_step(self) -> float:
        return choose_time_step(self.model)

    @property
    def longest_move(self) -> float:
        points = float(travel_times(self.model).sum()) / self.time_step
        return max(min(LONGEST_MOVE, MOST_WORK_OF_A_MOVE / max(points, 1) * self.time_step), 300.0)

    def under(self, conditions: Conditions) -> "Trials":
        return replace(self, state=with_air_kept(self.model, self.state, self.hydraulics.solve(conditions)))

    def attempt(self, events: Sequence[Event], *, to_the_end: bool = False) -> Assessment:
        """Unless `to_the_end`, a run that has crossed a limit is not carried on to its last peak."""
        trial = Contingency("trial", "scenario", "It", Scenario(events=tuple(events)))
        return examine(
            self.model, self.state, trial, self.check, try_guesses=self.try_guesses, verdict_only=not to_the_end
        )

    def least(self, trial: "Setting", lowest: float, start: float, highest: float) -> Threshold | None:
        """The bare limit is for the guesses as they are, and the recommended value for their whole ranges."""
        guessed = any(assumption.parameter in DECISIVE_GUESSES for assumption in self.model.assumptions)
        share = SHARE_WITH_GUESSES if guessed else SHARE_WITHOUT_GUESSES
        found = least_safe(partial(trial, self), lowest, start, highest, share)
        return found and until_ok(found, partial(trial, replace(self, try_guesses=True)), lowest, highest)

    def shortest(self, events: Callable[[float], Sequence[Event]], start: float = 20.0) -> Threshold | None:
        """The shortest safe duration of a move."""
        return self.least(
            lambda trials, seconds: trials.attempt(events(seconds)), 10 * self.time_step, start, self.longest_move
        )


Setting = Callable[[Trials, float], Assessment]
"""Tries one value of what is searched for."""
