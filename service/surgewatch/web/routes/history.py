"""Trends of tags and margins, events, shifts and reports."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from time import monotonic, sleep, thread_time
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import FileResponse, HTMLResponse
from starlette.exceptions import HTTPException

from surgewatch.errors import InputError, SurgewatchError
from surgewatch.forecast.margins_ahead import margins_ahead
from surgewatch.reports.schedule import reports_folder
from surgewatch.site.file import Site
from surgewatch.web.context import Service, now
from surgewatch.web.responses.forecast_json import current_forecast
from surgewatch.web.responses.history_json import (
    EventDetailJson,
    EventsJson,
    ReportsJson,
    TrendJson,
    event_detail_json,
    events_json,
    reports_json,
    trend_json,
)
from surgewatch.web.responses.margin_trends_json import (
    MarginHistoryJson,
    MarginsAheadJson,
    margin_history_json,
    margins_ahead_json,
)
from surgewatch.web.responses.shift_json import ShiftJson, shift_json
from surgewatch.web.typed_routes import JsonResponse, TypedRoute
from surgewatch.web.workers import Check

router = APIRouter(prefix="/api/v1", tags=["history"], route_class=TypedRoute)

# Seconds of processor time for a margin's day ahead, and seconds for which it waits for a screening.
LONGEST_LOOK_AHEAD, LONGEST_GIVING_WAY = 10.0, 30.0
# A report carries its own styles and pictures, and no script.
_REPORT_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
}


def _aware(site: Site, time: datetime | None) -> datetime | None:
    if time and not 1900 <= time.year <= 9000:
        raise InputError("a time must lie between the years 1900 and 9000")
    return (time if time.tzinfo else time.replace(tzinfo=site.zone)).astimezone(UTC) if time else None


def _period(site: Site, start: datetime | None, end: datetime | None, hours: float) -> tuple[datetime, datetime]:
    end = _aware(site, end) or now()
    start = _aware(site, start) or end - timedelta(hours=hours)
    if start >= end:
        raise InputError("must be before the end", place="start")
    return start, end


@router.get("/trend")
async def trend(
    service: Service,
    tag: str,
    start: datetime | None = None,
    end: datetime | None = None,
    hours: Annotated[float, Query(gt=0, le=1e6)] = 24,
    points: Annotated[int, Query(ge=1, le=10_000)] = 600,
) -> JsonResponse[TrendJson]:
    """Minimum, mean and maximum of a tag. With no `start`, over the `hours` before the end, which is now by default."""
    site, backend = service.snapshot().site, service.backend
    return await service.read(lambda: trend_json(backend, site, tag, _period(site, start, end, hours), points))


@router.get("/margins/history")
async def margin_history(
    service: Service,
    name: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    hours: Annotated[float, Query(gt=0, le=1e4)] = 24,
    points: Annotated[int, Query(ge=1, le=2000)] = 96,
) -> JsonResponse[MarginHistoryJson]:
    """The least margin of one contingency, or of each, in about `points` bins. The period is as for `/trend`."""
    period, log = _period(service.snapshot().site, start, end, hours), service.backend.margin_log
    return await service.read(lambda: margin_history_json(log.history(*period, points, name)))


@router.get("/margins/ahead")
async def margin_ahead(service: Service, request: Request, name: str) -> JsonResponse[MarginsAheadJson]:
    """A contingency's margin in each hour of the forecast. It is simulated on demand, the hardest hours first."""
    snapshot = service.snapshot()
    if (forecast := current_forecast(snapshot)) is None:
        raise HTTPException(409, "There is no forecast at present.")

    def look(check: Check) -> MarginsAheadJson:
        deadline, found = thread_time() + LONGEST_LOOK_AHEAD, dict[datetime, float | None]()
        patience = monotonic() + LONGEST_GIVING_WAY

        def progress(share: float) -> None:
            check(share)
            # The present goes first, and its screening has a lower priority than this thread.
            while monotonic() < patience and (screening := service.snapshot().screening) and screening.waiting:
                sleep(0.2)
                check(share)
            if thread_time() > deadline:
                raise TimeoutError

        with suppress(TimeoutError):
            found.update(margins_ahead(snapshot.site, snapshot.model, forecast, name, progress))
        return margins_ahead_json(found, len(forecast.times) - 1)

    return await service.compute_once(request, ("ahead", name), (forecast, snapshot.model), look)


@router.get("/shift")
async def shift(
    service: Service, end: datetime | None = None, hours: Annotated[float, Query(gt=0, le=168)] = 8
) -> JsonResponse[ShiftJson]:
    """Pressures, events, alarms, actions, overrides and least margins of the `hours` before the end, by default now."""
    snapshot = service.snapshot()
    period = _period(snapshot.site, None, end, hours)
    return await service.read(lambda: shift_json(service.backend, snapshot, *period))


@router.get("/events")
async def events(
    service: Service,
    start: datetime | None = None,
    end: datetime | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> JsonResponse[EventsJson]:
    """The latest transient events of a period."""
    site, analysis = service.snapshot().site, service.backend.analysis
    period = _aware(site, start), _aware(site, end)
    return await service.read(lambda: events_json(analysis, analysis.log.events(*period, limit)))


@router.get("/events/{id}")
async def event(service: Service, id: int) -> JsonResponse[EventDetailJson]:
    """An event with its measured waveforms, and those that the model of the day predicted."""

    def read() -> EventDetailJson:
        if (found := service.backend.analysis.log.event(id)) is None:
            raise HTTPException(404, f"there is no event {id}")
        return event_detail_json(service.backend, found)

    return await service.read(read)


def _report_files(site: Site) -> dict[str, Path]:
    found = (path for path in reports_folder(site).glob("[!.]*") if path.suffix in (".html", ".pdf"))
    return {path.name: path for path in found if path.is_file() and path.name.isprintable()}


@router.get("/reports")
async def reports(service: Service) -> JsonResponse[ReportsJson]:
    """The files in the site's folder of reports, newest first."""
    return await service.read(lambda: reports_json(_report_files(service.snapshot().site)))


@router.get("/reports/{name}", response_class=HTMLResponse)
async def report_file(service: Service, name: str) -> Response:
    """One of those files."""
    if (path := (await service.workers.reading(lambda: _report_files(service.snapshot().site))).get(name)) is None:
        raise HTTPException(404, "there is no such report")
    return FileResponse(path, headers=_REPORT_HEADERS)


@router.get("/report", response_class=HTMLResponse, responses={200: {"content": {"application/pdf": {}}}})
async def report(
    service: Service,
    request: Request,
    start: datetime | None = None,
    end: datetime | None = None,
    format: Literal["html", "pdf"] = "html",
) -> Response:
    """A report on any period, by default the last week. It is not stored."""
    snapshot = service.snapshot()
    period = _period(snapshot.site, start, end, 7 * 24)

    def write(check: Check) -> Response:
        # matplotlib takes a second to load, which a service that writes no report is spared.
        from surgewatch.reports.document import require_pdf, to_pdf
        from surgewatch.reports.history import history_report

        if format == "pdf":
            try:
                require_pdf()
            except SurgewatchError as error:
                raise HTTPException(501, f"{error}. Or open the report, and print it from the browser.") from None
        html = history_report(service.backend.analysis, *period, now(), model=snapshot.model, check=check)
        if format == "html":
            return HTMLResponse(html, headers=_REPORT_HEADERS)
        saved_as = f'attachment; filename="report-{period[0].astimezone(snapshot.site.zone).date()}.pdf"'
        return Response(to_pdf(html), media_type="application/pdf", headers={"Content-Disposition": saved_as})

    return await service.workers.heavy(request, write)
