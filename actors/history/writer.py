"""Writing the history. A row that comes twice is kept once, so a sender may always repeat."""

import sqlite3
import time
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

from msgspec.structs import astuple

from actors.errors import InputError
from actors.history import schema
from actors.laws.windows import DAY_S
from actors.messages import Batch, Event, Moment, TermsRecord

_PRUNED_S = 3600
"""Of each unit at a time, so that no write waits long."""
_RUN_S = 3600
"""Rows that are further apart may be of a clock that was wrong, and hold no terms back."""
_ENDINGS = ("-wal", "-shm", "")
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class ForeignFileError(sqlite3.Error):
    """A sound database that this version must not touch."""


def is_damage(error: Exception) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE


def check_format(database: sqlite3.Connection) -> None:
    owner, version = (
        database.execute(f"PRAGMA {it}").fetchone()[0] for it in ("application_id", "user_version")
    )
    if owner != schema.APPLICATION_ID:
        raise ForeignFileError("it is not a history of Gridring's")
    if version > schema.FORMAT:
        raise ForeignFileError(f"it has format {version}, which is newer. Upgrade Gridring")


def start_afresh(path: Path) -> None:
    """A demo's own history of an earlier run goes. Any other, such as a site's, is refused."""
    mark = path.with_suffix(".demo")
    if path.exists() and not mark.exists():
        raise InputError(f"{path}: is no demo's history, and would be lost. Name another --out.")
    for ending in _ENDINGS:
        Path(f"{path}{ending}").unlink(missing_ok=True)
    mark.write_text(f"{path.name} is a demo's, and the next demo here replaces it.\n")


class Writer:
    """After an error, the next call opens the file afresh."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._database: sqlite3.Connection | None = None
        self._ids: dict[str, int] = {}

    def write(self, batches: Iterable[Batch]) -> None:
        """All or nothing, and on disk when it returns."""
        with (database := self._open()):
            database.execute("BEGIN IMMEDIATE")
            for batch in batches:
                for record in batch.terms:
                    _add_terms(database, record)
                self._add_moments(database, batch.moments)
                self._add_events(database, batch.events)

    def prune(self, keep_days: int) -> None:
        """It counts days that have data, so a clock that jumps years ahead costs nothing."""
        with (database := self._open()):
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
            database.execute("DELETE FROM events WHERE utc_s < ?", (cut_s,))
            database.execute(
                "DELETE FROM terms WHERE utc_s < (SELECT max(utc_s) FROM terms AS later WHERE "
                "later.owner = terms.owner AND later.kind = terms.kind AND later.utc_s < ?)",
                (cut_s - DAY_S,),
            )

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database, self._ids = None, {}

    def set_aside(self) -> Path:
        """Keep a damaged file, with its log, under another name."""
        aside = self._path.with_name(f"{self._path.name}.damaged-{time.time_ns() // 1000}")
        for ending in _ENDINGS:
            if (file := Path(f"{self._path}{ending}")).exists():
                file.rename(f"{aside}{ending}")
        self.close()
        return aside

    def _open(self) -> sqlite3.Connection:
        if not self._database:
            database = self._database = sqlite3.connect(self._path, 1.0, isolation_level=None)
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.execute("PRAGMA journal_mode = WAL")
                database.executescript(f"BEGIN IMMEDIATE; {schema.TABLES} COMMIT;")
            check_format(database)
            database.execute("PRAGMA synchronous = FULL")
            _migrate(database)
        return self._database

    def _add_moments(self, database: sqlite3.Connection, moments: Sequence[Moment]) -> None:
        times_s: dict[int, list[int]] = {}
        for moment in moments:
            if moment.unit not in self._ids:
                database.execute("INSERT OR IGNORE INTO units (name) VALUES (?)", (moment.unit,))
                found = database.execute("SELECT id FROM units WHERE name = ?", (moment.unit,))
                self._ids[moment.unit] = found.fetchone()[0]
            times_s.setdefault(self._ids[moment.unit], []).append(moment.utc_s)
        database.executemany(
            f"INSERT OR IGNORE INTO seconds VALUES (?, ?{', ?' * len(schema.COLUMNS)})",
            ((self._ids[it.unit], *astuple(it)[1:]) for it in moments),
        )
        for unit, seconds in times_s.items():
            roll_up(database, unit, min(seconds), max(seconds))

    def _add_events(self, database: sqlite3.Connection, events: Sequence[Event]) -> None:
        database.executemany(
            "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?)", map(astuple, events)
        )


def _migrate(database: sqlite3.Connection) -> None:
    """Each step is whole or not at all."""
    while (version := database.execute("PRAGMA user_version").fetchone()[0]) < schema.FORMAT:
        if version not in schema.MIGRATIONS:
            raise ForeignFileError(f"it has format {version}, which Gridring never wrote")
        step = f"{schema.MIGRATIONS[version]} PRAGMA user_version = {version + 1};"
        database.executescript(f"BEGIN IMMEDIATE; {step} COMMIT;")


def _add_terms(database: sqlite3.Connection, record: TermsRecord) -> None:
    """They begin after the rows that are there, whatever their sender's clock says."""
    unit = database.execute("SELECT id FROM units WHERE name = ?", (record.owner,)).fetchone()
    whose = unit[0] if unit else "SELECT id FROM units"  # The portfolio is no unit.
    last = f"SELECT max(utc_s) FROM seconds WHERE unit IN ({whose}) AND utc_s >= ? AND utc_s < ?"
    utc_s = record.utc_s
    while row_s := database.execute(last, (utc_s, utc_s + _RUN_S)).fetchone()[0]:
        utc_s = row_s + 1
    standing = database.execute(
        "SELECT text FROM terms WHERE owner = ? AND kind = ? AND utc_s <= ? "
        "ORDER BY utc_s DESC, rowid DESC LIMIT 1",
        (record.owner, record.kind, utc_s),
    ).fetchone()
    if standing != (record.text,):
        values = record.owner, record.kind, utc_s, record.text
        database.execute("INSERT INTO terms VALUES (?, ?, ?, ?)", values)


def roll_up(database: sqlite3.Connection, unit: int, first_s: int, last_s: int) -> None:
    """Work out again the ranges that these seconds fall in, each from the next finer ones."""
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
