"""CURVE authentication of ZeroMQ sockets: who may connect, and which sender names a key may use."""

import asyncio
import zlib
from collections.abc import Callable, Mapping
from itertools import count
from typing import ClassVar

import zmq
from msgspec import structs
from zmq.utils import z85

from gridring.core.messages.base import KEEPER, OPERATOR, Message
from gridring.core.messages.orders import HoldStops, Order
from gridring.core.messages.status import StatusQuery
from gridring.hosts.access.keyring import CONSOLE, Keyring

Socket = zmq.Socket[bytes]
Complain = Callable[[str], None]

_KEY_BYTES = 40


def as_client(socket: Socket, secret: str, server_key: str) -> None:
    socket.curve_secretkey, socket.curve_publickey = (
        secret.encode(),
        zmq.curve_public(secret.encode()),
    )
    socket.curve_serverkey = server_key.encode()


def seal(data: bytes, secret: str, reader_key: str) -> bytes:
    """Encrypt data for `reader_key`, so that a node that relays it cannot forge or alter it."""
    return zmq.curve_public(secret.encode()) + _box(data, secret, reader_key, opens=False)


def held_id(stop: bytes) -> str:
    """Return an id for an encrypted stop order, made from checksums of its bytes."""
    return f"held {zlib.crc32(stop):08x}{zlib.adler32(stop):08x}"


def _box(data: bytes, secret: str, other_key: str, *, opens: bool) -> bytes:
    # Imported here because few processes need PyNaCl.
    from nacl.exceptions import CryptoError
    from nacl.public import Box, PrivateKey, PublicKey

    own, other = map(z85.decode, (secret, other_key))
    try:
        box = Box(PrivateKey(own), PublicKey(other))
        return bytes(box.decrypt(data) if opens else box.encrypt(data))
    except CryptoError:
        raise ValueError("its seal is broken") from None


def watch(socket: Socket, take: Callable[[list[bytes]], None]) -> None:

    def drain() -> None:
        while not socket.closed and int(socket.get(zmq.EVENTS)) & zmq.POLLIN:
            take(socket.recv_multipart())

    asyncio.get_running_loop().add_reader(socket.fileno(), drain)
    drain()


def unwatch(socket: Socket) -> None:
    asyncio.get_running_loop().remove_reader(socket.fileno())
    socket.close(0)


_door_numbers = count()
"""A counter of socket ids. None is reused, as ZeroMQ frees a closed socket's endpoint late."""


class Authenticator:
    """A node's check of incoming connections and message senders against the site's public keys."""

    _doors: ClassVar[dict[bytes, tuple["Authenticator", Complain]]] = {}
    _zap: ClassVar[Socket | None] = None
    """The socket that answers ZeroMQ's authentication requests. A process can have only one."""

    def __init__(self, secret: str, keyring: Keyring, homes: Mapping[str, str]) -> None:
        self.secret = secret
        self.keyring = keyring
        self.homes = homes

    def key_of(self, actor: str) -> str | None:
        return self.keyring.nodes.get(self.homes.get(actor, ""))

    def protect(self, socket: Socket, complain: Complain) -> Callable[[], None]:
        """Enable CURVE authentication on an unbound socket. Return a function to call on close."""
        door = socket.zap_domain = str(next(_door_numbers)).encode()
        socket.curve_server, socket.curve_secretkey = True, self.secret.encode()
        socket.zap_enforce_domain = True
        Authenticator._doors[door] = self, complain
        if not Authenticator._zap:
            zap = Authenticator._zap = socket.context.socket(zmq.REP)
            zap.bind("inproc://zeromq.zap.01")
            watch(zap, lambda request: zap.send_multipart(Authenticator._admit(request)))
        monitor = socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL,
            f"inproc://{door.decode()}",
        )
        watch(
            monitor,
            lambda _: complain(
                "refused a connection that has no key, or the wrong public key for this node"
            ),
        )

        def release() -> None:
            socket.disable_monitor()
            unwatch(monitor)
            del Authenticator._doors[door]
            if Authenticator._zap and not Authenticator._doors:
                Authenticator._zap.unbind("inproc://zeromq.zap.01")
                unwatch(Authenticator._zap)
                Authenticator._zap = None

        return release

    def verified(self, key: str, sender: str, message: Message) -> Message:
        """Return the message if `key` may send it as `sender`, or else raise ValueError.

        An order's `by` field is set to the key's owner, unless the web console sent it for a user.
        """
        if key == self.key_of(sender):
            return message
        operator = next((name for name, it in self.keyring.operators.items() if it == key), None)
        if sender == OPERATOR and operator:
            if not isinstance(message, Order | HoldStops):
                return message
            if operator == CONSOLE and self.keyring.bars(message.by):
                raise ValueError(f"{message.by} is revoked")
            return message if operator == CONSOLE else structs.replace(message, by=operator)
        node = next((name for name, it in self.keyring.nodes.items() if it == key), None)
        if node and (sender == KEEPER or isinstance(message, StatusQuery)):
            return message
        owner = f"the key of {node or operator}" if node or operator else self._stranger(key)
        raise ValueError(f"{owner} may not speak as {sender!r}")

    def unseal(self, data: bytes) -> tuple[str, bytes]:
        """Return the public key of the operator who sealed the data, and the decrypted contents."""
        key = data[:_KEY_BYTES].decode(errors="replace")
        if key not in self.keyring.operators.values():
            raise ValueError("no operator sealed it")
        return key, _box(data[_KEY_BYTES:], self.secret, key, opens=True)

    def _stranger(self, key: str) -> str:
        owner = self.keyring.revoked.get(key)
        return f"the revoked key of {owner}" if owner else "an unknown key"

    @staticmethod
    def _admit(request: list[bytes]) -> list[bytes]:
        version, number, door, address, _, _, *credentials = request
        if door in Authenticator._doors and credentials:
            (guard, complain), key = Authenticator._doors[door], z85.encode(credentials[0])
            if key.decode() in (*guard.keyring.nodes.values(), *guard.keyring.operators.values()):
                return [version, number, b"200", b"OK", key, b""]
            complain(
                f"refused a connection from {address.decode()} with {guard._stranger(key.decode())}"
            )
        return [version, number, b"400", b"refused", b"", b""]
