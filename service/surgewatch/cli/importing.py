"""What the commands that change the history share: saying what they did, and bringing all that follows up to date."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta

import typer

from surgewatch.calibration.corrected import outdated_warning
from surgewatch.cli.common import print_table, progress_bar
from surgewatch.core.formatting import NONE, counted, local_time, sentence, some_of
from surgewatch.core.timestamps import to_datetime
from surgewatch.history.analysis import analyse
from surgewatch.history.importing.plausibility import shown
from surgewatch.history.importing.survey import Survey
from surgewatch.history.store import Entry, Store, Tally
from surgewatch.network.model import Model
from surgewatch.site.file import Site


def follow_up(store: Store, model: Model) -> None:
    with progress_bar("Looking for events") as progress:
        analyse(store.site, model, store, progress)
    store.maintain(datetime.now(UTC))
    if warning := outdated_warning(store):
        warn([warning])


def warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}.", err=True)


def local(site: Site, time: datetime | None) -> str:
    return local_time(time.timestamp(), site.zone) if time else NONE


def print_import(site: Site, surveys: Mapping[str, Survey], tallies: Mapping[str, Tally], title: str) -> None:
    rows = []
    for name, survey in surveys.items():
        tag, times = site.tags[name], (to_datetime(time) for time in (survey.first, survey.last))
        values = (
            shown(tag, value, with_unit=False) if survey.usable else NONE for value in (survey.lowest, survey.highest)
        )
        read_as = "; ".join(filter(None, (", ".join(survey.units), ", ".join(survey.zones))))
        rows.append((name, *(local(site, time) for time in times), *values, tag.unit, read_as))
    print_table(f"Read (times in {site.timezone})", ("tag", "from", "to", "lowest", "highest", "unit", "read as"), rows)
    counts = [(name, *map(str, vars(tally).values())) for name, tally in tallies.items()]
    print_table(title, ("tag", "added", "already there", "replaced", "differing"), counts)


def notes_on_places(store: Store, surveys: Mapping[str, Survey]) -> Iterator[str]:
    """For the tags that have stood at several places, since only a person knows where a file was recorded."""
    for name, survey in surveys.items():
        placements = store.placements(tag=name)
        period = to_datetime(survey.first), to_datetime(survey.last + 1)
        used = [found for found in placements if found.overlaps(*period) and not found.retired]
        if len(placements) > 1 and not all(found.confirmed for found in used):
            where = " and ".join(
                f"{found.element or 'no known place'} "
                + (
                    f"until {local(store.site, found.until)}"
                    if found.until
                    else f"from {local(store.site, found.since)}"
                )
                for found in used
            )
            yield f"{name} has moved, and these samples are filed at {where}; `places set` corrects that"


def notes_on_losses(entry: Entry) -> Iterator[str]:
    for name, extent in entry.tags.items():
        if extent.lost:
            yield (
                f"{name}: {counted(extent.lost, 'sample')} had expired, so their roll-ups, events and cycles are gone "
                "for good; only importing them again brings them back"
            )


def print_undone(store: Store, entry: Entry) -> None:
    print(f"{entry.kind.capitalize()} {entry.id} is undone, with all that followed from it.")
    later = [
        str(other.id)
        for other in store.changes.entries()
        if other.id > entry.id and other.state == "done"
        if any(
            (theirs := other.tags.get(tag)) and theirs.first <= own.last and own.first <= theirs.last
            for tag, own in entry.tags.items()
        )
    ]
    if later:
        print(sentence([f"later entries cover some of the same times, and what they hold stays: {', '.join(later)}"]))
    for note in notes_on_losses(entry):
        typer.echo(note, err=True)


def entry_row(site: Site, entry: Entry) -> tuple[str, ...]:
    extents, total = entry.tags.values(), sum((extent.tally for extent in entry.tags.values()), Tally())
    last = max((extent.last for extent in extents), default=None)
    if last and entry.kind == "strike":
        last += timedelta.resolution
    what = some_of(entry.files, 3) if entry.kind == "import" else f"struck out: {entry.reason}"
    return (
        f"{entry.id}{'' if entry.state == 'done' else f' ({entry.state})'}",
        local(site, entry.made),
        what,
        some_of(list(entry.tags), 4),
        local(site, min((extent.first for extent in extents), default=None)),
        local(site, last),
        f"{total.added:,}",
        f"{total.replaced:,}",
    )
