"""Judges one step: times its record, fits the model to it, and applies the criteria."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from surgewatch.commissioning.evaluate import criteria, measured_values, symptoms
from surgewatch.commissioning.evaluate.observation import (
    Observation,
    Timing,
    as_recording,
    clocks_of,
    find_timing,
    observe,
    with_switching,
)
from surgewatch.commissioning.evaluate.positions import left_undone
from surgewatch.commissioning.evaluate.record_quality import LEAST_LEAD_IN, true_rate
from surgewatch.commissioning.evaluate.refit import Refit
from surgewatch.commissioning.plan.prediction import Predictor, SurgeSimulation
from surgewatch.commissioning.run.initial_state import (
    PASSIVE,
    differences,
    found_state,
    planned_state,
    readings_before,
    start_of,
)
from surgewatch.commissioning.swings import plain_swing
from surgewatch.commissioning.values import (
    Attempt,
    Check,
    Comparison,
    Curve,
    Judgement,
    Measurement,
    Prediction,
    Sign,
    Step,
)
from surgewatch.commissioning.wording import MOST_NAMED, QUANTITIES
from surgewatch.core.formatting import figures, some_of
from surgewatch.core.timestamps import moment
from surgewatch.errors import SurgewatchError
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.signals.run_down import coasts
from surgewatch.signals.traces import Trace
from surgewatch.site.samples import Signal
from surgewatch.transient.devices.air_vessel import steady_air

NOTABLE_DEVIATION = 0.1


def judge_record(
    predictor: Predictor,
    design: Model,
    in_force: Model,
    step: Step,
    attempt: Attempt,
    signals: Mapping[str, Signal],
    *,
    as_planned: bool = True,
) -> Judgement:
    """The predictor's model is the best one known before this attempt; `design` is the one in the model's files, and
    `in_force` the service's.

    Without `as_planned`, whatever state the tags show is the one that was meant.
    """
    return _Case(predictor, design, step, attempt, signals).judge(in_force, as_planned)


class _Case:
    def __init__(
        self, predictor: Predictor, design: Model, step: Step, attempt: Attempt, signals: Mapping[str, Signal]
    ) -> None:
        self.predictor, self.design, self.step, self.attempt, self.signals = predictor, design, step, attempt, signals
        self.settings, self.display = predictor.site.commissioning, predictor.display
        self.sensors = {name: sensor for name, sensor in predictor.sensors.items() if name in signals}
        self.clocks = clocks_of(attempt.channels, signals)
        self.remarks: list[str] = []
        about = attempt.at or attempt.created
        # The state decides what to look for, and the operation's time where to read the state.
        rough = predictor.predict(step.scenario, planned_state(predictor.model, step.start), bands=False)
        early = min([self.settings.search / 2, *rough.onsets.values()])
        self.state = self._state(self._timing(rough, about.timestamp()), early)
        # Whether the step was safe is no longer the question.
        bare = Predictor(predictor.site, predictor.model)
        self.simulation = bare.predict(step.scenario, self.state, at_least=step.planned.record_for)
        self.timing = self._timing(self.simulation, about.timestamp())
        self.record_for = self.simulation.prediction.record_for
        self.undone = list(left_undone(predictor.site, design, step.scenario, signals, self.clocks, self.timing))
        self.recalibrated: Prediction | None = None
        self.fitted_clocks: set[str] = set()

    def _timing(self, simulation: SurgeSimulation, about: float) -> Timing:
        traces = {name: sensor.trace(self.signals[name]) for name, sensor in self.sensors.items()}
        from_loggers = any(channel.original for channel in self.attempt.channels)
        tolerance = self.settings.clock_tolerance if from_loggers else self.settings.search
        timing = find_timing(traces, self.clocks, simulation, self.settings, about, tolerance)
        return with_switching(timing, self.predictor.site, self.signals, self.clocks, self.step.scenario)

    def _state(self, timing: Timing, early: float) -> SteadyState:
        """`early` seconds before the operation, by each tag's own clock."""
        site, time = self.predictor.site, timing.calm_on(timing.reference)
        # Pressures on a clock that is not yet aligned may be from the midst of the surge.
        aligned = {
            name: replace(signal, times=signal.times + time - timing.calm_on(self.clocks[name]))
            for name, signal in self.signals.items()
            if name not in self.sensors or site.tags[name].source
        }
        readings = readings_before(aligned, moment(time - early), self.settings.lead_in)
        return found_state(site, self.predictor.model, self.step.start, readings, moment(time - early))

    def _observe(self) -> dict[str, Observation]:
        """A clock that no pressure has timed may be out, so more of its record is looked at."""
        found, timing, settings = {}, self.timing, self.settings
        for name, sensor in self.sensors.items():
            clock = self.clocks[name]
            reach = settings.lead_in if clock in timing.switched else settings.clock_tolerance
            reach *= bool(timing.starts) and clock not in timing.starts
            window = -settings.lead_in - reach, self.record_for + reach
            found[name] = observe(sensor, self.signals[name], timing.start_on(clock), window, self.simulation)
        return {name: observed for name, observed in found.items() if observed}

    def judge(self, in_force: Model, as_planned: bool) -> Judgement:
        refit = self._refit(self._observe(), in_force)
        best = refit.simulation if refit else self.simulation
        seen = self._observe()
        measurements, explanations = tuple(self._measurements(refit)), refit.examination.explanations if refit else ()
        found_signs = (*self._signs(seen, best), *symptoms.trapped_air(measurements, explanations))
        found = start_of(self.predictor.model, self.state, self.step.scenario)
        unplanned = list(differences(self.step.start, found, self.display)) if as_planned else []
        checks = tuple(self._checks(seen, refit, found_signs, unplanned))
        sound = all(check.met for check in checks if check.name in (criteria.RECORD, criteria.AGREEMENT))
        # A sound record that no fit follows says the more about the model.
        weighed = refit if any(check.met for check in checks if check.name == criteria.RECORD) else None
        if self.undone:
            # The fit has bent its values to an operation that did not happen.
            sound, weighed = False, None
        if measurements and not sound:
            self.remarks.append("The measured values are indicative only, and do not enter the model.")
        start = self.timing.start_on(self.timing.reference)
        others = {clock: time for clock, time in self.timing.starts.items() if clock != self.timing.reference}
        return Judgement(
            verdict=criteria.verdict_of(checks),
            start=moment(start),
            found=found,
            checks=checks,
            signs=found_signs,
            deviations=(*self._deviations(seen, measurements), *self.remarks),
            comparisons=tuple(self._comparison(observed, refit) for observed in seen.values()),
            measurements=measurements,
            parameters=refit.parameters if refit and sound else (),
            clock_offsets={clock: time - start for clock, time in others.items()},
            reference_clock=self.timing.reference,
            rough_clocks=tuple(clock for clock in others if not {clock, self.timing.reference} <= self.fitted_clocks),
            rmse_before_m=refit.before.rms if refit else None,
            rmse_after_m=refit.after.rms if refit else None,
            samples=refit.after.samples if refit else 0,
            recalibrated=self.recalibrated,
            explanations=explanations,
            doubts=weighed.examination.doubts if weighed else (),
            unexplained=weighed.examination.unexplained if weighed else None,
            surge_error=weighed.surge_error.value if weighed else None,
        )

    def _refit(self, seen: Mapping[str, Observation], in_force: Model) -> Refit | None:
        """Also sets the clocks by the fit."""
        usable = [
            observed for name, observed in seen.items() if observed.decides and self.clocks[name] in self.timing.starts
        ]
        if not usable:
            return None
        recording = replace(as_recording(usable, self.clocks, self.state, self.simulation), coasted=self._coasted())
        shows_stroke = any(observed.trace.times[0] < 0 for observed in usable)
        try:
            refit = Refit.of(self.predictor, in_force, self.step.scenario, recording, strokes=shows_stroke)
            if self._record(seen, refit.simulation).met:
                refit = refit.with_rivals()
            record_for = refit.simulation.prediction.record_for
        except SurgewatchError as error:
            self.remarks.append(f"The model could not be fitted: {error}.")
            return None
        self.record_for, after = max(self.record_for, record_for), refit.after
        if refit.examination.is_followed:
            shifts = {self.clocks[match.name]: after.start + match.clock_offset for match in after.matches}
            starts = {clock: time + shifts.get(clock, 0.0) for clock, time in self.timing.starts.items()}
            self.timing, self.fitted_clocks = replace(self.timing, starts=starts), set(shifts)
        return refit

    def _coasted(self) -> frozenset[str]:
        tags, window = self.predictor.site.tags, (-self.settings.lead_in, self.record_for)
        speeds = {
            name: Trace(signal.times, signal.values)
            .where(signal.good)
            .counted_from(self.timing.start_on(self.clocks[name]))
            for name, signal in self.signals.items()
            if tags[name].measures == "speed"
        }
        return frozenset(tags[name].element for name, speed in speeds.items() if coasts(speed.between(*window)))

    def _record(self, seen: Mapping[str, Observation], best: SurgeSimulation) -> Check:
        shows_event = {name: self.clocks[name] in self.timing.starts for name in seen}
        return criteria.record(seen, list(self.attempt.triggers), shows_event, self.simulation, best)

    def _measurements(self, refit: Refit | None) -> Iterator[Measurement]:
        if refit and refit.examination.is_followed:
            yield from measured_values.fitted_values(self.design, refit.parameters)
            yield from measured_values.stroke_times(refit.after, self.simulation)
            starts = {name: self.timing.start_on(clock) for name, clock in self.clocks.items()}
            yield from measured_values.run_downs(self.predictor.site, self.signals, starts, self.simulation)

    def _signs(self, seen: Mapping[str, Observation], best: SurgeSimulation) -> list[Sign]:
        fluid = self.design.fluid
        parted = [
            symptoms.column_separation(observed, self.simulation, fluid, self.display) for observed in seen.values()
        ]
        slams = [
            symptoms.check_valve_slam(observed, best, self.display) for observed in seen.values() if observed.decides
        ]
        # The collapse of a cavity is just as sharp as a slam, and a slam is heard at every sensor.
        return [sign for sign in parted if sign] or [sign for sign in slams if sign][:1]

    def _checks(
        self, seen: Mapping[str, Observation], refit: Refit | None, found: Sequence[Sign], unplanned: Sequence[str]
    ) -> Iterator[Check]:
        """Also sets what the recalibrated model predicts."""
        tolerance, display, everyone = self.settings.surge_tolerance, self.display, list(seen.values())
        follows = refit and criteria.agreement(
            refit.after.matches, refit.examination.unexplained, seen, self.settings, display
        )
        best = refit.simulation if refit and follows and follows.met else self.simulation
        record = self._record(seen, best)
        state = criteria.state(unplanned, everyone, self.simulation, tolerance, display)
        yield from (record, state, criteria.limits(everyone, display), criteria.separation(found, bool(record.met)))
        if not record.met:
            return
        if refit or self.undone:
            yield criteria.operation(self.undone, refit.examination.ramp if refit else None)
        if state.met:
            yield criteria.surge(
                [observed for observed in everyone if observed.decides], self.simulation, tolerance, display
            )
        if self.undone:
            return
        yield follows or Check(criteria.AGREEMENT, None, "The model could not be fitted.")
        if refit and follows and follows.met:
            kept, self.recalibrated = refit.elsewhere()
            yield kept
            if self.design.devices.air_vessels:
                yield criteria.air(
                    self._air(refit), measured_values.specified_air(self.design), self.settings.air_tolerance
                )

    def _air(self, refit: Refit) -> dict[str, float]:
        """At the design pressure. A gauge stands in where the swing does not tell."""
        air = measured_values.specified_air(refit.examination.fit.model)
        told = {
            parameter.elements[0]
            for parameter in refit.examination.fit.parameters
            if parameter.kind == "air_volume" and parameter.determined
        }
        for name in air.keys() - told:
            if name in self.state.air_volume:
                expected = steady_air(refit.examination.fit.model, replace(self.state, air_volume={}), name)[0]
                air[name] *= self.state.air_volume[name] / expected
            else:
                self.remarks.append(f"This step does not measure the air in {name}; the last known volume is taken.")
        return air

    def _deviations(self, seen: Mapping[str, Observation], measurements: Sequence[Measurement]) -> Iterator[str]:
        off: dict[tuple[str, str], list[str]] = {}
        for measurement in measurements:
            share = (
                measurement.value / measurement.specified - 1
                if measurement.specified and not measurement.low <= measurement.specified <= measurement.high
                else 0
            )
            if abs(share) > NOTABLE_DEVIATION:
                words = f"{abs(share):.0%} {'above' if share > 0 else 'below'}"
                off.setdefault((QUANTITIES[measurement.quantity][0], words), []).append(measurement.element)
        for (quantity, words), names in off.items():
            yield f"{quantity} of {some_of(names, MOST_NAMED)} is {words} the model's."
        if all(self.predictor.site.tags[name].measures in PASSIVE for name in self.signals):
            yield "No speed, opening or flow was recorded, so the starting state is assumed, not measured."
        for name, gauged in self.state.air_volume.items():
            expected = steady_air(self.predictor.model, replace(self.state, air_volume={}), name)[0]
            if gauged < (1 - NOTABLE_DEVIATION) * expected:
                yield f"The gauge of {name} showed only {figures(gauged)} m³ of air; the prediction starts from that."
        for name, observed in seen.items():
            if len(observed.spikes):
                yield f"Spikes of a single sample were left out of {name}: {len(observed.spikes)} in all."
            if name in self.simulation.reached and not observed.decides:
                yield f"{name}, at {figures(true_rate(observed.trace))} Hz, is too slow to show the peaks."

    def _comparison(self, seen: Observation, refit: Refit | None) -> Comparison:
        name, simulation = seen.sensor.name, self.simulation
        expected, end = simulation.prediction.sensors[name], float(seen.trace.times[-1])
        free_from = simulation.free_from if seen.decides else math.inf
        lower, upper = (limit if math.isfinite(limit) else None for limit in criteria.limits_at(seen))
        recalibrated: Trace | None = refit.simulation.traces[name].between(last=end) if refit else None
        return Comparison(
            tag=name,
            rate=true_rate(seen.trace),
            noise=seen.noise,
            measured=plain_swing(seen.trace, seen.steady, free_from),
            predicted=plain_swing(
                simulation.traces[name].between(last=max(end, simulation.period)), expected.steady, simulation.free_from
            ),
            expected=expected,
            curve=Curve.of(seen.trace),
            recalibrated=Curve.of(recalibrated) if recalibrated else Curve(),
            limits=(lower, upper),
            has_lead_in=len(seen.trace.between(last=0.0)) >= LEAST_LEAD_IN,
            is_uneven=seen.trace.is_uneven,
        )
