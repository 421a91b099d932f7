"""Tracks the minimum and maximum of a value over a sliding time window."""

from collections import deque


class RecentRange:
    """A sliding-window minimum and maximum, in which each value lasts until the next is added."""

    def __init__(self, window_s: float) -> None:
        self.window_s = window_s
        self._value: float | None = None
        self._lows: deque[tuple[float, float]] = deque()
        self._highs: deque[tuple[float, float]] = deque()
        """The earlier values that may still become the minimum or maximum, with their end times."""

    def add(self, value: float, now_s: float) -> tuple[float, float]:
        """Record a value, and return the minimum and maximum in the window."""
        lows, highs, ended = self._lows, self._highs, self._value
        if ended is not None and ended != value:
            while lows and lows[-1][0] >= ended:
                lows.pop()
            while highs and highs[-1][0] <= ended:
                highs.pop()
            lows.append((ended, now_s))
            highs.append((ended, now_s))
        self._value, oldest_s = value, now_s - self.window_s
        while lows and lows[0][1] <= oldest_s:
            lows.popleft()
        while highs and highs[0][1] <= oldest_s:
            highs.popleft()
        return (min(value, lows[0][0]), max(value, highs[0][0])) if lows else (value, value)

    def __bool__(self) -> bool:
        return self._value is not None

    def clear(self) -> None:
        self._value = None
        self._lows.clear()
        self._highs.clear()
