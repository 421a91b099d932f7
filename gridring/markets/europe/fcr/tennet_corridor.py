"""TenneT's FCR check (2026): a tolerance corridor, and a regression slope for each quarter-hour.

TenneT's manual allows 2 s to start, 15 s to half, 30 s to full output, and an error of 5 % of the
award. It has no formula, so this is our interpretation.
"""

import math
from collections import deque

import numpy as np

from gridring.core.arrays import Flags, Floats, SlidingWindow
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
        self._samples: list[Floats] = []
        """Blocks with a column per second: the delivered power, then its target at each delay."""
        self._slope: float | None = None

    def add(self, samples: Floats) -> None:
        self.measured_s += samples.shape[1]
        self.error += float(np.abs(samples[0] - samples[1]).sum())
        self._samples.append(samples)

    def close(self) -> None:
        self._slope, self._samples = self.slope, []

    @property
    def slope(self) -> float | None:
        """The regression slope of delivered on target power, or None with too little data."""
        if self.measured_s < _LEAST_SAMPLES or not self._samples:
            return self._slope
        self._samples = [np.hstack(self._samples)]
        deliveries, *lates = self._samples[0]
        fits = [fit for targets in lates if (fit := _fit(targets, deliveries))]
        return min(fits)[1] if len(fits) == len(lates) else None

    @property
    def passes(self) -> bool:
        slope = self.slope
        is_steep_enough = slope is None or SLOPES[0] <= round(slope, 4) <= SLOPES[1]
        return self.short_s < _MOST_SHORT * self.seconds and is_steep_enough


def _fit(targets: Floats, deliveries: Floats) -> tuple[float, float] | None:
    """Regress delivery on target, and return the residual variance and the slope."""
    target, delivery = float(targets.mean()), float(deliveries.mean())
    spread = float((targets * targets).mean()) - target * target
    if spread >= _LEAST_MOVEMENT**2:
        shared = float((targets * deliveries).mean()) - target * delivery
        slope = shared / spread
        return float((deliveries * deliveries).mean()) - delivery**2 - slope * shared, slope
    # A constant target allows no regression, so use the ratio of delivery to target.
    return (math.inf, delivery / target) if abs(target) >= 2 * _LEAST_MOVEMENT else None


class Corridor:
    """TenneT's FCR tolerance corridor, which starts at zero power. Feed it seconds in order."""

    def __init__(self) -> None:
        self.quarters: list[Quarter] = []
        self._negated_lows = SlidingWindow(_WINDOW_S + 1, [0.0])
        self._highs = SlidingWindow(_WINDOW_S + 1, [0.0])
        self._targets = SlidingWindow(_LATE_S + 1, [0.0] * _LATE_S)
        self.lately_short: deque[bool] = deque(maxlen=_WINDOW_S)

    def add(self, utc_s: float, is_measured: Flags, shares: Floats) -> Flags:
        """Record seconds of the quarter-hour at `utc_s`, and return which met the corridor.

        `shares` has a column for each measured second: the delivery, its target, and the lowest
        and the highest delivery required. A second that was not measured falls short.
        """
        quarter = self._quarter_at(utc_s)
        is_inside, is_short = is_measured.copy(), ~is_measured
        if count := shares.shape[1]:
            delivery, target, low, high = shares
            is_under = delivery < -self._negated_lows.highest(-low) - _TOLERANCE
            is_over = delivery > self._highs.highest(high) + _TOLERANCE
            is_inside[is_measured] = ~(is_under | is_over)
            is_short[is_measured] = (is_under & (target >= 0)) | (is_over & (target <= 0))
            targets = self._targets.joined(target)
            lates = (targets[_LATE_S - late_s :][:count] for late_s in range(_LATE_S + 1))
            quarter.add(np.array([delivery, *lates]))
        quarter.seconds += len(is_measured)
        quarter.inside_s += int(is_inside.sum())
        quarter.short_s += int(is_short.sum())
        self.lately_short.extend(is_short[-_WINDOW_S:].tolist())
        return is_inside

    def _quarter_at(self, utc_s: float) -> Quarter:
        quarters, start_utc_s = self.quarters, utc_s // QUARTER_S * QUARTER_S
        if not quarters or quarters[-1].start_utc_s != start_utc_s:
            if quarters:
                quarters[-1].close()
            quarters.append(Quarter(start_utc_s))
        return quarters[-1]
