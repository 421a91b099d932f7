"""TenneT's check of FCR (2026), as we read it: a corridor, and a slope for each quarter-hour.

Its manual allows 2 s to start, 15 s to half, 30 s to all and 5 % of the award. It has no formula.
"""

import math
from collections import deque
from operator import mul

from gridring.core.daily_windows import QUARTER_S

SLOPES = 0.9, 1.3
_WINDOW_S = 30
_TOLERANCE = 0.05
"""Of the award."""
_MOST_SHORT = 0.05
"""Of a quarter-hour."""
_LATE_S = 2
_LEAST_SAMPLES = 30
_LEAST_MOVEMENT = 0.025
"""Of the award. A slope against less than half the tolerance would be one against noise."""


class Quarter:
    """Targets and deliveries are shares of the award."""

    def __init__(self, start_utc_s: float) -> None:
        self.start_utc_s = start_utc_s
        self.seconds = self.inside_s = self.short_s = self.measured_s = 0
        self.error = 0.0
        """Summed over the measured seconds."""
        self._samples: list[tuple[float, ...]] = []
        """Each delivery, then the target of its second and those of the `_LATE_S` before."""
        self._slope: float | None = None

    def add(self, delivery: float, targets: deque[float]) -> None:
        self.measured_s += 1
        self.error += abs(delivery - targets[0])
        self._samples.append((delivery, *targets))

    def close(self) -> None:
        self._slope, self._samples = self.slope, []

    @property
    def slope(self) -> float | None:
        """Of delivery on target, at the lateness that fits best. None if too little was asked."""
        if len(self._samples) < _LEAST_SAMPLES:
            return self._slope
        deliveries, *lates = zip(*self._samples, strict=True)
        fits = [fit for targets in lates if (fit := _fit(targets, deliveries))]
        return min(fits)[1] if len(fits) == len(lates) else None

    @property
    def passes(self) -> bool:
        slope = self.slope
        is_steep_enough = slope is None or SLOPES[0] <= round(slope, 4) <= SLOPES[1]
        return self.short_s < _MOST_SHORT * self.seconds and is_steep_enough


def _fit(targets: tuple[float, ...], deliveries: tuple[float, ...]) -> tuple[float, float] | None:
    """What the regression leaves unexplained, and its slope."""
    count = len(targets)
    target, delivery = sum(targets) / count, sum(deliveries) / count
    spread = sum(map(mul, targets, targets)) / count - target * target
    if spread >= _LEAST_MOVEMENT**2:
        shared = sum(map(mul, targets, deliveries)) / count - target * delivery
        slope = shared / spread
        return sum(map(mul, deliveries, deliveries)) / count - delivery**2 - slope * shared, slope
    # A target that stands still has no regression, but delivery still has its ratio to it.
    return (math.inf, delivery / target) if abs(target) >= 2 * _LEAST_MOVEMENT else None


class Corridor:
    """Give it every second in turn. A run begins as after a step from zero."""

    def __init__(self) -> None:
        self.quarters: list[Quarter] = []
        self._lows = deque([0.0], maxlen=_WINDOW_S + 1)
        self._highs = deque([0.0], maxlen=_WINDOW_S + 1)
        self._targets = deque([0.0] * (_LATE_S + 1), maxlen=_LATE_S + 1)
        self.lately_short: deque[bool] = deque(maxlen=_WINDOW_S)

    def add(self, utc_s: float, delivery: float, target: float, low: float, high: float) -> bool:
        """Whether it is inside. `low` and `high` span all that the second may have asked for."""
        self._lows.append(low)
        self._highs.append(high)
        self._targets.appendleft(target)
        is_under = delivery < low - _TOLERANCE and delivery < min(self._lows) - _TOLERANCE
        is_over = delivery > high + _TOLERANCE and delivery > max(self._highs) + _TOLERANCE
        is_short = (is_under and target >= 0) or (is_over and target <= 0)
        quarter = self._count(utc_s, is_short)
        quarter.add(delivery, self._targets)
        quarter.inside_s += not (is_under or is_over)
        return not (is_under or is_over)

    def miss(self, utc_s: float) -> None:
        """A second with no data."""
        self._count(utc_s, is_short=True)

    def _count(self, utc_s: float, is_short: bool) -> Quarter:
        quarters, start_utc_s = self.quarters, utc_s // QUARTER_S * QUARTER_S
        if not quarters or quarters[-1].start_utc_s != start_utc_s:
            if quarters:
                quarters[-1].close()
            quarters.append(Quarter(start_utc_s))
        quarters[-1].seconds += 1
        quarters[-1].short_s += is_short
        self.lately_short.append(is_short)
        return quarters[-1]
