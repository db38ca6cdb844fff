"""Reading samples: those of a tag, of its time at one place, or of all the tags that have stood there."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple, TypeVar

from surgewatch.core.timestamps import EARLIEST, LATEST, to_datetime, to_microseconds
from surgewatch.history.store import queries, rollups
from surgewatch.history.store.parquet import ArchiveError
from surgewatch.history.store.rollups import Trend, TrendBuilder
from surgewatch.history.store.series import Series, join
from surgewatch.history.store.tables import Tables
from surgewatch.site.samples import Samples, Signal
from surgewatch.site.tags import Scaling, Tag

T = TypeVar("T")


class Stretch(NamedTuple):
    """A series from one microsecond to another, both included."""

    series: Series
    first: int = EARLIEST
    last: int = LATEST


def microseconds(start: datetime | None, end: datetime | None) -> tuple[int, int]:
    """The first and last of a period that excludes its end."""
    return to_microseconds(start) if start else EARLIEST, to_microseconds(end) - 1 if end else LATEST


class Record:
    """Every period includes its start and excludes its end; None leaves that side open."""

    def __init__(self, tables: Tables, name: str, tag: Tag, stretches: Sequence[Stretch]) -> None:
        """The stretches are in order of time, and do not overlap."""
        self._tables, self.name, self.tag, self._stretches = tables, name, tag, stretches

    def read(
        self, start: datetime | None = None, end: datetime | None = None, scaling: Scaling | None = None
    ) -> Iterator[Samples]:
        """Raw samples in time order, in bounded chunks that are never empty.

        Values are as the tag's source would send them today, whatever its unit was when they were stored, or else in
        the given scaling.
        """
        for series, first, last in self._within(*microseconds(start, end)):
            wanted = replace(series, scaling=scaling) if scaling else series
            while first <= last:
                samples, reached = self._query(queries.chunk, wanted, first, last)
                first = reached + 1
                if len(samples):
                    yield replace(samples, tag=self.name)

    def signal(self, start: datetime | None = None, end: datetime | None = None) -> Signal:
        """A whole period in SI, in memory."""
        return self.tag.to_signal(join(self.name, list(self.read(start, end))))

    def latest(self, before: datetime | None = None) -> Signal | None:
        """The last sample at or before a time, good or not, as a signal of length one."""
        for series, first, last in reversed(self._within(EARLIEST, to_microseconds(before) if before else LATEST)):
            samples = self._query(queries.latest, series, last)
            if len(samples) and samples.times_us[0] >= first:
                return self.tag.to_signal(replace(samples, tag=self.name))
        return None

    def span(self, *, with_rollups: bool = False) -> tuple[datetime, datetime] | None:
        """The times of the first and last raw sample; `with_rollups`, of all that `trend` knows."""
        found = (self._query(queries.span, *stretch, with_rollups=with_rollups) for stretch in self._stretches)
        ends = [end for span in found if span for end in span]
        return (to_datetime(min(ends)), to_datetime(max(ends))) if ends else None

    def trend(self, start: datetime, end: datetime, points: int) -> Trend:
        """At most `points` bins. Bins longer than the roll-up interval are a whole number of intervals."""
        first, last = microseconds(start, end)
        step, interval = max(1, -((first - last - 1) // max(1, points))), self._tables.interval_us
        if step > interval:
            step += -step % interval

        def build(tables: Tables) -> TrendBuilder:
            builder = TrendBuilder(first, last, step)
            for stretch in self._stretches:
                queries.add_to_trend(tables, builder, *stretch)
            return builder

        return self._query(build).finish(self.name)

    def expired(self, start: datetime | None = None, end: datetime | None = None) -> rollups.Buckets:
        """The roll-ups in a period whose raw samples are gone."""
        with self._tables.transaction():
            stretches = self._within(*microseconds(start, end))
            return rollups.joined([rollups.lasting(self._tables.connection, s.key, *ends) for s, *ends in stretches])

    def _within(self, first: int, last: int) -> list[Stretch]:
        cut = (Stretch(series, max(first, since), min(last, until)) for series, since, until in self._stretches)
        return [stretch for stretch in cut if stretch.first <= stretch.last]

    def _query(self, query: Callable[..., T], *arguments: object, **options: object) -> T:
        try:
            with self._tables.transaction():
                return query(self._tables, *arguments, **options)
        except ArchiveError:
            # Maintenance in another process may just have replaced the file.
            with self._tables.transaction():
                return query(self._tables, *arguments, **options)
