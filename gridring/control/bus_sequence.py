"""How the units on a bus of heat, cooling or gas follow its demand, with no word between them.

Each reads the bus's level: its pressure or temperature, from 0 % where it can serve nothing to
100 % where it can take no more. At 50 % all give their base points. Each has a band of its own
below that, across which it rises through its whole range, and one above, across which it falls.
"""

from msgspec import Struct

from gridring.core.quantities import clamp

AIM_PCT = 50.0
_REACH_PCT = 45.0
"""The last bands end this far from the aim."""


class SequenceStage(Struct, frozen=True):
    """One unit's bands. Each way, the unit with 0 moves first."""

    rises: int
    falls: int
    units: int

    def share(self, level_pct: float) -> float:
        """Of its range, what it adds to its base point."""
        bands = self.units * (AIM_PCT - level_pct) / _REACH_PCT
        return clamp(bands - self.rises, 0.0, 1.0) - clamp(-bands - self.falls, 0.0, 1.0)
