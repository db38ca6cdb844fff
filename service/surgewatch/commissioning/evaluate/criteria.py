"""The criteria of a test. One that is not met fails it; one that cannot be told makes it inconclusive."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from surgewatch.calibration.explanations import Rival
from surgewatch.calibration.transient.fitting import Match
from surgewatch.calibration.transient.rival_wording import name_of
from surgewatch.commissioning.evaluate.observation import Observation
from surgewatch.commissioning.evaluate.record_quality import LEAST_LEAD_IN, flaws, true_rate
from surgewatch.commissioning.plan.prediction import SurgeSimulation
from surgewatch.commissioning.values import Check, Sign, Verdict
from surgewatch.core.display import Display
from surgewatch.core.formatting import figures, sentence
from surgewatch.risk.limits import ALLOWANCE_PAST_LIMIT
from surgewatch.signals.noise import NOISE_REACH
from surgewatch.site.commissioning import CommissioningSettings

LEAST_DIFFERENCE = 10_000.0
"""Smaller differences between record and model are within what a field sensor can tell."""
MOST_OFFSET = 50_000.0
MOST_SPIKES = 0.01
RECORD, STATE, LIMITS, SEPARATION = "Record", "Starting state", "Limits at the sensors", "No column separation"
SURGE, AGREEMENT, NETWORK, AIR = "Surge as predicted", "Model follows the record", "Limits elsewhere", "Air in vessels"
OPERATION = "Operation as planned"
SURE_TO_CROSS = 0.9
"""The share of the band's variants that convicts a plant where no sensor does."""


def verdict_of(checks: Sequence[Check]) -> Verdict:
    results = {check.met for check in checks}
    return "fail" if False in results else "pass" if results == {True} else "inconclusive"


def statements(settings: CommissioningSettings) -> list[tuple[str, str]]:
    """Each criterion in words, with what its breach leads to."""
    surge, misfit = f"{settings.surge_tolerance:.0%}", f"{settings.misfit_tolerance:.0%}"
    return [
        (RECORD, "It shows the operation, a lead-in and the first full swing, is sampled fast enough, and is neither "
         "clipped nor gappy. Otherwise inconclusive."),
        (STATE, "Speeds and openings are within 5 points of the plan and flows within 15%; pressures are within "
         f"0.5 bar, or {surge} of the surge, of the model's. Otherwise inconclusive."),
        (OPERATION, "No status, speed or opening shows a part of it left undone, and what was to be a trip does not "
         "show as a stop on a ramp. Otherwise inconclusive."),
        (LIMITS, "No measured pressure is past its limit by more than the noise. Otherwise fail."),
        (SEPARATION, "No sensor comes within 0.1 bar of vapour pressure. Otherwise fail."),
        (SURGE, f"No measured extreme is both outside the predicted band and worse than predicted by over {surge} of "
         "the surge. Otherwise fail."),
        (AGREEMENT, f"Recalibrated, its RMS error is under {misfit} of the record's RMS swing and its extremes are "
         f"within {surge} of the surge. Otherwise inconclusive."),
        (NETWORK, "The recalibrated model keeps the limits in every pipe over its whole band, which the misfit widens, "
         "and with each rival explanation that stands. Fail if nine variants in ten cross, else inconclusive."),
        (AIR, f"Each vessel has at least {1 - settings.air_tolerance:.0%} of its specified air. Otherwise fail."),
    ]  # fmt: skip


def record(
    seen: Mapping[str, Observation],
    promised: Sequence[str],
    shows_event: Mapping[str, bool],
    simulation: SurgeSimulation,
    best: SurgeSimulation,
) -> Check:
    """`promised` are the sensors that were in use when the step was armed. `best` is recalibrated, if possible."""
    least_rate = simulation.prediction.least_rate
    deciding = [name for name, observed in seen.items() if observed.decides]
    faults = [f"{name} has no samples" for name in promised if name not in seen]
    for name, observed in seen.items():
        if observed.decides and not shows_event[name]:
            faults.append(f"{name} shows no surge near the time given")
        elif observed.decides:
            faults += [f"{name} {flaw}" for flaw in _flaws(observed, best, least_rate)]
        elif name in simulation.reached and (name in promised or not deciding):
            rate = figures(true_rate(observed.trace))
            faults.append(f"{name} is sampled at {rate} Hz, where {figures(least_rate)} Hz are needed")
    if not deciding and not faults:
        faults.append("No pressure sensor that the surge reaches has samples from that time")
    if faults:
        return Check(RECORD, None, "; ".join(faults) + ".")
    until = figures(min(float(seen[name].trace.times[-1]) for name in deciding))
    return Check(RECORD, True, f"Complete at {', '.join(deciding)}, and judged up to {until} s.")


