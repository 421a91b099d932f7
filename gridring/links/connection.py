"""A TCP connection to a remote operator, throttled so that the peer cannot use up the CPU."""

import asyncio
import socket
import time
from collections.abc import Callable

from gridring.core.rate_limit import TokenBucket

BYTES_PER_S = 30_000
"""A connection's traffic limit, both ways together. 50 writes and reads a second use a third."""
_BURST_S = 3.0
_UNREAD_S = 10.0
KEEPALIVE = [
    (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
    (socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 10),
    (socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 5),
    (socket.IPPROTO_TCP, socket.TCP_KEEPCNT, 3),
    (socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 25_000),
    (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
]
"""Socket options that detect within half a minute a peer that lost power and sent no FIN."""


class Throttle:
    def __init__(self, per_s: float, on_flood: Callable[[], None]) -> None:
        self._interval_s, self._on_flood = 1 / per_s, on_flood
        self._bucket = TokenBucket(_BURST_S * per_s)

    async def spend(self, amount: float) -> None:
        if wait_s := self._bucket.spend(time.monotonic(), self._interval_s, amount):
            self._on_flood()
            await asyncio.sleep(wait_s + 0.01)


class LinkConnection:
    """A throttled connection. Reads and writes raise OSError or EOFError once it is unusable."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        complain: Callable[[str], None],
    ) -> None:
        peer: tuple[str, int] = writer.get_extra_info("peername") or ("0.0.0.0", 0)
        self.host, self.port = peer[:2]
        self.peer = f"{self.host}:{self.port}"
        self.heard_at_s = 0.0
        """When the last valid frame arrived, as the protocol records with `note_valid_frame`."""
        self._reader, self._writer, self._complain = reader, writer, complain
        self._throttle = Throttle(
            BYTES_PER_S, lambda: complain(f"{self.host} floods it, and is slowed down")
        )

    async def read(self, most: int) -> bytes:
        if not (data := await self._reader.read(most)):
            raise EOFError
        await self._throttle.spend(len(data))
        return data

    async def read_exactly(self, size: int) -> bytes:
        data = await self._reader.readexactly(size)
        await self._throttle.spend(size)
        return data

    async def write(self, data: bytes) -> None:
        if self._writer.is_closing():
            raise EOFError
        self._writer.write(data)
        try:
            async with asyncio.timeout(_UNREAD_S):
                await self._writer.drain()
        except TimeoutError:
            self._complain(f"{self.host} does not read what it is sent, and was dropped")
            raise
        await self._throttle.spend(len(data))

    def note_valid_frame(self) -> None:
        self.heard_at_s = time.monotonic()

    def close(self) -> None:
        """Abort the connection, as a graceful close waits for a peer that may never answer."""
        self._writer.transport.abort()
