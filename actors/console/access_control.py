"""The console's logins, sessions and checks on each request."""

import asyncio
import hashlib
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from aiohttp import BasicAuth, web

from actors.console.settings import ConsoleSettings
from gridring.core.errors import InputError
from gridring.hosts.access import passwords
from gridring.hosts.access.keyring import Keyring, read_keyring

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_SESSION_S = 12 * 3600
_MOST_SESSIONS = 1000
_MOST_WAITING = 8
_AFTER_FAILURE_S = 0.5
_OPEN = ("/", "/healthz", "/readyz", "/api/login", "/api/logout")
"""The paths that need no login. Like the static files, they reveal nothing about the site."""


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


class AccessControl:
    def __init__(self, settings: ConsoleSettings, complain: Callable[[str], None]) -> None:
        host, _, port = settings.address.rpartition(":")
        self._logins = settings.logins
        self._complain = complain
        self._keys = settings.directory.keys
        self._keyring = Keyring(format=1)
        # A local proxy need not identify itself, so loopback alone proves nothing.
        self._is_open = _is_loopback(host) and not settings.has_operators
        self._hosts = {"localhost", host, *(name.lower() for name in settings.hosts)} - {"0.0.0.0"}
        self._cookie = f"gridring-{port}"
        self._sessions: dict[bytes, tuple[str, float, int]] = {}
        """By login session: the operator, the expiry time, and the operator's revocation count."""
        self._turn, self._waiting = asyncio.Lock(), 0

    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        authority = request.headers.get("Host", "").lower()
        name, port = authority.partition(":")[::2]
        reached = request.get_extra_info("sockname", ("",))[0]
        # Block DNS rebinding: a foreign page cannot hide its own name in the Host header.
        if (name not in self._hosts and name != reached) or (port and not port.isdigit()):
            raise web.HTTPForbidden(text="This host name is not allowed. See console.hosts.")
        origin = request.headers.get("Origin")
        is_foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        is_foreign |= origin not in (None, f"http://{authority}", f"https://{authority}")
        if is_foreign and (request.method, request.path) != ("GET", "/"):
            raise web.HTTPForbidden(text="The console refuses cross-site requests.")
        if request.method == "POST" and request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="Send JSON, as application/json.")
        if request.path not in _OPEN and not request.path.startswith("/static/"):
            is_proxied = "X-Forwarded-For" in request.headers or "Forwarded" in request.headers
            may_read = self._is_open and _is_loopback(name) and not is_proxied
            if not await self.operator(request) and (request.method == "POST" or not may_read):
                raise web.HTTPUnauthorized(text="Log in first.")
        return await handler(request)

    async def operator(self, request: web.Request) -> str | None:
        header = request.headers.get("Authorization")
        key = _key(header or request.cookies.get(self._cookie, ""))
        name, ends_s, times = self._sessions.get(key, (None, 0.0, 0))
        if name and time.monotonic() < ends_s and times == self._times_revoked(name):
            return name
        if not header:
            return None
        try:
            login = BasicAuth.decode(header, "utf-8")
        except ValueError:
            raise web.HTTPUnauthorized(text="Use Basic authentication.") from None
        await self._admit(request, login.login, login.password, key)
        return str(login.login)

    async def log_in(self, request: web.Request, name: str, password: str) -> web.Response:
        token = secrets.token_urlsafe()
        await self._admit(request, name, password, _key(token))
        response = web.json_response({"operator": name})
        is_secure = request.headers.get("Origin", request.scheme).startswith("https")
        response.set_cookie(self._cookie, token, httponly=True, samesite="Strict", secure=is_secure)
        return response

    def log_out(self, request: web.Request) -> None:
        self._sessions.pop(_key(request.cookies.get(self._cookie, "")), None)

    def _times_revoked(self, name: str) -> int:
        if self._keys:
            with suppress(InputError):  # The supervisor reports a damaged file.
                self._keyring = read_keyring(Path(self._keys))
        return [*self._keyring.revoked.values()].count(name)

    async def _admit(self, request: web.Request, name: str, password: str, key: bytes) -> None:
        """Check a password and open a session. Checks run one at a time, to slow guessing."""
        if self._waiting >= _MOST_WAITING:
            raise web.HTTPTooManyRequests(text="Too many logins at once. Try again in a moment.")
        self._waiting += 1
        try:
            async with self._turn:
                times = self._times_revoked(name)
                digest = None if self._keyring.bars(name) else self._logins.get(name)
                if not await asyncio.to_thread(passwords.matches, password, digest):
                    self._complain(f"refused a login from {request.remote}")
                    await asyncio.sleep(_AFTER_FAILURE_S)
                    cure = (
                        "" if self._logins else " The site has no operators: see gridring password."
                    )
                    raise web.HTTPUnauthorized(text=f"That name or password is wrong.{cure}")
        finally:
            self._waiting -= 1
        if len(self._sessions) >= _MOST_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        self._sessions[key] = name, time.monotonic() + _SESSION_S, times


def _key(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()
