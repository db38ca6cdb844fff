"""The verdict on a change before anyone makes it: an operation, a new setting, or a device out of service.

It judges what the change does. A risk that it leaves as it is, is told but not held against it. One that it brings
about is never ok, even if it has been accepted.
"""

import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from surgewatch.core.formatting import listed
from surgewatch.core.severity import SEVERITY_RANK, Severity
from surgewatch.errors import InputError, SurgewatchError, did_you_mean
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.model import Model
from surgewatch.network.model_file.scenario_check import check_scenario
from surgewatch.network.names import PIPES, PUMPS, VALVES, find_link
from surgewatch.network.scenario import PumpSpeed, PumpTrip, Scenario, ValveMove
from surgewatch.risk.advice import effects
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.effects import Outcome
from surgewatch.risk.advice.trials import LONGEST_MOVE, Trials
from surgewatch.risk.advice.wording import lowered, raised
from surgewatch.risk.assessment import AbandonedError, Assessment, examine, worst_first
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.twins import find_twins
from surgewatch.risk.wording import describe, describe_standing
from surgewatch.status.advising import pool_of, trials_of, wait_to_start
from surgewatch.status.evidence import IN_DOUBT
from surgewatch.status.screening import Screening, event_zones
from surgewatch.status.snapshot import Snapshot
from surgewatch.web.context import PlantState, screened_state, screening_of
from surgewatch.web.request_bodies import Question
from surgewatch.web.workers import Check

# In point updates: some tens of seconds on one core.
MOST_WORK = 1e10
SCREENING_SECONDS = 30.0
# In a larger network, the contingencies afterwards are not run again only to say which guesses they rest on. And once
# the answer is "critical", which none of them can change, they get only these seconds from the start of the request.
MOST_LINKS_OF_A_SMALL_ONE, SECONDS_IF_CRITICAL = 100, 2.5
NOTHING_WORSE = "It makes nothing worse."


@dataclass(frozen=True, eq=False)
class Afterwards:
    """The contingencies of the steady state that the change leads to."""

    plant: PlantState
    severity: Severity
    message: str
    ranked: Sequence[Assessment] = ()
    not_reached: int = 0
    """For lack of time."""
    worse: Sequence[str] = ()
    cured: Sequence[str] = ()
    remaining: Sequence[str] = ()
    """Not ok and not as accepted, but no worse for the change."""
    telling: Assessment | None = None
    """The one that says most about the change."""
    accepted: Sequence[str] = ()
    """New or worse for the change, but no worse than was accepted."""


@dataclass(frozen=True, eq=False)
class WhatIf:
    before: PlantState
    severity: Severity
    message: str
    caveat: str | None
    """Why the state before may not be the plant's."""
    operation: Assessment | None
    afterwards: Afterwards | None
    shown: tuple[PlantState, Assessment] | None
    """The operation, or the contingency afterwards that decides the severity, with the state that it starts from."""
    wait: str | None = None
    """Why a pump that it starts may not start yet."""


def removable_devices(model: Model) -> dict[str, str]:
    """The protective devices, each with its kind."""
    return {name: device.protects_as for _, name, device in model.devices.named() if device.protects_as}


def checked_scenario(model: Model, question: Question) -> Scenario:
    if not question.events and not question.out_of_service and not _settings(question):
        raise InputError("give events, air_volumes, closing_times, start_times or devices that are out_of_service")
    _check_settings(model, question)
    known = removable_devices(model)
    for name in question.out_of_service:
        if name not in known:
            cause = f'the model has no protective device "{name}"{did_you_mean(name, known)}'
            raise InputError(cause, place="out_of_service")
    scenario = Scenario(events=question.events, duration=question.duration)
    check_scenario(model, scenario)
    last_move_ends = max((event.start + getattr(event, "over", 0.0) for event in question.events), default=0.0)
    if scenario.duration and scenario.duration <= last_move_ends:
        raise InputError("ends before the operation does, so its surge would be missed", place="duration")
    return scenario


