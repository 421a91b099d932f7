"""A unit's bidding in a fleet that is dispatched by price or kept within grid connection limits.

Under dispatch by price, the power that the unit wins in the auction is its output. Otherwise the
same auction runs with only last-resort bids, and changes no output until a connection limit binds.
"""

import math

from msgspec import Struct
from msgspec.structs import replace

from gridring.control.authority import Decision
from gridring.control.fleet_timing import FleetTiming
from gridring.control.masters import Masters
from gridring.core.actor import AlarmCondition, Host
from gridring.core.bid import Bid
from gridring.core.bid_curve import ORDERS, BidCurve, ClearingResult, dearer_beyond
from gridring.core.caps import NO_CAP, UNCAPPED_KW, Cap, tightest
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import PriceShare, Share
from gridring.core.messages.unit import Authority, Reading
from gridring.core.quantities import clamp
from gridring.core.reactive import ReactiveOffer
from gridring.core.unit_schedule import Timetable
from gridring.dispatch.unit_response import UnitResponse

AT_THE_LIMIT = "the grid connection is at its limit"
UNSEEN = (
    "it has no link to a coordinator or ring peer, so the grid connection's headroom is unknown"
)
_LASTING_S = 3.0
_ROOM_TO_RISE = 0.03
"""The fraction of its rating that adds to a unit's weight in a group's cap, so that one with little
sun can show that it has more."""
_NO_BID = Bid(None, None, 0.0, 0.0, False)
ISLAND_HOLD_S = 30.0
"""How long an islanded unit keeps its dispatched power with no coordinator or ring peer."""


class GridForming(Struct, frozen=True):
    kw_per_hz: float
    reserve_kw: float


class BidderSettings(Struct, frozen=True, kw_only=True):
    masters: tuple[str, ...]
    meter: str | None
    """The name of the grid meter's actor, if this unit passes its readings on to the fleet."""
    is_priced: bool
    alone_kw: float | None
    """The most that the unit may export with no coordinator or ring peer. None if unlimited."""
    limits_import: bool
    timing: FleetTiming
    rating_kw: float
    may_island: bool = False
    forming: GridForming | None = None


