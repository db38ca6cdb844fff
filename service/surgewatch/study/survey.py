"""Every contingency in its governing states."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest

from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.network.model import Model
from surgewatch.risk.assessment import Assessment, Rank, assess, worst_first
from surgewatch.risk.contingencies import Contingency, derive_contingencies, likeness
from surgewatch.risk.pool import Pool
from surgewatch.risk.resolution import work_of_a_run
from surgewatch.study.operating_state import OperatingState, share_of_time
from surgewatch.study.state_search import StateSearch, StateTable
from surgewatch.transient.setup.timing import event_links

# Work is counted in point updates, so that the result does not depend on the machine. A core does 5e8 a second.
SEARCH_WORK, GUESSES_WORK = 2.2e10, 1e10
# No contingency gets more, however few there are; and this much is spent even after the search has ended.
MOST_WORK_OF_ONE, SPARE_WORK = 3e9, 4e8
# Trying the guesses takes about this many runs.
RUNS_OF_GUESSES = 4
LEAST_WORK_OF_A_RUN = 5e6


@dataclass(frozen=True, eq=False)
class Outcome:
    """A contingency in one state."""

    operating: OperatingState
    assessment: Assessment
    guesses_tried: bool = False
    """Otherwise it is a quick look, which has the figures and findings but cannot earn an "ok"."""


@dataclass(frozen=True, eq=False)
class Risk:
    """A contingency over all the states."""

    outcomes: tuple[Outcome, ...]
    """In every state that was run, worst first."""
    possible: tuple[OperatingState, ...]
    """The states in which it can happen."""
    critical: tuple[OperatingState, ...] = ()
    """Those in which it is critical. States that were not run are judged by the most similar one that was."""

    @property
    def name(self) -> str:
        return self.worst.assessment.name

    @property
    def worst(self) -> Outcome:
        return self.outcomes[0]

    @property
    def severity(self) -> Severity:
        found = self.worst.assessment.severity
        return "warning" if found == "ok" and (self.critical or not self.guesses_tried) else found

    @property
    def guesses_tried(self) -> bool:
        return any(outcome.guesses_tried for outcome in self.outcomes)

    @property
    def margin(self) -> float | None:
        return min((found for found in (self.upper_margin, self.lower_margin) if found is not None), default=None)

    @property
    def upper_margin(self) -> float | None:
        verdicts = (outcome.assessment.verdict for outcome in self.outcomes)
        return min((verdict.upper.margin for verdict in verdicts if verdict), default=None)

    @property
    def lower_margin(self) -> float | None:
        verdicts = (outcome.assessment.verdict for outcome in self.outcomes)
        return min((verdict.lower.margin for verdict in verdicts if verdict), default=None)

    @property
    def length_past_limit(self) -> float:
        return max(outcome.assessment.length_past_limit for outcome in self.outcomes)

    @property
    def finding_kinds(self) -> frozenset[str]:
        return frozenset(finding.kind for outcome in self.outcomes for finding in outcome.assessment.findings)

    @property
    def share(self) -> float:
        """Of the time, in which it can happen."""
        return share_of_time(self.possible)

    @property
    def share_critical(self) -> float:
        return share_of_time(self.critical)

    @property
    def worst_ordinary(self) -> Outcome | None:
        return next((outcome for outcome in self.outcomes if outcome.operating.ordinary), None)

    @property
    def not_run(self) -> tuple[OperatingState, ...]:
        run = {outcome.operating for outcome in self.outcomes}
        return tuple(operating for operating in self.possible if operating not in run)

    @property
    def governing(self) -> tuple[Outcome, ...]:
        """The worst, and those with the least upper margin, the least lower one and the most main past a limit."""
        judged = [(outcome, verdict) for outcome in self.outcomes if (verdict := outcome.assessment.verdict)]
        figures = [(found.upper.margin, found.lower.margin, -found.length_past_limit) for _, found in judged]
        extremes = (judged[column.index(min(column))][0] for column in zip(*figures, strict=True))
        return tuple(dict.fromkeys([self.worst, *extremes]))


@dataclass(frozen=True, eq=False)
class Survey:
    states: tuple[OperatingState, ...]
    risks: Mapping[str, Risk]
    """By contingency, worst first."""


def survey(
    model: Model,
    states: Sequence[OperatingState],
    *,
    effort: float = 1.0,
    duration: float | None = None,
    time_step: float | None = None,
    pool: Pool | None = None,
    progress: Callable[[float], None] | None = None,
) -> Survey:
    """`effort` multiplies the work that may be spent, and infinity runs every contingency in every state.

    Each contingency is run at least once, whatever that costs. `progress` is told the share done, and may raise.
    """
    table, groups = StateTable(model, states), _occurrences(model, states, duration, time_step)
    work = effort * min(SEARCH_WORK / max(len(groups), 1), MOST_WORK_OF_ONE)
    pool, tell = pool or Pool(), progress or (lambda _: None)
    searched = pool.map(lambda twins: _search(table, twins[0], work, effort, pool), groups, lambda s: tell(0.6 * s))
    wanted = _worth_guesses(model, searched, effort * GUESSES_WORK)

    def with_guesses(outcome: Outcome) -> Outcome:
        found = pool.run(assess, model, outcome.operating.state, outcome.assessment.contingency)
        return Outcome(outcome.operating, found, guesses_tried=True)

    tried = dict(zip(wanted, pool.map(with_guesses, wanted, lambda share: tell(0.6 + 0.4 * share)), strict=True))
    rows = {operating: row for row, operating in enumerate(states)}
    risks = [
        _as_twin(risk, [tried.get(outcome, outcome) for outcome in risk.outcomes], twin, rows)
        for risk, twins in zip(searched, groups, strict=True)
        for twin in twins
    ]
    return Survey(tuple(states), {risk.name: risk for risk in sorted(risks, key=_risk_rank)})


def urgency(risk: Risk) -> tuple[int, bool]:
    """What is critical on an ordinary day comes before what needs a state that has not been seen."""
    return -SEVERITY_RANK[risk.severity], not any(operating.ordinary for operating in risk.critical)


def work_done(model: Model, assessment: Assessment) -> float:
    """Roughly, with the end state and the judging."""
    if assessment.time_step is None:
        return LEAST_WORK_OF_A_RUN
    return LEAST_WORK_OF_A_RUN + 1.3 * work_of_a_run(model, assessment.time_step, assessment.duration)


def _occurrences(
    model: Model, states: Sequence[OperatingState], duration: float | None, time_step: float | None
) -> list[list[dict[int, Contingency]]]:
    """Each contingency by the row of the state, grouped with those that are the same in every state."""
    by_name: dict[str, dict[int, Contingency]] = defaultdict(dict)
    for row, operating in enumerate(states):
        for contingency in derive_contingencies(model, operating.state, duration=duration, time_step=time_step):
            by_name[contingency.name][row] = contingency
    alike = defaultdict(list)
    for found in by_name.values():
        alike[tuple((row, likeness(model, contingency)) for row, contingency in found.items())].append(found)
    return list(alike.values())


def _search(table: StateTable, occurrences: dict[int, Contingency], work: float, effort: float, pool: Pool) -> Risk:
    search, spent, spare = StateSearch(table, occurrences), 0.0, min(work, effort * SPARE_WORK)
    found: dict[int, Assessment] = {}
    stages = (search.rows(), work, 1), (search.suspect_rows(), 2 * work, 2), (search.other_rows(), spare, 1)
    for rows, most, fewest in stages:
        # The next run is taken to cost as much as those before it.
        while (len(found) < fewest or spent * (1 + 1 / len(found)) <= most) and (row := next(rows, None)) is not None:
            found[row] = pool.run(assess, table.model, table.states[row].state, occurrences[row], try_guesses=False)
            search.record(row, found[row].verdict)
            spent += work_done(table.model, found[row])

    def is_critical(row: int, like: int, margin: float) -> bool:
        if row in found:
            return found[row].severity == "critical"
        return margin < 0 or any(finding.level == "critical" for finding in found[like].findings)

    critical = [table.states[row] for row, likely in search.likely_margins().items() if is_critical(row, *likely)]
    outcomes = sorted((Outcome(table.states[row], assessment) for row, assessment in found.items()), key=_outcome_rank)
    return Risk(tuple(outcomes), tuple(table.states[row] for row in occurrences), tuple(critical))


def _worth_guesses(model: Model, risks: Sequence[Risk], work: float) -> list[Outcome]:
    """As the work allows: each risk's worst state, and then other states of those that keep their limits."""
    ranked = sorted(sorted(risks, key=_risk_rank), key=urgency)
    mild = [risk for risk in ranked if risk.worst.assessment.is_safe]
    # An ok is earned only by the guesses. For the rest they give facts to find, and a station's trips give the same.
    hopeful = [risk for risk in mild if risk.worst.assessment.severity == "ok" and not risk.critical]
    leading = {_sort_of(model, risk): risk for risk in reversed(ranked) if risk not in hopeful}
    in_turn = zip_longest(sorted(leading.values(), key=ranked.index), hopeful)
    first = [risk.worst for risk in chain(*in_turn, ranked) if risk]
    second = [max(risk.outcomes, key=_share_used) for risk in mild]
    second += [risk.worst_ordinary or risk.worst for risk in ranked]
    second += [outcome for risk in mild for outcome in risk.governing]
    chosen: list[Outcome] = []
    for outcome in dict.fromkeys(chain(first, second)):
        cost = RUNS_OF_GUESSES * work_done(model, outcome.assessment)
        if outcome.assessment.severity != "unknown" and (cost <= work or not chosen):
            chosen.append(outcome)
            work -= cost
    return chosen


