"""A node's rows on its own disk, from when they are made until the historian has them."""

import shutil
import sqlite3
from pathlib import Path

import msgspec

from gridring.core.messages.history import HistoryBatch
from gridring.data.history.writer import is_damage, set_aside

_BATCH_BYTES = 250_000
_RESERVE_BYTES = 16 << 20
"""This much of the disk is left for saved state, such as a stop."""
_TABLES = """
PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS batches (number INTEGER PRIMARY KEY AUTOINCREMENT, data BLOB NOT NULL);
"""


class Spool:
    """One thread uses it. Each method raises OSError if the disk fails."""

    def __init__(self, folder: Path, node: str) -> None:
        self._path = folder / f"{node}.spool.sqlite"
        self._database: sqlite3.Connection | None = None
        self._sent = self._stored = 0
        """The numbers of the last batch that was handed out, and of the last that was stored."""

    def add(self, batch: HistoryBatch) -> None:
        """The batch is on disk when this returns."""
        if shutil.disk_usage(self._path.parent).free < _RESERVE_BYTES:
            raise OSError(f"{self._path}: its disk is nearly full")
        self._run(("SELECT 1", ()))  # A new file begins its numbers again.
        self._run(
            ("BEGIN IMMEDIATE", ()),
            ("DELETE FROM batches WHERE number <= ?", (self._stored,)),
            ("INSERT INTO batches (data) VALUES (?)", (msgspec.msgpack.encode(batch),)),
            ("COMMIT", ()),
        )

    def next(self, batch_id: str) -> HistoryBatch | None:
        """Return the oldest rows as one batch. The batch before it counts as stored."""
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
        """Return the rows of the last statement."""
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
