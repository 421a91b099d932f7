"""Keeps the last ten one-second means of a battery's setpoint, PCS power and metered power."""

import math
from collections import deque
from typing import NamedTuple

_KEPT = 10
_LEAST_S = 0.95
_GAP_S = 3.0


class MeanPower(NamedTuple):
    """Mean powers over about a second, as fractions of the rating. None if a sample was missing."""

    asked: float | None
    reported: float | None
    metered: float


class RecentPower:
    def __init__(self, rating_kw: float, timeout_s: float) -> None:
        self.means: deque[MeanPower] = deque(maxlen=_KEPT)
        """The latest consecutive one-second means of power, newest last."""
        self._rating_kw = rating_kw
        self._gap_s = max(_GAP_S, timeout_s)
        self._read_at_s = 0.0
        self._begin_second(0.0)

    def _begin_second(self, at_s: float) -> None:
        self._closed_at_s, self._count = at_s, 0
        self._asked_kw = self._reported_kw = self._metered_kw = 0.0
        """The sums of this second's samples. A sum is NaN if any sample was missing."""

    def add(
        self, asked_kw: float | None, reported_kw: float | None, metered_kw: float, at_s: float
    ) -> bool:
        """Add a sample. Return whether it completes a one-second mean."""
        if not 0 <= at_s - self._read_at_s <= self._gap_s:
            self.means.clear()
            self._begin_second(at_s)
        self._read_at_s = at_s
        self._count += 1
        self._asked_kw += math.nan if asked_kw is None else asked_kw
        self._reported_kw += math.nan if reported_kw is None else reported_kw
        self._metered_kw += metered_kw
        if at_s - self._closed_at_s < _LEAST_S:
            return False
        whole_kw = self._rating_kw * self._count
        self.means.append(
            MeanPower(
                None if math.isnan(self._asked_kw) else self._asked_kw / whole_kw,
                None if math.isnan(self._reported_kw) else self._reported_kw / whole_kw,
                self._metered_kw / whole_kw,
            )
        )
        self._begin_second(at_s)
        return True
