from pathlib import Path
from typing import Annotated

import typer

from surgewatch.cli.common import JsonOption, ModelArgument


def command(
    path: ModelArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write study.html, study.pdf and study.json there.")
    ] = None,
    protect: Annotated[
        bool, typer.Option("--protect", help="Design the protection too. With --out it writes protected.toml.")
    ] = False,
    costs: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own prices for the design. It implies --protect.")
    ] = None,
    effort: Annotated[float, typer.Option(help="A multiple of the work that may be spent.")] = 1.0,
    pdf: Annotated[
        bool | None, typer.Option("--pdf/--no-pdf", help="By default a PDF is written if the pdf extra is installed.")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Threads. By default one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Simulate on this Dask cluster.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Study every contingency in the operating states that govern it, and write the document."""
    from surgewatch.cli.studying import Request, study

    study(Request(path, out, protect or costs is not None, costs, effort, pdf, workers, scheduler), as_json=as_json)
