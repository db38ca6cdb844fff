"""Pressure sensors as they stood in the past: each place with the limits that held there at the time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from surgewatch.core.timestamps import bounds, moment
from surgewatch.history.placements import Placement
from surgewatch.history.store import Record, Store
from surgewatch.history.store.pending import ANALYSED_MEASURES
from surgewatch.network.model import Model
from surgewatch.site.history import ReplacedPipe
from surgewatch.site.sensors import HeadScale, Sensor, find_sensors
from surgewatch.site.tags import Tag


@dataclass(frozen=True, eq=False)
class Stay:
    """A sensor at one place and under one set of limits, from `start` up to but not including `end`."""

    placement: Placement
    sensor: Sensor
    start: float
    end: float
    record: Record
    """Its samples of that time."""
    limits_known_from: float
    """Before this, a pipe lay there whose limits nobody has stated."""

    @property
    def in_model(self) -> bool:
        """If not, its node is unknown or has left the model, and the sensor has no node, pipes or limits."""
        return self.sensor.node >= 0

    @property
    def label(self) -> str:
        replaced = self.end < bounds(None, self.placement.until)[1]
        return self.placement.label + " (old pipe)" * replaced

    def clip(self, start: float, end: float) -> tuple[float, float]:
        return max(start, self.start), min(end, self.end)


class Stays:
    """It asks the store each time, since another process may correct a place at any moment."""

    def __init__(self, store: Store, model: Model, present: Mapping[str, Sensor]) -> None:
        self._store, self._model = store, model
        self._sensors: dict[tuple[object, ...], Sensor] = {
            (name, sensor.tag.model_dump_json()): sensor for name, sensor in present.items()
        }

    def of(self, tag: str) -> list[Stay]:
        """Oldest first."""
        stays = [stay for placement in self._store.placements(tag=tag) for stay in self._split(placement)]
        return sorted(stays, key=lambda stay: stay.start)

    def at(self, tag: str, time: float) -> Stay | None:
        stays = self.of(tag)
        return next((stay for stay in stays if stay.start <= time < stay.end), stays[-1] if stays else None)

    def between(self, start: float, end: float) -> list[Stay]:
        """Those of the period: each sensor at its present place, and elsewhere if it has samples from there."""
        return [
            stay
            for placement in self._store.placements(moment(start), moment(end))
            for stay in self._split(placement)
            if stay.start < end and stay.end > start and (stay.end == math.inf or _has_samples(stay, start, end))
        ]

    def sensor(self, tag: str, time: float) -> Sensor:
        """Also for a tag of which nothing is left but its events."""
        stay = self.at(tag, time)
        return stay.sensor if stay else self._nowhere(tag, Tag(measures="pressure", element="", unit="bar"))

    def element(self, tag: str, time: float) -> str | None:
        return self.sensor(tag, time).tag.element or None

    def _split(self, placement: Placement) -> list[Stay]:
        if placement.measures not in ANALYSED_MEASURES:
            return []
        site, (start, end) = self._store.site, bounds(placement.since, placement.until)
        sensor, ids = self._sensor(placement, ()), self._model.network.links.ids
        pipes = {ids[pipe] for pipe in sensor.pipes}
        replaced = [(old.time(site.zone).timestamp(), old) for old in site.history.replaced_pipes if old.pipe in pipes]
        replaced.sort(key=lambda dated: -dated[0])
        unstated = max((time for time, old in replaced if not old.states_limits), default=-math.inf)
        cuts = sorted({time for time, old in replaced if old.states_limits and start < time < end})
        return [
            Stay(
                placement,
                self._sensor(placement, tuple(old for time, old in replaced if time >= until)),
                since,
                until,
                self._store.record_of(replace(placement, since=moment(since), until=moment(until))),
                unstated if sensor.node >= 0 else math.inf,
            )
            for since, until in pairwise([start, *cuts, end])
        ]

    def _sensor(self, placement: Placement, old_pipes: Sequence[ReplacedPipe]) -> Sensor:
        name, tag = placement.tag, placement.settings
        if (key := (name, tag.model_dump_json(), *old_pipes)) not in self._sensors:
            if tag.element in self._model.network.nodes.index:
                site = self._store.site.model_copy(update={"tags": {name: tag}})
                self._sensors[key] = find_sensors(site, _with_limits_of(self._model, old_pipes))[name]
            else:
                self._sensors[key] = self._nowhere(name, tag)
        return self._sensors[key]

    def _nowhere(self, name: str, tag: Tag) -> Sensor:
        return Sensor(name, tag, -1, (), math.inf, -math.inf, 0.0, HeadScale(0.0, self._model.fluid.specific_weight))


def _has_samples(stay: Stay, start: float, end: float) -> bool:
    span = stay.record.span(with_rollups=True)
    return span is not None and span[0].timestamp() < end and span[1].timestamp() >= start


def _with_limits_of(model: Model, newest_first: Sequence[ReplacedPipe]) -> Model:
    highest, lowest = model.pipes.max_pressure.copy(), model.pipes.min_pressure.copy()
    for old in newest_first:
        for limits, limit in ((highest, old.max_pressure), (lowest, old.min_pressure)):
            if limit is not None:
                limits[model.network.links.index[old.pipe]] = limit
    return replace(model, pipes=replace(model.pipes, max_pressure=highest, min_pressure=lowest))