def _sort_of(model: Model, risk: Risk) -> object:
    contingency, ids = risk.worst.assessment.contingency, model.network.links.ids
    names = (ids[link] for event in contingency.scenario.events for link in event_links(model, event))
    return contingency.kind, frozenset(model.pumps[name].station if name in model.pumps else name for name in names)


def _as_twin(
    risk: Risk, outcomes: Sequence[Outcome], twin: Mapping[int, Contingency], rows: Mapping[OperatingState, int]
) -> Risk:
    def renamed(outcome: Outcome) -> Outcome:
        own, run = twin[rows[outcome.operating]], outcome.assessment
        return outcome if own.name == run.name else replace(outcome, assessment=replace(run, contingency=own))

    # A finer grid may have moved a close call to either side.
    run = {outcome.operating: outcome.assessment.severity == "critical" for outcome in outcomes}
    likely = set(risk.critical)
    critical = tuple(operating for operating in risk.possible if run.get(operating, operating in likely))
    return Risk(tuple(sorted(map(renamed, outcomes), key=_outcome_rank)), risk.possible, critical)


def _share_used(outcome: Outcome) -> float:
    return outcome.assessment.verdict.share_used if outcome.assessment.verdict else 0.0


def _outcome_rank(outcome: Outcome) -> tuple[int, float, float, float]:
    """At vapour pressure the margins tie, and the longer stretch of main is the worse."""
    severity, margin, upper, *_ = worst_first(outcome.assessment)
    return severity, margin, -outcome.assessment.length_past_limit, upper


def _risk_rank(risk: Risk) -> tuple[int, float, float, Rank]:
    rank = worst_first(risk.worst.assessment)
    return -SEVERITY_RANK[risk.severity], round(risk.margin or 0.0), -risk.length_past_limit, rank
