"""A plan of the network, with its pipes coloured by class and chosen places named."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from surgewatch.core.arrays import Bools, Floats
from surgewatch.network.layout import positions
from surgewatch.network.topology import LinkKind, Network, NodeKind
from surgewatch.reports.document import ALARM, INK, PAGE_WIDTH, embed

CALM, CAUTION, UNKNOWN = "#5b93c5", "#e69500", "#8a8a8a"
"""With `ALARM`, they stay apart for the colour-blind. Width tells them apart in grey print."""
GRADES = (CALM, "#d9c232", CAUTION, ALARM)

MarkKind = Literal["sensor", "device", "place", "name"]
_SYMBOLS: dict[MarkKind, tuple[str, str]] = {"sensor": ("o", "white"), "device": ("^", INK), "place": ("X", "black")}
_MOST_SYMBOLS, _MOST_INKED = 60, 5000
_LEGEND_HEIGHT = 0.55
_SIDES = ((1, 1), (1, -1), (-1, 1), (-1, -1), (1, 2.6), (1, -2.6), (-1, 2.6), (-1, -2.6))


@dataclass(frozen=True, eq=False)
class PipeClass:
    label: str
    colour: str
    links: Bools
    """Over all links. A link that is in several classes is drawn in the last."""
    width: float = 2.0
    dashed: bool = False


@dataclass(frozen=True)
class Mark:
    """A label at a node or, when `along` is given, at that share of a link's length from its start."""

    element: str
    label: str
    kind: MarkKind = "name"
    along: float | None = None


def graded(values: Floats, edges: Sequence[float], text: Callable[[float], str]) -> list[PipeClass]:
    """Classes between up to three rising edges, the highest in red. A link whose value is NaN is in none."""
    labels = [f"under {text(edges[0])}", *(f"{text(a)} to {text(b)}" for a, b in pairwise(edges))]
    labels.append(f"{text(edges[-1])} or more")
    grade = np.where(np.isnan(values), -1, np.digitize(values, edges))
    colours = (CALM, *GRADES[-len(edges) :])
    return [
        PipeClass(label, colour, grade == number, 1.8 + 0.6 * number)
        for number, (label, colour) in enumerate(zip(labels, colours, strict=True))
    ]


def network_map(
    network: Network,
    classes: Sequence[PipeClass] = (),
    marks: Sequence[Mark] = (),
    *,
    rest: str = "not known",
    tallest: float = 4.2,
) -> str:
    """An address for `<img src>`. See `map_figure`."""
    return embed(map_figure(network, classes, marks, rest=rest, tallest=tallest))


def map_figure(
    network: Network,
    classes: Sequence[PipeClass] = (),
    marks: Sequence[Mark] = (),
    *,
    rest: str = "not known",
    tallest: float = 4.2,
) -> Figure:
    """As wide as the page, and at most `tallest` inches high.

    Pipes in no class are grey and dashed, under the name `rest`. Give the marks in order of importance: a label that
    finds no room is left out.
    """
    nodes, links = network.nodes, network.links
    points, schematic = positions(np.column_stack((nodes.x, nodes.y)), links.start, links.end, links.length)
    if schematic:
        points = _lying_flat(points)
    width, height = np.maximum(np.ptp(points, axis=0), 1e-6)
    inches = float(np.clip(0.85 * PAGE_WIDTH * height / width + 0.7, 1.0, tallest - _LEGEND_HEIGHT))
    figure = Figure((PAGE_WIDTH, inches + _LEGEND_HEIGHT))
    axes = figure.add_axes((0, _LEGEND_HEIGHT / figure.get_figheight(), 1, inches / figure.get_figheight()))
    scale = min((PAGE_WIDTH - 1.2) / width, (inches - 0.6) / height)
    # From here on, places are in inches on the axes, so that the size of a label can be compared with them.
    points = (points - (points.min(axis=0) + points.max(axis=0)) / 2) * scale + (PAGE_WIDTH / 2, inches / 2)
    axes.set(xlim=(0, PAGE_WIDTH), ylim=(0, inches))
    axes.set_axis_off()
    _draw_links(axes, network, points, classes, rest)
    _draw_plant(axes, network, points)
    _draw_marks(axes, network, points, marks)
    if schematic:
        axes.text(1, 0, "schematic, not to scale", transform=axes.transAxes, ha="right", size=7, color=UNKNOWN)
    figure.legend(loc="lower center", ncols=5, fontsize=7.5, frameon=False, columnspacing=1.2, borderaxespad=0.1)
    return figure


