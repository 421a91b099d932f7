"""The private socket between a supervisor and a child process that runs actors.

The socket closes when either process dies, which tells the other one.
"""

import asyncio
import socket
from collections.abc import AsyncIterator

import msgpack
import msgspec
from msgspec import Struct

from gridring.core.actor import Level
from gridring.core.messages.history import AwardsSample, EventKind, LinkSample
from gridring.core.messages.status import ActorState, Severity
from gridring.core.messages.unit import Reading
from gridring.hosts.access.keyring import Keyring
from gridring.hosts.blueprint import Blueprint

BEAT_S = 0.2
_MAX_UNSENT_BYTES = 1 << 16


class Ready(Struct, tag=True):
    """The message by which a process says that it has loaded and is waiting for `StartActors`."""


class StartActors(Struct, tag=True):
    blueprints: tuple[Blueprint, ...]
    state_dir: str
    site_offset_s: float | None
    """In a demo, the offset from monotonic time to simulated UTC. None means use the wall clock."""
    secret: str | None = None
    keyring: Keyring | None = None
    homes: dict[str, str] = {}


class Rekey(Struct, tag=True):
    keyring: Keyring


class Heartbeat(Struct, tag=True):
    actor: str
    running: bool
    alarms: tuple[str, ...]
    state: ActorState | None
    sample: Reading | LinkSample | AwardsSample | None = None
    severities: tuple[Severity, ...] = ()


class LogMessage(Struct, tag=True):
    actor: str
    level: Level
    text: str
    kind: EventKind = "note"
    by: str = ""


Signal = Ready | StartActors | Rekey | Heartbeat | LogMessage


class SupervisorChannel:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer

    @classmethod
    async def open(cls, end: socket.socket) -> "SupervisorChannel":
        return cls(*await asyncio.open_unix_connection(sock=end))

    def send(self, signal: Signal) -> None:
        """Send a message without blocking, or drop it if the other process has stopped reading."""
        transport = self._writer.transport
        if not transport.is_closing() and transport.get_write_buffer_size() < _MAX_UNSENT_BYTES:
            self._writer.write(msgspec.msgpack.encode(signal))

    async def signals(self) -> AsyncIterator[Signal]:
        unpacker = msgpack.Unpacker()
        try:
            while data := await self._reader.read(1 << 16):
                unpacker.feed(data)
                for item in unpacker:
                    yield msgspec.convert(item, Signal)
        except ConnectionError:
            return

    def close(self) -> None:
        self._writer.close()