def _settings(question: Question) -> Change:
    return Change(
        air_volumes=question.air_volumes, closing_times=question.closing_times, start_times=question.start_times
    )


def _check_settings(model: Model, question: Question) -> None:
    vessels = model.devices.air_vessels
    for name, air in question.air_volumes.items():
        if name not in vessels:
            raise InputError(f'the model has no air vessel "{name}"{did_you_mean(name, vessels)}', place="air_volumes")
        if name in question.out_of_service:
            raise InputError("the vessel is out of service", place=f"air_volumes.{name}")
        if air > vessels[name].volume:
            raise InputError(f"the vessel holds only {vessels[name].volume:g} m³", place=f"air_volumes.{name}")
    for key, kinds in (("closing_times", VALVES | PIPES), ("start_times", PUMPS)):
        for name, seconds in getattr(question, key).items():
            find_link(model.network, name, kinds, key)
            if seconds > LONGEST_MOVE:
                raise InputError(f"may be {LONGEST_MOVE:g} s at most", place=f"{key}.{name}")


def assess_what_if(snapshot: Snapshot, question: Question, check: Check) -> WhatIf:
    screening, plant = screening_of(snapshot), screened_state(snapshot)
    scenario, settings = checked_scenario(screening.model, question), _settings(question)
    is_small = len(screening.model.network.links) <= MOST_LINKS_OF_A_SMALL_ONE
    clock = _Clock(check, math.inf if is_small else SECONDS_IF_CRITICAL)
    with Hydraulics(screening.model) as hydraulics, pool_of(snapshot) as pool:
        now = trials_of(snapshot, hydraulics, clock.check, pool=pool, name_guesses=is_small)
        ready = _without(now, question.out_of_service).changed(settings)
        before = replace(plant, model=ready.model, state=ready.state)
        operation = _operate(ready, scenario) if scenario.events else None
        if operation and operation.severity == "critical":
            clock.hurry()
        # A gentle start can lead to a state in which a power failure is not safe. Only operations lead to a state.
        leads_on = all(isinstance(event, PumpTrip | PumpSpeed | ValveMove) for event in scenario.events)
        afterwards = _afterwards(before, now, ready, question, clock) if leads_on else None
    outcomes = [(operation.severity, describe(operation, before.display))] if operation else []
    outcomes += [(afterwards.severity, afterwards.message)] if afterwards else []
    severity, message = max(outcomes, key=lambda outcome: SEVERITY_RANK[outcome[0]])
    if operation and afterwards and afterwards.remaining and severity == operation.severity != "critical":
        message += f" {afterwards.message}"

    is_accepted = bool(afterwards and afterwards.accepted) and severity == "warning"
    shown = (before, operation) if operation else None
    if (
        afterwards
        and afterwards.telling
        and (operation is None or (severity != operation.severity and (afterwards.worse or is_accepted)))
    ):
        shown = afterwards.plant, afterwards.telling

    started = (pump for pump, to in Change.by(*question.events).speeds.items() if to and not now.speed(pump))
    if wait := next(filter(None, (wait_to_start(snapshot, pump) for pump in started)), None):
        severity, message = max(severity, "warning", key=SEVERITY_RANK.__getitem__), f"{wait} From then on: {message}"

    zones = _zones(snapshot, screening.model, question)
    caveat = snapshot.status.why(IN_DOUBT, zones) or _other_positions(screening, zones)
    if caveat and (severity != "critical" or zones & snapshot.status.without_state):
        severity, message = "unknown", f"{caveat} From the last known state: {message}"
    return WhatIf(before, severity, message, caveat, operation, afterwards, shown, wait)


