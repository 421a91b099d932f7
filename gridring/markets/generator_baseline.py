"""A generator's baseline: its mean output before an order. Reserve is delivered on top of it."""

from collections import deque

BASELINE_S = 300


class Baseline:
    def __init__(self) -> None:
        self._recent_kw: deque[float] = deque(maxlen=BASELINE_S)

    def add(self, power_kw: float) -> None:
        """Record the output of one second in which no order is in force."""
        self._recent_kw.append(max(0.0, power_kw))

    @property
    def kw(self) -> float:
        return sum(self._recent_kw) / len(self._recent_kw) if self._recent_kw else 0.0
