"""A unit's part in the fleet that is dispatched by price, or that keeps the connection's limits.

Under the rule `price` its share is its output. Under any other rule, or none, a limiter runs the
same auction with only the last resorts in it, so that a share changes nothing until a limit binds.
"""

import math

from msgspec import Struct
from msgspec.structs import replace

from gridring.control.authority import Decision
from gridring.control.fleet_timing import Pace
from gridring.control.masters import Masters
from gridring.core.actor import Host, Trouble
from gridring.core.bid import Bid
from gridring.core.bid_curve import ORDERS, Call, Lot, grudging_beyond
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import Share
from gridring.core.messages.unit import Authority, Reading
from gridring.core.quantities import clamp
from gridring.dispatch.unit_response import UnitResponse

AT_THE_LIMIT = "the grid connection is at its limit"
UNSEEN = "it hears no master, so cannot tell what the grid connection has room for"
_LASTING_S = 3.0
ISLAND_HOLD_S = 30.0
"""In an island, a unit with no master keeps its share this long. Its own law may need a grid."""


class Forming(Struct, frozen=True):
    """Of a unit whose device forms the grid of an island."""

    kw_per_hz: float
    reserve_kw: float


class Trading(Struct, frozen=True, kw_only=True):
    masters: tuple[str, ...]
    meter: str | None
    """The grid meter's actor, if it passes on its readings. They share a node, and so a clock."""
    is_priced: bool
    alone_kw: float | None
    """Its part of the export limit while it hears no master. None if there is no such limit."""
    limits_import: bool
    pace: Pace
    rating_kw: float
    may_island: bool = False
    forming: Forming | None = None


class Trader:
    def __init__(self, host: Host, trading: Trading, *, may_be_slow: bool = True) -> None:
        self.trading = trading
        self.masters = Masters(host, trading.masters, trading.pace)
        self.is_due = False
        """There is news to offer."""
        self._host = host
        self._grid = Reading(-math.inf)
        self._offered_at_s = -math.inf
        self._starts_until_s = host.now_s + trading.pace.share_life_s
        self.response = UnitResponse(trading.rating_kw, may_be_slow=may_be_slow)
        self._overdue_share_kw: float | None = None
        self._island_share: Share | None = None

    @property
    def error_kw(self) -> float:
        """The unit's error, which is offered as fixed output so that the fleet makes up for it."""
        return self.response.error_kw

    def takes(self, sender: str) -> bool:
        return sender == self.trading.meter or sender in self.trading.masters

    def hear(self, sender: str, message: Message) -> bool:
        """Whether it calls for a decision now."""
        now_s = self._host.now_s
        if isinstance(message, Share):
            changed = self.masters.hear(sender, message)
            self.is_due |= changed and message.power_kw is None
            return changed
        assert isinstance(message, Reading)
        if message.import_kw is not None and self._grid.taken_at_s < message.taken_at_s <= now_s:
            self._grid = message
        # As a rule the unit's own next data does. The fleet needs the meter even without that.
        self.is_due |= now_s - self._offered_at_s > 1.5 * self.trading.pace.poll_s
        return self.is_due

    @property
    def import_kw(self) -> float | None:
        is_fresh = self._host.now_s - self._grid.taken_at_s < self.trading.pace.patience_s
        return self._grid.import_kw if is_fresh else None

    def called(self) -> tuple[float, Call] | None:
        """Its share, if that is fresh."""
        share = self.masters.share()
        if share and share.call:
            self._starts_until_s = -math.inf
            self._island_share = share if share.call.is_islanded else None
            return self._less_what_is_overdue(share.output_kw), share.call
        held = self._island_share
        if held and held.call and self._host.now_s < held.quoted_at_s + ISLAND_HOLD_S:
            return held.output_kw, replace(held.call, switch=None)
        return None

    def _less_what_is_overdue(self, share_kw: float) -> float:
        """Others make up for a unit that is late. If it did so itself, it would overshoot."""
        if self._overdue_share_kw is None:
            return share_kw
        way = self.response.overdue
        more_kw = way * (share_kw - self._overdue_share_kw)
        return share_kw - way * clamp(more_kw, 0.0, self.response.overdue_kw)

    @property
    def is_islanded(self) -> bool:
        return self.trading.may_island and bool((it := self.called()) and it[1].is_islanded)

    @property
    def is_forming(self) -> bool:
        """Its output is then the island's to decide, and its setpoint only moves the frequency."""
        return self.trading.forming is not None and self.is_islanded

    @property
    def forming_kw_per_hz(self) -> float:
        return self.trading.forming.kw_per_hz if self.trading.forming and self.is_forming else 0.0

    @property
    def reserve_kw(self) -> float:
        return self.trading.forming.reserve_kw if self.trading.forming else 0.0

    def expires_at_s(self) -> float:
        """Of a setpoint that rests on nothing but its share."""
        return math.inf if self.is_islanded else self.masters.setpoint_expires_at_s()

    @property
    def is_starting(self) -> bool:
        """It has had no time to hear of a share. To act alone now would only be undone."""
        return self._host.now_s < self._starts_until_s and not self.called()

    def cut_kw(self) -> float:
        """Its share, if the fleet is so short of room that orders and services are cut."""
        called = self.called()
        return called[0] if called and abs(called[1].price) >= ORDERS else 0.0

    def note(self, asked_kw: float | None, power_kw: float | None) -> None:
        """Call it with each decision: None if there is nothing for the output to be held to."""
        if asked_kw is None or power_kw is None or self.is_forming:
            self.response.forget_setpoints()
        else:
            self.response.observe(asked_kw, power_kw, self._host.now_s)
        if not self.response.overdue:
            self._overdue_share_kw = None
        elif self._overdue_share_kw is None and (called := self.called()):
            self._overdue_share_kw = called[0]

    def offer(
        self,
        lot: Lot | None = None,
        power_kw: float | None = None,
        *,
        shadow: bool = False,
        frequency_hz: float | None = None,
    ) -> None:
        """With no lot, it cannot be steered, and the fleet counts it as part of the load."""
        self._offered_at_s, self.is_due, import_kw = self._host.now_s, False, self.import_kw
        if lot and self._overdue_share_kw is not None:
            lot = grudging_beyond(lot, self._overdue_share_kw, self.response.overdue)
        bid = Bid(None, power_kw, 0.0, 0.0, False, import_kw, shadow=shadow, lot=lot)
        if self.trading.may_island and import_kw is not None and self._grid.is_islanded:
            bid = replace(bid, is_islanded=True, frequency_hz=self._grid.frequency_hz)
        if frequency_hz and self.is_islanded:
            bid = replace(bid, frequency_hz=frequency_hz)
        self.masters.offer(bid)

    def troubles(self) -> dict[str, Trouble]:
        trading = self.trading
        if self.is_islanded and not self.masters.share():
            text = f"it hears no master in the island, so keeps its share for {ISLAND_HOLD_S:g} s"
            return {"connection": Trouble(text, "critical", _LASTING_S)}
        if self.called() or self.is_starting:
            return {}
        if trading.limits_import or trading.alone_kw is not None:
            return {"connection": Trouble(UNSEEN, "critical", _LASTING_S)}
        return {"connection": Trouble("it hears no master, so no price", "warning", _LASTING_S)}


def limited(wanted: Decision, power_kw: float, reason: str) -> Decision:
    """The decision as the connection leaves it."""
    if abs(power_kw - wanted.power_kw) < 1e-6:
        return wanted
    return Decision(power_kw, wanted.expires_at_s, Authority.LIMITS, reason, wanted.reactive_kvar)
