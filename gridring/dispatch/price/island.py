"""Restores frequency in an islanded fleet.

Grid-forming units supply any imbalance by droop, so the total measured output equals the load.
Setpoints that add up to that load therefore restore frequency. Frequency feedback only corrects the
remaining error, which comes from the grid-forming units' meters.
"""

from msgspec import Struct

from gridring.core.quantities import clamp
from gridring.core.ring_sums import PriceSums

_RESTORES_S = 4.0
_MOST_HZ = 0.15
"""The largest frequency deviation that the integrator acts on, and its largest correction."""


class Island(Struct, frozen=True):
    nominal_hz: float
    least_kw_per_hz: float
    """The droop of the weakest unit that may be forming the island's grid."""


class FrequencyRestorer:
    def __init__(self, island: Island) -> None:
        self._island = island
        self._offset_hz = 0.0
        self._at_s: float | None = None

    def begin_afresh(self) -> None:
        self._offset_hz, self._at_s = 0.0, None

    def unseen_kw(self, sums: PriceSums) -> float:
        """Estimate from frequency the output of grid-forming units that the fleet cannot reach."""
        return 0.0 if sums.forming_kw_per_hz else self._island.least_kw_per_hz * self._low_hz(sums)

    def offset_kw(self, sums: PriceSums, now_s: float) -> float:
        """Return the kW to add to the demand to restore frequency. Call it every dispatch round."""
        elapsed_s, self._at_s = 0.0 if self._at_s is None else now_s - self._at_s, now_s
        if sums.forming_kw_per_hz and abs(low_hz := self._low_hz(sums)) < _MOST_HZ:
            moved_hz = low_hz * min(elapsed_s / _RESTORES_S, 0.25)
            self._offset_hz = clamp(self._offset_hz + moved_hz, -_MOST_HZ, _MOST_HZ)
        return self._offset_hz * sums.forming_kw_per_hz

    def _low_hz(self, sums: PriceSums) -> float:
        return self._island.nominal_hz - (sums.frequency_hz or self._island.nominal_hz)
