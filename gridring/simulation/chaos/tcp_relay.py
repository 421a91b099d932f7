"""A TCP relay that can be cut like a cable: no data passes, and neither end is notified."""

import asyncio
import socket
from contextlib import suppress

from gridring.core import addresses


class TcpRelay:
    def __init__(self, target: str) -> None:
        self.whole = asyncio.Event()
        self.whole.set()
        self._target = addresses.split(target)
        self._socket = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._socket.getsockname()[1]}"

    async def serve(self) -> None:
        server = await asyncio.start_server(self._join, sock=self._socket)
        try:
            await asyncio.Event().wait()
        finally:
            server.close()

    async def _join(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError):
            await self.whole.wait()
            far_reader, far_writer = await asyncio.open_connection(*self._target)
            await asyncio.gather(self._carry(reader, far_writer), self._carry(far_reader, writer))
        writer.close()

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                await self.whole.wait()
                writer.write(data)
        await self.whole.wait()
        writer.close()
