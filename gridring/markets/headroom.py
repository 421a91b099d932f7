"""The power and energy that a unit must keep free to deliver its awards."""

from typing import NamedTuple

from gridring.core.storage import Storage


class Headroom(NamedTuple):
    """The power and energy that a unit needs for all the products it has sold for one period."""

    base_kw: float = 0.0
    """The power sold as energy, which flows whether or not a reserve is activated."""
    lowest_kw: float = 0.0
    highest_kw: float = 0.0
    """`lowest_kw` and `highest_kw` bound the outputs that the unit must be able to deliver."""
    out_kwh: float = 0.0
    in_kwh: float = 0.0
    """The energy to reserve at the terminals: `out_kwh` to discharge, and `in_kwh` to charge."""
    steer_kw: float = 0.0
    """How far the unit can move from `base_kw` to correct its SoC and still deliver every award."""
    margin_kwh: float = 0.0
    """The extra energy that SoC control keeps in each direction, beyond the required reserve."""
    adds_to_orders: bool = False
    """Whether reserve is delivered on top of a dispatch order, which must leave room for it."""

    def room_pct(self, storage: Storage, more_kwh: float = 0.0) -> tuple[float, float]:
        """Return the (low, high) SoC range that holds the reserve, with low > high if none can."""
        return (
            storage.min_pct - storage.soc_change_pct(self.out_kwh + more_kwh, 3600),
            storage.max_pct - storage.soc_change_pct(-self.in_kwh - more_kwh, 3600),
        )
