"""How far a load on a ramp will move in a second. Units lag, so they must set out ahead of it."""

from collections import deque

_HALF_S = 0.5
_LEAST = 0.01
"""A share of the rating."""


class Trend:
    def __init__(self, rating_kw: float) -> None:
        self._least_kw = _LEAST * rating_kw
        self._marks: deque[tuple[float, float]] = deque(maxlen=3)
        self._coming_kw = 0.0

    def coming_kw(self, load_kw: float, now_s: float) -> float:
        """A step is over within one half of a second, so the smaller of two halves counts."""
        marks = self._marks
        if not marks or now_s - marks[-1][0] >= _HALF_S - 0.01:
            marks.append((now_s, load_kw))
            self._coming_kw = 0.0
            if len(marks) == 3:
                first_kw, second_kw = marks[1][1] - marks[0][1], marks[2][1] - marks[1][1]
                least_kw = min(first_kw, second_kw, key=abs) * 2 / (now_s - marks[0][0])
                if first_kw * second_kw > 0 and abs(least_kw) > self._least_kw:
                    self._coming_kw = least_kw
        return self._coming_kw

    def forget(self) -> None:
        self._marks.clear()
