"""Writes each node's batches of history to disk. A node resends a batch until it is acknowledged.

The actor controls nothing and is never simulated, so it does its own I/O. It uses a thread, as a
disk may hang.
"""

import asyncio
import math
import os
import shutil
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from msgspec import Struct

from gridring.core.actor import Actor, Host
from gridring.core.messages.base import Message
from gridring.core.messages.history import BatchStored, HistoryBatch
from gridring.data.history.writer import HistoryWriter, is_damage

_PRUNE_S = 60.0
_NICENESS = 5
_MONTH_BYTES = 150e6
"""The approximate size of one unit's history rows for a month."""


class HistorianSettings(Struct, frozen=True, kw_only=True):
    file: str
    keep_days: int | None
    owners: dict[str, str]
    """For each unit or node, the only sender from which its history is accepted."""
    supervisor: str = ""


class Historian(Actor):
    Settings = HistorianSettings

    def __init__(self, host: Host, settings: HistorianSettings) -> None:
        super().__init__(host)
        self._settings = settings
        own = [name for name, it in settings.owners.items() if it == settings.supervisor]
        self._writer = HistoryWriter(Path(settings.file), own)
        self._thread = ThreadPoolExecutor(1, initializer=partial(os.nice, _NICENESS))
        self._waiting: dict[str, HistoryBatch] = {}
        self._is_busy, self._lost_files, self._free_bytes = False, 0, math.inf

    def start(self) -> None:
        self.host.every(_PRUNE_S, self._prune)
        self._prune()

    def receive(self, sender: str, message: Message) -> None:
        assert isinstance(message, HistoryBatch)
        owners = self._settings.owners
        self._waiting[sender] = HistoryBatch(
            message.id,
            tuple(it for it in message.history_rows if owners.get(it.unit, sender) == sender),
            tuple(
                it
                for it in message.events
                if owners.get(it.source.partition(".")[0], sender) == sender
            ),
            tuple(it for it in message.terms if owners.get(it.owner, sender) == sender),
        )
        self._write()

    def stop(self) -> None:
        self._thread.submit(self._writer.close)

    def state(self) -> None:
        return None

    def _prune(self) -> None:
        if not self._is_busy:
            self._do(partial(self._writer.prune, self._settings.keep_days), {})

    def _write(self) -> None:
        if self._waiting and not self._is_busy:
            batches, self._waiting = self._waiting, {}
            self._do(partial(self._writer.write, batches.values()), batches)

    def _do(self, work: Callable[[], None], batches: dict[str, HistoryBatch]) -> None:
        self._is_busy = True
        job = asyncio.get_running_loop().run_in_executor(self._thread, self._attempt, work)
        job.add_done_callback(lambda _: self._on_done(batches, *job.result()))

    def _attempt(self, work: Callable[[], None]) -> tuple[str | None, Path | None]:
        """Run a database job. Return its error, if any, and where a damaged database was moved."""
        try:
            work()
            self._free_bytes = shutil.disk_usage(Path(self._settings.file).parent).free
        except (sqlite3.Error, OSError) as error:
            try:
                return str(error), self._writer.set_aside() if is_damage(error) else None
            except OSError:
                return str(error), None
            finally:
                self._writer.close()
        return None, None

    def _on_done(
        self, batches: dict[str, HistoryBatch], error: str | None, aside: Path | None
    ) -> None:
        self._is_busy, file = False, self._settings.file
        self._watch_space()
        if self._writer.lost_files > self._lost_files:
            self._lost_files = self._writer.lost_files
            text = f"{file} was moved or deleted, so a new history begins without its rows"
            self.raise_alarm("lost", text)
        if aside:
            self.raise_alarm(
                "damage", f"the history was damaged, and is kept as {aside}. A new one begins"
            )
        elif error:
            self.raise_alarm("disk", f"cannot write {file}: {error}. Nodes keep their rows for now")
        elif batches:
            self.clear_alarm("disk", "the history is being written again")
            for sender, batch in batches.items():
                self.host.send(sender, BatchStored(batch.id))
        self._write()

    def _watch_space(self) -> None:
        units = sum(name != it.partition(".")[0] for name, it in self._settings.owners.items())
        needed_bytes = _MONTH_BYTES * max(1, units)
        if self._free_bytes < needed_bytes:
            cure = "Free some space, or set history.keep_days"
            self.raise_alarm("space", f"its disk has room for less than a month of history. {cure}")
        elif self._free_bytes > 1.1 * needed_bytes:
            self.clear_alarm("space", "its disk has room again")
