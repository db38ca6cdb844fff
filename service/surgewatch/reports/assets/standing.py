"""Where each pipe stands after a period. "Within its limits" is a claim, and is made only with its evidence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.core.display import Place
from surgewatch.core.formatting import counted, listed
from surgewatch.reports.assets.points import Points
from surgewatch.reports.assets.pressures import Extreme, Pressures
from surgewatch.reports.assets.record import Record
from surgewatch.reports.assets.transmission import transmission
from surgewatch.reports.assets.unseen import OffScale, UnseenMove
from surgewatch.risk.limits import AIR_VALVE_SUCTION, ON_THE_LIMIT, stated_limits

_FULLY_WATCHED, _HALF_WATCHED = 0.95, 0.5
# Shares of a surge that reach a sensor. At these, 0.5 bar and 2.5 bar would be the least that make an event.
_WELL_HEARD, _FAINTLY_HEARD = 0.1, 0.02


class Status(IntEnum):
    PAST = 0
    PERHAPS_PAST = 1
    UNKNOWN = 2
    LIKELY_WITHIN = 3
    WITHIN = 4

    @property
    def words(self) -> str:
        return ("past a limit", "perhaps past a limit", "not known", "likely within limits", "within limits")[self]


@dataclass(frozen=True)
class Reached:
    """A pipe's highest or lowest pressure. The pressures are NaN where nothing is known."""

    sign: int
    pressure: float
    edge: float
    """Of the band: as high or as low as it may have been."""
    limit: float
    sure_limit: float
    """Nearer than `limit` where the pipe's rating is a guess."""
    place: Place
    edge_place: Place
    time: float
    cause: str
    """Empty when no event did it."""
    is_steady: bool
    """The model's own steady state is past the limit there."""

    @property
    def excess(self) -> float:
        return self.sign * (self.pressure - self.limit)

    @property
    def is_past(self) -> bool:
        return self.excess > ON_THE_LIMIT

    @property
    def may_be_past(self) -> bool:
        return self.sign * (self.edge - self.sure_limit) > ON_THE_LIMIT


@dataclass(frozen=True)
class Standing:
    link: int
    name: str
    length: float
    status: Status
    high: Reached
    low: Reached
    seconds_below_atmospheric: float
    sensors: tuple[str, ...]
    gaps: tuple[str, ...]
    """What the evidence lacks."""
    unwatched: str
    """The gap that would let a surge pass unseen, if there is one."""

    @property
    def margin(self) -> float:
        return -max(self.high.excess, self.low.excess) if np.isfinite(self.high.pressure) else np.inf

    @property
    def may_hide_more(self) -> bool:
        """Whether it may have gone through much that the figures do not show."""
        return self.status == Status.UNKNOWN or bool(self.unwatched)

    @property
    def evidence(self) -> str:
        return (
            "; ".join([f"{listed(self.sensors, 3)} at its end"] * bool(self.sensors) + list(self.gaps))
            or "carried from the sensors"
        )


