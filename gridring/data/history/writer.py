"""Writing the history database. Duplicate rows are stored once, so a sender can safely resend."""

import os
import sqlite3
import time
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import astuple

from gridring.core.daily_windows import DAY_S
from gridring.core.errors import InputError
from gridring.core.messages.history import SITE, HistoryBatch, HistoryEvent, HistoryRow, TermsRecord
from gridring.data.history import schema

_PRUNED_S = 3600
"""The most seconds of a unit's old history to delete at once, so that no write waits long."""
_RUN_S = 3600
"""When dating a settings change, rows beyond a gap this long are ignored as a clock error."""
MARK = "The history here is a demo's or a simulation's, and the next run here replaces it.\n"
DAMAGED = ".damaged-"
ENDINGS = ("-wal", "-shm", "")
_INTO_SECONDS = f"INTO seconds VALUES (?, ?{', ?' * len(schema.COLUMNS)})"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class ForeignFileError(sqlite3.Error):
    """An intact database that is not a Gridring history, or has an unsupported format."""


def is_damage(error: Exception) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE


def check_format(database: sqlite3.Connection) -> None:
    owner, version = (
        database.execute(f"PRAGMA {it}").fetchone()[0] for it in ("application_id", "user_version")
    )
    if owner != schema.APPLICATION_ID:
        raise ForeignFileError("it is not a Gridring history")
    if version > schema.FORMAT:
        raise ForeignFileError(f"it has format {version}, which is newer. Upgrade Gridring")


def start_afresh(path: Path) -> None:
    """Prepare a path for a demo's history, deleting an old demo's but never a real site's."""
    check_replaceable(path)
    remove(path)
    mark_of(path).write_text(MARK)


def mark_of(path: Path) -> Path:
    """Return the path of the marker file that labels a history as a demo's or a simulation's."""
    return path.with_suffix(".demo")


def check_replaceable(path: Path) -> None:
    if path.exists() and not mark_of(path).exists():
        raise InputError(f"{path}: is not a demo's history, and would be lost. Name another --out.")


def remove(path: Path) -> None:
    for ending in ENDINGS:
        Path(f"{path}{ending}").unlink(missing_ok=True)


def set_aside(path: Path) -> Path:
    """Rename a damaged database and its write-ahead log files, and return the new path."""
    aside = path.with_name(f"{path.name}{DAMAGED}{time.time_ns() // 1000}")
    for ending in ENDINGS:
        if (file := Path(f"{path}{ending}")).exists():
            file.rename(f"{aside}{ending}")
    return aside


