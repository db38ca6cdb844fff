"""Who is calling. Secrets are read at each use, so one that is replaced takes effect at once."""

import hashlib
import hmac
import ipaddress
import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from starlette.exceptions import HTTPException

from surgewatch.errors import InputError
from surgewatch.site.http import HttpSettings, Role
from surgewatch.site.secrets import Secret
from surgewatch.web.rates import Allowance
from surgewatch.web.refusals import too_many

SHORTEST_TOKEN = 16
SESSIONS_OF_A_USER = 100
WRONG_PASSWORDS, SECONDS_FOR_ANOTHER = 10, 6


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role


LOCAL = Caller("local", "operator")
"""Where no user is set up. It may do everything, as whoever is on this machine may with the command line."""
ACCEPTANCES = "/api/v1/acceptances"


def role_to_change(path: str) -> Role:
    """An engineer may also do all that an operator may."""
    return "engineer" if path.startswith(ACCEPTANCES) else "operator"


def is_loopback(host: str) -> bool:
    """
    >>> [is_loopback(host) for host in ("localhost", "127.0.0.2", "::1", "0.0.0.0", "localhost.example.org")]
    [True, True, True, False, False]
    """
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_accounts(settings: HttpSettings) -> None:
    if not settings.users and not is_loopback(settings.host):
        cause = f"{settings.host} is open to other machines, so it needs authentication: add an [http.users.NAME] table"
        raise InputError(f"{cause}, or listen on 127.0.0.1", place="http.listen")
    owners: dict[str, str] = {}
    for name, account in settings.users.items():
        try:
            if account.password:
                account.password.reveal()
            if account.token:
                token, key = account.token.reveal(), "token_file" if account.token_file else "token_env"
                if not _is_fit_token(token):
                    raise InputError(f"a token needs at least {SHORTEST_TOKEN} ASCII characters, no spaces", place=key)
                if owners.setdefault(token, name) != name:
                    raise InputError(f'"{owners[token]}" has the same token; each user needs their own', place=key)
        except InputError as error:
            raise InputError(error.cause, place=f"http.users.{name}.{error.place}") from None


def _is_fit_token(token: str) -> bool:
    return len(token) >= SHORTEST_TOKEN and token.isascii() and " " not in token


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()


def _matches(secret: Secret | None, digest: bytes) -> bool:
    """A secret that cannot be read lets nobody in."""
    try:
        expected = secret.reveal() if secret else None
    except InputError:
        expected = None
    return hmac.compare_digest(_digest(expected or ""), digest) and expected is not None


@dataclass
class _Session:
    user: str
    password: bytes
    """A digest. The session ends when the password changes."""
    used: float


class Gate:
    """Methods that compare a secret may read files, so call them off the event loop."""

    def __init__(self, settings: Callable[[], HttpSettings]) -> None:
        self.settings = settings
        # A reload does not move the socket, so what counts is the address at the start.
        self.exposed = not is_loopback(settings().host)
        # Browsers do not keep the cookies of different ports apart.
        self.cookie = f"surgewatch_{settings().port}"
        self._sessions: OrderedDict[bytes, _Session] = OrderedDict()
        self._lock = threading.Lock()
        self._attempts = Allowance(1 / SECONDS_FOR_ANOTHER, WRONG_PASSWORDS)

    @property
    def is_open(self) -> bool:
        return not self.exposed and not self.settings().users

    def identify(self, authorization: str | None, session: str | None) -> Caller | None:
        scheme, _, token = (authorization or "").partition(" ")
        if scheme.lower() != "bearer":
            return self._by_session(_digest(session)) if session else None
        token, users = token.strip(), self.settings().users
        found = [Caller(name, user.role) for name, user in users.items() if _matches(user.token, _digest(token))]
        return found[0] if found and _is_fit_token(token) else None

    def _by_session(self, key: bytes) -> Caller | None:
        settings, now = self.settings(), time.monotonic()
        with self._lock:
            if (session := self._sessions.pop(key, None)) is None:
                return None
            account = settings.users.get(session.user)
            if not account or now - session.used > settings.session_lasts:
                return None
            session.used, self._sessions[key] = now, session
        return Caller(session.user, account.role) if _matches(account.password, session.password) else None

    def sign_in(self, user: str, password: str, client: str) -> tuple[Caller, str]:
        """The caller and the value of their cookie."""
        if not self._attempts.take(client):
            raise too_many("Too many wrong passwords. Wait a few seconds.", SECONDS_FOR_ANOTHER)
        account, digest = self.settings().users.get(user), _digest(password)
        if not _matches(account.password if account else None, digest) or account is None:
            raise HTTPException(401, "The name or the password is wrong.")
        self._attempts.give_back(client)
        session = secrets.token_urlsafe(32)
        with self._lock:
            self._sessions[_digest(session)] = _Session(user, digest, time.monotonic())
            for key in [key for key, held in self._sessions.items() if held.user == user][:-SESSIONS_OF_A_USER]:
                del self._sessions[key]
        return Caller(user, account.role), session

    def sign_out(self, session: str) -> None:
        with self._lock:
            self._sessions.pop(_digest(session), None)
