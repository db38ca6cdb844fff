"""Plans a test, takes in and judges its records, and accepts it. These calls simulate, and may take minutes."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from surgewatch.calibration.acceptance import Decision, decide
from surgewatch.calibration.transient.surge_tests import claim_of_test
from surgewatch.calibration.versions import Calibrations, Confirmation, Score, apply
from surgewatch.calibration.vouched import vouched_model
from surgewatch.commissioning.evaluate.judgement import judge_record
from surgewatch.commissioning.log import SurgeTestLog
from surgewatch.commissioning.plan.prediction import Predictor
from surgewatch.commissioning.plan.programme import (
    Operation,
    choose_operations,
    make_steps,
    named_operation,
    placements,
)
from surgewatch.commissioning.progress import Progress
from surgewatch.commissioning.run import logger_files, raw_records
from surgewatch.commissioning.run.initial_state import planned_state, start_of
from surgewatch.commissioning.values import WITHOUT_A_GO, Attempt, Channel, Checksum, Programme, Step
from surgewatch.commissioning.wording import MOST_NAMED
from surgewatch.core.formatting import some_of
from surgewatch.errors import InputError
from surgewatch.history.importing import LogOptions
from surgewatch.history.store import Store
from surgewatch.network.model import Model
from surgewatch.network.model_file.loading import load_model
from surgewatch.site.file import Site


class Evaluation:
    """`model`, calibrated or not, only says where the sensors are. `test` is by default the one planned last."""

    def __init__(self, store: Store, model: Model) -> None:
        self.store, self.model = store, model
        self.log = SurgeTestLog(store.site.data)
        self._design: tuple[tuple[Checksum, ...], Model] | None = None

    def design(self) -> Model:
        """The model as its files are now. The plant is held to that, and the protocol gives their checksums."""
        checksums = raw_records.model_checksums(self.site)
        if self._design is None or self._design[0] != checksums:
            self._design = checksums, load_model(self.site.model)
        return self._design[1]

    @property
    def site(self) -> Site:
        return self.store.site

    def progress(self, test: int | None = None) -> Progress:
        programme = self.log.programme(test)
        return Progress(programme, tuple(self.log.attempts(programme.number)))

    def predictor(self, progress: Progress | None = None) -> Predictor:
        """With the calibration in force, and over it what the test has measured."""
        current = (calibrations := Calibrations(self.site)).current()
        model = apply(self.design(), current)
        sure = vouched_model(calibrations, self.design(), current) or model
        if progress is None:
            return Predictor(self.site, model, None if sure is model else sure)
        proven = progress.as_proven(sure) or (None if sure is model else progress.recalibrated(sure))
        return Predictor(self.site, progress.recalibrated(model), proven, progress.rivals)

    def plan(self, scenarios: Sequence[str], now: datetime, *, repeat: bool = False) -> Programme:
        """With `repeat`, the steps are those of the baseline."""
        if active := self.log.active():
            raise InputError(f"step {active.step} is {active.stage}; let it finish, or cancel it")
        predictor = self.predictor()
        if not repeat:
            operations = choose_operations(predictor.model, scenarios)
        elif earlier := self.log.baseline():
            operations = [Operation(step.name, step.scenario, step.start) for step in earlier.steps]
        else:
            raise InputError("no test has been accepted, so there is none to repeat", place="--repeat")
        return self.log.save(self._programme(predictor, operations, now))

    def _programme(
        self, predictor: Predictor, operations: Sequence[Operation], now: datetime, *, planned: bool = True
    ) -> Programme:
        steps, simulations = zip(*make_steps(predictor, operations, bands=planned), strict=True)
        calibration, assumptions = Calibrations(self.site).current(), predictor.model.assumptions
        return Programme(
            number=0,
            created=now,
            steps=steps,
            placements=placements(predictor, simulations),
            model_files=raw_records.model_checksums(self.site),
            calibration=calibration.version if calibration else None,
            assumptions=tuple(
                ": ".join(filter(None, (some_of(assumption.elements, MOST_NAMED), assumption.message)))
                for assumption in assumptions
            ),
            planned=planned,
        )

    def examine(self, scenario: str, at: datetime, now: datetime) -> Progress:
        """Judge one operation in the history, as a test of its own."""
        predictor = self.predictor()
        operation = named_operation(predictor.model, scenario)
        test = self.log.save(self._programme(predictor, [operation], now, planned=False)).number
        self.take(1, at, now, test)
        self.judge(1, test)
        return self.progress(test)

    def take(self, key: int | str, at: datetime, now: datetime, test: int | None = None) -> Attempt:
        """A step that was carried out without arming, from the history."""
        progress = self.progress(test)
        attempt = self._unarmed(progress, step := progress.step(key), at, now)
        return self.log.save(replace(attempt, stage="recorded", channels=self.from_store(attempt, step)))

    def attach(
        self,
        key: int | str,
        paths: Sequence[Path],
        options: LogOptions,
        now: datetime,
        *,
        at: datetime | None = None,
        clock_ahead: float = 0.0,
        test: int | None = None,
    ) -> Attempt:
        """Files with further sensors join the step's latest attempt. Others begin a new one."""
        progress, files = self.progress(test), logger_files.read_files(self.site, paths, options, clock_ahead)
        step, tags = progress.step(key), {tag for file in files for tag in file.samples}
        attempt, tolerance = progress.latest(step), timedelta(seconds=self.site.commissioning.clock_tolerance)
        if attempt and attempt.stage in ("armed", "recording"):
            raise InputError(f"step {step.number} is still {attempt.stage}; let it finish, or cancel it")
        if attempt and attempt.at:
            is_repeat = (
                tags & {channel.tag for channel in attempt.channels} or abs((at or attempt.at) - attempt.at) > tolerance
            )
            attempt = None if is_repeat or progress.programme.accepted else attempt
        at = attempt.at if attempt and attempt.at else at or self._only_operation(progress, step, files)
        files = [logger_files.excerpt(file, *self._period(at, step, 2 * tolerance.total_seconds())) for file in files]
        if attempt is None:
            attempt = self._unarmed(progress, step, at, now)
            attempt = replace(
                attempt,
                channels=tuple(channel for channel in self.from_store(attempt, step) if channel.tag not in tags),
            )
        folder = self.log.folder(attempt.programme, attempt.number)
        channels = (
            *attempt.channels,
            *(channel for file in files for channel in logger_files.keep(self.site, folder, file)),
        )
        return self.log.save(replace(attempt, stage="recorded", channels=channels, judgement=None))

    def _only_operation(self, progress: Progress, step: Step, files: Sequence[logger_files.LoggerFile]) -> datetime:
        predictor = self.predictor(progress)
        simulation = predictor.predict(step.scenario, planned_state(predictor.model, step.start), bands=False)
        return logger_files.only_operation(predictor, simulation, files)

    def _unarmed(self, progress: Progress, step: Step, at: datetime, now: datetime) -> Attempt:
        """It counts as cancelled until its record is safely written."""
        unmet = [check.message for check in progress.clearance(step) if not check.met]
        latest = at + timedelta(seconds=self.site.commissioning.clock_tolerance)
        unmet += [f"Step {number} passed only afterwards." for number in progress.passed_only_after(step, latest)]
        notes = (f"{WITHOUT_A_GO} {' '.join(unmet)}",) if unmet and progress.programme.planned else ()
        return self.log.save(Attempt(0, progress.programme.number, step.number, "cancelled", now, at, notes=notes))

    def _period(self, at: datetime, step: Step, reach: float) -> tuple[datetime, datetime]:
        before, after = reach + self.site.commissioning.lead_in, reach + step.latest.record_for
        return at - timedelta(seconds=before), at + timedelta(seconds=after)

    def from_store(self, attempt: Attempt, step: Step) -> tuple[Channel, ...]:
        settings = self.site.commissioning
        imported = any(tag.source is None for tag in self.site.tags.values())
        period = self._period(
            attempt.at or attempt.created, step, settings.search + settings.clock_tolerance * imported
        )
        return raw_records.take_from_store(self.store, self.log.folder(attempt.programme, attempt.number), *period)

    def judge(self, key: int | str, test: int | None = None) -> Attempt:
        """Judge a step's latest record, recalibrate, and predict the steps that are left. Takes seconds to minutes."""
        progress = self.progress(test)
        step = progress.step(key)
        attempt = progress.latest(step)
        if attempt is None or attempt.stage not in ("recorded", "judged"):
            state = f"is still {attempt.stage}" if attempt else "has no record: record it, attach files, or give --at"
            raise InputError(f"step {step.number} {state}")
        if progress.programme.accepted and attempt.judgement:
            raise InputError(f"test {progress.programme.number} has been accepted, so its verdicts stand")
        signals = raw_records.read_record(
            self.site, self.log.folder(attempt.programme, attempt.number), attempt.channels
        )
        models = self.predictor(progress.before(attempt)), self.design(), self.predictor().model
        judgement = judge_record(*models, step, attempt, signals, as_planned=progress.programme.planned)
        judgement = replace(judgement, model_files=raw_records.model_checksums(self.site))
        judged = replace(attempt, stage="judged", judgement=judgement)
        # The verdict and the predictions that follow from it are saved together, so that no stale go is ever shown.
        attempts = tuple(judged if other.number == judged.number else other for other in progress.attempts)
        steps = self._predicted_again(replace(progress, attempts=attempts))
        with self.log.changing():
            # The service and the command line may both judge one record, to the same end.
            stored = next(other for other in self.log.attempts(attempt.programme) if other.number == attempt.number)
            if stored.channels != attempt.channels:
                raise InputError(f"step {step.number} changed while it was being judged; judge it again")
            self.save_steps(attempt.programme, steps)
            return self.log.save(judged)

    def predict_again(self, test: int | None = None) -> Progress:
        """After the model or the site has changed."""
        progress = self.progress(test)
        self.save_steps(progress.programme.number, self._predicted_again(progress))
        return self.progress(progress.programme.number)

    def _predicted_again(self, progress: Progress) -> list[Step]:
        predictor, steps = self.predictor(progress), []
        for step in progress.programme.steps if progress.programme.planned else ():
            if progress.status(step) not in ("pass", "armed", "recording"):
                state, least = planned_state(predictor.model, step.start), step.planned.record_for
                prediction = predictor.predict(progress.as_expected(step), state, at_least=least).prediction
                steps.append(replace(step, start=start_of(predictor.model, state, step.scenario), latest=prediction))
        return steps

    def save_steps(self, test: int, steps: Sequence[Step]) -> None:
        changed = {step.number: step for step in steps}
        with self.log.changing():
            programme = self.log.programme(test)
            self.log.save(replace(programme, steps=tuple(changed.get(step.number, step) for step in programme.steps)))

    def accept(
        self, now: datetime, test: int | None = None, confirmation: Confirmation | None = None
    ) -> tuple[Programme, Decision]:
        """Make a test the baseline, and put what it measured to the rule of acceptance."""
        progress = self.progress(test)
        if not (judgements := progress.sound_judgements):
            raise InputError(f"test {progress.programme.number} has no sound record that the model follows")
        scores = [
            Score(step.rmse_before_m or 0.0, step.rmse_after_m or 0.0, step.samples, (step.start, step.start))
            for step in judgements
        ]
        in_force, programme = self.predictor().model, progress.programme
        claim = claim_of_test(self.site, self.design(), progress.parameters(in_force), scores, progress.doubts, now)
        seen = tuple(planned_state(in_force, step.start).conditions for step in reversed(programme.steps))
        decision = decide(self.site, self.design(), replace(claim, seen=seen), now, confirmation)
        made = decision.accepted or decision.in_part
        version = made.version if made else programme.accepted_calibration
        return self.log.save(replace(programme, accepted=now, accepted_calibration=version)), decision

    def baseline_of(self, progress: Progress) -> Progress | None:
        earlier = self.log.baseline(before=progress.programme.number)
        return self.progress(earlier.number) if earlier else None
