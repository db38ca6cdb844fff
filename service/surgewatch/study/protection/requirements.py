"""What a design must achieve in each duty, how far it falls short, and its verification over all load cases."""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.risk.corners import SHARES_TO_GO_ON
from surgewatch.risk.limits import WARNING_SHARE, Side
from surgewatch.study.protection.load_cases import FASTER, SLOWER, Duty, LoadCase, Runs
from surgewatch.study.protection.measures import TIMINGS, Design
from surgewatch.study.protection.response import SIDES, Response, Strain

# On the usual grid a design stays this share of the room clear of its aim, so that it seldom fails on the finer one.
CLEARANCE = 0.01
# No device changes the end state. Where that comes this close to the aim, half of the room that is left may be used.
CROWDED = 0.05
# Two runs of one contingency are equally bad within this share of the room. Past a limit, where cavities make peaks
# rough, they are so within this share of the overrun and of the margin, or this many pascals.
SAME_SHARE, SAME_OVERRUN, SAME_MARGIN = 0.02, 0.15, 10_000.0
# Shortfalls are in metres of main past the aim. A fault, and a run that fails, count as this many.
FAULT, FAILURE = 100.0, 1e9
# A contingency's tightest load case, its second and so on, are run on a finer grid from these shares of their aim.
FINE_FROM = (0.6, 0.8, 0.95, 0.95)


@dataclass(frozen=True)
class Requirement:
    aim: float = WARNING_SHARE
    """The share of the room to a limit that may be used with the guesses as they are."""
    at_estimates: bool = False
    at_corners: bool = False
    """Whether the limits must be kept there. Otherwise it is enough to be no worse than without the design."""
    overrun: float | None = None
    """For a surge that can only be eased: the most of `Response.overrun` that may be left."""


NO_WORSE = Requirement()
OK = Requirement(WARNING_SHARE, at_estimates=True, at_corners=True)
CURED = Requirement(0.9, at_estimates=True, at_corners=True)
TIGHT = Requirement(0.95, at_estimates=True, at_corners=True)
WITHIN_LIMITS = Requirement(1.0, at_estimates=True, at_corners=True)
AT_THE_ESTIMATES = Requirement(1.0, at_estimates=True)


