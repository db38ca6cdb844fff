"""What a protocol opens with: the pressures that govern, and each step's margins to the limits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from surgewatch.commissioning.evaluate import criteria
from surgewatch.commissioning.tables import Row, Table
from surgewatch.commissioning.values import Judgement, Prediction, Step
from surgewatch.core.display import Display
from surgewatch.core.formatting import NONE
from surgewatch.reports.protocol_readings import SIGNS, Reading
from surgewatch.risk.limits import Extreme, Side
from surgewatch.site.file import Site


@dataclass(frozen=True)
class Outcome:
    """A step, by its attempt that counts."""

    step: Step
    judgement: Judgement | None
    readings: Sequence[Reading]

    @property
    def calculated(self) -> Prediction:
        return (self.judgement.recalibrated if self.judgement else None) or self.step.latest

    @property
    def basis(self) -> str:
        """What the calculated pressures rest on."""
        if self.judgement is None:
            return "prediction; no record"
        if not any(check.met for check in self.judgement.checks if check.name == criteria.AGREEMENT):
            return "prediction, not confirmed"
        return "model fitted to the record" if self.judgement.recalibrated else "prediction before the step"

    def nearest(self, side: Side) -> Reading | None:
        """The sensor that came nearest its limit."""
        own = (reading for reading in self.readings if reading.side == side)
        return min(own, key=_severity, default=None)

    def extreme(self, side: Side) -> Extreme:
        return self.calculated.upper if side == "upper" else self.calculated.lower


def _severity(reading: Reading) -> tuple[float, float]:
    return reading.margin, -SIGNS[reading.side] * reading.pressure


def governing(outcomes: Sequence[Outcome], site: Site, display: Display) -> Table:
    rows = [row for side in SIGNS for row in _governing(outcomes, side, site, display)]
    return Table(("Limit", "From", "Step", "Where", "Pressure", "Allowed", "Margin"), rows)


def _governing(outcomes: Sequence[Outcome], side: Side, site: Site, display: Display) -> Iterator[Row]:
    label = side.capitalize()
    if measured := [(reading, outcome) for outcome in outcomes if (reading := outcome.nearest(side))]:
        reading, outcome = min(measured, key=lambda pair: _severity(pair[0]))
        place = f"{reading.tag} at {site.tags[reading.tag].element}" if reading.tag in site.tags else reading.tag
        source = "measured" + ", too seldom for the peaks" * reading.is_slow
        source += ", outside the time judged" * (reading.unjudged_at is not None)
        allowed = "no limit" if reading.limit is None else display.pressure(reading.limit)
        figures = display.pressure(reading.pressure), allowed, _margin(reading.margin, display)
        yield label, source, str(outcome.step.number), place, *figures
        label = ""
    outcome = min(outcomes, key=lambda outcome: outcome.extreme(side).margin)
    extreme = outcome.extreme(side)
    figures = display.pressure(extreme.pressure), display.pressure(extreme.limit), _margin(extreme.margin, display)
    yield label, outcome.basis, str(outcome.step.number), display.place(extreme.place), *figures


def margins(outcomes: Sequence[Outcome], display: Display) -> list[Row]:
    """Step; measured to the upper and lower limit; the same calculated; the least in the band; and its basis."""

    def row(outcome: Outcome) -> Row:
        nearest, band = (outcome.nearest(side) for side in SIGNS), outcome.calculated.margin
        return (
            str(outcome.step.number),
            *(_margin(reading.margin, display) if reading else NONE for reading in nearest),
            *(_margin(outcome.extreme(side).margin, display) for side in SIGNS),
            _margin(band.low, display) if band else NONE,
            outcome.basis,
        )

    return [row(outcome) for outcome in outcomes]


def _margin(pascals: float, display: Display) -> str:
    """A limit that is crossed keeps its minus sign, by however little."""
    if not math.isfinite(pascals):
        return NONE
    return "-" * (pascals < 0) + display.pressure(abs(pascals))
