from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surgewatch.cli.common import JsonOption, SiteArgument, print_json, print_table
from surgewatch.errors import InputError

if TYPE_CHECKING:
    from surgewatch.calibration.versions import Calibration

command = typer.Typer(no_args_is_help=True, help="List, roll back and export a site's calibrations.")


@command.command("list")
def list_(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Show every accepted calibration, and which is in force."""
    from surgewatch.calibration.calibration_json import calibrations_json
    from surgewatch.calibration.corrected import outdated_versions
    from surgewatch.calibration.versions import Calibrations, flags
    from surgewatch.calibration.waiting import all_waiting
    from surgewatch.site.file import load_site

    site = load_site(site_file)
    store = Calibrations(site)
    versions, current = store.versions(), store.current()
    number = current.version if current else None
    outdated, waiting = outdated_versions(site, versions), all_waiting(site)
    flagged = {each.version: flags(each, outdated=outdated.get(each.version)) for each in versions}
    if as_json:
        print_json(calibrations_json(versions, number, flagged, waiting))
        return
    scores = [calibration.scores[calibration.scope] for calibration in versions]
    rows = [
        (
            f"{calibration.version}{' (in force)' * (calibration.version == number)}",
            str(calibration.parent or "-"),
            f"{calibration.created.astimezone(site.zone):%Y-%m-%d %H:%M}",
            calibration.scope,
            f"{score.rmse_before_m:.2f} to {score.rmse_after_m:.2f} m",
            " ".join(["FLAGGED."] * bool(flagged[calibration.version]) + _word(calibration)),
        )
        for calibration, score in zip(versions, scores, strict=True)
    ]
    if rows:
        print_table("Calibrations", ("Version", "Parent", "Made", "Fitted", "Held-out error", "Remarks"), rows)
    if current is None:
        print("No calibration is in force.")
    for flag in dict.fromkeys(flag for found in flagged.values() for flag in found):
        print(f"Flagged in {', '.join(str(version) for version in flagged if flag in flagged[version])}: {flag}")
    for held in waiting:
        print(f"Waiting since {held.created.astimezone(site.zone):%Y-%m-%d %H:%M}: {held.message} {held.advice}")


def _word(calibration: "Calibration") -> list[str]:
    word = calibration.confirmation
    return [f"Confirmed by {word.by}: {word.reason}"] if word else []


@command.command()
def rollback(
    site_file: SiteArgument,
    to: Annotated[int | None, typer.Option(min=0, help="A version, or 0 for none; by default the parent.")] = None,
) -> None:
    """Put an earlier calibration back in force. No version is deleted."""
    from surgewatch.calibration.versions import Calibrations, flags
    from surgewatch.site.file import load_site

    current = Calibrations(load_site(site_file)).roll_back(to)
    print(f"Calibration {current.version} is in force." if current else "No calibration is in force.")
    for flag in flags(current) if current else ():
        print(f"It is flagged: {flag}")


@command.command()
def export(
    site_file: SiteArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A new file instead of standard output.")
    ] = None,
    version: Annotated[int | None, typer.Option(min=1, help="By default the one in force.")] = None,
) -> None:
    """Write the calibrated network as an EPANET .inp."""
    from surgewatch.calibration.versions import Calibrations, apply
    from surgewatch.network.epanet.export import export_inp
    from surgewatch.site.file import load_site
    from surgewatch.site.model import load_site_model

    site = load_site(site_file)
    calibration = Calibrations(site).get(version) if version else Calibrations(site).current()
    if calibration is None:
        raise InputError("no calibration is in force; run `calibrate --apply` first", site_file)
    content = export_inp(apply(load_site_model(site, site_file), calibration)).encode()
    if output is None:
        typer.echo(content, nl=False)
        return
    try:
        with output.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise InputError(
            f"cannot be written: {error.strerror}; give a new file in a folder that exists", output
        ) from None
