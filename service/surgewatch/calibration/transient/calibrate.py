"""Transient calibration from stored events, scored on records that the fit never sees."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress, zip_longest
from typing import NamedTuple

import numpy as np

from surgewatch.calibration.acceptance import Claim, Decision, decide
from surgewatch.calibration.accuracy.scoring import replayed
from surgewatch.calibration.caution import despite
from surgewatch.calibration.explanations import Explanation
from surgewatch.calibration.parameters import Parameter, apply_parameters, not_covered
from surgewatch.calibration.steady.calibrate import Periods, TooLittleDataError
from surgewatch.calibration.transient.examination import Examination
from surgewatch.calibration.transient.fitting import KINDS, Comparison, Recording, surge_error
from surgewatch.calibration.transient.joint_fit import examine_each, fit_jointly
from surgewatch.calibration.transient.predictor import Check, has_trip
from surgewatch.calibration.transient.preparation import cleaned
from surgewatch.calibration.transient.stored_events import SWITCHES, Recordings, UnreplayableError, can_explain
from surgewatch.calibration.versions import Calibration, Calibrations, Score, apply
from surgewatch.core.formatting import some_of
from surgewatch.core.timestamps import moment
from surgewatch.errors import InputError
from surgewatch.history.events.log import EventLog
from surgewatch.history.events.values import Event
from surgewatch.history.store import Store
from surgewatch.network.conditions import Conditions
from surgewatch.network.model import Model
from surgewatch.site.file import Site

MOST_EVENTS, MOST_TRIED, MOST_LOOKED_AT = 6, 30, 2000
HELD_OUT_SHARE = 1 / 3
# A lone event is fitted until this share of its swinging is over, within these shares of its length.
FITTED_SWING, FITTED_LENGTH = 0.7, (0.3, 0.6)
# But until a wave has been there and back twice, if it can be: before that only its height tells its speed.
FITTED_PERIODS, MOST_FITTED = 1.1, 0.85


class Case(NamedTuple):
    event: Event
    recording: Recording


@dataclass(frozen=True)
class TransientResult:
    claim: Claim
    fitted: tuple[Parameter, ...]
    """The proposal holds those that are determined."""
    sensors: dict[str, tuple[float, float]]
    """Each sensor's held-out RMS error in metres, before and after."""
    notes: tuple[str, ...]
    fitted_events: tuple[int, ...]
    held_out_events: tuple[int, ...]
    explanations: tuple[Explanation, ...]
    unexplained: float
    """What the model cannot follow with any values, as a share of the swing."""

    @property
    def score(self) -> Score:
        return self.claim.proposal.scores["transient"]


def recalibrate_transient(
    site: Site, model: Model, store: Store, now: datetime, check: Check | None = None, seen: Sequence[Conditions] = ()
) -> tuple[TransientResult, Decision]:
    """For a schedule: calibrates, and applies the rule of acceptance. It takes seconds to minutes."""
    result = calibrate_transient(site, model, store, now, check=check)
    return result, decide(site, model, replace(result.claim, seen=(*seen, *result.claim.seen)), now, check=check)


