"""The span of a value over the last moments."""

from collections import deque


class Lately:
    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._times_s: deque[float] = deque()
        self._values: deque[float] = deque()

    def add(self, value: float, now_s: float) -> tuple[float, float]:
        """Gives the least and the most. Each value stands until the next one."""
        times_s, values = self._times_s, self._values
        if not values or value != values[-1]:
            times_s.append(now_s)
            values.append(value)
        while len(times_s) > 1 and times_s[1] <= now_s - self._window_s:
            times_s.popleft()
            values.popleft()
        return min(values), max(values)

    def __bool__(self) -> bool:
        return bool(self._values)

    def clear(self) -> None:
        self._times_s.clear()
        self._values.clear()
