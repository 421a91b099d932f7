"""An ideal battery and its PCS, integrated exactly from one observation to the next.

The model enforces only the physical limits, empty and full. The topology's SoC limits are left to
the controller, so that a trace shows when it breaks them.
"""

import math

from gridring.core.quantities import clamp
from gridring.core.storage import Storage
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit


class SimulatedPcs(SetpointUnit):
    def __init__(
        self,
        range_kw: tuple[float, float],
        storage: Storage,
        soc_pct: float,
        ramp_kw_per_s: float,
        fed_by: str | None,
    ) -> None:
        super().__init__(fed_by)
        self.soc_pct = soc_pct
        self.allowed_kw = math.inf
        """The BMS's power limit in both directions. Lower it to simulate derating."""
        self._ratings_kw = range_kw
        self._taper_pct = 0.0
        """The SoC points next to empty and to full over which the power limit falls to zero."""
        self._storage = storage
        self._ramp_kw_per_s = ramp_kw_per_s

    @property
    def sampled_kw(self) -> float:
        """The power that the meter sampled at its latest refresh."""
        return self.power_kw

    @property
    def reported_soc_pct(self) -> float:
        return self.soc_pct

    def limits_kw(self) -> tuple[float, float]:
        return (0.0, 0.0) if self.switched_off else self.battery_limits_kw()

    def battery_limits_kw(self) -> tuple[float, float]:
        lowest_kw, highest_kw = (0.0, 0.0) if self.fault or self.is_dark else self._ratings_kw
        soc_pct, taper_pct, allowed_kw = self.soc_pct, self._taper_pct, self.allowed_kw
        if 100.0 - soc_pct <= taper_pct:
            lowest_kw = lowest_kw * ((100 - soc_pct) / taper_pct) if soc_pct < 100 else 0.0
        if soc_pct <= taper_pct:
            highest_kw = highest_kw * (soc_pct / taper_pct) if soc_pct > 0 else 0.0
        if allowed_kw == math.inf:
            return lowest_kw, highest_kw
        return max(lowest_kw, -allowed_kw), min(highest_kw, allowed_kw)

    @property
    def forming_range_kw(self) -> tuple[float, float] | None:
        return limits_kw if any(limits_kw := self.limits_kw()) else None

    def read(self, at_s: float) -> dict[str, float | None]:
        self.advance(at_s)
        lowest_kw, highest_kw = self.limits_kw()
        return {
            "power_kw": self.power_kw,
            "reactive_kvar": self.reactive_kvar,
            "soc_pct": self.reported_soc_pct,
            "max_charge_kw": -lowest_kw,
            "max_discharge_kw": highest_kw,
            "fault": self.fault,
        }

    def _run(self, to_s: float) -> None:
        left_s, self._at_s = to_s - self._at_s, to_s
        storage, from_kw, soc_pct = self._storage, self.power_kw, self.soc_pct
        lowest_kw, highest_kw = self.limits_kw()
        to_kw = clamp(self._acting_kw, lowest_kw, highest_kw)
        if from_kw != to_kw and left_s > 0.0:
            ramp_kw_per_s = self._ramp_kw_per_s
            most_kw = ramp_kw_per_s * left_s
            to_kw = self.power_kw = clamp(to_kw, from_kw - most_kw, from_kw + most_kw)
            ramp_s = abs(to_kw - from_kw) / ramp_kw_per_s
            left_s -= ramp_s
            if from_kw * to_kw < 0.0:  # Charging and discharging have different losses.
                first_s = abs(from_kw) / ramp_kw_per_s
                soc_pct += storage.soc_change_pct(from_kw / 2.0, first_s)
                from_kw, ramp_s = 0.0, ramp_s - first_s
            soc_pct += storage.soc_change_pct((from_kw + to_kw) / 2.0, ramp_s)
        self.soc_pct = soc_pct = soc_pct + storage.soc_change_pct(self.power_kw, left_s)
        if not 0.0 <= soc_pct <= 100.0:
            self._stop_at_an_end()

    def _carry(self, to_s: float) -> None:
        self.soc_pct += self._storage.soc_change_pct(self.power_kw, max(0.0, to_s - self._at_s))
        self.soc_pct, self._at_s = clamp(self.soc_pct, 0.0, 100.0), to_s

    def _stop_at_an_end(self) -> None:
        self.soc_pct, self.power_kw = clamp(self.soc_pct, 0.0, 100.0), 0.0
