"""A battery's part in groups of units that are dispatched together.

A battery may belong to a portfolio, which shares one market award. It may also bid into a fleet
that is dispatched by price or kept within the grid connection's limits. Both are optional.
"""

from actors.controller.battery.bidding import BatteryBidding, BatteryBidSettings, OperatingEnvelope
from actors.controller.battery.portfolio_member import Membership, PortfolioMember
from actors.controller.following import BatteryFollowing
from gridring.control.authority import Decision
from gridring.control.bidder import Bidder
from gridring.core.actor import AlarmCondition, Host
from gridring.core.market_record import BasePointBlocks
from gridring.core.messages.fleet import Share
from gridring.core.messages.unit import Authority
from gridring.core.quantities import clamp
from gridring.core.storage import Storage

_DEADBAND_WAIT_S = 6.0, 10.0
"""The shortest and the longest wait for a PCS to answer, before a setpoint counts as ignored."""


class FleetRole:
    def __init__(
        self,
        host: Host,
        storage: Storage,
        membership: Membership | None,
        bid_settings: BatteryBidSettings | None,
    ) -> None:
        self.size = membership.size if membership else 1.0
        """The battery's fraction of its portfolio's rating, or 1 if it is in no portfolio."""
        self.bidder: Bidder | None = None
        self._bidding: BatteryBidding | None = None
        if bid_settings:
            self.bidder = Bidder(host, bid_settings.bidder_settings)
            self._bidding = BatteryBidding(host, self.bidder, bid_settings, storage)
        carrier = self.bidder if bid_settings and bid_settings.bidder_settings.is_priced else None
        self.member = PortfolioMember(host, membership, storage, carrier) if membership else None
        leader = carrier or self.member or self.bidder
        self.masters = leader.masters if leader else None
        self.response = self.bidder.response if self.bidder else None
        self.is_islanded = self.is_forming = False
        self.envelope: OperatingEnvelope | None = None

    def own_reserves_kw(self, up_kw: float, down_kw: float) -> tuple[float, float]:
        return self.member.own_reserves_kw(up_kw, down_kw) if self.member else (up_kw, down_kw)

    def hear_share(self, sender: str, share: Share) -> bool:
        return bool(self.member and self.member.hear(sender, share))

    def observe_output(self, asked_kw: float | None, power_kw: float, now_s: float) -> None:
        if bidding := self._bidding:
            wait_s = clamp(bidding.bidder.response.answers_s, *_DEADBAND_WAIT_S)
            bidding.deadband.observe(asked_kw, power_kw, now_s, wait_s)

    def begin_decision(self) -> None:
        self.envelope = None
        if bidder := self.bidder:
            self.is_islanded, self.is_forming = bidder.is_islanded, bidder.is_forming

    def with_shares(self, own: Decision, base_kw: float, following: BatteryFollowing) -> Decision:
        """Return the battery's part of the control law's output, plus its share of site load."""
        if own.authority is Authority.NO_DATA:
            return own
        part = own
        if member := self.member:
            part = member.part_of(own, base_kw)
            if following.warning and member.masters.share():
                part.power_kw = following.probe_kw(part.power_kw, own.power_kw)
        if self._bidding and self.envelope:
            return self._bidding.with_share(part, self.envelope)
        return part

    def follow_order(self, power_kw: float) -> None:
        """Drop the battery's reserves, as a dispatch order has replaced its control law."""
        if self.envelope:
            self.envelope = self.envelope._replace(base_kw=power_kw, up_kw=0.0, down_kw=0.0)

    def within_connection(self, wanted: Decision, present_kw: float) -> Decision:
        if self._bidding and self.envelope:
            return self._bidding.within_connection(wanted, self.envelope, present_kw)
        return wanted

    @property
    def site_share_kw(self) -> float:
        return self._bidding.share_kw if self._bidding else 0.0

    def bid(
        self, can_steer: bool, power_kw: float | None, frequency_hz: float | None, shadow: bool
    ) -> None:
        if self._bidding:
            envelope = self.envelope if can_steer else None
            self._bidding.make_offer(envelope, power_kw, frequency_hz, shadow)

    def own_blocks(self, blocks: BasePointBlocks) -> BasePointBlocks:
        """Scale the portfolio's announced base points down to this battery's part of them."""
        if not self.member:
            return blocks
        return tuple((start, self.size * power_kw) for start, power_kw in blocks)

    def troubles(self, soc_pct: float | None) -> dict[str, AlarmCondition]:
        return self._bidding.troubles(soc_pct) if self._bidding else {}
