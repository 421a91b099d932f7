"""A unit's list of timed dispatch orders, and the rules for adding to it.

An order replaces only orders from the same sender. Where two senders' orders overlap, the later one
wins, and the other resumes afterwards. So the list is kept in the order of arrival.
"""

from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.quantities import Real

EMS = "ems"
"""The sender name on the market's dispatch orders. Other orders come from the site's operator."""
SETPOINT = "setpoint"
"""The sender name given to a remote setpoint, which counts as a dispatch order while it lasts."""
MOST = 100
"""The most unfinished dispatch orders that a unit holds from one sender."""

_KEPT_S = 7200
"""How long an order is kept after its end, so that a briefly wrong clock loses none."""


class DispatchOrder(Struct, frozen=True, omit_defaults=True):
    power_kw: Real
    start_utc_s: Real
    end_utc_s: Real
    source: str = ""
    shared: bool = False
    """Whether the order is for the unit's whole portfolio, if it is in one."""

    def overlaps(self, other: "DispatchOrder") -> bool:
        return max(self.start_utc_s, other.start_utc_s) < min(self.end_utc_s, other.end_utc_s)


DispatchOrders = tuple[DispatchOrder, ...]


def booked(bookings: DispatchOrders, new: DispatchOrder, utc_s: float) -> DispatchOrders:
    """Add an EMS order. From its start time onwards, it replaces all of the sender's others."""
    return _added(bookings, new, utc_s, until_utc_s=float("inf"))


def spliced(bookings: DispatchOrders, new: DispatchOrder, utc_s: float) -> DispatchOrders:
    """Add an operator's order. It replaces that sender's other orders only while it lasts."""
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
