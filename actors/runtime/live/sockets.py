"""ZeroMQ on the asyncio loop: an inbox that is bound, and an outbox for each peer.

Neither ever blocks, and both keep only the newest message of each type from each sender.
"""

import asyncio
import math
import time
from collections.abc import Callable
from functools import partial

import zmq

from actors.devices.listening import keep_trying
from actors.messages import KEEPER, Message, Relay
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
        allows: Callable[[str, str], bool],
        deliver: Callable[[str, Message], None],
        complain: Callable[[str], None],
    ) -> None:
        self._name = name
        self._allows = allows
        self._deliver = deliver
        self._complain = complain
        self._loop = asyncio.get_running_loop()
        self._socket = open_socket(zmq.ROUTER)
        self._routes: dict[str, bytes] = {}
        self._complained_at_s = -math.inf
        self._dropped = 0

    async def bind(self, address: str) -> str:
        """Wait for the address, saying so once if it is taken. Gives it with its port."""

        async def listen() -> bool:
            try:
                self._socket.bind(f"tcp://{address}")
            except zmq.ZMQError as error:
                raise OSError(error.errno, error.strerror) from None
            return True

        await keep_trying(address, listen, self._complain)
        return self._socket.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://")

    def open(self) -> None:
        self._loop.add_reader(self._socket.fileno(), self._drain)
        self._loop.call_soon(self._drain)

    def answer(self, to: str, message: Message) -> None:
        """Reply on the connection by which `to` last spoke."""
        self.replier(to)(message)

    def replier(self, to: str) -> Callable[[Message], None]:
        """For a reply that comes later, when another of the same name may have spoken."""
        return partial(self._reply, self._routes.get(to))

    def _reply(self, route: bytes | None, message: Message) -> None:
        if route and not self._socket.closed:
            self._socket.send_multipart((route, wire.encode(self._name, message)), zmq.DONTWAIT)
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
            if sender == KEEPER:
                message = _opened(message)
            if not self._allows(sender, type(message).__name__):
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


def _opened(relay: Message) -> Message:
    if not isinstance(relay, Relay):
        raise ValueError("a keeper only relays")
    return wire.decode(relay.stop)[1]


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
