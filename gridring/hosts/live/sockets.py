"""ZeroMQ sockets on the asyncio loop: a bound inbox, and an outbox for each peer.

Neither ever blocks, and both keep only the newest message of each type from each sender.
"""

import asyncio
from collections.abc import Callable
from functools import partial

import zmq
import zmq.backend
from msgspec import structs

from gridring.core.messages.base import KEEPER, OPERATOR, Message
from gridring.core.messages.orders import Answer, RelayedStop, Stop
from gridring.devices.modbus.port_retry import keep_trying
from gridring.hosts.live import wire_format
from gridring.hosts.live.log_limiter import LogLimiter
from gridring.hosts.live.socket_authentication import Authenticator, as_client, held_id

_BATCH = 10_000
_MOST_SOCKETS = 4096
# Bypass pyzmq's wrappers and enums, which cost as much as the calls themselves.
_send, _get = zmq.backend.Socket.send, zmq.backend.Socket.get
_NOW, _EVENTS, _READABLE = int(zmq.DONTWAIT), int(zmq.EVENTS), int(zmq.POLLIN)


def open_socket(kind: int) -> zmq.Socket[bytes]:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
    context.set(zmq.MAX_SOCKETS, _MOST_SOCKETS)  # Takes effect only before the first socket.
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = wire_format.MAX_BYTES
    socket.reconnect_ivl = 25
    socket.reconnect_ivl_max = 100
    # A peer that loses power sends no FIN. Heartbeats detect that, and ZeroMQ reconnects.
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
        guard: Authenticator | None = None,
    ) -> None:
        self._name = name
        self._allows = allows
        self._deliver = deliver
        self._complain = complain
        self._loop = asyncio.get_running_loop()
        self._socket = open_socket(zmq.ROUTER)
        self._routes: dict[str, bytes] = {}
        self._guard = guard
        self._refuse = LogLimiter(complain)
        self._release = guard and guard.protect(self._socket, self._refuse)

    async def bind(self, address: str) -> str:
        """Bind the socket, waiting while `address` is in use, and return the bound host:port."""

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
        """Reply on the connection that last delivered a message from `to`."""
        self.replier(to)(message)

    def replier(self, to: str) -> Callable[[Message], None]:
        """Return a function that replies later on the connection that the sender `to` last used."""
        return partial(self._reply, self._routes.get(to))

    def _reply(self, route: bytes | None, message: Message) -> None:
        if route and not self._socket.closed:
            self._socket.send_multipart(
                (route, wire_format.encode(self._name, message)), zmq.DONTWAIT
            )
            # Sending can consume the edge-triggered signal of incoming messages.
            self._loop.call_soon(self._drain)

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        if self._release:
            self._release()
        self._socket.close()

    def _drain(self) -> None:
        """Read all waiting messages, then deliver only the newest of each type from each sender."""
        socket = self._socket
        if socket.closed:
            return
        newest: dict[tuple[str | bytes, type], tuple[bytes, str, Message]] = {}
        for _ in range(_BATCH):
            if not int(_get(socket, _EVENTS)) & _READABLE:
                break
            route, frame = socket.recv(), socket.recv(0, False)
            if frame.more:
                socket.recv_multipart()
                self._refuse("dropped a malformed message: it has several frames")
            elif taken := self._check(route, frame):
                key = (route, type(taken[1]))
                newest.pop(key, None)
                newest[key] = (route, *taken)
        else:
            self._loop.call_soon(self._drain)
        for route, sender, message in newest.values():
            self._routes[sender] = route
            self._deliver(sender, message)

    def _check(self, route: bytes, frame: zmq.Frame) -> tuple[str, Message] | None:
        try:
            sender, message = wire_format.decode(frame.bytes, self._allows)
        except ValueError as error:
            if isinstance(error, wire_format.FormatError):  # The reply tells the sender our format.
                self._reply(route, Answer("", str(error)))
            cure = "Check what else connects to this port"
            self._refuse(f"dropped a malformed message: {str(error)[:200]}. {cure}")
            return None
        try:
            if self._guard:
                message = self._guard.verified(str(frame.get("User-Id")), sender, message)
            if sender == KEEPER:
                message = self._opened(message)
            if not self._allows(sender, type(message).__name__):
                raise ValueError(f"{sender!r} may not send it here")
        except ValueError as error:
            self._refuse(f"refused a {type(message).__name__}: {str(error)[:200]}")
            return None
        return sender, message

    def _opened(self, relay: Message) -> Message:
        if not isinstance(relay, RelayedStop):
            raise ValueError("a keeper only relays")
        key, data = self._guard.unseal(relay.stop) if self._guard else ("", relay.stop)
        addressee, stop = wire_format.decode(data)
        if addressee != self._name:
            raise ValueError(f"it is for {addressee!r}")
        if not isinstance(stop, Stop):
            raise ValueError("a keeper only relays stops")
        stop = structs.replace(stop, id=held_id(relay.stop))
        return self._guard.verified(key, OPERATOR, stop) if self._guard else stop


class Outbox:
    def __init__(
        self, name: str, address: str, guard: Authenticator | None = None, peer: str = ""
    ) -> None:
        self._name = name
        self._waiting: dict[type, Message] = {}
        self._loop = asyncio.get_running_loop()
        self._socket = open_socket(zmq.DEALER)
        # Queue nothing in ZeroMQ for an absent peer, so a newer message can replace a waiting one.
        self._socket.immediate = 1
        self._socket.sndhwm = 16
        if guard and (key := guard.key_of(peer)):
            as_client(self._socket, guard.secret, key)
        if not guard or guard.key_of(peer):  # A peer whose key is revoked is treated as absent.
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
        self._socket.get(zmq.EVENTS)  # Reading EVENTS rearms the file descriptor.
        self._flush()

    def _flush(self) -> None:
        for kind, message in list(self._waiting.items()):
            try:
                _send(self._socket, wire_format.encode(self._name, message), _NOW)
            except zmq.Again:
                return
            del self._waiting[kind]
