"""The model of a genset: its output range, efficiency and fuel use."""

from msgspec import Struct

from gridring.core.quantities import interpolate

Curve = tuple[tuple[float, float], ...]
"""Points of (output in % of rating, efficiency in %), linear in between and flat beyond."""

STAY_ON_SHARE = 0.9
"""A running genset stays on until its demand falls below this fraction of its minimum output."""


class Engine(Struct, frozen=True, cache_hash=True):
    power_kw: float
    min_kw: float
    curve: Curve

    def efficiency_pct(self, power_kw: float) -> float:
        return interpolate(self.curve, 100 * max(power_kw, self.min_kw) / self.power_kw)

    def fuel_kw(self, power_kw: float) -> float:
        return 100 * power_kw / self.efficiency_pct(power_kw) if power_kw > 0 else 0.0

    def best_band_kw(self) -> tuple[float, float]:
        """Return the most efficient output range. If several tie, return the one at most power."""
        knees_kw = self.knees_kw(self.min_kw, self.power_kw)
        efficiencies = [self.efficiency_pct(power_kw) for power_kw in knees_kw]
        best = [efficiency > max(efficiencies) - 1e-9 for efficiency in efficiencies]
        first = last = max(index for index, is_best in enumerate(best) if is_best)
        while first and best[first - 1]:
            first -= 1
        return knees_kw[first], knees_kw[last]

    def knees_kw(self, lowest_kw: float, highest_kw: float) -> list[float]:
        """Return the ends of an output range, and the efficiency curve's points between them."""
        points_kw = (self.power_kw * output_pct / 100 for output_pct, _ in self.curve)
        inner_kw = (kw for kw in points_kw if lowest_kw + 1e-9 < kw < highest_kw - 1e-9)
        return sorted({lowest_kw, *inner_kw, highest_kw})

    def is_producing(self, power_kw: float) -> bool:
        """Return whether a metered power shows real output, and not a stopped unit's offset."""
        return power_kw > self.min_kw / 2
