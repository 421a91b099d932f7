"""Detects grid import that keeps swinging across a limit."""

from collections import deque

_WITHIN_S = 300.0
_SWINGS = 5
_LEAST_SHARE = 0.15
"""The least fraction of time that import must be over its limit to count as oscillating."""


class OscillationDetector:
    def __init__(self) -> None:
        self._swings: deque[tuple[float, float]] = deque(maxlen=_SWINGS)
        """The start and end times of the latest excursions beyond a limit."""
        self._since_s: float | None = None

    def observe(self, beyond_kw: float, tolerance_kw: float, now_s: float) -> bool:
        """Record how far grid import is beyond its limit, and return whether it is oscillating."""
        swings = self._swings
        if beyond_kw > 2 * tolerance_kw and self._since_s is None:
            self._since_s = now_s
        elif beyond_kw < tolerance_kw and self._since_s is not None:
            swings.append((self._since_s, now_s))
            self._since_s = None
        if len(swings) < _SWINGS or (span_s := now_s - swings[0][0]) > _WITHIN_S:
            return False
        median_s = sorted(end_s - start_s for start_s, end_s in swings)[_SWINGS // 2]
        return _SWINGS * median_s >= _LEAST_SHARE * span_s and median_s >= 1.0

    def forget(self) -> None:
        self._swings.clear()
