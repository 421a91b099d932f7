"""The orders in force for a unit (stop, dispatch orders and power caps), and checks on new ones."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.caps import NO_CAP, UNCAPPED_KW, Cap, tightest
from gridring.core.dispatch_orders import (
    EMS,
    MOST,
    SETPOINT,
    DispatchOrder,
    DispatchOrders,
    booked,
    spliced,
)
from gridring.core.messages.autopilot import AutopilotPlan
from gridring.core.messages.base import OPERATOR
from gridring.core.messages.orders import (
    Answer,
    Cancel,
    Curtail,
    Dispatch,
    Order,
    Refusal,
    Resume,
    Stop,
)
from gridring.core.quantities import LAST_UTC_S

ORDER_LIFE_S = 5.0
_REMEMBERED_IDS = 32
_FARTHEST_S = 366 * 86_400


class StandingOrders(Struct, frozen=True):
    stopped_by: str | None = None
    bookings: DispatchOrders = ()
    recent_ids: tuple[str, ...] = ()
    spent_stops: tuple[str, ...] = ()
    """The ids of stop orders already applied or ended, so that late copies of them are ignored."""
    caps: dict[str, Cap] = {}
    """The grid operators' power caps, keyed by the operator link that set each."""

    def with_caps_of(self, links: Sequence[str]) -> "StandingOrders":
        """Return the orders with the power caps of removed operator links moved to `links[0]`.

        That link can then lift those caps. If `links` is empty, they are dropped.
        """
        caps = {link: it for link, it in self.caps.items() if link in links}
        orphans = [it for link, it in self.caps.items() if link not in links]
        if orphans and links:
            caps[links[0]] = tightest([*orphans, caps.get(links[0], NO_CAP)])
        return replace(self, caps=caps) if orphans else self

    def with_cap(self, setter: str, cap: Cap) -> "StandingOrders":
        caps = {name: it for name, it in (self.caps | {setter: cap}).items() if it != NO_CAP}
        return replace(self, caps=caps)

    def _caps_after(self, order: Curtail) -> dict[str, Cap]:
        cap = self.caps.get(order.by, NO_CAP)
        if order.export_kw is not None:
            cap = replace(cap, export_kw=order.export_kw, site_export_kw=order.site_export_kw)
            cap = replace(cap, is_pooled=order.is_pooled and order.export_kw < UNCAPPED_KW)
        if order.import_kw is not None:
            cap = replace(cap, import_kw=order.import_kw, site_import_kw=order.site_import_kw)
        return self.with_cap(order.by, cap).caps

    def of(self, source: str) -> DispatchOrders:
        return tuple(it for it in self.bookings if it.source == source)

    def repeats(self, order: Order) -> bool:
        """Return whether a new order would change nothing, as when an EMS resends its order.

        An operator's repeat does count as a change if it overrides an order given in between.
        """
        if isinstance(order, Cancel):
            return not self.of(source_of(order))
        if isinstance(order, Curtail):
            return self._caps_after(order) == self.caps
        if not isinstance(order, Dispatch):
            return False
        earlier = self.of(EMS) if source_of(order) == EMS else self.bookings
        return earlier[-1:] == (_booking(order),)

    def after(self, order: Order, utc_s: float) -> "StandingOrders":
        standing = replace(self, recent_ids=(*self.recent_ids, order.id)[-_REMEMBERED_IDS:])
        match order:
            case Stop():
                spent = (*self.spent_stops, order.id)[-_REMEMBERED_IDS:]
                return replace(standing, stopped_by=order.by or OPERATOR, spent_stops=spent)
            case Resume():
                spent = (*self.spent_stops, *order.ends)[-_REMEMBERED_IDS:]
                return replace(standing, stopped_by=None, spent_stops=spent)
            case Curtail():
                return replace(standing, caps=self._caps_after(order))
            case Dispatch():
                add = booked if source_of(order) == EMS else spliced
                return replace(standing, bookings=add(self.bookings, _booking(order), utc_s))
        others = tuple(it for it in self.bookings if it.source != source_of(order))
        return replace(standing, bookings=others)

    def has_room(self, order: Order, utc_s: float) -> bool:
        if not isinstance(order, Dispatch) or len(self.bookings) < MOST - 1:
            return True
        own = self.after(order, utc_s).of(source_of(order))
        return sum(it.end_utc_s > utc_s for it in own) <= MOST

    def notice(self, order: Order, utc_s: float) -> str | None:
        """Return a note for a new order's sender on how other orders affect it, or None."""
        coming = [it for it in self.bookings if it.end_utc_s > utc_s]
        if isinstance(order, Cancel):
            others = [it for it in coming if it.source != source_of(order)]
            return f"{_listed(others)} is still in force" if others else None
        if not isinstance(order, Dispatch):
            return None
        words = []
        if beaten := [it for it in coming if it.overlaps(_booking(order))]:
            words.append(f"for the time that it covers, it takes the place of {_listed(beaten)}")
        if self.stopped_by is not None:
            words.append(
                f"the unit is stopped by {self.stopped_by}, and outputs nothing until resumed"
            )
        return "; ".join(words) or None


