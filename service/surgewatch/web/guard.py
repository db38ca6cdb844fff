"""What every request passes before it reaches a route, so that a new route is closed without anyone asking."""

import asyncio
import ipaddress
import logging
import re
import socket
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from surgewatch.web.access import LOCAL, Caller, Gate, is_loopback, role_to_change
from surgewatch.web.rates import Allowance
from surgewatch.web.refusals import refusal, too_many
from surgewatch.web.workers import Workers

logger = logging.getLogger(__name__)

LARGEST_BODY = 256 * 1024
LONGEST_TARGET = 8192
DEEPEST_NESTING = 16
BODY_PATIENCE = 10.0
REQUESTS_A_SECOND, BURST = 500, 5000
SESSION = "/api/v1/session"
PROBES = ("/healthz", "/readyz")
READING = ("GET", "HEAD")
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_public(path: str) -> bool:
    """The page's files hold nothing of the site, and are needed to sign in."""
    return path in ("/", *PROBES) or path.startswith("/static/")


def client_of(request: Request) -> str:
    return request.client.host if request.client else ""


class Guard:
    def __init__(self, app: ASGIApp, gate: Gate, workers: Workers) -> None:
        self._app, self._gate, self._workers = app, gate, workers
        self._requests = Allowance(REQUESTS_A_SECOND, BURST)
        machine = socket.gethostname().lower()
        self._own_names = {gate.settings().host.lower(), machine, machine.partition(".")[0]}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        request, started = Request(scope, receive), False

        async def send_with_headers(message: Message) -> None:
            nonlocal started
            if message["type"] == "http.response.start":
                started, headers = True, MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            self._check_envelope(request)
            request.state.caller = await self._admit(request)
            await self._app(scope, await _with_checked_body(request), send_with_headers)
        except ClientDisconnect:
            return
        except Exception as error:
            if not isinstance(error, HTTPException):
                logger.exception("A request for %r failed", scope["path"][:200])
            if not started:
                await refusal(error)(scope, receive, send_with_headers)

    def _check_envelope(self, request: Request) -> None:
        path = request.scope["path"]
        if path not in PROBES and not self._requests.take(client_of(request)):
            raise too_many(f"More than {REQUESTS_A_SECOND} requests a second from one address.")
        if len(path) + len(request.scope["query_string"]) > LONGEST_TARGET:
            raise HTTPException(414, f"The address is longer than {LONGEST_TARGET} characters.")
        if not self._is_own_host(request.headers.get("host", "localhost")):
            raise HTTPException(400, "The service does not answer to this host name. Add it to http.hosts.")
        follows_a_link = request.method in READING and is_public(path)
        if not follows_a_link and _is_cross_site(request):
            raise HTTPException(403, "A request from another site is refused.")

    def _is_own_host(self, header: str) -> bool:
        """A foreign name that resolves to this machine would make the page of a stranger same-origin."""
        match = re.fullmatch(r"(\[[0-9a-f:.]+\]|[a-z0-9._-]+?)\.?(?::[0-9]{1,5})?", header.lower())
        if match is None:
            return False
        name = match[1].strip("[]")
        if is_loopback(name) or match[1] in self._gate.settings().hosts:
            return True
        return self._gate.exposed and (name in self._own_names or _is_address(name))

    async def _admit(self, request: Request) -> Caller | None:
        gate, path, reads = self._gate, request.scope["path"], request.method in READING
        if gate.is_open:
            return LOCAL
        if reads and is_public(path):
            return None
        credentials = request.headers.get("authorization"), request.cookies.get(gate.cookie)
        caller = await self._workers.urgent(lambda: gate.identify(*credentials)) if any(credentials) else None
        if path == SESSION:
            return caller
        if caller is None:
            raise HTTPException(401, "Sign in, or send a bearer token.", {"WWW-Authenticate": "Bearer"})
        if not reads and caller.role not in ("engineer", role_to_change(path)):
            raise HTTPException(403, f"This needs the {role_to_change(path)} role.")
        return caller


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _is_cross_site(request: Request) -> bool:
    """Browsers say where a request comes from. Scripts say nothing, and carry no ambient authority."""
    headers = request.headers
    if (site := headers.get("sec-fetch-site")) and site not in ("same-origin", "none"):
        return True
    source = headers.get("origin") or (headers.get("referer") if request.method not in READING else None)
    if source is None or site == "same-origin":
        return False
    try:
        return urlsplit(source).netloc.lower() != headers.get("host", "").lower()
    except ValueError:
        return True


async def _with_checked_body(request: Request) -> Receive:
    too_large = HTTPException(413, f"The body is larger than {LARGEST_BODY // 1024} KiB.", {"Connection": "close"})
    if int(request.headers.get("content-length", 0)) > LARGEST_BODY:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_PATIENCE):
            async for chunk in request.stream():
                body += chunk
                if len(body) > LARGEST_BODY:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, "The body did not arrive in time.", {"Connection": "close"}) from None
    if nests_deeper(bytes(body), DEEPEST_NESTING):
        raise HTTPException(422, f"The body is nested deeper than {DEEPEST_NESTING} levels.")
    # Every body is JSON, also when `curl -d` calls it a form.
    MutableHeaders(scope=request.scope)["content-type"] = "application/json"
    unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def receive() -> Message:
        return unread.pop() if unread else await request.receive()

    return receive


def nests_deeper(body: bytes, deepest: int) -> bool:
    r"""
    >>> nests_deeper(b'{"a": [[1]]}', 2), nests_deeper(b'{"a": "\\"[[[", "b": []}', 2)
    (True, False)
    """
    outside_strings = b"".join(body.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    depth = 0
    for bracket in re.sub(rb"[^][{}]+", b"", outside_strings):
        depth += 1 if bracket in b"[{" else -1
        if depth > deepest:
            return True
    return False
