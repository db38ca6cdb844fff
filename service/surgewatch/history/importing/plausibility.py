"""Values and dates that a tag can hardly have had. They point to a wrong unit, sensor or clock, not to a surge."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from itertools import combinations

from surgewatch.core.formatting import YEAR, duration, local_time
from surgewatch.core.timestamps import to_datetime
from surgewatch.history.importing.survey import Survey
from surgewatch.network.model import Model
from surgewatch.site.file import Site
from surgewatch.site.sensors import Sensor, find_sensors
from surgewatch.site.tags import Tag

_BAR = 1e5
_CLOCK_LEAD = timedelta(minutes=15)
# Clocks that have lost their setting start in 1970, 1980 or 2000.
_EARLIEST = datetime(2000, 2, 1, tzinfo=UTC)
_FASTEST = 10.0  # m/s
_RANGES = {"running": (0.0, 1.0), "opening": (-0.1, 1.1), "temperature": (233.0, 523.0), "air_volume": (0.0, math.inf)}


def shown(tag: Tag, value: float, *, with_unit: bool = True) -> str:
    """An SI value in the tag's unit."""
    factor, offset = tag.scaling_of()
    return f"{round((value - offset) / factor, 9):z.6g} {tag.unit * with_unit}".strip()


class Plausibility:
    def __init__(self, site: Site, model: Model, now: datetime) -> None:
        self._site, self._model, self._now = site, model, now
        self._sensors = find_sensors(site, model)

    def doubts(self, surveys: Mapping[str, Survey]) -> Iterator[str]:
        """Of one file."""
        for name, survey in surveys.items():
            for doubt in (*survey.doubts, *self._of_dates(survey), *self._of_values(name, survey)):
                yield f"{name} {doubt}"
        typical = {
            name: (self._pressure(name, survey.typical), self._steady(self._sensors[name]))
            for name, survey in surveys.items()
            if name in self._sensors and survey.usable
        }
        for (one, (mine, usual)), (other, (theirs, expected)) in combinations(typical.items(), 2):
            apart = abs(usual - expected)
            # Among many sensors, some would fit each other's places by chance.
            if len(typical) <= 8 and apart > _BAR and max(abs(mine - expected), abs(theirs - usual)) < apart / 5:
                yield f"{one} and {other} each read what the model has at the other's place; are they swapped?"

    def _of_dates(self, survey: Survey) -> Iterator[str]:
        first, last = (local_time(time / 1e6, self._site.zone) for time in (survey.first, survey.last))
        if to_datetime(survey.last) > self._now + _CLOCK_LEAD:
            yield f"runs until {last}, which is in the future; check the logger's clock, --timezone and --date-order"
        if to_datetime(survey.first) < _EARLIEST:
            yield f"begins on {first}; had the logger's clock been set?"
        elif survey.longest_gap > YEAR * 1e6:
            yield f"has a gap of {duration(survey.longest_gap / 1e6)} between {first} and {last}; are all dates right?"

    def _of_values(self, name: str, survey: Survey) -> Iterator[str]:
        tag = self._site.tags[name]
        if survey.out_of_range > survey.usable:
            yield "lies mostly outside its valid_range; check the unit"
        elif not survey.usable:
            yield "has no good sample; check its quality flags and --good"
        elif name in self._sensors:
            yield from self._of_pressures(self._sensors[name], survey)
        else:
            low, high = self._range(tag)
            if not low <= survey.lowest <= survey.highest <= high:
                worst = survey.lowest if survey.lowest < low else survey.highest
                yield f"reaches {shown(tag, worst)}, which {tag.element} cannot; check the unit, or set a valid_range"

    def _of_pressures(self, sensor: Sensor, survey: Survey) -> Iterator[str]:
        tag, steady = sensor.tag, self._steady(sensor)
        lowest, typical, highest = (
            self._pressure(sensor.name, v) for v in (survey.lowest, survey.typical, survey.highest)
        )
        limit = sensor.max_pressure if math.isfinite(sensor.max_pressure) else 0.0
        ceiling = max(limit, 2 * steady + 2 * _BAR)
        usual = f"the model has {shown(tag, steady if tag.measures == 'pressure' else sensor.scale.head(steady))}"
        if typical > min(ceiling, 5 * max(steady, 0.0) + 8 * _BAR):
            yield f"is mostly at {shown(tag, survey.typical)}, where {usual}; check the unit"
        elif steady > _BAR and highest < steady / 5:
            yield f"never rises above {shown(tag, survey.highest)}, where {usual}; check the unit and the sensor"
        elif highest > 4 * ceiling:
            yield f"reaches {shown(tag, survey.highest)}; if that marks a missing value, give the tag a valid_range"
        if lowest < -1.1 * self._model.fluid.atmospheric_pressure:
            yield f"falls to {shown(tag, survey.lowest)}, below a full vacuum; check the unit, or give it a valid_range"

    def _pressure(self, name: str, value: float) -> float:
        sensor = self._sensors[name]
        return value if sensor.tag.measures == "pressure" else sensor.scale.reading(value)

    def _steady(self, sensor: Sensor) -> float:
        return sensor.scale.reading(float(self._model.design_state.head[sensor.node]))

    def _range(self, tag: Tag) -> tuple[float, float]:
        nodes, links = self._model.network.nodes, self._model.network.links
        if tag.measures == "level" and (tank := nodes.tanks.get(nodes.index[tag.element])) and tag.elevation is None:
            return -1.0, 1.5 * tank.max_level + 1.0
        if tag.measures == "flow":
            link = links.index[tag.element]
            most = _FASTEST * math.pi / 4 * float(links.diameter[link]) ** 2
            if pump := self._model.pumps.get(tag.element):
                most = 4 * pump.rated_flow
            most = max(most, 3 * abs(float(self._model.design_state.flow[link]))) if most > 0 else math.inf
            return -most, most
        if tag.measures == "speed":
            rated = pump.rated_speed if (pump := self._model.pumps.get(tag.element)) else math.inf
            # A rated speed may be a guess, and half the true one.
            return (-1.5, 1.5) if tag.si_unit == "" else (-3 * rated, 3 * rated)
        return _RANGES.get(tag.measures, (-math.inf, math.inf))
