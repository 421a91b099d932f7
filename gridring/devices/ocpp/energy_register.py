"""Estimates power for a charger that reports only its energy register.

With steps of 100 Wh, two readings 10 s apart give 0 or 36 kW. So power is averaged over the
shortest time that the register's resolution allows, and is returned with an error bound.
"""

from collections import deque
from typing import NamedTuple

_WANTED_ERROR, _WORST_ERROR = 0.03, 0.3
"""The target and the worst acceptable error of the power estimate, as fractions of the rating."""
_LONGEST_S = 330.0
_STEPS_WH = (1000, 100, 10, 1)
_SURE_AFTER = 3
"""How many times a register must change before its apparent resolution is trusted."""


class RegisterPower(NamedTuple):
    power_kw: float | None = None
    span_s: float = 0.0
    error_kw: float = 0.0


class EnergyRegister:
    """The recent energy readings of one session, from which power is estimated."""

    def __init__(self, rating_kw: float) -> None:
        self._rating_kw = rating_kw
        self._readings: deque[tuple[float, float]] = deque(maxlen=400)
        self._step_wh, self._moves = _STEPS_WH[0], 0

    def read(self, at_s: float, taken_kwh: float) -> RegisterPower:
        readings = self._readings
        if readings and (at_s < readings[-1][0] or taken_kwh < readings[-1][1]):
            readings.clear()  # The clock was set, or the register restarted from zero.
        self._moves += bool(readings) and taken_kwh > readings[-1][1]
        readings.append((at_s, taken_kwh))
        taken_wh = round(1000 * taken_kwh)
        self._step_wh = min(self._step_wh, next(it for it in _STEPS_WH if not taken_wh % it))
        # A register at a whole kWh is more likely to be new than to count in whole kWh.
        step_wh = self._step_wh if self._moves >= _SURE_AFTER else min(self._step_wh, 100)
        error_kws = 3.6 * step_wh
        wanted_s = min(error_kws / (_WANTED_ERROR * self._rating_kw), _LONGEST_S)
        while len(readings) > 2 and at_s - readings[1][0] >= wanted_s:
            readings.popleft()
        since_s, before_kwh = readings[0]
        span_s = at_s - since_s
        if span_s <= 0 or error_kws / span_s > _WORST_ERROR * self._rating_kw:
            return RegisterPower()
        return RegisterPower(3600 * (before_kwh - taken_kwh) / span_s, span_s, error_kws / span_s)
