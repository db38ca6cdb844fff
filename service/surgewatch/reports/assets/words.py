"""Figures of the pipes as text, in the reader's units."""

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo

from surgewatch.core.display import Display, Place, pascals_in
from surgewatch.core.formatting import NONE, YEAR, duration, figures
from surgewatch.core.timestamps import moment
from surgewatch.core.units import convert
from surgewatch.errors import InputError
from surgewatch.reports.assets.life import Fatigue
from surgewatch.reports.assets.standing import Reached
from surgewatch.site.file import Site

LONGEST_LIFE = 200 * YEAR


@dataclass(frozen=True)
class Words:
    display: Display
    zone: tzinfo

    def pressure(self, pascals: float) -> str:
        return self.display.pressure(pascals) if math.isfinite(pascals) else NONE

    def number(self, pascals: float) -> str:
        """To a tenth of a bar or so, or a hundredth near zero, where that decides."""
        step = self.display.pressure_value(1e3 if abs(pascals) < 1e5 else 1e4)
        decimals = max(0, -math.floor(math.log10(step) + 0.01))
        return f"{self.display.pressure_value(pascals):z.{decimals}f}" if math.isfinite(pascals) else NONE

    def with_unit(self, pascals: float) -> str:
        return f"{self.number(pascals)} {self.display.pressure_unit}"

    def with_band(self, reached: Reached) -> str:
        """The band's outer edge follows in brackets, unless it reads the same."""
        best, edge = self.number(reached.pressure), self.number(reached.edge)
        return best if best == edge else f"{best} ({edge})"

    def length(self, metres: float) -> str:
        if self.display.length_unit == "m" and metres >= 1000:
            return f"{metres / 1000:,.1f} km"
        return f"{convert(metres, 'm', self.display.length_unit):,.0f} {self.display.length_unit}"

    def along(self, place: Place) -> str:
        """Within a pipe that is named already."""
        return place.node or self.length(place.chainage)

    def day(self, seconds: float) -> str:
        return moment(seconds).astimezone(self.zone).date().isoformat()


def words_for(site: Site) -> Words:
    """In the units of the page. Unless that has a stated one, pressures are in the unit that all the sensors share."""
    http, units = site.http, {tag.unit for tag in site.tags.values() if tag.measures == "pressure"}
    unit = http.pressure_unit
    if "pressure_unit" not in http.model_fields_set and len(units) == 1:
        with suppress(InputError, ValueError):
            unit = next(own for own in units if pascals_in(own))
    return Words(Display(unit, http.flow_unit, http.length_unit), site.zone)


def percent(share: float) -> str:
    """
    >>> percent(0.734), percent(0.002), percent(0)
    ('73 %', 'under 1 %', '0 %')
    """
    return "under 1 %" if 0 < share < 0.005 else f"{100 * share:.0f} %"


def damage(miner_sum: float) -> str:
    """As a share of the pipe's life.

    >>> damage(0.00156), damage(1.25), damage(1e-9)
    ('0.16 %', '125 %', 'under 0.0001 %')
    """
    if not math.isfinite(miner_sum):
        return NONE
    return "under 0.0001 %" if 0 < miner_sum < 1e-6 else f"{rounded(100 * miner_sum)} %"


def rounded(value: float) -> str:
    """Two significant figures, or a whole number from 100."""
    if not math.isfinite(value):
        return NONE
    return "under 0.0001" if 0 < value < 1e-4 else figures(value if value >= 100 else float(f"{value:.2g}"))


def span(seconds: float) -> str:
    """An estimated time, to two significant figures.

    >>> span(8.47), span(0.04), span(9100)
    ('8.5 s', '40 ms', '2.5 h')
    """
    number, _, unit = duration(seconds).partition(" ")
    return f"{rounded(float(number.replace(',', '')))} {unit}" if unit else NONE


def life(seconds: float) -> str:
    if seconds > LONGEST_LIFE:
        return "over 200 years"
    if seconds >= 2 * YEAR:
        return f"{rounded(seconds / YEAR)} years"
    return duration(seconds) if seconds else "used up"


def life_of(pipe: Fatigue, *, in_doubt: bool) -> str:
    """With the band's edge in brackets."""
    if math.isnan(pipe.life):
        return (
            "no curve" if not pipe.has_curve else "not known" if math.isnan(pipe.damage_to_date) else "record too short"
        )
    best, shortest = life(pipe.life), life(pipe.shortest_life)
    if in_doubt and pipe.life:
        return f"{best} (or less)"
    return best if best == shortest else f"{best} ({shortest})"
