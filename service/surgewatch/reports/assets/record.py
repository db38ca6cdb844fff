"""All that was measured up to the end of a period, each part at the place where its sensor then stood."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from surgewatch.calibration.transient.records import Recording
from surgewatch.calibration.transient.stored_events import Recordings
from surgewatch.core.arrays import Bools, Floats
from surgewatch.core.timestamps import moment
from surgewatch.history.analysis import Analysis
from surgewatch.history.events.operations import OPERATED
from surgewatch.history.events.values import Event
from surgewatch.history.fatigue.hourly_summary import HOUR, Loading
from surgewatch.history.fatigue.rainflow import Cycles
from surgewatch.history.past import as_placed, with_former_places
from surgewatch.history.stays import Stay
from surgewatch.network.model import Model
from surgewatch.reports.assets.gauges import Gauges, alike_rows
from surgewatch.reports.assets.points import points_of
from surgewatch.reports.assets.routine import Surge
from surgewatch.reports.assets.watch import Watch, united_seconds, watch_of
from surgewatch.site.file import Site
from surgewatch.site.sensors import Sensor

_SLOWEST_FOR_SURGE = 0.1
_SAMPLES_A_PERIOD = 20


class Record:
    """It reads each part once, and so is for one report."""

    def __init__(self, analysis: Analysis, model: Model, start: float, end: float) -> None:
        self.analysis, self.site, self.end = analysis, analysis.site, end
        self.stays: list[Stay] = analysis.stays.between(-np.inf, end)
        self.events = analysis.log.events(None, moment(end))
        spans = filter(None, map(analysis.fatigue.span, {stay.sensor.name for stay in self.stays}))
        first = min((span[0] for span in spans), default=start)
        self.began = start if first >= start else first // HOUR * HOUR
        """No later than the period."""
        placed = [stay for stay in self.stays if stay.in_model and stay.sensor.pipes]
        nodes = sorted({stay.sensor.node for stay in placed})
        self.gauge_of = {stay: nodes.index(stay.sensor.node) for stay in placed}
        moved = {move.element for event in self.events for move in event.operations}
        self.gauges = Gauges(points_of(model), nodes, moved)
        self._by_tag: dict[str, list[Stay]] = defaultdict(list)
        for stay in self.stays:
            self._by_tag[stay.sensor.name].append(stay)
        self._loadings: dict[tuple[Stay, float, float], Loading] = {}
        self._cycles: dict[Loading, Cycles] = {}
        self._watches: dict[Stay, Watch] = {}

    def stay_of(self, tag: str, time: float) -> Stay | None:
        return next((stay for stay in self._by_tag.get(tag, ()) if stay.start <= time < stay.end), None)

    def sensor_of(self, tag: str, time: float) -> Sensor:
        stay = self.stay_of(tag, time)
        return stay.sensor if stay else self.analysis.stays.sensor(tag, time)

    def loading(self, stay: Stay, start: float, end: float) -> Loading:
        first, last = stay.clip(start, end)
        if (key := (stay, first, last)) not in self._loadings:
            nothing = Loading([], self.site.fatigue.gate)
            self._loadings[key] = self.analysis.fatigue.loading(stay.sensor, first, last) if first < last else nothing
        return self._loadings[key]

    def cycles(self, stay: Stay, start: float, end: float) -> Cycles:
        if (loading := self.loading(stay, start, end)) not in self._cycles:
            self._cycles[loading] = loading.cycles()
        return self._cycles[loading]

    def needed_interval(self, stay: Stay) -> float:
        """The longest between samples at which a surge shows."""
        if not stay.in_model:
            return _SLOWEST_FOR_SURGE
        delays = self.analysis.travel.times(stay.sensor.node)
        period = 4 * float(delays[np.isfinite(delays)].max())
        return float(np.clip(period / _SAMPLES_A_PERIOD, 1e-3, _SLOWEST_FOR_SURGE))

    def watch(self, stay: Stay) -> Watch:
        if stay not in self._watches:
            onsets = [seen.onset for event in self.events for seen in event.detections if seen.tag == stay.sensor.name]
            whole = self.loading(stay, self.began, self.end)
            needed, frozen_after = self.needed_interval(stay), self.site.twin.frozen_after
            self._watches[stay] = watch_of(whole, np.sort(onsets), needed, stay.end, frozen_after)
        return self._watches[stay]

    def seconds_watched(self, stays: Iterable[Stay], start: float, end: float, *, fast: bool = False) -> float:
        """By any of them; with `fast`, so that a surge would have shown."""
        watches = map(self.watch, stays)
        return united_seconds((watch.spells[watch.fast | (not fast)] for watch in watches), start, end)

    def seconds_frozen(self, stay: Stay, start: float, end: float) -> float:
        watch = self.watch(stay)
        return united_seconds([watch.spells[watch.frozen]], start, end)

    def watched(self, start: float, end: float, *, fast: bool = False) -> Floats:
        """By link: the seconds for which a sensor that its waves reach kept watch."""
        stays = list(self.gauge_of)
        found = np.zeros(len(self.gauges.points.model.network.links))
        if stays:
            for own, links in alike_rows(np.transpose([self.reached([stay]) for stay in stays])):
                found[links] = self.seconds_watched((stays[n] for n in np.flatnonzero(own)), start, end, fast=fast)
        return found

    def reached(self, stays: Sequence[Stay]) -> Bools:
        """The links that a wave can reach from any of them."""
        heard = np.isin(np.arange(len(self.gauges)), [self.gauge_of[stay] for stay in stays])
        return self.gauges.points.most(self.gauges.reached(heard).astype(float)) > 0

    @cached_property
    def surges(self) -> list[Surge]:
        """The events that a sensor at a junction of the model saw."""
        found = []
        for event in self.events:
            heads = np.full((3, len(self.gauges)), np.nan)
            # Of two sensors at one node, the livelier has the last word.
            for seen in sorted(event.detections, key=lambda seen: seen.swing):
                if (stay := self.stay_of(seen.tag, seen.onset)) and stay in self.gauge_of:
                    before = seen.pressure_before
                    pressures = np.array([before, max(seen.pressure_max, before), min(seen.pressure_min, before)])
                    heads[:, self.gauge_of[stay]] = stay.sensor.scale.head(pressures)
            if np.any(heads[1] > heads[2]):
                found.append(Surge(event, *heads))
        return found

    @cached_property
    def tagged(self) -> set[str]:
        """The pumps and valves whose moves are on record."""
        tags = self.site.tags.items()
        return {tag.element for name, tag in tags if tag.measures in OPERATED and self.analysis.store.span(name)}

    def recording(self, event: Event) -> Recording:
        """Raises `UnreplayableError`."""
        site, recordings = self._recordings
        placed = as_placed(event, site, self.analysis.store)
        return recordings.of(placed) if placed.cause else recordings.without_cause(placed)

    @cached_property
    def _recordings(self) -> tuple[Site, Recordings]:
        model, store = self.gauges.points.model, self.analysis.store
        site = with_former_places(self.site, model, store)
        return site, Recordings(site, model, store)