def calibrate_transient(
    site: Site,
    model: Model,
    store: Store,
    now: datetime,
    periods: Periods | None = None,
    check: Check | None = None,
) -> TransientResult:
    """From the events that the analysis has found. Changes nothing. `model` is the uncalibrated one.

    Raises `TooLittleDataError` when no event can be replayed. `check` is called often, and may raise to abandon.
    """
    calibrations = Calibrations(site)
    current = calibrations.current()
    before = apply(model, current)
    steady = (
        [parameter for parameter in current.parameters if parameter.kind not in (*KINDS, "surge_error")]
        if current
        else []
    )
    periods = periods or Periods()
    if split := periods.fit_until or periods.held_out_from:
        fitting = _cases(site, before, store, (periods.start, split))
        held_out = _cases(site, before, store, (periods.held_out_from or split, periods.end))
    else:
        fitting, held_out = _split(_cases(site, before, store, (periods.start, periods.end)))
    is_lone, base = fitting == held_out, apply_parameters(model, steady)
    in_order = [*sorted(fitting, key=_most_telling_first), *held_out]
    alone = examine_each(base, {case.event.id: case.recording for case in in_order}, check)
    fitting, held_out = (
        [Case(event, alone[event.id].recording) for event, _ in cases] for cases in (fitting, held_out)
    )
    # An event that no fit can follow had another cause than its tags tell.
    fitting = [case for case in fitting if alone[case.event.id].is_followed] or fitting
    old = [replayed(before, case.recording, check) for case in held_out]
    cut = _cut(old[0], alone[held_out[0].event.id]) if is_lone else -math.inf
    recordings = [_until(case.recording, old[0].start + cut) if is_lone else case.recording for case in fitting]
    found = fit_jointly(base, before, recordings, list(alone.values()), check)
    determined = [parameter for parameter in found.parameters if parameter.determined]
    doubted = despite(found.conflicts, before, _taken_back(current, alone.values()))
    kept = [*determined, *not_covered(doubted, determined)]
    after = apply(model, calibrations.propose(model, "transient", kept, Score(0, 0, 0), now))
    new = [replayed(after, case.recording, check) for case in held_out] if kept else old
    sensors, samples = _errors(old, new, cut)
    errors = np.sqrt(np.mean(np.square(list(sensors.values())), axis=0)).tolist()
    score = Score(errors[0], errors[1], samples, _period(fitting), _period(held_out))
    notes = (*found.notes, *map(str, found.conflicts))
    notes += tuple(each.message for each in found.explanations if each.standing != "unsupported")
    if cut > 0:
        notes += (f"With one event, its first {cut:.3g} s were fitted and the rest was held out.",)
    is_followed = [alone[case.event.id].is_followed for case in held_out]
    error = surge_error([*found.fit.comparisons, *compress(new, is_followed)], found.unexplained)
    caution = (
        *kept[len(determined) :],
        surge_error([*compress(old, is_followed)] or found.fit.comparisons, found.unexplained),
    )
    proposal = calibrations.propose(model, "transient", [*kept, error], score, now)
    claim = Claim(
        "transient", proposal, found.doubts, caution, tuple(case.recording.state.conditions for case in in_order)
    )
    numbers = [tuple(case.event.id for case in cases) for cases in (fitting, held_out)]
    return TransientResult(
        claim, found.parameters, sensors, notes, numbers[0], numbers[1], found.explanations, found.unexplained
    )


def _most_telling_first(case: Case) -> tuple[bool, float]:
    return not has_trip(case.recording.events), -case.event.strongest.swing


def _taken_back(current: Calibration | None, alone: Iterable[Examination]) -> list[Parameter]:
    """A raised inertia that was never proven returns to the model's once its pump is seen to stop on a ramp."""
    ramped = {pump for each in alone if each.ramp for pump in each.ramp.place}
    return [
        Parameter("inertia", each.elements, each.basis[0], each.basis[0], each.basis[0], determined=False)
        for each in (current.parameters if current else ())
        if each.kind == "inertia" and each.grounds in (None, "no_milder") and ramped.intersection(each.elements)
        if each.basis and each.value > each.basis[0]
    ]


def _cases(site: Site, model: Model, store: Store, period: tuple[datetime | None, datetime | None]) -> list[Case]:
    """Oldest first."""
    with EventLog(site.data) as log:
        events = log.events(*period, latest=MOST_LOOKED_AT)
    recordings, cases, reasons = Recordings(site, model, store), [], Counter[str]()
    for event in _most_telling(list(filter(can_explain, events)), math.inf if period[0] else site.twin.history_window):
        try:
            cases.append(Case(event, cleaned(recordings.of(event))))
        except (UnreplayableError, InputError) as error:
            reasons[str(error)] += 1
        if len(cases) == MOST_EVENTS:
            break
    if not cases:
        raise TooLittleDataError(
            f"there is too little data to calibrate surges: {_shortfall(site, store, events, reasons)}"
        )
    return sorted(cases, key=lambda case: case.event.onset)


