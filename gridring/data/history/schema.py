"""The history's tables, in SQLite. Times are Unix seconds."""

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
"""The columns of `seconds`, after the unit and the time."""
CHARTED = ("frequency_hz", "power_kw", "soc_pct")
SPANS_S = (30, 900, 21_600)
"""`ranges` has each charted value's least and most over these, so a long chart reads few rows."""

_WHOLE = ("authority", "cars", "ready", "connected")
_TYPED = [f"{name} {'INTEGER' if name in _WHOLE else 'REAL'}" for name in COLUMNS]

_TERMS = """
CREATE TABLE terms (
    owner TEXT NOT NULL, kind TEXT NOT NULL, utc_s INTEGER NOT NULL, text TEXT NOT NULL
);
CREATE INDEX terms_by_time ON terms (owner, kind, utc_s);
"""
"""Rows are only added, and never for a second that is already recorded.

The kinds `seller` and `book` hold a `Seller` and its dated awards, as JSON. The others are
`packed`: `site` is the topology with no secret, `tariff` the grid's, for the console, `plan` a
piece of a plan with its prices, and `run` what a simulation knew at its end.
"""

_BESIDE_SECONDS = """
CREATE TABLE displaced (
    unit INTEGER NOT NULL REFERENCES units, utc_s INTEGER NOT NULL, cells TEXT NOT NULL,
    PRIMARY KEY (utc_s, unit, cells)
) WITHOUT ROWID;
CREATE TABLE simulated (utc_s INTEGER PRIMARY KEY, cells BLOB NOT NULL);
"""
"""`displaced` has each row whose second came again after a clock was set back, as JSON.

`simulated` has the cells of a trace that no real site measures, as MessagePack.
"""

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
"""The statements that bring each older format to the next."""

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
    """Return large terms as JSON, in zlib and base 64, so that they fit one message."""
    return base64.b64encode(zlib.compress(msgspec.json.encode(terms))).decode()


def decoded(text: str, kind: type[Stored]) -> Stored:
    """Return terms that are plain JSON, or `packed`."""
    try:
        data = text if text.startswith(("{", "[")) else zlib.decompress(base64.b64decode(text))
        return msgspec.json.decode(data, type=kind)
    except (msgspec.MsgspecError, ValueError, zlib.error) as error:
        cure = "If a newer Gridring wrote them, upgrade this one."
        raise InputError(f"The history's terms cannot be read: {error}. {cure}") from None
