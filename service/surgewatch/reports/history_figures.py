"""The figures of a period's report."""

from datetime import tzinfo

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from surgewatch.core.arrays import Floats
from surgewatch.core.timestamps import moment
from surgewatch.history.events.values import Event
from surgewatch.history.events.views import waveform
from surgewatch.history.store import Store
from surgewatch.reports import wording
from surgewatch.reports.document import ALARM, INK, SHADE, embed, new_figure
from surgewatch.reports.sensor_statistics import SensorStatistics
from surgewatch.site.samples import Signal
from surgewatch.site.sensors import Sensor

_TREND_POINTS = 400
_WAVEFORM_POINTS = 1500
_DAY = 86_400.0


def waveform_figure(store: Store, sensor: Sensor, event: Event) -> str:
    figure, (axes,) = new_figure(1.7)
    times, values = waveform(store, sensor, event, _WAVEFORM_POINTS)
    axes.plot(times, _in_unit(sensor, values), color=INK, linewidth=0.9)
    axes.margins(x=0)
    axes.set_xlabel("Seconds from the onset")
    _pressure_axis(axes, sensor)
    return embed(figure)


def sensor_figure(store: Store, found: SensorStatistics, start: float, end: float) -> str:
    figure, (envelope, histogram) = new_figure(2.0, (2.2, 1.0))
    _envelope(envelope, found, start, end)
    _time_axis(envelope, start, end, store.site.zone)
    _pressure_axis(envelope, found.sensor)
    _histogram(histogram, found)
    return embed(figure)


def _envelope(axes: Axes, found: SensorStatistics, start: float, end: float) -> None:
    sensor = found.sensor
    points = int(np.clip((end - start) / np.nan_to_num(2 * found.usual_interval, nan=1.0), 1, _TREND_POINTS))
    trend = found.stay.record.trend(moment(start), moment(end), points)
    low, mean, high = (
        # The roll-ups know nothing of spikes and dropouts; the extremes of the table do.
        _in_unit(
            sensor, np.clip(sensor.pressure(Signal("", trend.times, row, row == row)).values, *found.loading.extremes())
        )
        for row in (trend.min, trend.mean, trend.max)
    )
    days = np.column_stack((trend.times, trend.times + trend.step)).ravel() / _DAY
    axes.fill_between(days, np.repeat(low, 2), np.repeat(high, 2), color=SHADE, linewidth=0.6)
    axes.plot(days, np.repeat(mean, 2), color=INK, linewidth=0.8)


def _time_axis(axes: Axes, start: float, end: float, zone: tzinfo) -> None:
    """Matplotlib's dates are days since 1970."""
    locator = dates.AutoDateLocator(zone, minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    formatter = dates.ConciseDateFormatter(locator, zone, show_offset=False)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(formatter)
    axes.set_xlim(start / _DAY, end / _DAY)


def _pressure_axis(axes: Axes, sensor: Sensor) -> None:
    """A limit is drawn when the pressure comes near it."""
    axes.set_ylabel(f"{sensor.tag.measures.capitalize()}, {wording.unit(sensor)}")
    low, high = axes.get_ylim()
    for limit in (sensor.min_pressure, sensor.max_pressure):
        if np.isfinite(limit) and low - (high - low) / 2 < (level := sensor.in_unit(limit)) < high + (high - low) / 2:
            axes.axhline(level, color=ALARM, linewidth=0.8, linestyle="--")
            axes.annotate(
                "limit",
                (1, level),
                (-2, 2),
                ("axes fraction", "data"),
                "offset points",
                ha="right",
                color=ALARM,
                size=7,
            )


def _histogram(axes: Axes, found: SensorStatistics) -> None:
    ranges = found.cycles.ranges * found.sensor.per_pascal
    if not len(ranges):
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No cycles above the gate", ha="center", size=8, transform=axes.transAxes)
        return
    edges = ticker.MaxNLocator(16).tick_values(0, ranges.max() * 1.001)
    axes.hist(ranges, list(edges), weights=found.cycles.counts, color=INK, edgecolor="white", linewidth=0.5, log=True)
    axes.set_ylim(0.3, max(axes.get_ylim()[1], 12))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.set_xlabel(f"Range, {found.sensor.tag.unit}")
    axes.set_ylabel("Cycles")


def _in_unit(sensor: Sensor, pressures: Floats) -> Floats:
    return sensor.in_unit(0.0) + pressures * sensor.per_pascal
