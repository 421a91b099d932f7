"""Staging by which the units on a heat, cooling or gas bus follow demand without communicating.

Each unit reads the bus's level: its pressure or temperature, from 0 % (it can serve nothing) to 100
% (it can take no more). At 50 % every unit is at its base point. Each unit has its own band below
50 %, across which it rises through its whole range, and one above, across which it falls.
"""

from msgspec import Struct

from gridring.core.quantities import clamp

AIM_PCT = 50.0
_REACH_PCT = 45.0
"""The distance from `AIM_PCT` at which the outermost bands end."""


class SequenceStage(Struct, frozen=True):
    """A unit's place in the order of raising output and of lowering it. Place 0 moves first."""

    rises: int
    falls: int
    units: int

    def share(self, level_pct: float) -> float:
        """Return the fraction of the unit's power range to add to its base point."""
        bands = self.units * (AIM_PCT - level_pct) / _REACH_PCT
        return clamp(bands - self.rises, 0.0, 1.0) - clamp(-bands - self.falls, 0.0, 1.0)
