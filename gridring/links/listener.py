"""Accepts and dials TCP connections with remote operators, and drops peers that are not trusted."""

import asyncio
import socket
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress

from gridring.links import peer_authentication
from gridring.links.connection import KEEPALIVE, LinkConnection, Throttle
from gridring.links.context import LinkContext
from gridring.links.settings import LinkTable

Talk = Callable[[LinkConnection], Awaitable[None]]

_MOST_LINES = 8
_MOST_HANDSHAKES = 16
"""The most connections that may await authentication. They never evict an authenticated one."""
_ACCEPTS_PER_S = 100
_HANDSHAKE_S = 10.0
RETRY_S = 1.0


def raise_if_cancelled() -> None:
    """Raise CancelledError if this task was cancelled, as `gather` or `wait_for` may hide that."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


class Listener:
    def __init__(self, table: LinkTable, context: LinkContext, talk: Talk) -> None:
        self._table, self._context, self._talk = table, context, talk
        self._lines: list[LinkConnection] = []
        self._handshakes: list[asyncio.Task[None]] = []

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for address in self._table.dials:
                group.create_task(self._keep_dialling(address))
            if own := self._table.listens_at:
                await self._listen(own, group)

    async def _listen(self, address: str, group: asyncio.TaskGroup) -> None:
        loop, context = asyncio.get_running_loop(), self._context
        throttle = Throttle(_ACCEPTS_PER_S, lambda: context.complain("connections flood it"))
        with await self._bind(address) as listener:
            while True:
                await throttle.spend(1)
                try:
                    client, (host, _) = await loop.sock_accept(listener)
                except OSError:  # The client reset the connection while it was queued.
                    continue
                if not peer_authentication.is_allowed(self._table, host):
                    context.complain(f"refused {host}, which is not in its allow list")
                    client.close()
                    continue
                if len(self._handshakes) >= _MOST_HANDSHAKES:
                    self._handshakes.pop(0).cancel()
                self._handshakes.append(group.create_task(self._admit(client, host)))
                await asyncio.sleep(0)  # Let the task own the socket before any cancel.

    async def _bind(self, address: str) -> socket.socket:
        host, _, port = address.rpartition(":")
        while True:
            try:
                listener = socket.create_server((host, int(port)), backlog=256)
            except OSError as error:
                why = peer_authentication.why_not(error)
                self._context.note_outage(address, f"cannot listen on {address}: {why}")
                await asyncio.sleep(RETRY_S)
            else:
                self._context.note_outage(address, None)
                listener.setblocking(False)
                return listener

    async def _admit(self, client: socket.socket, host: str) -> None:
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        try:
            async with asyncio.timeout(_HANDSHAKE_S):
                transport, protocol = await loop.connect_accepted_socket(
                    lambda: asyncio.StreamReaderProtocol(reader),
                    client,
                    ssl=self._context_for(client),
                )
            line = self._line(reader, asyncio.StreamWriter(transport, protocol, reader, loop))
        except OSError as error:
            if self._table.certificate:
                self._context.complain(
                    f"refused {host}, in TLS: {peer_authentication.why_not(error)}"
                )
            return
        finally:
            if (task := asyncio.current_task()) in self._handshakes:
                self._handshakes.remove(task)
        # A restarted master leaves its old connection behind, so evict the longest silent.
        if len(self._lines) >= _MOST_LINES:
            self._lines.remove(stalest := min(self._lines, key=lambda it: it.heard_at_s))
            stalest.close()
        self._lines.append(line)
        try:
            await self._serve(line)
        finally:
            if line in self._lines:
                self._lines.remove(line)

    def _context_for(self, client: socket.socket) -> ssl.SSLContext | None:
        try:
            return peer_authentication.context_of(self._table, is_server=True)
        except OSError as error:
            client.close()
            raise OSError(
                f"its TLS files cannot be loaded ({peer_authentication.why_not(error)})"
            ) from None

    async def _keep_dialling(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        while True:
            try:
                async with asyncio.timeout(_HANDSHAKE_S):
                    context = peer_authentication.context_of(self._table, is_server=False)
                    line = self._line(*await asyncio.open_connection(host, int(port), ssl=context))
            except OSError as error:
                self._context.note_outage(
                    address, f"cannot reach {address}: {peer_authentication.why_not(error)}"
                )
            else:
                self._context.note_outage(address, None)
                await self._serve(line)
            raise_if_cancelled()
            await asyncio.sleep(RETRY_S)

    def _line(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> LinkConnection:
        line = LinkConnection(reader, writer, self._context.complain)
        try:
            peer_authentication.check_peer(
                self._table, line.host, writer.get_extra_info("peercert")
            )
            if not (end := writer.get_extra_info("socket")):
                raise ConnectionResetError
            for option in KEEPALIVE:
                end.setsockopt(*option)
        except OSError:
            line.close()
            raise
        return line

    async def _serve(self, line: LinkConnection) -> None:
        try:
            with suppress(EOFError):
                await self._talk(line)
        except ssl.SSLError as error:
            self._context.complain(
                f"dropped {line.host}, in TLS: {peer_authentication.why_not(error)}"
            )
        except OSError:
            pass
        finally:
            line.close()
            self._context.note_peer(line.peer, False)
