"""The store's interface: append, read, trend and maintain. Changes to what is stored go through `Store.changes`."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Self

from surgewatch.core.database import storage_errors
from surgewatch.core.timestamps import to_datetime, to_microseconds
from surgewatch.history.lock import housekeeping
from surgewatch.history.placements import Placement, place_of
from surgewatch.history.store import corrections, maintenance, pending, places, queries
from surgewatch.history.store.catalogue import Catalogue
from surgewatch.history.store.changes import Changes, finish_interrupted
from surgewatch.history.store.corrections import Correction
from surgewatch.history.store.pending import Pending
from surgewatch.history.store.record import Record, Stretch, microseconds
from surgewatch.history.store.rollups import Trend
from surgewatch.history.store.series import Series, checked, join
from surgewatch.history.store.tables import Tables
from surgewatch.site.file import Site
from surgewatch.site.samples import Samples, Signal
from surgewatch.site.tags import Scaling, Tag


class Store:
    """The samples of one site. Threads may share a store, and several processes may open the same folder.

    `read`, `signal`, `latest`, `span` and `trend` are those of `Record`, and give what was measured at a tag's present
    place: not its time elsewhere, but that of a tag which stood there before. So whatever compares them with the
    model of today's site is right. `record` gives a tag's own samples, wherever it stood.

    Failures of the disk raise `StorageError`.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        self._tables = Tables(site)
        try:
            self._catalogue = Catalogue(self._tables)
        except BaseException:
            self.close()
            raise
        self.changes = Changes(self._tables, self._catalogue)
        self._placed: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._tables.close()

    def reconfigure(self, site: Site) -> None:
        """Take over the tags and settings of a reloaded site file. The data folder stays the same."""
        self._tables.use(site)
        self.site, self._placed = site.model_copy(update={"data": self.site.data}), set()

    def append(self, batch: Sequence[Samples]) -> None:
        """Make a batch durable, whole or not at all. Of two samples at one time the better stays, else the first."""
        series = [self._catalogue.present(samples.tag) for samples in batch]
        samples = checked(join("", batch))
        if not len(samples):
            return
        unplaced = {part.tag for part in batch} - self._placed
        with self._tables.transaction(write=True):
            if self._tables.journal.is_full():
                self._tables.empty_journal()
            for name in unplaced:
                places.note(self._tables, self._tables.series[name].key, self.site.tags[name])
            self._tables.journal.write(series, [len(part) for part in batch], samples)
        self._placed |= unplaced

    def read(
        self, tag: str, start: datetime | None = None, end: datetime | None = None, scaling: Scaling | None = None
    ) -> Iterator[Samples]:
        return self._catalogue.at_place(tag).read(start, end, scaling)

    def signal(self, tag: str, start: datetime | None = None, end: datetime | None = None) -> Signal:
        return self._catalogue.at_place(tag).signal(start, end)

    def latest(self, tag: str, before: datetime | None = None) -> Signal | None:
        return self._catalogue.at_place(tag).latest(before)

    def span(self, tag: str, *, with_rollups: bool = False) -> tuple[datetime, datetime] | None:
        return self._catalogue.at_place(tag).span(with_rollups=with_rollups)

    def trend(self, tag: str, start: datetime, end: datetime, points: int) -> Trend:
        return self._catalogue.at_place(tag).trend(start, end, points)

    def record(self, tag: str, settings: Tag | None = None) -> Record:
        """All of a tag's own samples, also if the site no longer has it. `settings` are those of a placement."""
        return self._catalogue.own(tag, settings)

    def record_of(self, placement: Placement) -> Record:
        stretch = Stretch(Series.of(placement.tag, placement.settings), *microseconds(placement.since, placement.until))
        return Record(self._tables, placement.tag, placement.settings, [stretch])

    def retired_tags(self) -> dict[str, Tag]:
        """Those that have a history, though the site no longer has them."""
        return self._catalogue.retired()

    def placements(
        self, start: datetime | None = None, end: datetime | None = None, tag: str | None = None
    ) -> list[Placement]:
        """Those that reach into a period, of one tag or of all, retired ones too. Each tag's are in order of time."""
        return [found for found in self._catalogue.placements(tag) if found.overlaps(start, end)]

    def former_places(self) -> dict[str, Tag]:
        """The places with a history at which no tag stands now, by labels that `read` and the like take for tags."""
        taken = {place_of(tag) for tag in self.site.tags.values()}
        left = (found for found in self.placements() if found.element and place_of(found.settings) not in taken)
        labels = {place_of(found.settings): found for found in left if self.record_of(found).span(with_rollups=True)}
        return {found.label: found.settings for found in labels.values()}

    def corrections(self, after: int = 0) -> list[Correction]:
        """Oldest first; those with an id above `after`."""
        with self._tables.transaction():
            return corrections.after(self._tables, after)

    def last_correction(self) -> int:
        with self._tables.transaction():
            return corrections.last(self._tables)

    def keep(self, tag: str, start: datetime, end: datetime) -> None:
        """Exempt the samples from `start` to `end`, both included, from retention for good."""
        row = (self._catalogue.series(tag).key, to_microseconds(start), to_microseconds(end))
        with self._tables.transaction(write=True):
            self._tables.connection.execute("INSERT OR IGNORE INTO keeps VALUES (?, ?, ?)", row)

    def pending(self, tags: Iterable[str] | None = None) -> list[Pending]:
        """The pressure and head tags with samples that are not yet analysed. Retention spares those samples."""
        found = []
        for tag in self._catalogue.analysed() if tags is None else tags:
            if (series := self._catalogue.series(tag)).key in self._tables.analysed or tag not in self.site.tags:
                with self._tables.transaction():
                    ranges, revision = queries.unanalysed(self._tables, series), self._tables.journal.revision()
                if ranges:
                    periods = tuple((to_datetime(first), to_datetime(last + 1)) for first, last in ranges)
                    found.append(Pending(tag, periods, revision))
        return found

    def reopen(self, tag: str, start: datetime, end: datetime) -> None:
        """Makes a period pending again."""
        key = self._catalogue.series(tag).key
        with self._tables.transaction(write=True):
            corrections.reopen(self._tables, key, [microseconds(start, end)])

    def mark_analysed(self, done: Iterable[Pending]) -> None:
        marks = [(self._catalogue.series(period.tag).key, period.revision) for period in done]
        with self._tables.transaction(write=True):
            for key, revision in marks:
                pending.mark_analysed(self._tables.connection, key, revision)

    def maintain(self, now: datetime, *, expire: bool = True) -> None:
        """Move closed periods to Parquet and apply retention; call it every ten minutes or so.

        A sample's retention runs from the call that archives it, so old logs stay for a full period after their
        import. Turn `expire` off while the clock is in doubt. Beside an import or a backup this does nothing.
        """
        tables, now_us = self._tables, to_microseconds(now)
        with housekeeping(self.site.data, wait=False) as held, storage_errors(tables.path):
            if not held:
                return
            maintenance.sweep(tables)
            finish_interrupted(tables)
            with tables.transaction(write=True):
                tables.empty_journal()
            maintenance.archive_closed(tables, now_us)
            if expire:
                maintenance.expire(tables, now_us - round(self.site.history.raw_retention * 1e6))
            maintenance.rewrite_worn(tables, now_us)
            maintenance.sweep(tables)
            tables.shrink()
