"""Staging by which the units on a heat, cooling or gas bus follow demand without communicating.

Each unit reads the bus's level: its pressure or temperature, scaled from 0 % (empty) to 100 %
(full). At 50 % every unit is at its base point. As the level falls, the units raise their output
one after another, each in its own band of levels. As the level rises, they lower it likewise.
"""

from msgspec import Struct

from gridring.core.quantities import clamp

AIM_PCT = 50.0
_REACH_PCT = 45.0
"""How far from the target pressure or temperature (`AIM_PCT`) the last unit reaches its limit."""


class SequenceStage(Struct, frozen=True):
    """A unit's rank on its heat, cooling or gas bus for raising and lowering output. 0 is first."""

    rises: int
    falls: int
    units: int

    def share(self, level_pct: float) -> float:
        """Return the fraction of the unit's power range to add to its base point."""
        bands = self.units * (AIM_PCT - level_pct) / _REACH_PCT
        return clamp(bands - self.rises, 0.0, 1.0) - clamp(-bands - self.falls, 0.0, 1.0)
