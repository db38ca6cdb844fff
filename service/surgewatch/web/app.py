"""The application: routes behind the guard."""

from typing import Any

from fastapi import FastAPI, Request, Response

from surgewatch.status.snapshot import Backend
from surgewatch.web.access import Gate
from surgewatch.web.context import Context
from surgewatch.web.guard import Guard
from surgewatch.web.openapi import describe_api
from surgewatch.web.refusals import EXPECTED, refusal
from surgewatch.web.responses.problem_json import ProblemJson
from surgewatch.web.routes import (
    acceptance,
    alarms,
    commissioning,
    history,
    overrides,
    page,
    plant,
    risk,
    session,
    status,
)
from surgewatch.web.workers import Workers

_ROUTERS = [
    routes.router
    for routes in (status, plant, alarms, overrides, acceptance, risk, history, commissioning, session, page)
]
_REFUSED: dict[int | str, dict[str, Any]] = {
    code: {"model": ProblemJson, "description": description}
    for code, description in (("4XX", "Refused"), (503, "Not possible at present"))
}


def create_app(backend: Backend) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False, responses=_REFUSED)
    gate, workers = Gate(lambda: backend.snapshot().site.http), Workers()
    app.state.context = context = Context(backend, gate, workers)
    for router in _ROUTERS:
        app.include_router(router)

    @app.get("/openapi.json", include_in_schema=False)
    @app.get("/api/v1/openapi.json", include_in_schema=False)
    async def openapi() -> Response:
        return await context.recall("openapi", (), lambda: describe_api(app, _ROUTERS, gate))

    async def refuse(_: Request, error: Exception) -> Response:
        return refusal(error)

    for kind in EXPECTED:
        app.add_exception_handler(kind, refuse)
    app.add_middleware(Guard, gate=gate, workers=workers)
    return app
