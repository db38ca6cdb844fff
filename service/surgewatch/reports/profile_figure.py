"""The longitudinal profile: the pipe, its limits, and the highest and lowest head along a route."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from surgewatch.core.arrays import Floats
from surgewatch.core.display import Display
from surgewatch.core.units import convert
from surgewatch.reports.document import embed, new_figure
from surgewatch.risk.profile import Profile

MOST_LABELLED_NODES = 12
_HIGH, _LOW, _GREY = "#b5451b", "#1f5fa8", "#555555"
_METRIC = Display()


@dataclass(frozen=True)
class Gauge:
    """The heads that a sensor measured, at its distance along the route."""

    name: str
    distance: float
    lowest: float
    highest: float


@dataclass(frozen=True, eq=False)
class Overlay:
    """What a profile may show besides its envelope. All are heads in metres."""

    band: tuple[Floats, Floats] | None = None
    """How low and how high the head may have been, at the profile's points."""
    other: Profile | None = None
    """A second envelope on the same route, such as that without protection."""
    other_label: str = "For comparison"
    gauges: Sequence[Gauge] = ()
    steady_label: str = "Steady head"


_NOTHING = Overlay()


def profile_figure(
    profile: Profile, display: Display = _METRIC, overlay: Overlay = _NOTHING, *, height: float = 3.4
) -> str:
    """An address for `<img src>`: as wide as the page, with its legend. NaN leaves a gap in a line."""
    figure, (axes,) = new_figure(height)
    axes.grid(visible=False, axis="x")
    plot_profile(axes, profile, display, overlay)
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=7.5, columnspacing=1.2)
    return embed(figure)


def plot_profile(axes: Axes, profile: Profile, display: Display = _METRIC, overlay: Overlay = _NOTHING) -> None:
    """The legend is left to the caller."""
    unit = "km" if display.length_unit == "m" and profile.distance[-1] > 2000 else display.length_unit
    along, up = convert(1.0, "m", unit), convert(1.0, "m", display.length_unit)
    distance = profile.distance * along
    axes.fill_between(distance, profile.lowest * up, profile.highest * up, color="#4878a8", alpha=0.12, linewidth=0)
    for heads, label, colour, style, width in (
        (profile.highest, "Highest head", _HIGH, "-", 1.5),
        (profile.steady, overlay.steady_label, _GREY, "-", 1),
        (profile.lowest, "Lowest head", _LOW, "-", 1.5),
        (profile.elevation, "Pipe", "black", "-", 2.5),
        (profile.upper_limit, "Upper limit", _HIGH, "--", 1),
        (profile.lower_limit, "Lower limit", "#4aa3df", "--", 1),
        (profile.vapour, "Vapour pressure", _GREY, ":", 1),
    ):
        if np.isfinite(heads).any():
            axes.plot(distance, heads * up, style, color=colour, linewidth=width, label=label)
    _draw_overlay(axes, profile, overlay, along, up)
    _name_nodes(axes, profile, along)
    axes.set(xlabel=f"Distance ({unit})", ylabel=f"Head ({display.length_unit})")
    axes.margins(x=0.01)
    axes.grid(axis="y", alpha=0.3)


def _draw_overlay(axes: Axes, profile: Profile, overlay: Overlay, along: float, up: float) -> None:
    if overlay.band:
        for edge, heads, label in zip(
            overlay.band, (profile.lowest, profile.highest), ("Uncertainty", None), strict=True
        ):
            axes.fill_between(
                profile.distance * along, edge * up, heads * up, color="#e69500", alpha=0.3, linewidth=0, label=label
            )
    if other := overlay.other:
        for heads, label in ((other.highest, overlay.other_label), (other.lowest, None)):
            axes.plot(other.distance * along, heads * up, "-.", color="#8a6bb0", linewidth=1.1, label=label)
    for number, gauge in enumerate(overlay.gauges):
        at, ends = gauge.distance * along, [gauge.lowest * up, gauge.highest * up]
        label = None if number else "Measured"
        axes.plot(
            [at, at], ends, "o-", color="black", mfc="white", markersize=4, linewidth=0.8, label=label, clip_on=False
        )
        side = "right" if gauge.distance > 0.9 * profile.distance[-1] else "left"
        shift = (-3 if side == "right" else 3, 4)
        axes.annotate(gauge.name, (at, ends[1]), shift, textcoords="offset points", ha=side, size=7.5, parse_math=False)


def _name_nodes(axes: Axes, profile: Profile, along: float) -> None:
    labelled = -np.inf
    for name, distance in profile.nodes:
        if distance - labelled > profile.distance[-1] / MOST_LABELLED_NODES:
            labelled = distance
            axes.axvline(distance * along, color="#bbbbbb", linewidth=0.5, zorder=0)
            above = axes.get_xaxis_transform()
            axes.text(distance * along, 1.01, name, transform=above, ha="center", fontsize=8, parse_math=False)
