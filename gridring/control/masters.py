"""Chooses the coordinator or ring peer that a unit follows: the first live one in its list."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Generic, TypeVar

from msgspec.structs import astuple

from gridring.control.fleet_timing import FleetTiming
from gridring.core.actor import AlarmCondition, Host
from gridring.core.bid import Bid
from gridring.core.messages.fleet import Offer, Share

if TYPE_CHECKING:  # A controller does not need the fleet rules at run time.
    from gridring.dispatch.fleets import FleetRule

_SHORT_FOR_S = 3.0

ShareKind = TypeVar("ShareKind", bound=Share)


def shortages(*rules: "FleetRule | None") -> dict[str, AlarmCondition]:
    """Return an alarm for each rule whose units cannot deliver the power required of them."""
    return {
        f"fleet {number}": AlarmCondition(rule.warning, "critical", _SHORT_FOR_S)
        for number, rule in enumerate(rules)
        if rule and rule.warning
    }


class Masters(Generic[ShareKind]):
    """Tracks a unit's coordinators or ring peer. One is live while it answers recent bids."""

    def __init__(
        self, host: Host, names: Sequence[str], timing: FleetTiming, kind: type[ShareKind]
    ) -> None:
        self.source_master = ""
        """The coordinator or ring peer that sent the unit's current dispatch."""
        self._host = host
        self._timing = timing
        self._heard = dict.fromkeys(names, Share(0.0, -math.inf))
        self._kind = kind
        self._share: ShareKind | None = None

    def hear(self, sender: str, share: Share) -> bool:
        """Record a dispatch message. Return whether the unit's dispatch or its sender changed."""
        if not self._heard[sender].quoted_at_s <= share.quoted_at_s <= self._host.now_s:
            return False
        before = self._standing()
        self._heard[sender] = share
        # A long ring's share may arrive after `patience_s`, and is still valid.
        followed = self._followed() or sender
        if isinstance(share, self._kind) and sender == followed:
            self._share, self.source_master = share, sender
        return before != self._standing()

    def share(self) -> ShareKind | None:
        share = self._share
        is_fresh = share and self._host.now_s < share.quoted_at_s + self._timing.share_life_s
        return share if is_fresh else None

    def setpoint_expires_at_s(self) -> float:
        """Return when a dispatched setpoint expires, leaving time for local control to resume."""
        timing = self._timing
        life_s = max(timing.timeout_s, timing.share_life_s + 2 * timing.poll_s)
        return self._share.quoted_at_s + life_s if self._share else -math.inf

    def offer(self, bid: Bid) -> None:
        followed = self._followed()
        quoted_at_s = self._heard[followed].made_at_s if followed else 0.0
        offer = Offer(self._host.now_s, bid, followed, quoted_at_s)
        for name in self._heard:
            self._host.send(name, offer)

    def unheard(self) -> tuple[str, ...]:
        oldest_s = self._host.now_s - self._timing.share_life_s
        return tuple(name for name, share in self._heard.items() if share.quoted_at_s <= oldest_s)

    def _standing(self) -> tuple[object, ...]:
        share = self.share()
        return self._followed(), share and astuple(share)[2:]

    def _followed(self) -> str | None:
        oldest_s = self._host.now_s - self._timing.patience_s
        return next((n for n, share in self._heard.items() if share.quoted_at_s > oldest_s), None)
