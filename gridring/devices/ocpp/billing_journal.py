"""A parking area's SQLite store of charger sessions and of billing messages for the backend.

All queries run in order on one thread, so control never waits for the disk and no queries race.
"""

import asyncio
import os
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from gridring.core.daily_windows import DAY_S
from gridring.devices.ocpp.calls import Payload

FORMAT = 1
WAITING, DELIVERED, REJECTED = "waiting", "delivered", "rejected"

_TABLES = """
CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, json BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS cards (digest TEXT PRIMARY KEY, status TEXT NOT NULL, utc_s REAL);
CREATE TABLE IF NOT EXISTS messages (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    charger TEXT NOT NULL,
    digest TEXT NOT NULL,
    action TEXT NOT NULL,
    payload TEXT NOT NULL,
    utc_s REAL NOT NULL,
    state TEXT NOT NULL DEFAULT 'waiting',
    told TEXT,  -- The answer that the charger got.
    said TEXT,  -- The backend's.
    UNIQUE (charger, digest)
);
CREATE INDEX IF NOT EXISTS by_state ON messages (charger, state, number);
CREATE INDEX IF NOT EXISTS starts ON messages (charger) WHERE action = 'StartTransaction';
"""
_KEPT_S, _STARTS_KEPT_S = 2 * DAY_S, 90 * DAY_S
"""How long ordinary and StartTransaction messages are kept after delivery, to detect repeats."""
_CARDS_KEPT_S = 30 * DAY_S

Result = TypeVar("Result")


class JournalEntry(NamedTuple):
    number: int
    digest: str
    action: str
    payload: Payload


