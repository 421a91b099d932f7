"""The history's tables, in SQLite. Times are Unix seconds."""

from actors.messages import Moment

FORMAT = 2
APPLICATION_ID = 0x47524447
FILE_NAME = "history.sqlite"

COLUMNS = Moment.__struct_fields__[2:]
"""Of `seconds`, after the unit and the time."""
CHARTED = ("frequency_hz", "power_kw", "soc_pct")
SPANS_S = (30, 900, 21_600)
"""`ranges` has each charted value's least and most over these, so a long chart reads few rows."""

_REAL, _TYPES = "REAL", {"authority": "INTEGER", "cars": "INTEGER"}

_TERMS = """
CREATE TABLE terms (
    owner TEXT NOT NULL, kind TEXT NOT NULL, utc_s INTEGER NOT NULL, text TEXT NOT NULL
);
CREATE INDEX terms_by_time ON terms (owner, kind, utc_s);
"""
"""Rows are only added, and never for a second that is already recorded."""

MIGRATIONS = {1: _TERMS}
"""What brings each older format to the next."""

TABLES = f"""
CREATE TABLE units (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE seconds (
    unit INTEGER NOT NULL REFERENCES units, utc_s INTEGER NOT NULL,
    {", ".join(f"{name} {_TYPES.get(name, _REAL)}" for name in COLUMNS)},
    PRIMARY KEY (unit, utc_s)
) WITHOUT ROWID;
CREATE TABLE ranges (
    span_s INTEGER NOT NULL, unit INTEGER NOT NULL REFERENCES units, utc_s INTEGER NOT NULL,
    {", ".join(f"min_{name} REAL, max_{name} REAL" for name in CHARTED)},
    PRIMARY KEY (span_s, unit, utc_s)
) WITHOUT ROWID;
CREATE TABLE events (
    id TEXT NOT NULL UNIQUE, utc_s REAL NOT NULL, source TEXT NOT NULL, kind TEXT NOT NULL,
    text TEXT NOT NULL, by TEXT NOT NULL
);
CREATE INDEX events_by_time ON events (utc_s);
{_TERMS}
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
"""
