from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from surgewatch.cli.common import JsonOption, SiteArgument, print_json, print_table, progress_bar, quantity_option
from surgewatch.errors import InputError

if TYPE_CHECKING:
    from surgewatch.history.store import Tally


def command(
    site_file: SiteArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV, TSV, xlsx or Parquet files.")],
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
    as_json: JsonOption = False,
) -> None:
    """Import logger and historian files, and look for events in them."""
    from datetime import UTC, datetime

    from surgewatch.cli.loading import open_model
    from surgewatch.history.analysis import analyse
    from surgewatch.history.importing import Log, LogOptions, import_logs
    from surgewatch.history.importing.zones import parse_time, parse_zone
    from surgewatch.history.store import Store
    from surgewatch.site.file import load_site

    site = load_site(site_file)
    zone = parse_zone(timezone) if timezone else site.zone
    options = LogOptions(
        timezone=zone,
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
    model = open_model(site_file, warn=False)
    with Store(site) as store:
        with progress_bar("Reading") as progress:
            tallies = import_logs(store, logs, overwrite=replace, progress=progress)
        _report(tallies, [f"{log.path}: {note}" for log in logs for note in log.notes], as_json)
        with progress_bar("Looking for events") as progress:
            analyse(site, model, store, progress)
        store.maintain(datetime.now(UTC))


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    for pair in given or ():
        if "=" not in pair:
            raise InputError(f'"{pair}" needs an equals sign, as in "Pressure=PT101" or "PT101=kPa"', place=flag)
    return {name.strip(): value.strip() for name, _, value in (pair.rpartition("=") for pair in given or ())}


def _report(tallies: dict[str, "Tally"], notes: list[str], as_json: bool) -> None:
    if differing := sum(tally.differing for tally in tallies.values()):
        notes.append(f"{differing} values differ from those stored for the same times; --replace overwrites those")
    if as_json:
        print_json({"tags": {name: vars(tally) for name, tally in tallies.items()}, "notes": notes})
        return
    rows = [(name, *map(str, vars(tally).values())) for name, tally in tallies.items()]
    print_table("Samples", ("tag", "added", "already there", "replaced", "differing"), rows)
    for note in notes:
        typer.echo(note, err=True)
