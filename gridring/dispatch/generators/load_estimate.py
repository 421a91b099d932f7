"""Estimates the loads and losses in a generator fleet that only the grid meter sees."""

from collections import deque

from gridring.core.quantities import clamp
from gridring.dispatch.meter_response import REVERSED, MeterResponse

_WINDOW_S = 10.0
"""The length of the median filter that removes errors from meters being read at different times."""
_METER_ROUNDING = 1e-5
_USUAL_LAG_S = 0.5


class UnmeteredLoad:
    def __init__(self, rating_kw: float) -> None:
        self._rounding_kw = _METER_ROUNDING * rating_kw
        self._meter = MeterResponse(_USUAL_LAG_S, rating_kw)
        self._samples: deque[tuple[float, float]] = deque()
        self._metered: object = None

    @property
    def warning(self) -> str | None:
        return REVERSED if self._meter.is_reversed else None

    def kw(
        self, import_kw: float | None, surplus_kw: float, metered: object, now_s: float
    ) -> float:
        """Return the unmetered load: grid import plus `surplus_kw` (generation - metered loads).

        Pass None for `import_kw` if any generator is unreachable, as it would distort the estimate.
        """
        samples, meter = self._samples, self._meter
        # Start again if a load's meter returns, so that the load is not counted twice.
        if import_kw is None or metered != self._metered:
            self._metered = metered
            samples.clear()
            meter.begin_afresh()
        if import_kw is None:
            return 0.0
        meter.observe(import_kw, surplus_kw, now_s)
        if meter.is_reversed:
            samples.clear()
            return 0.0
        samples.append((now_s, self._sample_kw(import_kw, surplus_kw, now_s)))
        while samples[0][0] < now_s - _WINDOW_S:
            samples.popleft()
        if now_s - samples[0][0] < _WINDOW_S / 2:
            return 0.0
        found_kw = sorted(kw for _, kw in samples)[(len(samples) - 1) // 2]  # The median.
        return found_kw if abs(found_kw) > self._rounding_kw else 0.0

    def _sample_kw(self, import_kw: float, surplus_kw: float, now_s: float) -> float:
        meter = self._meter
        if not self._samples:
            return import_kw + surplus_kw
        last_kw, still_s = self._samples[-1][1], now_s - meter.changed_at_s
        if _USUAL_LAG_S <= still_s < 1.1 * meter.refresh_s:
            return last_kw
        if not meter.is_slow:
            return import_kw + surplus_kw
        return clamp(last_kw, import_kw + meter.span_kw[0], import_kw + meter.span_kw[1])
