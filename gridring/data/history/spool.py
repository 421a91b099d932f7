"""Buffering a node's history rows on its own disk until they reach the history database."""

import shutil
import sqlite3
from pathlib import Path

import msgspec

from gridring.core.messages.history import HistoryBatch
from gridring.data.history.writer import is_damage, set_aside

_BATCH_BYTES = 250_000
_RESERVE_BYTES = 16 << 20
"""The disk space to leave free, so that state such as an operator's stop can still be saved."""
_TABLES = """
PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS batches (number INTEGER PRIMARY KEY AUTOINCREMENT, data BLOB NOT NULL);
"""


class Spool:
    """An on-disk queue of history batches, for one thread. Disk failures raise OSError."""

    def __init__(self, folder: Path, node: str) -> None:
        self._path = folder / f"{node}.spool.sqlite"
        self._database: sqlite3.Connection | None = None
        self._sent = self._stored = 0
        """The numbers of the last batch sent to the history database, and the last it stored."""

    def add(self, batch: HistoryBatch) -> None:
        """Append a batch, and return only once it is on disk."""
        if shutil.disk_usage(self._path.parent).free < _RESERVE_BYTES:
            raise OSError(f"{self._path}: its disk is nearly full")
        self._run(("SELECT 1", ()))  # Open the file first: a new file resets `_stored`.
        self._run(
            ("BEGIN IMMEDIATE", ()),
            ("DELETE FROM batches WHERE number <= ?", (self._stored,)),
            ("INSERT INTO batches (data) VALUES (?)", (msgspec.msgpack.encode(batch),)),
            ("COMMIT", ()),
        )

    def next(self, batch_id: str) -> HistoryBatch | None:
        """Return the oldest unsent rows as one batch, and mark the previous batch as stored."""
        self._stored, batches = self._sent, list[HistoryBatch]()
        query = (
            "SELECT number, data FROM (SELECT *, sum(length(data)) OVER (ORDER BY number) AS bytes "
            "FROM (SELECT * FROM batches WHERE number > ?1 ORDER BY number LIMIT ?3)) "
            "WHERE bytes <= ?2 OR bytes = length(data)"
        )
        for number, data in self._run((query, (self._stored, _BATCH_BYTES, 200))):
            try:
                batches.append(msgspec.msgpack.decode(data, type=HistoryBatch))
            except msgspec.MsgspecError as error:
                if batches:
                    break
                self._sent = number
                raise OSError(f"{self._path}: a batch is damaged, and left out: {error}") from None
            self._sent = number
        if not batches:
            return None
        return HistoryBatch(
            batch_id,
            tuple(it for batch in batches for it in batch.history_rows),
            tuple(it for batch in batches for it in batch.events),
            tuple(it for batch in batches for it in batch.terms),
        )

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _run(self, *statements: tuple[str, tuple[object, ...]]) -> list[tuple[int, bytes]]:
        try:
            if not self._database:
                if not self._path.exists():
                    self._sent = self._stored = 0
                self._database = sqlite3.connect(self._path, 1.0, isolation_level=None)
                self._database.executescript(_TABLES)
            return [self._database.execute(*it).fetchall() for it in statements][-1]
        except sqlite3.Error as error:
            kept = f". It is kept as {set_aside(self._path).name}" if is_damage(error) else ""
            self.close()
            raise OSError(f"{self._path}: {error}{kept}") from None