def source_of(order: Order) -> str:
    return order.source or OPERATOR


def _booking(order: Dispatch) -> DispatchOrder:
    times_s = order.start_utc_s, order.end_utc_s
    return DispatchOrder(order.power_kw, *times_s, source_of(order), order.shared)


def named(booking: DispatchOrder) -> str:
    if booking.source == SETPOINT:
        return f"the link's setpoint of {booking.power_kw:g} kW"
    return f"{'the EMS' if booking.source == EMS else 'an operator'}'s order of {_terms(booking)}"


def _listed(bookings: list[DispatchOrder]) -> str:
    more = f", and {len(bookings) - 1} more" if bookings[1:] else ""
    return named(bookings[0]) + more


def _terms(it: DispatchOrder | Dispatch) -> str:
    start = f"Unix time {it.start_utc_s:.0f}"
    if 0 <= it.start_utc_s < LAST_UTC_S:
        start = f"{datetime.fromtimestamp(it.start_utc_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"{it.power_kw:g} kW for {it.end_utc_s - it.start_utc_s:g} s from {start}"


def _cap_terms(order: Curtail) -> str:
    def terms(way: str, own_kw: float, site_kw: float) -> str:
        if site_kw < UNCAPPED_KW:
            return f"a cap of {site_kw:g} kW on the site's {way}"
        return f"no cap on {way}" if own_kw >= UNCAPPED_KW else f"a cap of {own_kw:g} kW on {way}"

    ways = (
        ("export", order.export_kw, order.site_export_kw),
        ("import", order.import_kw, order.site_import_kw),
    )
    return " and ".join(terms(way, own, site) for way, own, site in ways if own is not None)


def described(order: Order) -> str:
    if isinstance(order, Curtail):
        return _cap_terms(order)
    what = (
        _terms(order) if isinstance(order, Dispatch) else str(order.__struct_config__.tag).lower()
    )
    return f"{what} ({order.note})" if order.note else what


def is_fresh(quoted_at_s: float, now_s: float) -> bool:
    return 0 <= now_s - quoted_at_s <= ORDER_LIFE_S


def supersedes(plan: AutopilotPlan, held: AutopilotPlan, now_s: float) -> bool:
    """Return whether an autopilot's plan is fresh, and is a later one than the plan held."""
    is_later = plan.id != held.id and plan.quoted_at_s >= held.quoted_at_s
    return is_later and is_fresh(plan.quoted_at_s, now_s)


def staleness(order: Order, now_s: float) -> Answer | None:
    if is_fresh(order.quoted_at_s, now_s):
        return None
    return Answer(order.id, "it is out of date. Send it again", Refusal.STALE)


def refusal(
    order: Order, now_s: float, utc_s: float, changed_at_s: float, range_kw: tuple[float, float]
) -> Answer | None:
    """Return a refusal if an order is stale, out of range, or predates `changed_at_s`."""
    if answer := staleness(order, now_s):
        return answer
    # A stop is always safe to take. Anything else could undo an order that overtook it.
    if order.quoted_at_s < changed_at_s and not isinstance(order, Stop):
        why = "a newer order arrived first. Check the unit, and send it again"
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
        if order.start_utc_s > utc_s + _FARTHEST_S:
            why = f"{_terms(order)} is over a year ahead. Check its start, and the clocks"
            return Answer(order.id, why, Refusal.BAD_TIMES)
    return None
