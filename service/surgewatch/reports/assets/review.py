"""All that a report says of the pipes in a period, and in the period before it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property

from surgewatch.alarms import read_history
from surgewatch.alarms.history import AlarmHistory
from surgewatch.core.timestamps import moment
from surgewatch.history.analysis import Analysis
from surgewatch.history.events.values import Event, Violation
from surgewatch.history.margin_log import spells_at_risk
from surgewatch.network.model import Model
from surgewatch.reports.assets.carrying import Carried, carry
from surgewatch.reports.assets.life import Fatigue, fatigue_of
from surgewatch.reports.assets.operations import Cause, causes_of, eased
from surgewatch.reports.assets.pressures import Pressures, pressures_of
from surgewatch.reports.assets.record import Record
from surgewatch.reports.assets.runs import WORK_OF_A_REPORT, Check, Runner
from surgewatch.reports.assets.standing import Standing, standings
from surgewatch.reports.assets.time_at_risk import TimeAtRisk, time_at_risk
from surgewatch.reports.assets.unseen import OffScale, UnseenMove, off_scale, unseen_moves
from surgewatch.reports.assets.wear import Curves, Wear, wear_of


@dataclass(frozen=True, eq=False)
class Period:
    start: float
    end: float
    events: Sequence[Event]
    violations: Sequence[Violation]
    pressures: Pressures
    pipes: Sequence[Standing]
    wear: Wear
    causes: Sequence[Cause]
    alarms: AlarmHistory
    at_risk: TimeAtRisk
    watched: float
    """The share of its time for which any sensor kept watch."""
    unseen: Sequence[UnseenMove]
    off_scale: Sequence[OffScale]


@dataclass(frozen=True, eq=False)
class Review:
    record: Record
    curves: Curves
    period: Period
    before: Period | None
    """None when no pressure was recorded then."""
    causes: Sequence[Cause]
    """The period's, with gentler ways."""
    fatigue: Sequence[Fatigue]

    @cached_property
    def in_doubt(self) -> set[int]:
        """The links whose figures may be far too mild."""
        return {pipe.link for pipe in self.period.pipes if pipe.may_hide_more}

    @property
    def model(self) -> Model:
        return self.curves.points.model


def review(
    analysis: Analysis,
    start: datetime,
    end: datetime,
    now: datetime,
    model: Model | None = None,
    check: Check | None = None,
) -> Review:
    """Bring the analysis up to date first. `model` is the calibrated one, by default that of the analysis."""
    first, last = start.timestamp(), end.timestamp()
    record = Record(analysis, model or analysis.model, first, last)
    curves = Curves(record.gauges.points, analysis.site.fatigue)
    carried = carry(record, Runner(check), first, last)
    period = _period(record, curves, carried, first, last, now.timestamp())
    earlier = start_of_period_before(start.astimezone(analysis.site.zone), end.astimezone(analysis.site.zone))
    before = _period(record, curves, carried, earlier, first, now.timestamp()) if record.began < first else None
    return Review(
        record,
        curves,
        period,
        before if before and before.watched else None,
        eased(Runner(check, WORK_OF_A_REPORT / 4), curves, period.causes),
        fatigue_of(record, curves, carried, period.wear, first, last),
    )


def start_of_period_before(start: datetime, end: datetime) -> float:
    """Whole months are compared with as many months, and all else with as long a time on the site's clock."""
    if all(edge.day == 1 and edge.time() == time() for edge in (start, end)):
        year, month = divmod(2 * (12 * start.year + start.month) - (12 * end.year + end.month) - 1, 12)
        return start.replace(year=max(year, 2), month=month + 1).timestamp()
    return (start - min(end - start, timedelta(days=365 * max(start.year - 2, 0)))).timestamp()


def _period(record: Record, curves: Curves, carried: Sequence[Carried], start: float, end: float, now: float) -> Period:
    pressures, wear = pressures_of(record, carried, start, end), wear_of(record, curves, carried, start, end)
    alarms = read_history(record.site.data, moment(start), moment(end))
    # Of a period that is not over, only the past can have been watched.
    until = now if start < now < end else end
    unseen, cut_off = unseen_moves(record, start, until), off_scale(record, start, end)
    return Period(
        start,
        end,
        [event for event in record.events if start <= event.onset < end],
        record.analysis.log.violations(moment(start), moment(end)),
        pressures,
        standings(record, pressures, (start, end, until), unseen, cut_off),
        wear,
        causes_of(curves, wear, start, end),
        alarms,
        time_at_risk(alarms, now, spells_at_risk(record.site.data, start, end)),
        record.seconds_watched(record.stays, start, until) / (until - start),
        unseen,
        cut_off,
    )
