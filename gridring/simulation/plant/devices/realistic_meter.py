"""A simulated meter with a refresh period, noise, and optional delay and averaging."""

import math
from random import Random

from gridring.devices.modbus.register_block import Values
from gridring.simulation.plant.devices.device import Measure
from gridring.simulation.plant.meter_errors import POWERS, RefreshTimer, Smoothing
from gridring.site.topology.plant_realism import Realism


class RealisticMeter:
    def __init__(
        self,
        measure: Measure,
        refreshes: RefreshTimer,
        realism: Realism,
        rating_kw: float,
        seed: str,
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
            if frequency_hz != 0 and (reactive_kvar := values.get("reactive_kvar")):
                values["reactive_kvar"] = reactive_kvar + self._gauss(0, self._noise_kw)
            self._values = values
        return self._values