class Bidder:
    def __init__(
        self, host: Host, bidder_settings: BidderSettings, *, may_be_slow: bool = True
    ) -> None:
        self.bidder_settings = bidder_settings
        self.masters = Masters(host, bidder_settings.masters, bidder_settings.timing, PriceShare)
        self.is_due = False
        """Whether the unit should send a new bid to its coordinators or ring peer."""
        self.timetable: Timetable = ()
        """The unit's part of the site's plans, which shapes its bids and commands nothing."""
        self.autopilots: Timetable = ()
        """The autopilot's latest plan, which counts wherever `timetable` has no step."""
        self.carried = _NO_BID
        """What the unit offers to its portfolio, which goes to the fleet in the same bid."""
        self.reactive: ReactiveOffer | None = None
        self.wanted_kw: float | None = None
        """What the unit would give uncapped. With None, it keeps its own part of a group's cap."""
        self.site_cap = NO_CAP
        self._caps: dict[str, Cap] = {}
        self._capped_at_s = -math.inf
        self._host = host
        self._grid = Reading(-math.inf)
        self._offered_at_s = -math.inf
        self._starts_until_s = host.now_s + bidder_settings.timing.share_life_s
        self.response = UnitResponse(bidder_settings.rating_kw, may_be_slow=may_be_slow)
        self._overdue_share_kw: float | None = None
        self._island_share: PriceShare | None = None

    @property
    def error_kw(self) -> float:
        """The unit's tracking error, which is bid as fixed output so that other units offset it."""
        return self.response.error_kw

    @property
    def limits_import(self) -> bool:
        return self.bidder_settings.limits_import or self.site_cap.import_kw < UNCAPPED_KW

    @property
    def limits_export(self) -> bool:
        return self.bidder_settings.alone_kw is not None or self.site_cap.export_kw < UNCAPPED_KW

    def take_caps(self, caps: dict[str, Cap]) -> None:
        if caps != self._caps:
            self._caps, self._capped_at_s, self.is_due = caps, self._host.now_s, True
            self.site_cap = tightest(caps.values()).at_the_connection

    def own_cap(self) -> Cap:
        """Return what binds the unit itself, which is all that its master does not keep for it."""
        clearing = cleared[1] if (cleared := self.cleared()) else None
        kept, shares_kw = (clearing.cap, clearing.pooled_kw) if clearing else (NO_CAP, {})
        # A new cap needs a round to reach the master. Until then, its parts would cause a dip.
        is_new = self._host.now_s < self._capped_at_s + self.bidder_settings.timing.share_life_s
        if is_new and (clearing or self.is_starting):
            kept = self.site_cap

        def own(name: str, cap: Cap) -> Cap:
            export_kw, import_kw = shares_kw.get(name, cap.export_kw), cap.import_kw
            if kept.export_kw <= cap.site_export_kw < UNCAPPED_KW:
                export_kw = UNCAPPED_KW
            if kept.import_kw <= cap.site_import_kw < UNCAPPED_KW:
                import_kw = UNCAPPED_KW
            return replace(cap, export_kw=export_kw, import_kw=import_kw)

        return tightest([own(*it) for it in self._caps.items()])

    def takes(self, sender: str) -> bool:
        return sender == self.bidder_settings.meter or sender in self.bidder_settings.masters

    def hear(self, sender: str, message: Message) -> bool:
        """Record an auction result or grid reading. Return whether to recompute the setpoint."""
        now_s = self._host.now_s
        if isinstance(message, Share):
            changed = self.masters.hear(sender, message)
            self.is_due |= changed and not isinstance(message, PriceShare)
            return changed
        assert isinstance(message, Reading)
        if message.import_kw is not None and self._grid.taken_at_s < message.taken_at_s <= now_s:
            self._grid = message
        # The unit's own data usually prompts an offer. Without it, the fleet still needs the meter.
        self.is_due |= now_s - self._offered_at_s > 1.5 * self.bidder_settings.timing.poll_s
        return self.is_due

    @property
    def import_kw(self) -> float | None:
        is_fresh = self._host.now_s - self._grid.taken_at_s < self.bidder_settings.timing.patience_s
        return self._grid.import_kw if is_fresh else None

    def cleared(self) -> tuple[float, ClearingResult] | None:
        """Return the unit's dispatched power in kW and the clearing result, or None if stale."""
        share = self.masters.share()
        if share:
            self._starts_until_s = -math.inf
            self._island_share = share if share.clearing.is_islanded else None
            return self._less_what_is_overdue(share.power_kw), share.clearing
        held = self._island_share
        if held and self._host.now_s < held.quoted_at_s + ISLAND_HOLD_S:
            return held.power_kw, replace(held.clearing, switch=None)
        return None

    def _less_what_is_overdue(self, share_kw: float) -> float:
        """Return the dispatched power, less any increase that only offsets this unit's own lag."""
        if self._overdue_share_kw is None:
            return share_kw
        way = self.response.overdue
        more_kw = way * (share_kw - self._overdue_share_kw)
        return share_kw - way * clamp(more_kw, 0.0, self.response.overdue_kw)

    @property
    def is_islanded(self) -> bool:
        return self.bidder_settings.may_island and bool(
            (it := self.cleared()) and it[1].is_islanded
        )

    @property
    def is_forming(self) -> bool:
        """Whether the unit is grid-forming in an island, so its setpoint only moves frequency."""
        return self.bidder_settings.forming is not None and self.is_islanded

    @property
    def forming_kw_per_hz(self) -> float:
        return (
            self.bidder_settings.forming.kw_per_hz
            if self.bidder_settings.forming and self.is_forming
            else 0.0
        )

    @property
    def reserve_kw(self) -> float:
        return self.bidder_settings.forming.reserve_kw if self.bidder_settings.forming else 0.0

    def expires_at_s(self) -> float:
        """Return when a setpoint expires if it depends only on the fleet's latest auction."""
        return math.inf if self.is_islanded else self.masters.setpoint_expires_at_s()

    @property
    def is_starting(self) -> bool:
        """Whether the unit has just started, and should wait for its first auction result."""
        return self._host.now_s < self._starts_until_s and not self.cleared()

    def cut_kw(self) -> float:
        """Return the unit's last-resort power change for a grid connection limit, or else 0."""
        cleared = self.cleared()
        return cleared[0] if cleared and abs(cleared[1].price) >= ORDERS else 0.0

    def note(self, asked_kw: float | None, power_kw: float | None) -> None:
        """Track how the unit's output follows its setpoint. Pass None if either is unknown."""
        if asked_kw is None or power_kw is None or self.is_forming:
            self.response.forget_setpoints()
        else:
            self.response.observe(asked_kw, power_kw, self._host.now_s)
        if not self.response.overdue:
            self._overdue_share_kw = None
        elif self._overdue_share_kw is None and (cleared := self.cleared()):
            self._overdue_share_kw = cleared[0]

    def offer(
        self,
        bid_curve: BidCurve | None = None,
        power_kw: float | None = None,
        *,
        shadow: bool = False,
        frequency_hz: float | None = None,
    ) -> None:
        """Send a bid to the coordinators or ring peer. With no curve, the unit counts as load."""
        self._offered_at_s, self.is_due, import_kw = self._host.now_s, False, self.import_kw
        if bid_curve and self._overdue_share_kw is not None:
            bid_curve = dearer_beyond(bid_curve, self._overdue_share_kw, self.response.overdue)
        bid = replace(
            self.carried,
            power_kw=power_kw,
            import_kw=import_kw,
            shadow=shadow,
            bid_curve=bid_curve,
            grid_terms=None if import_kw is None else self._grid.grid_terms,
        )
        if self.bidder_settings.may_island and import_kw is not None and self._grid.is_islanded:
            bid = replace(bid, is_islanded=True, frequency_hz=self._grid.frequency_hz)
        if frequency_hz and self.is_islanded:
            bid = replace(bid, frequency_hz=frequency_hz)
        if self._caps:
            bid = self._with_caps(bid)
        if state := self._grid.reactive:
            measured_kvar = None if import_kw is None else self._grid.reactive_kvar
            grid_kvar = None if measured_kvar is None else (measured_kvar, state.target_kvar)
            bid = replace(bid, grid_kvar=grid_kvar)
        self.masters.offer(replace(bid, reactive=self.reactive) if self.reactive else bid)

    def _with_caps(self, bid: Bid) -> Bid:
        pooled = {}
        if bid.bid_curve and not bid.shadow and self.wanted_kw is not None:
            weight = self.wanted_kw + _ROOM_TO_RISE * self.bidder_settings.rating_kw
            pooled = {n: (it.export_kw, weight) for n, it in self._caps.items() if it.is_pooled}
        return replace(bid, cap=None if self.site_cap == NO_CAP else self.site_cap, pooled=pooled)

    def troubles(self) -> dict[str, AlarmCondition]:
        bidder_settings = self.bidder_settings
        if self.is_islanded and not self.masters.share():
            text = (
                "it has no link to a coordinator or ring peer in the island, so it keeps its "
                f"share for {ISLAND_HOLD_S:g} s"
            )
            return {"connection": AlarmCondition(text, "critical", _LASTING_S)}
        if self.cleared() or self.is_starting:
            return {}
        if self.limits_import or self.limits_export:
            return {"connection": AlarmCondition(UNSEEN, "critical", _LASTING_S)}
        lacks = "has no price" if bidder_settings.is_priced else "takes no part in the site's tasks"
        text = f"it has no link to a coordinator or ring peer, so it {lacks}"
        return {"connection": AlarmCondition(text, "warning", _LASTING_S)}


def limited(wanted: Decision, power_kw: float, reason: str) -> Decision:
    """Return the decision with its power changed to the limit `power_kw`, for this `reason`."""
    if abs(power_kw - wanted.power_kw) < 1e-6:
        return wanted
    return Decision(power_kw, wanted.expires_at_s, Authority.LIMITS, reason, wanted.reactive_kvar)
