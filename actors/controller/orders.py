"""The orders that stand over a unit, and which new ones it may take."""

import math

from msgspec import Struct
from msgspec.structs import replace

from actors.messages import Dispatch, Order, Resume, Stop

ORDER_LIFE_S = 5.0
_REMEMBERED_IDS = 32


class Standing(Struct, frozen=True):
    """Saved as it is."""

    stopped_by: str | None = None
    dispatch: Dispatch | None = None
    recent_ids: tuple[str, ...] = ()

    def dispatch_kw(self, utc_s: float) -> float | None:
        order = self.dispatch
        return order.power_kw if order and order.start_utc_s <= utc_s < order.end_utc_s else None

    def after(self, order: Order) -> "Standing":
        standing = replace(self, recent_ids=(*self.recent_ids, order.id)[-_REMEMBERED_IDS:])
        match order:
            case Stop():
                return replace(standing, stopped_by=order.by)
            case Resume():
                return replace(standing, stopped_by=None)
        return replace(standing, dispatch=order)


def refusal(
    order: Order, now_s: float, utc_s: float, changed_at_s: float, range_kw: tuple[float, float]
) -> str | None:
    """Why an order cannot be taken, if the standing orders last changed at `changed_at_s`."""
    if not 0 <= now_s - order.quoted_at_s <= ORDER_LIFE_S:
        return "it is out of date. Send it again"
    # A stop is always safe to take. Anything else could undo an order that overtook it.
    if order.quoted_at_s < changed_at_s and not isinstance(order, Stop):
        return "it crossed with a later order. Look at the unit, and send it again"
    if isinstance(order, Dispatch):
        lowest_kw, highest_kw = range_kw
        if not lowest_kw <= order.power_kw <= highest_kw:
            return f"{order.power_kw:g} kW is beyond the unit's {lowest_kw:g} to {highest_kw:g} kW"
        if not -math.inf < order.start_utc_s < order.end_utc_s < math.inf:
            return "it must end after it starts"
        if order.end_utc_s <= utc_s:
            return "it has already ended"
    return None
