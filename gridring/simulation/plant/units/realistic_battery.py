"""A battery model with lag, losses, SoC errors, and power that tapers near empty and full.

`power_kw` is the inverter's output. `soc_pct` is the true SoC, which may differ from the BMS's.
"""

import math

from msgspec import structs

from gridring.core.quantities import clamp
from gridring.core.storage import Storage
from gridring.simulation.plant.meter_errors import RefreshTimer
from gridring.simulation.plant.units.battery import SimulatedPcs
from gridring.site.topology.plant_realism import Realism

_ARRIVED = 1e-6
"""The power error, as a fraction of the rating, below which the output snaps to its target."""


class RealisticPcs(SimulatedPcs):
    def __init__(
        self,
        range_kw: tuple[float, float],
        storage: Storage,
        soc_pct: float,
        ramp_kw_per_s: float,
        fed_by: str | None,
        realism: Realism,
        refreshes: RefreshTimer,
    ) -> None:
        true_kwh = storage.energy_kwh * realism.capacity_pct / 100
        storage = structs.replace(storage, energy_kwh=true_kwh)
        super().__init__(range_kw, storage, soc_pct, ramp_kw_per_s, fed_by)
        self.dead_s, self._taper_pct = realism.dead_s, realism.taper_pct
        self.reactive_lag_s, self.reactive_gain = realism.lag_s, realism.gain
        self._realism = realism
        self._refreshes = refreshes
        self._rating_kw = range_kw[1]
        self._refreshed_kw = self.delivered_kw

    @property
    def delivered_kw(self) -> float:
        if self.is_dark:
            return 0.0
        realism, load = self._realism, self.power_kw / self._rating_kw
        lost_pct = realism.auxiliary_pct + realism.transformer_loss_pct * load * load
        return self.power_kw - lost_pct / 100 * self._rating_kw

    @property
    def sampled_kw(self) -> float:
        return self._refreshed_kw if self._realism.meter_refresh_s else self.delivered_kw

    @property
    def aimed_kw(self) -> float:
        return self._realism.gain * self._acting_kw

    @property
    def reported_soc_pct(self) -> float:
        realism = self._realism
        drift_pct = realism.soc_drift_pct_per_h * (self._at_s % realism.soc_jump_s) / 3600
        soc_pct, step_pct = self.soc_pct + drift_pct, realism.soc_step_pct
        return clamp(round(soc_pct / step_pct) * step_pct if step_pct else soc_pct, 0.0, 100.0)

    def advance(self, to_s: float) -> None:
        if to_s > self._at_s and (refresh_s := self._refreshes.latest_s(to_s)) > self._at_s:
            super().advance(refresh_s)
            self._refreshed_kw = self.delivered_kw
        super().advance(to_s)

    def _run(self, to_s: float) -> None:
        """Move the output towards its setpoint until `to_s`, with a ramp limit and then a lag."""
        left_s, self._at_s = to_s - self._at_s, to_s
        if left_s <= 0.0:
            return
        lag_s, ramp_kw_per_s = self._realism.lag_s, self._ramp_kw_per_s
        lowest_kw, highest_kw = self.limits_kw()
        target_kw = self._realism.gain * clamp(self._acting_kw, lowest_kw, highest_kw)
        gap_kw = target_kw - self.power_kw
        if (ramp_s := abs(gap_kw) / ramp_kw_per_s - lag_s) > 0.0:
            ramp_s = min(left_s, ramp_s)
            moved_kw = math.copysign(ramp_kw_per_s * ramp_s, gap_kw)
            self.soc_pct += self._storage.soc_change_pct(self.power_kw + moved_kw / 2, ramp_s)
            gap_kw, left_s = gap_kw - moved_kw, left_s - ramp_s
        if left_s > 0.0:
            closed_kw = gap_kw * (1.0 - math.exp(-left_s / lag_s)) if lag_s else gap_kw
            mean_kw = target_kw - closed_kw * lag_s / left_s
            self.soc_pct += self._storage.soc_change_pct(mean_kw, left_s)
            gap_kw -= closed_kw
        self.power_kw = target_kw - (gap_kw if abs(gap_kw) > _ARRIVED * self._rating_kw else 0.0)
        if not 0.0 <= self.soc_pct <= 100.0:
            self._stop_at_an_end()
