"""TenneT's FCR check (2026): a tolerance corridor, and a regression slope for each quarter-hour.

TenneT's manual allows 2 s to start, 15 s to half, 30 s to full output, and an error of 5 % of the
award. It has no formula, so this is our interpretation.
"""

import math
from collections import deque
from operator import mul

from gridring.core.daily_windows import QUARTER_S

SLOPES = 0.9, 1.3
_WINDOW_S = 30
_TOLERANCE = 0.05
"""The corridor's margin, as a fraction of the award."""
_MOST_SHORT = 0.05
"""A quarter-hour fails if delivery falls short in this fraction of its seconds."""
_LATE_S = 2
_LEAST_SAMPLES = 30
_LEAST_MOVEMENT = 0.025
"""The least standard deviation of the target power, as a fraction of the award, to fit a slope."""


class Quarter:
    """The FCR results of one quarter-hour, with all powers as fractions of the award."""

    def __init__(self, start_utc_s: float) -> None:
        self.start_utc_s = start_utc_s
        self.seconds = self.inside_s = self.short_s = self.measured_s = 0
        self.error = 0.0
        self._samples: list[tuple[float, ...]] = []
        """One row per second: the delivered power, its target, and the last `_LATE_S` targets."""
        self._slope: float | None = None

    def add(self, delivery: float, targets: deque[float]) -> None:
        self.measured_s += 1
        self.error += abs(delivery - targets[0])
        self._samples.append((delivery, *targets))

    def close(self) -> None:
        self._slope, self._samples = self.slope, []

    @property
    def slope(self) -> float | None:
        """The regression slope of delivered on target power, or None with too little data."""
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
    """Regress delivery on target, and return the residual variance and the slope."""
    count = len(targets)
    target, delivery = sum(targets) / count, sum(deliveries) / count
    spread = sum(map(mul, targets, targets)) / count - target * target
    if spread >= _LEAST_MOVEMENT**2:
        shared = sum(map(mul, targets, deliveries)) / count - target * delivery
        slope = shared / spread
        return sum(map(mul, deliveries, deliveries)) / count - delivery**2 - slope * shared, slope
    # A constant target allows no regression, so use the ratio of delivery to target.
    return (math.inf, delivery / target) if abs(target) >= 2 * _LEAST_MOVEMENT else None


class Corridor:
    """TenneT's FCR tolerance corridor, which starts at zero power. Feed it each second in order."""

    def __init__(self) -> None:
        self.quarters: list[Quarter] = []
        self._lows = deque([0.0], maxlen=_WINDOW_S + 1)
        self._highs = deque([0.0], maxlen=_WINDOW_S + 1)
        self._targets = deque([0.0] * (_LATE_S + 1), maxlen=_LATE_S + 1)
        self.lately_short: deque[bool] = deque(maxlen=_WINDOW_S)

    def add(self, utc_s: float, delivery: float, target: float, low: float, high: float) -> bool:
        """Record a second that required `low` to `high`. Return whether it met the corridor."""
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
