"""What people do to the history: import, undo, strike out, and say where a sensor stood."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from surgewatch.core.formatting import some_of
from surgewatch.errors import InputError
from surgewatch.history.lock import housekeeping
from surgewatch.history.store import corrections, landing, ledger, maintenance, places, queries, staged_import, undo
from surgewatch.history.store.catalogue import Catalogue
from surgewatch.history.store.ledger import Entry, Tally
from surgewatch.history.store.record import microseconds
from surgewatch.history.store.series import Series, checked, name_and_unit
from surgewatch.history.store.staged_import import Origin
from surgewatch.history.store.tables import Tables
from surgewatch.site.samples import Quality, Samples
from surgewatch.site.tags import Scaling, Tag

Pieces = Iterable[tuple[Samples, Scaling]]


def finish_interrupted(tables: Tables) -> None:
    """The caller holds the housekeeping lock."""
    staged_import.finish(tables)
    undo.finish(tables)


class Changes:
    """Each is made whole or not at all, also beside the service, and leaves its periods pending for the analysis."""

    def __init__(self, tables: Tables, catalogue: Catalogue) -> None:
        self._tables, self._catalogue, self._folder = tables, catalogue, tables.path.parent

    def entries(self) -> list[Entry]:
        """The imports and strikes, oldest first, with those that were undone."""
        with self._tables.transaction():
            return ledger.entries(self._tables.connection)

    def import_samples(self, pieces: Pieces, files: Sequence[str] = (), *, overwrite: bool = False) -> Entry:
        """Store any amount in bounded memory, or nothing if `pieces` raises."""
        with housekeeping(self._folder, wait=True):
            finish_interrupted(self._tables)
            return self._enter(self._keyed(pieces), Origin(replaces=overwrite, files=list(files)))

    def foresee(self, pieces: Pieces, *, overwrite: bool = False) -> dict[str, Tally]:
        """What an import would count for each tag, if no file of it repeated another."""
        tallies: defaultdict[str, Tally] = defaultdict(Tally)
        for series, samples in staged_import.in_pieces(self._keyed(pieces)):
            with self._tables.transaction():
                tally = landing.foresee(self._tables, series, samples, replace=overwrite)
            tallies[name_and_unit(series.key)[0]] += tally
        return dict(tallies)

    def strike(
        self, tags: Sequence[str], start: datetime, end: datetime, reason: str, *, for_good: bool = False
    ) -> Entry:
        """Marks the samples of a period as bad. Where only roll-ups are left they are deleted, but only `for_good`."""
        records = {self._catalogue.series(name): self._catalogue.own(name) for name in tags}
        with housekeeping(self._folder, wait=True):
            finish_interrupted(self._tables)
            expired = [record.name for record in records.values() if len(record.expired(start, end))]
            if expired and not for_good:
                raise InputError(
                    f"the raw samples of {some_of(expired)} have expired in this period, so striking it out cannot be "
                    "undone; check the dates, and give --for-good"
                )
            held = {s: r for s, r in records.items() if r.name in expired or next(r.read(start, end), None)}
            if not held:
                raise InputError(f"{some_of(tags)} has no sample in this period")
            pieces = (
                (series, replace(samples, quality=np.full(len(samples), Quality.BAD, np.uint8)))
                for series, record in held.items()
                for samples in record.read(start, end)
            )
            periods = {series.key: microseconds(start, end) for series in held}
            return self._enter(pieces, Origin("strike", replaces=True, reason=reason, struck=periods))

    def undo(self, number: int) -> Entry:
        with housekeeping(self._folder, wait=True):
            finish_interrupted(self._tables)
            if self._entry(number).state == "undone":
                raise InputError(f"import {number} has been undone already")
            with self._tables.transaction(write=True):
                ledger.set_state(self._tables.connection, number, "undoing")
            undo.finish(self._tables)
        return self._entry(number)

    def set_place(self, name: str, settings: Tag, start: datetime | None, end: datetime | None) -> None:
        key = self._catalogue.series(name).key
        with housekeeping(self._folder, wait=True):
            finish_interrupted(self._tables)
            with self._tables.transaction(write=True):
                places.set_place(self._tables, key, self._tables.tags.get(name), settings, *microseconds(start, end))

    def adopt_heights(self) -> None:
        """Has the past of each sensor whose `elevation` was corrected judged again."""
        with self._tables.transaction():
            corrected = places.with_new_heights(self._tables)
        for key, tag in corrected.items():
            with self._tables.transaction(write=True):
                places.note(self._tables, key, tag)

    def reconsider(self) -> None:
        """Has all raw samples rolled up and analysed afresh, as after a change of settings."""
        tables = self._tables
        for series in tables.series.values():
            maintenance.roll_up_again(tables, series)
        analysed = list(map(self._catalogue.series, self._catalogue.analysed()))
        with tables.transaction(write=True):
            for series in analysed:
                if span := queries.span(tables, series, with_rollups=False):
                    corrections.note(tables, "again", series.key, [span])

    def finish_interrupted(self) -> None:
        """Ends what a crash has left half done, unless another process is at work. It is cheap if there is nothing."""
        if staged_import.is_waiting(self._tables) or undo.unfinished(self._tables):
            with housekeeping(self._folder, wait=False) as held:
                if held:
                    finish_interrupted(self._tables)

    def _keyed(self, pieces: Pieces) -> Iterator[tuple[Series, Samples]]:
        return ((Series(self._catalogue.present(part.tag).key, scaling), checked(part)) for part, scaling in pieces)

    def _enter(self, pieces: Iterable[tuple[Series, Samples]], origin: Origin) -> Entry:
        staged_import.gather(self._tables, pieces, origin)
        return self._entry(staged_import.finish(self._tables) or 0)

    def _entry(self, number: int) -> Entry:
        with self._tables.transaction():
            found = ledger.entries(self._tables.connection, number) if 0 <= number < 2**63 else []
        if not found:
            raise InputError(f"there is no import {number}; `imports list` shows them")
        return found[0]
