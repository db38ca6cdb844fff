"""Trying the guesses at the ends of their ranges, and finding those that a verdict rests on.

Most guesses act in one direction, so a few corners stand for all the values between.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.network.model import Model
from surgewatch.risk.case import Case
from surgewatch.risk.contingencies import Contingency, restated
from surgewatch.risk.ending import CHEAP_WORK, Course, evidence_so_far
from surgewatch.risk.evidence import Evidence, Sensitivity
from surgewatch.risk.guesses import Change, Plant, Range, named_ratings, plausible_ranges
from surgewatch.risk.limits import Verdict
from surgewatch.risk.resolution import resolved_run, work_of
from surgewatch.transient.setup.grid import travel_times

# Each corner is tried once an earlier run has used this share of the room to a limit.
SHARES_TO_GO_ON = (0.0, 0.25, 0.45, 0.45)

Corner = Mapping[Range, Change]


class OverTheGuesses(NamedTuple):
    rests_on: Sensitivity | None
    """None when no plausible value takes the outcome across a limit, in either direction."""
    changes: Floats
    """By link: the most that the pressure changes in any of the runs."""


def try_the_guesses(
    course: Course, contingency: Contingency, step: float, as_stated: Model, *, single_out: bool = True
) -> OverTheGuesses:
    corners = _Corners(course, contingency, step)
    rests_on = corners.sensitivity(plausible_ranges(course.case, contingency, as_stated), single_out)
    return OverTheGuesses(rests_on, np.max([verdict.changes for verdict in corners.verdicts()], axis=0))


class _Corners:
    def __init__(self, course: Course, contingency: Contingency, step: float) -> None:
        self._course, self._contingency, self._step = course, contingency, step
        self._known = evidence_so_far(course.case, course.result)
        self._critical = self._known.severity == "critical"
        self._is_cheap = work_of(course.case, step, course.result.duration) <= CHEAP_WORK / 2
        self._tried: dict[frozenset[Change], Evidence] = {frozenset(): self._known}

    def sensitivity(self, ranges: list[Range], single_out: bool) -> Sensitivity | None:
        ends = {found: end for found in ranges if (end := found.mild if self._critical else found.harsh)}
        by_rating = {found: end[0] for found, end in ends.items() if found.key == "rating" and end[0]}
        # It needs no run, and where runs are dear it is answer enough.
        if by_rating and not self._is_cheap and self._turns(by_rating):
            return self._named(by_rating, list(by_rating))
        has_vessel = any(found.key == "air_volume" for found in ends)
        for number, share in enumerate(SHARES_TO_GO_ON[: 2 if self._critical or not self._is_cheap else None]):
            if self._critical:
                worth_it = number == 0 or has_vessel or self._is_cheap
            else:
                worth_it = self._largest_share() >= share or (number == 1 and (has_vessel or self._is_cheap))
            corner = {found: change for found, end in ends.items() if (change := end[number % len(end)])}
            if worth_it and self._turns(corner):
                if len(corner) == 1 or not self._is_cheap:
                    return self._named(corner, list(corner))
                named = self._named(corner, self._responsible(corner) if single_out else list(corner))
                return replace(named, is_singled_out=single_out)
        return None

    def verdicts(self) -> list[Verdict]:
        return [evidence.verdict for evidence in self._tried.values() if evidence.verdict]

    def _largest_share(self) -> float:
        return max(verdict.share_used for verdict in self.verdicts())

    def _turns(self, corner: Corner) -> bool:
        """A harsh corner that cannot be judged proves nothing, so it counts as one that crosses."""
        severity = self._evidence(corner).severity
        return severity in (("ok", "warning") if self._critical else ("critical", "unknown"))

    def _responsible(self, corner: Corner) -> list[Range]:
        """Those that turn the verdict alone, and those without which the others would not."""
        alone = [found for found in corner if self._turns({found: corner[found]})]
        rest = {found: change for found, change in corner.items() if found not in alone}
        if len(rest) < 2 or not self._turns(rest):
            return alone
        for found in reversed(list(rest)):
            without = {other: change for other, change in rest.items() if other is not found}
            rest = without if self._turns(without) else rest
        return [found for found in corner if found in alone or found in rest]

    def _named(self, corner: Corner, ranges: list[Range]) -> Sensitivity:
        otherwise = self._evidence(corner)
        verdicts = [verdict for verdict in ((self._known if self._critical else otherwise).verdict,) if verdict]
        ranges = [
            named_ratings(found, self._course.case, verdicts) if found.key == "rating" else found for found in ranges
        ]
        guesses = tuple(guess for found in ranges for guess in found.guesses)
        return Sensitivity(guesses, tuple(found.phrase for found in ranges), otherwise)

    def _evidence(self, corner: Corner) -> Evidence:
        if (key := frozenset(corner.values())) not in self._tried:
            self._tried[key] = self._run(corner)
        return self._tried[key]

    def _run(self, corner: Corner) -> Evidence:
        case = self._course.case
        plant = Plant(case.model, case.state)
        for change in corner.values():
            plant = change(plant)
        if all(found.key == "rating" for found in corner):
            return evidence_so_far(replace(case, model=plant.model), self._course.result)
        varied = self._varied(case, plant)
        # The grid keeps its points when the wave speeds change.
        slower = float(travel_times(plant.model)[case.zone].sum() / travel_times(case.model)[case.zone].sum())
        course, unresolved = resolved_run(varied, case.scenario.time_step or self._step * slower, verdict_only=True)
        evidence = evidence_so_far(course.case, course.result)
        lacking = [finding for finding in (course.cut_short, unresolved) if finding]
        return replace(evidence, reached_its_end=not lacking, findings=(*evidence.findings, *lacking))

    def _varied(self, case: Case, plant: Plant) -> Case:
        """No guess changes the end state, so that is not solved again unless interlocks have had a part in it."""
        scenario = restated(plant.model, plant.state, self._contingency).scenario
        # A stated duration is that of the stated event.
        scenario = scenario.model_copy(update={"duration": None if self._critical else scenario.duration})
        if case.fired:
            return Case.of(plant.model, plant.state, scenario, case.check)
        return replace(case, model=plant.model, state=plant.state, scenario=scenario)
