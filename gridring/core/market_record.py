"""The record of what a unit must deliver to a market: its orders and announced base points.

The simulated market and each EMS link keep their own record, independently of the controller.
"""

import math

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.dispatch_orders import DispatchOrder, DispatchOrders, booked, ordered_kw
from gridring.core.quantities import Real

FARTHEST_S = 86_400
"""How far ahead an order may start. A later start means that the sender's clock is wrong."""
CANCEL = DispatchOrder(0, 0, 0)

_JUST_BEFORE_S = 1e-3

BasePointBlocks = tuple[tuple[int, Real], ...]
"""Base points, as (start of a time block in UTC seconds, kW). An unlisted time block has 0 kW."""
KEPT_BLOCKS = 32
"""How many base-point blocks are kept. The limit is a count, so a wrong clock cannot erase any."""


def base_kw(blocks: BasePointBlocks, block_s: int, utc_s: float) -> float:
    for start_utc_s, power_kw in reversed(blocks):
        if 0 <= utc_s - start_utc_s < block_s:
            return power_kw
    return 0.0


def next_edge_utc_s(blocks: BasePointBlocks, block_s: int, utc_s: float) -> float:
    """Return the next time after `utc_s` at which one of the blocks starts or ends."""
    edges_s = (it for start_utc_s, _ in blocks for it in (start_utc_s, start_utc_s + block_s))
    return min((it for it in edges_s if it > utc_s), default=math.inf)


class BasePointNotice(Struct, frozen=True):
    """How long a base point lasts (`block_s`), and how early it must be announced (`lead_s`)."""

    block_s: int
    lead_s: float


class MarketRecord(Struct, frozen=True):
    """A unit's orders and base points. A `with_` method returns `self` if nothing changes."""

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
        """Return the ordered kW (or None) and the base-point kW, both as of just before `utc_s`."""
        utc_s -= _JUST_BEFORE_S
        block_s = self.notice.block_s if self.notice else 0
        return ordered_kw(self.bookings, utc_s), base_kw(self.blocks, block_s, utc_s)


def is_an_order(order: DispatchOrder, range_kw: tuple[float, float], utc_s: float) -> bool:
    is_timely = order.start_utc_s < order.end_utc_s and order.start_utc_s <= utc_s + FARTHEST_S
    is_in_range = range_kw[0] <= order.power_kw <= range_kw[1]
    return order == CANCEL or (is_timely and is_in_range and order.end_utc_s > utc_s)
