"""Accepts and stores a unit's market awards for specific dates, and raises alarms about them."""

import math
from collections import deque
from datetime import datetime

from msgspec.structs import replace

from gridring.control.standing_orders import named, staleness
from gridring.core.actor import AlarmCondition, Host
from gridring.core.awards import MOST_PERIODS, Awards, Book, Period, during, is_in_order
from gridring.core.dispatch_orders import DispatchOrder, DispatchOrders
from gridring.core.messages.base import OPERATOR
from gridring.core.messages.history import AwardsSample
from gridring.core.messages.orders import Answer, AwardsOrder, Refusal
from gridring.core.quantities import LAST_UTC_S
from gridring.markets.award_checks import crowded_period, power_fault
from gridring.markets.law import Unit
from gridring.markets.service import Service

_AHEAD_S = 3 * 3600
"""How far ahead a unit's market awards must reach. A gap within this time raises an alarm."""
_KEPT_S = 86_400
"""How long awards are kept after they end, so that a briefly wrong clock loses none."""
_SHOWN = 6
_TOLD_AGAIN_S = 1.0, 30.0
"""How often the awards are sent to the history recorder: just after a change, and otherwise."""


class DatedAwards:
    def __init__(self, host: Host, service: Service, unit: Unit, own_kw: float | None) -> None:
        """`own_kw` is this battery's rating if `unit` is a whole portfolio, and else None."""
        self._host, self._service, self._unit, self._own_kw = host, service, unit, own_kw
        self._changed_at_s = self._tells_at_s = host.now_s
        self._recent_ids: deque[str] = deque(maxlen=32)
        self._misfits: list[tuple[Period, str]] = []
        self._is_sold_daily = bool(service.peak_kw(unit))
        self._dated = Awards()

    @property
    def book(self) -> Book:
        return self._dated.book

    @property
    def _has_daily_award(self) -> bool:
        return self._is_sold_daily and (self._service.states_award or not self.book)

    def restore(self, book: Book) -> None:
        """Restore saved market awards, except for products that the unit no longer sells."""
        if not is_in_order(book):
            raise ValueError("its awards are out of order")
        kept = tuple(filter(self._is_known, book))
        if len(kept) < len(book):
            self._host.log("warning", "dropped awards of products that its service does not sell")
        self._keep(kept)

    def _is_known(self, period: Period) -> bool:
        return all(product in self._service.products for product in period.sold)

    def add_own(self, book: Book) -> None:
        """Add the awards from the topology's award file, unless newer ones cover their times."""
        # Keep an expired file's last period, to show that the unit runs on dated awards.
        if coming := during(book, math.floor(self._host.utc_s)) or (() if self.book else book[-1:]):
            self._keep(self._service.with_awards(self._unit, self.book, coming))

    def take(self, order: AwardsOrder, by: str) -> Answer | None:
        """Accept new awards, or return a refusal. The caller confirms them once they are saved."""
        if order.id in self._recent_ids:
            return None
        host, utc_s = self._host, self._host.utc_s
        if answer := staleness(order, host.now_s) or self._refusal(order):
            return answer
        # Stamp by the unit's clock, and after every earlier issue, so that the last file wins.
        issued_utc_s = max([utc_s, *(it.issued_utc_s + 1e-3 for it in self.book)])
        coming = tuple(
            replace(it, issued_utc_s=issued_utc_s) for it in during(order.book, math.ceil(utc_s))
        )
        if not coming:
            return Answer(
                order.id,
                "they have ended, and the past cannot be changed",
                Refusal.ALREADY_OVER,
            )
        held = during(self.book, math.floor(utc_s) - _KEPT_S)
        book = self._service.with_awards(self._unit, held, coming)
        new = (it for it in book if it.issued_utc_s == issued_utc_s)
        if fault := next(filter(None, (self._power_fault(it) for it in new if not it.doubt)), None):
            why = f"they do not fit the unit beside its other awards: it {fault}"
            return Answer(order.id, why, Refusal.OUT_OF_RANGE)
        if len(book) > MOST_PERIODS:
            why = f"it would have over {MOST_PERIODS:,} periods of awards. Give fewer days"
            return Answer(order.id, why, Refusal.OUT_OF_RANGE)
        self._keep(book)
        self._recent_ids.append(order.id)
        self._changed_at_s = self._tells_at_s = host.now_s
        span = f"from {self._shown(coming[0].start_utc_s)} to {self._shown(coming[-1].end_utc_s)}"
        host.log("info", f"accepted awards from {by}, {span}", "order", by)
        return None

    def _refusal(self, order: AwardsOrder) -> Answer | None:
        if order.quoted_at_s < self._changed_at_s and self._recent_ids:
            why = "newer awards arrived first. Check the unit, and send them again"
            return Answer(order.id, why, Refusal.CROSSED)
        if not is_in_order(order.book):
            return Answer(order.id, "their periods overlap", Refusal.BAD_TIMES)
        if not all(map(self._is_known, order.book)):
            why = "they do not fit the unit. Give them with the topology that the node runs"
            return Answer(order.id, why, Refusal.OUT_OF_RANGE)
        return None

    def _keep(self, book: Book) -> None:
        """Adopt these market awards, and note any that exceed the unit's present power rating."""
        self._dated.take(book)
        self._unit.awards.take(self._service.in_force(book))
        faults = ((it, it.doubt or self._power_fault(it)) for it in book)
        self._misfits = [(period, why) for period, why in faults if why]

    def _power_fault(self, period: Period) -> str | None:
        return power_fault(self._service, self._unit, period)

    def objection(self, order: DispatchOrder) -> str | None:
        """Return a message if a dispatch order leaves too little power for the market awards."""
        service, unit = self._service, self._unit
        order = replace(order, start_utc_s=max(order.start_utc_s, self._host.utc_s))
        if self._own_kw is None:
            period = crowded_period(service, unit, order)
        else:
            others = replace(unit, power_kw=unit.power_kw - self._own_kw)
            periods = during(self.book, order.start_utc_s, order.end_utc_s)
            period = next((it for it in periods if power_fault(service, others, it)), None)
        if not period:
            return None
        return f"it leaves too little power for the awards from {self._shown(period.start_utc_s)}"

    def troubles(self, bookings: DispatchOrders) -> dict[str, AlarmCondition]:
        if self._has_daily_award and not self.book:
            return {}
        found, utc_s = {}, self._host.utc_s
        if (bare_utc_s := self._first_bare_s(utc_s)) is not None:
            when = "at present" if bare_utc_s == utc_s else f"from {self._shown(bare_utc_s)}"
            text = f"it has no awards {when}. Give some with gridring schedule, or to its autopilot"
            found["awards"] = AlarmCondition(text, "warning")
        if misfit := next((it for it in self._misfits if it[0].end_utc_s > utc_s), None):
            why = misfit[1].partition(". ")[0]
            text = (
                f"it may be unable to deliver its awards from {self._shown(misfit[0].start_utc_s)}"
            )
            found["misfit"] = AlarmCondition(f"{text}: it {why}", "warning")
        for booking in bookings:
            if booking.source == OPERATOR and (objection := self.objection(booking)):
                found["headroom"] = AlarmCondition(
                    f"{named(booking)} is in force, but {objection}", "warning"
                )
        return found

    def _first_bare_s(self, utc_s: float) -> float | None:
        """Return when the next gap in the market awards begins, or None if none is near."""
        awards, book = self._dated, self.book
        has_lately = book and book[-1].end_utc_s > utc_s - _KEPT_S
        if not has_lately and self._has_daily_award:
            return None
        stretches = awards.stretches(utc_s, utc_s + _AHEAD_S)
        return next((from_s for from_s, _ in stretches if not awards.at(from_s)), None)

    def upcoming(self) -> Book:
        utc_s = self._host.utc_s
        return during(self.book, utc_s, utc_s + _KEPT_S)[:_SHOWN] if self.book else ()

    def sample(self) -> AwardsSample | None:
        now_s, (soon_s, seldom_s) = self._host.now_s, _TOLD_AGAIN_S
        if now_s < self._tells_at_s:
            return None
        self._tells_at_s = now_s + (soon_s if now_s < self._changed_at_s + soon_s else seldom_s)
        return AwardsSample(self._unit.awards.book[: 2 * MOST_PERIODS + 1])

    def _shown(self, utc_s: float) -> str:
        if not 0 <= utc_s < LAST_UTC_S:
            return f"Unix time {utc_s:.0f}"
        return f"{datetime.fromtimestamp(utc_s, self._unit.zone):%Y-%m-%d %H:%M:%S}"
