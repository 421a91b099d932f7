"""A block of consecutive seconds of the history, read column by column."""

from collections.abc import Mapping, Sequence
from operator import itemgetter

from gridring.data.history.schema import COLUMNS
from gridring.data.trace import Row

_PLACES = {name: at for at, name in enumerate(("utc_s", *COLUMNS))}
_NO_ROW = (None,) * len(_PLACES)
_NOT_READY = 1, 2
"""The stored codes of the authorities under which a unit cannot deliver: a stop, and no data."""


class HistoryBlock:
    def __init__(self, seconds: range, rows: Mapping[str, Sequence[Row]]) -> None:
        """`rows` has each unit's stored rows in time order, as the time and then `COLUMNS`."""
        self.seconds = seconds
        self.units = [unit for unit, own in rows.items() if own]
        """The units that have a row in any of the seconds."""
        self._rows = {unit: self._for_every_second(rows[unit]) for unit in self.units}

    def _for_every_second(self, rows: Sequence[Row]) -> Sequence[Sequence[float | None]]:
        if len(rows) == len(self.seconds):
            return rows
        by_time = {row[0]: row for row in rows}
        return [by_time.get(utc_s, _NO_ROW) for utc_s in self.seconds]

    def column(self, unit: str, name: str) -> Row:
        """Return a quantity's value in each second, or None where the history does not hold it."""
        if unit not in self._rows or name not in _PLACES:
            return [None] * len(self.seconds)
        return list(map(itemgetter(_PLACES[name]), self._rows[unit]))

    def has_rows(self, unit: str) -> list[bool]:
        return [it is not None for it in self.column(unit, "utc_s")]

    def readiness(self, unit: str) -> Row:
        """Return 1 for each second in which the unit could deliver power, 0 if not, or None with
        no row. Old rows lack `ready`, so their `authority` is used."""
        stored = (self.column(unit, name) for name in ("utc_s", "ready", "authority"))
        return [
            int(authority not in _NOT_READY) if ready is None and utc_s is not None else ready
            for utc_s, ready, authority in zip(*stored, strict=True)
        ]
