"""Running a design under a load case: a contingency in one state, at one corner of the guesses, on one grid."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from surgewatch.core.arrays import Bools
from surgewatch.errors import SurgewatchError
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.advice.ladder import names_its_guesses
from surgewatch.risk.assessment import Assessment, assess
from surgewatch.risk.case import Case
from surgewatch.risk.contingencies import Contingency, restated
from surgewatch.risk.ending import CHEAP_WORK
from surgewatch.risk.guesses import Change, Plant, plausible_ranges, with_standby_valves
from surgewatch.risk.pool import Check, ItemT, Pool, SharedRuns
from surgewatch.risk.resolution import first_step, resolved_run, work_of
from surgewatch.study.protection.measures import TIMINGS, Design, Measure, protected
from surgewatch.study.protection.response import Response, response_of
from surgewatch.study.survey import RUNS_OF_GUESSES
from surgewatch.transient.setup.grid import travel_times
from surgewatch.transient.setup.timing import event_links, event_zone

# Work is counted in point updates, so that a design does not depend on the machine.
WORK_OF_A_RUN, WORK_OF_A_LINK = 1.5e7, 3e5
# Walls that creep multiply it by about this.
WORK_OF_CREEP = 4.0
# The finer grid has a quarter of the step up to this much work, and half of it beyond.
MOST_WORK_AT_A_QUARTER = 1.5e9
# A run is given up after this many times the work of its first waves, though not before this much work.
PATIENCE, LEAST_PATIENCE = 30.0, 1e9
# An actuator or a starter that is set to a time is also tried at these multiples of it. Slower is not always safer.
FASTER, SLOWER = 0.8, 1.5


@dataclass(frozen=True, eq=False)
class Duty:
    """A contingency in one steady state."""

    state: SteadyState
    contingency: Contingency


@dataclass(frozen=True)
class LoadCase:
    duty: Duty
    corner: int | None = None
    """Of the guesses' ranges, as screening numbers them. None leaves the guesses as they are."""
    fine: bool = False
    screened: bool = False
    """Judged as screening would, with its own choice of grids and corners."""
    pace: float = 1.0
    """The multiple of their set times that the design's strokes and starts take."""