def _zones(snapshot: Snapshot, model: Model, question: Question) -> frozenset[str]:
    zones = snapshot.zones
    found = {zone for event in question.events for zone in event_zones(model, zones, event)}
    found |= {zone for name in question.air_volumes for zone in zones.of_node(model.devices.air_vessels[name].node)}
    found |= set(map(zones.of_link, (*question.closing_times, *question.start_times)))
    return zones.all if question.out_of_service or not found else frozenset(found)


def _other_positions(screening: Screening, zones: frozenset[str]) -> str | None:
    """The operation is tried from the estimated positions alone."""
    others = (result.alternative for result in screening.results if result.alternative and result.zones & zones)
    return next((f"The data leave open whether {alternative.description}." for alternative in others), None)


def _without(trials: Trials, names: Sequence[str]) -> Trials:
    if not names:
        return trials
    state, air = trials.state, {name: air for name, air in trials.state.air_volume.items() if name not in names}
    return replace(
        trials,
        model=replace(trials.model, devices=trials.model.devices.without(names)),
        state=replace(state, air_volume=air, conditions=replace(state.conditions, air_volumes=air)),
    )


def _operate(ready: Trials, scenario: Scenario) -> Assessment:
    """A stop without a ramp has been screened as a trip."""
    operation = Contingency("what-if", "scenario", "This operation", scenario)
    if (known := ready.known(operation)) and known.verdict:
        return known
    return ready.pool.run(examine, ready.model, ready.state, operation, progress=ready.check, most_work=MOST_WORK)


class _Clock:
    """The screening afterwards has a time of its own, within that of the request."""

    def __init__(self, check: Check, if_critical: float) -> None:
        self.of_the_request, self._if_critical = check, time.monotonic() + if_critical
        self._deadline, self._is_screening = math.inf, False

    def hurry(self) -> None:
        self._deadline = min(self._deadline, self._if_critical)

    @contextmanager
    def screening(self) -> Iterator[None]:
        """The block ends quietly when time is up."""
        self._deadline, self._is_screening = min(self._deadline, time.monotonic() + SCREENING_SECONDS), True
        try:
            yield
        except AbandonedError:
            self.of_the_request(0.0)
        finally:
            self._is_screening = False

    def check(self, share: float = 0.0) -> None:
        self.of_the_request(share)
        if self._is_screening and time.monotonic() > self._deadline:
            raise AbandonedError


def _afterwards(before: PlantState, now: Trials, ready: Trials, question: Question, clock: _Clock) -> Afterwards:
    moves = Change.by(*question.events)
    try:
        after = ready.changed(moves)
    except SurgewatchError as error:
        return Afterwards(before, "unknown", f"The state afterwards cannot be found: {error}.")
    if past_a_limit := effects.newly_past_a_limit(ready, after):
        clock.hurry()
    touched = effects.touched(now, after, _settings(question) | moves)
    outcomes, not_reached = _screen(
        now, after, after.contingencies.values() if question.out_of_service else touched, clock
    )
    found = _compare(replace(before, model=after.model, state=after.state), now, after, outcomes)
    severity, message = found.severity, found.message
    if past_a_limit:
        severity, message = "critical", describe_standing(past_a_limit, after.display)
    elif not_reached and severity != "critical":
        severity = "unknown"
        message = f"Time ran out with {not_reached} contingencies not simulated. {message * bool(found.worse)}".strip()
    elif harm := next(effects.harms(ready, after), None):
        severity = max(severity, "warning", key=SEVERITY_RANK.__getitem__)
        message = f"{raised(harm)}. {message.removeprefix(NOTHING_WORSE).strip()}".strip()
    message = f"Afterwards: {message}" if question.events else message
    return replace(found, severity=severity, message=message, not_reached=not_reached)


