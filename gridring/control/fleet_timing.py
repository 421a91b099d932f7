"""The timeouts by which units, coordinators and ring peers detect each other's failure."""

from msgspec import Struct


class FleetTiming(Struct, frozen=True):
    poll_s: float
    """The interval at which each unit, coordinator and peer sends its messages."""
    timeout_s: float

    @property
    def patience_s(self) -> float:
        """How long a unit, coordinator or ring peer may be silent before it counts as gone."""
        return max(0.35 * self.timeout_s, 3 * self.poll_s)

    @property
    def settle_s(self) -> float:
        """How long dispatch waits after a unit joins or leaves, in case more follow."""
        return self.timeout_s / 8

    @property
    def share_life_s(self) -> float:
        """How long a unit's dispatched power stays valid: enough for coordinator failover."""
        return 2 * self.patience_s