class BillingJournal:
    """The SQLite database of billing messages. Its coroutines raise OSError if the disk fails."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._thread = ThreadPoolExecutor(1, "journal")
        self._database: sqlite3.Connection | None = None

    async def open(self) -> tuple[dict[str, bytes], str | None]:
        """Open the database. Return the saved charger state by name, and any error message."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._open)

    async def keep(self, name: str, note: bytes) -> None:
        await self._rows("INSERT OR REPLACE INTO notes VALUES (?, ?)", name, note)

    async def add(
        self, charger: str, digest: str, action: str, payload: Payload
    ) -> tuple[int, bool]:
        """Store a message if it is new. Return its number and whether it is still unanswered."""

        def add(database: sqlite3.Connection) -> tuple[int, bool]:
            database.execute(
                "INSERT OR IGNORE INTO messages (charger, digest, action, payload, utc_s) "
                "VALUES (?, ?, ?, ?, ?)",
                (charger, digest, action, _json(payload), time.time()),
            )
            number, is_open = database.execute(
                "SELECT number, state = ? AND told IS NULL FROM messages "
                "WHERE charger = ? AND digest = ?",
                (WAITING, charger, digest),
            ).fetchone()
            return number, bool(is_open)

        return await self._run(add)

    async def tell(self, number: int, otherwise: Payload) -> Payload:
        """Save and return the answer to give the charger for message `number`. Prefer the answer
        already given, then the backend's answer, then `otherwise`."""
        change = (
            "UPDATE messages SET told = coalesce(told, said, ?) WHERE number = ? RETURNING told"
        )
        rows = await self._rows(change, _json(otherwise), number)
        return _payload(rows[0][0]) if rows else otherwise

    async def oldest(self, charger: str) -> JournalEntry | None:
        rows = await self._rows(
            "SELECT number, digest, action, payload FROM messages "
            "WHERE charger = ? AND state = ? ORDER BY number LIMIT 1",
            charger,
            WAITING,
        )
        return next(
            (JournalEntry(n, digest, action, _payload(it)) for n, digest, action, it in rows), None
        )

    async def deliver(self, number: int, said: Payload) -> Payload | None:
        """Mark a message delivered and erase its payload. Return any answer the charger got."""
        rows = await self._rows(
            "UPDATE messages SET state = ?, said = ?, payload = '{}' "
            "WHERE number = ? RETURNING told",
            *(DELIVERED, _json(said), number),
        )
        return _payload(rows[0][0]) if rows and rows[0][0] else None

    async def reject(self, number: int) -> None:
        """Mark a message rejected. It is kept permanently, for a person to inspect."""
        await self._rows("UPDATE messages SET state = ? WHERE number = ?", REJECTED, number)

    async def counts(self, charger: str) -> tuple[int, int]:
        count = "(SELECT count(*) FROM messages WHERE charger = ?1 AND state = ?{})"
        query = f"SELECT {count.format(2)}, {count.format(3)}"
        waiting, rejected = (await self._rows(query, charger, WAITING, REJECTED))[0]
        return waiting, rejected

    async def transaction_id(self, charger: str, given: object, *, for_backend: bool) -> object:
        """Translate an OCPP 1.6 transaction id from the charger's to the backend's, or back.

        The ids differ if the session began while the backend was down. If the backend rejected the
        StartTransaction, the backend's id is -1, as OCPP specifies.
        """
        have, want = ("told", "said") if for_backend else ("said", "told")
        rows = await self._rows(
            f"SELECT json_extract({want}, '$.transactionId') FROM messages WHERE charger = ? "
            f"AND action = 'StartTransaction' AND json_extract({have}, '$.transactionId') = ? "
            "ORDER BY number DESC LIMIT 1",
            charger,
            given if isinstance(given, int) and abs(given) < 2**62 else None,
        )
        if rows and rows[0][0] is not None:
            return rows[0][0]
        return -1 if rows and for_backend else given

    async def note_card(self, digest: str, status: str) -> None:
        await self._rows(
            "INSERT OR REPLACE INTO cards VALUES (?, ?, ?)", digest, status, time.time()
        )

    async def card(self, digest: str) -> str | None:
        """Return the backend's last authorisation status for the RFID card with this hash."""
        rows = await self._rows("SELECT status FROM cards WHERE digest = ?", digest)
        return str(rows[0][0]) if rows else None

    async def prune(self) -> None:
        now_s = time.time()
        await self._rows("DELETE FROM cards WHERE utc_s < ?", now_s - _CARDS_KEPT_S)
        await self._rows(
            "DELETE FROM messages WHERE state = ? AND utc_s < "
            "CASE action WHEN 'StartTransaction' THEN ? ELSE ? END",
            *(DELIVERED, now_s - _STARTS_KEPT_S, now_s - _KEPT_S),
        )

    async def _rows(self, statement: str, *values: object) -> list[Any]:
        return await self._run(lambda database: database.execute(statement, values).fetchall())

    async def _run(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        def run() -> Result:
            try:
                with (database := self._database or self._connect()):
                    return work(database)
            except sqlite3.Error as error:
                raise OSError(f"{self.path}: {error}") from None

        return await asyncio.get_running_loop().run_in_executor(self._thread, run)

    def _connect(self) -> sqlite3.Connection:
        if self.path:  # Owner-only access, because the file holds drivers' card ids.
            os.close(os.open(self.path, os.O_CREAT | os.O_RDWR, 0o600))
        database = sqlite3.connect(self.path or ":memory:", timeout=1, check_same_thread=False)
        try:
            if (found := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise OSError(f"{self.path} has format {found}, and this version reads {FORMAT}")
            database.executescript(
                f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; {_TABLES}"
                f"PRAGMA user_version = {FORMAT};"
            )
        except BaseException:
            database.close()
            raise
        self._database = database
        return database

    def _open(self) -> tuple[dict[str, bytes], str | None]:
        try:
            return dict(self._connect().execute("SELECT name, json FROM notes")), None
        except (OSError, sqlite3.OperationalError) as error:  # The next use tries again.
            return {}, f"{self.path} cannot be opened: {error}"
        except sqlite3.DatabaseError as error:
            assert self.path
            if self._database:
                self._database.close()
            self._database, aside = None, f"{self.path}.damaged-{int(time.time())}"
            for end in ("", "-wal", "-shm"):
                if (file := Path(f"{self.path}{end}")).exists():
                    file.replace(aside + end)
            return {}, f"{self.path} is damaged ({error}), and is kept as {Path(aside).name}"


def _json(payload: Payload) -> str:
    return msgspec.json.encode(payload).decode()


def _payload(text: str) -> Payload:
    payload: Payload = msgspec.json.decode(text)
    return payload
