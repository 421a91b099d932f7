"""The times by which units, coordinators and ring peers judge each other."""

from msgspec import Struct


class FleetTiming(Struct, frozen=True):
    poll_s: float
    """Each of them speaks this often."""
    timeout_s: float

    @property
    def patience_s(self) -> float:
        """One that is silent this long is given up."""
        return max(0.35 * self.timeout_s, 3 * self.poll_s)

    @property
    def settle_s(self) -> float:
        """After units come or go, planning waits this long for the others that will."""
        return self.timeout_s / 8

    @property
    def share_life_s(self) -> float:
        """Long enough to give up one master and get a share from the next."""
        return 2 * self.patience_s
