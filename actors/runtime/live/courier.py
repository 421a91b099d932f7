"""Carries a node's chronicle to the historian, again and again until it is stored."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from actors.runtime.live.chronicle import Chronicle
from actors.runtime.live.sockets import Outbox

_SEND_S = 0.5
_LAST_ROWS_S = 1.0


class Courier:
    def __init__(
        self, chronicle: Chronicle, connect: Callable[[], Outbox], utc_s: Callable[[], float]
    ) -> None:
        self._chronicle = chronicle
        self._connect = connect
        self._utc_s = utc_s
        self._outbox: Outbox | None = None
        self._stored = asyncio.Event()

    async def run(self, released: asyncio.Event) -> None:
        await released.wait()
        try:
            while True:
                self._chronicle.close_seconds(time.monotonic(), self._utc_s())
                if batch := self._chronicle.batch():
                    self._outbox = self._outbox or self._connect()
                    self._outbox.send(batch)
                self._stored.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_SEND_S):
                        await self._stored.wait()
        finally:
            self.hang_up()

    def on_stored(self, batch_id: str) -> None:
        self._chronicle.on_stored(batch_id)
        self._stored.set()

    async def finish(self) -> None:
        self._chronicle.close_seconds(time.monotonic(), self._utc_s(), is_last=True)
        self._stored.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_ROWS_S):
                while not self._chronicle.is_stored:
                    await asyncio.sleep(0.01)

    def hang_up(self) -> None:
        if self._outbox:
            self._outbox.close()
        self._outbox = None
