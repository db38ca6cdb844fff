"""The cheapest measures that meet the requirements of one cause, and the cheapest of another kind.

Sizes are sought in a few governing load cases. What passes those is verified in all the others, and a load case in
which it fails joins the governing ones. Measures that help without being enough are combined with further ones.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import NamedTuple

from surgewatch.study.protection.candidates import candidates
from surgewatch.study.protection.catalogue import Candidate, Catalogue
from surgewatch.study.protection.costs import Kind
from surgewatch.study.protection.load_cases import Duty, LoadCase, Runs
from surgewatch.study.protection.measures import Design, Measure
from surgewatch.study.protection.requirements import Judge

MOST_ROUNDS = 10
# Measures are added one after another this many times, to this many of the most and of the most cheaply helpful.
MOST_ADDITIONS, KEPT = 4, 2
# A size that fails is followed by one this many rungs up. The ladder is left after so many that gain nothing.
STRIDE, MOST_STALLS = 3, 2
# A shortfall has to fall to these shares for a measure to count as helpful, and for a larger size to count as a gain.
HELPFUL, GAIN = 0.95, 0.8
# After one addition, two, and more: the multiple of the best design's cost up to which a runner-up is sought.
DEAREST = (math.inf, 2.5, 1.0)


class Pick(NamedTuple):
    candidate: Candidate
    rung: int

    @property
    def measures(self) -> tuple[Measure, ...]:
        return self.candidate.rungs[self.rung]

    @property
    def cost(self) -> float:
        return sum(measure.cost for measure in self.measures)


Key = tuple[str, str]
Choice = Mapping[Key, Pick]


def _key(candidate: Candidate) -> Key:
    """Two strokes of one valve exclude each other, as two vessels at one node do."""
    return candidate.kind.removeprefix("two_stage_"), candidate.place


def measures_of(choice: Choice) -> tuple[Measure, ...]:
    return tuple(measure for pick in choice.values() for measure in pick.measures)


def family_of(choice: Choice) -> frozenset[Kind]:
    """A design with another check valve is not another design."""
    kinds = frozenset(pick.candidate.kind for pick in choice.values())
    return kinds - {"check_valve"} or kinds


class Search:
    def __init__(self, judge: Judge, catalogue: Catalogue, base: Design, governing: Sequence[LoadCase]) -> None:
        """`base` is what has been chosen for other causes."""
        self._judge, self._catalogue, self._base = judge, catalogue, base
        self.governing = list(governing)
        self.attempts: list[Choice] = []
        """Those that helped, and were not enough."""
        self.kinds_tried: set[Kind] = set()
        self.ran_out = False
        self._tried_alone: set[Key] = set()
        self._found: dict[frozenset[Kind], Choice] = {}
        self._deadline, self._at_most, self._additions_made = 0.0, math.inf, 0

    def cheapest(
        self, duties: Sequence[Duty], work: float, seeds: Sequence[Choice] = (), *, at_most: float = math.inf
    ) -> list[Choice]:
        """Up to two choices that are verified in `duties`, the cheaper first. After `work`, nothing new is tried."""
        self._deadline, self._at_most, verified = self._judge.runs.work + work, at_most, []
        for _ in range(MOST_ROUNDS):
            self._found = {}
            for seed in seeds:
                self._mend(seed)
            self._explore()
            seeds, failure = sorted(self._found.values(), key=self.cost), None
            left = self._deadline - self._judge.runs.work
            for choice in seeds[:2]:
                if failure := self._judge.first_failure(self.design(choice), duties):
                    self.attempts.append(choice)
                    break
                verified.append(choice)
            if failure is None:
                break
            self.governing.append(failure)
            self._deadline = self._judge.runs.work + left
        by_family = {family_of(choice): choice for choice in sorted(verified, key=self.cost, reverse=True)}
        return sorted(by_family.values(), key=self.cost)[:2]

    def design(self, choice: Choice) -> Design:
        return self._base.plus(measures_of(choice))

    def passes(self, choice: Choice) -> bool:
        design = self.design(choice)
        return not any(self._judge.shortfall(design, load) for load in self.governing)

    def cost(self, choice: Choice) -> float:
        return self.design(choice).cost - self._base.cost

    def _price_to_beat(self, family: frozenset[Kind] | None = None) -> float:
        """That of the runner-up, or of the best of this family."""
        costs = {its: self.cost(choice) for its, choice in self._found.items()}
        best, second, *_ = sorted([*costs.values(), math.inf, math.inf])
        dearest = DEAREST[min(self._additions_made, len(DEAREST) - 1)]
        limit = min(second, self._at_most, dearest * best if best else math.inf)
        return min(limit, costs.get(family, limit)) if family is not None else limit

    def _keep(self, choice: Choice) -> None:
        family = family_of(choice)
        if self.cost(choice) < (self.cost(self._found[family]) if family in self._found else self._at_most):
            self._found[family] = choice

    def _mend(self, choice: Choice) -> None:
        """What passed before the last load case was added may pass again with one measure a little larger."""
        if self.passes(choice):
            self._keep(self._trimmed(choice))
            return
        for step in (1, 2, 4):
            for key, (candidate, rung) in choice.items():
                if rung + step < len(candidate.rungs) and self.passes(
                    larger := {**choice, key: Pick(candidate, rung + step)}
                ):
                    self._keep(larger)
                    return
        companions = {_key(one): Pick(one, one.start) for pick in choice.values() for one in pick.candidate.companions}
        if companions.keys() - choice.keys():
            self._mend({**companions, **choice})

    def _shortfalls(self, choice: Choice) -> dict[LoadCase, float]:
        """The finer grid is left out while the usual one shows a failure."""
        design = self.design(choice)
        usual = {
            load: self._judge.shortfall(design, load) for load in self.governing if not (load.fine or load.screened)
        }
        if any(usual.values()):
            return usual
        return {load: self._judge.shortfall(design, load) for load in self.governing}

    def _explore(self) -> None:
        if self.passes({}):
            self._found = {frozenset(): {}}
            return
        level: list[Choice] = [{}]
        self._additions_made = 0
        while self._additions_made < MOST_ADDITIONS:
            grown = [better for choice in level for better in self._additions(choice)]
            if self._judge.runs.work > self._deadline:
                return
            self._additions_made += 1
            level = self._most_promising(grown)

    def _additions(self, choice: Choice) -> list[Choice]:
        """Keeps those with which it passes, and returns those that only help."""
        shortfalls, design = self._shortfalls(choice), self.design(choice)
        lead = max(shortfalls, key=shortfalls.__getitem__)
        response = self._judge.runs.response(design, lead)
        helpful = []
        new = candidates(self._catalogue, lead.duty, response, self._judge.excess(response, lead))
        # One that was sized for itself alone may have to be larger now.
        tried = [*(pick.candidate for pick in choice.values() if response.faults), *new]
        ahead = () if self._judge.runs.is_cheap(lead.duty) else tried
        with self._judge.runs.foreseeing(lambda runs, one: self._on(runs)._sized(choice, one, lead), ahead):
            for candidate in tried:
                if self._judge.runs.work > self._deadline:
                    self.ran_out = True
                    break
                if (sized := self._sized(choice, candidate, lead)) is None:
                    continue
                left = self._judge.shortfall(self.design(sized), lead)
                if not left and self.passes(sized):
                    self._keep(self._trimmed(sized, _key(candidate)))
                    # What only the remaining trouble has suggested may do without the rest.
                    alone = None if _key(candidate) in self._tried_alone else self._sized({}, candidate, lead)
                    if alone and self.passes(alone):
                        self._keep(self._trimmed(alone, _key(candidate)))
                elif left < HELPFUL * shortfalls[lead]:
                    helpful.append(sized)
                    self.attempts.append(sized)
        return helpful

    def _on(self, runs: Runs) -> "Search":
        """As it stands now, for another thread to look ahead with."""
        other = copy(self)
        other._judge, other._found = self._judge.on(runs), dict(self._found)
        other.kinds_tried, other._tried_alone = set(), set()
        return other

    def _most_promising(self, grown: Sequence[Choice]) -> list[Choice]:
        distinct = {frozenset(measures_of(one)): one for one in grown if self.cost(one) < self._price_to_beat()}
        if not distinct:
            return []
        before = sum(self._shortfalls({}).values())
        left = {key: sum(self._shortfalls(choice).values()) for key, choice in distinct.items()}
        extra = {key: max(self.cost(choice), 1.0) for key, choice in distinct.items()}
        cheaply = sorted(left, key=lambda key: (left[key] - before) / extra[key])[:KEPT]
        most = sorted(left, key=lambda key: (left[key], extra[key]))[:KEPT]
        return [distinct[key] for key in dict.fromkeys(key for pair in zip(most, cheaply, strict=True) for key in pair)]

    def _sized(self, choice: Choice, candidate: Candidate, lead: LoadCase) -> Choice | None:
        """With the candidate in the first size that passes, or else in the one beyond which it gains nothing."""
        key = _key(candidate)
        companions = {_key(companion): Pick(companion, companion.start) for companion in candidate.companions}
        rungs = self._affordable(choice, candidate)
        if not rungs:
            return None
        self.kinds_tried.add(candidate.kind)
        if not choice:
            self._tried_alone.add(key)
        in_order = [lead, *(load for load in self.governing if load != lead)]
        rung, stalls, best, best_score = min(max(candidate.start, rungs[0]), rungs[-1]), 0, None, (0, math.inf)
        while True:
            trial = {**companions, **choice, key: Pick(candidate, rung)}
            design = self.design(trial)
            # The fewer load cases are left after the first that fails, the better.
            failures = (
                (-number, short)
                for number, load in enumerate(in_order)
                if (short := self._judge.shortfall(design, load))
            )
            if (score := next(failures, None)) is None:
                return trial
            if score < (best_score[0], GAIN * best_score[1]):
                best, best_score, stalls = trial, score, 0
            else:
                stalls += 1
            if rung == rungs[-1] or stalls == (1 if candidate.kind in ("air_valve", "relief_valve") else MOST_STALLS):
                return best
            rung = min(rung + STRIDE, rungs[-1])

    def _affordable(self, choice: Choice, candidate: Candidate) -> list[int]:
        """The rungs that could still win. None is smaller than what stands in its place already."""
        key, present = _key(candidate), self.design(choice).measures
        limit = self._price_to_beat(family_of({**choice, key: Pick(candidate, 0)}))
        return [
            rung
            for rung, measures in enumerate(candidate.rungs)
            if self.cost({**choice, key: Pick(candidate, rung)}) < limit
            and not set(measures) <= set(present)
            and not any(_is_smaller(new, old) for new in measures for old in present)
        ]

    def _trimmed(self, choice: Choice, newest: Key | None = None) -> Choice:
        """Each measure in turn is dropped if it is not needed, and otherwise made as small as passes."""
        for key in sorted(choice, key=lambda key: (key != newest, -choice[key].cost)):
            others = {other: pick for other, pick in choice.items() if other != key}
            if key != newest and others and self.passes(others):
                choice = others
                continue
            candidate, rung = choice[key]
            least = least_rung(lambda lower: self.passes({**others, key: Pick(candidate, lower)}), rung)  # noqa: B023
            choice = {**choice, key: Pick(candidate, least)}
        return choice


def _is_smaller(new: Measure, old: Measure) -> bool:
    same_place = (new.table, new.name) == (old.table, old.name)
    return same_place and (new.size, new.values.get("start_time", 0)) < (old.size, old.values.get("start_time", 0))


def least_rung(passes: Callable[[int], bool], passing: int) -> int:
    """Comes down from one that passes in growing steps, and then halves the gap.

    >>> least_rung(lambda rung: rung >= 4, 17), least_rung(lambda rung: True, 5)
    (4, 0)
    """
    failing, step = -1, 1
    while passing - failing > 1:
        rung = max(passing - step, 0) if failing < 0 else (passing + failing) // 2
        if passes(rung):
            passing, step = rung, 2 * step
        else:
            failing = rung
    return passing
