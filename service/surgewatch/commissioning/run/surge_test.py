"""Runs a surge test: arms a step, records it and ends it. It never operates the plant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

from surgewatch.commissioning.evaluate.evaluation import Evaluation
from surgewatch.commissioning.progress import Progress
from surgewatch.commissioning.run.arming import SILENCE, Inspection, TriggerMonitor, inspect
from surgewatch.commissioning.values import AGAINST_A_NO_GO, Attempt, Check, Curve, Expected, Step
from surgewatch.errors import InputError
from surgewatch.signals.traces import Trace, runs
from surgewatch.site.sensors import find_sensors


class NotReadyError(InputError):
    """A step cannot be armed as things are."""

    def __init__(self, step: int, checks: Sequence[Check]) -> None:
        super().__init__(f"step {step} is a no-go. {_unmet(checks)}")
        self.checks = tuple(checks)


@dataclass(frozen=True)
class LiveTrace:
    """Times count from the operation. While the step is only armed, they count from now."""

    tag: str
    measured: Curve
    expected: Expected
    abort: bool
    """An abort limit has been passed."""


class TestRun(Evaluation):
    """Threads may share one, and processes a site. `arm`, `readiness` and `judge` simulate; the rest is quick."""

    __test__ = False  # Keeps pytest from collecting it by its name.
    _trigger_monitor: tuple[int, TriggerMonitor] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """The store stays open."""
        self.log.close()

    def current(self) -> Progress | None:
        """None until a test has been planned."""
        programme = self.log.current()
        return self.progress(programme.number) if programme else None

    def readiness(self, key: int | str, now: datetime) -> list[Check]:
        return self._inspect(key, now)[2]

    def arm(self, key: int | str, now: datetime, override: str | None = None) -> Attempt:
        """Raises `NotReadyError` unless every check is met, or a reason is given, which goes into the protocol."""
        test, step, checks, inspection = self._inspect(key, now)
        reason, unmet = (override or "").strip(), _unmet(checks)
        if not inspection.triggers or (unmet and not reason):
            raise NotReadyError(step.number, checks)
        notes = (f'{AGAINST_A_NO_GO}, with the reason "{reason}". {unmet}',) if unmet else ()
        with self.log.changing():
            if active := self.log.active():
                raise InputError(f"step {active.step} is already {active.stage}; let it finish, or cancel it")
            self.save_steps(test, [step])
            return self.log.save(Attempt(0, test, step.number, "armed", now, None, inspection.triggers, notes=notes))

    def _inspect(self, key: int | str, now: datetime) -> tuple[int, Step, list[Check], Inspection]:
        progress = self.progress()
        step = progress.step(key)
        inspection = inspect(self.predictor(progress), self.store, step, progress.as_expected(step), now)
        step = replace(step, latest=inspection.simulation.prediction)
        return progress.programme.number, step, [*progress.clearance(step), *inspection.checks], inspection

    def cancel(self) -> Attempt | None:
        """Disarm. A recording under way is ended instead, and keeps what it has."""
        if (attempt := self.log.active()) is None:
            return None
        if attempt.stage == "recording":
            return self._seal(attempt)
        return self._advance(attempt, replace(attempt, stage="cancelled", notes=(*attempt.notes, "Disarmed.")))

    def poll(self, now: datetime) -> Attempt | None:
        """Call it once a second. Returns the attempt if its stage changed; judge it once that is "recorded"."""
        if (attempt := self.log.active()) is None:
            return None
        if attempt.at is None:
            return self._await_trigger(attempt, now)
        end = attempt.at + timedelta(seconds=self._step(attempt).latest.record_for + 1)
        latest = (self.store.latest(tag) for tag in attempt.triggers if tag in self.site.tags)
        complete = now >= end and all(last is not None and last.times[0] >= end.timestamp() for last in latest)
        return self._seal(attempt) if complete or now > end + timedelta(seconds=3 * SILENCE) else None

    def catch_up(self, now: datetime) -> None:
        """Go through every stage that has passed while nothing polled, as after a crash."""
        while self.poll(now):
            pass

    def _await_trigger(self, attempt: Attempt, now: datetime) -> Attempt | None:
        if self._trigger_monitor is None or self._trigger_monitor[0] != attempt.number:
            sensors = find_sensors(self.site, self.model)
            self._trigger_monitor = (
                attempt.number,
                TriggerMonitor(self.store, sensors, attempt.triggers, attempt.created),
            )
        expires = attempt.created + timedelta(seconds=self.site.commissioning.armed_for)
        if start := self._trigger_monitor[1].start(min(now, expires)):
            return self._advance(attempt, replace(attempt, stage="recording", at=start))
        if now > expires:
            return self._advance(attempt, replace(attempt, stage="cancelled", notes=(*attempt.notes, "No surge came.")))
        return None

    def _seal(self, attempt: Attempt) -> Attempt | None:
        channels = self.from_store(attempt, self._step(attempt))
        return self._advance(attempt, replace(attempt, stage="recorded", channels=channels))

    def _advance(self, old: Attempt, new: Attempt) -> Attempt | None:
        """None if another process was first."""
        with self.log.changing():
            return self.log.save(new) if self.log.active() == old else None

    def _step(self, attempt: Attempt) -> Step:
        return self.log.programme(attempt.programme).steps[attempt.step - 1]

    def traces(self, key: int | str, now: datetime) -> list[LiveTrace]:
        """A step's pressures over their prediction: before, during or after its operation."""
        progress = self.progress()
        step = progress.step(key)
        attempt, prediction, lead_in = progress.latest(step), step.latest, self.site.commissioning.lead_in
        if attempt and attempt.judgement:
            found = attempt.judgement.comparisons
            return [
                LiveTrace(
                    comparison.tag,
                    comparison.curve,
                    comparison.expected,
                    _passes(comparison.curve.trace, comparison.expected),
                )
                for comparison in found
            ]
        origin = attempt.at if attempt and attempt.at else now
        period = origin - timedelta(seconds=lead_in), min(now, origin + timedelta(seconds=prediction.record_for))
        traces = []
        for tag, sensor in find_sensors(self.site, self.model).items():
            if expected := prediction.sensors.get(tag):
                trace = sensor.trace(self.store.signal(tag, *period)).counted_from(origin.timestamp())
                traces.append(LiveTrace(tag, Curve.of(trace), expected, _passes(trace, expected)))
        return traces


def _passes(trace: Trace, expected: Expected) -> bool:
    values = trace.between(0.0).values
    begins, ends = runs((values > expected.abort_above) | (values < expected.abort_below))
    return bool((ends - begins > 1).any())


def _unmet(checks: Sequence[Check]) -> str:
    return " ".join(f"{check.name}: no. {check.message}" for check in checks if not check.met)
