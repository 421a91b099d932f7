"""Reading the history database in pages, to bound memory use and avoid blocking the writer."""

import heapq
import math
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from gridring.core.daily_windows import QUARTER_S
from gridring.core.errors import InputError
from gridring.core.messages.history import SITE, HistoryEvent, HistoryRow
from gridring.core.quantities import LAST_UTC_S
from gridring.data.history import schema
from gridring.data.history.block import HistoryBlock
from gridring.data.history.writer import DAMAGED, check_format

if TYPE_CHECKING:
    from gridring.core.arrays import Floats

LONGEST_SILENCE_S = 31 * 86_400
"""The time after its last history row at which a site is assumed to have shut down for good."""

_PAGE = 1000
_BLOCK_ROWS, _SHORTEST_BLOCK_S = 7200, 60
_MOST_POINTS = 4000
_UNIT = "unit = (SELECT id FROM units WHERE name = ?)"
_time = attrgetter("utc_s")


@contextmanager
def opened(path: Path) -> Iterator["History"]:
    if not path.is_file():
        raise InputError(f"{path}: there is no history here. Name its file with --history.")
    database = None
    try:
        database = _connect(path.absolute())
        check_format(database)
        yield History(database, path)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be read: {error}. Check the file.") from None
    finally:
        if database:
            database.close()


def _connect(path: Path) -> sqlite3.Connection:
    """Open the database read-only, even in a folder where SQLite cannot create its WAL files."""
    has_log, has_index = (Path(f"{path}-{it}").exists() for it in ("wal", "shm"))
    is_alone = not has_index and not os.access(path.parent, os.W_OK, effective_ids=True)
    how = ("&vfs=unix-none" if has_log else "&immutable=1") if is_alone else ""
    database = sqlite3.connect(f"{path.as_uri()}?mode=ro{how}", uri=True, check_same_thread=False)
    if is_alone:
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
    return database


def owed_part_s(
    life_s: tuple[int, int] | None, from_s: float, to_s: float, now_utc_s: float
) -> tuple[int, int] | None:
    """Return the part of a time span in which a unit had to deliver its market service, or None.
    That is the overlap with `life_s`, the time range of the unit's history rows. If `to_s` is
    bounded, an outage of up to `LONGEST_SILENCE_S` after the last row is included too."""
    if not life_s:
        return None
    end_s = math.ceil(min(to_s, now_utc_s))
    is_awaited = to_s < LAST_UTC_S and 0 < end_s - life_s[1] <= LONGEST_SILENCE_S
    first_s = max(math.ceil(from_s), life_s[0])
    end_s = end_s if is_awaited else min(math.ceil(to_s), life_s[1])
    return (first_s, end_s) if first_s < end_s else None


