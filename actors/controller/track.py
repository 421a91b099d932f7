"""A battery's last few seconds: what its PCS was asked, what that reported, what was metered."""

from collections import deque
from typing import NamedTuple

_KEPT = 10
_LEAST_S = 0.95
_GAP_S = 3.0


class Mean(NamedTuple):
    """Of about a second, in shares of the rating. What was not known throughout is None."""

    asked: float | None
    reported: float | None
    metered: float


class Track:
    def __init__(self, rating_kw: float, timeout_s: float) -> None:
        self.means: deque[Mean] = deque(maxlen=_KEPT)
        """The newest is last, and no gap lies between two."""
        self._rating_kw = rating_kw
        self._gap_s = max(_GAP_S, timeout_s)
        self._readings: list[tuple[float | None, float | None, float]] = []
        self._closed_at_s = self._read_at_s = 0.0

    def add(
        self, asked_kw: float | None, reported_kw: float | None, metered_kw: float, at_s: float
    ) -> bool:
        """Whether this reading ends a second."""
        if not 0 <= at_s - self._read_at_s <= self._gap_s:
            self.means.clear()
            self._readings, self._closed_at_s = [], at_s
        self._read_at_s = at_s
        self._readings.append((asked_kw, reported_kw, metered_kw))
        if at_s - self._closed_at_s < _LEAST_S:
            return False
        whole_kw = self._rating_kw * len(self._readings)
        asked, reported, metered = zip(*self._readings, strict=True)
        self.means.append(
            Mean(
                None if None in asked else sum(asked) / whole_kw,
                None if None in reported else sum(reported) / whole_kw,
                sum(metered) / whole_kw,
            )
        )
        self._readings, self._closed_at_s = [], at_s
        return True
