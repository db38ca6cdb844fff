from pathlib import Path
from typing import Annotated

import typer

from surgewatch.cli.common import JsonOption, ModelArgument, progress_bar, quantity_option


def command(
    path: ModelArgument,
    scenario: Annotated[
        str | None, typer.Option(help="A scenario of the model, or a contingency such as close:V1.")
    ] = None,
    trip: Annotated[list[str] | None, typer.Option(metavar="PUMP", help="Trip this pump, or all. Repeatable.")] = None,
    duration: Annotated[str | None, typer.Option(help='Such as "60 s". By default until the peaks are over.')] = None,
    time_step: Annotated[str | None, typer.Option(help='Such as "0.01 s".')] = None,
    record: Annotated[list[str] | None, typer.Option(metavar="ID", help="Trace this element too. Repeatable.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write CSV files and plots here.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate one scenario from the model's steady state. With no event, an undisturbed run."""
    from surgewatch.cli import simulation
    from surgewatch.cli.loading import open_model
    from surgewatch.transient.simulation import simulate

    timing = quantity_option("--duration", duration, "s"), quantity_option("--time-step", time_step, "s")
    model = open_model(path)
    contingency = simulation.chosen_contingency(model, path, scenario, trip or [], *timing)
    contingency = simulation.with_traces(model, contingency, record or [], at_events=out is not None)
    with progress_bar("Simulating") as progress:
        result = simulate(model, contingency.scenario, progress=progress)
    simulation.present(model, contingency, result, out, as_json=as_json)
