"""Where a test stands: each step's attempt that counts, go or no-go, and the verdict so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from surgewatch.calibration.caution import Conflict, despite, find_conflicts, without_unproven
from surgewatch.calibration.explanations import STRUCTURAL, Rival
from surgewatch.calibration.parameters import Parameter, apply_parameters, latest_parameters
from surgewatch.calibration.transient.predictor import mover, stroke_time, with_stroke_time
from surgewatch.commissioning.values import Attempt, Check, Judgement, Measurement, Programme, Step, Verdict
from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.model import Model
from surgewatch.network.scenario import Scenario

_SAME_TIME = timedelta(minutes=4)


@dataclass(frozen=True)
class Progress:
    programme: Programme
    attempts: tuple[Attempt, ...]

    def step(self, key: int | str) -> Step:
        """By its number or its name."""
        steps = self.programme.steps
        known = {step.name: step for step in steps} | {str(step.number): step for step in steps}
        if str(key) not in known:
            hint = did_you_mean(str(key), known) or f"; the steps are 1 to {len(steps)}"
            raise InputError(f'test {self.programme.number} has no step "{key}"{hint}')
        return known[str(key)]

    def latest(self, step: Step) -> Attempt | None:
        """Of those that were not given up."""
        own = [attempt for attempt in self.attempts if attempt.step == step.number and attempt.stage != "cancelled"]
        return own[-1] if own else None

    def judgement(self, step: Step) -> Judgement | None:
        attempt = self.latest(step)
        return attempt.judgement if attempt else None

    def status(self, step: Step) -> str:
        """A verdict, the stage of the attempt under way, "planned", or "held" for a step that is predicted unsafe."""
        if attempt := self.latest(step):
            return attempt.judgement.verdict if attempt.judgement else attempt.stage
        return "planned" if step.latest.safe else "held"

    @property
    def next_step(self) -> Step | None:
        return next((step for step in self.programme.steps if self.status(step) != "pass"), None)

    @property
    def verdict(self) -> Verdict:
        found = {self.status(step) for step in self.programme.steps}
        return "fail" if "fail" in found else "pass" if found == {"pass"} else "inconclusive"

    @property
    def against_no_go(self) -> list[Attempt]:
        """Every attempt that was carried out without a go, even if the step has been repeated since."""
        return [attempt for attempt in self.attempts if attempt.against_no_go and attempt.stage != "cancelled"]

    def clearance(self, step: Step) -> list[Check]:
        """It is a go when all are met."""
        words = {"fail": "failed", "inconclusive": "was inconclusive", "recorded": "has not been judged"}
        earlier = {previous.number: self.status(previous) for previous in self.programme.steps[: step.number - 1]}
        open_ = [
            f"Step {n} {words.get(status, 'has not been done')}." for n, status in earlier.items() if status != "pass"
        ]
        return [
            Check("Predicted safe", step.latest.safe, step.latest.message),
            Check(
                "Earlier steps passed",
                not open_,
                " ".join(open_) or ("All have." if earlier else "This is the first step."),
            ),
        ]

    def passed_only_after(self, step: Step, time: datetime) -> list[int]:
        """Those before a step that had no pass yet at this time. Files may be attached in any order."""
        passes = [each for each in self.attempts if each.judgement and each.judgement.verdict == "pass"]
        in_time = {each.step for each in passes if (each.at or each.created) <= time}
        earlier = (each for each in self.programme.steps[: step.number - 1] if self.status(each) == "pass")
        return [each.number for each in earlier if each.number not in in_time]

    def is_go(self, step: Step) -> bool:
        return all(check.met for check in self.clearance(step))

    def before(self, attempt: Attempt) -> "Progress":
        """What was known when an attempt was made. Another record of the same operation is no prediction of it."""

        def is_same_operation(other: Attempt) -> bool:
            return other.step == attempt.step and bool(
                other.at and attempt.at and abs(other.at - attempt.at) < _SAME_TIME
            )

        earlier = (other for other in self.attempts if other.number < attempt.number and not is_same_operation(other))
        return replace(self, attempts=tuple(earlier))

    @property
    def sound_judgements(self) -> list[Judgement]:
        """Those whose record is good enough to calibrate by, oldest first."""
        return [attempt.judgement for attempt in self.attempts if attempt.judgement and attempt.judgement.parameters]

    @property
    def _standing(self) -> list[Judgement]:
        """Of each step the last. An attempt that has been repeated may have been of a fault that is mended now."""
        return list({attempt.step: attempt.judgement for attempt in self.attempts if attempt.judgement}.values())

    @property
    def conflicts(self) -> list[Conflict]:
        return find_conflicts(judgement.parameters for judgement in self._standing)

    @property
    def doubts(self) -> list[str]:
        """Why the test does not prove its values."""
        own = (doubt for judgement in self._standing for doubt in judgement.doubts)
        return list(dict.fromkeys([*map(str, self.conflicts), *own]))

    @property
    def rivals(self) -> tuple[Rival, ...]:
        """What the steps show, or leave open, that the model lacks."""
        found = (each for judgement in self._standing for each in judgement.explanations)
        return tuple(each.rival for each in found if each.standing != "unsupported" and each.rival.kind in STRUCTURAL)

    @property
    def measurements(self) -> list[Measurement]:
        """The latest sound one of each quantity, unless the steps contradict each other."""
        found = {
            (measurement.quantity, measurement.element): measurement
            for judged in self.sound_judgements
            for measurement in judged.measurements
        }
        void = {(conflict.kind, name) for conflict in self.conflicts for name in conflict.elements}
        return [measurement for key, measurement in found.items() if key not in void]

    def parameters(self, model: Model) -> list[Parameter]:
        """The latest value of each, for the model that was in force. A proof stands until a step contradicts it."""
        kept: list[Parameter] = []
        for judgement in self.sound_judgements:
            new = [each for each in judgement.parameters if each.grounds == "proven" or not _is_borne_out(each, kept)]
            kept = latest_parameters([kept, new])
        if errors := [judgement.surge_error for judgement in self._standing if judgement.surge_error]:
            kept = latest_parameters(
                [kept, [Parameter("surge_error", (), max(errors), max(errors), max(errors), True)]]
            )
        return despite(self.conflicts, model, kept)

    def recalibrated(self, model: Model) -> Model:
        return apply_parameters(model, found) if (found := self.parameters(model)) else model

    def as_proven(self, model: Model) -> Model | None:
        """Without the milder values and narrower bands that no step proves. None if there are none."""
        found = self.parameters(model)
        kept = without_unproven(model, found)
        return None if kept == found else apply_parameters(model, kept)

    def as_expected(self, step: Step) -> Scenario:
        """A valve that has proved quicker than planned is taken to be so again."""
        events = step.scenario.events
        for measurement in self.measurements:
            quicker = (
                measurement.quantity == "closing_time"
                and measurement.specified
                and measurement.high < measurement.specified
            )
            if quicker and measurement.specified and measurement.element in map(mover, events):
                events = with_stroke_time(
                    events,
                    measurement.element,
                    stroke_time(events, measurement.element) * measurement.value / measurement.specified,
                )
        return step.scenario.model_copy(update={"events": events})


def _is_borne_out(parameter: Parameter, earlier: Sequence[Parameter]) -> bool:
    return any(
        (each.grounds, each.kind) == ("proven", parameter.kind)
        and set(each.elements) >= set(parameter.elements)
        and parameter.low <= each.value <= parameter.high
        for each in earlier
    )
