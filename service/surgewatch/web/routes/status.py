"""Probes, metrics, and what the service knows of the plant."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import PlainTextResponse

from surgewatch.status.evidence import SUSPECT_DATA
from surgewatch.web.context import Service
from surgewatch.web.responses.contingencies_json import ContingenciesJson, contingencies_json
from surgewatch.web.responses.forecast_json import ForecastJson, coming_json, current_forecast, forecast_json
from surgewatch.web.responses.guidance_json import GuidanceJson, guidance_json
from surgewatch.web.responses.health_json import HealthJson, ProbeJson, health_json, probe_json
from surgewatch.web.responses.overview_json import OverviewJson, overview_json
from surgewatch.web.responses.site_json import SiteJson, site_json
from surgewatch.web.responses.state_json import StateJson, state_json
from surgewatch.web.typed_routes import JsonResponse, TypedRoute, respond

router = APIRouter(tags=["status"], route_class=TypedRoute)


def _probe(ok: bool) -> JsonResponse[ProbeJson]:
    return respond(probe_json(ok), 200 if ok else 503)


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", responses={503: {"model": ProbeJson}})
async def alive(service: Service) -> JsonResponse[ProbeJson]:
    """200 unless a task that the advice depends on has hung."""
    return _probe(service.backend.alive())


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses={503: {"model": ProbeJson}})
async def ready(service: Service) -> JsonResponse[ProbeJson]:
    """200 when a current state of every zone has been screened, and no vital task fails."""
    return _probe(service.snapshot().status.ready)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(service: Service) -> Response:
    """In Prometheus's text format."""
    text = await service.workers.urgent(service.backend.metrics)
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")


@router.get("/api/v1/overview")
async def overview(service: Service) -> JsonResponse[OverviewJson]:
    """Safe, at risk or unknown, with the worst contingency, the alerts and the model's accuracy."""
    return await service.urgent(lambda: overview_json(service.snapshot(), service.backend.alarm_manager.alerts()))


@router.get("/api/v1/contingencies")
async def contingencies(service: Service) -> JsonResponse[ContingenciesJson]:
    """As `screen --json`, with advice and uncertainty."""
    snapshot = service.snapshot()
    return await service.recall("contingencies", (snapshot,), lambda: contingencies_json(snapshot))


@router.get("/api/v1/guidance")
async def guidance(service: Service) -> JsonResponse[GuidanceJson]:
    """Each station's operating envelope, what may be operated now and how fast, and how to restart."""
    snapshot = service.snapshot()
    return await service.recall("guidance", (snapshot,), lambda: guidance_json(snapshot))


@router.get("/api/v1/site")
async def site(service: Service) -> JsonResponse[SiteJson]:
    """Its name, units, tags and equipment."""
    snapshot = service.snapshot()
    return await service.recall("site", (id(snapshot.site), snapshot.site, snapshot.model), lambda: site_json(snapshot))


@router.get("/api/v1/state")
async def state(service: Service) -> JsonResponse[StateJson]:
    """The steady state that the plant is estimated to be in."""
    snapshot = service.snapshot()
    sources = snapshot.estimate, snapshot.model, snapshot.status.why(SUSPECT_DATA)
    return await service.recall("state", sources, lambda: state_json(snapshot))


@router.get("/api/v1/forecast")
async def forecast(service: Service, node: Annotated[list[str] | None, Query()] = None) -> JsonResponse[ForecastJson]:
    """The hours ahead, at the nodes named or else at up to 500 junctions."""
    snapshot, nodes = service.snapshot(), tuple(node or ())
    sources = current_forecast(snapshot), coming_json(snapshot), snapshot.model
    return await service.recall(("forecast", nodes), sources, lambda: forecast_json(snapshot, nodes))


@router.get("/api/v1/health")
async def health(service: Service) -> JsonResponse[HealthJson]:
    """Of tags, connections, outputs and the service's own tasks."""
    snapshot = service.snapshot()
    return await service.recall("health", (snapshot,), lambda: health_json(snapshot))
