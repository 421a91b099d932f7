"""A battery's part in a portfolio."""

import math

from msgspec import Struct

from actors.controller.following import Following
from actors.controller.machine import Decision
from actors.laws.dispatch.bid import Bid
from actors.laws.quantities import clamp
from actors.laws.service import Blocks
from actors.laws.storage import Storage
from actors.messages import Authority, PcsState, Share
from actors.runtime.actor import Host
from actors.runtime.masters import Masters
from actors.runtime.pace import Pace

_HEADROOM_S = 30.0
"""A unit offers only what it can hold for this long, so it is relieved before it is spent."""


class Membership(Struct, frozen=True, kw_only=True):
    power_kw: float
    storage: Storage
    """These two are the whole portfolio's."""
    award_kw: float
    size: float
    """This unit's share of the portfolio's rating."""
    alone_kw: float
    """Its part of the award while it hears no master."""
    masters: tuple[str, ...]
    pace: Pace


class Member:
    def __init__(self, host: Host, membership: Membership, storage: Storage) -> None:
        self._host = host
        self._membership = membership
        self._storage = storage
        self.masters = Masters(host, membership.masters, membership.pace)
        self._starts_until_s = host.now_s + membership.pace.share_life_s
        self._offered_at_s = -math.inf

    def hear(self, sender: str, share: Share) -> bool:
        """A new part acts with the next reading. Only a new master needs an answer now."""
        if new_master := self.masters.hear(sender, share) and share.power_kw is None:
            self._offered_at_s = -math.inf
        return new_master

    def offer(self, pcs: PcsState | None, following: Following) -> None:
        """With None, it has nothing to give."""
        now_s, storage = self._host.now_s, self._storage
        if now_s - self._offered_at_s < self._membership.pace.poll_s / 2:
            return
        self._offered_at_s, bid = now_s, Bid(None, None, 0.0, 0.0, False)
        if pcs and pcs.soc_pct is not None:
            lowest_kw, highest_kw = storage.power_range_kw(pcs.soc_pct, _HEADROOM_S)
            fill = clamp(
                (pcs.soc_pct - storage.min_pct) / (storage.max_pct - storage.min_pct), 0, 1
            )
            room_kw = max(lowest_kw, -pcs.max_charge_kw), min(highest_kw, pcs.max_discharge_kw)
            bid = Bid(None, pcs.power_kw, *following.room_kw(*room_kw), True, fill=fill)
        self.masters.offer(bid)

    def part_of(self, whole: Decision, base_kw: float) -> Decision:
        """A base point stays with the unit that announced it. The response is what is shared."""
        membership, authority = self._membership, whole.authority
        response_kw = whole.power_kw - base_kw
        if share := self.masters.share():
            self._starts_until_s = -math.inf
            part_kw = share.charge_kw if response_kw < 0 else share.power_kw or 0.0
            authority = Authority.MASTER if authority is Authority.LAW else authority
            whose = f"its part from {self.masters.giver}"
        elif self._host.now_s < self._starts_until_s:
            part_kw, whose = membership.size * membership.award_kw, "its usual part, until told"
        else:
            part_kw = membership.alone_kw
            whose = f"{'its usual' if part_kw else 'no'} part, as it hears no master"
        power_kw = membership.size * base_kw + response_kw * part_kw / (membership.award_kw or 1.0)
        return Decision(power_kw, whole.expires_at_s, authority, f"{whole.reason}, with {whose}")

    def own_blocks(self, blocks: Blocks) -> Blocks:
        return tuple((start, self._membership.size * power_kw) for start, power_kw in blocks)
