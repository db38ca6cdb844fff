"""The plots of a test protocol."""

import numpy as np
from matplotlib.axes import Axes

from surgewatch.commissioning.values import Comparison
from surgewatch.core.arrays import Floats
from surgewatch.core.display import Display
from surgewatch.reports.document import ALARM, embed, new_figure

MEASURED, PREDICTED, RECALIBRATED = "#7db7ea", "#e06a00", "#1b1b1b"
# A limit is drawn when it lies within this many ranges of the curves.
_LIMIT_REACH = 0.6
_FEW_SAMPLES = 10  # in a period


def comparison_figure(comparison: Comparison, place: str, display: Display) -> str:
    """The whole record, and beside it the first swing."""
    figure, (whole, close) = new_figure(2.0, (2.2, 1.0))
    per_pascal = display.pressure_value(1.0)
    measured, predicted, fitted = (
        curve.trace for curve in (comparison.curve, comparison.expected.curve, comparison.recalibrated)
    )
    end = float(measured.times[-1]) or 1.0
    period = comparison.measured.period or comparison.predicted.period or end
    departures = np.abs(measured.values - comparison.measured.steady)
    peak_time = float(measured.times[np.argmax(departures >= 0.9 * departures.max())])
    # The samples of a slow sensor are no curve, and they time its clock only to within a sample or two.
    is_slow = comparison.rate * min(period, end / 3) < _FEW_SAMPLES
    dots = {"marker": "o", "markersize": 3.5, "linewidth": 0.6} if is_slow else {}
    for axes, last in ((whole, end), (close, min(max(0.8 * period, 1.5 * peak_time), end / 3))):
        first = max(float(measured.times[0]), -last / 10)
        shown: list[Floats] = []
        for trace, label, style in (
            (measured, "measured", {"color": MEASURED, "linewidth": 2.6} | dots),
            (predicted, "predicted", {"color": PREDICTED, "dashes": (3, 3), "linewidth": 1.2, "zorder": 3}),
            (fitted, "recalibrated", {"color": RECALIBRATED, "linewidth": 0.6}),
        ):
            if len(part := trace.between(first, last)):
                axes.plot(part.times, part.values * per_pascal, label=label, **style)  # type: ignore[arg-type]
                shown.append(part.values)
        axes.set(
            xlabel="seconds from the operation" if axes is whole else "the beginning, enlarged",
            xlim=(min(first, 0.0), last),
        )
        if axes is whole and shown:
            _draw_limits(axes, comparison, np.concatenate(shown), per_pascal)
    whole.set_ylabel(f"pressure, {display.pressure_unit}")
    figure.suptitle(place + ", roughly timed" * is_slow, x=0.005, ha="left", fontsize=9, fontweight="bold")
    figure.legend(
        *whole.get_legend_handles_labels(),
        loc="upper right",
        ncols=4,
        fontsize=8,
        frameon=False,
        borderpad=0,
        borderaxespad=0.3,
    )
    return embed(figure)


def _draw_limits(axes: Axes, comparison: Comparison, values: Floats, per_pascal: float) -> None:
    reach = _LIMIT_REACH * float(np.ptp(values))
    near = [
        limit
        for limit in comparison.limits
        if limit is not None and values.min() - reach <= limit <= values.max() + reach
    ]
    for number, limit in enumerate(near):
        axes.axhline(limit * per_pascal, color=ALARM, linewidth=0.9, linestyle=":", label=None if number else "limit")
