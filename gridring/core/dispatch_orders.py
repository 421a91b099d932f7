"""Dispatch orders in time.

Each source keeps its own. Where orders of two sources overlap, the one that was given later rules,
and the other goes on when that ends. So bookings are listed in the order in which they were given.
"""

from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.quantities import Real

EMS = "ems"
"""The source of the market's orders. That of all others is the operator."""
SETPOINT = "setpoint"
"""The source of a link's setpoint, which counts as an order while it holds."""
MOST = 100
"""That one source may have standing."""

_KEPT_S = 7200
"""After its end, so that a clock that is wrong for a while costs no order."""


class DispatchOrder(Struct, frozen=True, omit_defaults=True):
    power_kw: Real
    start_utc_s: Real
    end_utc_s: Real
    source: str = ""
    shared: bool = False
    """It is for the unit's whole portfolio, if it has one."""

    def overlaps(self, other: "DispatchOrder") -> bool:
        return max(self.start_utc_s, other.start_utc_s) < min(self.end_utc_s, other.end_utc_s)


DispatchOrders = tuple[DispatchOrder, ...]


def booked(bookings: DispatchOrders, new: DispatchOrder, utc_s: float) -> DispatchOrders:
    """The rule of the EMS link: a new order replaces all of its source's from its own start on."""
    return _added(bookings, new, utc_s, until_utc_s=float("inf"))


def spliced(bookings: DispatchOrders, new: DispatchOrder, utc_s: float) -> DispatchOrders:
    """The rule for operators: a new order replaces its source's only for the time it covers."""
    return _added(bookings, new, utc_s, until_utc_s=new.end_utc_s)


def _added(
    bookings: DispatchOrders, new: DispatchOrder, utc_s: float, until_utc_s: float
) -> DispatchOrders:
    def left_of(old: DispatchOrder) -> Iterator[DispatchOrder]:
        if old.source != new.source:
            yield old
            return
        if old.start_utc_s < new.start_utc_s:
            yield replace(old, end_utc_s=min(old.end_utc_s, new.start_utc_s))
        if old.end_utc_s > until_utc_s:
            yield replace(old, start_utc_s=max(old.start_utc_s, until_utc_s))

    kept = [part for old in bookings for part in left_of(old)]
    ended = [it for it in kept if utc_s - _KEPT_S < it.end_utc_s <= utc_s][-MOST:]
    return (*(it for it in kept if it.end_utc_s > utc_s or it in ended), new)


def in_force(bookings: DispatchOrders, utc_s: float) -> DispatchOrder | None:
    for booking in reversed(bookings):
        if booking.start_utc_s <= utc_s < booking.end_utc_s:
            return booking
    return None


def ordered_kw(bookings: DispatchOrders, utc_s: float) -> float | None:
    return booking.power_kw if (booking := in_force(bookings, utc_s)) else None