class HistoryWriter:
    def __init__(self, path: Path, own_units: Sequence[str] = ()) -> None:
        """Set up the writer. A change to site-wide settings is dated after the latest rows of
        `own_units`, the units that share a clock with the node that sends the change."""
        self._path, self._own_units = path, own_units
        self._database: sqlite3.Connection | None = None
        self._ids: dict[str, int] = {}
        self._identity: os.stat_result | None = None
        self.lost_files = 0
        """The number of times that the database file was found to be moved or deleted."""

    def write(self, batches: Iterable[HistoryBatch]) -> None:
        """Write the batches in one transaction, and return only once they are on disk."""
        with (database := self._open()):
            database.execute("BEGIN IMMEDIATE")
            for batch in batches:
                for record in batch.terms:
                    _add_terms(database, record, self._own_units)
                self._add_rows(database, batch.history_rows)
                self._add_events(database, batch.events)

    def write_simulated(self, rows: Iterable[tuple[int, bytes]]) -> None:
        with (database := self._open()):
            database.execute("BEGIN IMMEDIATE")
            database.executemany("INSERT INTO simulated VALUES (?, ?)", rows)

    def prune(self, keep_days: int | None) -> None:
        """Delete some of the data older than `keep_days`. Only days with data count, so a clock
        that jumps years ahead does not erase the history."""
        with (database := self._open()):
            if keep_days is None:
                return
            database.execute("BEGIN IMMEDIATE")
            first = database.execute(
                f"SELECT DISTINCT utc_s / {DAY_S} FROM ranges WHERE span_s = ? "
                "ORDER BY 1 DESC LIMIT 1 OFFSET ?",
                (schema.SPANS_S[-1], keep_days),
            ).fetchone()
            if not first:
                return
            cut_s = first[0] * DAY_S
            for (unit,) in database.execute("SELECT id FROM units").fetchall():
                database.execute(
                    "DELETE FROM seconds WHERE unit = ?1 AND utc_s < "
                    "min(?2, ?3 + (SELECT min(utc_s) FROM seconds WHERE unit = ?1))",
                    (unit, cut_s, _PRUNED_S),
                )
                database.executemany(
                    "DELETE FROM ranges WHERE span_s = ? AND unit = ? AND utc_s < ?",
                    [(span_s, unit, cut_s) for span_s in schema.SPANS_S],
                )
            for table in ("events", "displaced"):
                database.execute(f"DELETE FROM {table} WHERE utc_s < ?", (cut_s,))
            database.execute(
                "DELETE FROM terms WHERE kind != 'plan' AND utc_s < "
                "(SELECT max(utc_s) FROM terms AS later WHERE "
                "later.owner = terms.owner AND later.kind = terms.kind AND later.utc_s < ?)",
                (cut_s - DAY_S,),
            )

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database, self._ids = None, {}

    def set_aside(self) -> Path:
        aside, self._identity = set_aside(self._path), None
        self.close()
        return aside

    def _is_in_place(self) -> bool:
        try:
            return not self._identity or os.path.samestat(self._identity, self._path.stat())
        except FileNotFoundError:
            return False

    def _begin_again(self) -> None:
        """Recreate a moved or deleted database, keeping its stored settings and awards."""
        self._identity, self.lost_files, terms = None, self.lost_files + 1, []
        if old := self._database:
            terms = old.execute("SELECT * FROM terms ORDER BY rowid").fetchall()
            old.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self.close()
        if not self._path.exists():
            remove(self._path)
            self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
        self.write([HistoryBatch("", (), (), tuple(TermsRecord(*it) for it in terms))])

    def _open(self) -> sqlite3.Connection:
        if not self._is_in_place():
            self._begin_again()
        if not self._database:
            database = self._database = sqlite3.connect(self._path, 1.0, isolation_level=None)
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.execute("PRAGMA journal_mode = WAL")
                database.executescript(f"BEGIN IMMEDIATE; {schema.TABLES} COMMIT;")
            check_format(database)
            database.execute("PRAGMA synchronous = FULL")
            _migrate(database)
            self._identity = self._path.stat()
        return self._database

    def _add_rows(self, database: sqlite3.Connection, history_rows: Sequence[HistoryRow]) -> None:
        times_s: dict[int, list[int]] = {}
        for history_row in history_rows:
            if history_row.unit not in self._ids:
                database.execute(
                    "INSERT OR IGNORE INTO units (name) VALUES (?)", (history_row.unit,)
                )
                found = database.execute("SELECT id FROM units WHERE name = ?", (history_row.unit,))
                self._ids[history_row.unit] = found.fetchone()[0]
            times_s.setdefault(self._ids[history_row.unit], []).append(history_row.utc_s)
        rows = [(self._ids[it.unit], *astuple(it)[1:]) for it in history_rows]
        if database.executemany(f"INSERT OR IGNORE {_INTO_SECONDS}", rows).rowcount < len(rows):
            for row in rows:
                _displace(database, row)
        for unit, seconds in times_s.items():
            roll_up(database, unit, min(seconds), max(seconds))

    def _add_events(self, database: sqlite3.Connection, events: Sequence[HistoryEvent]) -> None:
        database.executemany(
            "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?)", map(astuple, events)
        )