def standings(
    record: Record,
    pressures: Pressures,
    times: tuple[float, float, float],
    unseen: Sequence[UnseenMove],
    cut_off: Sequence[OffScale],
) -> list[Standing]:
    """The worst first. `times` are the period's start and end, and that up to which there should be a record."""
    points, (start, end, until) = record.gauges.points, times
    model, links = points.model, points.model.network.links
    upper, lower = stated_limits(model)
    has_air_valve = points.most(points.at_air_valve.astype(float)) > 0
    lower = np.where(has_air_valve & (lower <= 0), np.minimum(lower, -AIR_VALVE_SUCTION), lower)
    limits = np.array([[upper, np.fmin(model.pipes.proven_pressure, upper)], [lower, lower]])
    replaced = _allow_for_old_pipes(record, limits, start, end)
    highs, lows = _reached(record, pressures.high, 1, *limits[0]), _reached(record, pressures.low, -1, *limits[1])
    doubtful = (_most_pressure(points, pressures.high.doubt, 1) > upper) | (
        -_most_pressure(points, pressures.low.doubt, -1) < lower
    )
    heard = [stay for stay in record.gauge_of if record.loading(stay, start, end).summaries]
    follows = np.asarray(record.gauges.joined[[record.gauge_of[stay] for stay in heard]].any(axis=0))
    watched, fast = (record.watched(start, until, fast=only) / (until - start) for only in (False, True))
    always = record.reached([stay for stay in heard if not record.watch(stay).only_surges])
    quick = [stay for stay in heard if record.seconds_watched([stay], start, end, fast=True)]
    arriving = transmission(model, [stay.sensor.node for stay in quick or heard])
    missed, supposed = points.most(pressures.not_replayed), points.most(pressures.supposed)
    below = points.most(np.where(points.counted, pressures.seconds_below_atmospheric, 0.0))

    frozen = record.reached([stay for stay in heard if record.seconds_frozen(stay, start, until)])
    lapses = list(_lapses(record, unseen, cut_off))

    def gaps_in_replays(link: int) -> Iterator[tuple[Status, str]]:
        yield from ((status, words) for status, words, touched in lapses if touched[link])
        if missed[link]:
            yield (
                Status.UNKNOWN if doubtful[link] else Status.LIKELY_WITHIN,
                f"{counted(int(missed[link]), 'event')} not replayed",
            )
        if link in replaced:
            yield Status.LIKELY_WITHIN, "an older pipe lay there"
        if supposed[link]:
            yield Status.LIKELY_WITHIN, f"{counted(int(supposed[link]), 'event')} of a supposed cause"

    def gaps_in_watch(link: int) -> Iterator[tuple[Status, str]]:
        if np.isnan(highs[link].pressure):
            yield Status.UNKNOWN, "no sensor tells of it"
            return
        if fast[link] < _FULLY_WATCHED:
            words = (
                ("its sensor was frozen" if frozen[link] else "sampled too slowly")
                if fast[link] < watched[link] / 2
                else f"watched for {100 * fast[link]:.0f} % of the time"
            )
            yield Status.UNKNOWN if fast[link] < _HALF_WATCHED else Status.LIKELY_WITHIN, words
        if arriving[link] < _WELL_HEARD:
            yield Status.UNKNOWN if arriving[link] < _FAINTLY_HEARD else Status.LIKELY_WITHIN, "far from the sensors"
        if not follows[link]:
            yield Status.LIKELY_WITHIN, "beyond a pump or valve from the sensors"
        elif not always[link]:
            yield Status.LIKELY_WITHIN, "only surges are stored"

    found = []
    for link in np.flatnonzero(links.is_pipe).tolist():
        in_watch, sides = list(gaps_in_watch(link)), (highs[link], lows[link])
        lacking = [*in_watch, *gaps_in_replays(link)]
        unwatched = next((words for status, words in in_watch if status == Status.UNKNOWN), "")
        status = min((status for status, _ in lacking), default=Status.WITHIN)
        if any(side.may_be_past for side in sides):
            status = Status.PAST if any(side.is_past for side in sides) else Status.PERHAPS_PAST
        sensors = tuple(dict.fromkeys(stay.sensor.name for stay in heard if link in stay.sensor.pipes))
        seconds = np.nan if np.isnan(lows[link].pressure) else min(below[link], end - start) * (lows[link].pressure < 0)
        words = tuple(dict.fromkeys(words for _, words in lacking))
        found.append(
            Standing(
                link, links.ids[link], float(links.length[link]), status, *sides, seconds, sensors, words, unwatched
            )
        )
    return sorted(found, key=lambda pipe: (min(pipe.status, Status.UNKNOWN), pipe.margin))


def _lapses(
    record: Record, unseen: Sequence[UnseenMove], cut_off: Sequence[OffScale]
) -> Iterator[tuple[Status, str, Bools]]:
    """Each with the links that it touches. A move that was missed counts for less if its like is on record."""
    familiar = {event.cause.element for event in record.events if event.cause}
    for element, stays in dict.fromkeys((move.element, move.stays) for move in unseen):
        status = Status.LIKELY_WITHIN if element in familiar else Status.UNKNOWN
        yield status, f"a move of {element} was not recorded", record.reached(stays)
    for stay in dict.fromkeys(found.stay for found in cut_off):
        yield Status.UNKNOWN, f"{stay.label} ran off its scale", record.gauges.joined[record.gauge_of[stay]]


def _allow_for_old_pipes(record: Record, limits: Floats, start: float, end: float) -> set[int]:
    """Changes the rows of limits and sure limits of each side. Returns the pipes whose old rating is not stated."""
    site, index, unrated = record.site, record.analysis.model.network.links.index, set()
    for old in sorted(site.history.replaced_pipes, key=lambda old: old.time(site.zone), reverse=True):
        if (link := index.get(old.pipe)) is None or (until := old.time(site.zone).timestamp()) <= start:
            continue
        unrated |= {link} if old.max_pressure is None else set()
        for side, limit, order in ((0, old.max_pressure, -1), (1, old.min_pressure, 1)):
            if limit is not None:
                # With both pipes in the period, only the laxer limit is surely crossed and only the stricter kept.
                limits[side, :, link] = (
                    limit if until >= end else np.sort([*limits[side, :, link], limit])[::2][::order]
                )
    return unrated


def _most_pressure(points: Points, heads: Floats, sign: int) -> Floats:
    return points.most(np.where(points.counted, sign * points.pressure(heads), np.nan))


def _reached(record: Record, extreme: Extreme, sign: int, limit: Floats, sure_limit: Floats) -> dict[int, Reached]:
    points = record.gauges.points
    best, edge, steady = (points.pressure(heads) for heads in (extreme.best, extreme.edge, record.gauges.steady))
    at, edge_at = points.where_most(sign * best), points.where_most(sign * edge)
    return {
        link: Reached(
            sign,
            float(best[at[link]]),
            float(edge[edge_at[link]]),
            float(limit[link]),
            float(sure_limit[link]),
            points.place(at[link]),
            points.place(edge_at[link]),
            float(extreme.time[at[link]]),
            extreme.cause[at[link]],
            is_steady=bool(sign * (steady[at[link]] - limit[link]) > 0),
        )
        for link in np.unique(points.link).tolist()
    }
