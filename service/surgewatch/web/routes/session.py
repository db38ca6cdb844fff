"""Signing a browser in and out."""

from fastapi import APIRouter, Request, Response

from surgewatch.web.access import Caller
from surgewatch.web.context import Context, Service, encode, respond
from surgewatch.web.guard import SESSION, client_of
from surgewatch.web.schemas.status import Credentials, Session

router = APIRouter(prefix=SESSION, tags=["session"])


def _describe(service: Context, caller: Caller | None) -> Response:
    user, role = (caller.name, caller.role) if caller else (None, None)
    return respond(encode({"user": user, "role": role, "needs_sign_in": not service.gate.is_open}))


@router.get("", response_model=Session)
async def who_am_i(service: Service, request: Request) -> Response:
    """The caller's name and role."""
    return _describe(service, request.state.caller)


@router.post("", response_model=Session)
async def sign_in(service: Service, request: Request, body: Credentials) -> Response:
    """Sets the session cookie."""
    gate, client = service.gate, client_of(request)
    caller, session = await service.workers.urgent(lambda: gate.sign_in(body.user, body.password, client))
    response = _describe(service, caller)
    # Behind a proxy that ends TLS, only the browser knows that the page is https.
    secure = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(gate.cookie, session, httponly=True, samesite="strict", secure=secure)
    return response


@router.delete("", response_model=Session)
async def sign_out(service: Service, request: Request) -> Response:
    """Ends the caller's own session."""
    service.gate.sign_out(request.cookies.get(service.gate.cookie, ""))
    response = _describe(service, None)
    response.delete_cookie(service.gate.cookie)
    return response
