"""The SQLite schema of the history database. Times are Unix seconds."""

import base64
import zlib
from typing import TypeVar

import msgspec

from gridring.core.errors import InputError
from gridring.core.messages.history import HistoryRow

FORMAT = 3
APPLICATION_ID = 0x47524447
FILE_NAME = "history.sqlite"

COLUMNS = HistoryRow.__struct_fields__[2:]
CHARTED = ("frequency_hz", "power_kw", "soc_pct")
SPANS_S = (30, 900, 21_600)
"""The bucket lengths at which minima and maxima are precomputed, so long charts read few rows."""

_WHOLE = ("authority", "cars", "ready", "connected")
_TYPED = [f"{name} {'INTEGER' if name in _WHOLE else 'REAL'}" for name in COLUMNS]

_TERMS = """
CREATE TABLE terms (
    owner TEXT NOT NULL, kind TEXT NOT NULL, utc_s INTEGER NOT NULL, text TEXT NOT NULL
);
CREATE INDEX terms_by_time ON terms (owner, kind, utc_s);
"""
"""The SQL for the `terms` table, an append-only log of the settings and awards in force over time.

A new row never applies to a second that is already recorded. Two values of `kind` hold plain JSON:
`seller` (a unit's or portfolio's contract terms) and `book` (dated awards). The others hold
compressed JSON: `site` (the topology without secrets), `tariff` (the grid tariff), `plan` (part of
a day-ahead plan) and `run` (a simulation's final state).
"""

_BESIDE_SECONDS = """
CREATE TABLE displaced (
    unit INTEGER NOT NULL REFERENCES units, utc_s INTEGER NOT NULL, cells TEXT NOT NULL,
    PRIMARY KEY (utc_s, unit, cells)
) WITHOUT ROWID;
CREATE TABLE simulated (utc_s INTEGER PRIMARY KEY, cells BLOB NOT NULL);
"""
"""The SQL for the `displaced` table (JSON rows overwritten after a clock was set back) and the
`simulated` table (MessagePack values from the simulator, which a real site cannot measure)."""

MIGRATIONS = {
    1: _TERMS,
    2: _BESIDE_SECONDS
    + """
ALTER TABLE seconds ADD COLUMN share_kw REAL;
ALTER TABLE seconds ADD COLUMN ready INTEGER;
ALTER TABLE seconds ADD COLUMN export_cap_kw REAL;
ALTER TABLE seconds ADD COLUMN import_cap_kw REAL;
ALTER TABLE seconds ADD COLUMN connected INTEGER;
""",
}
"""The SQL that upgrades the database to the next format version, keyed by the old version."""

TABLES = f"""
CREATE TABLE units (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE seconds (
    unit INTEGER NOT NULL REFERENCES units, utc_s INTEGER NOT NULL, {", ".join(_TYPED)},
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
{_BESIDE_SECONDS}
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
"""

Stored = TypeVar("Stored")


def packed(terms: object) -> str:
    """Encode an object as zlib-compressed JSON in base 64, to fit in one message between nodes."""
    return base64.b64encode(zlib.compress(msgspec.json.encode(terms))).decode()


def decoded(text: str, kind: type[Stored]) -> Stored:
    """Decode a stored record into the type `kind`, from plain JSON or compressed base-64 JSON."""
    try:
        data = text if text.startswith(("{", "[")) else zlib.decompress(base64.b64decode(text))
        return msgspec.json.decode(data, type=kind)
    except (msgspec.MsgspecError, ValueError, zlib.error) as error:
        cure = "If a newer Gridring wrote them, upgrade this one."
        raise InputError(f"The history's terms cannot be read: {error}. {cure}") from None