def _screen(
    now: Trials, after: Trials, touched: Iterable[Contingency], clock: _Clock
) -> tuple[dict[str, Outcome], int]:
    """By name, and the number left out. What the change cannot reach keeps its result."""
    waiting, outcomes = {found.name: found for found in effects.likeliest_first(now, after, touched)}, {}

    def judge(name: str) -> None:
        if name in waiting:
            outcomes[name] = found = effects.outcome(now, after, waiting[name])
            if found.is_worse and found.after.severity == "critical":
                clock.hurry()
        else:
            known = now.judge(now.contingencies.get(name) or after.contingencies[name])
            outcomes[name] = Outcome(known, is_worse=False, undoes=False)

    def needs_no_run(name: str) -> bool:
        earlier = now.contingencies.get(name)
        return bool(earlier and now.known(earlier) and (name not in waiting or after.as_screened(waiting[name])))

    with clock.screening():
        names = dict.fromkeys([*waiting, *after.contingencies])
        now.pool.map(judge, sorted(names, key=lambda name: not needs_no_run(name)))
    return outcomes, len(after.contingencies) - len(outcomes)


def _compare(plant: PlantState, now: Trials, after: Trials, outcomes: Mapping[str, Outcome]) -> Afterwards:
    def is_news(found: Assessment) -> bool:
        return found.severity != "ok" and not now.goal.is_accepted(found)

    ranked = sorted((outcome.after for outcome in outcomes.values()), key=worst_first)
    earlier = {found.name: found for found in map(now.known, now.contingencies.values()) if found}
    worse = [found for found in ranked if outcomes[found.name].is_worse]
    remaining = [found for found in ranked if is_news(found) and found not in worse]
    still = {found.name for found in (*worse, *remaining)} | (after.contingencies.keys() - outcomes.keys())
    cured = [name for name, found in earlier.items() if is_news(found) and name not in still]
    altered = [found for found in ranked if _differs(earlier.get(found.name), found)]
    # A change that eases a crossing, and ends none, must not pass for its cure.
    eased = [] if cured else [found for found in altered if found in remaining and not found.is_safe]
    eased = [found for found in eased if not outcomes[found.name].undoes]
    taken = [found for found in ranked if effects.takes_an_accepted_risk(now, after, outcomes[found.name])]
    severity: Severity = worse[0].severity if worse else "warning" if eased or taken else "ok"
    if worse:
        said = [describe(worse[0], plant.display)]
    elif taken:
        said = [describe(taken[0], plant.display), "That is no worse than was accepted."]
    elif eased:
        said = [f"{NOTHING_WORSE} But it is not enough.", describe(eased[0], plant.display)]
    else:
        said = [NOTHING_WORSE if ranked else "No pump runs and no operable valve is open."]
    # An accepted risk is never called safe.
    only_accepted = {found.name for found in ranked if found.severity != "ok"}
    for words, is_left in (("No longer a risk", False), ("Back to what was accepted", True)):
        if ended := [earlier[name] for name in cured if (name in only_accepted) == is_left]:
            said.append(f"{words}: {_in_words(now, ended)}.")
    twins = find_twins(after.model, after.state, ranked)
    told = [twins.get(found.name, found.name) for found in (worse or taken or eased)[:1]]
    if others := [found for found in remaining if twins.get(found.name, found.name) not in told]:
        said.append(f"Still at risk: {_in_words(after, others)}.")
    telling = [*worse, *taken, *eased, *(found for found in ranked if found.name in cured), *altered, *ranked]
    names = [found.name for found in worse], cured, [found.name for found in remaining]
    accepted = [found.name for found in taken]
    return Afterwards(plant, severity, " ".join(said), ranked, 0, *names, next(iter(telling), None), accepted)


def _in_words(trials: Trials, assessments: Sequence[Assessment]) -> str:
    twins = find_twins(trials.model, trials.state, assessments)
    return listed([lowered(found.contingency.description) for found in assessments if found.name not in twins])


def _differs(before: Assessment | None, after: Assessment) -> bool:
    if before is None or before.verdict is None or after.verdict is None:
        return True
    return any(
        abs(getattr(before.verdict, side).margin - getattr(after.verdict, side).margin) > 1000
        for side in ("upper", "lower")
    )
