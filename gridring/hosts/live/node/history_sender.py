"""Spools a node's history rows to its disk, and resends them until the historian stores them."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol
from uuid import uuid4

from gridring.core.messages.history import HistoryBatch
from gridring.hosts.live.node.history_buffer import HistoryBuffer
from gridring.hosts.live.sockets import Outbox

_TURN_S, _SEND_S = 0.25, 0.5
_HANGS_S = 2.0
_LAST_ROWS_S = 1.0


class SpoolInterface(Protocol):
    """The queue of history batches on a node's disk. Any method may block or raise OSError."""

    def add(self, batch: HistoryBatch) -> None: ...

    def next(self, batch_id: str) -> HistoryBatch | None: ...

    def close(self) -> None: ...


class HistorySender:
    """The task that sends history rows to the historian via disk, or directly if the disk fails."""

    def __init__(
        self,
        history_buffer: HistoryBuffer,
        spool: SpoolInterface,
        connect: Callable[[], Outbox],
        utc_s: Callable[[], float],
        tell: Callable[[str], None],
    ) -> None:
        self._history_buffer, self._spool = history_buffer, spool
        self._connect, self._utc_s, self._tell = connect, utc_s, tell
        self._thread = ThreadPoolExecutor(1)
        self._outbox: Outbox | None = None
        self._sending: HistoryBatch | None = None
        self._sent_at_s = 0.0
        self._trouble: str | None = None
        self._is_drained = False
        self._woken = asyncio.Event()

    async def run(self, released: asyncio.Event) -> None:
        await released.wait()
        loop = asyncio.get_running_loop()
        try:
            while True:
                self._woken.clear()
                self._history_buffer.close_seconds(time.monotonic(), self._utc_s())
                fresh, wants_more = self._history_buffer.batch(), not self._sending
                if fresh or (wants_more and not self._is_drained):
                    work = loop.run_in_executor(self._thread, self._use_disk, fresh, wants_more)
                    await self._await_disk(work, fresh, wants_more)
                self._send()
                with suppress(TimeoutError):
                    async with asyncio.timeout(0 if self._has_backlog else _TURN_S):
                        await self._woken.wait()
        finally:
            self._thread.submit(self._spool.close)
            self.hang_up()

    @property
    def _has_backlog(self) -> bool:
        return not (self._trouble or self._history_buffer.is_stored)

    def _use_disk(
        self, fresh: HistoryBatch | None, wants_more: bool
    ) -> tuple[HistoryBatch | None, str | None, str | None]:
        """Write `fresh` to the disk queue, and return (oldest batch, write error, read error)."""
        unwritten = unread = oldest = None
        try:
            if fresh:
                self._spool.add(fresh)
        except OSError as error:
            unwritten = str(error)
        try:
            oldest = self._spool.next(uuid4().hex) if wants_more else None
        except OSError as error:
            unread = str(error)
        return oldest, unwritten, unread

    async def _await_disk(
        self,
        work: asyncio.Future[tuple[HistoryBatch | None, str | None, str | None]],
        fresh: HistoryBatch | None,
        wants_more: bool,
    ) -> None:
        began_s = time.monotonic()
        while not (await asyncio.wait([work], timeout=_TURN_S))[0]:
            self._history_buffer.close_seconds(time.monotonic(), self._utc_s())
            if time.monotonic() - began_s > _HANGS_S:
                self._note_trouble("its disk does not answer")
                self._send()
        oldest, unwritten, unread = work.result()
        if fresh and not unwritten:
            self._history_buffer.on_stored(fresh.id)
        if fresh or unread:
            self._note_trouble(unwritten or unread)
        self._sending = oldest or self._sending
        self._is_drained = wants_more and not (oldest or unread)

    def _note_trouble(self, trouble: str | None) -> None:
        if trouble and not self._trouble:
            self._tell(
                f"cannot save history rows to disk, so a crash would lose unsent rows: {trouble}"
            )
        self._trouble = trouble

    def _send(self) -> None:
        batch = self._sending or (self._history_buffer.batch() if self._trouble else None)
        if batch and time.monotonic() - self._sent_at_s >= _SEND_S:
            self._outbox = self._outbox or self._connect()
            self._outbox.send(batch)
            self._sent_at_s = time.monotonic()

    def on_stored(self, batch_id: str) -> None:
        if self._sending and self._sending.id == batch_id:
            self._sending = None
        self._history_buffer.on_stored(batch_id)
        self._sent_at_s = 0.0
        self._woken.set()

    async def finish(self) -> None:
        """Flush the last rows at shutdown. Rows that the historian misses stay on disk."""
        self._history_buffer.close_seconds(time.monotonic(), self._utc_s(), is_last=True)
        self._woken.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_ROWS_S):
                while not (self._history_buffer.is_stored and self._is_drained):
                    await asyncio.sleep(0.01)

    def hang_up(self) -> None:
        if self._outbox:
            self._outbox.close()
        self._outbox = None
