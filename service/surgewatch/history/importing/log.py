"""A log file as samples, with or without the store."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from surgewatch.core.formatting import some_of
from surgewatch.errors import InputError
from surgewatch.history.importing import unheeded
from surgewatch.history.importing.column_names import Matcher, folded
from surgewatch.history.importing.columns import assign_columns, no_match
from surgewatch.history.importing.dialects import Dialects
from surgewatch.history.importing.layout import Layout, NoTableError, find_layout, side_by_side
from surgewatch.history.importing.options import LogOptions, quoted
from surgewatch.history.importing.origins import Origins
from surgewatch.history.importing.rows import Ending, data_chunks
from surgewatch.history.importing.sheet import SheetReader
from surgewatch.history.importing.statements import Statements
from surgewatch.history.importing.survey import Survey
from surgewatch.history.importing.tables import Table, open_tables
from surgewatch.history.importing.timeline import Piece
from surgewatch.history.store import Store, Tally
from surgewatch.history.store.series import Series, join, rescale, tidy
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag


class Log:
    """Iterating reads the file in bounded pieces, each with the scaling of its unit. Faults raise `InputError`."""

    def __init__(self, path: Path, tags: Mapping[str, Tag], options: LogOptions) -> None:
        self.path, self._tags, self._options = path, tags, options
        self._matcher, self._origins = Matcher(tags, options), Origins()
        self.share = 0.0
        self.notes: list[str] = []
        """What was left out."""
        self.surveys: dict[str, Survey] = {}
        """By tag. Both are complete once the file has been read."""

    def __iter__(self) -> Iterator[Piece]:
        self.notes, self.surveys, self._origins = [], {}, Origins()
        try:
            sheets = open_tables(self.path, self._options)
            cover = self._cover(sheets) if len(sheets) > 1 else Statements()
            refusals: list[InputError] = []
            for views in sheets:
                try:
                    yield from self._read_sheet(views, cover)
                except NoTableError as error:
                    refusals.append(error)
                    self._note(f"skipped the sheet {quoted(views[0].sheet)}: {error}")
            if len(refusals) == len(sheets):
                raise refusals[0] if refusals else InputError("has no visible sheet")
        except InputError as error:
            raise InputError(error.cause, self.path, error.place) from None

    def unused_units(self) -> set[str]:
        """The names in --unit that nothing in the file had."""
        return {name for name in self._options.unit if folded(name) not in self._matcher.used_units}

    def unused_tag(self) -> str | None:
        return None if self._options.tag in self.surveys else self._options.tag

    def _cover(self, sheets: Sequence[Sequence[Table]]) -> Statements:
        """What the sheets without a table say, which holds for the others."""
        rows = []
        for views in sheets:
            try:
                assign_columns(self.path, find_layout(views, self._matcher, self._options))
            except NoTableError:
                rows += views[0].head[:50]
        return Statements.read(rows, self._matcher, "")

    def _read_sheet(self, views: Sequence[Table], cover: Statements) -> Iterator[Piece]:
        """Each of the downloads that were joined in it is read by its own header."""
        dialects, earlier, line, found = Dialects(self._matcher, self._options), None, None, False
        refusals: list[tuple[str, NoTableError]] = []
        while True:
            try:
                plain, options = dialects.plain(views)
                layout = find_layout(plain, self._matcher, options)
            except NoTableError as error:
                raise error if line is None else InputError(error.cause, place=views[0].place(line)) from None
            layout = earlier = (
                layout.after(earlier) if earlier else replace(layout, stated=layout.stated.otherwise(cover))
            )
            try:
                line = yield from self._read_section(layout)
                found = True
            except NoTableError as error:
                refusals.append((layout.table.place(layout.first_line), error))
                ending = Ending()
                for _ in data_chunks(layout, ending):
                    pass
                line = ending.next_section
            if line is None:
                break
            views = views[0].rest(line)
        if not found:
            raise refusals[0][1]
        for place, refusal in refusals[:5]:
            self._note(f"skipped the table that begins at {place}: {refusal}")

    def _read_section(self, layout: Layout) -> Generator[Piece, None, int | None]:
        """Returns the line on which the next begins."""
        following = []
        for part in side_by_side(layout) or [layout]:
            reader = SheetReader(part, assign_columns(self.path, part), self._origins)
            yield from self._read_table(part, reader)
            following.append(reader.ending.next_section)
        return min(filter(None, following), default=None)

    def _read_table(self, layout: Layout, reader: SheetReader) -> Iterator[Piece]:
        known: dict[str, Series] = {}
        for samples, scaling in reader:
            if len(samples):
                name, self.share = samples.tag, reader.share
                series = known[name] = known.get(name) or Series.of(name, self._tags[name])
                self.surveys.setdefault(name, Survey()).add(replace(series, scaling=scaling), samples)
                yield samples, scaling
        if not known:
            raise NoTableError(no_match(reader.skipped) if reader.names_rows else "holds no values for its tags")
        for name in known:
            self.surveys[name].units |= reader.units[name]
            self.surveys[name].zones |= reader.clock.zones
            self.surveys[name].doubts |= dict.fromkeys(reader.doubts[name])
        if reader.clock.is_assumed:
            survey = self.surveys[next(iter(known))]
            doubts = unheeded.about_times(layout.stated.lines, layout.options.timezone, survey.first / 1e6)
            survey.doubts |= dict.fromkeys(doubts)
        if skipped := reader.skipped:
            self._note(f"skipped, as they match no tag: {some_of(list(map(quoted, skipped)), 20)}")
        if reader.ending.footer:
            self._note(f"skipped the rows without a time from {layout.table.place(reader.ending.footer[0])} on")
        for tag in sorted(reader.decoded_already):
            self._note(f"{tag}: the file has the form of an export, so its bit and states were not applied")
        for tag, cells in reader.unknown_states.items():
            self._note(f"{tag}: unknown states count as bad samples: {some_of(sorted(map(quoted, cells)), 5)}")
        for tag, count in (+reader.timeline.clashes).items():
            self._note(f"{tag}: {count} rows repeat a time with another value; the first of each was kept")

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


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


def pieces_of(logs: Sequence[Log], progress: Callable[[float], None] = lambda share: None) -> Iterator[Piece]:
    for done, log in enumerate(logs):
        for piece in log:
            progress((done + log.share) / len(logs))
            yield piece


def unused_flags(logs: Sequence[Log]) -> Iterator[str]:
    """Of files that have been read. A flag without effect is a slip, and leaves the mistake that it was to prevent."""
    for name in sorted(set.intersection(*(log.unused_units() for log in logs))):
        yield f"--unit had no effect on {quoted(name)}, since no column or tag of that name was read"
    if all(tags := [log.unused_tag() for log in logs]):
        yield f"--tag {tags[0]} had no effect, since the columns name their own tags; use --map COLUMN={tags[0]}"


def surveys_of(logs: Sequence[Log]) -> dict[str, Survey]:
    """By tag, of all the files together."""
    surveys: defaultdict[str, Survey] = defaultdict(Survey)
    for log in logs:
        for name, survey in log.surveys.items():
            surveys[name] += survey
    return dict(surveys)


def import_logs(store: Store, logs: Sequence[Log], *, overwrite: bool = False) -> dict[str, Tally]:
    """Store all the files, or nothing if one of them has a fault."""
    entry = store.changes.import_samples(pieces_of(logs), [str(log.path) for log in logs], overwrite=overwrite)
    return {tag: extent.tally for tag, extent in entry.tags.items()}