class Runs:
    """Each is made once, and its work is counted."""

    def __init__(self, model: Model, after_each: Callable[[], None] | None = None, pool: Pool | None = None) -> None:
        self.model, self._after_each, self.pool = model, after_each, pool or Pool()
        self.work, self.count = 0.0, 0
        self.refinements: set[int] = set()
        """By how much the finer grids have divided the step."""
        self._responses: dict[tuple[frozenset[Measure], LoadCase], Response] = {}
        self._screened: dict[tuple[frozenset[Measure], Duty], Design] = {}
        self._assessments, self._simulated = SharedRuns[Assessment](), SharedRuns[tuple[Response, float, float]]()
        self._case = lru_cache(8)(self._new_case)
        self._zone = lru_cache(None)(self._zone_nodes)
        self.work_of_a_run = lru_cache(None)(self._work_of_a_run)

    def response(self, design: Design, load: LoadCase, *, whole: bool = False) -> Response:
        """Unless it is wanted `whole`, a cheap run may end soon after it has crossed a limit."""
        design, load = self.acting(design, load.duty), replace(load, screened=False)
        if load.pace != 1:
            design, load = design.paced(load.pace), replace(load, pace=1.0)
        known = self._responses.get(key := (frozenset(design.measures), load))
        if known is None or (whole and not known.is_whole):
            try:
                known = self._run(design, load, whole)
            except SurgewatchError:
                known = Response(None)
            self._responses[key] = known
        return known

    def screened(self, design: Design, duty: Duty, *, named: bool = False) -> Assessment:
        """Only if `named` does it say which guesses it rests on."""
        design = self.acting(design, duty)
        is_new = (key := (frozenset(design.measures), duty)) not in self._screened
        design = self._screened.setdefault(key, design)

        def run(name_guesses: bool) -> Assessment:
            model = protected(self.model, design)
            contingency = restated(model, duty.state, duty.contingency)
            return self.pool.run(assess, model, duty.state, contingency, name_guesses=name_guesses)

        found = self._assessments.get((design, duty, False), lambda: run(False))
        if is_new:
            self._count(RUNS_OF_GUESSES * self.work_of_a_run(duty))
        if named and not names_its_guesses(found):
            return self._assessments.get((design, duty, True), lambda: run(True))
        return found

    @contextmanager
    def foreseeing(self, work: Callable[["Runs", ItemT], object], items: Iterable[ItemT]) -> Iterator[None]:
        """Meanwhile other threads do the `work` that is likely to be asked for next, on runs that count for nothing.

        So the design is the same on any number of cores. It is only for duties that are not cheap: the others' time
        goes to Python, and their runs depend on what has been asked before.
        """

        def scout(item: ItemT) -> None:
            runs = copy(self)
            runs._after_each, runs._responses, runs._screened, runs.refinements = None, {}, {}, set()
            work(runs, item)

        with self.pool.each(scout, items):
            yield

    def _count(self, work: float) -> None:
        self.work += work
        self.count += 1
        if self._after_each:
            self._after_each()

    def acting(self, design: Design, duty: Duty) -> Design:
        """The measures that can make a difference to the duty."""
        model, nodes, links = self.model, self.model.network.nodes, self.model.network.links
        if model.devices.interlocks:
            return design
        operated = {link for event in duty.contingency.scenario.events for link in event_links(model, event)}
        # A bypass lets waves past a pump that stands.
        zone = self._zone(duty) | any(measure.kind == "bypass" for measure in design.measures)

        def acts(measure: Measure) -> bool:
            if "node" in measure.values:
                return bool(zone[nodes.index[measure.element]])
            link = links.index[measure.element]
            if measure.kind == "flywheel" or (measure.kind in TIMINGS and not duty.state.regulating[link]):
                return link in operated
            return bool(zone[links.start[link]] or zone[links.end[link]])

        return Design(tuple(filter(acts, design.measures)))

    def is_cheap(self, duty: Duty) -> bool:
        return self.work_of_a_run(duty) <= CHEAP_WORK / 2

    def _zone_nodes(self, duty: Duty) -> Bools:
        links, zone = self.model.network.links, event_zone(self.model, duty.state, duty.contingency.scenario.events)
        return np.isin(np.arange(len(self.model.network.nodes)), [links.start[zone], links.end[zone]])

    def _work_of_a_run(self, duty: Duty) -> float:
        case = self._case(Design(), duty)[1]
        return self._work(case, first_step(case))

    def _work(self, case: Case, step: float, seconds: float | None = None) -> float:
        """With the end state and the slow swings."""
        waves = work_of(case, step, seconds) * (WORK_OF_CREEP if self.model.pipes.creep else 1.0)
        return waves + WORK_OF_A_RUN + WORK_OF_A_LINK * len(self.model.network.links)

    def _new_case(self, design: Design, duty: Duty) -> tuple[Model, Case]:
        model = protected(self.model, design)
        scenario = restated(model, duty.state, duty.contingency).scenario
        return model, Case.of(with_standby_valves(model, duty.state), duty.state, scenario)

    def _run(self, design: Design, load: LoadCase, whole: bool) -> Response:
        case = self._case(design, load.duty)[1]
        step = first_step(case)
        if load.corner is not None:
            corners = self._corners(design, load.duty)
            changes = corners[load.corner + 1]
            # Where few values are guessed, several corners are one and the same.
            if (first := corners.index(changes) - 1) < load.corner:
                return self.response(design, replace(load, corner=first if first >= 0 else None), whole=whole)
            case, step = _at_corner(case, load.duty.contingency, changes, step)
        if load.fine:
            refinement = 4 if work_of(case, step / 4) <= MOST_WORK_AT_A_QUARTER else 2
            self.refinements.add(refinement)
            step /= refinement
        verdict_only = not whole and self.is_cheap(load.duty)
        most_work = max(PATIENCE * work_of(case, step), LEAST_PATIENCE * (16 if load.fine else 1))
        response, used, seconds = self._simulated.get(
            (design, load, verdict_only),
            lambda: self.pool.run(_respond, case, step, most_work, verdict_only=verdict_only),
        )
        self._count(self._work(case, used, seconds))
        return response

    def _corners(self, design: Design, duty: Duty) -> list[list[Change]]:
        """The changes that lead to each corner, after an empty list for the guesses as they are."""
        model, case = self._case(design, duty)
        if model.devices.interlocks:
            # What they trip or shut has guesses too.
            case = replace(case, fired=self.response(design, LoadCase(duty)).events[len(case.scenario.events) :])
        ends = [found.harsh for found in plausible_ranges(case, duty.contingency, model) if found.harsh]
        count = max([4, *map(len, ends)])
        return [[], *([change for end in ends if (change := end[number % len(end)])] for number in range(count))]


def _respond(
    case: Case, step: float, most_work: float, *, verdict_only: bool, progress: Check | None
) -> tuple[Response, float, float]:
    """With the step and the duration that the run took."""
    case = replace(case, check=progress)
    course = resolved_run(case, step, verdict_only=verdict_only, halve=False, most_work=most_work).course
    return response_of(course, verdict_only=verdict_only), course.result.time_step, course.result.duration


def _at_corner(case: Case, contingency: Contingency, changes: list[Change], step: float) -> tuple[Case, float]:
    """With the step at which the grid keeps its points. No guess changes the end state."""
    plant = Plant(case.model, case.state)
    for change in changes:
        plant = change(plant)
    slower = float(travel_times(plant.model)[case.zone].sum() / travel_times(case.model)[case.zone].sum())
    scenario = restated(plant.model, plant.state, contingency).scenario
    return replace(case, model=plant.model, state=plant.state, scenario=scenario), scenario.time_step or step * slower
