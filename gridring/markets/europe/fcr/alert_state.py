"""Tracks the grid's alert state and a unit's FCR reserve mode, following Swissgrid's note (2021).

The controller runs one instance on live readings, and the scorer runs another on recorded data.
"""

import math
from collections import deque

from msgspec import Struct

from gridring.core.quantities import clamp

_ALERT_AFTER_S = ((0.05, 900.0), (0.1, 300.0), (0.2, 0.0))
"""The alert triggers, as (deviation in Hz, seconds exceeded). An alert ends within 50 mHz."""
_CALM_HZ = _ALERT_AFTER_S[0][0]
_NOT_BEYOND = (math.inf,) * len(_ALERT_AFTER_S)


class SavedGridState(Struct, frozen=True):
    utc_s: float = 0.0
    alert: bool = False
    beyond_s: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """How long frequency had been beyond each threshold in `_ALERT_AFTER_S` when this was saved."""
    reserve: bool = False
    weight: float = 0.0
    recent_hz: tuple[float, ...] = ()


class GridState:
    def __init__(self, window_s: int, thresholds_pct: tuple[float, float] | None) -> None:
        """Set the (low, high) SoC thresholds of reserve mode. Passing None disables that mode."""
        self.alert = self.reserve = False
        self.weight = 0.0
        """The progress of the transition, from 0 in normal mode to 1 in reserve mode."""
        self._window_s = window_s
        self.thresholds_pct = thresholds_pct
        self._since_s = _NOT_BEYOND
        self._recent_hz: deque[float] = deque()
        self._total_hz = 0.0
        """The sum of `_recent_hz`, as a running total."""
        self._at_s: float | None = None

    def observe(self, deviation_hz: float, soc_pct: float, now_s: float) -> float:
        """Update the alert state and reserve mode, and return the deviation in Hz to respond to."""
        before_s, self._at_s = self._at_s, now_s
        if -_CALM_HZ <= deviation_hz <= _CALM_HZ:
            self.alert, self._since_s = False, _NOT_BEYOND
        else:
            self._watch(abs(deviation_hz), now_s)
        if not (thresholds_pct := self.thresholds_pct):
            return deviation_hz
        if before_s is None or not self._recent_hz:
            self._keep(deviation_hz)
        else:
            # Keep the first sample of each second. Fill a gap with the previous sample.
            if (seconds := (now_s + 1e-6) // 1.0 - (before_s + 1e-6) // 1.0) > 1.0:
                for _ in range(min(int(seconds), self._window_s) - 1):
                    self._keep(self._recent_hz[-1])
            if seconds:
                self._keep(deviation_hz)
            if self.reserve or self.weight:
                moved = (now_s - before_s) / self._window_s
                self.weight = clamp(self.weight + (moved if self.reserve else -moved), 0.0, 1.0)
        if self.alert != (thresholds_pct[0] < soc_pct < thresholds_pct[1]):
            self.reserve = self.alert
        return deviation_hz - self.weight * self.mean_hz() if self.weight else deviation_hz

    def _keep(self, deviation_hz: float) -> None:
        recent = self._recent_hz
        recent.append(deviation_hz)
        self._total_hz += deviation_hz - (recent.popleft() if len(recent) > self._window_s else 0.0)

    def mean_hz(self) -> float:
        """Return the recent mean of the frequency deviation, which reserve mode leaves out."""
        return self._total_hz / len(self._recent_hz)

    def beyond_s(self, now_s: float) -> float:
        """Return how long the frequency deviation has exceeded the lowest alert threshold."""
        return max(0.0, now_s - self._since_s[0])

    def saved(self, now_s: float, utc_s: float) -> SavedGridState:
        first, second, third = (max(0.0, now_s - since_s) for since_s in self._since_s)
        recent_hz = tuple(self._recent_hz)
        return SavedGridState(
            utc_s, self.alert, (first, second, third), self.reserve, self.weight, recent_hz
        )

    def restore(self, saved: SavedGridState, now_s: float, utc_s: float) -> None:
        """Restore the alert state and reserve mode, and also the frequency history if recent."""
        self.alert = saved.alert
        if self.thresholds_pct:
            self.reserve, self.weight = saved.reserve, clamp(saved.weight, 0.0, 1.0)
        if 0 <= (age_s := utc_s - saved.utc_s) < self._window_s:
            self._since_s = tuple(now_s - age_s - s if s else math.inf for s in saved.beyond_s)
            for deviation_hz in saved.recent_hz:
                self._keep(deviation_hz)
            self._at_s = now_s - age_s

    def _watch(self, size_hz: float, now_s: float) -> None:
        beyond_since_s = []
        for since_s, (limit_hz, after_s) in zip(self._since_s, _ALERT_AFTER_S, strict=True):
            beyond_since_s.append(min(since_s, now_s) if size_hz > limit_hz else math.inf)
            self.alert |= now_s - beyond_since_s[-1] >= after_s
        self._since_s = tuple(beyond_since_s)
