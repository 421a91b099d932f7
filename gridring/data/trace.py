"""Writes `trace.csv`: one row a second of what the plant did."""

import csv
from collections.abc import Sequence
from datetime import datetime, tzinfo
from enum import IntEnum
from typing import TextIO

Row = list[float | None]
"""The values of one second, in the order of the trace's columns. None is an empty cell."""

UNAIDED = "grid.unaided_hz"
"""The column of what frequency would be without the site's units."""
CONNECTED = "grid.connected"
"""That of a site which can be an island: 1 while its breaker is closed."""
READY = ".ready"
"""The ending of a seller's last column: 0 while it is stopped, faulted or without data."""


class Section(IntEnum):
    """The parts of a trace that its units' columns go into, from left to right."""

    SERVICES = 1
    SIGNAL = 2
    SUPPLY = 3
    PLAN = 4
    DEMAND = 5


class TraceWriter:
    def __init__(
        self, file: TextIO, columns: Sequence[str], start_utc_s: int, zone: tzinfo
    ) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(["time", "elapsed_s", *columns])
        self._start_utc_s = start_utc_s
        self._zone = zone
        self._minute: int | None = None
        self._stamp = ""

    def write(self, elapsed_s: int, row: Row) -> None:
        minute, second = divmod(self._start_utc_s + elapsed_s, 60)
        if minute != self._minute:
            stamp = datetime.fromtimestamp(minute * 60, self._zone).isoformat()
            self._minute, self._stamp = minute, f"{stamp[:17]}%02d{stamp[19:]}"
        self._writer.writerow((self._stamp % second, elapsed_s, *row))
