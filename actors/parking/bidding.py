"""A parking area's bidding, for dispatch by price and to keep within the grid connection's limits.

The parking area offers to defer the charging that its drivers can spare and frequency support does
not use. As a last resort against the import limit, it offers to cut the remaining charging too. The
charging power that the fleet then allows is `room_kw`, which caps the whole parking area.
"""

import math

from actors.parking.stepped_limit import SteppedLimit
from gridring.control.authority import Decision
from gridring.control.bidder import AT_THE_LIMIT, UNSEEN, Bidder, limited
from gridring.core.bid_curve import PROMISES, BidCurve, curtailable_curve, curve
from gridring.core.messages.unit import Authority
from gridring.core.quantities import clamp
from gridring.dispatch.v2g.power_split import PowerSplit

_CUSHION_KW = 1.5


class ParkingBidding:
    """Makes a parking area's bids and applies the result. Power is relative to normal charging."""

    def __init__(self, bidder: Bidder, defer_above: float) -> None:
        self.bidder = bidder
        self.room_kw = math.inf
        self._defer_above = defer_above
        self._own_kw = self._allowed_kw = self._spare_kw = 0.0
        self._is_ordered = False
        self._stepped_limit = SteppedLimit(_CUSHION_KW)

    def review_room(self, free: PowerSplit, now_s: float) -> bool:
        """Update the charging power that the fleet allows. Return whether it changed."""
        if not (cleared := self.bidder.cleared()):
            return False
        share_kw, clearing = cleared
        room_kw = math.inf
        if clearing.price >= PROMISES and not clearing.is_islanded:
            room_kw = -free.usual_kw - share_kw
        if clearing.is_nearer_export:  # The fleet needs the cars to draw all that they can.
            self._stepped_limit = SteppedLimit(_CUSHION_KW)
        before_kw, self.room_kw = self.room_kw, self._stepped_limit.follow(max(0.0, room_kw), now_s)
        return self.room_kw != before_kw

    def within_connection(
        self, wanted: Decision, split: PowerSplit, metered_kw: float | None
    ) -> Decision:
        """Return the power target with any deferred charging and grid connection limit applied."""
        bidder, self._is_ordered = self.bidder, wanted.authority is Authority.DISPATCH
        own_kw = self._own_kw = clamp(wanted.power_kw, split.lowest_kw, split.highest_kw)
        self._spare_kw = 0.0 if self._is_ordered else max(0.0, split.spare_kw - max(own_kw, 0.0))
        allowed = wanted
        if self.room_kw < math.inf:
            if wanted.authority is not Authority.NO_DATA:
                allowed = Decision(own_kw, wanted.expires_at_s, Authority.LIMITS, AT_THE_LIMIT)
        elif cut_kw := bidder.cut_kw():
            allowed = limited(wanted, own_kw + cut_kw, AT_THE_LIMIT)
        elif (cleared := bidder.cleared()) and (share_kw := clamp(cleared[0], 0.0, self._spare_kw)):
            reason = f"{wanted.reason}, and cars wait for {bidder.masters.source_master}"
            authority = (
                wanted.authority if wanted.authority is Authority.NO_DATA else Authority.MASTER
            )
            allowed = Decision(own_kw + share_kw, wanted.expires_at_s, authority, reason)
        elif (
            not cleared
            and self._is_ordered
            and (alone_kw := bidder.bidder_settings.alone_kw) is not None
        ):
            allowed = limited(wanted, min(wanted.power_kw, alone_kw - split.usual_kw), UNSEEN)
        self._allowed_kw = clamp(allowed.power_kw, split.lowest_kw, split.highest_kw)
        bidder.note(split.usual_kw + self._allowed_kw, metered_kw)
        return allowed

    def offer(
        self, split: PowerSplit, metered_kw: float | None, free: PowerSplit | None = None
    ) -> None:
        own_kw, free = self._own_kw, free or split
        power_kw = split.usual_kw + self._allowed_kw if metered_kw is None else metered_kw
        usual_kw = free.usual_kw
        fixed_kw, spare_kw = usual_kw + self.bidder.error_kw, self._spare_kw
        if self._is_ordered:
            floor_kw, cuts = curtailable_curve(max(usual_kw + own_kw, own_kw - split.highest_kw))
            fixed_kw, response_kw = fixed_kw + own_kw, 0.0
        else:
            (floor_kw, cuts), response_kw = curtailable_curve(own_kw), own_kw
            if free is not split:
                spare_kw = max(0.0, free.spare_kw - max(own_kw, 0.0))
        steps = [*cuts, (self._defer_above, spare_kw)]
        if self.bidder.limits_import:
            most_kw = floor_kw + sum(size_kw for _, size_kw in steps)
            steps.append((PROMISES, -usual_kw - own_kw - most_kw))
        self.bidder.offer(
            BidCurve(*curve(floor_kw, *sorted(steps)), fixed_kw, response_kw), power_kw
        )
