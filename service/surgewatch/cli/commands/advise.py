from dataclasses import replace
from typing import Annotated

import typer

from surgewatch.cli.common import JsonOption, ModelArgument, print_json, progress_bar, say
from surgewatch.errors import InputError


def command(
    path: ModelArgument,
    valve: Annotated[str | None, typer.Option(metavar="ID", help="The shortest safe stroke of this valve.")] = None,
    opening: Annotated[bool, typer.Option("--opening", help="With --valve: opening it from shut.")] = False,
    pump: Annotated[
        str | None, typer.Option(metavar="ID", help="Stop and start ramps, and the wait to restart.")
    ] = None,
    vessel: Annotated[str | None, typer.Option(metavar="ID", help="The least air for a power failure.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Threads. By default one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Simulate on this Dask cluster.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Find what is safe. With no element named, advice on every contingency that is not ok."""
    from surgewatch.cli.loading import open_model, open_site
    from surgewatch.network.epanet.hydraulics import Hydraulics
    from surgewatch.risk.advice import adviser, questions
    from surgewatch.risk.advice.advice_json import element_advice_json, model_advice_json
    from surgewatch.risk.advice.trials import Trials
    from surgewatch.risk.pool import open_pool
    from surgewatch.risk.wording import describe
    from surgewatch.site.screening import ScreeningSettings

    if sum(name is not None for name in (valve, pump, vessel)) > 1 or (opening and valve is None):
        raise InputError("name at most one of --valve, --pump and --vessel; --opening goes with --valve")
    model, site = open_model(path), open_site(path)
    settings = site.screening if site else ScreeningSettings()
    with (
        Hydraulics(model) as hydraulics,
        open_pool(workers or settings.workers, scheduler or settings.scheduler) as pool,
        progress_bar("Searching") as progress,
    ):
        trials = Trials(model, model.design_state, hydraulics, check=progress, pool=pool)
        try:
            if valve is not None:
                remedies = questions.about_valve(trials, valve, opening=opening)
            elif pump is not None:
                remedies = questions.about_pump(trials, pump)
            elif vessel is not None:
                remedies = questions.about_vessel(trials, vessel)
            else:
                remedies = None
                screened = trials.screened()
                risks = [assessment for assessment in screened if assessment.severity != "ok"]
                advice = adviser.advise_all(replace(trials, in_haste=True).knowing(screened), risks)
                without_vessel = adviser.without_unmeasured_vessels(trials)
        except InputError as error:
            raise InputError(error.cause, error.file or path, error.place) from None

    if as_json and remedies is not None:
        print_json(element_advice_json(remedies))
    elif as_json:
        print_json(model_advice_json(advice, without_vessel, trials.display))
    elif remedies is not None:
        say(*(remedy.sentence for remedy in remedies), sep="\n")
    else:
        for assessment, answer in zip(risks, advice, strict=True):
            say(" ".join(filter(None, [f"{assessment.name}:", answer.cause, describe(assessment, trials.display)])))
            say(*(f"  {remedy.in_full}" for remedy in answer.remedies), sep="\n")
        if not risks:
            print(
                "Every contingency is ok."
                if screened
                else "Nothing was screened: the model has no pump, valve or scenario to try."
            )
        if without_vessel:
            say(describe(without_vessel, trials.display))
