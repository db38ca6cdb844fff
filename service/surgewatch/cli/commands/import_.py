from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from surgewatch.cli.common import JsonOption, SiteArgument, print_json, progress_bar, quantity_option
from surgewatch.errors import InputError

if TYPE_CHECKING:
    from surgewatch.history.importing import Log
    from surgewatch.history.importing.timeline import Piece
    from surgewatch.network.model import Model
    from surgewatch.site.file import Site

_MOST_WARNINGS = 30


def command(
    site_file: SiteArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Text, xlsx or Parquet files.")],
    mapping: Annotated[
        list[str] | None, typer.Option("--map", metavar="COLUMN=TAG", help="Read a column as a tag; COLUMN= skips it.")
    ] = None,
    tag: Annotated[str | None, typer.Option(help="The tag of a file with one column of values.")] = None,
    unit: Annotated[list[str] | None, typer.Option(metavar="COLUMN=UNIT", help="The unit of a column or tag.")] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="When elapsed time is zero.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The logger's zone or offset, if not the site's.")] = None,
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="For dates like 01/02/03.")] = None,
    repeated_hour: Annotated[
        Literal["first", "second"] | None, typer.Option(help="Which pass, when the clocks go back.")
    ] = None,
    time_column: Annotated[str | None, typer.Option(help="The column that holds the time.")] = None,
    time_unit: Annotated[
        Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"] | None, typer.Option(help="Of a numeric time.")
    ] = None,
    rate: Annotated[str | None, typer.Option(help='For rows that share a time or have none: "100 Hz".')] = None,
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="For numbers like 1,234.")] = None,
    good: Annotated[list[str] | None, typer.Option(metavar="FLAG", help="A quality flag that means good.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page of a file that is not Unicode.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Read only this sheet of a workbook.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite stored values that differ.")] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Refuse implausible values and dates.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would be stored, and store nothing.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Import logger and historian files, and look for events in them."""
    from surgewatch.cli.loading import open_model
    from surgewatch.history.importing import Log, LogOptions
    from surgewatch.history.importing.zones import parse_time, parse_zone
    from surgewatch.site.file import load_site

    site, model = load_site(site_file), open_model(site_file, warn=False)
    zone = parse_zone(timezone) if timezone else site.zone
    options = LogOptions(
        timezone=zone,
        zone_is_given=bool(timezone),
        model=model,
        start=parse_time("--start", start, zone),
        map=_pairs("--map", mapping),
        unit=_pairs("--unit", unit),
        tag=tag,
        time_column=time_column,
        time_unit=time_unit,
        date_order=date_order,
        repeated_hour=repeated_hour,
        rate=quantity_option("--rate", rate, "Hz"),
        decimal=decimal,
        good=tuple(good or ()),
        encoding=encoding,
        sheet=sheet,
    )
    logs = [Log(path, site.tags, options) for path in files]
    _import(site, model, logs, replace=replace, strict=strict, dry_run=dry_run, as_json=as_json)


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    for pair in given or ():
        if "=" not in pair:
            raise InputError(f'"{pair}" needs an equals sign, as in "Pressure=PT101" or "PT101=kPa"', place=flag)
    return {name.strip(): value.strip() for name, _, value in (pair.rpartition("=") for pair in given or ())}


def _import(
    site: "Site", model: "Model", logs: list["Log"], *, replace: bool, strict: bool, dry_run: bool, as_json: bool
) -> None:
    from contextlib import ExitStack
    from tempfile import TemporaryDirectory

    from surgewatch.cli import importing
    from surgewatch.history.changes_json import ImportJson, imported_tags_json
    from surgewatch.history.importing.log import surveys_of
    from surgewatch.history.store import Store, has_history

    warnings: list[str] = []
    with ExitStack() as stack:
        if dry_run and not has_history(site):
            # A dry run neither creates a data folder nor migrates one.
            site = site.model_copy(update={"data": Path(stack.enter_context(TemporaryDirectory()))})
        store, pieces = stack.enter_context(Store(site)), _checked(site, model, logs, warnings, strict=strict)
        entry = (
            None
            if dry_run
            else store.changes.import_samples(pieces, [str(log.path) for log in logs], overwrite=replace)
        )
        if entry:
            tallies = {name: extent.tally for name, extent in entry.tags.items()}
        else:
            tallies = store.changes.foresee(pieces, overwrite=replace)
        surveys = surveys_of(logs)
        notes = [f"{log.path}: {note}" for log in logs for note in log.notes]
        notes += [*importing.notes_on_places(store, surveys), *(importing.notes_on_losses(entry) if entry else ())]
        notes += [
            f"{name}: samples outside its valid_range, which count as bad: {survey.out_of_range:,}"
            for name, survey in surveys.items()
            if survey.out_of_range
        ]
        if differing := sum(tally.differing for tally in tallies.values()):
            notes.append(f"{differing} values differ from those stored for the same times; --replace overwrites those")
        if as_json:
            tags = imported_tags_json(site.tags, surveys, tallies)
            print_json(ImportJson(id=entry.id if entry else None, tags=tags, notes=notes, warnings=warnings))
        else:
            importing.print_import(
                site, surveys, tallies, f"Import {entry.id}" if entry else "Dry run: nothing is stored"
            )
            for note in notes:
                typer.echo(note, err=True)
        importing.warn(warnings[:_MOST_WARNINGS])
        if warnings and entry:
            typer.echo(f"If the import was a mistake, `imports undo` with the id {entry.id} takes it back.", err=True)
        if entry:
            importing.follow_up(store, model)


def _checked(
    site: "Site", model: "Model", logs: list["Log"], warnings: list[str], *, strict: bool
) -> Iterator["Piece"]:
    """The files' samples. At their end, and so before any is stored, `warnings` is filled."""
    from datetime import UTC, datetime

    from surgewatch.history.importing.log import pieces_of, unused_flags
    from surgewatch.history.importing.plausibility import Plausibility

    with progress_bar("Reading") as progress:
        yield from pieces_of(logs, progress)
    plausibility = Plausibility(site, model, datetime.now(UTC))
    warnings += [f"{log.path}: {doubt}" for log in logs for doubt in plausibility.doubts(log.surveys)]
    warnings += unused_flags(logs)
    if strict and warnings:
        raise InputError("\n".join([*warnings[:_MOST_WARNINGS], "Nothing was stored, because of --strict."]))
