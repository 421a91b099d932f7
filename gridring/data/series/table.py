"""What is read of a file: its times, and its columns of numbers."""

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
    """Of all the file's columns, with those that hold times or text."""
    time_name: str
    rows: int
    """As many as were read, before any was left out."""
    zone: tzinfo = UTC
    is_local: bool = False
    """Whether nothing in the file says what zone its stamps are in."""
    step_s: float = 0.0
    steps_s: Sequence[float] = ()
    """All the lengths that its rows have, from the shortest, if they differ."""
    gaps: Sequence[int] = ()
    """The rows that come after one."""
    longest_step_s: float = 0.0
    repeated: int = 0
    backward: int = 0
    shares_times: bool = False
    stamps_end: bool = False
    """Whether a stamp is the end of its row's interval."""
    doubt: str | None = None
    """Why the times may be looked at, but not run on."""
    own_zone: tzinfo | None = None
    """That which its stamps, its days or its publisher show."""
    context: str = ""
    """Its title and the text in its rows, which may name a unit."""
    has_blocks: bool = False
    """Whether its rows are the products of a market for reserves."""

    def keep(self, rows: Sequence[int]) -> None:
        self.times_s = array("d", map(self.times_s.__getitem__, rows))
        for column in self.columns:
            column.values = array("d", map(column.values.__getitem__, rows))

    def lengths_s(self) -> list[float]:
        """Return each row's length. Three like steps in a row are a new step, and not gaps."""
        lengths_s, usual_s = list[float](), self.step_s or HOUR_S
        for apart_s, run in groupby(map(sub, self.times_s[1:], self.times_s)):
            rows = len(list(run))
            usual_s = apart_s if apart_s and rows >= 3 else usual_s
            # A block of hours is one longer or shorter when the clocks change.
            lengths_s += [apart_s if usual_s > HOUR_S == abs(apart_s - usual_s) else usual_s] * rows
        return [*lengths_s, usual_s]