class Judge:
    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.requirements: dict[Duty, Requirement] = {}
        """A duty that is not among them must get no worse."""

    def shortfall(self, design: Design, load: LoadCase) -> float:
        """Zero when the design meets the duty's requirement in this load case."""
        requirement = self.requirements.get(load.duty, NO_WORSE)
        if load.screened:
            return FAULT * self._is_refused_by_screening(design, load.duty, requirement)
        strict = requirement.at_estimates if load.corner is None else requirement.at_corners
        response = self.runs.response(design, load, whole=not strict)
        if response.verdict is None:
            return FAILURE if strict or self._before(load).verdict else 0.0
        short = sum(float(excess.sum()) for excess in self.excess(response, load).values()) + FAULT * len(
            response.faults
        )
        if strict:
            return short + FAULT * len(response.cut_off_stores & {measure.name for measure in design.measures})
        if not short:
            return 0.0
        short = _worsening(response, self._before(load), self._aim(load))
        if requirement.overrun is not None and load.corner is None:
            short += max(response.overrun() - requirement.overrun * (1 + SAME_OVERRUN * load.fine), 0.0)
        return short

    def _is_refused_by_screening(self, design: Design, duty: Duty, requirement: Requirement) -> bool:
        """Screening refines its grid where it sees fit, and may then find what the runs here have not."""

        def grade(design: Design) -> int:
            assessment = self.runs.screened(design, duty)
            return 2 if not assessment.is_safe else int(assessment.evidence.rests_on is not None)

        if not (after := grade(design)):
            return False
        return after > (0 if requirement.at_corners else 1 if requirement.at_estimates else grade(Design()))

    def excess(self, response: Response, load: LoadCase) -> dict[Side, Floats]:
        """At each point of the response's strains, beyond the aim."""
        aim = self._aim(load)
        return {side: strain.excess(_allowed(strain, aim, load)) for side, strain in response.strains.items()}

    def _aim(self, load: LoadCase) -> float:
        aim = self.requirements.get(load.duty, NO_WORSE).aim if load.corner is None and load.pace == 1 else 1.0
        return aim if load.fine else aim - CLEARANCE

    def _before(self, load: LoadCase) -> Response:
        return self.runs.response(Design(), load, whole=True)

    def concerns(self, design: Design, duty: Duty) -> bool:
        return self.requirements.get(duty, NO_WORSE) != NO_WORSE or bool(self.runs.acting(design, duty).measures)

    def on(self, runs: Runs) -> "Judge":
        other = Judge(runs)
        other.requirements = self.requirements
        return other

    def first_failure(self, design: Design, duties: Iterable[Duty]) -> LoadCase | None:
        with closing(self.failures(design, duties)) as failures:
            return next(failures, None)

    def failures(self, design: Design, duties: Iterable[Duty]) -> Generator[LoadCase]:
        """At most one for each duty. The dear ones come last: the finer grids, and then screening itself."""
        concerned = [duty for duty in duties if self.concerns(design, duty)]
        passed: list[LoadCase] = []
        dear = [duty for duty in concerned if not self.runs.is_cheap(duty)]
        with self.runs.foreseeing(lambda runs, duty: self.on(runs)._usual(design, duty), dear):
            for duty in concerned:
                loads, failure = self._usual(design, duty)
                if failure:
                    yield failure
                else:
                    passed += loads
        failed = set()
        fine = list(self._fine_cases(design, passed))
        last = list(dict.fromkeys([*fine, *(LoadCase(tight.duty, screened=True) for tight in fine)]))
        ahead = [load for load in last if load.duty in dear]
        with self.runs.foreseeing(lambda runs, load: self.on(runs).shortfall(design, load), ahead):
            for load in last:
                if load.duty not in failed and self.shortfall(design, load):
                    failed.add(load.duty)
                    yield load

    def _usual(self, design: Design, duty: Duty) -> tuple[list[LoadCase], LoadCase | None]:
        """Those that pass, up to the first that fails."""
        passed: list[LoadCase] = []
        for load in self.usual_cases(design, duty):
            if self.shortfall(design, load):
                return passed, load
            passed.append(load)
        return passed, None

    def usual_cases(self, design: Design, duty: Duty) -> Iterator[LoadCase]:
        """The estimates, the corners that screening would try or more, and strokes that are off their set time."""
        yield LoadCase(duty)
        largest = self.runs.response(design, LoadCase(duty)).share_used
        for corner, share in enumerate(SHARES_TO_GO_ON):
            if corner < 2 or (largest >= share and self.runs.is_cheap(duty)):
                yield (load := LoadCase(duty, corner))
                largest = max(largest, self.runs.response(design, load).share_used)
        if any(measure.kind in TIMINGS for measure in self.runs.acting(design, duty).measures):
            yield LoadCase(duty, corner=0, pace=FASTER)
            yield LoadCase(duty, pace=SLOWER)

    def _fine_cases(self, design: Design, loads: Sequence[LoadCase]) -> Iterator[LoadCase]:
        """Each contingency's tightest load cases. What is past a limit anyway gains nothing by a finer grid."""
        responses = {load: self.runs.response(design, load) for load in loads}
        # A corner that changes nothing is the same run.
        distinct = {response: load for load, response in reversed(responses.items()) if response.share_used <= 1}
        nearness = {load: response.share_used / self._aim(load) for response, load in distinct.items()}
        taken: Counter[str] = Counter()
        for load in sorted(nearness, key=nearness.__getitem__, reverse=True):
            before = taken[name := load.duty.contingency.name]
            is_the_first = not taken.total()
            if is_the_first or (before < len(FINE_FROM) and nearness[load] > FINE_FROM[before]):
                taken[name] += 1
                yield replace(load, fine=True)


def _allowed(strain: Strain, aim: float, load: LoadCase) -> Floats:
    half_way = np.minimum((1 + strain.settled) / 2 + CLEARANCE / 2 * load.fine, 1.0)
    return np.where(strain.settled > aim - CROWDED, np.maximum(half_way, aim), aim)


def _worsening(after: Response, before: Response, aim: float) -> float:
    """A surge may grow as long as it stays within the aim. Beyond that it may not, and nothing new may go wrong."""
    if before.verdict is None or after.verdict is None:
        return 0.0
    # A vessel that drained before, and now nearly does, is no new fault.
    worse = FAULT * len({subject for _, subject in after.faults} - {subject for _, subject in before.faults})
    for side in SIDES:
        share = float(before.strains[side].share.max(initial=0.0))
        if share <= 1:
            allowed = 1.0 if before.share_used > 1 else min(max(share + SAME_SHARE, aim + CLEARANCE), 1.0)
            worse += float(after.strains[side].excess(allowed).sum())
            continue
        worse += max(after.overrun(side) - (1 + SAME_OVERRUN) * before.overrun(side) - 1.0, 0.0)
        was, now = (getattr(verdict, side).margin for verdict in (before.verdict, after.verdict))
        worse += FAULT * (now < was - max(SAME_OVERRUN * abs(was), SAME_MARGIN))
    return worse
