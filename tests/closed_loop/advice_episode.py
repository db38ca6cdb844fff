"""One seeded episode: something goes wrong, the service raises an alarm, and an operator does what it says first."""

import random
import tempfile
import time
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from unittest import mock

from closed_loop import stepped
from closed_loop.advice_judge import Truth, brute_force, own_starts, what_is_worse
from closed_loop.advice_plants import draw_plant, state_of
from closed_loop.episode import IN_MEMORY
from closed_loop.plants import site_of
from surgewatch.acceptance.extent import extent_of
from surgewatch.live.advice_agenda import Agenda
from surgewatch.live.jobs.advice import AdviceJob
from surgewatch.live.jobs.runner import Job
from surgewatch.risk.advice.advice_json import advice_json
from surgewatch.risk.advice.change import Change
from surgewatch.risk.causes import FOR_REVIEW
from surgewatch.risk.contingencies import running_pumps
from surgewatch.risk.screening import Screener
from surgewatch.web.request_bodies import Question
from surgewatch.web.what_if import assess_what_if

SCAN = 20
# Of a reading, as a share. A setting is met within the same.
NOISE = 0.002


class AdvisedService(stepped.SteppedService):
    """With exact screenings, and with the advice job for the `topics` named. Alternatives are left out."""

    def __init__(self, folder, model, topics=("advice",), dice=None, screening=None, workers=1):
        self.model, self._dice = model, dice or random.Random(0)
        tags = {name: {"source": "s", "measures": measures, "element": at} for name, (measures, at) in tags_of(model)}
        tags |= {name: keys | {"unit": "m"} for name, keys in tags.items() if keys["measures"] == "level"}
        screener = Screener(workers)
        with mock.patch.object(stepped, "SCREENER", screener):
            site = site_of(folder, tags, {"s": "mqtt"})
            settings = site.screening.model_copy(update=screening or {})
            super().__init__(site.model_copy(update={"screening": settings}), model)
        self.enter_context(screener)
        job, tasks = AdviceJob(self.snapshots), Agenda.tasks

        def chosen(agenda):
            return (
                task
                for task in tasks(agenda)
                if task.key[0] in topics and not (task.key[0] == "advice" and task.can_wait)
            )

        self.enter_context(mock.patch.object(self.scheduler, "_finished", job.follow))
        self.enter_context(mock.patch.object(Agenda, "tasks", chosen))
        self.advice_job = Job("advice", job.step, 0.0)

    @property
    def snapshot(self):
        """On the simulated clock, by which a restart's wait runs out."""
        return replace(super().snapshot, time=self.now)

    def show(self, state, seconds=2 * SCAN):
        """The tags tell this state for so long."""
        readings = {name: self._reading(state, *place) for name, place in tags_of(self.model)}
        for _ in range(seconds // SCAN):
            self.time += SCAN
            for name, value in readings.items():
                self.deliver(name, value)
            self.step()
        return self

    def advise(self):
        self.advice_job.attempt(self.now, self.faults, mock.Mock(is_set=bool))
        self.step(stepped.ALARMS)
        assert not self.snapshot.faults, self.snapshot.faults
        return self.snapshot.guidance

    def accept(self, assessments):
        risks = {found.name: extent_of(found) for found in assessments if found.severity in ("warning", "critical")}
        if risks:
            self.register.accept(risks, "present", "engineer", "As designed", self.now.date() + timedelta(30), self.now)

    def _reading(self, state, measures, element):
        nodes, links = self.model.network.nodes, self.model.network.links
        noise = self._dice.gauss(1, NOISE)
        if measures == "air_volume":
            return state.air_volume[element] * noise
        if measures == "level":
            return state.head[nodes.index[element]] - nodes.tanks[nodes.index[element]].floor
        values = {"running": state.speed > 0, "speed": state.speed, "opening": state.opening}
        return float(values.get(measures, state.flow * 1000 * noise)[links.index[element]])


def tags_of(model):
    for name, pump in model.pumps.items():
        yield f"{name}_RUN", ("running", name)
        yield from [(f"{name}_SPEED", ("speed", name))] * pump.variable_speed
    yield from ((f"{name}_OPENING", ("opening", name)) for name in model.valves)
    yield from ((f"{name}_AIR", ("air_volume", name)) for name in model.devices.air_vessels)
    yield from (("LEVEL", ("level", model.network.nodes.ids[node])) for node in model.network.nodes.tanks)
    yield "FLOW", ("flow", model.network.links.ids[0])


@dataclass
class Outcome:
    seed: int
    setting: str
    alarm: str | None = None
    """Its message and advice. None when nothing alarmed."""
    followed: str | None = None
    """The kind of the remedy."""
    promised: bool = False
    cleared: bool = False
    cause_named: bool | None = None
    """None where nothing had gone wrong, or the alarm stood before."""
    brute_force: str | None = None
    worse: list = field(default_factory=list)
    start_needs_care: bool = False
    """A pump was stopped whose start is not ok."""
    last_pump_warns: bool = False
    """One pump is left, and its trip is less than ok for that."""
    seconds: float = 0.0
    """Of CPU, for all the first advice."""


def run_episode(seed, by_brute_force=True):
    plant, dice = draw_plant(seed), random.Random(seed)
    model, accepts = plant.model(), bool(plant.causes) and dice.random() < 0.5
    outcome = Outcome(seed, f"{plant.name}; {', '.join(plant.causes) or 'as designed'}{'; accepted' * accepts}")
    truth = Truth(model, state_of(model, plant.wrong))
    with tempfile.TemporaryDirectory(dir=IN_MEMORY) as folder:
        with AdvisedService(Path(folder), model, dice=dice) as service:
            if plant.causes:
                service.show(state_of(model, plant.normal))
                service.accept(service.snapshot.assessments if accepts else ())
                service.show(state_of(model, plant.normal))
            stood = {name for alert in service.active("risk") for name in alert.members}
            if not (alarm := _first_alarm(service.show(truth.state))):
                return outcome
            began, guidance = time.process_time(), service.advise()
            outcome.seconds, alarm, accepted = (
                time.process_time() - began,
                _first_alarm(service),
                service.snapshot.accepted,
            )
            outcome.alarm, advice = f"{alarm.message} {alarm.advice}", advice_json(guidance.advice[alarm.subject])
            outcome.cause_named = bool(advice["cause"]) if plant.causes and alarm.subject not in stood else None
            if by_brute_force:
                outcome.brute_force = brute_force(truth, alarm.members, accepted)
            if not (remedy := next((remedy for remedy in advice["remedies"] if remedy["what_if"]), None)):
                return outcome
            outcome.followed, outcome.promised = remedy["kind"], remedy["clears"]
            after = _follow(plant, truth, Question(**remedy["what_if"]), service, outcome)
            outcome.worse += what_is_worse(truth, after, accepted)
            outcome.start_needs_care = any(accepted.is_news(after[name]) for name in own_starts(truth, after))
            if (
                len(left := running_pumps(model, after.state)) == 1
                and (trip := f"trip:{left[0]}") in truth.contingencies
            ):
                outcome.last_pump_warns = accepted.is_news(after[trip]) and not accepted.is_news(truth[trip])
            if after.model is model:
                outcome.cleared = _has_cleared(service, after, alarm)
                return outcome
            now = service.time
        # A new stroke or ramp goes into the model, and the service starts again with its alarms as they stood.
        with AdvisedService(Path(folder), after.model, dice=dice) as service:
            service.time = now
            outcome.cleared = _has_cleared(service, after, alarm)
    return outcome


def _first_alarm(service):
    """The notice that leads to the review is for an engineer."""
    alarms = [alert for alert in service.active("risk") if not alert.id.endswith(FOR_REVIEW)]
    return min(alarms, key=lambda alert: (alert.severity != "critical", alert.margin_pa), default=None)


def _follow(plant, truth, question, service, outcome):
    if (verdict := assess_what_if(service.snapshot, question, lambda _: None)).severity not in ("ok", "warning"):
        outcome.worse.append(f"what-if calls it {verdict.severity}: {verdict.message}")
    if question.events and not truth.operate(question.events, question.air_volumes).is_safe:
        outcome.worse.append("the operation itself is not safe")
    times = {"closing_times": tuple(question.closing_times.items()), "start_times": tuple(question.start_times.items())}
    moved = Change.by(*question.events)
    model = replace(plant, **times).model() if any(times.values()) else None
    return truth.then(question.air_volumes, moved.speeds, moved.openings, model)


def _has_cleared(service, after, alarm):
    """And none of its contingencies has gone on to another alarm, other than the notice for review."""
    service.show(after.state, 6 * SCAN)
    others = (alert for alert in service.active("risk", "simulation") if not alert.id.endswith(FOR_REVIEW))
    return not any(alert.id == alarm.id or alarm.subject in alert.members for alert in others)
