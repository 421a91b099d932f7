"""The loads and losses of a fleet of generators that only the grid meter sees."""

from collections import deque

_WINDOW_S = 10.0
"""Meters are not read at one instant. A median over this long outvotes a ramp's skew."""
_METER_ROUNDING = 1e-5


class Unmetered:
    def __init__(self, rating_kw: float) -> None:
        self._rounding_kw = _METER_ROUNDING * rating_kw
        self._samples: deque[tuple[float, float]] = deque()
        self._metered: object = None

    def kw(self, sample_kw: float | None, metered: object, now_s: float) -> float:
        """A sample is import and output, less the loads of the `metered` units.

        A part of a fleet has none, as it cannot tell whose they are.
        """
        samples = self._samples
        # A load whose meter comes back must not be counted a second time, among the unmetered.
        if sample_kw is None or metered != self._metered:
            self._metered = metered
            samples.clear()
        if sample_kw is None:
            return 0.0
        samples.append((now_s, sample_kw))
        while samples[0][0] < now_s - _WINDOW_S:
            samples.popleft()
        if now_s - samples[0][0] < _WINDOW_S / 2:
            return 0.0
        found_kw = sorted(kw for _, kw in samples)[(len(samples) - 1) // 2]  # The median.
        return found_kw if abs(found_kw) > self._rounding_kw else 0.0