def _displace(database: sqlite3.Connection, row: tuple[Any, ...]) -> None:
    """Overwrite a second that was recorded twice because a clock was set back. If the values
    differ, keep the old row in the `displaced` table."""
    old = database.execute("SELECT * FROM seconds WHERE unit = ? AND utc_s = ?", row[:2]).fetchone()
    kept = database.execute("SELECT cells FROM displaced WHERE unit = ? AND utc_s = ?", row[:2])
    earlier = [tuple(msgspec.json.decode(cells)) for (cells,) in kept]
    if row[2:] in (old[2:], *earlier) or _is_blank(row):
        return
    if not _is_blank(old):
        cells = msgspec.json.encode(old[2:]).decode()
        database.execute("INSERT OR IGNORE INTO displaced VALUES (?, ?, ?)", (*row[:2], cells))
    database.execute(f"INSERT OR REPLACE {_INTO_SECONDS}", row)


def _is_blank(row: tuple[Any, ...]) -> bool:
    """Whether a history row has no measurements, as happens in a node's first second of running."""
    history_row = HistoryRow("", *row[1:])
    return (
        history_row.frequency_hz,
        history_row.power_kw,
        history_row.import_kw,
        history_row.demand_kw,
    ) == (None,) * 4


def _migrate(database: sqlite3.Connection) -> None:
    while (version := database.execute("PRAGMA user_version").fetchone()[0]) < schema.FORMAT:
        if version not in schema.MIGRATIONS:
            raise ForeignFileError(f"it has format {version}, which Gridring never wrote")
        step = f"{schema.MIGRATIONS[version]} PRAGMA user_version = {version + 1};"
        database.executescript(f"BEGIN IMMEDIATE; {step} COMMIT;")


def _add_terms(database: sqlite3.Connection, record: TermsRecord, own_units: Sequence[str]) -> None:
    """Store changed settings or awards, dated so that they never apply to rows already recorded."""
    ids = dict(database.execute("SELECT name, id FROM units"))
    # A portfolio has no rows.
    names: Iterable[str] = [record.owner] if record.owner in ids else ids
    if record.owner == SITE:  # Another node's backlog must not delay these terms.
        names = () if record.kind == "plan" else own_units
    whose = ", ".join(str(ids[name]) for name in names if name in ids)
    last = f"SELECT max(utc_s) FROM seconds WHERE unit IN ({whose}) AND utc_s >= ? AND utc_s < ?"
    utc_s = record.utc_s
    while row_s := database.execute(last, (utc_s, utc_s + _RUN_S)).fetchone()[0]:
        utc_s = row_s + 1
    standing = database.execute(
        "SELECT text FROM terms WHERE owner = ? AND kind = ? AND utc_s <= ? "
        "ORDER BY utc_s DESC, rowid DESC LIMIT 1",
        (record.owner, record.kind, utc_s),
    ).fetchone()
    if record.kind == "plan":  # Plan pieces do not replace each other. Store each only once.
        query = "SELECT text FROM terms WHERE owner = ? AND kind = 'plan' AND text = ?"
        standing = database.execute(query, (record.owner, record.text)).fetchone()
    if standing != (record.text,):
        values = record.owner, record.kind, utc_s, record.text
        database.execute("INSERT INTO terms VALUES (?, ?, ?, ?)", values)


def roll_up(database: sqlite3.Connection, unit: int, first_s: int, last_s: int) -> None:
    """Recompute a unit's precomputed chart minima and maxima between `first_s` and `last_s`."""
    for finer_s, span_s in pairwise((0, *schema.SPANS_S)):
        low, high = ("min_", "max_") if finer_s else ("", "")
        source = f"ranges WHERE span_s = {finer_s} AND" if finer_s else "seconds WHERE"
        ends = ", ".join(f"min({low}{name}), max({high}{name})" for name in schema.CHARTED)
        database.execute(
            "INSERT OR REPLACE INTO ranges "
            f"SELECT {span_s}, unit, utc_s / {span_s} * {span_s}, {ends} "
            f"FROM {source} unit = ? AND utc_s >= ? AND utc_s < ? GROUP BY 3",
            (unit, first_s // span_s * span_s, (last_s // span_s + 1) * span_s),
        )
