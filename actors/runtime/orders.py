"""The orders that stand over a unit, and which new ones it may take."""

import math
from datetime import UTC, datetime

from msgspec import Struct
from msgspec.structs import replace

from actors.laws.bookings import Booking, Bookings, booked
from actors.messages import OPERATOR, Answer, Dispatch, Order, Refusal, Resume, Stop

ORDER_LIFE_S = 5.0
_REMEMBERED_IDS = 32
_LAST_UTC_S = 7e9


class Standing(Struct, frozen=True):
    """Saved as it is."""

    stopped_by: str | None = None
    bookings: Bookings = ()
    shared: bool = False
    """Whether the bookings are for the unit's whole portfolio, if it has one."""
    recent_ids: tuple[str, ...] = ()
    resumed_utc_s: float = 0.0

    def repeats(self, order: Order) -> bool:
        """Whether an order of another id asks only for what already stands."""
        if not isinstance(order, Dispatch):
            return False
        return (self.bookings[-1:], self.shared) == ((_booking(order),), order.shared)

    def after(self, order: Order, utc_s: float) -> "Standing":
        standing = replace(self, recent_ids=(*self.recent_ids, order.id)[-_REMEMBERED_IDS:])
        match order:
            case Stop():
                return replace(standing, stopped_by=order.by or OPERATOR)
            case Resume():
                return replace(standing, stopped_by=None, resumed_utc_s=order.issued_utc_s)
            case Dispatch():
                earlier = self.bookings if order.shared == self.shared else ()
                bookings = booked(earlier, _booking(order), utc_s)
                return replace(standing, bookings=bookings, shared=order.shared)
        return replace(standing, bookings=())


def _booking(order: Dispatch) -> Booking:
    return Booking(order.power_kw, order.start_utc_s, order.end_utc_s)


def described(order: Order) -> str:
    what = type(order).__name__.lower()
    if isinstance(order, Dispatch):
        start = f"Unix time {order.start_utc_s:.0f}"
        if 0 <= order.start_utc_s < _LAST_UTC_S:
            start = f"{datetime.fromtimestamp(order.start_utc_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
        what = f"{order.power_kw:g} kW for {order.end_utc_s - order.start_utc_s:g} s from {start}"
    return f"{what} ({order.note})" if order.note else what


def staleness(order: Order, now_s: float) -> Answer | None:
    if 0 <= now_s - order.quoted_at_s <= ORDER_LIFE_S:
        return None
    return Answer(order.id, "it is out of date. Send it again", Refusal.STALE)


def refusal(
    order: Order, now_s: float, utc_s: float, changed_at_s: float, range_kw: tuple[float, float]
) -> Answer | None:
    """Why an order cannot be taken, if the standing orders last changed at `changed_at_s`."""
    if answer := staleness(order, now_s):
        return answer
    # A stop is always safe to take. Anything else could undo an order that overtook it.
    if order.quoted_at_s < changed_at_s and not isinstance(order, Stop):
        why = "it crossed with a later order. Look at the unit, and send it again"
        return Answer(order.id, why, Refusal.CROSSED)
    if isinstance(order, Dispatch):
        lowest_kw, highest_kw = range_kw
        if not lowest_kw <= order.power_kw <= highest_kw:
            why = f"{order.power_kw:g} kW is beyond the unit's {lowest_kw:g} to {highest_kw:g} kW"
            return Answer(order.id, why, Refusal.OUT_OF_RANGE)
        if not -math.inf < order.start_utc_s < order.end_utc_s < math.inf:
            return Answer(order.id, "it must end after it starts", Refusal.BAD_TIMES)
        if order.end_utc_s <= utc_s:
            return Answer(order.id, "it has already ended", Refusal.ALREADY_OVER)
    return None
