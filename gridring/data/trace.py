"""Writing `trace.csv`, which has a row of the simulated plant's values for each second."""

import csv
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from enum import IntEnum
from typing import TextIO

Row = list[float | None]
"""The values of one second, in the order of the trace's columns. None is an empty cell."""

UNAIDED = "grid.unaided_hz"
"""The trace column for what the frequency would be without the site's units."""
CONNECTED = "grid.connected"
"""The trace column that is 1 while the grid breaker is closed, at a site that can island."""
CAPS = "export_cap_kw", "import_cap_kw"
"""The quantities in which a unit or the grid connection has its caps. With none they are empty."""
READY = ".ready"
"""The suffix of the trace column that is 1 while a unit or portfolio is able to deliver power."""


class Section(IntEnum):
    """The groups into which units' trace columns are sorted, from left to right."""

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

    def write(self, times_s: Iterable[int], rows: Iterable[Row]) -> None:
        """Write rows, each at its time in seconds since the run began."""
        lines = zip(times_s, rows, strict=True)
        self._writer.writerows((self._stamped(at_s), at_s, *row) for at_s, row in lines)

    def _stamped(self, elapsed_s: int) -> str:
        minute, second = divmod(self._start_utc_s + elapsed_s, 60)
        if minute != self._minute:
            stamp = datetime.fromtimestamp(minute * 60, self._zone).isoformat()
            self._minute, self._stamp = minute, f"{stamp[:17]}%02d{stamp[19:]}"
        return self._stamp % second
