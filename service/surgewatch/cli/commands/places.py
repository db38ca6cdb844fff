from typing import TYPE_CHECKING, Annotated

import typer

from surgewatch.cli.common import JsonOption, SiteArgument, print_json, print_table
from surgewatch.errors import InputError

if TYPE_CHECKING:
    from surgewatch.history.placements import Placement
    from surgewatch.site.file import Site

command = typer.Typer(no_args_is_help=True, help="Show and correct where each sensor stood, and when.")


@command.command("list")
def list_(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Show where each tag has stood, also those that the site file no longer has."""
    from surgewatch.history.changes_json import placement_json
    from surgewatch.history.store import Store
    from surgewatch.site.file import load_site

    with Store(site := load_site(site_file)) as store:
        placements = store.placements()
    if as_json:
        print_json({"places": list(map(placement_json, placements))})
    else:
        _print(site, placements)


@command.command("set")
def set_(
    site_file: SiteArgument,
    tag: Annotated[str, typer.Argument(metavar="TAG")],
    element: Annotated[str, typer.Argument(metavar="ELEMENT", help="The node or link at which it stood.")],
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="By default from the start.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="By default it is still there.")] = None,
    elevation: Annotated[str | None, typer.Option(help="Of a pressure sensor, if not its node's.")] = None,
) -> None:
    """Say where a tag stood in a period. Its events and violations of that time are judged again, there."""
    from surgewatch.cli.importing import follow_up
    from surgewatch.cli.loading import open_model
    from surgewatch.cli.period import parse_period
    from surgewatch.core.units import parse_quantity
    from surgewatch.history.store import Store
    from surgewatch.site.file import load_site
    from surgewatch.site.model import check_element

    site, model = load_site(site_file), open_model(site_file, warn=False)
    first, last = parse_period(start, end, site.zone)
    with Store(site) as store:
        known = store.record(tag).tag
        there = [found.settings for found in store.placements(tag=tag) if found.element == element]
        height = parse_quantity(elevation, "m") if elevation else there[-1].elevation if there else None
        settings = known.model_copy(update={"element": element, "elevation": height})
        check_element(model, settings)
        if last is None and tag in site.tags and (element, height) != (known.element, known.elevation):
            cause = f"has {tag} at {known.element}; change the tag there first, or say with --to when it left {element}"
            raise InputError(cause, site_file)
        store.changes.set_place(tag, settings, first, last)
        _print(site, store.placements(tag=tag))
        follow_up(store, model)


def _print(site: "Site", placements: list["Placement"]) -> None:
    from surgewatch.cli.importing import local

    rows = [
        (
            found.tag,
            found.measures,
            found.element or "not known",
            local(site, found.since),
            local(site, found.until),
            "; ".join(["no longer in the site file"] * found.retired + ["set by hand"] * found.confirmed),
        )
        for found in placements
    ]
    print_table(f"Places ({site.timezone})", ("tag", "measures", "element", "from", "until", ""), rows)
