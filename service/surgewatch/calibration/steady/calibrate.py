"""Steady calibration from stored history, scored on a later period that the fit never sees."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from surgewatch.calibration.parameters import Parameter, applicable
from surgewatch.calibration.steady import notes
from surgewatch.calibration.steady.analysis import analyse
from surgewatch.calibration.steady.cases import Case, cases_of, solve_case, tags_of, take_on, without_tags
from surgewatch.calibration.versions import Calibration, Calibrations, Score
from surgewatch.core.arrays import Floats
from surgewatch.core.formatting import some_of
from surgewatch.errors import InputError, SurgewatchError
from surgewatch.estimation.instruments import Role
from surgewatch.estimation.observer import Observer
from surgewatch.estimation.operating_points import History, read_operating_points, recorded_period
from surgewatch.network.model import Model
from surgewatch.site.file import Site

_FEWEST_FITTED, _FEWEST_HELD_OUT = 8, 4
_MOST_CASES, _LINK_CASES = 72, 30_000  # the second bounds the time on large networks
_SHORTEST = timedelta(hours=2)
_HELD_OUT_SHARE = 1 / 3
_FOLDS = 3


class TooLittleDataError(InputError):
    """The message says what is missing."""


@dataclass(frozen=True)
class Periods:
    """The fit runs from `start` to `fit_until`, and the score from `held_out_from` to `end`."""

    start: datetime | None = None
    fit_until: datetime | None = None
    held_out_from: datetime | None = None
    end: datetime | None = None


@dataclass(frozen=True)
class SteadyResult:
    proposal: Calibration
    fitted: tuple[Parameter, ...]
    sensors: dict[str, tuple[float, float]]
    """Each sensor's held-out RMS error in metres, before and after."""
    faults: tuple[str, ...]
    """What somebody should go and look at."""
    caveats: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        return *self.faults, *self.caveats

    @property
    def score(self) -> Score:
        return self.proposal.scores["steady"]


def calibrate_steady(
    site: Site,
    model: Model,
    history: History,
    now: datetime,
    periods: Periods | None = None,
    without: Collection[str] = (),
    shortest: timedelta = _SHORTEST,
) -> SteadyResult:
    """Changes nothing. `model` is the uncalibrated one."""
    site = site.model_copy(update={"tags": {name: tag for name, tag in site.tags.items() if name not in without}})
    observer, store = Observer(site, model), Calibrations(site)
    with observer.hydraulics:
        fitting, held_out = split_cases(observer, history, periods or Periods(), shortest)
        analysis = analyse(observer, model, fitting, held_out)
        faults = tuple(notes.faults(observer, model, analysis))
        if not (fitted := analysis.parameters):
            raise TooLittleDataError(f"no pressure can be believed: {'; '.join(faults)}")
        current, held_out = store.current(), without_tags(observer, held_out, analysis.left_out)
        before = _errors(
            observer,
            model,
            [applicable(model, parameter) for parameter in current.parameters] if current else [],
            held_out,
        )
        # What is scored is what would be in force, with the offsets that it inherits.
        proposal = store.propose(model, "steady", fitted, Score(0.0, 0.0, 0), now)
        after = _errors(observer, model, [applicable(model, parameter) for parameter in proposal.parameters], held_out)
    # A moment that only the old model can solve must not drop out of the score in the new one's favour.
    if not before or len(after.keys() & before.keys()) < 0.9 * len(before):
        raise SurgewatchError("the network has no steady state for many of the held-out moments")
    keys = sorted(before.keys() & after.keys())
    errors, tags = np.array([(before[key], after[key]) for key in keys]), np.array([tag for tag, _ in keys])
    sensors = {str(tag): _rms(errors[tags == tag]) for tag in np.unique(tags)}
    score = Score(*_rms(errors), len(keys), (fitting[0].time, fitting[-1].time), (held_out[0].time, held_out[-1].time))
    caveats = tuple(notes.caveats(observer, fitting, analysis))
    return SteadyResult(replace(proposal, scores=proposal.scores | {"steady": score}), fitted, sensors, faults, caveats)


