"""What a market holds a unit to: the orders that it sent, and the base points it heard in time.

The simulated market keeps one, and so does each EMS link. Neither asks a controller what it took.
"""

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.dispatch_orders import DispatchOrder, DispatchOrders, booked, ordered_kw
from gridring.core.quantities import Real

FARTHEST_S = 86_400
"""An order that starts later than this shows that its sender's clock is not the site's."""
CANCEL = DispatchOrder(0, 0, 0)

_JUST_BEFORE_S = 1e-3

BasePointBlocks = tuple[tuple[int, Real], ...]
"""Base points: each block's start in UTC seconds, and its power. Any other block has none."""
KEPT_BLOCKS = 32
"""Blocks are dropped by their count and not their time, so that a wrong clock erases none."""


def base_kw(blocks: BasePointBlocks, block_s: int, utc_s: float) -> float:
    for start_utc_s, power_kw in reversed(blocks):
        if 0 <= utc_s - start_utc_s < block_s:
            return power_kw
    return 0.0


class BasePointNotice(Struct, frozen=True):
    """A base point holds for a block, and counts only if the market hears of it this far ahead."""

    block_s: int
    lead_s: float


class MarketRecord(Struct, frozen=True):
    """Each method gives the same ledger if nothing changes."""

    notice: BasePointNotice | None = None
    bookings: DispatchOrders = ()
    blocks: BasePointBlocks = ()

    def with_order(self, order: DispatchOrder, utc_s: float) -> "MarketRecord":
        if order == CANCEL:
            return replace(self, bookings=()) if self.bookings else self
        if self.bookings[-1:] == (order,):
            return self
        return replace(self, bookings=booked(self.bookings, order, utc_s))

    def with_blocks(self, announced: BasePointBlocks, utc_s: float) -> "MarketRecord":
        if not self.notice:
            return self
        in_time = [block for block in announced if block[0] >= utc_s + self.notice.lead_s]
        if all(block in self.blocks for block in in_time):
            return self
        return replace(self, blocks=tuple(dict([*self.blocks, *in_time]).items())[-KEPT_BLOCKS:])

    def terms_kw(self, utc_s: float) -> tuple[float | None, float]:
        """The order and the base point that the output at this instant answers."""
        utc_s -= _JUST_BEFORE_S
        block_s = self.notice.block_s if self.notice else 0
        return ordered_kw(self.bookings, utc_s), base_kw(self.blocks, block_s, utc_s)


def is_an_order(order: DispatchOrder, range_kw: tuple[float, float], utc_s: float) -> bool:
    """Whether what was written to a link is something that a unit can be held to."""
    is_timely = order.start_utc_s < order.end_utc_s and order.start_utc_s <= utc_s + FARTHEST_S
    is_in_range = range_kw[0] <= order.power_kw <= range_kw[1]
    return order == CANCEL or (is_timely and is_in_range and order.end_utc_s > utc_s)
