"""Decides which chargers may connect to a parking area's OCPP server, and logs refusals."""

import hashlib
import hmac
import ssl
import time
from base64 import b64decode
from collections import Counter
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote

from websockets import NegotiationError, Request, Response, Subprotocol
from websockets.asyncio.server import ServerConnection

from gridring.core import tls
from gridring.core.chargers import HASHED, CentralSystem
from gridring.devices.ocpp.calls import VERSIONS

_AGAIN_S = 60.0
"""The interval at which a repeated refusal is logged again, with its count."""
_MOST_STRANGERS = 20
"""The maximum number of refusals of unknown chargers that are logged every `_AGAIN_S` seconds."""


class Admission:
    def __init__(self, system: CentralSystem, log: Callable[[str], None]) -> None:
        self._system = system
        self._log = log
        self._refused = Counter[str]()
        self._logged: set[str] = set()
        self._strangers, self._unlogged, self._since_s = 0, 0, time.monotonic()

    def check(self, socket: ServerConnection, request: Request) -> Response | None:
        name = charger_name(request)
        if not (station := self._system.stations.get(name)):
            self.refuse(f"{name[:50]!r}, which is not in the topology")
            return socket.respond(HTTPStatus.NOT_FOUND, "No such charger.\n")
        if not _proves(request.headers.get_all("Authorization"), name, station.password):
            self.refuse(f"{name}, which gave a wrong password or none", is_known=True)
            response = socket.respond(HTTPStatus.UNAUTHORIZED, "Wrong password.\n")
            response.headers["WWW-Authenticate"] = 'Basic realm="ocpp"'
            return response
        return None

    def choose(self, _: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
        """Pick the newest OCPP version that the charger offers, or None if it offers none."""
        for version in VERSIONS:
            if (protocol := Subprotocol(f"ocpp{version}")) in offered:
                return protocol
        if offered:
            raise NegotiationError(f"it offers only {', '.join(offered)[:60]!r}")
        return None

    def connection_class(self) -> type[ServerConnection]:
        """Return a WebSocket connection class that logs failed handshakes."""
        admission = self

        class Watched(ServerConnection):
            has_spoken = False

            def data_received(self, data: bytes) -> None:
                self.has_spoken = True
                super().data_received(data)

            async def handshake(self, *args: Any, **options: Any) -> None:
                try:
                    await super().handshake(*args, **options)
                finally:
                    if self.has_spoken:  # A client that sent nothing only probed the port.
                        admission._note_handshake(self)

        return Watched

    def tls_context(self) -> ssl.SSLContext | None:
        if not self._system.certificate:
            return None
        refuse = self.refuse

        class Watched(ssl.SSLObject):
            def do_handshake(self) -> None:
                try:
                    super().do_handshake()
                except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
                    raise
                except ssl.SSLError as error:
                    refuse(f"(name unknown), whose TLS handshake failed: {error.reason}")
                    raise

        context = tls.server_context(self._system.certificate, self._system.key)
        context.sslobject_class = Watched
        return context

    def refuse(self, whom: str, *, is_known: bool = False) -> None:
        if (now_s := time.monotonic()) - self._since_s >= _AGAIN_S:
            if self._unlogged:
                self._log(f"refused {self._unlogged:,} more connections from unknown chargers")
            self._refused = Counter({it: self._refused[it] for it in self._logged})
            self._logged, self._strangers, self._unlogged, self._since_s = set(), 0, 0, now_s
        if whom not in self._logged and not is_known and self._strangers >= _MOST_STRANGERS:
            self._unlogged += 1
            return
        self._refused[whom] += 1
        if whom not in self._logged:
            self._logged.add(whom)
            self._strangers += not is_known
            times = f" ({count:,} times so far)" if (count := self._refused[whom]) > 1 else ""
            self._log(f"refused the charger {whom}{times}")

    def _note_handshake(self, socket: ServerConnection) -> None:
        error, request = socket.protocol.handshake_exc, socket.request
        if error and request:
            name = charger_name(request)
            self.refuse(f"{name}: {str(error)[:100]}", is_known=name in self._system.stations)
        elif not request:
            host = (socket.remote_address or ("?",))[0]
            self.refuse(f"at {host}, which spoke no plain HTTP. Check ws:// against wss://")


def charger_name(request: Request) -> str:
    return unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])


def _proves(headers: list[str], name: str, password: str) -> bool:
    """Check HTTP Basic credentials. The user name is the charger's id, which may have a colon."""
    if not password:
        return True
    scheme, _, token = (headers[0] if len(headers) == 1 else "").partition(" ")
    try:
        proof = b64decode(token, validate=True)
    except ValueError:
        return False
    user = f"{name}:".encode()
    digest = password.removeprefix(HASHED)
    if digest == password:
        digest = hashlib.sha256(password.encode()).hexdigest()
    is_right = hmac.compare_digest(hashlib.sha256(proof[len(user) :]).hexdigest(), digest)
    return is_right and scheme.lower() == "basic" and proof.startswith(user)
