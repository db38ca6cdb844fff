"""Signs of column separation, check-valve slam and trapped air in a record."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from surgewatch.calibration.explanations import Explanation
from surgewatch.calibration.transient.rival_wording import name_of
from surgewatch.commissioning.evaluate.observation import Observation
from surgewatch.commissioning.evaluate.record_quality import is_clipped
from surgewatch.commissioning.plan.prediction import SurgeSimulation
from surgewatch.commissioning.values import Measurement, Sign
from surgewatch.commissioning.wording import MOST_NAMED
from surgewatch.core.display import Display
from surgewatch.core.formatting import some_of
from surgewatch.network.model import Fluid
from surgewatch.signals.traces import Trace, runs

NEAR_VAPOUR = 10_000.0
AIR_SLOWS_TO = 0.85
SLAM_RISE_TIME = 0.03
LEAST_SLAM = 30_000.0
_FLOOR_SHARE = 0.02
_FRONT_SLACK = 0.03


def column_separation(seen: Observation, simulation: SurgeSimulation, fluid: Fluid, display: Display) -> Sign | None:
    name, trace = seen.sensor.name, seen.trace.between(0.0)
    if not len(trace):
        return None
    boiling = fluid.vapour_pressure - fluid.atmospheric_pressure + NEAR_VAPOUR - seen.sensor.lift
    floor, remark = trace.values < boiling, ""
    if floor.sum() < 2:
        # A sensor that reads absolute pressure, or no vacuum, shows the cavity as a floor near zero.
        lowest, predicted = float(trace.values.min()), simulation.traces[name]
        floor = trace.values < lowest + _FLOOR_SHARE * np.ptp(trace.values)
        at_vapour = float((predicted.values < boiling).mean())
        on_floor = np.diff(trace.times)[floor[1:]].sum() / max(float(np.ptp(trace.times)), 1e-9)
        if lowest > NEAR_VAPOUR or min(at_vapour, on_floor) < 0.1 or is_clipped(seen.trace, predicted, -1):
            return None
        remark = f" It reads {display.pressure(lowest)} there: check whether it measures absolute pressure."
    begins, ends = runs(floor)
    longest = int(np.argmax(trace.times[ends - 1] - trace.times[begins]))
    first = int(np.argmax(ends - begins >= (ends - begins)[longest] / 4))
    since, until = trace.times[begins[first]], trace.times[ends[first] - 1]
    later = trace.values[ends[first] :]
    collapse = f", and the pressure then rose to {display.pressure(float(later.max()))}" if len(later) else ""
    message = f"Column separation: {name} stayed at vapour pressure from {since:.3g} s to {until:.3g} s{collapse}."
    return Sign("column_separation", message + remark)


def check_valve_slam(seen: Observation, simulation: SurgeSimulation, display: Display) -> Sign | None:
    """A sharp rise about when a pump's flow reverses, which a check valve that shuts at zero flow would not give."""
    name, interval = seen.sensor.name, seen.trace.interval
    stopped = simulation.result.flow_stopped_at.values()
    if not stopped:
        return None
    trace = seen.trace.between(0.0, 1.5 * max(stopped) + simulation.period / 4 + 1.0)
    rise_time = max(SLAM_RISE_TIME, 2 * interval)
    if len(trace) < 3:
        return None
    rises = trace.values - trace.at(trace.times - rise_time)
    if not any(finding.kind == "check_valve_slam" for finding in simulation.result.findings):
        # The model's own fronts are no slam, even if they come a little early or late.
        model = simulation.traces[name]
        size = 1 + 2 * round((rise_time + _FRONT_SLACK * simulation.period) / model.interval)
        fronts = maximum_filter1d(model.values - model.at(model.times - rise_time), size)
        rises = np.where(rises > 2 * Trace(model.times, fronts).at(trace.times), rises, 0.0)
    if rises.max() < max(LEAST_SLAM, 8 * seen.noise):
        return None
    jump, time = display.pressure(float(rises.max())), trace.times[rises.argmax()]
    return Sign(
        "check_valve_slam", f"Check-valve slam: {name} jumped by {jump} within {rise_time:.2g} s at {time:.3g} s."
    )


def trapped_air(measurements: Sequence[Measurement], explanations: Sequence[Explanation]) -> Iterator[Sign]:
    for found in explanations:
        if (found.rival.kind, found.standing) == ("air_pocket", "supported"):
            yield Sign("trapped_air", f"Trapped air: the record shows {name_of(found.rival)}.")
    speeds = [measurement for measurement in measurements if measurement.quantity == "wave_speed"]
    ratios = {speed.element: speed.value / speed.specified for speed in speeds if speed.specified}
    if slow := [name for name, ratio in ratios.items() if ratio < AIR_SLOWS_TO]:
        yield Sign(
            "trapped_air",
            f"Possible trapped air: waves in {some_of(slow, MOST_NAMED)} are up to "
            f"{1 - min(ratios.values()):.0%} slower than in the model. "
            "Vent the high points, or check the pipe's material and wall in the model.",
        )
