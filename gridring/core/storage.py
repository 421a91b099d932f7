"""A battery's energy model: how power changes its SoC, and the limits on the SoC."""

from collections.abc import Sequence

from msgspec import Struct

from gridring.core.quantities import clamp

RETURNS_IN_S = 60.0
"""The seconds to ramp back to rated power after a grid outage, if no ramp limit is configured."""


class Storage(Struct, frozen=True):
    energy_kwh: float
    min_pct: float
    max_pct: float
    charge_efficiency: float
    discharge_efficiency: float

    def soc_change_pct(self, power_kw: float, duration_s: float) -> float:
        """Return the SoC gained, in percentage points, by holding `power_kw` at the terminals."""
        if power_kw > 0.0:
            stored_kw = -power_kw / self.discharge_efficiency
        else:
            stored_kw = -power_kw * self.charge_efficiency
        return stored_kw * duration_s / 36.0 / self.energy_kwh

    def power_range_kw(self, soc_pct: float, blind_s: float) -> tuple[float, float]:
        """Return the range of outputs that can be held for `blind_s` without crossing a SoC limit.

        There is no discharge at or below the minimum SoC, and no charge at or above the maximum.
        """
        kw_per_point = 36.0 * self.energy_kwh / blind_s
        above_floor, below_ceiling = soc_pct - self.min_pct, self.max_pct - soc_pct
        return (
            -below_ceiling * kw_per_point / self.charge_efficiency if below_ceiling > 0.0 else 0.0,
            above_floor * kw_per_point * self.discharge_efficiency if above_floor > 0.0 else 0.0,
        )

    def fill(self, soc_pct: float) -> float:
        """Return a SoC scaled from 0 at the minimum SoC to 1 at the maximum."""
        return clamp((soc_pct - self.min_pct) / (self.max_pct - self.min_pct), 0, 1)

    def lasts_s(self, soc_pct: float, power_kw: float) -> float:
        limit_pct = self.min_pct if power_kw > 0 else self.max_pct
        return max(0.0, (limit_pct - soc_pct) / self.soc_change_pct(power_kw, 1.0))


FUEL = Storage(1e15, 0.0, 100.0, 1.0, 1.0)
"""A storage that never runs out, for a service that is delivered by a generator."""


def pooled(storages: Sequence[Storage]) -> Storage:
    energy_kwh = sum(storage.energy_kwh for storage in storages)
    means = (
        sum(storage.energy_kwh * getattr(storage, name) for storage in storages) / energy_kwh
        for name in Storage.__struct_fields__[1:]
    )
    return Storage(energy_kwh, *means)