def _most_telling(events: Sequence[Event], window: float) -> list[Event]:
    """Of those near the latest: the newest of each kind of cause, the largest kind first, then the next of each."""
    alike: dict[object, list[Event]] = defaultdict(list)
    for event in reversed(events):
        if events[-1].onset - event.onset <= window:
            alike[frozenset((move.element, move.kind) for move in event.operations)].append(event)
    kinds = sorted(alike.values(), key=lambda kind: -kind[0].strongest.swing)
    return [event for row in zip_longest(*kinds) for event in row if event][:MOST_TRIED]


def _shortfall(site: Site, store: Store, events: Sequence[Event], reasons: Counter[str]) -> str:
    if reasons:
        return f"no explained event can be replayed, mostly because {reasons.most_common(1)[0][0]}"
    pressures = [name for name, tag in site.tags.items() if tag.measures in ("pressure", "head")]
    switches = [name for name, tag in site.tags.items() if tag.measures in SWITCHES]
    if not pressures:
        return "the site has no pressure or head tag"
    if not switches:
        return "the site has no running, speed or opening tag to tell the cause of a surge"
    if not events:
        return f"no surge is recorded at {some_of(pressures)}; record a pump trip or a valve closure with a fast logger"
    if any(event.kind == "operation" for event in events):
        return "the record ends before the surge has settled"
    silent = [name for name in switches if not store.span(name)]
    cause = f"there is no history of {some_of(silent)}" if silent else f"{some_of(switches)} did not move near them"
    return f"the recorded surges have no known cause: {cause}"


def _split(cases: Sequence[Case]) -> tuple[list[Case], list[Case]]:
    """The newest are held out, but not the only trip, which alone shows the inertia. A lone event serves as both."""
    if len(cases) == 1:
        return list(cases), list(cases)
    trips = [case for case in cases if has_trip(case.recording.events)]
    spare = [case for case in cases if case not in trips[:1]]
    held_out = spare[-max(round(HELD_OUT_SHARE * len(cases)), 1) :]
    return [case for case in cases if case not in held_out], held_out


def _cut(comparison: Comparison, whole: Examination) -> float:
    match = max(comparison.matches, key=lambda match: match.range)
    time, head = match.time[match.time >= 0], match.measured[match.time >= 0]
    swing = np.cumsum((head - head[len(head) // 2 :].mean()) ** 2)
    cut = np.clip(time[np.searchsorted(swing, FITTED_SWING * swing[-1])], *np.array(FITTED_LENGTH) * time[-1])
    misfit = whole.solution.misfit
    period = misfit.predictors[0].period / misfit.speed_factor(whole.solution.values)
    return float(max(cut, min(FITTED_PERIODS * period, MOST_FITTED * time[-1])))


def _until(recording: Recording, end: float) -> Recording:
    traces = (
        replace(trace, time=trace.time[trace.time <= end], head=trace.head[trace.time <= end])
        for trace in recording.traces
    )
    return replace(recording, traces=tuple(traces))


def _errors(
    old: Sequence[Comparison], new: Sequence[Comparison], cut: float
) -> tuple[dict[str, tuple[float, float]], int]:
    """Of what was recorded later than `cut` after the start that the old model finds."""
    squares: tuple[dict[str, list[float]], ...] = defaultdict(list), defaultdict(list)
    samples = 0
    for pair in zip(old, new, strict=True):
        for found, comparison in zip(squares, pair, strict=True):
            for match in comparison.matches:
                if (late := match.time + comparison.start > pair[0].start + cut).any():
                    found[match.name].append(float(np.mean((match.predicted - match.measured)[late] ** 2)))
                    samples += int(late.sum()) * (found is squares[1])
    tags = sorted(squares[0].keys() & squares[1].keys())
    if not tags:
        raise TooLittleDataError(
            "there is too little data to calibrate surges: the record is too short to hold out a part"
        )
    return {tag: (math.sqrt(np.mean(squares[0][tag])), math.sqrt(np.mean(squares[1][tag]))) for tag in tags}, samples


def _period(cases: Sequence[Case]) -> tuple[datetime, datetime]:
    return moment(cases[0].event.onset), moment(cases[-1].event.end)
