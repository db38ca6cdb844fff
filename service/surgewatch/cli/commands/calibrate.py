from typing import Annotated

import typer

from surgewatch.cli.common import JsonOption, SiteArgument


def _time(flag: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(flag, metavar="TIME", help=text)
    return option


def command(
    site_file: SiteArgument,
    apply: Annotated[
        bool, typer.Option("--apply", help="Put the result in force, as far as the records warrant.")
    ] = False,
    confirm: Annotated[
        str | None, typer.Option(metavar="REASON", help="With --apply: your word for a milder verdict without proof.")
    ] = None,
    start: Annotated[str | None, _time("--from", "The start of the fit.")] = None,
    fit_until: Annotated[str | None, _time("--fit-until", "Its end; by default the last third is held out.")] = None,
    held_out_from: Annotated[str | None, _time("--held-out-from", "The start of the held-out data.")] = None,
    end: Annotated[str | None, _time("--to", "Its end.")] = None,
    without: Annotated[list[str] | None, typer.Option("--without", metavar="TAG", help="A tag to ignore.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit the model to the stored history, and score it on data held out of the fit."""
    from surgewatch.cli.calibrating import calibrate, parse_periods
    from surgewatch.site.file import load_site

    site = load_site(site_file)
    periods = parse_periods(
        site, {"--from": start, "--fit-until": fit_until, "--held-out-from": held_out_from, "--to": end}
    )
    calibrate(site, site_file, periods, without or [], apply=apply, confirm=confirm, as_json=as_json)
