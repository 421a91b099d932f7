"""What is read of a file: its times, and its columns of numbers."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from itertools import pairwise

from actors.laws.windows import HOUR_S
from actors.series.numbers import Column
from actors.series.timeline import Anchor


@dataclass
class Table:
    times_s: "array[float]"
    anchor: Anchor
    columns: list[Column]
    names: list[str]
    """Of all the file's columns, with those that hold times or text."""
    time_name: str
    rows: int
    """As many as were read, before any was left out."""
    zone: tzinfo = UTC
    step_s: float = 0.0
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
    """Its title and the text of its first row, which may name a unit."""
    has_blocks: bool = False
    """Whether its rows are the products of a market for reserves."""

    def keep(self, rows: Sequence[int]) -> None:
        self.times_s = array("d", map(self.times_s.__getitem__, rows))
        for column in self.columns:
            column.values = array("d", map(column.values.__getitem__, rows))

    def lengths_s(self) -> list[float]:
        """Of each row. A block of hours is one longer or shorter when the clocks change."""
        step_s = self.step_s or HOUR_S
        apart_s = [later - first for first, later in pairwise(self.times_s)]
        return [
            *(it if step_s > HOUR_S == abs(it - step_s) else step_s for it in apart_s),
            step_s,
        ]
