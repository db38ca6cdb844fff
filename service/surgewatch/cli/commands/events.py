from typing import TYPE_CHECKING, Annotated

import typer

from surgewatch.cli.common import JsonOption, SiteArgument, print_json, print_table, progress_bar, say

if TYPE_CHECKING:
    from surgewatch.history.analysis import Analysis
    from surgewatch.history.events.values import Event, Violation


def command(
    site_file: SiteArgument,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first time to include.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The first time to leave out.")] = None,
    again: Annotated[bool, typer.Option("--again", help="Analyse all raw data afresh, as after new settings.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List the transient events and limit violations in the stored pressures."""
    from surgewatch.cli.loading import open_model
    from surgewatch.cli.period import parse_period
    from surgewatch.history.analysis import Analysis
    from surgewatch.history.events.event_json import event_log_json
    from surgewatch.history.past import history_notes
    from surgewatch.history.store import Store
    from surgewatch.site.file import load_site

    site = load_site(site_file)
    period = parse_period(start, end, site.zone)
    model = open_model(site_file, warn=False)
    with Store(site) as store, Analysis(site, model, store) as analysis:
        before = analysis.log.violations() if again else []
        with progress_bar("Looking for events") as progress:
            analysis.catch_up(progress, again=again)
        _tell_of_withdrawn(analysis, before)
        events, violations = analysis.log.events(*period), analysis.log.violations(*period)
        if as_json:
            print_json(event_log_json(events, violations, analysis.stays.element))
        else:
            _print(analysis, events, violations)
            for note in history_notes(store, model, *period):
                say(note)


def _tell_of_withdrawn(analysis: "Analysis", before: list["Violation"]) -> None:
    from surgewatch.core.formatting import counted, listed

    overlapping = "tag = ? AND side = ? AND finish >= ? AND start <= ?"
    gone = [
        old for old in before if not analysis.log.select_violations(overlapping, old.tag, old.side, old.start, old.end)
    ]
    if gone:
        typer.echo(
            f"Withdrawn under the present settings and limits: {counted(len(gone), 'violation')} at "
            f"{listed(sorted({old.tag for old in gone}))}. If a pipe was replaced, give the old one's limits under "
            "[[history.replaced_pipes]], and run this again.",
            err=True,
        )


def _print(analysis: "Analysis", events: list["Event"], violations: list["Violation"]) -> None:
    from surgewatch.reports.history_tables import EVENT_HEADERS, VIOLATION_HEADERS, event_row, violation_row

    site, sensor = analysis.site, analysis.stays.sensor
    if rows := [event_row(event, sensor(event.strongest.tag, event.onset), site.zone) for event in events]:
        print_table(f"Events ({site.timezone})", EVENT_HEADERS, rows)
    else:
        print("No events." if analysis.sensors else "No events: the site has no pressure or head tag.")
    if rows := [violation_row(found, sensor(found.tag, found.start), site.zone) for found in violations]:
        print_table("Limit violations", VIOLATION_HEADERS, rows)
