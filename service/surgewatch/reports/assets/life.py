"""Each pipe's fatigue: in the period, to date, and the life that is left."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.timestamps import moment
from surgewatch.history.fatigue.damage import remaining_life
from surgewatch.history.past import replaced_on
from surgewatch.reports.assets.carrying import Carried
from surgewatch.reports.assets.record import Record
from surgewatch.reports.assets.watch import DAY
from surgewatch.reports.assets.wear import DAMAGE, LOAD, MOST_DAMAGE, Curves, Wear, wear_of

_TELLING_PERIOD = 27 * DAY
"""So long a period may show a new way of running the plant, which the whole record's mean would hide."""


@dataclass(frozen=True)
class Fatigue:
    """NaN stands for what is not known, or has no curve."""

    link: int
    name: str
    has_curve: bool
    load: float
    """The period's load cycles."""
    damage: float
    damage_to_date: float
    life: float
    shortest_life: float
    """At the edge of the band, and at the period's own rate if that is higher."""


def fatigue_of(
    record: Record, curves: Curves, carried: Sequence[Carried], wear: Wear, start: float, end: float
) -> list[Fatigue]:
    """The most damaged in the period first, then those without a curve by their load."""
    links = curves.points.model.network.links
    pipes = np.flatnonzero(links.is_pipe).tolist()
    whole = wear if record.began >= start else wear_of(record, curves, carried, record.began, end)
    used = whole.total + _prior_damage(record)
    renewed = defaultdict(list)
    for pipe in pipes:
        if when := replaced_on(record.site, links.ids[pipe], moment(end)):
            renewed[when.timestamp()].append(pipe)
    for since, own in renewed.items():
        used[:, own] = wear_of(record, curves, carried, since, end).total[:, own]
    fastest = np.fmax(whole.rate[MOST_DAMAGE], wear.rate[MOST_DAMAGE] if end - start >= _TELLING_PERIOD else np.nan)
    found = []
    for pipe in pipes:
        rated, told = bool(curves.apply[pipe]), bool(wear.known[pipe])
        rates = (whole.rate[DAMAGE, pipe], fastest[pipe]) if rated else (np.nan, np.nan)
        found.append(
            Fatigue(
                pipe,
                links.ids[pipe],
                rated,
                wear.total[LOAD, pipe] if told else np.nan,
                wear.total[DAMAGE, pipe] if told and rated else np.nan,
                used[DAMAGE, pipe] if (rated and whole.known[pipe]) or used[DAMAGE, pipe] else np.nan,
                remaining_life(used[DAMAGE, pipe], rates[0]),
                remaining_life(used[MOST_DAMAGE, pipe], rates[1]),
            )
        )
    return sorted(
        found, key=lambda pipe: (pipe.life != 0, -np.nan_to_num(pipe.damage), -np.nan_to_num(pipe.load, nan=-1.0))
    )


def _prior_damage(record: Record) -> Floats:
    """One that is given by a tag belongs to the pipes where that sensor first stood."""
    links, given = record.gauges.points.model.network.links, record.site.fatigue.prior_damage
    found = np.zeros(len(links))
    first = {stay.sensor.name: stay for stay in sorted(record.stays, key=lambda stay: -stay.start)}
    for name in given.keys() & first.keys():
        pipes = list(first[name].sensor.pipes)
        found[pipes] = np.maximum(found[pipes], given[name])
    for name in (given.keys() - first.keys()) & links.index.keys():
        found[links.index[name]] = given[name]
    return found
