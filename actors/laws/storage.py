"""A battery's energy: how power moves its state of charge, and where that must stop."""

from msgspec import Struct


class Storage(Struct, frozen=True):
    energy_kwh: float
    min_pct: float
    max_pct: float
    charge_efficiency: float
    discharge_efficiency: float

    def soc_change_pct(self, power_kw: float, duration_s: float) -> float:
        """Points of SoC gained by holding `power_kw` at the terminals."""
        if power_kw > 0:
            stored_kw = -power_kw / self.discharge_efficiency
        else:
            stored_kw = -power_kw * self.charge_efficiency
        return stored_kw * duration_s / 36 / self.energy_kwh

    def power_range_kw(self, soc_pct: float, blind_s: float) -> tuple[float, float]:
        """The outputs that can be held for `blind_s` without crossing a SoC limit.

        There is no discharge at or below the floor, and no charge at or above the ceiling.
        """
        kw_per_point = 36 * self.energy_kwh / blind_s
        above_floor, below_ceiling = soc_pct - self.min_pct, self.max_pct - soc_pct
        return (
            -below_ceiling * kw_per_point / self.charge_efficiency if below_ceiling > 0 else 0.0,
            above_floor * kw_per_point * self.discharge_efficiency if above_floor > 0 else 0.0,
        )
