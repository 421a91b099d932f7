"""A meter that refreshes its registers now and then, with noise, and may delay or average."""

import math
from random import Random

from actors.config.realism import Realism
from actors.devices.block import Values
from actors.plant.device import Measure
from actors.plant.distortion import POWERS, Smoothing

_SLOW = 1.0007
"""A meter's clock is not the poller's, so in time its refreshes meet every part of a poll."""


class Refreshes:
    """The instants at which a meter takes its values."""

    def __init__(self, period_s: float, seed: str) -> None:
        self._period_s = _SLOW * period_s
        self._first_s = Random(f"refresh {seed}").random() * period_s

    def latest_s(self, at_s: float) -> float:
        if not self._period_s:
            return at_s
        count = math.floor((at_s - self._first_s) / self._period_s + 1e-6)
        return self._first_s + count * self._period_s if count >= 0 else 0.0


class LifelikeMeter:
    def __init__(
        self, measure: Measure, refreshes: Refreshes, realism: Realism, rating_kw: float, seed: str
    ) -> None:
        self._measure = measure
        self._refreshes = refreshes
        self._noise_hz = realism.meter_noise_hz
        self._noise_kw = realism.meter_noise_pct / 100 * rating_kw
        self._gauss = Random(f"noise {seed}").gauss
        self._taken_at_s = -math.inf
        self._values: Values = {}
        self._smoothing: Smoothing | None = None
        if realism.meter_delay_s or realism.meter_average_s:
            self._smoothing = Smoothing(realism.meter_delay_s, realism.meter_average_s)

    def read(self, at_s: float) -> Values:
        smoothed = self._smoothing and self._smoothing.of(self._measure(at_s), at_s)
        if (taken_at_s := self._refreshes.latest_s(at_s)) > self._taken_at_s:
            self._taken_at_s, values = taken_at_s, smoothed or self._measure(taken_at_s)
            if frequency_hz := values["frequency_hz"]:
                values["frequency_hz"] = frequency_hz + self._gauss(0, self._noise_hz)
            for name in POWERS if frequency_hz != 0 else ():  # A dead meter has no noise.
                if (power_kw := values.get(name)) is not None:
                    values[name] = power_kw + self._gauss(0, self._noise_kw)
            self._values = values
        return self._values