def _flaws(seen: Observation, simulation: SurgeSimulation, least_rate: float) -> Iterator[str]:
    name, trace = seen.sensor.name, seen.trace
    yield from flaws(trace, simulation.traces[name], least_rate, simulation.needed(name))
    outside = (seen.bad_samples.values > trace.values.max()) | (seen.bad_samples.values < trace.values.min())
    if outside.sum() > 1 and np.diff(seen.bad_samples.times[outside]).min() < 1.5 * trace.interval:
        yield "is clipped: its most extreme samples are out of range or marked as bad"
    if len(seen.spikes) > MOST_SPIKES * len(trace):
        yield f"has {len(seen.spikes)} spikes of a single sample"


def limits_at(seen: Observation) -> tuple[float, float]:
    """A place that is past a limit before the test is judged as in screening."""
    lower, upper = seen.sensor.min_pressure, seen.sensor.max_pressure
    return (
        lower if seen.steady > lower else seen.steady - ALLOWANCE_PAST_LIMIT,
        upper if seen.steady < upper else seen.steady + ALLOWANCE_PAST_LIMIT,
    )


def limits(seen: Sequence[Observation], display: Display) -> Check:
    crossed, borderline = [], []
    for observed in seen:
        for side, limit, verb in zip((-1, 1), limits_at(observed), ("fell", "rose"), strict=True):
            extreme = side * float((side * observed.trace.values).max())
            reached, allowed = display.pressures(extreme, limit)
            text = f"{observed.sensor.name} {verb} to {reached}"
            if side * (extreme - limit) > NOISE_REACH * observed.noise:
                crossed.append(f"{text}, past its limit of {allowed}")
            elif side * (extreme - limit) > 0:
                borderline.append(f"{text}, within the noise of its limit")
            elif (side * (observed.spikes.between(0.0).values - limit) > 0).any():
                borderline.append(
                    f"{observed.sensor.name} has a single sample past its limit: a glitch, or a very short peak"
                )
            elif (side * (observed.later.values - limit) > NOISE_REACH * observed.noise).any():
                borderline.append(f"{observed.sensor.name} goes past its limit after the time that is judged")
    if crossed or borderline:
        return Check(LIMITS, False if crossed else None, "; ".join(crossed + borderline) + ".")
    return (
        Check(LIMITS, True, "Kept throughout the time judged.")
        if seen
        else Check(LIMITS, None, "Nothing was recorded.")
    )


def separation(signs: Sequence[Sign], is_complete: bool) -> Check:
    if any(sign.kind == "column_separation" for sign in signs):
        return Check(SEPARATION, False, "The pressure fell to vapour pressure.")
    if not is_complete:
        return Check(SEPARATION, None, "None shows, but the record could hide it.")
    return Check(SEPARATION, True, "None at the sensors.")


def state(
    differences: Sequence[str],
    seen: Sequence[Observation],
    simulation: SurgeSimulation,
    tolerance: float,
    display: Display,
) -> Check:
    if not differences and not any(len(observed.trace.between(last=0.0)) >= LEAST_LEAD_IN for observed in seen):
        return Check(STATE, None, "No lead-in shows it.")
    faults = [
        *differences,
        *pressure_differences(
            {observed.sensor.name: observed.steady for observed in seen}, simulation, tolerance, display
        ),
    ]
    return (
        Check(STATE, None, sentence(faults))
        if faults
        else Check(STATE, True, "As the model has it, as far as measured.")
    )


