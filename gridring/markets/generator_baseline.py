"""A generator's baseline: its mean output before an order, which its reserve comes on top of."""

from collections import deque

BASELINE_S = 300


class Baseline:
    def __init__(self) -> None:
        self._recent_kw: deque[float] = deque(maxlen=BASELINE_S)

    def add(self, power_kw: float) -> None:
        """Call it for each second that no order covers."""
        self._recent_kw.append(max(0.0, power_kw))

    @property
    def kw(self) -> float:
        return sum(self._recent_kw) / len(self._recent_kw) if self._recent_kw else 0.0