class History:
    """Queries on an open history database. Time spans include `from_s` and exclude `to_s`."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self._query, self._path = database.execute, path
        self._format = self._query("PRAGMA user_version").fetchone()[0]
        stored = {row[1] for row in self._query("PRAGMA table_info(seconds)")}
        self._columns = ", ".join(it if it in stored else "NULL" for it in schema.COLUMNS)

    def damaged_siblings(self) -> list[str]:
        start = f"{self._path.name}{DAMAGED}"
        names = (it.name for it in self._path.parent.iterdir())
        return sorted(it for it in names if it.startswith(start) and it[-1].isdigit())

    def displaced(self, from_s: float, to_s: float) -> Iterator[HistoryRow]:
        """Yield the rows that were overwritten when a clock was set back and seconds repeated."""
        query = (
            "SELECT name, utc_s, cells FROM displaced JOIN units ON unit = id "
            "WHERE utc_s >= ? AND utc_s < ? ORDER BY utc_s"
        )
        for name, utc_s, cells in self._query(query, (from_s, to_s)) if self._format > 2 else ():
            yield HistoryRow(name, utc_s, *msgspec.json.decode(cells))

    def simulated(self, from_s: int) -> Iterator[list[float | None]]:
        """Yield each second's simulator-only values, which a real site cannot measure."""
        query = "SELECT cells FROM simulated WHERE utc_s >= ? ORDER BY utc_s"
        return (msgspec.msgpack.decode(cells) for (cells,) in self._query(query, (from_s,)))

    def plans(self, to_s: float) -> list[tuple[int, str]]:
        """Return (time received, encoded text) for each day-ahead plan record before `to_s`."""
        query = "SELECT utc_s, text FROM terms WHERE owner = ? AND kind = 'plan' AND utc_s < ?"
        return self._query(query, (SITE, to_s)).fetchall() if self.has_terms else []

    def units(self) -> list[str]:
        return [name for (name,) in self._query("SELECT name FROM units ORDER BY name")]

    @property
    def has_terms(self) -> bool:
        """Whether the database has the `terms` table of past settings, which format 1 lacks."""
        return bool(self._format > 1)

    def terms_count(self) -> int:
        """Return a counter that rises whenever changed settings, awards or plans are stored."""
        return self._query("SELECT max(rowid) FROM terms").fetchone()[0] if self.has_terms else 0

    def sellers(self) -> list[str]:
        query = "SELECT DISTINCT owner FROM terms WHERE kind = 'seller' AND text != '' ORDER BY 1"
        return [owner for (owner,) in self._query(query)] if self.has_terms else []

    def terms(self, owner: str, kind: str, from_s: float, to_s: float) -> list[tuple[int, str]]:
        """Return the stored versions of a settings or awards record that applied during a time
        span, each as (start time, encoded text)."""
        whose = "FROM terms WHERE owner = ?1 AND kind = ?2 AND utc_s"
        query = (
            f"SELECT utc_s, text {whose} < ?4 AND utc_s >= "
            f"coalesce((SELECT max(utc_s) {whose} <= ?3), 0) ORDER BY utc_s, rowid"
        )
        found = self._query(query, (owner, kind, from_s, to_s)) if self.has_terms else ()
        return list(dict(found).items())

    def extent_s(self, units: Sequence[str], from_s: float, to_s: float) -> tuple[int, int] | None:
        """Return the time range of the units' rows within a span, or None if there are none."""
        query = f"SELECT {{}}(utc_s) FROM seconds WHERE {_UNIT} AND utc_s >= ? AND utc_s < ?"
        ends_s = [
            self._query(query.format(end), (unit, from_s, to_s)).fetchone()[0]
            for unit in units
            for end in ("min", "max")
        ]
        known_s = [end_s for end_s in ends_s if end_s is not None]
        return (min(known_s), max(known_s) + 1) if known_s else None

    def owed_s(
        self, units: Sequence[str], from_s: float, to_s: float, now_utc_s: float
    ) -> tuple[int, int] | None:
        """Return the part of a time span in which the units had to deliver their market service."""
        return owed_part_s(self.extent_s(units, 0, LAST_UTC_S), from_s, to_s, now_utc_s)

    def history_rows(
        self, units: Sequence[str], from_s: float, to_s: float
    ) -> Iterator[HistoryRow]:
        return heapq.merge(*(self._history_rows(unit, from_s, to_s) for unit in units), key=_time)

    def seconds(
        self, units: Sequence[str], from_s: int, to_s: int
    ) -> Iterator[tuple[int, dict[str, HistoryRow]]]:
        """Yield (Unix second, history rows by unit) for every second, even one with no rows."""
        for utc_s, history_rows in groupby(self.history_rows(units, from_s, to_s), _time):
            yield from ((missing_s, {}) for missing_s in range(from_s, utc_s))
            yield utc_s, {history_row.unit: history_row for history_row in history_rows}
            from_s = utc_s + 1
        yield from ((missing_s, {}) for missing_s in range(from_s, to_s))

    def blocks(self, units: Sequence[str], from_s: int, to_s: int) -> Iterator[HistoryBlock]:
        """Yield every second of a span, even those with no rows, in blocks of a bounded size."""
        query = (
            f"SELECT utc_s, {self._columns} FROM seconds "
            f"WHERE {_UNIT} AND utc_s >= ? AND utc_s < ? ORDER BY utc_s"
        )
        length_s = max(_SHORTEST_BLOCK_S, _BLOCK_ROWS // len(units))
        for first_s in range(from_s, to_s, length_s):
            end_s = min(first_s + length_s, to_s)
            rows = {unit: self._query(query, (unit, first_s, end_s)).fetchall() for unit in units}
            yield HistoryBlock(range(first_s, end_s), rows)

    def columns(self, unit: str, names: Sequence[str], seconds: range) -> "Floats":
        """Return a row of values for each named column, with NaN for a second that lacks one."""
        import numpy as np  # Imported late, as the historian's process does without it.

        assert set(names) <= set(schema.COLUMNS)
        within = f"{_UNIT} AND utc_s >= ? AND utc_s < ?"
        query = f"SELECT utc_s, {', '.join(names)} FROM seconds WHERE {within}"
        table = np.full((len(names), len(seconds)), np.nan)
        if rows := self._query(query, (unit, seconds.start, seconds.stop)).fetchall():
            times_s, *values = np.array(rows, np.float64).T
            table[:, times_s.astype(int) - seconds.start] = values
        return table

    def events(self, from_s: float, to_s: float) -> Iterator[HistoryEvent]:
        after = from_s, -1
        while page := self._query(
            "SELECT rowid, * FROM events WHERE (utc_s, rowid) > (?, ?) AND utc_s < ? "
            f"ORDER BY utc_s, rowid LIMIT {_PAGE}",
            (*after, to_s),
        ).fetchall():
            yield from (HistoryEvent(*row[1:]) for row in page)
            after = page[-1][2], page[-1][0]

    def latest_events(self, from_s: float, to_s: float, count: int) -> list[HistoryEvent]:
        query = "SELECT * FROM events WHERE utc_s >= ? AND utc_s < ? ORDER BY utc_s DESC LIMIT ?"
        return [HistoryEvent(*row) for row in self._query(query, (from_s, to_s, count))]

    def chart(self, unit: str, from_s: float, to_s: float) -> dict[str, Any]:
        """Return a unit's chart data: per time step, the minimum and maximum of each column."""
        fits = (it for it in (1, *schema.SPANS_S) if (to_s - from_s) / it <= _MOST_POINTS)
        span_s = next(fits, schema.SPANS_S[-1])
        low, high = ("min_", "max_") if span_s > 1 else ("", "")
        source = f"ranges WHERE span_s = {span_s} AND" if span_s > 1 else "seconds WHERE"
        ends = ", ".join(f"{low}{name}, {high}{name}" for name in schema.CHARTED)
        query = f"SELECT utc_s, {ends} FROM {source} {_UNIT} AND utc_s > ? AND utc_s < ? ORDER BY 1"
        rows = self._query(query, (unit, from_s - span_s, to_s)).fetchall()
        return {"step_s": span_s, "columns": schema.CHARTED, "rows": rows}

    def counts(
        self, units: Sequence[str], column: str, from_s: float, to_s: float
    ) -> list[tuple[int, float, int]]:
        """Count the seconds that a column spent at each value, in each quarter-hour. Each result is
        (quarter-hour start, value rounded to 0.01, seconds). The units' readings are averaged."""
        assert column in schema.COLUMNS
        ids = f"SELECT id FROM units WHERE name IN ({', '.join('?' * len(units))})"
        values = (
            f"SELECT utc_s, round(avg({column}), 2) AS value FROM seconds WHERE unit IN ({ids}) "
            f"AND utc_s >= ? AND utc_s < ? AND {column} IS NOT NULL GROUP BY utc_s"
        )
        quarter = f"utc_s / {QUARTER_S} * {QUARTER_S}"
        query = f"SELECT {quarter}, value, count(*) FROM ({values}) GROUP BY 1, 2"
        return self._query(query, (*units, from_s, to_s)).fetchall()

    def _history_rows(self, unit: str, from_s: float, to_s: float) -> Iterator[HistoryRow]:
        query = (
            f"SELECT utc_s, {self._columns} FROM seconds "
            f"WHERE {_UNIT} AND utc_s >= ? AND utc_s < ? ORDER BY utc_s LIMIT {_PAGE}"
        )
        while page := self._query(query, (unit, from_s, to_s)).fetchall():
            yield from (HistoryRow(unit, *row) for row in page)
            from_s = math.floor(page[-1][0]) + 1
