"""A battery in a portfolio: the power that it offers, and its part of the shared market award."""

import math

from msgspec import Struct

from actors.controller.following import BatteryFollowing
from gridring.control.authority import Decision
from gridring.control.bidder import Bidder
from gridring.control.fleet_timing import FleetTiming
from gridring.control.masters import Masters
from gridring.core.actor import AlarmCondition, Host
from gridring.core.bid import Bid
from gridring.core.messages.fleet import AwardShare, Share
from gridring.core.messages.unit import Authority, PcsState, SetpointOutcome
from gridring.core.storage import Storage

HEADROOM_S = 30.0
"""How long a battery must be able to sustain the power it offers, so that others can take over."""
_CALLED = 0.1
"""An empty or full battery raises an alarm once this fraction of the market award is activated."""
_LASTING_S = 2.0
_NOTHING = Bid(None, None, 0.0, 0.0, False)


class Membership(Struct, frozen=True, kw_only=True):
    power_kw: float
    storage: Storage
    """`power_kw` and `storage` describe the whole portfolio."""
    award_kw: float
    size: float
    """The battery's fraction of the portfolio's rating."""
    alone_kw: float
    """The battery's part of the market award while no coordinator or ring peer is reachable."""
    masters: tuple[str, ...]
    timing: FleetTiming

    def output_kw(self, whole_kw: float, base_kw: float, part_kw: float) -> float:
        """Return the battery's output, from the portfolio's output and base point, and its part."""
        return self.size * base_kw + (whole_kw - base_kw) * part_kw / (self.award_kw or 1.0)


class PortfolioMember:
    def __init__(
        self, host: Host, membership: Membership, storage: Storage, carrier: Bidder | None = None
    ) -> None:
        """Under the rule `price`, `carrier` sends the battery's bids, each with its own."""
        self._host, self._carrier = host, carrier
        self._membership = membership
        self._storage = storage
        self.masters = Masters(host, membership.masters, membership.timing, AwardShare)
        self._starts_until_s = host.now_s + membership.timing.share_life_s
        self._offered_at_s = -math.inf
        self._bid = _NOTHING
        self._response_kw = 0.0
        self.needed_kw = membership.award_kw
        """The power that the portfolio must be able to deliver at present."""

    def hear(self, sender: str, share: Share) -> bool:
        """Record a coordinator's or ring peer's message. Return whether to bid again at once."""
        if new_master := self.masters.hear(sender, share) and not isinstance(share, AwardShare):
            self._offered_at_s = -math.inf
        return new_master

    def offer(
        self,
        pcs: PcsState | None,
        following: BatteryFollowing,
        room_kw: tuple[float, float] | None = None,
        soc_pct: float | None = None,
        last_resort: bool = False,
    ) -> None:
        """Send the battery's power range and SoC to its coordinators or ring peer, as a bid."""
        now_s, storage = self._host.now_s, self._storage
        if now_s - self._offered_at_s < self._membership.timing.poll_s / 2:
            return
        self._offered_at_s, self._bid = now_s, _NOTHING
        if pcs and pcs.soc_pct is not None:
            soc_pct = pcs.soc_pct if soc_pct is None else soc_pct
            if room_kw is None:
                lowest_kw, highest_kw = storage.power_range_kw(soc_pct, HEADROOM_S)
                room_kw = max(lowest_kw, -pcs.max_charge_kw), min(highest_kw, pcs.max_discharge_kw)
            shadow = pcs.outcome is SetpointOutcome.SHADOW
            room_kw = following.room_kw(*room_kw)
            self._bid = Bid(
                None,
                pcs.power_kw,
                *room_kw,
                True,
                fill=storage.fill(soc_pct),
                shadow=shadow,
                last_resort=last_resort,
                needed_kw=self.needed_kw if self.needed_kw != self._membership.award_kw else None,
            )
        if self._carrier:
            self._carrier.carried = self._bid
        else:
            self.masters.offer(self._bid)

    def parts_kw(self) -> tuple[float, float]:
        """Return the battery's parts of the usual award, for discharging and for charging."""
        membership = self._membership
        if share := self.masters.share():
            return share.discharge_kw, share.charge_kw
        is_starting = self._host.now_s < self._starts_until_s
        part_kw = membership.size * membership.award_kw if is_starting else membership.alone_kw
        return part_kw, part_kw

    def own_reserves_kw(self, up_kw: float, down_kw: float) -> tuple[float, float]:
        """Return the battery's parts of the portfolio's upward and downward reserve."""
        (out_kw, in_kw), award_kw = self.parts_kw(), self._membership.award_kw or 1.0
        return up_kw * out_kw / award_kw, down_kw * in_kw / award_kw

    def part_of(self, whole: Decision, base_kw: float) -> Decision:
        """Return the battery's own base point plus its part of the portfolio's response."""
        membership, authority = self._membership, whole.authority
        response_kw = self._response_kw = whole.power_kw - base_kw
        part_kw = self.parts_kw()[response_kw < 0]
        if self.masters.share():
            self._starts_until_s = -math.inf
            authority = Authority.MASTER if authority is Authority.LAW else authority
            whose = f"its part from {self.masters.source_master}"
        elif self._host.now_s < self._starts_until_s:
            whose = "its usual part, until one is assigned"
        else:
            whose = (
                f"{'its usual' if part_kw else 'no'} part, as it has no link to a coordinator or "
                "ring peer"
            )
        power_kw = membership.output_kw(whole.power_kw, base_kw, part_kw)
        return Decision(power_kw, whole.expires_at_s, authority, f"{whole.reason}, with {whose}")

    def trouble(self) -> AlarmCondition | None:
        """Return an alarm if the battery is left out of the portfolio, or None."""
        bid, response_kw = self._bid, self._response_kw
        if bid.shadow:
            return AlarmCondition(
                "it is in shadow mode, so any live battery takes its part", "warning"
            )
        if not self.masters.share() and self._host.now_s >= self._starts_until_s:
            return AlarmCondition(
                "it has no link to a coordinator or ring peer, so it cannot be given its part",
                "critical",
                _LASTING_S,
            )
        room_kw = bid.highest_kw if response_kw > 0 else -bid.lowest_kw
        award_kw = self.needed_kw
        is_spent = bid.on and room_kw < _CALLED * self._membership.size * award_kw
        if is_spent and abs(response_kw) > _CALLED * award_kw:
            way = "discharge" if response_kw > 0 else "charge"
            text = f"it can {way} only {room_kw:z.0f} kW, so its part goes to the others"
            return AlarmCondition(text, "warning", _LASTING_S)
        return None
