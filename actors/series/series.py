"""A recorded signal, each sample held until the next."""

from array import array
from bisect import bisect_right
from dataclasses import dataclass

_SHORT_GAP_S = 5.0


@dataclass(frozen=True)
class Series:
    start_utc_s: float | None
    """None if the file counts from its own beginning."""
    offsets_s: "array[float]"
    values: "array[float]"
    """NaN where the file has no value."""
    step_s: float

    @property
    def duration_s(self) -> float:
        return self.offsets_s[-1] + self.step_s

    @property
    def hold_s(self) -> float:
        """A gap up to this long holds the last value. The rest of a longer one has none."""
        return max(_SHORT_GAP_S, 3 * self.step_s)

    def at(self, offset_s: float) -> float | None:
        # The microsecond keeps 0.1 x 30, a hair under 3, from reading the sample before.
        index = bisect_right(self.offsets_s, offset_s + 1e-6) - 1
        value, age_s = self.values[index], offset_s - self.offsets_s[index]
        if index < 0 or value != value or (age_s > _SHORT_GAP_S and age_s > self.hold_s):
            return None
        return value
