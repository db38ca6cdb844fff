"""Each sensor's statistics for a period's report: cycles, fatigue damage and data coverage."""

from dataclasses import dataclass

import numpy as np

from surgewatch.history.events.values import Event
from surgewatch.history.fatigue.damage import Damage, damage
from surgewatch.history.fatigue.hourly_summary import Loading
from surgewatch.history.fatigue.rainflow import Cycles
from surgewatch.history.stays import Stay
from surgewatch.reports.assets.record import Record
from surgewatch.site.sensors import Sensor


@dataclass(frozen=True, eq=False)
class SensorStatistics:
    """Of a sensor at one place."""

    stay: Stay
    loading: Loading
    cycles: Cycles
    damage: Damage
    coverage: float
    """Of its time at that place."""
    longest_gap: float
    usual_interval: float
    needed_interval: float
    """The longest at which a surge shows."""
    too_slow: float
    """The time for which samples were further apart than that."""
    only_surges: bool

    @property
    def sensor(self) -> Sensor:
        return self.stay.sensor


def sensor_statistics(record: Record, start: float, end: float) -> list[SensorStatistics]:
    """Of each sensor, at each place where it stood in the period."""
    shown = [stay for stay in record.stays if stay.end > start]
    return [_statistics(record, stay, start, end) for stay in shown]


def _statistics(record: Record, stay: Stay, start: float, end: float) -> SensorStatistics:
    loading, cycles, needed = (
        record.loading(stay, start, end),
        record.cycles(stay, start, end),
        record.needed_interval(stay),
    )
    first, last = stay.clip(start, end) if loading.summaries else (start, end)
    intervals = [part.interval for part in loading.summaries if part.interval > 0]
    return SensorStatistics(
        stay,
        loading,
        cycles,
        damage(cycles, stay.sensor, record.analysis.model, record.site.fatigue),
        coverage=min(loading.seconds / (last - first), 1.0),
        longest_gap=loading.longest_gap(first, last),
        usual_interval=float(np.median(intervals)) if intervals else np.nan,
        needed_interval=needed,
        too_slow=loading.seconds_slower_than(1.05 * needed),
        only_surges=record.watch(stay).only_surges,
    )


def severity(event: Event, record: Record) -> tuple[float, float]:
    """For sorting: how far beyond a limit it went, then its swing."""
    beyond = [
        max(seen.pressure_max - stay.sensor.max_pressure, stay.sensor.min_pressure - seen.pressure_min)
        for seen in event.detections
        if (stay := record.stay_of(seen.tag, seen.onset))
    ]
    return max([0.0, *beyond]), event.strongest.swing
