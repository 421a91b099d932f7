"""Analysing a file's row times: the step, the gaps, and times that repeat or go backward."""

from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from operator import sub
from statistics import median_low
from typing import Literal

from gridring.core.daily_windows import DAY_S

Anchor = Literal["utc", "wall", "midnight", "start"]
"""What times count from: 1970 in UTC, 1970 in local time, midnight, or the simulation's start."""

_GAP_STEPS = 1.5
_SAMPLE = 20_000
_GLANCE = 200


class RowSpacing:
    def __init__(self, times_s: "array[float]") -> None:
        steps_s = array("d", map(sub, times_s[1:_GLANCE], times_s))
        # Most files are evenly spaced, which is much faster to confirm than to measure.
        if len(set(steps_s)) != 1 or steps_s[0] <= 0 or set(steps_s) != set(_steps_s(times_s)):
            steps_s = array("d", _steps_s(times_s))
        sample_s = steps_s[:: 1 + 2 * (len(steps_s) // _SAMPLE)]
        self.falls = 2 * sum(step_s < 0 for step_s in sample_s) > len(sample_s)
        """Whether the newest row is first."""
        forward_s = [s for s in sample_s if s > 0] or [s for s in steps_s if s > 0]
        self.step_s = round(median_low(forward_s or [0.0]), 6)
        longest_s = _GAP_STEPS * self.step_s
        odd = []
        if steps_s and not 0 < min(steps_s) <= max(steps_s) <= longest_s:
            odd = [(at, s) for at, s in enumerate(steps_s, 1) if not 0 < s <= longest_s]
        self.gaps = [at for at, step_s in odd if step_s > 0]
        """The indexes of the rows that follow a gap in time."""
        self.repeats = [at for at, step_s in odd if step_s == 0]
        self.backs = [at for at, step_s in odd if step_s < 0]
        self.longest_s = max((step_s for _, step_s in odd), default=0.0)

    def jumps(self, times_s: Sequence[float]) -> list[tuple[float, float]]:
        return [(times_s[at - 1], times_s[at]) for at in (*self.gaps, *self.repeats, *self.backs)]


def _steps_s(times_s: "array[float]") -> Iterator[float]:
    return map(sub, islice(times_s, 1, None), times_s)


def run_past_midnight(times_s: "array[float]", spacing: RowSpacing) -> None:
    """Unwrap times of day in place: a drop of over 12 hours means that the next day has begun."""
    falls = [at for at in spacing.backs if times_s[at - 1] - times_s[at] > DAY_S / 2]
    for days, (first, last) in enumerate(pairwise([*falls, len(times_s)]), 1):
        times_s[first:last] = array("d", (time_s + days * DAY_S for time_s in times_s[first:last]))


def close_days(times_s: "array[float]", spacing: RowSpacing) -> int:
    """Fix files that write 24:00 as 00:00 of the same date. Edit in place, and return the count."""
    closing = [
        at
        for at in spacing.backs
        if times_s[at] % DAY_S == 0 and times_s[at] + DAY_S - times_s[at - 1] == spacing.step_s
    ]
    if closing:  # A date with two 00:00 rows is a duplicated day, so leave it alone.
        midnights = Counter(time_s for time_s in times_s if time_s % DAY_S == 0)
        closing = [at for at in closing if midnights[times_s[at]] == 1]
    for at in closing:
        times_s[at] += DAY_S
    return len(closing)
