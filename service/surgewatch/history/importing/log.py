"""A log file as samples, with or without the store."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from surgewatch.core.formatting import some_of
from surgewatch.errors import InputError
from surgewatch.history.importing.column_names import Matcher
from surgewatch.history.importing.columns import assign_columns, no_match
from surgewatch.history.importing.layout import Layout, NoTableError, find_layout, side_by_side
from surgewatch.history.importing.options import LogOptions, quoted
from surgewatch.history.importing.sheet import SheetReader
from surgewatch.history.importing.tables import Table, open_tables
from surgewatch.history.importing.timeline import Piece
from surgewatch.history.store import Store, Tally
from surgewatch.history.store.series import join, rescale, tidy
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag


class Log:
    """Iterating reads the file in bounded pieces, each with the scaling of its unit. Faults raise `InputError`."""

    def __init__(self, path: Path, tags: Mapping[str, Tag], options: LogOptions) -> None:
        self.path, self._tags, self._options = path, tags, options
        self._matcher = Matcher(tags, options)
        self.share = 0.0
        self.notes: list[str] = []
        """What was left out; complete once the file has been read."""

    def __iter__(self) -> Iterator[Piece]:
        self.notes = []
        try:
            sheets = open_tables(self.path, self._options)
            refusals: list[InputError] = []
            for views in sheets:
                try:
                    yield from self._read(views)
                except NoTableError as error:
                    refusals.append(error)
                    self.notes.append(f"skipped the sheet {quoted(views[0].sheet)}: {error}")
            if len(refusals) == len(sheets):
                raise refusals[0] if refusals else InputError("has no visible sheet")
        except InputError as error:
            raise InputError(error.cause, self.path, error.place) from None

    def _read(self, views: Sequence[Table]) -> Iterator[Piece]:
        layout = find_layout(views, self._matcher, self._options)
        parts = side_by_side(layout, self._matcher)
        for part in [find_layout([table], self._matcher, self._options) for table in parts] or [layout]:
            yield from self._read_table(part)

    def _read_table(self, layout: Layout) -> Iterator[Piece]:
        columns = assign_columns(self.path, layout, self._matcher, self._options)
        reader = SheetReader(layout, columns, self._tags, self._matcher, self._options)
        found = False
        for piece in reader:
            found, self.share = True, reader.share
            yield piece
        if not found:
            raise NoTableError("holds no values for its tags" if columns.tag is None else no_match(reader.skipped))
        if skipped := reader.skipped:
            self.notes.append(f"skipped, as they match no tag: {some_of(list(map(quoted, skipped)), 20)}")
        if reader.footer:
            self.notes.append(f"skipped the rows without a time from {layout.table.place(reader.footer[0])} on")
        for tag in sorted(reader.decoded_already):
            self.notes.append(f"{tag}: the file has the form of an export, so its bit and states were not applied")
        for tag, cells in reader.unknown_states.items():
            self.notes.append(f"{tag}: unknown states count as bad samples: {some_of(sorted(map(quoted, cells)), 5)}")
        for tag, count in (+reader.timeline.clashes).items():
            self.notes.append(f"{tag}: {count} rows repeat a time with another value; the first of each was kept")


def read_log(path: Path, tags: Mapping[str, Tag], options: LogOptions | None = None) -> Iterator[Samples]:
    """A file's samples as the tags' sources would send them, in bounded pieces and roughly in the file's order."""
    for samples, scaling in Log(path, tags, options or LogOptions()):
        yield rescale(samples, scaling, tags[samples.tag].scaling)


def load_log(path: Path, tags: Mapping[str, Tag], options: LogOptions | None = None) -> dict[str, Samples]:
    """A whole file in memory: for each tag in it, its samples in time order, one for each time."""
    parts = defaultdict(list)
    for samples in read_log(path, tags, options):
        parts[samples.tag].append(samples)
    return {tag: tidy(join(tag, found)) for tag, found in parts.items()}


def import_logs(
    store: Store,
    logs: Sequence[Log],
    *,
    overwrite: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> dict[str, Tally]:
    """Store all the files, or nothing if one of them has a fault."""

    def pieces() -> Iterator[Piece]:
        for done, log in enumerate(logs):
            for piece in log:
                progress((done + log.share) / len(logs))
                yield piece

    entry = store.changes.import_samples(pieces(), [str(log.path) for log in logs], overwrite=overwrite)
    return {tag: extent.tally for tag, extent in entry.tags.items()}
