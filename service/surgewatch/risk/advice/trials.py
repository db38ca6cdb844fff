"""What every search needs: a model, a state, and a way to try something on them."""

from bisect import bisect_left
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from surgewatch.core.arrays import Floats
from surgewatch.core.caching import cached_property
from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.errors import SurgewatchError
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event, Scenario
from surgewatch.network.state import SteadyState
from surgewatch.network.vessel_air import with_air_kept
from surgewatch.risk.advice.change import Change, applied
from surgewatch.risk.advice.goal import Goal, surge_is_ok
from surgewatch.risk.advice.ladder import DeadEnds, Ladder, Threshold, names_its_guesses, round_values
from surgewatch.risk.advice.search import least_safe
from surgewatch.risk.advice.unaltered import Unaltered
from surgewatch.risk.assessment import Assessment, assess, examine, failed, worst_first
from surgewatch.risk.contingencies import Contingency, derive_contingencies, likeness
from surgewatch.risk.evidence import Guess
from surgewatch.risk.pool import Pool, SharedRuns
from surgewatch.transient.setup.grid import travel_times
from surgewatch.transient.setup.timing import choose_time_step

# A recommended time or size is at least this multiple of the bare limit.
LEAST_RESERVE = 1.2
# No stroke or ramp is tried beyond an hour, or beyond this many point updates.
AT_ONCE, LONGEST_MOVE = 0.1, 3600.0
MOST_WORK_OF_A_MOVE = 5e9
_FULL = ("all", "named")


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

    @property
    def in_full(self) -> str:
        return f"{self.action[0].upper()}{self.action[1:]}. {self.sentence}" if self.action else self.sentence


def remedy(
    kind: str,
    subject: str,
    unit: str,
    found: Threshold | None,
    sentence: str,
    moves: Callable[[float], Sequence[Event]] | None = None,
) -> Remedy:
    """`moves` gives the operation for a value."""
    if found is None:
        return Remedy(kind, subject, sentence, helps=False, unit=unit)
    change = Change.by(*moves(found.recommended or AT_ONCE)) if moves else None
    sentence += caveat(found.rests_on)
    return Remedy(kind, subject, sentence, True, unit, found.bare, found.recommended, None, found.rests_on, change)


def caveat(guesses: Sequence[Guess]) -> str:
    by_key: dict[str, list[str]] = {}
    for guess in guesses:
        by_key.setdefault(guess.key.replace("_", " ").replace("npsh", "NPSH"), []).append(guess.element)
    named = [f"{key} of {listed(elements, 3)}" for key, elements in by_key.items()]
    return f" That rests on the guessed {'; '.join(named)}." if named else ""