def _lying_flat(points: Floats) -> Floats:
    centred = points - points.mean(axis=0)
    turned: Floats = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    return turned


def _draw_links(axes: Axes, network: Network, points: Floats, classes: Sequence[PipeClass], rest: str) -> None:
    links = network.links
    # One broken line for each class: a path for each pipe would take seconds on a town's network.
    lines = np.stack((points[links.start], points[links.end], np.full((len(links), 2), np.nan)), axis=1)
    left = links.is_pipe & ~np.any([np.zeros(len(links), bool), *(found.links for found in classes)], axis=0)
    others = PipeClass(rest, UNKNOWN, left, 1.3, dashed=True) if classes else PipeClass("pipe", INK, left, 1.5)
    thinning = float(np.clip((150 / len(links)) ** 0.3, 0.35, 1.0))
    axes.plot(*lines[~links.is_pipe].reshape(-1, 2).T, color="black", linewidth=0.7)
    for found in (others, *classes):
        if (chosen := found.links & links.is_pipe).any():
            style = {"linewidth": found.width * thinning, "solid_capstyle": "butt", "label": found.label}
            axes.plot(*lines[chosen].reshape(-1, 2).T, "--" if found.dashed else "-", color=found.colour)[0].set(
                **style
            )


def _draw_plant(axes: Axes, network: Network, points: Floats) -> None:
    nodes, links = network.nodes, network.links
    middles = (points[links.start] + points[links.end]) / 2
    for label, symbol, places in (
        ("reservoir or tank", "s", points[nodes.kind != NodeKind.JUNCTION]),
        ("pump", ">", middles[links.kind == LinkKind.PUMP]),
        ("valve", "d", middles[links.is_valve]),
    ):
        if 0 < len(places) <= _MOST_SYMBOLS:
            axes.plot(*places.T, symbol, color="#444444", markersize=5, label=label, zorder=3)


def _draw_marks(axes: Axes, network: Network, points: Floats, marks: Sequence[Mark]) -> None:
    places = [_place(network, points, mark) for mark in marks]
    for kind, (symbol, fill) in _SYMBOLS.items():
        if own := [place for place, mark in zip(places, marks, strict=True) if mark.kind == kind]:
            label = None if kind == "place" else kind
            axes.plot(*np.transpose(own), symbol, color="black", mfc=fill, markersize=6, label=label, zorder=4)
    links, corner = network.links, (axes.get_xlim()[1], axes.get_ylim()[1])
    shares = np.linspace(0, 1, int(np.clip(_MOST_INKED // len(links), 2, 60)))[:, None, None]
    inked = (points[links.start] * (1 - shares) + points[links.end] * shares).reshape(-1, 2)
    taken = [
        place + np.array([[-0.04], [0.04]]) for place, mark in zip(places, marks, strict=True) if mark.kind != "name"
    ]
    halo = [patheffects.withStroke(linewidth=2.2, foreground="white")]
    for place, mark in zip(places, marks, strict=True):
        half = np.array([0.036 * len(mark.label), 0.065])
        boxes = (place + np.multiply(side, half + 0.045) + np.array([-half, half]) for side in _SIDES)
        free = [
            box
            for box in boxes
            if (box[0] >= 0).all()
            and (box[1] <= corner).all()
            and not any((box[0] < other[1]).all() and (other[0] < box[1]).all() for other in taken)
        ]
        if mark.label and free:
            # The nearest of the places that cover no pipe, if there is one.
            taken.append(min(free, key=lambda box: bool(((box[0] < inked) & (inked < box[1])).all(axis=1).any())))
            (x, y), colour = taken[-1].mean(axis=0), INK if mark.kind == "sensor" else "black"
            text = axes.text(x, y, mark.label, ha="center", va="center", size=7.5, color=colour)
            text.set(path_effects=halo, zorder=5)


def _place(network: Network, points: Floats, mark: Mark) -> Floats:
    if mark.along is None:
        return np.asarray(points[network.nodes.index[mark.element]])
    links, link = network.links, network.links.index[mark.element]
    return np.asarray(points[links.start[link]] * (1 - mark.along) + points[links.end[link]] * mark.along)
