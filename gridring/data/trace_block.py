"""A block of consecutive rows of a run's trace, as arrays for summing up and scoring."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridring.core.arrays import Floats, known_or, rounded
from gridring.data.trace import Row

_MINUTE_S = 60


class TraceBlock(NamedTuple):
    first_s: int
    """The time of the first row, in seconds since the run began."""
    columns: Floats
    """The trace's columns, each with a value for each second. NaN is an empty cell."""
    rows: Sequence[Row] = ()
    """The same values as lists. A fast run has none, as no part of its summary goes by rows."""

    @classmethod
    def of(cls, first_s: int, rows: Sequence[Row]) -> "TraceBlock":
        return cls(first_s, np.array(rows, dtype=np.float64).T.copy(), rows)

    @property
    def seconds(self) -> range:
        return range(self.first_s, self.first_s + self.columns.shape[1])


class TracedSeconds(NamedTuple):
    """Whole seconds of a run, each between two rows of its trace."""

    utc_s: Floats
    """The start of each second."""
    end_s: range
    """The end of each second, in seconds since the run began."""
    began: Floats
    ended: Floats
    """The trace's columns at the start of each second, and at its end."""

    def ordered_kw(self, order_at: int) -> Floats:
        """Return a unit's order in each second, or NaN. Its `order_active` precedes `order_at`."""
        return np.where(self.ended[order_at - 1] > 0, self.ended[order_at], np.nan)


def minute_means(first_s: int, columns: Floats) -> tuple[range, Floats]:
    """Return the start of each minute of a block, and each column's mean over that minute."""
    starts = np.arange(0, columns.shape[1], _MINUTE_S)
    counts = np.add.reduceat(1.0 * ~np.isnan(columns), starts, axis=1)
    means = np.add.reduceat(known_or(columns), starts, axis=1) / np.where(counts, counts, np.nan)
    return range(first_s, first_s + columns.shape[1], _MINUTE_S), rounded(means, 5)