def pressure_differences(
    steady: Mapping[str, float], simulation: SurgeSimulation, tolerance: float, display: Display
) -> Iterator[str]:
    for name, pressure in steady.items():
        expected = simulation.prediction.sensors[name]
        if abs(pressure - expected.steady) > max(MOST_OFFSET, tolerance * expected.surge):
            modelled = display.pressure(expected.steady)
            yield f"sensor {name} reads {display.pressure(pressure)} where the model has {modelled}"


def surge(seen: Sequence[Observation], simulation: SurgeSimulation, tolerance: float, display: Display) -> Check:
    """Rises and falls are compared, so that a sensor's offset does not count."""
    faults = []
    for observed in seen:
        expected = simulation.prediction.sensors[observed.sensor.name]
        for side, band, edge, word in (
            (1, expected.highest, expected.highest.high, "rose"),
            (-1, expected.lowest, expected.lowest.low, "fell"),
        ):
            measured = float((side * (observed.trace.values - observed.steady)).max())
            predicted = side * (band.value - expected.steady)
            allowed = max(
                side * (edge - expected.steady), predicted + max(tolerance * expected.surge, LEAST_DIFFERENCE)
            )
            if measured > allowed + NOISE_REACH * observed.noise:
                by = f"{display.pressure(measured)} where {display.pressure(predicted)} was predicted"
                faults.append(f"{observed.sensor.name} {word} by {by}")
    return Check(SURGE, False, "; ".join(faults) + ".") if faults else Check(SURGE, True, "No extreme is worse.")


def agreement(
    matches: Sequence[Match],
    unexplained: float,
    seen: Mapping[str, Observation],
    settings: CommissioningSettings,
    display: Display,
) -> Check:
    """The `matches` have the help of any rival that the record shows. `unexplained` is what is left without that."""
    faults, worst = [], unexplained
    for match in matches:
        weight = seen[match.name].sensor.specific_weight
        noise = seen[match.name].noise_m
        worst = max(worst, share := match.error_share(noise))
        size = float(np.abs(match.measured - match.predicted[0]).max())
        missed = max(abs(match.peak_error), abs(match.trough_error)) - NOISE_REACH * noise
        if share > settings.misfit_tolerance:
            faults.append(f"at {match.name} the RMS error is {share:.0%} of the swing")
        elif missed > max(settings.surge_tolerance * size, LEAST_DIFFERENCE / weight):
            faults.append(f"at {match.name} it misses an extreme by {display.pressure(missed * weight)}")
    if not faults and unexplained > settings.misfit_tolerance:
        faults.append(f"as it is drawn, its RMS error is {unexplained:.0%} of the swing")
    if faults:
        return Check(AGREEMENT, None, sentence(faults))
    return Check(AGREEMENT, True, f"Beyond the noise, the RMS error is at most {worst:.0%} of the swing.")


def operation(undone: Sequence[str], ramp: Rival | None) -> Check:
    if undone:
        return Check(OPERATION, None, f"{'; '.join(dict.fromkeys(undone))}. Repeat the step in full.")
    if ramp:
        return Check(OPERATION, None, f"The record shows {name_of(ramp)}. Cut the power instead, and repeat the step.")
    return Check(OPERATION, True, "Nothing shows another.")


def network(simulation: SurgeSimulation, *, is_whole: bool) -> Check:
    """The simulation has bands. A model that is known to lack a part of the plant is not `is_whole`."""
    prediction = simulation.prediction
    convicts = is_whole and prediction.severity == "critical" and (simulation.unsafe_probability or 0) >= SURE_TO_CROSS
    met = True if prediction.safe else False if convicts else None
    unsure = " The band leaves that in doubt." if met is None and prediction.severity == "critical" else ""
    return Check(NETWORK, met, f"Recalibrated: {prediction.message}{unsure}")


def air(found: Mapping[str, float], specified: Mapping[str, float], tolerance: float) -> Check:
    shown = {name: f"{name} holds {figures(found[name])} m³ of {figures(specified[name])} m³" for name in found}
    low = [text for name, text in shown.items() if found[name] < (1 - tolerance) * specified[name]]
    return Check(AIR, not low, f"{'Too little air: ' if low else ''}{'; '.join(low or shown.values())}.")