def _rms(errors: Floats) -> tuple[float, float]:
    before, after = np.sqrt((errors**2).mean(axis=0)).tolist()
    return before, after


def split_cases(
    observer: Observer, history: History, periods: Periods, shortest: timedelta = _SHORTEST
) -> tuple[list[Case], list[Case]]:
    """Those to fit, and the later ones to hold out."""
    site, sensors = observer.site, tags_of(observer, Role.HEAD)
    if not sensors:
        raise TooLittleDataError("calibration needs a pressure or head tag on a junction, and the site has none")
    if (recorded := recorded_period(history, sensors)) is None:
        raise TooLittleDataError(f"there is too little data: no history of {some_of(sensors)}; import or record some")
    end = min(periods.end or recorded[1], recorded[1])
    start = max(
        periods.start or min(periods.fit_until or end, end) - timedelta(seconds=site.twin.history_window), recorded[0]
    )
    most = int(np.clip(_LINK_CASES / len(observer.model.network.links), 24, _MOST_CASES))
    if (split := periods.fit_until or periods.held_out_from) is None:
        # By count and not by time, since records have gaps.
        cases = cases_of(
            observer, read_operating_points(site, history, start, end, round(most / (1 - _HELD_OUT_SHARE)))
        )
        count = round(len(cases) * (1 - _HELD_OUT_SHARE))
        fitting, held_out = cases[:count], cases[count:]
    else:
        spans = (start, min(split, end)), (max(periods.held_out_from or split, split), end)
        fitting, held_out = (cases_of(observer, read_operating_points(site, history, *span, most)) for span in spans)
        held_out = [case for case in held_out if not fitting or case.time > fitting[-1].time]
    if (
        len(fitting) < _FEWEST_FITTED
        or len(held_out) < _FEWEST_HELD_OUT
        or fitting[-1].time - fitting[0].time < shortest
    ):
        span = " to ".join(f"{time.astimezone(site.zone):%Y-%m-%d %H:%M}" for time in recorded)
        cause = _shortfall(observer, history, (len(fitting), len(held_out)), shortest)
        raise TooLittleDataError(f"{cause}; pressures are recorded from {span}")
    return fitting, held_out


def _shortfall(observer: Observer, history: History, found: tuple[int, int], shortest: timedelta) -> str:
    needed = tags_of(observer, Role.RUNNING, Role.SPEED, Role.OPENING, Role.RESERVOIR_HEAD, Role.TANK_LEVEL, Role.HEAD)
    absent = [tag for tag in needed if not history.span(tag, with_rollups=True)]
    return (
        f"there is too little data: calibration needs {_FEWEST_FITTED} steady moments over at least "
        f"{shortest / timedelta(hours=1):g} h to fit and {_FEWEST_HELD_OUT} later ones to hold out, "
        f"each with a pressure and every status, and found {found[0]} and {found[1]}"
    ) + (f"; there is no history of {some_of(absent)}" if absent else "")


def _errors(
    observer: Observer, model: Model, parameters: Sequence[Parameter], cases: Sequence[Case]
) -> dict[tuple[str, int], float]:
    """Of each head, in a state that was estimated without hearing its sensor or a third of the others."""
    take_on(observer, model, parameters)
    sensors, errors = tags_of(observer, Role.HEAD), {}
    for position, case in enumerate(cases):
        has_unknowns = len(observer.zones) or len(case.conditions.levels) < len(model.network.nodes.tanks)
        folds, heads = min(_FOLDS, len(sensors)) if has_unknowns else 1, observer.values(case.readings)[0]
        for unheard in (sensors[fold::folds] for fold in range(folds)):
            if fit := solve_case(observer, case, unheard, may_drop=True):
                for tag in heads.keys() & unheard:
                    if not fit.state.cut_off[node := observer.instruments[tag].index]:
                        errors[tag, position] = heads[tag] - float(fit.state.head[node])
    return errors
