import math
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surgewatch.cli.common import SiteArgument, progress_bar
from surgewatch.errors import InputError

if TYPE_CHECKING:
    from surgewatch.history.analysis import Analysis

_SUFFIXES = (".html", ".htm", ".pdf")


def command(
    site_file: SiteArgument,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="By default the first sample.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The first time to leave out.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "--output", "-o", help="An .html or .pdf file, or a folder.")
    ] = None,
    pdf: Annotated[bool, typer.Option("--pdf", help="Write both HTML and PDF.")] = False,
    table: Annotated[bool, typer.Option("--csv", help="Also write every pipe's figures as CSV.")] = False,
) -> None:
    """Write a report on a period: what to do, each pipe's pressures and fatigue, operations, events and alerts."""
    from surgewatch.cli.loading import open_model
    from surgewatch.cli.period import parse_period
    from surgewatch.history.analysis import Analysis
    from surgewatch.history.store import Store
    from surgewatch.reports.assets.review import review
    from surgewatch.reports.assets.tables import pipes_csv
    from surgewatch.reports.document import require_pdf, write_document
    from surgewatch.reports.history import review_report
    from surgewatch.reports.schedule import reports_folder
    from surgewatch.site.file import load_site

    site = load_site(site_file)
    given = parse_period(start, end, site.zone)
    is_folder = out is None or out.is_dir() or not (out.suffix or out.exists())
    if out and not is_folder and out.suffix.lower() not in _SUFFIXES:
        raise InputError("must end in .html or .pdf, or be a folder", out, "--out")
    if pdf or (out and out.suffix.lower() == ".pdf"):
        require_pdf()
    model, now = open_model(site_file, warn=False), datetime.now(UTC)
    with Store(site) as store, Analysis(site, model, store) as analysis:
        with progress_bar("Looking for events") as progress:
            analysis.catch_up(progress)
        first, last = _period(analysis, *given, now)
        found = review(analysis, first, last, now)
        html = review_report(found, now)
    if out is None or is_folder:
        days = (time.astimezone(site.zone).date() for time in (first, last - timedelta(microseconds=1)))
        out = (out or reports_folder(site)) / "report-{}-to-{}.html".format(*days)
    for path in (out.with_suffix(".html"), out.with_suffix(".pdf")) if pdf else (out,):
        write_document(html, path)
        print(path)
    if table:
        write_document(pipes_csv(found), out.with_suffix(".csv"))
        print(out.with_suffix(".csv"))


def _period(
    analysis: "Analysis", start: datetime | None, end: datetime | None, now: datetime
) -> tuple[datetime, datetime]:
    """An end that is not given is that of the data; without data, the period is a day."""
    from surgewatch.core.timestamps import moment

    tags = {stay.sensor.name for stay in analysis.stays.between(-math.inf, math.inf)}
    spans = [span for span in map(analysis.fatigue.span, tags) if span]
    if end is None:
        last = moment(max(span[1] for span in spans) // 1 + 1) if spans else now
        end = last if start is None or last > start else now
        if start and end <= start:
            raise InputError("lies in the future, after the last sample", place="--from")
    if start is None:
        first = moment(min(span[0] for span in spans) // 1) if spans else end
        start = first if first < end else moment(end.timestamp() - 86_400)
    if end <= start:
        raise InputError("is too early", place="--to")
    return start, end
