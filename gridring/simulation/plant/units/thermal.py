"""A model of a heat or gas supply, an energy converter (such as a boiler) or a heat store.

The unit ramps to its setpoint as far as its heat, cooling or gas buses can give or take the energy.
"""

import math
from collections.abc import Mapping

from gridring.core.quantities import clamp
from gridring.simulation.plant.buses import SimulatedBus, SimulatedBuses
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit
from gridring.site.topology.kinds.thermal import Thermal
from gridring.site.topology.unit_table import ELECTRICITY


class SimulatedThermal(SetpointUnit):
    def __init__(self, unit: Thermal, buses: SimulatedBuses, fed_by: str | None) -> None:
        super().__init__(fed_by)
        self.soc_pct = self.loss_pct_per_h = self.lag_s = 0.0
        self._unit, self._buses, self._tank = unit, buses, unit.tank
        self._outlet, self._ratings_kw = unit.outlet, unit.range_kw
        self._ramp_kw_per_s = unit.power_kw * unit.plant.ramp_pct_per_s / 100
        self._shares = {way: unit.flows_kw(way) for way in (1, -1)}
        """The kW into each energy bus per kW of output (key 1) and per kW of intake (key -1)."""

    @property
    def delivered_kw(self) -> float:
        return self._shares[-1 if self.power_kw < 0 else 1].get(ELECTRICITY, 0.0) * abs(
            self.power_kw
        )

    @property
    def _limits_kw(self) -> tuple[float, float]:
        if self.fault or self.is_dark or self.switched_off:
            return 0.0, 0.0
        lowest_kw, highest_kw = self._ratings_kw
        if self._tank:
            return lowest_kw * (self.soc_pct < 100), highest_kw * (self.soc_pct > 0)
        return lowest_kw, highest_kw

    def read(self, at_s: float) -> dict[str, float | None]:
        self.advance(at_s)
        lowest_kw, highest_kw = self._limits_kw
        return {
            "power_kw": self.power_kw,
            "soc_pct": self.soc_pct,
            "level_pct": self._buses.by_name[self._outlet].level_pct,
            "max_charge_kw": -lowest_kw,
            "max_discharge_kw": highest_kw,
            "fault": self.fault,
        }

    def advance(self, to_s: float) -> None:
        self._buses.advance(to_s)
        super().advance(to_s)

    def flow(
        self, to_s: float, span_s: float, buses: Mapping[str, SimulatedBus]
    ) -> Mapping[str, float]:
        self.advance(to_s)
        gap_kw, most_kw = self._acting_kw - self.power_kw, self._ramp_kw_per_s * span_s
        if self.lag_s and abs(gap_kw) > 1e-6:
            gap_kw *= 1 - math.exp(-span_s / self.lag_s)
        power_kw = clamp(self.power_kw + clamp(gap_kw, -most_kw, most_kw), *self._limits_kw)
        way, size_kw = -1 if power_kw < 0 else 1, abs(power_kw)
        for name, share in self._shares[way].items():
            if (bus := buses.get(name)) and (share < 0 or name == self._outlet):
                size_kw = min(size_kw, bus.most_kw(into=share > 0, span_s=span_s) / abs(share))
        self.power_kw = way * size_kw + 0.0
        if tank := self._tank:
            kept_pct = self.soc_pct * (1 - self.loss_pct_per_h / 100) ** (span_s / 3600)
            self.soc_pct = clamp(kept_pct + tank.soc_change_pct(self.power_kw, span_s), 0.0, 100.0)
        return {name: share * size_kw for name, share in self._shares[way].items()}

    def _run(self, to_s: float) -> None:
        """Only update the unit's clock, because `flow` is what changes its power."""
        self._at_s = to_s
