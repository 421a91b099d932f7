"""The server that an area's chargers connect to, at `<any path>/<id>`."""

import asyncio
import hashlib
import hmac
import logging
import math
import ssl
from base64 import b64decode
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Literal
from urllib.parse import unquote

from websockets import Request, Response, Subprotocol
from websockets.asyncio.server import ServerConnection, serve

from actors.devices.charging import HASHED, CentralSystem, Command, Event, News, Offline
from actors.devices.listening import keep_trying
from actors.devices.ocpp.link import Link
from actors.devices.ocpp.rpc import VERSIONS

_MAX_BYTES = 1 << 16
_PING_S = 10
_COMPLAINT_INTERVAL_S = 10.0

logging.getLogger("websockets").setLevel(logging.CRITICAL)


class Central:
    def __init__(
        self,
        system: CentralSystem,
        utc: Callable[[], float],
        log: Callable[[Literal["warning", "error"], str], None],
    ) -> None:
        self._system = system
        self._utc = utc
        self._log = log
        self._news = News()
        self._links: dict[str, Link] = {}
        self._places = {
            point: (name, number)
            for name, station in system.stations.items()
            for number, point in enumerate(station.points, 1)
        }
        self._refused, self._complained_at_s = 0, -math.inf

    def news(self) -> Iterable[Event]:
        return self._news.take()

    def steer(self, point: str, command: Command) -> None:
        name, number = self._places[point]
        if link := self._links.get(name):
            link.steer(number, command)

    async def flush(self) -> None:
        for link in list(self._links.values()):
            await link.idle.wait()

    async def serve(self) -> None:
        """Until it is cancelled."""
        system, context = self._system, None
        if system.certificate:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            context.load_cert_chain(system.certificate, system.key, password="")
        host, _, port = system.address.rpartition(":")
        server = await keep_trying(
            system.address,
            lambda: serve(
                self._attend,
                host,
                int(port),
                ssl=context,
                process_request=self._admit,
                subprotocols=[Subprotocol(f"ocpp{version}") for version in VERSIONS],
                compression=None,
                max_size=_MAX_BYTES,
                ping_interval=_PING_S,
                ping_timeout=_PING_S,
                close_timeout=1,
                backlog=1024,
            ),
            lambda text: self._log("error", text),
        )
        await server.serve_forever()

    def _admit(self, socket: ServerConnection, request: Request) -> Response | None:
        name = _name(request)
        if not (station := self._system.stations.get(name)):
            self._complain(f"{name[:50]!r}, which is not in the topology")
            return socket.respond(HTTPStatus.NOT_FOUND, "No such charger.\n")
        if not _proves(request.headers.get_all("Authorization"), name, station.password):
            self._complain(f"{name}, which gave a wrong password or none")
            response = socket.respond(HTTPStatus.UNAUTHORIZED, "Wrong password.\n")
            response.headers["WWW-Authenticate"] = 'Basic realm="ocpp"'
            return response
        return None

    async def _attend(self, socket: ServerConnection) -> None:
        """A charger that lost its link may be back before the old one is known to be dead."""
        assert socket.request
        name, system = _name(socket.request), self._system
        if old := self._links.get(name):
            old.socket.transport.abort()
            self._lose(name)
        station = system.stations[name]
        link = self._links[name] = Link(socket, station, system.report_s, self._news.add, self._utc)
        try:
            await link.run()
        finally:
            if self._links.get(name) is link:
                self._lose(name)

    def _lose(self, name: str) -> None:
        del self._links[name]
        for point in self._system.stations[name].points:
            self._news.add(Offline(point))

    def _complain(self, whom: str) -> None:
        self._refused, now_s = self._refused + 1, asyncio.get_running_loop().time()
        if now_s - self._complained_at_s >= _COMPLAINT_INTERVAL_S:
            self._complained_at_s = now_s
            self._log("warning", f"refused the charger {whom} ({self._refused} refusals so far)")


def _name(request: Request) -> str:
    return unquote(request.path.partition("?")[0].rpartition("/")[2])


def _proves(headers: list[str], name: str, password: str) -> bool:
    """By HTTP Basic authentication, with the charger's id as the user."""
    scheme, _, token = (headers[0] if len(headers) == 1 else "").partition(" ")
    try:
        user, _, given = b64decode(token, validate=True).partition(b":")
    except ValueError:
        return False
    digest = password.removeprefix(HASHED)
    if digest == password:
        digest = hashlib.sha256(password.encode()).hexdigest()
    is_right = hmac.compare_digest(hashlib.sha256(given).hexdigest(), digest)
    return is_right and scheme.lower() == "basic" and user == name.encode()
