"""A recorded time series in which each sample holds until the next."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, compress
from operator import ne

from gridring.data.series.numbers import Column
from gridring.data.series.options import InputFile
from gridring.data.series.table import TimeTable

_SHORT_GAP_S = 5.0


@dataclass(frozen=True)
class Series:
    times_s: "array[float]"
    """The sample times. A row with no value has no sample, and so leaves a gap."""
    values: "array[float]"
    step_s: float
    origin_s: float = 0.0
    """The time of the source table's first row. Lookups by `offset_s` are relative to it."""

    @property
    def hold_s(self) -> float:
        """The longest time for which a sample stays valid when no newer sample follows it."""
        return max(_SHORT_GAP_S, 3 * self.step_s)

    def index(self, offset_s: float) -> int:
        """Return the index of the latest sample at or before an offset, or -1 if there is none."""
        # The extra microsecond keeps a float rounding error from selecting the previous sample.
        return bisect_right(self.times_s, self.origin_s + offset_s + 1e-6) - 1

    def at(self, offset_s: float) -> float | None:
        index = self.index(offset_s)
        age_s = self.origin_s + offset_s - self.times_s[index]
        if index < 0 or (age_s > _SHORT_GAP_S and age_s > self.hold_s):
            return None
        return self.values[index]


def to_series(
    input_file: InputFile, table: TimeTable, column: Column, values: Iterable[float]
) -> Series:
    """Build a `Series` from a column's `values`, which are already converted to the wanted unit."""
    column.check(input_file)
    times_s, samples = table.times_s, array("d", values)
    if column.missing:
        input_file.note(
            f"{column.missing:,} cells of {column.name} have no value, and count as gaps"
        )
    if math.isnan(sum(samples)):
        known = bytes(map(math.isfinite, samples))
        times_s, samples = (
            array("d", compress(times_s, known)),
            array("d", compress(samples, known)),
        )
    if table.shares_times:
        new = bytes(map(ne, times_s, chain([math.nan], times_s)))
        times_s, samples = (array("d", compress(it, new)) for it in (times_s, samples))
    if not samples:
        raise input_file.error(f"{column.name} has no usable values. Name another column.")
    return Series(times_s, samples, max([table.step_s, *table.steps_s]), table.times_s[0])
