"""A battery and its PCS, integrated exactly between the moments at which it is looked at.

It knows only its physical limits, empty and full. Keeping to the SoC limits of the topology is
the controller's job, so a trace can show a controller that fails at it.
"""

import math
from collections.abc import Mapping

from actors.laws.quantities import clamp
from actors.laws.storage import Storage

_DEFAULT_WATCHDOG_S = 2.0


class SimulatedPcs:
    def __init__(
        self,
        rating_kw: float,
        storage: Storage,
        soc_pct: float,
        ramp_kw_per_s: float,
        fed_by: str | None,
    ) -> None:
        """A change of the `fed_by` point feeds the watchdog; for the setpoint, any write does."""
        self.power_kw = 0.0
        self.soc_pct = soc_pct
        self.setpoint_kw = 0.0
        self.fault = 0
        self._rating_kw = rating_kw
        self._storage = storage
        self._ramp_kw_per_s = ramp_kw_per_s
        self._fed_by = fed_by
        self._heartbeat: float | None = None
        self._fallback_kw = 0.0
        self._watchdog_s = _DEFAULT_WATCHDOG_S
        self._starved_at_s = math.inf
        self._at_s = 0.0

    def read(self, at_s: float) -> dict[str, float | None]:
        self.advance(at_s)
        lowest_kw, highest_kw = self._range_kw()
        return {
            "power_kw": self.power_kw,
            "soc_pct": self.soc_pct,
            "max_charge_kw": -lowest_kw,
            "max_discharge_kw": highest_kw,
            "fault": self.fault,
        }

    def write(self, at_s: float, values: Mapping[str, float | None]) -> None:
        self.advance(at_s)
        if (fallback_kw := values.get("fallback_kw")) is not None:
            self._fallback_kw = fallback_kw
        self._watchdog_s = values.get("watchdog_s") or self._watchdog_s
        fed = False
        if (setpoint_kw := values.get("setpoint_kw")) is not None:
            self.setpoint_kw = setpoint_kw
            # A setpoint wakes a watchdog that has tripped, so it cannot stay on unguarded.
            fed = self._fed_by == "setpoint_kw" or self._starved_at_s == math.inf
        if (heartbeat := values.get("heartbeat")) not in (None, self._heartbeat):
            self._heartbeat, fed = heartbeat, True
        if fed and self._fed_by:
            self._starved_at_s = at_s + self._watchdog_s

    def advance(self, to_s: float) -> None:
        if self._starved_at_s <= to_s:
            self._run(self._starved_at_s)
            self.setpoint_kw, self._starved_at_s = self._fallback_kw, math.inf
        if to_s > self._at_s:
            self._run(to_s)

    def _range_kw(self) -> tuple[float, float]:
        rating_kw = 0.0 if self.fault else self._rating_kw
        return -rating_kw if self.soc_pct < 100 else 0.0, rating_kw if self.soc_pct > 0 else 0.0

    def _run(self, to_s: float) -> None:
        left_s, self._at_s = to_s - self._at_s, to_s
        change_pct, from_kw = self._storage.soc_change_pct, self.power_kw
        target_kw = clamp(self.setpoint_kw, *self._range_kw())
        if from_kw != target_kw and left_s > 0:
            most_kw = self._ramp_kw_per_s * left_s
            to_kw = self.power_kw = clamp(target_kw, from_kw - most_kw, from_kw + most_kw)
            ramp_s = abs(to_kw - from_kw) / self._ramp_kw_per_s
            left_s -= ramp_s
            if from_kw * to_kw < 0:  # The losses differ on the two sides of zero.
                first_s = abs(from_kw) / self._ramp_kw_per_s
                self.soc_pct += change_pct(from_kw / 2, first_s)
                from_kw, ramp_s = 0.0, ramp_s - first_s
            self.soc_pct += change_pct((from_kw + to_kw) / 2, ramp_s)
        self.soc_pct += change_pct(self.power_kw, left_s)
        if not 0 <= self.soc_pct <= 100:
            self.soc_pct, self.power_kw = clamp(self.soc_pct, 0.0, 100.0), 0.0
