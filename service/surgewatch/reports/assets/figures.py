"""The maps and profiles of a period's report."""

from collections.abc import Iterator, Sequence

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.core.formatting import YEAR
from surgewatch.reports.assets.review import Review
from surgewatch.reports.assets.standing import Status
from surgewatch.reports.assets.words import Words, percent
from surgewatch.reports.document import ALARM, INK, SHADE
from surgewatch.reports.network_map import CALM, CAUTION, GRADES, Mark, PipeClass, graded, network_map
from surgewatch.reports.profile_figure import Gauge, Overlay, profile_figure
from surgewatch.risk.limits import stated_limits
from surgewatch.risk.profile import Profile, route_through
from surgewatch.transient.routes import Route

_MOST_NAMED = 12
_MOST_PROFILES = 2
_HEIGHT = 3.0

Picture = tuple[str, str]
"""Its address and its caption."""


def status_map(review: Review) -> Picture:
    pipes = review.period.pipes
    styles = {
        Status.WITHIN: (CALM, 2.0, False),
        Status.LIKELY_WITHIN: (CALM, 2.0, True),
        Status.PERHAPS_PAST: (CAUTION, 3.0, False),
        Status.PAST: (ALARM, 3.8, False),
    }
    classes = [
        PipeClass(
            status.words, colour, _chosen(review, [pipe.link for pipe in pipes if pipe.status == status]), width, dashed
        )
        for status, (colour, width, dashed) in styles.items()
    ]
    return _map(review, classes, [pipe.link for pipe in pipes]), "Where the pipes stand against their pressure limits"


def pressure_maps(review: Review, words: Words) -> Iterator[Picture]:
    """A pipe whose pressures may have gone unseen is coloured only for what is known to be bad."""
    pipes, count = review.period.pipes, len(review.model.network.links)
    share, lowest = np.full((2, count), np.nan)
    for pipe in pipes:
        is_told = not pipe.may_hide_more
        share[pipe.link] = pipe.high.pressure / pipe.high.limit if is_told or pipe.high.is_past else np.nan
        lowest[pipe.link] = pipe.low.pressure if is_told or pipe.low.pressure < 0 else np.nan
    if np.isfinite(share).any():
        classes = graded(share, (0.6, 0.8, 1.0), percent)
        yield _map(review, classes, _ranked(share)), "Highest pressure, as a share of each pipe's limit"
    if np.isfinite(lowest).any():
        one, half = words.pressure(1e5), words.pressure(5e4)
        labels = (f"over {one}", f"{half} to {one}", f"under {half}", "below atmospheric")
        yield _map(review, _falling(lowest, (1e5, 5e4, 0.0), labels), _ranked(-lowest)), "Lowest pressure"


def fatigue_map(review: Review) -> Iterator[Picture]:
    life, load = np.full((2, len(review.model.network.links)), np.nan)
    for pipe in review.fatigue:
        life[pipe.link], load[pipe.link] = pipe.life / YEAR, pipe.load
    life[_chosen(review, list(review.in_doubt)) & (life >= 50)] = np.nan
    if not np.isnan(life).all():
        classes = _falling(life, (50, 20, 5), ("over 50 years", "20 to 50 years", "5 to 20 years", "under 5 years"))
        yield _map(review, classes, _ranked(-life), "no figure"), "Fatigue life that is left"
    elif np.nanmax(load, initial=0.0) > 0:
        share = load / np.nanmax(load)
        classes = [
            PipeClass(label, colour, share >= least, width)
            for label, colour, least, width in (
                ("under a tenth", SHADE, 0.0, 1.8),
                ("a tenth to a half", CALM, 0.1, 2.6),
                ("over half", INK, 0.5, 3.8),
            )
        ]
        yield _map(review, classes, _ranked(load)), "Load cycles, as a share of those of the most loaded pipe"


def profiles(review: Review, words: Words) -> Iterator[Picture]:
    """Through the worst pipe, and through the worst of those that are in doubt or past a limit off that route."""
    shown: list[Route] = []
    for pipe in (pipe for pipe in review.period.pipes if np.isfinite(pipe.margin)):
        if len(shown) == _MOST_PROFILES or (shown and pipe.status > Status.PERHAPS_PAST):
            return
        if not any(pipe.link in route.links for route in shown):
            shown.append(route := route_through(review.model, review.model.design_state, pipe.link))
            first, last = (review.model.network.nodes.ids[route.nodes[end]] for end in (0, -1))
            yield _profile(review, route, words), f"The period's highest and lowest heads from {first} to {last}"


def _profile(review: Review, route: Route, words: Words) -> str:
    model, record, period = review.model, review.record, review.period
    points, high, low = record.gauges.points, period.pressures.high, period.pressures.low
    at, distance = route.along(model.network, points)
    along = dict(
        zip(route.nodes, np.cumsum([0.0, *model.network.links.length[list(route.links)]]).tolist(), strict=True)
    )
    upper, lower = (
        points.elevation[at] + limit[points.link[at]] / model.fluid.specific_weight for limit in stated_limits(model)
    )
    # A limit that is far above would flatten the rest.
    upper[upper > 2 * np.nanmax(high.edge[at]) - points.elevation[at].min()] = np.nan
    profile = Profile(
        points=at,
        distance=distance,
        elevation=points.elevation[at],
        steady=record.gauges.steady[at],
        highest=high.best[at],
        lowest=low.best[at],
        upper_limit=upper,
        lower_limit=np.where(lower == points.elevation[at], np.nan, lower),
        vapour=points.floor[at],
        nodes=tuple((model.network.nodes.ids[node], metres) for node, metres in along.items()),
    )
    gauges = [
        Gauge(stay.sensor.name, along[stay.sensor.node], *map(stay.sensor.scale.head, loading.extremes()))
        for stay in record.gauge_of
        if stay.sensor.node in along and (loading := record.loading(stay, period.start, period.end)).summaries
    ]
    overlay = Overlay(band=(low.edge[at], high.edge[at]), gauges=gauges, steady_label="Steady head of the model")
    return profile_figure(profile, words.display, overlay)


def _falling(values: Floats, edges: Sequence[float], labels: Sequence[str]) -> list[PipeClass]:
    grade = np.where(np.isnan(values), -1, np.digitize(values, edges))
    return [
        PipeClass(label, GRADES[number], grade == number, 1.8 + 0.6 * number) for number, label in enumerate(labels)
    ]


def _chosen(review: Review, links: Sequence[int]) -> Bools:
    return np.isin(np.arange(len(review.model.network.links)), links)


def _ranked(values: Floats) -> list[int]:
    return [link for link in np.argsort(-values, kind="stable").tolist() if not np.isnan(values[link])]


def _map(review: Review, classes: Sequence[PipeClass], ranked: Sequence[int], rest: str = "not known") -> str:
    network, record, period = review.model.network, review.record, review.period
    marks = [Mark(network.links.ids[link], network.links.ids[link], along=0.5) for link in ranked[:_MOST_NAMED]]
    heard = (stay for stay in record.gauge_of if record.loading(stay, period.start, period.end).summaries)
    marks += [Mark(network.nodes.ids[stay.sensor.node], stay.sensor.name, "sensor") for stay in heard]
    return network_map(network, classes, marks, rest=rest, tallest=_HEIGHT)
