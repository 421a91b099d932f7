"""ZeroMQ on the asyncio loop: an inbox that is bound, and an outbox for each peer.

Neither ever blocks, and both keep only the newest message of each type from each sender.
"""

import asyncio
import math
import time
from collections.abc import Callable, Collection, Mapping

import zmq

from actors.devices.listening import keep_trying
from actors.messages import Message
from actors.runtime.live import wire

_BATCH = 10_000
_COMPLAINT_INTERVAL_S = 10.0


def open_socket(kind: int) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.maxmsgsize = wire.MAX_BYTES
    socket.reconnect_ivl = 25
    socket.reconnect_ivl_max = 100
    # A peer that loses power sends no FIN. These notice, and make a new connection.
    socket.heartbeat_ivl = 500
    socket.heartbeat_timeout = 2000
    socket.connect_timeout = 1000
    return socket


class Inbox:
    def __init__(
        self,
        name: str,
        accepts: Mapping[str, Collection[str]],
        deliver: Callable[[str, Message], None],
        complain: Callable[[str], None],
    ) -> None:
        self._name = name
        self._accepts = accepts
        self._deliver = deliver
        self._complain = complain
        self._loop = asyncio.get_running_loop()
        self._socket = open_socket(zmq.ROUTER)
        self._routes: dict[str, bytes] = {}
        self._complained_at_s = -math.inf
        self._dropped = 0

    async def bind(self, address: str) -> None:
        """Wait for the address, saying so once if it is taken."""

        async def listen() -> bool:
            try:
                self._socket.bind(f"tcp://{address}")
            except zmq.ZMQError as error:
                raise OSError(error.errno, error.strerror) from None
            return True

        await keep_trying(address, listen, self._complain)

    def open(self) -> None:
        self._loop.add_reader(self._socket.fileno(), self._drain)
        self._loop.call_soon(self._drain)

    def answer(self, to: str, message: Message) -> None:
        """Reply on the connection by which `to` last spoke."""
        if to in self._routes and not self._socket.closed:
            frames = (self._routes[to], wire.encode(self._name, message))
            self._socket.send_multipart(frames, zmq.DONTWAIT)
            # Sending can swallow the edge that announces incoming messages.
            self._loop.call_soon(self._drain)

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()

    def _drain(self) -> None:
        """Empty the socket before acting, so that a backlog shrinks to its newest values."""
        socket = self._socket
        if socket.closed:
            return
        newest: dict[tuple[str | bytes, type], tuple[bytes, str, Message]] = {}
        for _ in range(_BATCH):
            try:
                route, *frames = socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                break
            if taken := self._check(frames):
                key = (route, type(taken[1]))
                newest.pop(key, None)
                newest[key] = (route, *taken)
        else:
            self._loop.call_soon(self._drain)
        for route, sender, message in newest.values():
            self._routes[sender] = route
            self._deliver(sender, message)

    def _check(self, frames: list[bytes]) -> tuple[str, Message] | None:
        try:
            if len(frames) != 1:
                raise ValueError(f"it has {len(frames)} frames")
            sender, message = wire.decode(frames[0])
            if type(message).__name__ not in self._accepts.get(sender, ()):
                raise ValueError(f"{sender!r} may not send {type(message).__name__} here")
        except ValueError as error:
            self._drop(str(error))
            return None
        return sender, message

    def _drop(self, why: str) -> None:
        self._dropped += 1
        if time.monotonic() - self._complained_at_s >= _COMPLAINT_INTERVAL_S:
            self._complained_at_s = time.monotonic()
            self._complain(
                f"dropped a malformed message ({self._dropped} so far): {why[:200]}. "
                "Check what else connects to this port"
            )


class Outbox:
    def __init__(self, name: str, address: str) -> None:
        self._name = name
        self._waiting: dict[type, Message] = {}
        self._loop = asyncio.get_running_loop()
        self._socket = open_socket(zmq.DEALER)
        # Queue nothing inside ZeroMQ for a peer that is away: what waits here can be replaced.
        self._socket.immediate = 1
        self._socket.sndhwm = 16
        self._socket.connect(f"tcp://{address}")
        self._loop.add_reader(self._socket.fileno(), self._on_change)

    def send(self, message: Message) -> None:
        self._waiting.pop(type(message), None)
        self._waiting[type(message)] = message
        self._flush()

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()

    def _on_change(self) -> None:
        self._socket.get(zmq.EVENTS)  # Reading this is what rearms the descriptor.
        self._flush()

    def _flush(self) -> None:
        for kind, message in list(self._waiting.items()):
            try:
                self._socket.send(wire.encode(self._name, message), zmq.DONTWAIT)
            except zmq.Again:
                return
            del self._waiting[kind]
