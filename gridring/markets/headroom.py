"""What awards take of a unit's power and energy."""

from typing import NamedTuple

from gridring.core.storage import Storage


class Headroom(NamedTuple):
    """That of all the products which are sold for one time."""

    base_kw: float = 0.0
    """The energy that is sold, which flows whatever else happens."""
    lowest_kw: float = 0.0
    highest_kw: float = 0.0
    """The outputs that it must be able to give."""
    out_kwh: float = 0.0
    in_kwh: float = 0.0
    """What it must have in hand to discharge, and to charge, at its terminals."""
    steer_kw: float = 0.0
    """How far it can lean from `base_kw` to steer its SoC, with no sale undone."""
    margin_kwh: float = 0.0
    """What its steering keeps in hand beyond what it must, each way."""
    adds_to_orders: bool = False
    """Its response comes on top of an order, which must leave room for it."""

    def room_pct(self, storage: Storage, more_kwh: float = 0.0) -> tuple[float, float]:
        """The SoCs that leave its energy in hand. Where none does, the first is the higher."""
        return (
            storage.min_pct - storage.soc_change_pct(self.out_kwh + more_kwh, 3600),
            storage.max_pct - storage.soc_change_pct(-self.in_kwh - more_kwh, 3600),
        )
