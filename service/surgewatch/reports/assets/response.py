"""One simulated surge at the report's points: its extremes, its cycles, and how long its troughs lasted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surgewatch.calibration.transient.stored_events import UnreplayableError
from surgewatch.core.arrays import Bools, Floats
from surgewatch.history.fatigue.rainflow import Rainflow
from surgewatch.network.model import Model
from surgewatch.reports.assets.points import Points
from surgewatch.reports.assets.runs import Case, Runner
from surgewatch.transient.envelope_grid import at_places
from surgewatch.transient.result import Result
from surgewatch.transient.setup.timing import event_zone

LEVELS = np.linspace(0.05, 1, 20)
"""Cycles are tallied at these shares of the largest."""
_MOST_FILMED_POINTS = 5000
_STILL = 0.02


@dataclass(frozen=True, eq=False)
class Shapes:
    """The cycles of a surge, a row for each place and a column for each of `LEVELS`."""

    counts: Floats
    sags: Floats
    """How far their peaks lie below the highest, as a share of the largest range."""

    def at(self, rows: Bools | list[int]) -> "Shapes":
        return Shapes(self.counts[rows], self.sags[rows])


@dataclass(frozen=True, eq=False)
class Response:
    """Heads by point."""

    zone: Bools
    initial: Floats
    rise: Floats
    fall: Floats
    """From `initial` to the highest and to the lowest; the latter is negative."""
    by_node: Shapes
    by_link: Shapes
    troughs: Mapping[int, Floats]
    """For the points that came near the atmosphere: how far above its lowest the head was at each instant, sorted."""
    duration: float
    cavitates: bool

    def seconds_within(self, point: int, depths: Floats) -> Floats:
        """For how long the head lay within each of these depths of its lowest."""
        if (above := self.troughs.get(point)) is None:
            # As a wave that spends a quarter of the time on its way down to the trough and back.
            return np.asarray(np.minimum(depths / max(-self.fall[point], _STILL) / 4, 1.0) * self.duration)
        return np.asarray(np.maximum(above.searchsorted(depths), 0.5) * self.duration / len(above))


def extremes(points: Points, result: Result) -> tuple[Floats, Floats, Floats]:
    """The initial head, and the rise and the fall from it."""
    found = at_places(points.model, result.pipes, points.link, points.chainage)
    return found.head_initial, found.head_max - found.head_initial, found.head_min - found.head_initial


def respond(runner: Runner, points: Points, case: Case, rough: Result | None = None) -> tuple[Response, Result]:
    """With unsteady friction, since the later cycles count too. A `rough` run tells which pipes' troughs to time."""
    model, network = case.model, case.model.network
    links, zone = network.links, event_zone(model, case.state, case.events)
    nodes = np.union1d(links.start[zone], links.end[zone]).tolist()
    film = _low_pipes(model, rough, zone) if rough else []
    result = runner.run(case, [network.nodes.ids[node] for node in nodes], film=film, damped=True)
    if not result.trustworthy:
        raise UnreplayableError("its simulation broke down")
    by_node = Shapes(*np.zeros((2, len(network.nodes), len(LEVELS))))
    swing = np.zeros(len(network.nodes))
    for node in nodes:
        head = result.traces.head[network.nodes.ids[node]]
        swing[node] = np.ptp(head)
        by_node.counts[node], by_node.sags[node] = _shape(head)
    livelier = np.where(swing[links.start] >= swing[links.end], links.start, links.end).tolist()
    initial, rise, fall = extremes(points, result)
    response = Response(
        zone[points.link],
        initial,
        rise,
        fall,
        by_node,
        by_node.at(livelier),
        _troughs(points, result),
        result.duration,
        cavitates=bool(result.pipes.time_at_vapour.any()),
    )
    return response, result


def _shape(head: Floats) -> tuple[Floats, Floats]:
    if (swing := float(np.ptp(head))) < _STILL:
        return np.where(LEVELS == 1, 0.5, 0.0), np.zeros(len(LEVELS))
    cycles = Rainflow(0.6 * LEVELS[0]).add((head - head.max()) / swing).cycles()
    level = np.abs(cycles.ranges[:, None] - LEVELS).argmin(axis=1)
    # A cycle moves to the nearest level with its damage unchanged, for the usual exponent of 3.
    counts = cycles.counts * (cycles.ranges / LEVELS[level]) ** 3
    tally = np.bincount(level, counts, len(LEVELS)).astype(np.float64)
    return tally, np.bincount(level, -counts * cycles.peaks, len(LEVELS)) / np.maximum(tally, 1e-12)


def _low_pipes(model: Model, rough: Result, zone: Bools) -> list[str]:
    pipes = rough.pipes
    room = pipes.head_min - pipes.elevation - 0.5 * (pipes.head_initial - pipes.head_min) - 5.0
    low = np.flatnonzero((room < 0) & zone[pipes.link] & ~pipes.open_water)
    links = np.array(list(dict.fromkeys(pipes.link[low[np.argsort(room[low])]].tolist())), np.int64)
    return [
        model.network.links.ids[link] for link in links[np.cumsum(np.diff(pipes.first)[links]) <= _MOST_FILMED_POINTS]
    ]


def _troughs(points: Points, result: Result) -> dict[int, Floats]:
    if (film := result.film) is None:
        return {}
    pipes, found = result.pipes, {}
    above = np.sort(film.head - pipes.head_min[film.points], axis=0)
    for link in np.unique(pipes.link[film.points]).tolist():
        columns = np.flatnonzero(pipes.link[film.points] == link)
        for point in range(points.first[link], points.first[link + 1]):
            found[point] = above[
                :, columns[np.abs(pipes.chainage[film.points[columns]] - points.chainage[point]).argmin()]
            ]
    return found
