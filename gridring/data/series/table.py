"""The result of reading a time series file: its times and its numeric columns."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from itertools import groupby
from operator import sub

from gridring.core.daily_windows import HOUR_S
from gridring.data.series.numbers import Column
from gridring.data.series.row_order import Anchor


@dataclass
class TimeTable:
    times_s: "array[float]"
    anchor: Anchor
    columns: list[Column]
    names: list[str]
    """The names of all the file's columns, including the time and text columns."""
    time_name: str
    rows: int
    """The number of rows read, before any were dropped."""
    zone: tzinfo = UTC
    is_local: bool = False
    """Whether the file names no time zone, so that its timestamps were taken as local."""
    step_s: float = 0.0
    steps_s: Sequence[float] = ()
    """The distinct row durations in ascending order, or empty if all are equal."""
    gaps: Sequence[int] = ()
    """The indexes of the rows that follow a gap."""
    longest_step_s: float = 0.0
    repeated: int = 0
    backward: int = 0
    shares_times: bool = False
    stamps_end: bool = False
    """Whether each timestamp marks the end of its row's interval."""
    doubt: str | None = None
    """A description of a problem with the timestamps that makes the table unusable, or None."""
    own_zone: tzinfo | None = None
    """The time zone implied by the file's timestamps, day lengths or publisher."""
    context: str = ""
    """The file's title and text cells, which may give a unit of measurement such as kWh."""
    has_blocks: bool = False
    """Whether each row is a reserve auction's time block, with a name such as POS_00_04."""

    def keep(self, rows: Sequence[int]) -> None:
        self.times_s = array("d", map(self.times_s.__getitem__, rows))
        for column in self.columns:
            column.values = array("d", map(column.values.__getitem__, rows))

    def lengths_s(self) -> list[float]:
        """Return each row's duration in seconds, excluding gaps. If three consecutive rows share a
        new spacing, the file's resolution is taken to have changed."""
        lengths_s, usual_s = list[float](), self.step_s or HOUR_S
        for apart_s, run in groupby(map(sub, self.times_s[1:], self.times_s)):
            rows = len(list(run))
            usual_s = apart_s if apart_s and rows >= 3 else usual_s
            # A daylight-saving change makes a multi-hour block an hour longer or shorter.
            lengths_s += [apart_s if usual_s > HOUR_S == abs(apart_s - usual_s) else usual_s] * rows
        return [*lengths_s, usual_s]
