from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from surgewatch.cli.common import JsonOption, SiteArgument, print_json, print_table, progress_bar, speak_of
from surgewatch.errors import InputError

if TYPE_CHECKING:
    from datetime import date

    from surgewatch.acceptance.accepted import Accepted
    from surgewatch.acceptance.design_risks import DesignRisk
    from surgewatch.core.display import Display
    from surgewatch.network.model import Model
    from surgewatch.site.file import Site


def command(
    path: SiteArgument,
    names: Annotated[list[str] | None, typer.Argument(metavar="[RISK]...", help="Such as trip:P1.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Every risk of normal operation.")] = False,
    reason: Annotated[str, typer.Option(help="Why. It is kept in the register and the audit trail.")] = "",
    review_by: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="When to look again. By default in a year.")
    ] = None,
    by: Annotated[str | None, typer.Option(help="Who accepts. By default the user of this machine.")] = None,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="End these acceptances.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Accept design risks at the worst that the study finds, so that only what is new or worse alarms.

    With neither a risk nor --all, it prints the register.
    """
    import getpass

    from surgewatch.acceptance.acceptance_json import register_json
    from surgewatch.acceptance.design_risks import acceptable, with_twins
    from surgewatch.acceptance.register import Register, checked_review_date, chosen
    from surgewatch.core.remarks import checked_reason
    from surgewatch.site.file import load_site
    from surgewatch.site.model import load_site_model

    site, now, acts = load_site(path), datetime.now(UTC), bool(names or every)
    if (names and every) or (not acts and (withdraw or reason)):
        raise InputError("name the risks, or give --all in their place")
    try:
        reason = checked_reason(reason) if acts else ""
        review_date = checked_review_date(review_by.date() if review_by else None, now, site)
    except InputError as error:
        raise InputError(error.cause, place=f"--{error.place}".replace("_", "-")) from None
    model, today = load_site_model(site, path), now.astimezone(site.zone).date()
    speak_of(model.network.names)
    with Register(site, model) as register:
        if withdraw:
            register.withdraw(names or None, by or getpass.getuser(), reason, now)
        elif acts:
            risks = _study(site, model)
            offered, names = acceptable(risks), with_twins(risks, names or ())
            taken = chosen(offered, names, "is not among the risks that the study could judge") if names else offered
            register.accept(taken, "study", by or getpass.getuser(), reason, review_date, now, and_no_others=every)
            if not as_json:
                _print_study({name: risks[name] for name in names or risks})
        if as_json:
            print_json(register_json(register.in_force(), register.acts(), today))
        else:
            _print_register(register.in_force(), today, site.http.display)


def _study(site: "Site", model: "Model") -> dict[str, "DesignRisk"]:
    from surgewatch.acceptance.design_risks import design_risks
    from surgewatch.calibration.versions import calibrated_model
    from surgewatch.history.store import Store

    with Store(site) as store, progress_bar("Studying") as progress:
        return design_risks(site, calibrated_model(site, model), store, site.http.display, progress)


def _print_study(risks: dict[str, "DesignRisk"]) -> None:
    rows = [
        [name, risk.state, risk.message + ("" if risk.extent else " It is not accepted.")]
        for name, risk in risks.items()
    ]
    if rows:
        print_table("Each risk at its worst", ["Risk", "State", "Outcome"], rows)
    else:
        print("The study finds no risk in normal operation.")


def _print_register(accepted: "Accepted", today: "date", display: "Display") -> None:
    rows = []
    for name, acceptance in accepted.risks.items():
        extent, act, review = acceptance.extent, acceptance.act, accepted.review(name, today)
        margins = map(display.pressure, (extent.upper_margin, extent.lower_margin))
        due = f"now: {review}" if review else str(act.review_by)
        rows.append([name, extent.severity, *margins, display.length(extent.length), act.user, act.reason, due])
    if rows:
        headers = ["Risk", "Severity", "Upper margin", "Lower margin", "Past a limit", "By", "Reason", "Review"]
        print_table("Accepted risks", headers, rows)
    else:
        print("No risk is accepted.")
