"""Estimates the smallest change in a measured power that is more than noise."""

_FLOOR = 0.001
_LARGEST_WIGGLE = 0.01
"""The largest up-and-down change in power that counts as noise, as a fraction of the rating."""
_WEIGHT = 0.05
_WIGGLES = 5.0
_SAMPLE = 20


class NoiseFloor:
    """An estimator of noise in a power reading, from how far successive changes reverse."""

    def __init__(self, rating_kw: float) -> None:
        self.kw = self._floor_kw = _FLOOR * rating_kw
        self._largest_kw = _LARGEST_WIGGLE * rating_kw
        self._power_kw: float | None = None
        self._change_kw = self._wiggle_kw = 0.0
        self._count = 0

    @property
    def is_heard(self) -> bool:
        return self._count > _SAMPLE and self.kw > 1.5 * self._floor_kw

    def observe(self, power_kw: float) -> None:
        before_kw, self._power_kw = self._power_kw, power_kw
        if before_kw is None or not (change_kw := power_kw - before_kw):
            return
        wiggle_kw = min(abs(change_kw), abs(self._change_kw)) * (change_kw * self._change_kw < 0)
        self._change_kw = change_kw
        if wiggle_kw <= self._largest_kw:
            self._count += 1
            self._wiggle_kw += max(_WEIGHT, 1 / (self._count + 3)) * (wiggle_kw - self._wiggle_kw)
            self.kw = self._floor_kw + _WIGGLES * self._wiggle_kw
