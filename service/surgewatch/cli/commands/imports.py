from typing import Annotated

import typer

from surgewatch.cli.common import JsonOption, SiteArgument, print_json, print_table
from surgewatch.errors import InputError

command = typer.Typer(no_args_is_help=True, help="List and undo imports, and strike out a period.")


@command.command("list")
def list_(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Show every import, and every period that was struck out."""
    from surgewatch.cli.importing import entry_row
    from surgewatch.history.changes_json import entries_json
    from surgewatch.history.store import Store, has_history
    from surgewatch.site.file import load_site

    site, entries = load_site(site_file), []
    if has_history(site):
        with Store(site) as store:
            store.changes.finish_interrupted()
            entries = store.changes.entries()
    if as_json:
        print_json(entries_json(entries))
    elif entries:
        headers = ("id", "made", "what", "tags", "from", "to", "added", "changed")
        print_table(f"Imports ({site.timezone})", headers, [entry_row(site, entry) for entry in entries])
    else:
        print("No import is on record.")


@command.command()
def undo(
    site_file: SiteArgument, number: Annotated[int, typer.Argument(metavar="ID", help="As `imports list` shows it.")]
) -> None:
    """Take an import or a strike back, with the events, violations and fatigue that followed from it."""
    from surgewatch.cli.importing import follow_up, print_undone
    from surgewatch.cli.loading import open_model
    from surgewatch.history.store import Store
    from surgewatch.site.file import load_site

    site, model = load_site(site_file), open_model(site_file, warn=False)
    with Store(site) as store:
        print_undone(store, store.changes.undo(number))
        follow_up(store, model)


@command.command()
def strike(
    site_file: SiteArgument,
    tags: Annotated[list[str], typer.Option("--tag", help="May be repeated.")],
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="The first time to strike out.")],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="The first time to leave alone.")],
    reason: Annotated[str, typer.Option(help="Why; reports show it.")],
    for_good: Annotated[bool, typer.Option("--for-good", help="Also where the raw samples have expired.")] = False,
) -> None:
    """Mark the samples of a period as bad, such as those of a logger that lay in the van."""
    from surgewatch.cli.importing import follow_up, notes_on_losses
    from surgewatch.cli.loading import open_model
    from surgewatch.cli.period import parse_period
    from surgewatch.core.formatting import counted
    from surgewatch.core.remarks import checked_reason
    from surgewatch.history.store import Store
    from surgewatch.site.file import load_site

    site, model = load_site(site_file), open_model(site_file, warn=False)
    first, last = parse_period(start, end, site.zone)
    if first is None or last is None:
        raise InputError("needs both ends", place="--from and --to")
    with Store(site) as store:
        entry = store.changes.strike(tags, first, last, checked_reason(reason), for_good=for_good)
        count = sum(extent.tally.replaced for extent in entry.tags.values())
        print(f"{counted(count, 'sample')} struck out. `imports undo` with the id {entry.id} takes that back.")
        for note in notes_on_losses(entry):
            typer.echo(note, err=True)
        follow_up(store, model)
