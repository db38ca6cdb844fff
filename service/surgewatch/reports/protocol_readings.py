"""The highest and lowest pressure of each sensor, from the raw records: a protocol is never milder than they are."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.commissioning.evaluate.evaluation import Evaluation
from surgewatch.commissioning.evaluate.record_quality import RATE_TOLERANCE, true_rate
from surgewatch.commissioning.progress import Progress
from surgewatch.commissioning.run import raw_records
from surgewatch.commissioning.values import Attempt, Comparison
from surgewatch.core.arrays import Bools
from surgewatch.core.display import Display
from surgewatch.core.formatting import local_time
from surgewatch.risk.limits import Side
from surgewatch.signals.noise import NOISE_REACH
from surgewatch.signals.spikes import lone_spikes
from surgewatch.signals.traces import Trace
from surgewatch.site.file import Site
from surgewatch.site.sensors import Sensor, find_sensors

SIGNS: dict[Side, int] = {"upper": 1, "lower": -1}
_LEAST_DIFFERENCE = 5000.0  # Pa


@dataclass(frozen=True)
class Reading:
    """One sensor's extreme on one side."""

    tag: str
    side: Side
    pressure: float
    limit: float | None
    is_slow: bool = False
    """It is sampled too seldom to catch the peaks."""
    unjudged_at: float | None = None
    """Its time on the sensor's clock, if it lies outside the time that was judged."""
    discarded: float | None = None
    """A still more extreme sample, which is a lone spike or is marked as bad."""

    @property
    def margin(self) -> float:
        return math.inf if self.limit is None else SIGNS[self.side] * (self.limit - self.pressure)


def readings_of(evaluation: Evaluation, progress: Progress, attempt: Attempt) -> list[Reading]:
    """Of a judged attempt. A tag that has left the site since keeps its judged values."""
    site, sensors = evaluation.site, find_sensors(evaluation.site, evaluation.model)
    judged = {comparison.tag: comparison for comparison in attempt.judgement.comparisons} if attempt.judgement else {}
    channels = [channel for channel in attempt.channels if channel.tag in sensors]
    signals = raw_records.read_record(site, evaluation.log.folder(attempt.programme, attempt.number), channels)
    found = [
        Reading(tag, side, *_judged(comparison, side))
        for tag, comparison in judged.items()
        if tag not in signals
        for side in SIGNS
    ]
    least_rate = progress.step(attempt.step).latest.least_rate
    for tag, signal in signals.items():
        values = sensors[tag].pressure(signal).values
        own = np.isfinite(values) & ~_of_other_steps(site, progress, attempt, Trace(signal.times, values))
        everything, good = (Trace(signal.times, values).where(kept) for kept in (own, own & signal.good))
        is_slow = (judged[tag].rate if tag in judged else true_rate(good)) < RATE_TOLERANCE * least_rate
        if not is_slow:
            good = good.where(~lone_spikes(good.values))
        if len(good) or tag in judged:
            found += [
                replace(_reading(sensors[tag], side, judged.get(tag), good, everything), is_slow=is_slow)
                for side in SIGNS
            ]
    return found


def _judged(comparison: Comparison, side: Side) -> tuple[float, float | None]:
    lower, upper = comparison.limits
    return (comparison.measured.highest, upper) if side == "upper" else (comparison.measured.lowest, lower)


def _of_other_steps(site: Site, progress: Progress, attempt: Attempt, trace: Trace) -> Bools:
    """A record may reach into the step before or after, which answers for that time itself."""
    lead_in, inside = site.commissioning.lead_in, np.zeros(len(trace), bool)
    for other in progress.attempts:
        if other.judgement and attempt.judgement and other.step != attempt.step:
            start = other.judgement.start.timestamp()
            if abs(start - attempt.judgement.start.timestamp()) > lead_in:
                end = start + progress.step(other.step).planned.record_for
                inside |= (start - lead_in <= trace.times) & (trace.times <= end)
    return inside


def _reading(sensor: Sensor, side: Side, judged: Comparison | None, good: Trace, everything: Trace) -> Reading:
    sign, stated = SIGNS[side], sensor.max_pressure if side == "upper" else sensor.min_pressure
    pressure, limit = _judged(judged, side) if judged else (-sign * math.inf, stated if math.isfinite(stated) else None)
    notable, unjudged_at = max(NOISE_REACH * judged.noise if judged else 0.0, _LEAST_DIFFERENCE), None
    if len(good) and (beyond := sign * (good.values - pressure)).max() > 0:
        worst = int(np.argmax(sign * good.values))
        pressure, unjudged_at = float(good.values[worst]), float(good.times[worst]) if beyond[worst] > notable else None
    furthest = sign * float((sign * everything.values).max(initial=sign * pressure))
    discarded = furthest if sign * (furthest - pressure) > notable else None
    return Reading(sensor.name, side, pressure, limit, unjudged_at=unjudged_at, discarded=discarded)


def remarks_on(readings: Sequence[Reading], site: Site, display: Display) -> Iterator[str]:
    words: Mapping[Side, str] = {"upper": "highest", "lower": "lowest"}
    for reading in readings:
        if reading.unjudged_at is not None:
            yield (
                f"The {words[reading.side]} pressure in the record of {reading.tag}, "
                f"{display.pressure(reading.pressure)} at {local_time(round(reading.unjudged_at), site.zone)} by its "
                "own clock, lies outside the time that was judged."
            )
        if reading.discarded is not None:
            yield (
                f"The record of {reading.tag} also holds {display.pressure(reading.discarded)}, which is not counted: "
                "it is a spike of one sample, or is marked as bad."
            )
