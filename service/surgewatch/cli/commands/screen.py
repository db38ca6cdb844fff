from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surgewatch.cli.common import JsonOption, ModelArgument, print_json, print_table, progress_bar, quantity_option, say

if TYPE_CHECKING:
    from surgewatch.acceptance.acceptance_json import AcceptedJson
    from surgewatch.network.model import Model
    from surgewatch.risk.assessment import Assessment
    from surgewatch.risk.pool import Pool
    from surgewatch.risk.uncertainty import Uncertainty
    from surgewatch.site.file import Site


def command(
    path: ModelArgument,
    duration: Annotated[
        str | None, typer.Option(help="For each contingency. By default until its peaks are over.")
    ] = None,
    time_step: Annotated[str | None, typer.Option(help='Such as "0.01 s".')] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Threads. By default one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Simulate on this Dask cluster.")] = None,
    uncertainty: Annotated[
        bool, typer.Option("--uncertainty", help="Add bands and probabilities for those near or past a limit.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Simulate every contingency of the model's steady state, and rank them."""
    import logging

    from surgewatch.cli.loading import open_model, open_site
    from surgewatch.core.display import Display
    from surgewatch.risk.assessment import worst_first
    from surgewatch.risk.assessment_json import screening_json
    from surgewatch.risk.closures import left_out
    from surgewatch.risk.contingencies import derive_contingencies
    from surgewatch.risk.screening import Screener
    from surgewatch.risk.steady_limits import standing_violations
    from surgewatch.risk.uncertainty import describe_uncertainty
    from surgewatch.risk.uncertainty_json import banded_assessment_json
    from surgewatch.risk.wording import describe, describe_assumption, describe_standing
    from surgewatch.site.screening import ScreeningSettings

    seconds, step = quantity_option("--duration", duration, "s"), quantity_option("--time-step", time_step, "s")
    model, site = open_model(path), open_site(path)
    settings, state, display = site.screening if site else ScreeningSettings(), model.design_state, Display()
    contingencies = derive_contingencies(
        model, state, duration=seconds or settings.duration, time_step=step or settings.time_step
    )
    ranked = []
    with Screener(workers or settings.workers, scheduler or settings.scheduler) as screener:
        with progress_bar("Screening") as progress:
            for assessment in screener.assessments(model, state, contingencies):
                ranked.append(assessment)
                progress(len(ranked) / len(contingencies))
        ranked.sort(key=worst_first)
        bands = _ensembles(model, ranked, screener.pool) if uncertainty else {}
    if screener.cluster_fault:
        logging.getLogger("surgewatch").warning("%s. Screened on this machine.", screener.cluster_fault)
    accepted = _acceptances(site, path, ranked) if site else {}
    if as_json:
        document = screening_json(model, ranked)
        if uncertainty:
            document["contingencies"] = [
                banded_assessment_json(assessment, bands.get(assessment.name), display) for assessment in ranked
            ]
        pairs = zip(document["contingencies"], ranked, strict=True)
        marked = [{**each, "accepted": accepted.get(assessment.name)} for each, assessment in pairs]
        print_json({**document, "contingencies": marked})
        return
    rows = []
    for assessment in ranked:
        margin = "" if assessment.margin is None else display.pressure(assessment.margin)
        outcome = describe(assessment, display)
        if known := accepted.get(assessment.name):
            worse = f", but now {'; '.join(known['exceeded'])}" if known["exceeded"] else ""
            outcome += f" Accepted by {known['by']}{worse}."
        rows.append([assessment.name, assessment.severity, margin, outcome])
    if rows:
        print_table("Contingencies, worst first", ["Contingency", "Severity", "Margin", "Outcome"], rows)
    else:
        print("Nothing to screen: no pump runs, no operable valve is open, and the model has no scenario.")
    if bands:
        rows = [[name, describe_uncertainty(found, display)] for name, found in bands.items()]
        print_table("Uncertainty", ["Contingency", "Outcome"], rows)
    elif uncertainty and rows:
        print("No contingency is near enough to a limit to need an ensemble.")
    if unscreened := left_out(model, state):
        say(unscreened)
    if standing := standing_violations(model, state):
        say(describe_standing(standing, display))
    for assumption in model.assumptions:
        say(describe_assumption(assumption))


def _acceptances(site: "Site", path: Path, ranked: list["Assessment"]) -> dict[str, "AcceptedJson | None"]:
    from datetime import datetime

    from surgewatch.acceptance.acceptance_json import accepted_json
    from surgewatch.acceptance.register import accepted_at
    from surgewatch.core.display import Display

    accepted, today = accepted_at(site, path), datetime.now(site.zone).date()
    return {assessment.name: accepted_json(accepted, assessment, today, Display()) for assessment in ranked}


def _ensembles(model: "Model", ranked: list["Assessment"], pool: "Pool") -> dict[str, "Uncertainty"]:
    import logging

    from surgewatch.errors import SurgewatchError
    from surgewatch.risk.uncertainty import estimate_uncertainty, is_near_a_limit

    near, found = [assessment.contingency for assessment in ranked if is_near_a_limit(assessment)], {}
    with progress_bar("Ensembles") as progress:
        for done, contingency in enumerate(near, 1):
            try:
                found[contingency.name] = estimate_uncertainty(model, model.design_state, contingency, pool=pool)
            except SurgewatchError as error:
                logging.getLogger("surgewatch").warning("No band: %s.", error)
            progress(done / len(near))
    return found
