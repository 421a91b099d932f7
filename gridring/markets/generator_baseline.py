"""A generator's baseline for measuring reserve: its mean output before a dispatch order."""

from collections import deque

BASELINE_S = 300


class Baseline:
    def __init__(self) -> None:
        self._recent_kw: deque[float] = deque(maxlen=BASELINE_S)

    def add(self, power_kw: float) -> None:
        """Record the generator's output for one second in which no dispatch order is in force."""
        self._recent_kw.append(max(0.0, power_kw))

    @property
    def kw(self) -> float:
        return sum(self._recent_kw) / len(self._recent_kw) if self._recent_kw else 0.0