@dataclass(frozen=True, eq=False)
class Trials:
    """It remembers its runs and its variations, so keep one for as long as the state stands."""

    model: Model
    state: SteadyState
    hydraulics: Hydraulics
    display: Display = field(default_factory=Display)
    check: Callable[[float], None] | None = None
    """Called often while it works; it may raise to abandon the search."""
    demands: Floats | None = None
    """The forecast's, for each of the coming hours, as `Hydraulics.run` takes them."""
    goal: Goal = field(default_factory=Goal)
    timing: Mapping[str, float | None] = field(default_factory=dict)
    """The `duration` and `time_step` with which contingencies are screened."""
    last_answers: dict[Hashable, float] = field(default_factory=dict)
    """Where searches begin. It may outlive the state."""
    in_haste: bool = False
    """A bare limit is bracketed, and not swept for from above."""
    try_guesses: bool = False
    """In `attempt`."""
    name_guesses: bool = False
    """Whether each full judgement says which guesses it rests on. Otherwise `named` finds that out where it is told."""
    pool: Pool = field(default_factory=Pool)
    unaltered: tuple[Unaltered, ...] = ()
    """Of a variation: what it shares with the plant that was screened, and with earlier ones."""
    _runs: SharedRuns[Assessment] = field(default_factory=SharedRuns, init=False)
    _screened: dict[Assessment, SteadyState] = field(default_factory=dict, init=False)
    _earlier: dict[Assessment, SteadyState] = field(default_factory=dict, init=False)
    _variations: dict[Hashable, "Trials"] = field(default_factory=dict, init=False)

    @property
    def time_step(self) -> float:
        return choose_time_step(self.model)

    @property
    def longest_move(self) -> float:
        points = float(travel_times(self.model).sum()) / self.time_step
        return max(min(LONGEST_MOVE, MOST_WORK_OF_A_MOVE / max(points, 1) * self.time_step), 300.0)

    @cached_property
    def contingencies(self) -> dict[str, Contingency]:
        return {found.name: found for found in derive_contingencies(self.model, self.state, **self.timing)}

    def speed(self, pump: str) -> float:
        return float(self.state.speed[self.model.network.links.index[pump]])

    def opening(self, valve: str) -> float:
        return float(self.state.opening[self.model.network.links.index[valve]])

    def flow(self, links: Iterable[str]) -> float:
        return float(sum(abs(self.state.flow[self.model.network.links.index[name]]) for name in links))

    def under(self, conditions: Conditions) -> "Trials":
        return replace(self, state=with_air_kept(self.model, self.state, self.hydraulics.solve(conditions)))

    def changed(self, change: Change) -> "Trials":
        """Raises SurgewatchError when the change leads to no steady state."""
        if not change.elements:
            return self
        if change.outcome not in self._variations:
            model, state = applied(self.model, self.state, change, self.hydraulics)
            sources = (self._screened, self._earlier) if model is self.model and not change.air_volumes else ()
            unaltered = tuple(Unaltered(model, state, screened) for screened in sources)
            self._variations.setdefault(change.outcome, replace(self, model=model, state=state, unaltered=unaltered))
        return self._variations[change.outcome]

    def knowing(self, screened: Iterable[Assessment], made_in: SteadyState | None = None) -> "Trials":
        """These hold in this very state, and need not be simulated again. They may have been made in an earlier one."""
        for known in screened:
            self._screened[known] = made_in or self.state
            self._runs.known.update({self._key(known.contingency, depth): known for depth in _FULL})
        return self

    def screened(self) -> list[Assessment]:
        """Every contingency as `screen` gives it, worst first."""
        twins = {self._key(found, "all"): found for found in self.contingencies.values()}
        for key, found in zip(twins, self.pool.map(lambda one: self._run(one, "named"), twins.values()), strict=True):
            self._runs.known[key] = found
        self._screened.update(dict.fromkeys(map(self.judge, self.contingencies.values()), self.state))
        return sorted(self._screened, key=worst_first)

    def remembering(self, earlier: Mapping[Assessment, SteadyState]) -> "Trials":
        """Screenings of other states of the same model, to which a change may lead back."""
        self._earlier.update(earlier)
        return self

    def as_screened(self, contingency: Contingency, *, or_earlier: bool = False) -> Assessment | None:
        """Of a variation that leaves the contingency as it is, `or_earlier` takes it back to what it was."""
        for unaltered in self.unaltered[: 1 + or_earlier]:
            is_its_own = unaltered.model is self.model and unaltered.state is self.state
            if is_its_own and (found := next(unaltered.matches(contingency), None)):
                return replace(found, contingency=contingency)
        return None

    def known(self, contingency: Contingency) -> Assessment | None:
        """With all the evidence, if that needs no run."""
        return self.judge(contingency) if self._key(contingency, "all") in self._runs.known else None

    def judge(self, contingency: Contingency, fully: bool = True) -> Assessment:
        """As a screening does, or else a quick look, which ends at a limit unless that may have been accepted."""
        if fully:
            return self._run(contingency, "all")
        found = self._run(contingency, "verdict")
        return self.measure(contingency) if not found.is_safe and self.goal.is_accepted(found) else found

    def named(self, found: Assessment) -> Assessment:
        """What `judge` has found in this plant, with the guesses that it rests on."""
        if self.name_guesses or names_its_guesses(found):
            return found
        return self._run(found.contingency, "named")

    def measure(self, contingency: Contingency) -> Assessment:
        """A quick look that goes on to the last peak."""
        found = self._runs.known.get(self._key(contingency, "verdict"))
        return self._run(contingency, "verdict" if found and found.is_safe else "peaks")

    def _key(self, contingency: Contingency, depth: str) -> Hashable:
        return likeness(self.model, contingency), contingency.scenario, depth

    def _run(self, contingency: Contingency, depth: str) -> Assessment:
        found = self._runs.get(self._key(contingency, depth), lambda: self._simulate(contingency, depth))
        return found if _is_called(found, contingency) else replace(found, contingency=contingency)

    def _simulate(self, contingency: Contingency, depth: str) -> Assessment:
        if found := self.as_screened(contingency, or_earlier=depth in _FULL):
            return found
        case = self.model, self.state, contingency
        if depth in _FULL:
            return self.pool.run(assess, *case, progress=self.check, name_guesses=self.name_guesses or depth == "named")
        try:
            return self.pool.run(
                examine, *case, progress=self.check, try_guesses=False, verdict_only=depth == "verdict"
            )
        except SurgewatchError as error:
            return failed(contingency, f"The simulation failed: {error}.")

    def attempt(
        self, events: Sequence[Event], *, to_the_end: bool = False, duration: float | None = None
    ) -> Assessment:
        """Unless `to_the_end`, a run that has crossed a limit is not carried on to its last peak."""
        trial = replace(operation(events), scenario=Scenario(events=tuple(events), duration=duration))
        depth = {"try_guesses": self.try_guesses, "name_guesses": self.name_guesses, "verdict_only": not to_the_end}
        return self.pool.run(examine, self.model, self.state, trial, progress=self.check, **depth)

    def least(
        self, trial: "Setting", lowest: float, start: float, highest: float, of_a_size: DeadEnds | None = None
    ) -> Threshold | None:
        """The bare limit is for the guesses as they are, and the recommended value for their whole ranges.

        Values above the answer are checked too, unless it is the size of a device, which is built as it is advised.
        """
        ladder = Ladder(
            lambda value, fully, named: trial(replace(self, try_guesses=fully, name_guesses=named), value),
            sorted({lowest, *round_values(lowest, highest), min(float(f"{highest:.2g}"), highest)}),
            Goal(dead_band=self.goal.dead_band),
            is_a_time=of_a_size is None,
            dead_ends=of_a_size or DeadEnds(),
        )
        swept = 0.0 if self.in_haste else least_safe(lambda value: trial(self, value), lowest, start, highest)
        if swept is None:
            return None
        floor = min(bisect_left(ladder.rungs, LEAST_RESERVE * swept), len(ladder.rungs) - 1)
        lesser = [surge_is_ok, Goal().is_kept] if of_a_size else [Goal().is_kept]
        if (rung := ladder.recommend(floor, start if self.in_haste else swept, lesser)) is None:
            return None
        bare = (ladder.bare(ladder.rungs[rung]) or 0.0) if self.in_haste else swept
        found = ladder.threshold(rung, bare)
        return found if rung or bare else replace(found, recommended=0.0)

    def shortest(self, events: Callable[[float], Sequence[Event]], start: float = 20.0) -> Threshold | None:
        """The shortest safe duration of a move."""
        return self.least(
            lambda trials, seconds: trials.attempt(events(seconds)), 10 * self.time_step, start, self.longest_move
        )


Setting = Callable[[Trials, float], Assessment]
"""Tries one value of what is searched for."""


def _is_called(found: Assessment, contingency: Contingency) -> bool:
    """An assessment may add to the description, such as "with no restart"."""
    return found.name == contingency.name and found.contingency.description.startswith(contingency.description)


def operation(events: Sequence[Event], description: str = "It") -> Contingency:
    return Contingency("trial", "scenario", description, Scenario(events=tuple(events)))
