"""An OCPP client connection to the billing backend on behalf of one charger, reopened if lost."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable
from random import uniform
from urllib.parse import quote

from websockets import ConnectionClosed, InvalidStatus, Subprotocol, WebSocketException
from websockets.asyncio.client import connect

from gridring.core import tls
from gridring.core.chargers import Backend
from gridring.devices.ocpp.calls import CLOSED, TIMEOUT, CallError, Payload
from gridring.devices.ocpp.rpc import MOST_BYTES, RpcPeer, Tap

_OPEN_S = 5.0
_ANSWER_S = 30.0
_FIRST_RETRY_S, _LAST_RETRY_S = 0.5, 10.0
_PING_S = 20
_LASTED_S = 10.0


class BackendDownError(Exception):
    """The backend did not answer. It may or may not have received the call."""


def tls_context(backend: Backend) -> ssl.SSLContext | None:
    is_secure = backend.url.startswith("wss:")
    return tls.client_context(backend.authority) if is_secure else None


class BackendConnection:
    def __init__(
        self,
        name: str,
        backend: Backend,
        context: ssl.SSLContext | None,
        handle: Callable[[str, Payload], Awaitable[Payload]],
        tap: Tap | None,
    ) -> None:
        self.peer: RpcPeer | None = None
        self.trouble: str | None = None
        """Why the connection is down, as a phrase to follow the words "the backend"."""
        self.on_change: Callable[[], None] = lambda: None
        self.version, self.authorization = "1.6", ""
        self._url = f"{backend.url.rstrip('/')}/{quote(name, safe=':*=+@')}"
        self._context, self._handle, self._tap = context, handle, tap
        self._abort: Callable[[], None] = lambda: None

    def hang_up(self) -> None:
        """Drop the connection. `run` then reconnects."""
        self._abort()

    async def call(self, action: str, payload: Payload, call_id: str = "") -> Payload:
        """Call the backend and return its answer. Raises BackendDownError or CallError."""
        if not (peer := self.peer):
            raise BackendDownError
        try:
            return await peer.call(action, payload, _ANSWER_S, call_id)
        except ConnectionClosed:
            raise BackendDownError from None
        except CallError as error:
            if error.code not in (TIMEOUT, CLOSED):
                raise
            if peer is self.peer:
                self._abort()
            raise BackendDownError from None

    async def run(self, while_up: Callable[[], Awaitable[None]]) -> None:
        """Stay connected until cancelled, and run `while_up` during each connection."""
        loop, retry_s = asyncio.get_running_loop(), _FIRST_RETRY_S
        while True:
            began_s = loop.time()
            try:
                await self._connect(while_up)
                self.trouble = "has closed the connection"
            except InvalidStatus as error:
                self.trouble = f"refuses it with HTTP {error.response.status_code}"
            except ssl.SSLError as error:
                self.trouble = f"fails TLS: {getattr(error, 'verify_message', error.reason)}"
            except (OSError, WebSocketException):
                self.trouble = "cannot be reached"
            self.on_change()
            if loop.time() - began_s > _LASTED_S:
                retry_s = _FIRST_RETRY_S
            await asyncio.sleep(uniform(0.5, 1) * retry_s)  # Jitter spreads out reconnections.
            retry_s = min(2 * retry_s, _LAST_RETRY_S)

    async def _connect(self, while_up: Callable[[], Awaitable[None]]) -> None:
        async def beside() -> None:
            try:
                await while_up()
            except BackendDownError:
                socket.transport.abort()

        socket = await connect(
            self._url,
            subprotocols=[Subprotocol(f"ocpp{self.version}")],
            additional_headers={"Authorization": self.authorization} if self.authorization else {},
            ssl=self._context,
            proxy=None,
            compression=None,
            max_size=MOST_BYTES,
            open_timeout=_OPEN_S,
            ping_interval=_PING_S,
            ping_timeout=_PING_S,
        )
        self.peer = peer = RpcPeer(socket, self._handle, lambda: None, self._tap)
        self.trouble, self._abort = None, socket.transport.abort
        try:
            async with asyncio.TaskGroup() as group:
                working = group.create_task(beside())
                await peer.listen()
                self.peer = None
                # Allow time to record an answer just received, or its call would be repeated.
                await asyncio.wait([working], timeout=0.1)
                working.cancel()
        finally:
            self.peer = None
            socket.transport.abort()
