"""Designing the protection of a whole system: cause by cause, and then verified as one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from surgewatch.network.model import Model
from surgewatch.risk.assessment import assess
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.risk.pool import Pool
from surgewatch.study.protection.catalogue import Catalogue
from surgewatch.study.protection.costs import Costs
from surgewatch.study.protection.hazards import Cause, Exposure, causes, exposures, is_hazard, nearest_first, nodes_of
from surgewatch.study.protection.load_cases import FASTER, Duty, LoadCase, Runs
from surgewatch.study.protection.measures import Design, protected
from surgewatch.study.protection.protection import Cure, Protection, Verification
from surgewatch.study.protection.remainder import compare, to_audit, uncured
from surgewatch.study.protection.requirements import (
    AT_THE_ESTIMATES,
    CURED,
    NO_WORSE,
    OK,
    TIGHT,
    WITHIN_LIMITS,
    Judge,
    Requirement,
)
from surgewatch.study.protection.search import Choice, Search, family_of, measures_of
from surgewatch.study.survey import Outcome, Survey

# In point updates: for all the searches, for one, and for running the other contingencies again with the design.
WORK, MOST_WORK_OF_A_CAUSE, WORK_OF_THE_AUDIT = 1e11, 2e10, 6e10
# A cause is not begun with work for fewer runs than this.
FEWEST_RUNS = 40
# The share of a cause's work that goes to a full cure, and to each lesser aim after that.
FIRST_SHARE, LATER_SHARE = 0.7, 0.3
# While a cause is cured, this many other duties nearby are watched. The audit of the whole design has the rest.
NEIGHBOURS, CHEAP_NEIGHBOURS = 3, 24
MOST_SEEDS, MOST_REPAIRS = 4, 3
# A surge that cannot be cured is eased if that leaves no more than this share of its overrun. The design may then leave
# this multiple of the least that was reached, or this share of what there was, since the last of it is dear.
WORTH_EASING, NEARLY_AS_GOOD, NEGLIGIBLE = 0.35, 1.3, 0.05
SEARCHING = 0.8


def design_protection(
    model: Model,
    survey: Survey,
    costs: Costs,
    progress: Callable[[float], None] | None = None,
    *,
    effort: float = 1.0,
    pool: Pool | None = None,
) -> Protection:
    """`effort` multiplies the work that may be spent. `progress` is told the share done, and may raise."""
    return _Designer(model, survey, costs, progress or (lambda _: None), effort, pool).protection()


def _design_of(cures: Sequence[Cure]) -> Design:
    return Design().plus(measure for cure in cures for measure in cure.measures)


class _Designer:
    def __init__(
        self,
        model: Model,
        survey: Survey,
        costs: Costs,
        progress: Callable[[float], None],
        effort: float,
        pool: Pool | None,
    ) -> None:
        self._model, self._survey, self._costs, self._progress, self._effort = model, survey, costs, progress, effort
        self._done, self._towards = 0.0, 0.0
        self._runs = Runs(model, self._after_a_run, pool)
        self._judge = Judge(self._runs)
        self._catalogue = Catalogue(model, (operating.state for operating in survey.states), costs)
        self._exposures = exposures(self._runs, survey)
        self._cures: list[Cure] = []
        self._searches: dict[str, Search] = {}
        """By contingency. A hazard that has none was beyond the work."""

    def _after_a_run(self) -> None:
        """How many runs a search will take is not known, so each covers a part of what is left of its share."""
        self._done += (self._towards - self._done) / 50
        self._progress(self._done)

    @property
    def _duties(self) -> list[Duty]:
        return list(dict.fromkeys(duty for exposure in self._exposures for duty in exposure.judged))

    def protection(self) -> Protection:
        self._treat(list(causes(self._model, self._exposures)))
        self._drop_what_is_spare()
        added = list(self._added_closures())
        self._exposures += added
        self._treat(list(causes(self._model, added)))
        self._towards = 1.0
        audited = to_audit(self._judge, _design_of(self._cures), self._exposures, self._effort * WORK_OF_THE_AUDIT)
        failures = self._repaired(audited)
        design = _design_of(self._cures)
        model = protected(self._model, design)
        comparisons = compare(self._runs, design, model, self._exposures, audited)
        left = uncured(self._judge, design, self._exposures, comparisons, self._searches, failures)
        failing = {failure.duty for failure in failures}
        runner_up = self._runner_up([duty for duty in audited if duty not in failing])
        verification = self._verification(design, audited)
        self._progress(1.0)
        return Protection(design, runner_up, tuple(self._cures), self._costs, model, comparisons, left, verification)

    def _treat(self, found: Sequence[Cause]) -> None:
        """The worst causes that the work allows. Strokes and starts are cheap and go first; a general failure last."""
        affordable, work = [], self._effort * WORK - self._runs.work
        for cause in found:
            if (least := FEWEST_RUNS * self._runs.work_of_a_run(cause.duties[0])) <= work:
                affordable.append(cause)
                work -= least
        for number, cause in enumerate(sorted(affordable, key=lambda its: its.stations)):
            left = len(affordable) - number
            self._towards = self._done + (SEARCHING - self._done) / left
            share = min((self._effort * WORK - self._runs.work) / left, self._effort * MOST_WORK_OF_A_CAUSE)
            self._cure(cause, max(share, FEWEST_RUNS * self._runs.work_of_a_run(cause.duties[0])))

    def _cure(self, cause: Cause, work: float) -> None:
        """In full, or else as far as the best attempts have shown to be possible."""
        own = cause.duties
        duties = [*own, *self._neighbours(own)]
        governing = [LoadCase(own[0]), LoadCase(own[0], corner=0, pace=FASTER), LoadCase(own[0], corner=1)]
        search = Search(self._judge, self._catalogue, _design_of(self._cures), governing)
        self._searches |= dict.fromkeys(cause.names, search)
        self._require(own, CURED)
        choices = search.cheapest(duties, FIRST_SHARE * work)
        if choices:
            tight = self._much_cheaper(search, choices, own, duties)
            choices = tight or self._with_room_for_ok(search, choices, own, duties, LATER_SHARE * work)
        else:
            best = self._best_attempts(search, own[0])
            for requirement in self._lesser_aims(search, best, own):
                self._require(own, requirement)
                seeds = [choice for choice in ({}, *best) if search.passes(choice)]
                if seeds and (choices := search.cheapest(duties, LATER_SHARE * work, seeds)):
                    break
        if not choices:
            self._require(own, NO_WORSE)
        elif choices[0]:
            self._cures.append(_as_cure(cause.names, choices, _guesses(cause)))

    def _much_cheaper(
        self, search: Search, choices: list[Choice], own: Sequence[Duty], duties: Sequence[Duty]
    ) -> list[Choice]:
        """With a near miss in front, if that keeps the limits for half the money. Empty if there is none."""
        self._require(own, TIGHT)
        at_most = search.cost(choices[0]) / max(2.0, 1 + self._costs.premium_for_ok)
        seeds = [choice for choice in search.attempts if search.cost(choice) < at_most and search.passes(choice)]
        ran_out, cheaper = search.ran_out, search.cheapest(duties, -1.0, seeds, at_most=at_most) if seeds else []
        search.ran_out = ran_out
        self._require(own, TIGHT if cheaper else CURED)
        return _ranked(search, cheaper[0], [*cheaper, *choices]) if cheaper else []

    def _with_room_for_ok(
        self, search: Search, choices: list[Choice], own: Sequence[Duty], duties: Sequence[Duty], work: float
    ) -> list[Choice]:
        """A design that screening would not warn of goes first, if it costs little more."""
        # Where the supply is lost it warns whatever is built.
        outcomes = (item for exposure in self._exposures for item in exposure.duties.items())
        lost = {duty for duty, outcome in outcomes if outcome.assessment.evidence.supply_lost}
        self._require([duty for duty in own if duty not in lost], OK)
        at_most = (1 + self._costs.premium_for_ok) * search.cost(choices[0]) + 1e-6
        ran_out, better = search.ran_out, search.cheapest(duties, work, choices[:1], at_most=at_most)
        search.ran_out = ran_out
        self._require(own, CURED)
        return _ranked(search, [*better, *choices][0], [*better, *choices])

    def _require(self, duties: Sequence[Duty], requirement: Requirement) -> None:
        self._judge.requirements |= dict.fromkeys(duties, requirement)

    def _best_attempts(self, search: Search, duty: Duty) -> list[Choice]:
        def badness(choice: Choice) -> tuple[bool, float, float]:
            response = self._runs.response(search.design(choice), LoadCase(duty), whole=True)
            return bool(response.faults) or response.verdict is None, response.overrun(), response.share_used

        distinct = {frozenset(measures_of(choice)): choice for choice in search.attempts}
        return sorted(distinct.values(), key=badness)[:MOST_SEEDS]

    def _lesser_aims(self, search: Search, best: Sequence[Choice], duties: Sequence[Duty]) -> Iterator[Requirement]:
        def overrun(choice: Choice) -> float:
            responses = (self._runs.response(search.design(choice), LoadCase(duty), whole=True) for duty in duties)
            return max(response.overrun() for response in responses)

        yield WITHIN_LIMITS
        yield AT_THE_ESTIMATES
        before = overrun({})
        for choice in best[:2]:
            if before and (least := overrun(choice)) <= WORTH_EASING * before:
                yield Requirement(1.0, overrun=max(NEARLY_AS_GOOD * least, NEGLIGIBLE * before))

    def _neighbours(self, own: Sequence[Duty]) -> list[Duty]:
        """The other duties, the nearest first. A hazard that is still to be treated is left to its own search."""

        hazards = {duty for exposure in self._exposures if exposure.is_hazard for duty in exposure.duties}
        left_out = {*own, *(hazards - self._judge.requirements.keys())}
        others = [duty for duty in self._duties if duty not in left_out]
        others = nearest_first(self._model, others, nodes_of(self._model, own[0]))
        return others[: CHEAP_NEIGHBOURS if self._runs.is_cheap(own[0]) else NEIGHBOURS]

    def _added_closures(self) -> Iterator[Exposure]:
        """A pipe that is given a closing time has a valve from then on, which can also be shut in other states."""
        model = protected(self._model, _design_of(self._cures))
        if not (added := model.valves.keys() - self._model.valves.keys()):
            return
        known = {(duty.state, duty.contingency.elements) for duty in self._duties}
        for name in sorted(added):
            link, flowing = model.network.links.index[name], self._survey.states
            # With the most flow in either direction.
            for operating in dict.fromkeys(end(flowing, key=lambda its: its.state.flow[link]) for end in (max, min)):
                found = (its for its in derive_contingencies(model, operating.state) if its.elements == (name,))
                if (closure := next(found, None)) and (operating.state, (name,)) not in known:
                    assessed = self._runs.pool.run(assess, model, operating.state, closure)
                    outcome = Outcome(operating, assessed, guesses_tried=True)
                    duties = {Duty(operating.state, closure): outcome}
                    yield Exposure(closure.name, duties, is_hazard(model, outcome.assessment), is_new=True)

    def _drop_what_is_spare(self) -> None:
        """A later cure may have made an earlier one needless, as a vessel does a soft start."""
        for cure in self._cures[:-1]:
            others = [other for other in self._cures if other is not cure]
            own = [duty for exposure in self._exposures if exposure.name in cure.names for duty in exposure.duties]
            if self._judge.first_failure(_design_of(others), [*own, *self._neighbours(own)]) is None:
                self._cures = others

    def _repaired(self, duties: Sequence[Duty]) -> list[LoadCase]:
        """The load cases in which the whole design fails, after more measures have been sought for the first few."""
        tried: set[Duty] = set()
        for _ in range(MOST_REPAIRS):
            failure = self._judge.first_failure(_design_of(self._cures), [its for its in duties if its not in tried])
            if failure is None:
                break
            tried.add(failure.duty)
            search = Search(self._judge, self._catalogue, _design_of(self._cures), [failure])
            work = self._effort * FEWEST_RUNS * self._runs.work_of_a_run(failure.duty)
            if (choices := search.cheapest([failure.duty, *self._neighbours([failure.duty])], work)) and choices[0]:
                names = tuple(exposure.name for exposure in self._exposures if failure.duty in exposure.duties)
                self._cures.append(_as_cure(names, choices, ()))
        return list(self._judge.failures(_design_of(self._cures), duties))

    def _runner_up(self, duties: Sequence[Duty]) -> Design | None:
        replaceable = [cure for cure in self._cures if cure.second_best]
        for cure in sorted(replaceable, key=lambda its: -Design(its.measures).cost)[:2]:
            second = replace(cure, measures=cure.second_best or ())
            design = _design_of([second if its is cure else its for its in self._cures])
            if self._judge.first_failure(design, duties) is None:
                return design
        return None

    def _verification(self, design: Design, duties: Sequence[Duty]) -> Verification:
        water: dict[str, float] = {}
        for duty in filter(lambda duty: self._judge.concerns(design, duty), duties):
            for load in self._judge.usual_cases(design, duty):
                for name, share in self._runs.response(design, load).water_left.items():
                    water[name] = min(share, water.get(name, 1.0))
        cut_short = tuple(name for name, search in self._searches.items() if search.ran_out)
        states = len({duty.state for duty in duties})
        return Verification(self._runs.count, states, tuple(sorted(self._runs.refinements)), water, cut_short)


def _ranked(search: Search, best: Choice, others: Sequence[Choice]) -> list[Choice]:
    return [best, *sorted((other for other in others if family_of(other) != family_of(best)), key=search.cost)]


def _as_cure(names: tuple[str, ...], choices: Sequence[Choice], rests_on: tuple[str, ...]) -> Cure:
    return Cure(names, measures_of(choices[0]), measures_of(choices[1]) if len(choices) > 1 else None, rests_on)


def _guesses(cause: Cause) -> tuple[str, ...]:
    """Empty if any of its contingencies is critical whatever they are."""
    phrases: list[str] = []
    for exposure in cause.exposures:
        if (sensitivity := next(iter(exposure.duties.values())).assessment.evidence.rests_on) is None:
            return ()
        phrases += sensitivity.phrases
    return tuple(dict.fromkeys(phrases))
